"""Sum the patch-state histograms of many replicates."""

import math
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
    extent = rows[:, :-1].max(axis=0) + 1
    if math.prod(extent.tolist()) < 2**63 and len(extent) <= 32:
        rows = rows[np.argsort(np.ravel_multi_index(tuple(rows[:, :-1].T), extent))]
    else:
        rows = rows[np.lexsort(rows[:, -2::-1].T)]
    starts = np.flatnonzero(np.concatenate([[True], (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1)]))
    return np.column_stack([rows[starts, :-1], np.add.reduceat(rows[:, -1], starts)])
