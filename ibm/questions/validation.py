"""The simulated covariance against the three answers, and a verdict on the published one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from analytics.covariance.accuracy import NEAR_ZERO, allowed_error
from analytics.covariance.answers import ANSWERS
from analytics.covariance.space_race import association, winner
from analytics.io.report import Missing
from ibm.questions import diagnoses
from ibm.questions.diagnoses import Diagnosis, OneReplicate, StraddlingInterval, WideInterval
from ibm.questions.predictions import OPERATIONS, Predictions
from ibm.questions.samples import Samples
from ibm.questions.statistics import Estimate, Mean, row_means
from ibm.questions.tally import Tally, count_replicates
from ibm.store.reading import Result

COMPARED = (*ANSWERS, "infinite_pool")


class Verdict(Enum):
    """On the published formula, with its ground."""

    NOTHING_FINISHED = auto()  # These four leave no C to check.
    ONE_SPECIES = auto()
    ONE_PATCH = auto()
    NEVER_TOGETHER = auto()
    NOT_APPLICABLE = auto()
    MISSES_THE_EXACT_VALUE = auto()
    MISSES_THE_SIMULATION = auto()
    OTHER_CAUSE = auto()
    UNDECIDED = auto()
    HOLDS = auto()


@dataclass(frozen=True)
class Distances:
    """Total variation distances of the histogram: the share of patches that must change state for two to agree."""

    exact: float
    poisson: float
    noise: float  # What chance alone would give.


@dataclass(frozen=True)
class Validation:
    samples: Samples
    tolerance: float
    simulated: Estimate
    replicates_used: int  # Those that have a C.
    answers: dict[str, float]  # Each of COMPARED, averaged as the simulated C is,
    errors: dict[str, float]  # and less the simulated C.
    exact_method: str | None
    agrees: bool | None  # Whether the exact answer is within chance of the simulation. None without an interval.
    winner: str | None
    densities: dict[str, float]
    variances: dict[str, float]
    histogram: Distances
    tally: Tally
    verdict: Verdict
    diagnoses: list[Diagnosis]
    missing: list[Missing]

    @property
    def near_zero(self) -> bool:
        """Whether C is too small for a relative error to mean anything."""
        return not abs(self.simulated.mean) >= NEAR_ZERO

    @property
    def relative_errors(self) -> dict[str, float]:
        scale = np.nan if self.near_zero else abs(self.simulated.mean)
        return {name: error / scale for name, error in self.errors.items()}

    @property
    def allowed(self) -> float:
        """The error that the tolerance stands for."""
        return float(allowed_error(self.simulated.mean, self.tolerance))


class _Gaps:
    """Each answer averaged as the simulated C is, and its gap from it, replicate by replicate."""

    def __init__(self, predictions: Predictions) -> None:
        self.answers: dict[str, Mean] = defaultdict(Mean)
        self.gaps: dict[str, Mean] = defaultdict(Mean)
        self.drift, self.method = Mean(), None
        for simulated, predicted in predictions.per_sample():
            stationary = predicted.get("infinite_pool", predicted.get("linear_noise", 0))
            self.drift.add(diagnoses.half_difference(simulated - stationary))
            tailored = predictions.tailored
            if tailored and not np.isnan(tailored.covariance).all():
                self.method = tailored.method
                predicted["exact"] = np.where(np.isnan(simulated), np.nan, tailored.covariance)
            for name, values in predicted.items():
                self.answers[name].add(row_means(values))
                self.gaps[name].add(row_means(values - simulated))
        for name in predictions.lost:
            self.answers[name], self.gaps[name] = Mean(), Mean()
        settled = not predictions.model.rates.vital and abs(self.value("exact") - self.value("infinite_pool")) < 1e-4
        if self.answers["infinite_pool"].count and (not self.method or (self.method == "time_dependent" and settled)):
            self.method = "infinite_pool"
            self.answers["exact"], self.gaps["exact"] = self.answers["infinite_pool"], self.gaps["infinite_pool"]

    def value(self, name: str) -> float:
        return float(self.answers[name].value)


def check_point(samples: Samples, tolerance: float, operations: float = OPERATIONS) -> Validation:
    summary, species = samples.summary, samples.model.species
    simulated = summary.covariance
    predictions = Predictions(samples, samples.window, operations)
    compared = _Gaps(predictions)
    histogram = _histogram_distances(samples, predictions)
    verdict, found = _judge(samples, compared, tolerance) if simulated.count else (_why_no_c(samples), [])
    exact, missing = compared.gaps["exact"], predictions.missing
    if reason := samples.result.why_no_histogram:
        missing = [*missing, Missing("histogram", reason)]
    return Validation(
        samples=samples,
        tolerance=tolerance,
        simulated=simulated.estimate(),
        replicates_used=int(simulated.count),
        answers={name: compared.value(name) for name in COMPARED},
        errors={name: compared.gaps[name].value for name in COMPARED},
        exact_method=compared.method,
        agrees=bool(abs(exact.value) <= exact.half_width(0.997)) if exact.count > 1 else None,
        winner=winner(association(*simulated.estimate().interval), samples.names) if samples.pair else None,
        densities=dict(zip(species, summary.densities.value)),
        variances=dict(zip(species, summary.variances.value)),
        histogram=histogram,
        tally=count_replicates(samples.result, [samples.point]),
        verdict=verdict,
        diagnoses=found,
        missing=list(dict.fromkeys(missing)),
    )


def check_sweep(
    result: Result, burn_in: float | None, tolerance: float, pair: Sequence[str] | None
) -> Iterator[Validation]:
    """Every point in turn. In a large sweep, each gets less arithmetic for its exact answers."""
    operations = OPERATIONS * min(1, max(10 / len(result.points), 0.05))
    for point in result.points:
        yield check_point(Samples(result, point, burn_in, pair), tolerance, operations)


def _histogram_distances(samples: Samples, predictions: Predictions) -> Distances:
    states, shares = samples.histogram()
    if not len(shares):
        return Distances(np.nan, np.nan, np.nan)

    def distance(expected: NDArray) -> float:
        return float(np.abs(shares - expected).sum() + max(0, 1 - expected.sum())) / 2

    exact = predictions.distribution
    independent = samples.patches * samples.summary.densities.count.max()
    return Distances(
        exact=distance(exact.at(states)) if exact else np.nan,
        poisson=distance(predictions.poisson(states)),
        noise=min(1, np.sqrt(shares * (1 - shares) / (2 * np.pi * max(independent, 1))).sum()),
    )


def _why_no_c(samples: Samples) -> Verdict:
    if not samples.summary.densities.count.any():
        return Verdict.NOTHING_FINISHED
    if not samples.pair:
        return Verdict.ONE_SPECIES
    return Verdict.ONE_PATCH if samples.patches == 1 else Verdict.NEVER_TOGETHER


def _judge(samples: Samples, compared: _Gaps, tolerance: float) -> tuple[Verdict, list[Diagnosis]]:
    """The exact answer in the formula's own setting, where there is one, says whether the formula is off."""
    simulated, gap = samples.summary.covariance, compared.gaps["first_order"]
    allowed = float(allowed_error(simulated.value, tolerance))
    candidates: list[Diagnosis | None] = [
        diagnoses.too_few_replicates(gap if gap.count else simulated, allowed),
        diagnoses.not_stationary(samples, compared.drift, allowed),
        diagnoses.few_patches(samples, tolerance),
        diagnoses.fast_turnover(samples, tolerance),
    ]
    found = [diagnosis for diagnosis in candidates if diagnosis]
    formula, exact = compared.value("first_order"), compared.value("infinite_pool")
    if not gap.count:
        return Verdict.NOT_APPLICABLE, found
    if samples.model.landscape.even and abs(formula - exact) > allowed_error(exact, tolerance):
        return Verdict.MISSES_THE_EXACT_VALUE, found
    if abs(gap.value) + gap.half_width() <= allowed:
        return Verdict.HOLDS, found
    if abs(gap.value) - gap.half_width() > allowed:
        blameless_run = not found and not samples.model.caveats and np.isnan(exact)
        return (Verdict.MISSES_THE_SIMULATION if blameless_run else Verdict.OTHER_CAUSE), found
    if not any(isinstance(diagnosis, OneReplicate | WideInterval) for diagnosis in found):
        found.append(StraddlingInterval())
    return Verdict.UNDECIDED, found
