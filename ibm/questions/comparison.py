"""Whether the stationary C differs between runs of one model on several topologies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ibm.questions import diagnoses
from ibm.questions.persistence import ALL, Persistence, survival_curves
from ibm.questions.samples import Samples, Summary
from ibm.questions.statistics import Estimate, Mean, difference
from ibm.questions.tally import Tally, count_replicates


@dataclass(frozen=True)
class Course:
    """The ensemble's C at each sample."""

    time: NDArray
    covariance: NDArray
    half_width: NDArray


@dataclass(frozen=True)
class Outcome:
    """The run on one topology."""

    summary: Summary
    burn_in: float
    variances: dict[str, Estimate]
    relaxation_time: float  # NaN if C has not settled by the end.
    persistence: Persistence
    course: Course
    survival: dict[str, NDArray]  # The curve for all species together: time, survival, lower and upper.
    tally: Tally
    unsettled: diagnoses.Unsettled | None


@dataclass(frozen=True)
class Difference:
    """The first topology less the second."""

    topologies: tuple[str, str]
    covariance: Estimate
    variances: dict[str, Estimate]
    verdict: str  # different, equivalent or undecided
    more_replicates: int | None  # That would settle an undecided one, if there is an interval to reckon from.


@dataclass(frozen=True)
class Comparison:
    margin: float
    outcomes: Mapping[str, Outcome]
    differences: list[Difference]

    @property
    def burn_in(self) -> float:
        return next(iter(self.outcomes.values())).burn_in

    @property
    def verdict(self) -> str:
        verdicts = {difference.verdict for difference in self.differences}
        return next(verdict for verdict in ("different", "undecided", "equivalent") if verdict in verdicts)


def find_outcome(samples: Samples, margin: float) -> Outcome:
    summary, drift = samples.summary, Mean()
    for _, _, values in samples.chunks():
        drift.add(diagnoses.half_difference(values[:, samples.window]))
    curve = survival_curves(samples).sel(species=ALL)
    return Outcome(
        summary=summary,
        burn_in=samples.burn_in,
        variances={name: summary.variances.estimate(index) for index, name in enumerate(samples.model.species)},
        relaxation_time=_relaxation_time(samples, margin),
        persistence=Persistence(
            share=curve["survival"].values[-1],
            interval=(curve["lower"].values[-1], curve["upper"].values[-1]),
            extinct=curve["extinct"].item(),
            median_time=curve["median_time"].item(),
            restricted_mean_time=curve["restricted_mean_time"].item(),
        ),
        course=Course(samples.times, summary.covariance_by_time.value, summary.covariance_by_time.half_width()),
        survival={key: curve[key].values for key in ("time", "survival", "lower", "upper")},
        tally=count_replicates(samples.result, [samples.point]),
        unsettled=diagnoses.not_stationary(samples, drift, 2 * margin),
    )


def _relaxation_time(samples: Samples, margin: float) -> float:
    """From when C stays within the margin of its stationary value, beside its own noise."""
    stationary, course = samples.summary.covariance, samples.summary.covariance_by_time
    # 1% is spread over all the samples, so that noise alone seldom passes for a late transient.
    noise = np.nan_to_num(course.half_width(1 - 0.01 / len(samples.times)))
    away = np.flatnonzero(~(np.abs(course.value - stationary.value) <= margin + noise))
    settled = away[-1] + 1 if away.size else 0
    return samples.times[settled] if settled < len(samples.times) else np.nan


def compare_outcomes(outcomes: Mapping[str, Outcome], margin: float) -> Comparison:
    level = 1 - 0.05 / math.comb(len(outcomes), 2)  # Bonferroni: all the intervals together hold at 95%.
    differences = []
    for first, second in combinations(outcomes, 2):
        a, b = outcomes[first].summary, outcomes[second].summary
        covariance = difference(a.covariance, b.covariance, level)
        species = enumerate(outcomes[first].variances)
        variances = {name: difference(a.variances, b.variances, level, index) for index, name in species}
        verdict = _verdict(covariance, margin)
        more = None
        if verdict == "undecided" and np.isfinite(covariance.half_width):
            more = _more_replicates(covariance, margin, min(a.covariance.count, b.covariance.count))
        differences.append(Difference((first, second), covariance, variances, verdict, more))
    return Comparison(margin, outcomes, differences)


def _verdict(estimate: Estimate, margin: float) -> str:
    if abs(estimate.mean) - estimate.half_width > margin:
        return "different"
    return "equivalent" if abs(estimate.mean) + estimate.half_width < margin else "undecided"


def _more_replicates(estimate: Estimate, margin: float, replicates: int) -> int:
    """For an 80% chance of deciding, if the true difference is the estimated one."""
    room = max(abs(abs(estimate.mean) - margin), margin / 20)
    needed = replicates * ((estimate.half_width + 0.84 * estimate.standard_error) / room) ** 2
    return max(1, math.ceil(needed) - int(replicates))
