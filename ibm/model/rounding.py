"""Times that are equal on paper are equal, though 3 * 0.1 is not 0.3 in a double."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytics.process.setting import ROUNDING


def same_time(a: ArrayLike, b: ArrayLike) -> NDArray:
    """Whole numbers are exact, so two different ones are never the same, however large they are."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    close = np.abs(a - b) <= ROUNDING * np.maximum(np.abs(a), np.abs(b))
    return (a == b) | (close & ((a % 1 > 0) | (b % 1 > 0)))


def not_before(a: ArrayLike, b: ArrayLike) -> NDArray:
    return np.greater(a, b) | same_time(a, b)


def caught_up(times: NDArray, events: NDArray) -> NDArray:
    """Increasing times, each moved on to the event that it falls just short of. They keep their order."""
    if not len(events):
        return times
    following = events[np.minimum(np.searchsorted(events, times), len(events) - 1)]
    short = (following > times) & same_time(following, times) & (following < np.append(times[1:], np.inf))
    return np.where(short, following, times)
