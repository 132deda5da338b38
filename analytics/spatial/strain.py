"""How far counts stray into the bends of the rates, which a theory that is linear about the means leaves out."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from analytics.spatial.averages import OverStates
from analytics.spatial.terms import AtTheMeans, Terms, diagonal


@dataclass(frozen=True)
class Strain:
    """By species, and 0 for linear rates.

    The first two have two rows. One takes each covariance to be as large as it could be, and sets that against what
    the same bends do at the means. The other has the variances alone, which are certain, against the true slopes.
    """

    bias: NDArray  # What second-order terms add to the per-capita growth.
    feedback: NDArray  # The rate at which density dependence wears a bias down.
    moves: NDArray  # What they add to the emigration, as a share of it.
    steepness: float = 0.0  # How much the slopes of the emigration change over a wave, as a share of them.


def _spreads(means: NDArray, variances: NDArray) -> NDArray:
    """The most that each covariance (patch, species, species) can be.

    A rare species' standard deviation far exceeds its mean, but its covariance with another does not.
    """
    deviations = np.minimum(np.sqrt(variances), means)
    return deviations[:, :, None] * deviations[:, None, :] + diagonal(variances - deviations**2)


def _weights(means: NDArray, variances: NDArray) -> NDArray:
    """Of the bends, as (patch, species, species, kind)."""
    return np.stack([_spreads(means, variances), diagonal(variances), means[:, :, None] * means[:, None, :]], axis=-1)


def _strain(bent: NDArray, means: NDArray, terms: Terms) -> Strain:
    """From the sizes of the bends (patch, gains and then fluxes, kind), summed with each kind of weights."""
    (gains, fluxes), totals = np.split(bent.sum(axis=0) / 2, 2), means.sum(axis=0) + 1e-300
    own = np.abs(terms.gain_slopes.diagonal(0, 1, 2) * means - terms.gain)
    loops = np.sqrt(np.abs(terms.gain_slopes * terms.gain_slopes.swapaxes(1, 2))) * (1 - np.eye(len(totals)))
    feedback = np.array([gains[:, 2], (own + loops.sum(axis=2) * means).sum(axis=0)])
    return Strain(gains[:, :2].T / totals, feedback / totals, fluxes[:, 0] / (terms.flux.sum(axis=0) + 1e-300))


def strain_at_the_means(local: AtTheMeans, means: NDArray, variances: NDArray) -> Strain:
    """The bends are taken over one standard deviation, so that kinks count too."""
    size = means.shape[1]
    if local.linear:
        return Strain(np.zeros((2, size)), np.zeros((2, size)), np.zeros(size))
    means, variances = np.maximum(means, 0), np.maximum(variances, 0)
    here, steps = local.terms(means), np.maximum(np.sqrt(variances), 1e-9 + 1e-6 * means)
    weights = (_weights(means, variances) / steps[:, :, None, None]).swapaxes(0, 1)  # The nudged species first.
    bent = np.zeros((len(means), 2 * size, 3))
    for side in steps, np.where(means > 2 * steps, -steps, steps):
        nudged = means + diagonal(side).swapaxes(0, 1)
        for group in np.array_split(np.arange(size), 1 if len(means) == 1 else size):
            there = local.terms(nudged[group].reshape(-1, size))
            changes = np.hstack([there.gain_slopes - here.gain_slopes, there.flux_slopes - here.flux_slopes])
            bent += (np.abs(changes) @ weights[group].reshape(-1, size, 3)).reshape(-1, *bent.shape).sum(axis=0) / 2
    return _strain(bent, means, here)


def strain_over_states(local: OverStates, densities: NDArray, waves: NDArray) -> Strain:
    """Likewise, where the chance within a patch is taken exactly, and only the waves are left."""
    means, at = np.maximum(densities, 0)[None], local.at(densities)
    bends = np.abs(np.vstack([at.gain.bends, at.flux.bends]))
    bent = np.tensordot(bends, _weights(means, np.maximum(np.diag(waves), 0)[None])[0])
    heights = np.sqrt(np.maximum(np.diag(waves), 0))
    steepness = np.abs(at.flux.bends) @ heights @ heights / (np.abs(at.flux.slopes) @ heights + 1e-300)
    return replace(_strain(bent[None], means, local.terms(means)), steepness=steepness[densities > 1].max(initial=0))
