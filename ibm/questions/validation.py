"""What `spacerace validate` reports: the simulated covariance against the three answers, and a verdict."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from analytics.covariance.accuracy import NEAR_ZERO, allowed_error, check_tolerance
from analytics.covariance.answers import ANSWERS
from analytics.covariance.space_race import winner
from analytics.io.report import Report
from analytics.io.words import bullets, by_species, counted, number, paragraph, span, table
from ibm.questions import diagnoses
from ibm.questions.persistence import extinctions
from ibm.questions.predictions import METHODS, OPERATIONS, Predictions
from ibm.questions.samples import Samples
from ibm.questions.statistics import Mean, row_means
from ibm.store.reading import Source, reading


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
    check_tolerance(tolerance)
    with reading(result) as opened:
        if point is not None or not opened.has_points:
            return _validate(Samples(opened, point, burn_in, pair), tolerance)
        operations = OPERATIONS * min(1, max(10 / len(opened.points), 0.05))
        reports = [_validate(Samples(opened, i, burn_in, pair), tolerance, operations) for i in opened.points]
        points: list[dict[str, Any]] = [
            {"point": i, "values": opened.model.values(i)} | r for i, r in zip(opened.points, reports)
        ]
    keys = ("simulated", "standard_error", *ANSWERS)
    rows = [
        [
            str(p["point"]),
            *map(str, p["values"].values()),
            *(p["covariance"][key] for key in keys),
            str(p["replicates"]["extinct"]),
            p["verdict"],
        ]
        for p in points
    ]
    lines = table(["point", *points[0]["values"], "simulated C", "std. error", *ANSWERS, "extinct", "formula"], rows)
    totals = {key: sum(p["replicates"][key] for p in points) for key in points[0]["replicates"]}
    data = {"points": points, "holds": all(p["holds"] for p in points), "replicates": totals}
    return Report(data, [*lines, "", *bullets(_replicate_notes(totals)), "Use --point to see one point in full."])


class _Comparison:
    """Each answer averaged as the simulated C is, and its gap from it, replicate by replicate."""

    def __init__(self, predictions: Predictions) -> None:
        self.answers: dict[str, Mean] = defaultdict(Mean)
        self.gaps: dict[str, Mean] = defaultdict(Mean)
        self.drift, self.method = Mean(), None
        for simulated, predicted in predictions.per_sample():
            stationary = predicted.get("infinite_pool", predicted.get("linear_noise", 0))
            self.drift.add(diagnoses.half_difference(simulated - stationary))
            if predictions.special and not np.isnan(predictions.special[1]).all():
                self.method = predictions.special[0]
                predicted["exact"] = predictions.special[1] + 0 * simulated
            for name, values in predicted.items():
                self.answers[name].add(row_means(values))
                self.gaps[name].add(row_means(values - simulated))
        for name in predictions.lost:
            self.answers[name], self.gaps[name] = Mean(), Mean()
        settled = not predictions.model.rates.vital and abs(self["exact"] - self["infinite_pool"]) < 1e-4
        if self.answers["infinite_pool"].count and (not self.method or (self.method == "time_dependent" and settled)):
            self.method = "infinite_pool"
            self.answers["exact"], self.gaps["exact"] = self.answers["infinite_pool"], self.gaps["infinite_pool"]

    def __getitem__(self, name: str) -> float:
        return float(self.answers[name].value)


def _validate(samples: Samples, tolerance: float, operations: float = OPERATIONS) -> Report:
    model, simulated = samples.model, samples.summary.covariance
    predictions = Predictions(samples, samples.window, operations)
    compared = _Comparison(predictions)
    names = (*ANSWERS, "infinite_pool")
    scale = abs(simulated.value) if abs(simulated.value) >= NEAR_ZERO else np.nan
    data: dict[str, Any] = {
        "pair": samples.names if samples.pair else None,
        "burn_in": samples.burn_in,
        "tolerance": tolerance,
        "covariance": {"simulated": simulated.value, "standard_error": simulated.error}
        | {"interval": simulated.summary()["interval"]}
        | {name: compared[name] for name in names},
        "exact_method": compared.method,
        "error": {name: compared.gaps[name].value for name in names},
        "relative_error": {name: compared.gaps[name].value / scale for name in names},
        "winner": winner(simulated.value, samples.names, simulated.half_width()) if samples.pair else None,
        "densities": dict(zip(model.species, samples.summary.densities.value)),
        "variances": dict(zip(model.species, samples.summary.variances.value)),
        "histogram": _histogram_distances(samples, predictions),
        "replicates": samples.result.tally(samples.point)
        | extinctions(samples.result, samples.point)
        | {"used": simulated.count},
    }
    data["events"] = data["replicates"].pop("events")
    data["extinct_by_species"] = data["replicates"].pop("by_species")
    data |= _verdict(samples, compared, tolerance)
    data["notes"] = [*_replicate_notes(data["replicates"]), *model.caveats, *_grouped(predictions.notes)]
    return Report(data, _lines(samples, data, compared))


def _grouped(notes: list[str]) -> list[str]:
    """Notes of the form "No X: reason", with one note for each reason."""
    missing: dict[str, list[str]] = defaultdict(list)
    for note in dict.fromkeys(notes):
        what, reason = note.removeprefix("No ").split(": ", 1)
        missing[reason].append(what)
    return [f"No {', '.join(things)}: {reason}" for reason, things in missing.items()]


def _replicate_notes(replicates: dict[str, int]) -> list[str]:
    words = {
        "extinct": "lost a species. C is undefined from then on, and only the earlier samples count",
        "capped": "stopped at run.max_population. Later averages are of the other replicates only",
        "pending": "did not run yet. Use `spacerace run --resume` to finish",
    }
    return [f"{counted(replicates[key], 'replicate')} {text}." for key, text in words.items() if replicates[key]]


def _histogram_distances(samples: Samples, predictions: Predictions) -> dict[str, float]:
    """Total variation distances: the share of patches that must change state for the two to agree."""
    states, shares = samples.histogram()
    if not len(shares):
        return dict.fromkeys(("exact", "poisson", "noise"), np.nan)

    def distance(expected: Any) -> float:
        return float(np.abs(shares - expected).sum() + max(0, 1 - expected.sum())) / 2

    exact = predictions.distribution
    independent = samples.patches * samples.summary.densities.count.max()
    return {
        "exact": distance(exact.at(states)) if exact else np.nan,
        "poisson": distance(predictions.poisson(states)),
        "noise": min(1, np.sqrt(shares * (1 - shares) / (2 * np.pi * max(independent, 1))).sum()),
    }


def _verdict(samples: Samples, compared: _Comparison, tolerance: float) -> dict[str, Any]:
    """The exact answer in the formula's own setting, where there is one, says whether the formula is off."""
    simulated, gap = samples.summary.covariance, compared.gaps["first_order"]
    if not simulated.count:
        why = "a covariance needs two species" if not samples.pair else "there is only one patch"
        why = "no sample after the burn-in holds both species" if samples.pair and samples.patches > 1 else why
        why = why if samples.summary.densities.count.any() else "no finished replicate reached the burn-in"
        return {"verdict": "no answer", "holds": False, "statement": f"There is no C to check: {why}.", "diagnoses": {}}
    allowed = float(allowed_error(simulated.value, tolerance))
    candidates = {
        "too_few_replicates": diagnoses.too_few_replicates(gap if gap.count else simulated, allowed),
        "not_stationary": diagnoses.not_stationary(samples, compared.drift, allowed),
        "few_patches": diagnoses.few_patches(samples, tolerance),
        "births_and_deaths_not_slow": diagnoses.vital_rates(samples, tolerance),
    }
    found = {code: text for code, text in candidates.items() if text}
    formula, exact = compared["first_order"], compared["infinite_pool"]
    limit = f"{100 * tolerance:g}%" if abs(simulated.value) >= NEAR_ZERO else f"±{allowed:.2g} (C is near 0)"
    differs = abs(gap.value) - gap.half_width() > allowed
    if not gap.count:
        verdict, statement = "no answer", "The published approximation does not apply to this model."
    elif samples.model.landscape.even and abs(formula - exact) > allowed_error(exact, tolerance):
        verdict = "off"
        statement = f"The formula is off here: it gives {formula:.3g}, where the exact value is {exact:.3g}."
    elif abs(gap.value) + gap.half_width() <= allowed:
        verdict, statement = "holds", f"The published approximation holds here: it is within {limit} of the simulation."
    elif differs and not found and not samples.model.caveats and np.isnan(exact):
        verdict, statement = "off", f"The formula is off here: it misses the simulation by more than {limit}."
    elif differs:
        verdict = "other cause"
        statement = f"The formula misses the simulation by more than {limit}, but this run is outside its assumptions."
    else:
        verdict, statement = "undecided", f"This run cannot say whether the formula holds to within {limit}."
        found.setdefault("too_few_replicates", "Too few replicates: the interval of its error includes the tolerance.")
    return {"verdict": verdict, "holds": verdict == "holds", "statement": statement, "diagnoses": found}


def _agreement(samples: Samples, compared: _Comparison) -> str:
    gap = compared.gaps["exact"]
    if not abs(gap.value) > gap.half_width(0.997):
        return "The simulation agrees with it." * bool(gap.count > 1)
    differences = {
        "a finite number of patches": compared.method != "few_patches",
        "local movement": compared.method == "infinite_pool" and samples.model.landscape.topology != "global",
        "births and deaths": compared.method == "infinite_pool" and bool(samples.model.rates.vital),
        "what is left of the start": compared.method != "time_dependent",
    }
    causes = ", ".join(cause for cause, present in differences.items() if present)
    return f"The simulation differs from it by more than chance. That answer leaves out: {causes}."


def _lines(samples: Samples, data: dict[str, Any], compared: _Comparison) -> list[str]:
    covariance, histogram, method = data["covariance"], data["histogram"], data["exact_method"]
    period = f"times {samples.burn_in:g} to {samples.times[-1]:g}"
    lines = [f"Mean densities over {period}: {by_species(data['densities'])}"]
    if data["replicates"]["used"]:
        rows = [["simulated", covariance["simulated"], span(*covariance["interval"]), "", ""]]
        rows += [
            [
                name,
                covariance[name],
                "",
                number(data["error"][name], "+.2g"),
                number(data["relative_error"][name], "+.1%"),
            ]
            for name in (*ANSWERS, *["infinite_pool"] * (method not in (None, "infinite_pool")))
        ]
        lines += [
            f"Per-capita covariance C of {' and '.join(data['pair'])}, "
            f"from {counted(data['replicates']['used'], 'replicate')}:"
        ]
        lines += ["", *table(["", "C", "95% interval", "error", "relative"], rows), ""]
        if method:
            lines.append(paragraph(f"exact is {METHODS[method]}. {_agreement(samples, compared)}"))
        lines.append(f"Winner of the space race: {data['winner'] or 'undecided, as the interval does not exclude 0'}.")
    if histogram["noise"] < 0.5 and samples.patches > 1:
        exact = f"{histogram['exact']:.1%} from the exact distribution and " * bool(np.isfinite(histogram["exact"]))
        lines.append(
            paragraph(
                f"Patch states differ by {exact}{histogram['poisson']:.1%} from Poisson "
                f"(total variation; chance alone gives up to about {histogram['noise']:.1%})."
            )
        )
    return [*lines, "", paragraph(data["statement"]), *bullets([*data["diagnoses"].values(), *data["notes"]])]
