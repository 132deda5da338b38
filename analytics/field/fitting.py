"""Emigration responses, fitted to rates or to leavers and ranked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytics.field.likelihood import CURVES, Fit, Leavers
from analytics.field.noise import Noise, find_doubt, weigh
from analytics.field.trials import Trials
from analytics.io.errors import InputError, unknown


@dataclass(frozen=True)
class Parameter:
    estimate: float
    interval: tuple[float, float]  # Infinite on a side where the data set no limit.
    identified: bool


@dataclass(frozen=True)
class Response:
    """One fitted curve."""

    curve: str
    formula: str
    shape: str
    parameters: dict[str, Parameter]
    aicc: float
    misfit: float
    negative_from: float | None  # The first density that was found to give a negative rate.
    zero_at: float | None  # The density at which nobody left, and the rate is at its lower bound of 0.

    @property
    def theta(self) -> float | None:
        """The strength of the response, as Sjödin et al. (2014) measure it."""
        return abs(self.parameters["c"].estimate) if self.curve == "exponential" else None


@dataclass(frozen=True)
class Ranking:
    responses: list[Response]  # The best first.
    too_complex: list[str]  # The curves that have more parameters than the data could fix.
    noise: Noise
    doubt: str | None  # Why the intervals cannot be trusted.

    @property
    def differences(self) -> NDArray:
        """Each curve's AICc less the best one's."""
        return np.array([response.aicc for response in self.responses]) - self.responses[0].aicc

    @property
    def weights(self) -> NDArray:
        """Akaike's."""
        support = np.exp(-self.differences / 2)
        return support / support.sum()


def rank_curves(trials: Trials, curves: Sequence[str]) -> Ranking:
    observed = trials.observed
    rows, levels = len(observed.x), len(np.unique(observed.x))
    if isinstance(observed, Leavers) and rows and not observed.leavers.any():
        raise InputError(f"{trials.source}: nobody left in any row, so the best rate is 0 and there is no curve to fit")
    if isinstance(observed, Leavers) and rows and (observed.leavers == observed.total).all():
        raise InputError(f"{trials.source}: everyone left in every row, so the data set no upper limit to the rate")
    fitted, too_complex = [], []
    for name in dict.fromkeys(curves):
        if name not in CURVES:
            raise InputError(unknown("curve", name, CURVES))
        size = len(CURVES[name].parameters)
        if levels < size or rows < size + observed.extra_parameters + 2:
            too_complex.append(name)
        else:
            fitted.append(name)
    if not fitted:
        raise InputError(
            f"{trials.source}: has too few complete rows ({rows}) or different densities ({levels}) to fit"
        )
    fits, noise = weigh(observed, [CURVES[name] for name in fitted])
    responses = [_describe(name, found, trials.variable) for name, found in zip(fitted, fits)]
    doubt = find_doubt(min(fits, key=lambda fit: fit.aicc))
    return Ranking(sorted(responses, key=lambda response: response.aicc), too_complex, noise, doubt)


def _describe(name: str, found: Fit, variable: str) -> Response:
    curve, x = found.curve, found.data.x
    intervals = {key: found.interval(index) for index, key in enumerate(curve.parameters)}

    def may_be_zero(key: str) -> bool:
        return key in intervals and intervals[key][0] <= 0 <= intervals[key][1]

    if may_be_zero("c"):  # Then a and b can trade off without end.
        intervals |= dict.fromkeys("ab", (-np.inf, np.inf))
    elif may_be_zero("b"):  # Then the shape does not matter.
        intervals |= dict.fromkeys(curve.parameters[2:], (-np.inf, np.inf))
    grid = np.concatenate([np.linspace(0, x.max(), 500), np.geomspace(1, 1e6, 3000) * max(x.max(), 1e-9)])
    negative = grid[curve(grid, found.values) < -1e-12 * np.abs(found.fitted).max()]
    may_round_below = found.zero_at is not None and found.values[0] != 0  # Its terms cancel, but not once rounded.
    formula = _formula(found, variable)
    return Response(
        curve=name,
        formula=f"max(0, {formula})" if negative.size or may_round_below else formula,
        shape=_shape(found),
        parameters={
            key: Parameter(value, intervals[key], identified=bool(np.isfinite(intervals[key]).all()))
            for key, value in zip(curve.parameters, found.values)
        },
        aicc=found.aicc,
        misfit=found.misfit,
        negative_from=negative[0] if negative.size else None,
        zero_at=found.zero_at,
    )


def _formula(found: Fit, variable: str) -> str:
    """With as few digits as reproduce the fitted rates to a thousandth of their size."""
    fitted = found.curve(found.data.x, found.values)
    for digits in range(4, 18):
        texts = [f"{value:.{digits}g}" for value in found.values]
        if np.abs(found.curve(found.data.x, np.array(texts, float)) - fitted).max() <= 1e-3 * np.abs(fitted).max():
            break
    formula = found.curve.template.format(x=variable, **dict(zip(found.curve.parameters, texts)))
    return formula.replace("+ -", "- ").replace("- -", "+ ").replace("(--", "(")


def _shape(found: Fit) -> str:
    """The class of Sjödin et al. (2014, Figure 2) within the data's range: does it steepen or level off?"""
    rates = found.curve(np.linspace(found.data.x.min(), found.data.x.max(), 50), found.values)
    slopes = np.diff(rates)
    if np.ptp(rates) <= 1e-5 * np.abs(rates).max():  # Flat, as far as the search can tell.
        return "independent"
    direction, steepness = "increasing" if slopes.sum() > 0 else "decreasing", np.abs(slopes)
    if np.ptp(steepness) < 0.02 * steepness.max():
        return f"{direction}, linear"
    if steepness.max() > 1.1 * max(steepness[0], steepness[-1]):
        return f"{direction}, sigmoid"
    return f"{direction}, {'accelerating' if steepness[-1] > steepness[0] else 'decelerating'}"
