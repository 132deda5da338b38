"""What `spacerace observe` reports: the per-capita covariance in counts from the field."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from analytics.covariance.answers import ANSWERS, theory
from analytics.covariance.space_race import winner
from analytics.io.errors import InputError
from analytics.io.report import Report
from analytics.io.tables import MISSING, TableSource, read_table
from analytics.io.words import bullets, counted, span, table
from analytics.process.rates import Model

RESAMPLES = 4000
MAX_GROUPS = 10_000
FEW_PATCHES = 30


def observe(
    data: TableSource,
    prey: str = "prey",
    predator: str = "predator",
    *,
    by: str | Sequence[str] = (),
    model: Model | None = None,
    seed: int = 0,
) -> Report:
    """C with a bootstrap interval, from a table with one row for each patch and the named columns of counts.

    `by` names columns, such as date or site, that split the rows into groups. With a model, the report also gives
    the C that its theory predicts at the observed densities.
    """
    sheet, by = read_table(data), [by] if isinstance(by, str) else list(by)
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
    left_out = len(sheet.rows) - sum(len(rows) for _, rows in groups.values())
    notes = [f"Left out for missing values: {counted(left_out, 'row')}."] * bool(left_out)
    notes += ["Some counts are not whole numbers, so the variance-to-mean ratios depend on their unit."] * bool(
        (counts % 1 > 0).any()
    )
    results: list[dict[str, Any]] = [
        {"group": label} | _statistics(counts[:, rows], (prey, predator), seed) for label, rows in groups.values()
    ]
    if any(result["patches"] < FEW_PATCHES for result in results):
        notes.append(f"With fewer than {FEW_PATCHES} patches, a bootstrap interval tends to be too narrow.")
    for result in results if model else ():
        assert model is not None
        species = model.rates.species
        names = [prey, predator] if {prey, predator} <= set(species) else [species[i] for i in model.rates.pair()]
        predicted = theory(model, dict(zip(names, result["means"].values())), pair=names)
        result["predicted"] = predicted["covariance"]
        notes += [note for note in predicted["notes"] if note not in notes][: max(0, 8 - len(notes))]
    summary = {"rows": len(sheet.rows), "rows_missing": left_out, "groups": results, "notes": notes}
    return Report(summary | ({} if by else results[0]), _lines(results, (prey, predator), notes))


def _per_capita(sums: NDArray, patches: int) -> NDArray:
    """C from the sums of n, p and n p."""
    with np.errstate(all="ignore"):
        return patches * sums[..., 2] / (sums[..., 0] * sums[..., 1]) - 1


def _statistics(counts: NDArray, names: tuple[str, str], seed: int) -> dict[str, Any]:
    patches, means = counts.shape[1], counts.mean(axis=1)
    covariance = np.cov(counts, ddof=0)
    defined = means.all() and patches > 1
    estimate = covariance[0, 1] / means.prod() if defined else np.nan
    low, high = _bootstrap(counts, estimate, seed) if defined and patches > 2 else (np.nan, np.nan)
    return {
        "patches": patches,
        "means": dict(zip(names, means)),
        "raw_covariance": covariance[0, 1],
        "covariance": estimate,
        "interval": [low, high],
        "variance_to_mean": dict(zip(names, np.diag(covariance) / np.where(means > 0, means, np.nan))),
        "winner": winner((low + high) / 2, names, (high - low) / 2),
    }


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


def _lines(results: list[dict[str, Any]], names: tuple[str, str], notes: list[str]) -> list[str]:
    def group(result: dict[str, Any]) -> str:
        return ", ".join(result["group"].values()) or "all"

    header = ["", "patches", *(f"mean {name}" for name in names), *(f"var/mean {name}" for name in names)]
    lines = table(
        header,
        ([group(r), f"{r['patches']:,}", *r["means"].values(), *r["variance_to_mean"].values()] for r in results),
    )
    header = ["", "C", "95% interval", "winner", *(ANSWERS if "predicted" in results[0] else ())]
    rows = (
        [
            group(r),
            r["covariance"],
            span(*r["interval"], style=".3g"),
            r["winner"] or "undecided",
            *r.get("predicted", {}).values(),
        ]
        for r in results
    )
    return [*lines, "", *table(header, rows), *[""] * bool(notes), *bullets(notes)]
