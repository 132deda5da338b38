"""How far counts stray into the bends of the rates, which a theory that is linear about the means leaves out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytics.spatial.averages import Averages
from analytics.spatial.terms import AtTheMeans, diagonal


@dataclass(frozen=True)
class Strain:
    """By species. All are 0 for linear rates."""

    bias: NDArray  # The most that second-order terms can add to its per-capita growth.
    feedback: NDArray  # How strongly that growth depends on the densities, as a rate.
    moves: NDArray  # The most that they can add to its emigration, as a share of it.


def _spreads(means: NDArray, variances: NDArray) -> NDArray:
    """The most that each covariance (patch, species, species) can be.

    A rare species' standard deviation far exceeds its mean, but its covariance with another does not.
    """
    deviations = np.minimum(np.sqrt(variances), means)
    return deviations[:, :, None] * deviations[:, None, :] + diagonal(variances - deviations**2)


def _strain(by_spreads: NDArray, by_means: NDArray, means: NDArray, flux: NDArray) -> Strain:
    """From the sizes of the bends (patch, gains and then fluxes), summed with two kinds of weights."""
    (gains, fluxes), totals = np.split(by_spreads.sum(axis=0) / 2, 2), means.sum(axis=0) + 1e-300
    return Strain(
        gains / totals, by_means.sum(axis=0)[: len(totals)] / 2 / totals, fluxes / (flux.sum(axis=0) + 1e-300)
    )


def strain_at_the_means(local: AtTheMeans, means: NDArray, variances: NDArray) -> Strain:
    """The bends are taken over one standard deviation, so that kinks count too."""
    size = means.shape[1]
    if local.linear:
        return Strain(*np.zeros((3, size)))
    means, variances = np.maximum(means, 0), np.maximum(variances, 0)
    here, steps = local.terms(means), np.maximum(np.sqrt(variances), 1e-9 + 1e-6 * means)
    weights = np.stack([_spreads(means, variances), means[:, :, None] * means[:, None, :]], axis=-1)
    weights = (weights / steps[:, :, None, None]).swapaxes(0, 1)  # (species nudged, patch, species, kind)
    bent = np.zeros((len(means), 2 * size, 2))
    for side in steps, np.where(means > 2 * steps, -steps, steps):
        nudged = means + diagonal(side).swapaxes(0, 1)
        for group in np.array_split(np.arange(size), 1 if len(means) == 1 else size):
            there = local.terms(nudged[group].reshape(-1, size))
            changes = np.hstack([there.gain_slopes - here.gain_slopes, there.flux_slopes - here.flux_slopes])
            bent += (np.abs(changes) @ weights[group].reshape(-1, size, 2)).reshape(-1, *bent.shape).sum(axis=0) / 2
    return _strain(bent[..., 0], bent[..., 1], means, here.flux)


def strain_over_states(averages: Averages, densities: NDArray, waves: NDArray) -> Strain:
    """Likewise, where the chance within a patch is taken exactly, and only the waves are left."""
    means = np.maximum(densities, 0)[None]
    bends = np.abs(np.vstack([averages.gain.bends, averages.flux.bends]))
    weights = _spreads(means, np.maximum(np.diag(waves), 0)[None]), means.T * means
    by_spreads, by_means = ((bends * each).sum(axis=(1, 2))[None] for each in weights)
    return _strain(by_spreads, by_means, means, averages.flux.value[None])
