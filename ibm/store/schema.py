"""What a result holds, in a file and in memory alike."""

import json
import math
import platform
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytics.rates import Array
from ibm import status
from ibm.model import Model
from ibm.version import __version__

FORMAT_VERSION = 1
MISSING = -1


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    dtype: str
    blank: float  # What it holds until it is simulated.
    description: str

    @property
    def attributes(self) -> dict[str, Any]:
        return {"long_name": self.description} | ({"_FillValue": self.blank} if self.blank else {})


VARIABLES = {
    "total": Variable(("replicate", "time", "species"), "<i8", MISSING, "individuals in all patches"),
    "covariance": Variable(
        ("replicate", "time", "species", "other_species"), "<f8", np.nan, "covariance over patches, divisor M"
    ),
    "counts": Variable(("recorded_replicate", "time", "patch", "species"), "<i8", MISSING, "individuals in each patch"),
    "events": Variable(("replicate",), "<i8", 0, "births, deaths, moves, arrivals and conversions"),
    "extinction_time": Variable(("replicate", "species"), "<f8", np.nan, "when the species was lost for good"),
    "status": Variable(("replicate",), "i1", status.PENDING, "how the replicate ended"),
}
_COORDINATES = ("point", "replicate", "recorded_replicate", "time", "patch", "species", "other_species", "entry")


def sizes(model: Model) -> dict[str, int]:
    """The length of each dimension."""
    return ({"point": model.points} if model.sweep else {}) | {
        "replicate": model.run["replicates"],
        "recorded_replicate": model.recorded,
        "time": len(model.times),
        "patch": model.landscape.patches,
        "species": len(model.species),
        "other_species": len(model.species),
    }


def dims(model: Model, name: str) -> tuple[str, ...]:
    return ("point",) * bool(model.sweep) + VARIABLES[name].dims


def shape(model: Model, name: str) -> tuple[int, ...]:
    """A variable's shape with the dimension `point`, whether or not the model has a sweep."""
    return (model.points, *map(sizes(model).__getitem__, VARIABLES[name].dims))


def nbytes(model: Model) -> dict[str, int]:
    return {name: math.prod(shape(model, name)) * np.dtype(spec.dtype).itemsize for name, spec in VARIABLES.items()}


def coordinates(model: Model) -> dict[str, tuple[str, Array | range]]:
    """Each coordinate's dimension and values."""
    first = model.run.get("first_replicate", 0)
    axes: dict[str, Array | range] = {
        "replicate": range(first, first + model.run["replicates"]),
        "recorded_replicate": range(first, first + model.recorded),
        "time": model.times,
        "species": np.array(model.species, object),
        "other_species": np.array(model.species, object),
    }
    if model.landscape.names:
        axes["patch"] = np.array(model.landscape.names, object)
    if model.sweep:
        axes["point"] = range(model.points)
    points = [model.values(point) for point in range(model.points)]
    swept = {coordinate_name(key): ("point", _labels([values[key] for values in points])) for key in model.sweep}
    return {name: (name, values) for name, values in axes.items()} | swept


def coordinate_name(key: str) -> str:
    """A swept key's name in a result: the key, unless the result has other uses for it."""
    return f"parameters.{key}" if key in (*VARIABLES, *_COORDINATES, "histogram") else key.replace("/", "_")


def _labels(values: list[Any]) -> Array:
    if all(isinstance(value, int | float) for value in values):
        return np.array(
            values, int if all(isinstance(value, int) and abs(value) < 2**63 for value in values) else float
        )
    return np.array([value if isinstance(value, str) else json.dumps(value) for value in values], object)


def variable_attributes(model: Model, name: str) -> dict[str, Any]:
    extra: dict[str, Any] = {"coordinates": " ".join(map(coordinate_name, model.sweep))} if model.sweep else {}
    if name == "status":
        extra |= {"flag_values": np.arange(len(status.NAMES), dtype="i1"), "flag_meanings": " ".join(status.NAMES)}
    return VARIABLES[name].attributes | extra


def attributes(model: Model) -> dict[str, Any]:
    """The provenance. It holds no clock time or host, so equal runs give equal results."""
    import h5py
    import numba

    return {
        "format_version": FORMAT_VERSION,
        "model": model.to_toml(),
        "seed": model.run["seed"],
        "finished": 0,
        "spacerace_version": __version__,
        "python_version": platform.python_version(),
        **{f"{module.__name__}_version": module.__version__ for module in (np, numba, h5py)},
    }


def merge_histograms(parts: Iterable[Array], species: int) -> Array:
    """Sum rows of (sample, counts..., patches) that agree in all but the last column. The result is sorted."""
    merged, waiting, size = np.zeros((0, species + 2), np.int64), [], 0
    for part in parts:
        waiting.append(part)
        size += len(part)
        if size > max(len(merged), 100_000):
            merged, waiting, size = _sum_rows(np.concatenate([merged, *waiting])), [], 0
    return _sum_rows(np.concatenate([merged, *waiting])) if size else merged


def _sum_rows(rows: Array) -> Array:
    extent = rows[:, :-1].max(axis=0) + 1
    if math.prod(extent.tolist()) < 2**63 and len(extent) <= 32:
        rows = rows[np.argsort(np.ravel_multi_index(tuple(rows[:, :-1].T), extent))]
    else:
        rows = rows[np.lexsort(rows[:, -2::-1].T)]
    starts = np.flatnonzero(np.concatenate([[True], (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1)]))
    return np.column_stack([rows[starts, :-1], np.add.reduceat(rows[:, -1], starts)])


def histogram_columns(model: Model, point: int, rows: Array) -> dict[str, Array]:
    """The histogram's variables for one point."""
    columns = {"time_index": rows[:, 0], "state": rows[:, 1:-1], "patches": rows[:, -1]}
    return columns | ({"point": np.full(len(rows), point, np.int64)} if model.sweep else {})
