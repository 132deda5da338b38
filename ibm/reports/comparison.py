"""What `spacerace compare` says."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from analytics.io.report import Report
from analytics.io.words import bullets, number, paragraph, span, table
from ibm.questions.comparison import Comparison, Difference, Outcome
from ibm.questions.statistics import Estimate
from ibm.reports.diagnoses import describe
from ibm.runs.comparison import FIGURE, Runs, run_topologies
from ibm.store.loading import ModelSource, find_model


def compare(
    model: ModelSource,
    topologies: Sequence[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    burn_in: float | None = None,
    margin: float = 0.005,
    pair: Sequence[str] | None = None,
    **options: Any,
) -> Report:
    """Run a model on several topologies, by default its own and the global pool, and compare the stationary C.

    Two are "different" if the 95% interval of their difference lies wholly beyond ±margin, "equivalent" if it lies
    wholly within, and otherwise "undecided". The folder `output` receives each result file and `compare.png`.
    The other options are those of `simulate`.
    """
    folder = Path(output) if output else None
    runs = run_topologies(find_model(model), topologies, folder, burn_in, margin, pair, **options)
    found = runs.comparison
    data = {
        "seed": runs.seed,
        "burn_in": found.burn_in,
        "margin": found.margin,
        "topologies": {
            name: _outcome_data(outcome, runs.seconds[name], runs.files[name])
            for name, outcome in found.outcomes.items()
        },
        "differences": [_difference_data(difference, found.margin) for difference in found.differences],
        "verdict": found.verdict,
        "notes": _notes(found),
    }
    lines = _lines(runs)
    if folder:
        lines += ["", f"Result files and {FIGURE} are in {folder}"]
    return Report(data, lines)


def _outcome_data(outcome: Outcome, seconds: float, file: Path | None) -> dict[str, Any]:
    covariance = outcome.summary.covariance.estimate()
    return {
        "covariance": covariance.mean,
        "standard_error": covariance.standard_error,
        "interval": covariance.interval,
        "replicates": outcome.summary.covariance.count,
        "capped": outcome.tally.capped,
        "variances": outcome.variances,
        "relaxation_time": outcome.relaxation_time,
        "persistence": outcome.persistence,
        "events": outcome.tally.events,
        "course": outcome.course,
        "survival": outcome.survival,
        "seconds": seconds,
        "file": str(file) if file else None,
    }


def _difference_data(difference: Difference, margin: float) -> dict[str, Any]:
    data: dict[str, Any] = {
        "topologies": difference.topologies,
        "covariance": difference.covariance,
        "variances": difference.variances,
        "verdict": difference.verdict,
    }
    if difference.verdict == "undecided":
        data["more_replicates"] = difference.more_replicates
    return data | {"statement": _statement(difference, margin)}


def _statement(difference: Difference, margin: float) -> str:
    if difference.verdict == "different":
        return f"different: C differs by more than the margin of {margin:g}"
    if difference.verdict == "equivalent":
        return f"equivalent within the given margin of {margin:g}"
    if difference.more_replicates is None:
        return "undecided: too few replicates have a C"
    more = f"about {difference.more_replicates:,} more replicates of each would decide"
    statement = f"undecided at a margin of {margin:g}; {more}"
    if abs(difference.covariance.mean) > difference.covariance.half_width:
        statement += ". The difference is not zero, but it may lie within the margin"
    return statement


def _notes(found: Comparison) -> list[str]:
    notes = []
    for topology, outcome in found.outcomes.items():
        if outcome.unsettled:
            notes.append(f"{topology}: {describe(outcome.unsettled)[1]}")
        if outcome.tally.capped:
            notes.append(f"{topology}: {outcome.tally.capped:,} replicates stopped at run.max_population.")
    return notes


def _row(name: str, covariance: Estimate, variances: Mapping[str, Estimate]) -> list[Any]:
    spreads = (f"{number(variance.mean)} ± {number(variance.half_width, '.2g')}" for variance in variances.values())
    return [name, covariance.mean, span(*covariance.interval), *spreads]


def _lines(runs: Runs) -> list[str]:
    found = runs.comparison
    rows = [_row(name, run.summary.covariance.estimate(), run.variances) for name, run in found.outcomes.items()]
    rows += [_row(" - ".join(d.topologies), d.covariance, d.variances) for d in found.differences]
    costs = [
        [
            name,
            outcome.relaxation_time,
            number(outcome.persistence.share, ".1%"),
            span(*outcome.persistence.interval, style=".1%"),
            f"{outcome.tally.events:,}",
            f"{runs.seconds[name]:.2f}",
        ]
        for name, outcome in found.outcomes.items()
    ]
    return [
        f"Stationary values, from time {found.burn_in:g} on, with 95% intervals:",
        "",
        *table(["", "C", "interval", *(f"var({name})" for name in found.differences[0].variances)], rows),
        "",
        *table(["", "time to relax", "all species persist", "interval", "events", "seconds"], costs),
        "",
        *(paragraph(f"{' against '.join(d.topologies)}: {_statement(d, found.margin)}.") for d in found.differences),
        *bullets(_notes(found)),
    ]
