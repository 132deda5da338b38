"""What `spacerace validate` says."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from analytics.covariance.accuracy import check_tolerance
from analytics.covariance.answers import ANSWERS
from analytics.io.report import Report
from analytics.io.words import bullets, by_species, counted, number, paragraph, span, table
from ibm.questions.samples import Samples
from ibm.questions.validation import COMPARED, Distances, Validation, Verdict, check_point, check_sweep
from ibm.reports.diagnoses import describe
from ibm.store.reading import Source, reading

METHODS = {
    "few_patches": "the chain over whole configurations of these patches",
    "time_dependent": "the time-dependent master equation of infinitely many patches",
    "infinite_pool": "the stationary master equation of infinitely many patches under fast movement",
}
VERDICTS = {  # The word for each, and its statement.
    Verdict.NOTHING_FINISHED: ("no answer", "There is no C to check: no finished replicate reached the burn-in."),
    Verdict.ONE_SPECIES: ("no answer", "There is no C to check: a covariance needs two species."),
    Verdict.ONE_PATCH: ("no answer", "There is no C to check: there is only one patch."),
    Verdict.NEVER_TOGETHER: ("no answer", "There is no C to check: no sample after the burn-in holds both species."),
    Verdict.NOT_APPLICABLE: ("no answer", "The published approximation does not apply to this model."),
    Verdict.MISSES_THE_EXACT_VALUE: (
        "off",
        "The formula is off here: it gives {first_order:.3g}, where the exact value is {infinite_pool:.3g}.",
    ),
    Verdict.MISSES_THE_SIMULATION: ("off", "The formula is off here: it misses the simulation by more than {limit}."),
    Verdict.OTHER_CAUSE: (
        "other cause",
        "The formula misses the simulation by more than {limit}, but this run is outside its assumptions.",
    ),
    Verdict.UNDECIDED: ("undecided", "This run cannot say whether the formula holds to within {limit}."),
    Verdict.HOLDS: ("holds", "The published approximation holds here: it is within {limit} of the simulation."),
}
REPLICATE_NOTES = {
    "extinct": "lost a species. C is undefined from then on, and only the earlier samples count",
    "capped": "stopped at run.max_population. Later averages are of the other replicates only",
    "pending": "did not run yet. Use `spacerace run --resume` to finish",
}


def validate(
    result: Source,
    burn_in: float | None = None,
    tolerance: float = 0.1,
    *,
    pair: Sequence[str] | None = None,
    point: int | None = None,
) -> Report:
    """Compare the simulated C with first_order, linear_noise and the exact answer, and say whether the first holds.

    `burn_in` is by default half the run. `tolerance` is the relative error that still counts as holding. A sweep gives
    one report for each of its `points`, unless `point` chooses one.
    """
    tolerance = check_tolerance(tolerance)
    with reading(result) as opened:
        if point is None and opened.has_points:
            return _sweep_report(check_sweep(opened, burn_in, tolerance, pair), list(opened.model.sweep))
        found = check_point(Samples(opened, point, burn_in, pair), tolerance)
        return Report(_data(found), _lines(found))


def _sweep_report(findings: Iterable[Validation], keys: list[str]) -> Report:
    points, rows, totals = [], [], Counter[str]()
    for found in findings:
        point, simulated = found.samples.point, found.simulated
        values = found.samples.result.model.values(point)
        points.append({"point": point, "values": values} | _data(found))
        numbers = [simulated.mean, simulated.standard_error, *(found.answers[name] for name in ANSWERS)]
        rows.append([str(point), *map(str, values.values()), *numbers, str(found.tally.extinct), _verdict(found)[0]])
        totals.update(_replicates(found))
    lines = table(["point", *keys, "simulated C", "std. error", *ANSWERS, "extinct", "formula"], rows)
    data = {"points": points, "holds": all(point["holds"] for point in points), "replicates": totals}
    return Report(data, [*lines, "", *bullets(_replicate_notes(totals)), "Use --point to see one point in full."])


def _data(found: Validation) -> dict[str, Any]:
    samples, simulated = found.samples, found.simulated
    verdict, statement = _verdict(found)
    return {
        "pair": samples.names if samples.pair else None,
        "burn_in": samples.burn_in,
        "tolerance": found.tolerance,
        "covariance": {
            "simulated": simulated.mean,
            "standard_error": simulated.standard_error,
            "interval": simulated.interval,
            **found.answers,
        },
        "exact_method": found.exact_method,
        "error": found.errors,
        "relative_error": found.relative_errors,
        "winner": found.winner,
        "densities": found.densities,
        "variances": found.variances,
        "histogram": found.histogram,
        "replicates": _replicates(found),
        "events": found.tally.events,
        "extinct_by_species": found.tally.extinct_by_species,
        "verdict": verdict,
        "holds": found.verdict is Verdict.HOLDS,
        "statement": statement,
        "diagnoses": dict(map(describe, found.diagnoses)),
        "notes": _notes(found),
    }


def _replicates(found: Validation) -> dict[str, int]:
    return found.tally.status | {"used": found.replicates_used}


def _verdict(found: Validation) -> tuple[str, str]:
    word, statement = VERDICTS[found.verdict]
    limit = f"±{found.allowed:.2g} (C is near 0)" if found.near_zero else f"{100 * found.tolerance:g}%"
    return word, statement.format(limit=limit, **found.answers)


def _notes(found: Validation) -> list[str]:
    by_reason = defaultdict(list)
    for missing in found.missing:
        by_reason[missing.reason].append(missing.what)
    return [
        *_replicate_notes(found.tally.status),
        *found.samples.model.caveats,
        *(f"No {', '.join(things)}: {reason}." for reason, things in by_reason.items()),
    ]


def _replicate_notes(status: Mapping[str, int]) -> list[str]:
    return [f"{counted(status[key], 'replicate')} {text}." for key, text in REPLICATE_NOTES.items() if status[key]]


def _lines(found: Validation) -> list[str]:
    samples = found.samples
    lines = [f"Mean densities over times {samples.burn_in:g} to {samples.times[-1]:g}: {by_species(found.densities)}"]
    if found.replicates_used:
        lines += _covariance_lines(found)
    if found.histogram.noise < 0.5 and samples.patches > 1:
        lines.append(paragraph(_distances(found.histogram)))
    diagnoses = [describe(diagnosis)[1] for diagnosis in found.diagnoses]
    return [*lines, "", paragraph(_verdict(found)[1]), *bullets(diagnoses + _notes(found))]


def _covariance_lines(found: Validation) -> list[str]:
    rows = [["simulated", found.simulated.mean, span(*found.simulated.interval), "", ""]]
    for name in ANSWERS if found.exact_method in (None, "infinite_pool") else COMPARED:
        errors = number(found.errors[name], "+.2g"), number(found.relative_errors[name], "+.1%")
        rows.append([name, found.answers[name], "", *errors])
    replicates = counted(found.replicates_used, "replicate")
    lines = [f"Per-capita covariance C of {' and '.join(found.samples.names)}, from {replicates}:"]
    lines += ["", *table(["", "C", "95% interval", "error", "relative"], rows), ""]
    if found.exact_method:
        lines.append(paragraph(f"exact is {METHODS[found.exact_method]}. {_agreement(found)}"))
    return [*lines, f"Winner of the space race: {found.winner or 'undecided, as the interval does not exclude 0'}."]


def _agreement(found: Validation) -> str:
    if found.agrees is None:
        return ""
    if found.agrees:
        return "The simulation agrees with it."
    model, method = found.samples.model, found.exact_method
    left_out = {
        "a finite number of patches": method != "few_patches",
        "local movement": method == "infinite_pool" and model.landscape.topology != "global",
        "births and deaths": method == "infinite_pool" and bool(model.rates.vital),
        "what is left of the start": method != "time_dependent",
    }
    causes = ", ".join(cause for cause, applies in left_out.items() if applies)
    return f"The simulation differs from it by more than chance. That answer leaves out: {causes}."


def _distances(histogram: Distances) -> str:
    distances = f"{histogram.poisson:.1%} from Poisson"
    if math.isfinite(histogram.exact):
        distances = f"{histogram.exact:.1%} from the exact distribution and {distances}"
    return (
        f"Patch states differ by {distances} (total variation; chance alone gives up to about {histogram.noise:.1%})."
    )
