"""What `spacerace compare` reports: one model on several topologies."""

import math
import os
import time
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from analytics.covariance.accuracy import check_tolerance
from analytics.io.errors import InputError
from analytics.io.report import Report
from analytics.io.words import bullets, number, paragraph, span, table
from ibm.ensemble.worker import load_kernel
from ibm.model import Resolved, checks
from ibm.model.landscape import TOPOLOGIES
from ibm.model.run import derive_seed
from ibm.plots.comparison import draw_comparison
from ibm.plots.style import save
from ibm.questions import diagnoses
from ibm.questions.persistence import ALL, survival_curves
from ibm.questions.samples import Samples, check_burn_in
from ibm.questions.statistics import Mean, difference
from ibm.runs.simulation import seeded, simulate
from ibm.store.loading import ModelSource, find_model
from ibm.store.outputs import check_output
from ibm.store.reading import open_result, reading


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
    check_tolerance(margin, "margin")
    model = find_model(model)
    models = _variants(model, topologies)
    model.rates.pair(pair)
    check_burn_in(burn_in, model.times)
    folder = Path(output) if output else None
    if folder:
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
        for name in "compare.png", *(f"{topology}.h5" for topology in models):
            check_output(folder / name, options.get("force") or options.get("resume", False))
        if options.get("resume") and model.run.seed is None and (first := folder / f"{next(iter(models))}.h5").exists():
            model = model.with_seed(open_result(first).attrs["seed"])
    seed = seeded(model).run.seed
    assert seed is not None
    if options.get("scheduler") is None:
        load_kernel()
    runs: dict[str, dict[str, Any]] = {}
    summaries = {}
    for index, (topology, variant) in enumerate(models.items()):
        path, started = folder and folder / f"{topology}.h5", time.perf_counter()
        with simulate(variant.with_seed(derive_seed(seed, index)), path, **options) as dataset:
            seconds = time.perf_counter() - started
            with reading(path or dataset) as result:
                samples = Samples(result, 0, burn_in, pair)
                runs[topology] = _describe(samples, margin) | {"seconds": seconds, "file": path and str(path)}
                summaries[topology] = samples.summary
    level = 1 - 0.05 / math.comb(len(models), 2)  # Bonferroni: all the intervals together hold at 95%.
    differences: list[dict[str, Any]] = [
        {"topologies": [a, b], "covariance": difference(summaries[a].covariance, summaries[b].covariance, level)}
        | {"variances": _by_species(model, difference(summaries[a].variances, summaries[b].variances, level))}
        for a, b in combinations(models, 2)
    ]
    for entry in differences:
        entry |= _verdict(
            entry["covariance"], margin, min(summaries[name].covariance.count for name in entry["topologies"])
        )
    verdicts = {entry["verdict"] for entry in differences}
    data = {
        "seed": seed,
        "burn_in": samples.burn_in,
        "margin": margin,
        "topologies": runs,
        "differences": differences,
        "verdict": next(verdict for verdict in ("different", "undecided", "equivalent") if verdict in verdicts),
        "notes": [f"{topology}: {note}" for topology, run in runs.items() for note in run.pop("notes")],
    }
    if folder:
        save(draw_comparison(data), folder / "compare.png")
    return Report(data, _lines(data) + [f"\nResult files and compare.png are in {folder}"] * bool(folder))


def _variants(model: Resolved, topologies: Sequence[str] | None) -> dict[str, Resolved]:
    if model.sweep:
        raise InputError("compare takes a model without a sweep; fix the swept keys with --set")
    if model.landscape.patches < 2:
        raise InputError("compare needs more than one patch")
    own = model.landscape.topology
    names = [
        checks.choice(name, "topologies", TOPOLOGIES)
        for name in topologies or ("ring" if own == "global" else own, "global")
    ]
    if len(set(names)) < max(len(names), 2):
        raise InputError(f"topologies: name two or more different ones, not {', '.join(names)}")
    return {name: model.set({"space.topology": name}) for name in names}


def _by_species(model: Resolved, estimate: dict[str, Any]) -> dict[str, Any]:
    return {
        name: {key: np.array(values)[..., i] for key, values in estimate.items()}
        for i, name in enumerate(model.species)
    }


def _describe(samples: Samples, margin: float) -> dict[str, Any]:
    covariance, course = samples.summary.covariance, samples.summary.covariance_by_time
    drift = Mean()
    for _, _, values in samples.chunks():
        drift.add(diagnoses.half_difference(values[:, samples.window]))
    # 1% is spread over all the samples, so that noise alone seldom passes for a late transient.
    noise = np.nan_to_num(course.half_width(1 - 0.01 / len(samples.times)))
    away = np.flatnonzero(~(np.abs(course.value - covariance.value) <= margin + noise))
    settled = away[-1] + 1 if away.size else 0
    curve = survival_curves(samples).sel(species=ALL)
    tally = samples.result.tally(0)
    notes = [diagnoses.not_stationary(samples, drift, 2 * margin)]
    notes += [f"{tally['capped']:,} replicates stopped at run.max_population."] * bool(tally["capped"])
    return {
        "covariance": covariance.value,
        "standard_error": covariance.error,
        "interval": covariance.summary()["interval"],
        "replicates": covariance.count,
        "capped": tally["capped"],
        "variances": _by_species(samples.model, samples.summary.variances.summary()),
        "relaxation_time": samples.times[settled] if settled < len(samples.times) else np.nan,
        "persistence": {
            "share": curve["survival"].values[-1],
            "interval": [curve[key].values[-1] for key in ("lower", "upper")],
        }
        | {key: curve[key].item() for key in ("extinct", "median_time", "restricted_mean_time")},
        "events": tally["events"],
        "course": {"time": samples.times, "covariance": course.value, "half_width": course.half_width()},
        "survival": {key: curve[key].values for key in ("time", "survival", "lower", "upper")},
        "notes": list(filter(None, notes)),
    }


def _verdict(estimate: dict[str, Any], margin: float, replicates: int) -> dict[str, Any]:
    """More replicates are reckoned for an 80% chance of deciding, if the true difference is the estimated one."""
    size, half = abs(estimate["mean"]), np.ptp(estimate["interval"]) / 2
    if size - half > margin:
        return {"verdict": "different", "statement": f"different: C differs by more than the margin of {margin:g}"}
    if size + half < margin:
        return {"verdict": "equivalent", "statement": f"equivalent within the given margin of {margin:g}"}
    if not np.isfinite(half):
        return {"verdict": "undecided", "more_replicates": None, "statement": "undecided: too few replicates have a C"}
    needed = replicates * ((half + 0.84 * estimate["standard_error"]) / max(abs(size - margin), margin / 20)) ** 2
    more = max(1, math.ceil(needed) - int(replicates))
    nonzero = " The difference is not zero, but it may lie within the margin." * bool(size > half)
    statement = f"undecided at a margin of {margin:g}; about {more:,} more replicates of each would decide.{nonzero}"
    return {"verdict": "undecided", "more_replicates": more, "statement": statement.rstrip(".")}


def _lines(data: dict[str, Any]) -> list[str]:
    runs = data["topologies"]
    species = list(next(iter(runs.values()))["variances"])

    def cells(estimate: dict[str, Any], variances: dict[str, Any]) -> list[Any]:
        spreads = (f"{number(v['mean'])} ± {number(np.ptp(v['interval']) / 2, '.2g')}" for v in variances.values())
        return [estimate["mean"], span(*estimate["interval"]), *spreads]

    rows = [[name, *cells(run | {"mean": run["covariance"]}, run["variances"])] for name, run in runs.items()]
    rows += [[" - ".join(d["topologies"]), *cells(d["covariance"], d["variances"])] for d in data["differences"]]
    costs = [
        [
            name,
            run["relaxation_time"],
            number(run["persistence"]["share"], ".1%"),
            span(*run["persistence"]["interval"], style=".1%"),
            f"{run['events']:,}",
            f"{run['seconds']:.2f}",
        ]
        for name, run in runs.items()
    ]
    return [
        f"Stationary values, from time {data['burn_in']:g} on, with 95% intervals:",
        "",
        *table(["", "C", "interval", *(f"var({name})" for name in species)], rows),
        "",
        *table(["", "time to relax", "all species persist", "interval", "events", "seconds"], costs),
        "",
        *(paragraph(f"{' against '.join(d['topologies'])}: {d['statement']}.") for d in data["differences"]),
        *bullets(data["notes"]),
    ]
