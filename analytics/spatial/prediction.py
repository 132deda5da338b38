"""Expected densities and covariances over time, by the closure that suits a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from analytics.covariance.chain import Budget, TooCostly
from analytics.covariance.transient import evolve
from analytics.io.errors import InputError, Unavailable, unknown
from analytics.process.setting import Setting
from analytics.spatial import by_patch
from analytics.spatial.averages import OverStates
from analytics.spatial.by_mode import ExactInThePatch, LinearNoise, start_by_mode
from analytics.spatial.by_patch import ByPatch, cost_of_covariance, start_by_patch
from analytics.spatial.checks import BROKEN, Check, Outgrown, against_exact, excess, first_outgrown, take_check
from analytics.spatial.course import Course
from analytics.spatial.links import Links
from analytics.spatial.moments import Moments, State, ratio_of_means
from analytics.spatial.stepping import CALL, Lost, explicit_calls
from analytics.spatial.terms import AtTheMeans
from analytics.spatial.waves import Modes, modes_of, pool_modes

CLOSURES = ("auto", "linear_noise", "exact")
OPERATIONS = 3e12  # Some minutes.
AUTO_OPERATIONS = 5e10  # That `auto` gives the exact closure.
MAX_TIMES = 100_000
MAX_COVARIANCE = 2000  # Patches times species, where the covariance goes patch by patch.
MAX_SLOPES = 20_000_000  # Patches times species squared, for the means.
MAX_COUNTS = 200_000_000  # Times that, by patch and species.
CHECKS = 40  # Times at which the assumptions are checked, beside the last.
MIXED = 3  # Times that an individual must have moved.


@dataclass
class Prediction:
    """Arrays are by time first, and NaN where there is no answer."""

    closure: str
    times: NDArray
    counts: NDArray  # (time, patch, species), with one patch for all if they are alike.
    covariance: NDArray  # Over patches.
    total_covariance: NDArray  # Between replicates.
    per_capita: NDArray
    modes: Modes | None = None
    pattern: NDArray | None = None  # The mean of `Moments.pattern` over the window.
    checks: list[Check] = field(default_factory=list)
    is_exact: bool = False  # It is no approximation.
    why_not_exact: str | None = None  # Why `auto` took linear_noise.
    no_covariance: str | None = None  # Why there is none.
    lost: str | None = None  # Why it ends early.
    emptied: list[float] = field(default_factory=list)  # See `Course`.
    mixed_at: float = 0.0

    @property
    def densities(self) -> NDArray:
        return self.counts.mean(axis=1)

    @property
    def outgrown(self) -> Outgrown | None:
        return first_outgrown(self.checks, self.closure)

    @property
    def trusted(self) -> int:
        """At how many times after the start it has an answer that is not outgrown."""
        end = self.outgrown.time if self.outgrown else np.inf
        return int(((self.times > 0) & (self.times < end) & np.isfinite(self.counts[:, 0, 0])).sum())


@dataclass(frozen=True)
class Question:
    setting: Setting
    times: NDArray
    window: NDArray | None = None  # The times over which the pattern is wanted.

    @property
    def checked(self) -> NDArray:
        return np.linspace(0, self.times[-1], CHECKS + 1)


def find_prediction(
    question: Question, closure: str = "auto", operations: float = OPERATIONS, *, covariances: bool = True
) -> Prediction:
    if closure not in CLOSURES:
        raise InputError(unknown("closure", closure, CLOSURES))
    if len(question.times) > MAX_TIMES:
        raise Unavailable(f"a prediction is limited to {MAX_TIMES:,} times, not {len(question.times):,}")
    setting = question.setting
    actions = tuple(action for action in setting.actions if action.at <= question.times[-1] * (1 + 1e-12))
    question, budget = replace(question, setting=replace(setting, actions=actions)), Budget(operations)
    try:
        modes = uniform_modes(question.setting)
    except Unavailable as error:
        why = f"it needs identical, symmetrically linked patches, and {error}"
        if closure == "exact":
            raise Unavailable(f"the exact closure does not apply: {why}") from None
        found = _patch_by_patch(question, budget, covariances)
        return replace(found, why_not_exact=why if closure == "auto" else None)
    if closure == "exact":
        return _exact(question, modes, budget)
    if closure == "linear_noise":
        return _linear_noise(question, modes, budget)
    return _the_better(question, modes, budget)


def uniform_modes(setting: Setting) -> Modes:
    """Raises Unavailable unless every patch has the same means at all times."""
    if unlike := setting.why_unlike():
        raise Unavailable(unlike)
    return modes_of(setting.landscape) if setting.anyone_moves else pool_modes(setting.patches)


def _the_better(question: Question, modes: Modes, budget: Budget) -> Prediction:
    """`exact`, unless it would add nothing, or does not hold, or costs much.

    If it breaks down on the way, it is still the better one where it holds at more of the times.
    """
    exact = None
    try:
        why = _against_exact(question, budget)
        if not why:
            exact = _exact(question, modes, Budget(min(budget.operations, AUTO_OPERATIONS)))
            if not (why := exact.lost):
                return exact
    except Unavailable as error:
        if isinstance(error, TooCostly) and budget.operations < AUTO_OPERATIONS:
            raise  # A hurried call must not choose another closure than a patient one.
        why = str(error)
    linear = replace(_linear_noise(question, modes, budget), why_not_exact=why)
    return exact if exact and exact.trusted > linear.trusted else linear


def _against_exact(question: Question, budget: Budget) -> str | None:
    """Judged by the course of the means alone."""
    setting = question.setting

    def moments(parameters: Mapping[str, NDArray]) -> Moments:
        return ByPatch(Links(), AtTheMeans(setting.rates, parameters))

    scout = _follow(
        "linear_noise", Question(setting, question.times[-1:]), moments, State(setting.start, np.zeros(0)), budget
    )
    return against_exact(setting, scout.checks)


def _linear_noise(question: Question, modes: Modes, budget: Budget) -> Prediction:
    def moments(parameters: Mapping[str, NDArray]) -> Moments:
        return LinearNoise(modes, AtTheMeans(question.setting.rates, parameters))

    found = _follow("linear_noise", question, moments, start_by_mode(question.setting, modes), budget)
    return replace(found, modes=modes)


def _exact(question: Question, modes: Modes, budget: Budget) -> Prediction:
    if not question.setting.anyone_moves:
        return _alone(question, modes, budget)
    known: dict[tuple[float, ...], Moments] = {}

    def moments(parameters: Mapping[str, NDArray]) -> Moments:
        values = {name: float(value[0]) for name, value in parameters.items()}
        if (key := tuple(values.values())) not in known:
            known[key] = ExactInThePatch(modes, OverStates(question.setting.rates.given(values), budget))
        return known[key]

    start = start_by_mode(question.setting, modes)
    found = _follow("exact", question, moments, start, budget)
    first = next(iter(known.values()))
    assert isinstance(first, ExactInThePatch)
    return replace(found, modes=modes, mixed_at=MIXED / max(first.mixing_rate(start), 1e-300))


def _alone(question: Question, modes: Modes, budget: Budget) -> Prediction:
    """Patches between which nobody moves each follow their own master equation."""
    setting, patches = question.setting, question.setting.patches
    if setting.actions:
        raise Unavailable("the master equation of a patch on its own does not take timed events")
    if patches > 1 and setting.scattered.any():
        raise Unavailable("the patches are not independent, as a total is shared out among them")
    rates = setting.rates.given({name: float(value[0]) for name, value in setting.parameters.items()})
    start = (setting.fixed + setting.scattered).T, setting.poisson
    steps = list(evolve(replace(rates, processes=rates.vital), start, question.times, 1e-7, budget))
    means, covariance = np.array([step.means for step in steps]), np.array([step.covariance for step in steps])
    between = covariance * (1 - 1 / patches)
    found = Prediction(
        "exact", question.times, means[:, None], between, covariance * patches, ratio_of_means(between, means)
    )
    pattern = None if question.window is None else np.array([covariance[question.window].mean(axis=0)] * 2)
    return replace(found, modes=modes, pattern=pattern, is_exact=True)


def _patch_by_patch(question: Question, budget: Budget, covariances: bool) -> Prediction:
    """The means come first. They are cheap, and show what the covariances would cost."""
    setting, size = question.setting, len(question.setting.rates.species)
    if setting.patches * size**2 > MAX_SLOPES or len(question.times) * setting.patches * size > MAX_COUNTS:
        raise Unavailable(
            f"where patches differ, a prediction is limited to {MAX_SLOPES:,} for patches times species squared, and "
            f"{MAX_COUNTS:,} for times, patches and species together"
        )
    links, fastest = Links(setting.landscape), list[float]()

    def moments(parameters: Mapping[str, NDArray]) -> ByPatch:
        return ByPatch(links, AtTheMeans(setting.rates, parameters))

    start, before = start_by_patch(setting, covariances=False), budget.operations
    first = moments(setting.parameters)
    if first.equations(start).jacobian is None and np.isfinite(rate := first.fastest_rate(start)):
        _foresee(budget, explicit_calls(0, rate * question.times[-1] / 4) * first.equations(start).cost)
    means = _follow("linear_noise", replace(question, window=None), moments, start, budget, fastest.append)
    if not covariances:
        return replace(means, no_covariance="they were not asked for")
    if setting.patches * size > MAX_COVARIANCE:
        why = f"patch by patch they are limited to {MAX_COVARIANCE:,} for patches times species"
        return replace(means, no_covariance=why)
    calls = (before - budget.operations) / first.equations(start).cost
    if start.means.size**2 > by_patch.MOST_IMPLICIT:
        stiffness = 2 * np.mean(fastest) * question.times[-1]
        calls = explicit_calls(calls, stiffness, rough=not means.is_exact)
    try:
        _foresee(budget, calls * cost_of_covariance(links, size))
        return _follow("linear_noise", question, moments, start_by_patch(setting, covariances=True), budget)
    except TooCostly as error:
        return replace(means, no_covariance=str(error))


def _foresee(budget: Budget, operations: float) -> None:
    if operations > budget.operations:
        raise TooCostly("the moment equations would cost too much here, with so many patches and moves")


def _follow(
    closure: str,
    question: Question,
    moments_for: Callable[[Mapping[str, NDArray]], Moments],
    start: State,
    budget: Budget,
    note_speed: Callable[[float], None] | None = None,
) -> Prediction:
    times, size = question.times, start.means.shape[1]
    stops = np.union1d(times, question.checked)
    unknown_covariance = np.full((3, len(times), size, size), np.nan)
    found = Prediction(closure, times, np.full((len(times), *start.means.shape), np.nan), *unknown_covariance)
    course = Course(question.setting, moments_for, start, stops, budget)
    checked, places = set(question.checked), {time: index for index, time in enumerate(times)}
    pattern = np.zeros(())
    try:
        for time, (moments, state) in zip(stops, course):
            budget.spend(50 * CALL + 20 * state.covariance.size)
            if time in checked:
                found.checks.append(take_check(time, moments, state, question.setting.patches))
                if closure == "exact" and (excess(found.checks, closure)[-1] > BROKEN or state.means.min() < -1e-6):
                    raise Lost(time, "the exact closure breaks down")
                if note_speed and isinstance(moments, ByPatch):
                    note_speed(moments.fastest_rate(state))
            if (index := places.get(time)) is not None:
                reading = moments.read(state, time)
                found.counts[index] = np.maximum(state.means, 0)
                found.covariance[index], found.total_covariance[index] = reading.covariance, reading.total_covariance
                found.per_capita[index] = reading.per_capita
                if question.window is not None and question.window[index]:
                    pattern = pattern + moments.pattern(state, time) / question.window.sum()
    except Lost as error:
        found.lost = str(error)
    found.pattern = pattern if pattern.ndim and not found.lost else None
    linear = all(check.linear for check in found.checks)
    return replace(found, emptied=course.emptied, is_exact=linear and not course.emptied)
