"""How alike patches are, against the distance between them."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError
from ibm.model.landscape import Landscape
from ibm.questions.samples import Samples
from ibm.questions.statistics import Mean
from ibm.store.reading import Source, reading

if TYPE_CHECKING:
    import xarray

MAX_GRAPH_PATCHES = 5000
DISTANCE_CLASSES = 15

Products = Callable[[NDArray, NDArray], NDArray]
"""Given two values for each patch, the mean product over the pairs of patches in each distance class."""


def _lattice(landscape: Landscape) -> tuple[NDArray, Products]:
    """By Fourier transform, with padding where the lattice has edges. Distances are rounded to whole patches."""
    shape = landscape.shape or (1, landscape.patches)
    padded = [side if landscape.topology in ("ring", "torus") else 2 * side - 1 for side in shape]
    lags = np.meshgrid(*(np.minimum(np.arange(side), side - np.arange(side)) for side in padded), indexing="ij")
    classes = np.rint(np.hypot(*lags)).astype(int).ravel()

    def sums(a: NDArray, b: NDArray) -> NDArray:
        first, second = (np.fft.rfft2(values.reshape(shape), padded) for values in (a, b))
        return np.bincount(classes, np.fft.irfft2(first * second.conj(), padded).ravel())

    pairs = sums(*np.ones((2, landscape.patches)))
    return np.arange(len(pairs)), lambda a, b: sums(a, b) / pairs


def _graph(landscape: Landscape) -> tuple[NDArray, Products]:
    """In classes of distance where the graph has distances or coordinates, and otherwise by the number of links."""
    from scipy.sparse.csgraph import shortest_path

    if landscape.patches > MAX_GRAPH_PATCHES:
        raise InputError(f"the correlation on a graph is limited to {MAX_GRAPH_PATCHES:,} patches")
    distances = landscape.distances
    if distances is None and landscape.coordinates is not None:
        distances = landscape.distance(*np.indices((landscape.patches,) * 2, sparse=True))
    if distances is None:
        distances = shortest_path(landscape.moves(), directed=False, unweighted=True)
        classes = np.where(np.isfinite(distances), distances + 1, 0).astype(int)
    else:
        classes = 2 + (np.sqrt(distances / (distances.max() + 1e-300)) * (DISTANCE_CLASSES - 1e-9)).astype(int)
        np.fill_diagonal(classes, 1)
    pairs = np.bincount(classes.ravel())
    used = np.flatnonzero(pairs[1:]) + 1  # Class 0 is for pairs with no path between them.

    def means(values: NDArray) -> NDArray:
        return np.bincount(classes.ravel(), values.ravel())[used] / pairs[used]

    return means(distances), lambda a, b: means(np.outer(a, b))


def correlogram(samples: Samples) -> "xarray.Dataset":
    """See `spatial_correlation`."""
    import xarray

    landscape, species = samples.model.landscape, list(samples.model.species)
    samples.result.require_all_species()
    samples.result.require_all_patches()
    if landscape.topology == "global":
        raise InputError("the global pool has no distances between its patches")
    if not samples.result.recorded:
        raise InputError(f"{samples.result.name}: holds no patch's counts; set run.record_patches above 0")
    distances, products = (_graph if landscape.topology == "graph" else _lattice)(landscape)
    correlation = Mean((len(distances), len(species), len(species)))
    for replicate in range(samples.result.recorded):
        covariance, variance = np.zeros((len(species), len(species), len(distances))), np.zeros(len(species))
        for _, counts in samples.result.frames(samples.point, replicate, np.flatnonzero(samples.window)):
            deviations = (counts - counts.mean(axis=0)).T
            covariance += [[products(a, b) for b in deviations] for a in deviations]
            variance += deviations.var(axis=1)
        scale = np.sqrt(np.outer(variance, variance))
        correlation.add((covariance.transpose(2, 0, 1) / np.where(scale > 0, scale, np.nan))[None])
    dims = ("distance", "species", "other_species")
    return xarray.Dataset(
        {"correlation": (dims, correlation.value), "standard_error": (dims, correlation.error)},
        {"distance": distances, "species": species, "other_species": species},
    )


def spatial_correlation(result: Source, burn_in: float | None = None, *, point: int | None = None) -> "xarray.Dataset":
    """The correlation of counts in two patches against their distance, within and between species.

    It uses the replicates whose patches were recorded, from the burn-in on. Two or more give a `standard_error`.
    """
    with reading(result) as opened:
        return correlogram(Samples(opened, point, burn_in))
