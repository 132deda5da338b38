"""The per-capita covariance in counts from the field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from analytics.covariance.answers import Answers, find_answers
from analytics.covariance.space_race import winner
from analytics.io.errors import InputError
from analytics.io.tables import MISSING, TableSource, read_table
from analytics.process.rates import Model, rates_of

RESAMPLES = 4000
MAX_GROUPS = 10_000
FEW_PATCHES = 30


@dataclass(frozen=True)
class Group:
    """The patches of one date, site or treatment."""

    group: dict[str, str]  # Its label in each of the grouping columns.
    patches: int
    means: dict[str, float]
    raw_covariance: float
    covariance: float  # C.
    interval: tuple[float, float]
    variance_to_mean: dict[str, float]
    winner: str | None


@dataclass(frozen=True)
class Census:
    rows: int
    rows_missing: int
    groups: list[Group]
    whole_numbers: bool


def take_census(data: TableSource, prey: str, predator: str, by: Sequence[str], seed: int) -> Census:
    sheet = read_table(data)
    columns = sheet.column(prey), sheet.column(predator)
    if columns[0] == columns[1]:
        raise InputError("the prey and the predator must be different columns")
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed}")
    counts = np.array([sheet.numbers(column, allow_missing=True) for column in columns])
    for values, column in zip(counts, columns):
        sheet.refuse((values < 0) | (values > 1e15), "a count must be from 0 to 1e15", column)
    labels, complete = [sheet.texts(sheet.column(name)) for name in by], ~np.isnan(counts).any(axis=0)
    groups: dict[tuple[str, ...], tuple[dict[str, str], list[int]]] = {}
    for row in np.flatnonzero(complete).tolist():
        key = tuple(texts[row].casefold() for texts in labels)
        if not any(label in MISSING for label in key):
            groups.setdefault(key, ({name: texts[row] for name, texts in zip(by, labels)}, []))[1].append(row)
    if not 0 < len(groups) <= MAX_GROUPS:
        raise InputError(f"{sheet.source}: has {len(groups):,} groups of complete rows; 1 to {MAX_GROUPS:,} are needed")
    return Census(
        rows=len(sheet.rows),
        rows_missing=len(sheet.rows) - sum(len(rows) for _, rows in groups.values()),
        groups=[_statistics(label, counts[:, rows], (prey, predator), seed) for label, rows in groups.values()],
        whole_numbers=not (counts % 1 > 0).any(),
    )


def predict(model: Model, group: Group) -> Answers:
    """The theory at a group's densities. Columns not named after the model's species stand for its own pair."""
    names = tuple(group.means)
    if not set(names) <= set(rates_of(model).species):
        names = model.rates.names(model.rates.pair())
    return find_answers(model, dict(zip(names, group.means.values())), names)


def _per_capita(sums: NDArray, patches: int) -> NDArray:
    """C from the sums of n, p and n p."""
    with np.errstate(all="ignore"):
        return patches * sums[..., 2] / (sums[..., 0] * sums[..., 1]) - 1


def _statistics(label: dict[str, str], counts: NDArray, names: tuple[str, str], seed: int) -> Group:
    patches, means = counts.shape[1], counts.mean(axis=1)
    covariance = np.cov(counts, ddof=0)
    defined = means.all() and patches > 1
    estimate = covariance[0, 1] / means.prod() if defined else np.nan
    low, high = _bootstrap(counts, estimate, seed) if defined and patches > 2 else (np.nan, np.nan)
    return Group(
        group=label,
        patches=patches,
        means=dict(zip(names, means)),
        raw_covariance=covariance[0, 1],
        covariance=estimate,
        interval=(low, high),
        variance_to_mean=dict(zip(names, np.diag(covariance) / np.where(means > 0, means, np.nan))),
        winner=winner((low + high) / 2, names, (high - low) / 2),
    )


def _bootstrap(counts: NDArray, estimate: float, seed: int) -> tuple[float, float]:
    """The bias-corrected and accelerated 95% interval (Efron 1987), resampling patches."""
    patches, random = counts.shape[1], np.random.default_rng(seed)
    terms, repeats = np.unique(np.column_stack([*counts, counts.prod(axis=0)]), axis=0, return_counts=True)
    batches = np.array_split(np.arange(RESAMPLES), min(RESAMPLES, 1 + RESAMPLES * len(terms) // 2**20))
    sums = np.concatenate([random.multinomial(patches, repeats / patches, len(batch)) @ terms for batch in batches])
    resampled = _per_capita(sums, patches)
    resampled = resampled[np.isfinite(resampled)]
    without_one = np.repeat(_per_capita(repeats @ terms - terms, patches - 1), repeats)
    without_one = without_one[np.isfinite(without_one)]
    influence = without_one.mean() - without_one
    acceleration = (influence**3).sum() / (6 * (influence**2).sum() ** 1.5 + 1e-300)
    below = np.mean(np.sign(np.round(estimate - resampled, 12)) + 1) / 2
    bias = ndtri(np.clip(below, 1 / RESAMPLES, 1 - 1 / RESAMPLES))
    shifted = bias + ndtri([0.025, 0.975])
    low, high = np.quantile(resampled, ndtr(bias + shifted / (1 - acceleration * shifted)))
    return float(low), float(high)
