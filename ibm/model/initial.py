"""A species' `initial`."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError, located
from ibm.model import checks
from ibm.model.landscape import Landscape
from ibm.model.table_options import as_path

MAX_SAVED = 5_000_000  # Replicates times patches, of one species' start from an earlier result.
KEYS = ("total", "patch", "poisson", "result", "species", "point", "replicates", "generation")
FORMS = '{ total = 30 }, { total = 30, patch = 0 }, { poisson = 2.5 } or { result = "earlier.h5" }'


@dataclass(frozen=True)
class Total:
    """So many individuals, all in one patch or else scattered at random."""

    total: int
    patch: int | None = None


@dataclass(frozen=True)
class Poisson:
    """An independent random count in every patch."""

    poisson: float


@dataclass(frozen=True, eq=False)
class Earlier:
    """Counts (start, patch). The replicates take these starts in turn, by their numbers."""

    replicates: NDArray
    generation: int | None = None  # How many runs led up to these counts. It is part of the key of the random streams.


Initial: TypeAlias = int | tuple[int, ...] | Total | Poisson | Earlier


def resolve_initial(value: Any, species: str, landscape: Landscape, folder: Path) -> Initial:
    key = f"species.{species}.initial"
    if checks.is_list(value):
        return _by_patch(value, key, landscape)
    if not isinstance(value, Mapping):
        return checks.whole(value, key)
    given = checks.section(value, key, KEYS)
    if set(given) == {"poisson"}:
        return Poisson(checks.number(given["poisson"], f"{key}.poisson", 0))
    if set(given) - {"generation"} == {"replicates"}:
        rows = checks.listing(given["replicates"], f"{key}.replicates")
        with located(key):
            _within_limit(len(rows), landscape.patches)
        counts = np.array([_by_patch(row, f"{key}.replicates[{i}]", landscape) for i, row in enumerate(rows)])
        return Earlier(counts, checks.whole(given.get("generation", 0), f"{key}.generation") or None)
    if set(given) - {"species", "point"} == {"result"}:
        with located(f"{key}.result"):
            return _from_result(given, species, landscape, folder)
    if set(given) - {"patch"} != {"total"}:
        raise checks.wrong(key, FORMS, value)
    patch = landscape.index(given["patch"], f"{key}.patch") if "patch" in given else None
    return Total(checks.whole(given["total"], f"{key}.total"), patch)


def _by_patch(value: Any, key: str, landscape: Landscape) -> tuple[int, ...]:
    counts = checks.listing(value, key, landscape.patches)
    if all(type(count) is int and 0 <= count <= checks.MAX_COUNT for count in counts):
        return tuple(counts)
    return tuple(checks.whole(count, f"{key}[{patch}]") for patch, count in enumerate(counts))


def _within_limit(replicates: int, patches: int) -> None:
    if replicates > 1 and replicates * patches > MAX_SAVED:
        raise InputError(
            f"{replicates:,} replicates of {patches:,} patches pass the limit of {MAX_SAVED:,} counts for a start"
        )


def _from_result(given: Mapping[str, Any], species: str, landscape: Landscape, folder: Path) -> Earlier:
    from ibm.store.reading import reading  # A result holds a model, so the store builds on this package.

    source = given["result"]
    with reading(folder / as_path(source) if isinstance(source, str | os.PathLike) else source) as result:
        _within_limit(result.recorded, landscape.patches)
        point = checks.whole(given["point"], "point") if "point" in given else None
        if point is None and len(result.points) > 1:
            raise InputError(f"{result.name}: is a sweep; choose one of its points, as with point = 0")
        point = result.check_point(point)
        numbers, counts = result.last_counts(point, str(given.get("species", species)))
        generation = result.model.point(point).generation + 1
        order = _patch_order(result.model.landscape, landscape, result.name)
        if len(numbers) < result.replicates:
            logging.getLogger("spacerace").warning(
                "species.%s.initial: %s kept the patches of only %d of its %d replicates, so the starts repeat. "
                "run.record_patches keeps more",
                *(species, result.name, len(numbers), result.replicates),
            )
    return Earlier(np.roll(counts[:, order], numbers[0] % len(numbers), axis=0), generation)


def _patch_order(earlier: Landscape, landscape: Landscape, name: str) -> list[int] | slice:
    """Patches go by their names if both have any, and otherwise by their positions."""
    if earlier.patches != landscape.patches:
        raise InputError(f"{name}: has {earlier.patches:,} patches, and this model has {landscape.patches:,}")
    if not (earlier.names and landscape.names):
        return slice(None)
    with located(name):
        return [earlier.labels.position(patch) for patch in landscape.names]
