"""What the theory predicts for the samples of a result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from analytics.covariance.approximations import APPROXIMATIONS, per_capita_covariance
from analytics.covariance.chain import Budget, Distribution, poisson
from analytics.covariance.few_patches import MAX_PATCHES, configurations, few_patches
from analytics.covariance.stationary import stationary
from analytics.covariance.surface import ExactCovariance
from analytics.covariance.transient import evolve
from analytics.io.errors import Unavailable
from analytics.io.report import Missing
from ibm.model.rounding import not_before
from ibm.model.species import Poisson
from ibm.questions.samples import Samples
from ibm.questions.statistics import spread

OPERATIONS = 6e10  # For each use of the master equation: a few seconds.
CONFIGURATIONS = 50_000
SOLVE_EACH_BELOW = 30  # Different densities. For more, interpolation is cheaper.
MOST_TIMES = 200  # At which the time-dependent master equation is read; it is interpolated between them.


@dataclass(frozen=True)
class Tailored:
    """An exact answer that fits a run better than the infinite pool's stationary one."""

    method: str  # few_patches or time_dependent
    covariance: NDArray  # C at each chosen time.
    distribution: Distribution  # Of patch states, over the window.


class Predictions:
    """The answers for the samples at the chosen times. What cannot be had is left out, and listed in `missing`."""

    def __init__(self, samples: Samples, times: NDArray, operations: float = OPERATIONS) -> None:
        self.samples, self.model, self.chosen, self.operations = samples, samples.model, times, operations
        self.missing: list[Missing] = []
        self.lost: set[str] = set()

    @contextmanager
    def _trying(self, what: str) -> Iterator[None]:
        try:
            yield
        except Unavailable as error:
            self.missing.append(Missing(what, str(error)))

    def _approximation(self, name: str, densities: NDArray) -> NDArray:
        assert self.samples.pair is not None
        values = per_capita_covariance(APPROXIMATIONS[name](self.model.rates, densities), densities, self.samples.pair)
        if np.isnan(values).any():
            raise Unavailable("at some of the densities, an even spread is unstable or a rate is not valid")
        return values

    def _infinite_pool(self) -> Callable[[NDArray], NDArray]:
        assert self.samples.pair is not None
        exact = ExactCovariance(self.model.rates, self.samples.pair, Budget(self.operations))
        summary, pair = self.samples.summary, list(self.samples.pair)
        low, high = summary.range(self.chosen)
        low[pair] = np.maximum(low[pair], 1 / self.samples.patches)
        possible = np.prod((high - low) * self.samples.patches + 1)
        few = min(possible, summary.covariance_by_time.count[self.chosen].sum()) < SOLVE_EACH_BELOW
        return exact.each if few else exact.over(low, high)

    def per_sample(self) -> Iterator[tuple[NDArray, dict[str, NDArray]]]:
        """The simulated C (replicate, chosen time), and each answer at the very densities of those samples.

        An answer that fails part of the way is in `lost` afterwards.
        """
        if not self.samples.summary.covariance_by_time.count[self.chosen].any():
            return
        answers: dict[str, Callable[[NDArray], NDArray]] = {
            name: partial(self._approximation, name) for name in APPROXIMATIONS
        }
        with self._trying("infinite_pool answer"):
            answers["infinite_pool"] = self._infinite_pool()
        for densities, _, covariance in self.samples.chunks():
            covariance = covariance[:, self.chosen]
            defined = ~np.isnan(covariance)
            points, which = _distinct(densities[:, self.chosen][defined])
            predicted = {}
            for name in [name for name in answers if name not in self.lost and len(points)]:
                self.lost.add(name)
                with self._trying(f"{name} answer"):
                    values = np.full(covariance.shape, np.nan)
                    values[defined] = answers[name](points.T)[which]
                    predicted[name] = values
                    self.lost.remove(name)
            yield covariance, predicted

    @cached_property
    def tailored(self) -> Tailored | None:
        model, samples, landscape = self.model, self.samples, self.model.landscape
        if model.events or model.varying or landscape.patches == 1:
            return None
        conserved = not model.rates.vital and not any(isinstance(s.initial, Poisson) for s in model.species.values())
        totals = [round(density * landscape.patches) for density in model.densities.values()]
        if (
            conserved
            and landscape.patches <= MAX_PATCHES
            and configurations(landscape.patches, totals) <= CONFIGURATIONS
        ):
            with self._trying("few_patches answer"):
                solution = few_patches(model.rates, totals, landscape.moves().toarray())
                return Tailored("few_patches", np.full(self.chosen.sum(), self._covariance(solution)), solution)
        if landscape.topology == "global":
            with self._trying("time_dependent answer"):
                times = samples.times[self.chosen]
                nodes = times[spread(len(times), MOST_TIMES)]
                steps = list(evolve(model, nodes, 1e-5, Budget(self.operations)))
                curve = np.interp(times, nodes, [self._covariance(step) for step in steps])
                window = [(1.0, step) for step, time in zip(steps, nodes) if not_before(time, samples.burn_in)]
                return Tailored("time_dependent", curve, _mixture(window))
        return None

    def _covariance(self, solution: Distribution) -> float:
        pair = self.samples.pair
        return float(per_capita_covariance(solution.covariance, solution.means, pair)) if pair else np.nan

    @cached_property
    def _density_classes(self) -> list[tuple[float, NDArray]]:
        """The window's samples in classes of like densities: each class's share and mean densities."""
        samples, species = self.samples, len(self.model.species)
        low, high = np.log1p(samples.summary.range(samples.window))
        steps = np.ceil(np.minimum((high - low) * np.sqrt(np.exp(high)) * 3, 64 ** (1 / species) // 1))
        steps = np.nan_to_num(steps).clip(1).astype(int)
        sums = np.zeros((species + 1, steps.prod()))
        for densities, _, _ in samples.chunks():
            points = densities[:, samples.window].reshape(-1, species)
            points = points[~np.isnan(points[:, 0])]
            cells = ((np.log1p(points) - low) / (high - low + 1e-9) * steps).astype(int) @ np.cumprod([1, *steps[:-1]])
            sums += [np.bincount(cells, weights, steps.prod()) for weights in (None, *points.T)]
        return [(column[0] / sums[0].sum(), column[1:] / column[0]) for column in sums.T if column[0]]

    @cached_property
    def distribution(self) -> Distribution | None:
        """The exact patch-state distribution over the window, mixed over its densities."""
        if self.tailored:
            return self.tailored.distribution
        if self.samples.patches == 1:
            return None
        with self._trying("exact patch-state distribution"):
            budget, parts, last = Budget(self.operations), [], None
            for share, densities in budget.each(self._density_classes):
                last = stationary(self.model.rates, densities, last, budget)
                parts.append((share, last))
            return _mixture(parts) if parts else None
        return None

    def poisson(self, states: NDArray) -> NDArray:
        """The probabilities of states if individuals were spread at random."""
        return sum(
            (share * poisson(states, means) for share, means in self._density_classes), np.zeros(states.shape[1])
        )


def _distinct(points: NDArray) -> tuple[NDArray, NDArray]:
    """The different rows, and which of them each row is."""
    order = np.lexsort(points.T)
    first = np.ones(len(points), bool)
    first[1:] = (points[order[1:]] != points[order[:-1]]).any(axis=1)
    which = np.empty(len(points), int)
    which[order] = first.cumsum() - 1
    return points[order[first]], which


def _mixture(parts: Sequence[tuple[float, Distribution]]) -> Distribution:
    probability = np.concatenate([share * part.probability for share, part in parts])
    return Distribution(np.hstack([part.counts for _, part in parts]), probability / probability.sum())
