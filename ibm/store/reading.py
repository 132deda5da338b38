"""Read a result, from a file or from xarray data, a bounded piece at a time."""

import math
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError, located
from ibm.ensemble.variables import MISSING, VARIABLES
from ibm.kernel.batch import PENDING
from ibm.model import Resolved
from ibm.model.files import parse_model
from ibm.store import schema
from ibm.store.journal import Journal, work_folder

if TYPE_CHECKING:
    import xarray

Source: TypeAlias = "str | os.PathLike[str] | xarray.Dataset"

CHUNK = 2**18  # Numbers of the largest variable that are read at once.
LOAD_BELOW = 2**24  # Bytes. A smaller file is read whole and closed.


_parse_model = lru_cache(maxsize=1)(parse_model)  # A large landscape or sweep takes seconds to check.


def _open_hdf5(path: Path) -> h5py.File:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    for locking in None, False:  # Some file systems cannot lock, and another program may hold the lock.
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError:
            continue
    raise InputError(f"{path}: is not a result file, or is damaged")


class Result:
    """The results of one run. Samples that were never reached read as NaN."""

    def __init__(self, data: Any, path: Path | None) -> None:
        self.data, self.path = data, path
        self.name = str(path or "the data")
        if not {"format_version", "model"} <= set(data.attrs) or any(name not in data for name in VARIABLES):
            raise InputError(f"{self.name}: is not a spacerace result")
        self.format_version = data.attrs["format_version"]
        if self.format_version > schema.FORMAT_VERSION:
            raise InputError(f"{self.name}: has format version {self.format_version}, which needs a newer spacerace")
        self.finished = bool(data.attrs["finished"])
        self.times = np.array(data["time"], float, ndmin=1)
        self.has_points = data["status"].ndim == 2
        self.points: list[int] = np.ravel(data["point"]).tolist() if "point" in data else [0]
        for name, spec in VARIABLES.items():
            if data[name].ndim != len(spec.dims) + self.has_points:
                raise InputError(f"{self.name}: {name} needs its dimensions {', '.join(spec.dims)}; select with lists")
        self.replicates: int = data["status"].shape[-1]
        self.recorded: int = data["counts"].shape[-4]

    @cached_property
    def model(self) -> Resolved:
        with located(f"{self.name}: the stored model"):
            return _parse_model(self.data.attrs["model"])

    @property
    def versions(self) -> dict[str, str]:
        """Of spacerace and of what it ran on."""
        keys = [key for key in self.data.attrs if key.endswith("_version") and key != "format_version"]
        return {key.removesuffix("_version"): self.data.attrs[key] for key in keys}

    def check_point(self, point: int | None) -> int:
        if point is None:
            if len(self.points) > 1:
                raise InputError(f"{self.name}: is a sweep; choose one of its points with --point")
            return self.points[0]
        if point not in self.points:
            raise InputError(f"{self.name}: has no point {point}; its points are {self.points[0]} to {self.points[-1]}")
        return point

    def read(self, name: str, point: int, *index: int | slice) -> NDArray:
        values = np.asarray(self.data[name][(self.points.index(point), *index) if self.has_points else index])
        return np.where(values == MISSING, np.nan, values) if name in ("total", "counts") else values

    def chunks(self, point: int, *names: str) -> Iterator[tuple[NDArray, ...]]:
        """Some variables for the replicates that have run, a few at a time. "replicate" gives their numbers."""
        variables = [name for name in names if name != "replicate"]
        widest = max(math.prod(self.data[name].shape[1 + self.has_points :]) for name in [*variables, "status"])
        step = max(1, CHUNK // max(widest, 1))
        for start in range(0, self.replicates, step):
            rows = slice(start, start + step)
            if (ran := self.read("status", point, rows) != PENDING).any():
                yield tuple(
                    (self.read(name, point, rows) if name in variables else np.asarray(self.data[name][rows]))[ran]
                    for name in names
                )

    def frames(self, point: int, replicate: int, samples: Iterable[int]) -> Iterator[tuple[int, NDArray]]:
        """A recorded replicate's counts (patch, species), at those of the samples that it reached."""
        for sample in samples:
            counts = self.read("counts", point, replicate, sample)
            if not np.isnan(counts[0, 0]):
                yield sample, counts

    @cached_property
    def _journal(self) -> Journal:
        assert self.path is not None
        folder = self.path.parent if self.path.parent.suffix == ".resume" else work_folder(self.path)
        return Journal(folder, self.model)

    def histogram(self, point: int) -> NDArray:
        """Rows of (index among the model's sample times, counts..., patches)."""
        if self.path and not self.finished:
            return self._journal.histogram(point)
        prefix = "histogram/" if self.path else "histogram_"
        if prefix + "state" not in self.data:
            return np.zeros((0, len(self.model.species) + 2), np.int64)
        rows = slice(None)
        if self.model.sweep:
            owner = self.data[prefix + "point"]
            rows = slice(bisect_left(owner, point), bisect_left(owner, point + 1))
        return np.column_stack([self.data[prefix + name][rows] for name in ("time_index", "state", "patches")])


@contextmanager
def reading(source: Source) -> Iterator[Result]:
    if isinstance(source, str | os.PathLike):
        with _open_hdf5(Path(source)) as file:
            try:
                yield Result(file, Path(source))
            except OSError as error:
                if "synchronously read" not in str(error):
                    raise
                raise InputError(f"{source}: is damaged: {error}") from None
    elif hasattr(source, "data_vars"):
        yield Result(source, None)
    else:
        raise InputError(f"expected a result or the path of one, not a {type(source).__name__}")


def with_histogram(dataset: "xarray.Dataset", model: Resolved, histograms: Iterable[NDArray]) -> "xarray.Dataset":
    """The dataset with every point's histogram."""
    parts = [schema.histogram_columns(model, point, rows) for point, rows in enumerate(histograms)]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return dataset.assign({f"histogram_{name}": (("entry", "species")[: c.ndim], c) for name, c in columns.items()})


def open_result(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """A result file as xarray data, with the histogram as `histogram_time_index`, `_state` and `_patches`.

    A large file is read only as its values are used.
    """
    import xarray

    with reading(path) as result:
        locks = result.data.id.get_access_plist().get_file_locking()[0]  # HDF5 wants the same answer each time.
        options: dict[str, Any] = {"engine": "h5netcdf", "driver_kwds": {} if locks else {"locking": False}}
        root = xarray.open_dataset(path, **options)
        group = xarray.open_dataset(path, group="histogram", **options)
        if result.finished:
            dataset = root.assign({f"histogram_{name}": group[name].variable for name in group.data_vars})
        else:
            dataset = with_histogram(root, result.model, map(result.histogram, result.points))

    def close() -> None:
        root.close()
        group.close()

    dataset.set_close(close)
    if Path(path).stat().st_size < LOAD_BELOW:
        dataset.load().close()
    return dataset
