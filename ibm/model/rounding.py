"""Times that are equal on paper are equal, though 3 * 0.1 is not 0.3 in a double."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytics.process.events import same_time


def not_before(a: ArrayLike, b: ArrayLike) -> NDArray:
    return np.greater(a, b) | same_time(a, b)


def caught_up(times: NDArray, events: NDArray) -> NDArray:
    """Increasing times, each moved on to the event that it falls just short of. They keep their order."""
    if not len(events):
        return times
    following = events[np.minimum(np.searchsorted(events, times), len(events) - 1)]
    short = (following > times) & same_time(following, times) & (following < np.append(times[1:], np.inf))
    return np.where(short, following, times)
