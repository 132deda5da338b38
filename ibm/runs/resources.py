"""Will a run fit, and how long will it take?"""

import math
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from analytics.io.errors import InputError
from analytics.io.words import in_bytes
from ibm.ensemble import variables
from ibm.ensemble.compiling import compile_model
from ibm.ensemble.histograms import merge_histograms
from ibm.ensemble.memory import cache_shape
from ibm.ensemble.schedule import BATCH_BYTES, largest_batch, replicate_bytes
from ibm.ensemble.task import Task
from ibm.ensemble.worker import FRAME_BYTES, Worker, load_kernel
from ibm.model import Model
from ibm.questions.statistics import spread

PILOT_SECONDS = 1.5
PILOT_POINTS = 6


def file_bytes(model: Model) -> int:
    """The size of the result file without its histogram."""
    return sum(variables.nbytes(model).values()) + 8 * (model.run["replicates"] + len(model.times)) + 40_000


def working_bytes(model: Model, workers: int) -> int:
    """The memory of the tasks in flight, without the rate caches, which grow only as far as they are used."""
    columns = len(model.species + model.varying)
    patches = model.landscape.patches * (40 + 8 * (2 * columns + len(model.rates.processes)))
    tasks = min(workers + 1, model.points * model.run["replicates"])
    return tasks * (patches + max(replicate_bytes(model), BATCH_BYTES) + FRAME_BYTES)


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


def _advice(model: Model) -> str:
    sizes = variables.nbytes(model)
    if 2 * sizes["counts"] > sum(sizes.values()):
        return f"Every patch's counts take {in_bytes(sizes['counts'])}: lower run.record_patches or run.samples"
    return f"Each replicate takes {in_bytes(replicate_bytes(model))}: lower run.samples or run.replicates"


def check_room(model: Model, output: Path | None, workers: int) -> None:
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


def _pilot(model: Model, seconds: float) -> tuple[float, float, float, bool]:
    """A replicate's events and seconds, the whole histogram's rows, and whether any replicate ran to its end."""
    model = model.set({"run.record_patches": 0}) if model.recorded else model
    worker, replicates = Worker(model), model.run["replicates"]
    events = spent = progress = 0.0
    histograms, first, count = [], 0, 1
    while spent < seconds and first < replicates:
        task = worker.run(Task(0, first, min(count, replicates - first)), seconds - spent, bool)
        while not task.progress and task.seconds < 20 * seconds:  # Setting up a vast landscape took all the time.
            task = worker.run(task, seconds, bool)
        assert task.output is not None and task.histogram is not None
        events += task.output.events.sum() + (task.state.cursor["events"][0] if task.state else 0)
        spent, progress, first = spent + task.seconds, progress + task.progress, first + task.count
        histograms.append(task.histogram)
        count = min(4 * count, largest_batch(model))
    progress = max(progress, 1e-30)
    rows = merge_histograms(histograms, len(model.species))
    # Good-Turing: the share of states seen once is the rate at which new ones turn up. That rate then falls.
    expected = len(rows) + (rows[:, -1] == 1).sum() * math.log(replicates / max(min(progress, replicates), 1))
    return (
        events / progress,
        spent / progress,
        expected * len(model.times) / max(len(np.unique(rows[:, 0])), 1),
        progress >= 1,
    )


def estimate(model: Model, workers: int) -> dict[str, Any]:
    """Events, seconds and bytes of the whole run, from a pilot on a few points of the sweep."""
    load_kernel()
    points = spread(model.points, PILOT_POINTS).tolist()
    pilots = np.array([_pilot(model.point(point), PILOT_SECONDS / len(points)) for point in points])
    events, seconds, rows, _ = pilots.mean(axis=0) * model.points
    replicates = model.run["replicates"]
    program = compile_model(model).plan.program
    cache_rows, shift = cache_shape(program, model.landscape.patches, len(model.species))
    return {
        "events": round(events * replicates),
        "seconds": float(seconds * replicates / min(workers, replicates * model.points)),
        "workers": workers,
        "file_bytes": file_bytes(model) + round(rows * 8 * (len(model.species) + 2 + bool(model.sweep))),
        "memory_bytes": working_bytes(model, workers) + workers * (cache_rows << shift) * 8,
        "extrapolated": not pilots[:, 3].all(),
    }
