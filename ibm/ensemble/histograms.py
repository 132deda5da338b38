"""Sum the patch-state histograms of many replicates."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray


def merge_histograms(parts: Iterable[NDArray], species: int) -> NDArray:
    """Sum rows of (sample, counts..., patches) that agree in all but the last column. The result is sorted."""
    merged, waiting, size = np.zeros((0, species + 2), np.int64), [], 0
    for part in parts:
        waiting.append(part)
        size += len(part)
        if size > max(len(merged), 100_000):
            merged, waiting, size = _sum_rows(np.concatenate([merged, *waiting])), [], 0
    return _sum_rows(np.concatenate([merged, *waiting])) if size else merged


def _sum_rows(rows: NDArray) -> NDArray:
    keys = _packed(np.ascontiguousarray(rows[:, :-1].T))
    order = np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys[::-1])
    keys = keys.take(order, axis=1)
    starts = np.flatnonzero(np.concatenate([[True], (keys[:, 1:] != keys[:, :-1]).any(axis=0)]))
    merged = rows.take(order[starts], axis=0)
    if len(starts) < len(rows):
        merged[:, -1] = np.add.reduceat(rows[order, -1], starts)
    return merged


def _packed(columns: NDArray) -> NDArray:
    """As few integers as will sort as the columns do."""
    keys, room = list[NDArray](), 0
    for column, extent in zip(columns, (columns.max(axis=1) + 1).tolist()):
        if extent <= room:
            keys[-1], room = keys[-1] * extent + column, room // extent
        else:
            keys, room = [*keys, column], (2**63 - 1) // extent
    return np.array(keys)
