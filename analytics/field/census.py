"""The per-capita covariance in counts from the field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from analytics.covariance.answers import Answers, find_answers
from analytics.covariance.space_race import association, winner
from analytics.field.counts import Sample
from analytics.io.errors import InputError
from analytics.io.labels import Labels
from analytics.process.rates import Model, rates_of
from analytics.process.roles import find_pair

RESAMPLES = 4000
FEW_PATCHES = 30


@dataclass(frozen=True)
class Group:
    """The patches of one date, site or treatment."""

    group: dict[str, str]  # Its label in each of the grouping columns.
    patches: int
    counts: int  # More than the patches, if some were counted again.
    means: dict[str, float]
    raw_covariance: float
    covariance: float  # C.
    interval: tuple[float, float]
    variance_to_mean: dict[str, float]
    winner: str | None


def predict(model: Model, group: Group) -> Answers:
    """The theory at a group's densities. Columns not named after the model's species stand for its own pair."""
    rates = rates_of(model)
    first, second = Labels("species", rates.species).positions(list(group.means))
    if first is None or second is None:
        prey, predator = find_pair(rates)
        first, second = (predator, prey) if first == predator or second == prey else (prey, predator)
    names = rates.names((first, second))
    return find_answers(model, dict(zip(names, group.means.values())), names)


def _per_capita(sums: NDArray) -> NDArray:
    """C from the sums of n, p, n p and 1."""
    with np.errstate(all="ignore"):
        return sums[..., 3] * sums[..., 2] / (sums[..., 0] * sums[..., 1]) - 1


def describe(sample: Sample, names: tuple[str, str], seed: int) -> Group:
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed}")
    counts, means = sample.counts, sample.counts.mean(axis=1)
    order = np.lexsort(counts)  # So that sums round alike whatever the order of the rows.
    which = np.unique(sample.patch[order], return_inverse=True)[1]
    terms = [*counts[:, order], counts[:, order].prod(axis=0), None]
    by_patch = np.column_stack([np.bincount(which, values) for values in terms])
    patches, covariance = len(by_patch), np.cov(counts, ddof=0)
    defined = means.all() and patches > 1
    estimate = covariance[0, 1] / means.prod() if defined else np.nan
    low, high = _bootstrap(by_patch, estimate, seed) if defined and patches > 2 else (np.nan, np.nan)
    return Group(
        group=sample.label,
        patches=patches,
        counts=counts.shape[1],
        means=dict(zip(names, means)),
        raw_covariance=covariance[0, 1],
        covariance=estimate,
        interval=(low, high),
        variance_to_mean=dict(zip(names, np.diag(covariance) / np.where(means > 0, means, np.nan))),
        winner=winner(association(low, high), names),
    )


def _bootstrap(by_patch: NDArray, estimate: float, seed: int) -> tuple[float, float]:
    """The bias-corrected and accelerated 95% interval (Efron 1987), resampling whole patches with all their counts."""
    patches, random = len(by_patch), np.random.default_rng(seed)
    terms, repeats = np.unique(by_patch, axis=0, return_counts=True)
    batches = np.array_split(np.arange(RESAMPLES), min(RESAMPLES, 1 + RESAMPLES * len(terms) // 2**20))
    sums = np.concatenate([random.multinomial(patches, repeats / patches, len(batch)) @ terms for batch in batches])
    resampled = _per_capita(sums)
    resampled = resampled[np.isfinite(resampled)]
    without_one = np.repeat(_per_capita(repeats @ terms - terms), repeats)
    without_one = without_one[np.isfinite(without_one)]
    influence = without_one.mean() - without_one
    acceleration = (influence**3).sum() / (6 * (influence**2).sum() ** 1.5 + 1e-300)
    below = np.mean(np.sign(np.round(estimate - resampled, 12)) + 1) / 2
    bias = ndtri(np.clip(below, 1 / RESAMPLES, 1 - 1 / RESAMPLES))
    shifted = bias + ndtri([0.025, 0.975])
    low, high = np.quantile(resampled, ndtr(bias + shifted / (1 - acceleration * shifted)))
    return float(low), float(high)
