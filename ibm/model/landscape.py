"""Patches and the links between them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError
from analytics.io.frames import unwrapped
from analytics.io.labels import Labels
from ibm.model import checks, globe

TOPOLOGIES = ("ring", "global", "line", "grid", "torus", "graph")
MAX_PATCHES = 2**24
MAX_LINKS = 5_000_000


class FixedList(list[str]):
    """The patches' names. Models share them, so they refuse an edit."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError('the landscape cannot be edited; use model.set({"space.names": [...]})')

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = extend = insert = pop = remove = clear = sort = reverse = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FixedList, (list(self),)


@dataclass(frozen=True)
class Links:
    """Patch i sends emigrants to target[start[i]:start[i + 1]], in proportion to `weight`, or evenly without one."""

    start: NDArray
    target: NDArray
    weight: NDArray | None = None

    def __post_init__(self) -> None:
        for array in self.start, self.target, self.weight:
            if array is not None:
                array.flags.writeable = False

    @property
    def source(self) -> NDArray:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @property
    def probability(self) -> NDArray:
        weight = np.ones(len(self.target)) if self.weight is None else self.weight
        return weight / np.add.reduceat(weight, self.start[:-1])[self.source]


def join(patches: int, source: NDArray, target: NDArray, weight: NDArray) -> Links:
    """Links from a list of them. Repeated links add up, and a patch with no way out links to itself."""
    source, target, weight = (column[weight > 0] for column in (source, target, weight))
    isolated = np.flatnonzero(np.bincount(source, minlength=patches) == 0)
    keys = np.concatenate([source * patches + target, isolated * (patches + 1)])
    keys, which = np.unique(keys, return_inverse=True)
    weight = np.bincount(which, np.concatenate([weight / weight.max(initial=1e-300), np.ones(len(isolated))]))
    start = np.searchsorted(keys, np.arange(patches + 1) * patches)
    even = np.array_equal(weight, np.repeat(weight[start[:-1]], np.diff(start)))
    return Links(start, keys % patches, None if even else weight)


def _lattice(rows: int, columns: int, wrap: bool) -> Links:
    """Links to the four nearest cells. A side of length 1 has no links along it."""
    row, column = np.divmod(np.arange(rows * columns, dtype=np.int32), columns)
    steps = []
    if columns > 1:
        steps += [(0, -1), (0, 1)]
    if rows > 1:
        steps += [(-1, 0), (1, 0)]
    steps = steps or [(0, 0)]
    target = np.stack([(row + i) % rows * columns + (column + j) % columns for i, j in steps], axis=1)
    inside = np.stack(
        [wrap | ((row + i >= 0) & (row + i < rows) & (column + j >= 0) & (column + j < columns)) for i, j in steps],
        axis=1,
    )
    return Links(np.concatenate([[0], inside.sum(axis=1).cumsum()]), target[inside])


@dataclass(frozen=True)
class Landscape:
    """Where emigrants go. Lattices are numbered row by row from 0."""

    topology: str
    patches: int
    shape: tuple[int, int] | None = None
    names: list[str] | None = None
    graph: Links | None = field(default=None, repr=False)
    coordinates: NDArray | None = field(default=None, repr=False)
    distances: NDArray | None = field(default=None, repr=False)
    degrees: bool = False  # The coordinates are longitude and latitude, and distances between them are in metres.

    @cached_property
    def links(self) -> Links:
        """The links of any topology but the global pool, which has none."""
        return self.graph or _lattice(*(self.shape or (1, self.patches)), wrap=self.topology in ("ring", "torus"))

    @cached_property
    def even(self) -> bool:
        """Whether movement at a constant rate would spread individuals evenly over all patches."""
        if self.topology in ("ring", "global", "torus"):
            return True
        from scipy.sparse.csgraph import connected_components

        moves = self.moves()
        return np.allclose(moves.sum(axis=0), 1) and connected_components(moves, connection="strong")[0] == 1

    def moves(self) -> Any:
        """The sparse matrix of probabilities that an emigrant from patch i lands in patch j."""
        from scipy.sparse import csr_array

        if self.topology == "global":
            return csr_array(np.full((self.patches, self.patches), 1 / self.patches))
        links = self.links
        ends = links.source.astype(np.int32), links.target.astype(np.int32)  # Earlier scipy's paths take no others.
        return csr_array((links.probability, ends), shape=(self.patches, self.patches))

    def distance(self, source: NDArray, target: NDArray) -> NDArray:
        """Between patches, from their coordinates."""
        assert self.coordinates is not None
        if self.degrees:
            points = globe.in_space(self.coordinates)
            return globe.arcs(np.sqrt(sum((axis[source] - axis[target]) ** 2 for axis in points.T)))
        return np.hypot(*(axis[source] - axis[target] for axis in self.coordinates.T))

    def name(self, patch: int) -> str:
        return self.names[patch] if self.names else str(patch)

    def index(self, patch: object, key: str) -> int:
        """A patch's position, given that (from 0) or its name as a string."""
        if not isinstance(patch := unwrapped(patch), str):
            if self.names and isinstance(patch, int) and patch >= self.patches and str(patch) in self.names:
                raise InputError(f'{key}: a number is a position from 0; for the patch of that name, write "{patch}"')
            return checks.whole(patch, key, 0, self.patches - 1)
        position = self.labels.find(patch)
        if position is None:
            raise InputError(f"{key}: {self.labels.unknown(patch)}")
        return position

    @cached_property
    def labels(self) -> Labels:
        return Labels("patch", self.names or [])
