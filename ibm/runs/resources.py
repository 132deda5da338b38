"""Will a run fit in memory and on disk?"""

import math
import shutil
from contextlib import suppress
from pathlib import Path

import psutil

from analytics.io.errors import InputError
from analytics.io.words import in_bytes
from ibm.ensemble import variables
from ibm.ensemble.memory import patch_bytes
from ibm.ensemble.schedule import BATCH_BYTES, replicate_bytes
from ibm.ensemble.worker import FRAME_BYTES
from ibm.model import Resolved


def file_bytes(model: Resolved) -> int:
    """The size of the result file without its histogram."""
    return sum(variables.nbytes(model).values()) + 8 * (model.run.replicates + len(model.times)) + 40_000


def working_bytes(model: Resolved, workers: int) -> int:
    """The memory of the tasks in flight, without the rate caches, which grow only as far as they are used."""
    tasks = min(workers + 1, model.points * model.run.replicates)
    return tasks * (
        patch_bytes(model).working * model.landscape.patches + max(replicate_bytes(model), BATCH_BYTES) + FRAME_BYTES
    )


def _limit(name: str) -> float:
    """A limit that the shell or a batch system has put on this process."""
    try:
        import resource
    except ImportError:
        return math.inf
    limit = resource.getrlimit(getattr(resource, name))[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _free_memory() -> float:
    limits = [psutil.virtual_memory().available, _limit("RLIMIT_AS") - psutil.Process().memory_info().vms]
    with suppress(OSError, ValueError):
        group = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("::")[-1].strip())
        for folder in group, *group.parents:
            with suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()))
    return min(limits)


def _advice(model: Resolved) -> str:
    sizes = variables.nbytes(model)
    if 2 * sizes["counts"] > sum(sizes.values()):
        return f"Every patch's counts take {in_bytes(sizes['counts'])}: lower run.record_patches or run.samples"
    return f"Each replicate takes {in_bytes(replicate_bytes(model))}: lower run.samples or run.replicates"


def check_room(model: Resolved, output: Path | None, workers: int) -> None:
    """Refuse a run that cannot fit in memory or on disk."""
    size, memory, free = file_bytes(model), working_bytes(model, workers), _free_memory()
    if memory > free:
        raise InputError(
            f"the run needs {in_bytes(memory)} of memory, and {in_bytes(free)} is free. "
            "Use fewer workers, or lower space.patches or run.samples"
        )
    if output is None:
        if memory + 2 * size > free:
            raise InputError(
                f"the result needs {in_bytes(2 * size)} of memory, and {in_bytes(free)} is free. "
                f"Give an output file, or record less. {_advice(model)}"
            )
    elif size > (limit := _limit("RLIMIT_FSIZE")):
        raise InputError(
            f"{output}: would take {in_bytes(size)}, over the file size limit of {in_bytes(limit)}. {_advice(model)}"
        )
    elif 2 * size > (free := shutil.disk_usage(output.parent).free):
        raise InputError(
            f"{output}: needs {in_bytes(2 * size)} of disk, twice its final size, and {in_bytes(free)} is free. "
            f"{_advice(model)}"
        )
