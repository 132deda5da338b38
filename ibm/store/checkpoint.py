"""An unfinished task as an .npz file. The file has each array under its own name, and all scalars in one record."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ibm.ensemble.task import Task
from ibm.ensemble.variables import VARIABLES
from ibm.kernel.batch import Output
from ibm.kernel.state import AGENDA, CURSOR, DIRECT, THINNING, State, Thinning

SCALARS = np.dtype(CURSOR.descr + DIRECT.descr + THINNING.descr)


def write(file: BinaryIO, task: Task) -> None:
    assert task.state is not None and task.output is not None and task.histogram is not None
    arrays: dict[str, Any] = task.state._asdict() | task.output._asdict()
    arrays |= arrays.pop("thinning")._asdict()
    scalars = np.zeros(1, SCALARS)
    for record in arrays.pop("cursor"), arrays.pop("direct"), arrays.pop("dials"):
        scalars[list(record.dtype.names)] = record
    place = [task.point, task.first, task.count]
    np.savez(file, task=place, progress=task.progress, histogram=task.histogram, cursor=scalars, **arrays)


def read(path: Path) -> Task:
    with np.load(path) as file:
        arrays = dict(file)
    scalars = arrays["cursor"]
    if "occupied" not in arrays:  # It is of format 1, whose file will not keep these.
        arrays["occupied"] = np.zeros(arrays["total"].shape, VARIABLES["occupied"].dtype)
        arrays["first_extinction_time"] = np.zeros_like(arrays["extinction_time"])
        arrays["first_extinction"] = np.zeros_like(arrays["extinction"])
    if "agenda" not in arrays:  # It is from before there were events that recur, and counts by process.
        arrays |= {"agenda": np.zeros(0, AGENDA), "tallies": np.zeros(0, np.int64)}
        arrays["process_events"] = np.zeros((*arrays["total"].shape[:2], 0), np.int64)

    def record(kind: np.dtype) -> NDArray:
        """A field that an earlier release did not have is 0."""
        found, stored = np.zeros(1, kind), [name for name in kind.names or () if name in scalars.dtype.names]
        found[stored] = scalars[stored]
        return found

    arrays |= {"cursor": record(CURSOR), "direct": record(DIRECT), "dials": record(THINNING)}
    if "boxed" in scalars.dtype.names:  # From when there were two sources of rows.
        arrays["dials"]["source"] = scalars["boxed"]
    arrays["thinning"] = Thinning(*(arrays[name] for name in Thinning._fields))
    point, first, count = arrays["task"].tolist()
    return Task(
        point,
        first,
        count,
        state=State(*(arrays[name] for name in State._fields)),
        output=Output(*(arrays[name] for name in Output._fields)),
        histogram=arrays["histogram"],
        progress=float(arrays["progress"]),
    )
