"""Choose a few of many samples, patches or points."""

import numpy as np

from analytics.rates import Array


def spread(count: int, most: int) -> Array:
    """At most `most` of the indices below `count`, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))
