"""The quantities of Sjödin et al. (2014, 2015), for any two species that each respond only to the other."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError
from analytics.io.report import Report
from analytics.io.words import paragraph, table
from analytics.process.formula import derivative, parse, substitute
from analytics.process.rates import Model, Process, Rates

PREY_RESPONSES = {
    "independent": "baseline + 1",
    "linear": "baseline + 1 + theta * predator",
    "accelerating": "baseline + exp(theta * predator)",
    "decelerating": "baseline + 2 - exp(-theta * predator)",
}
PREDATOR_RESPONSES = {
    "independent": "baseline + amplitude",
    "linear": "baseline + amplitude * (1 - theta * prey)",
    "accelerating": "baseline + amplitude * (2 - exp(theta * prey))",
    "decelerating": "baseline + amplitude * exp(-theta * prey)",
}


def winner(covariance: float, names: tuple[str, str], half_width: float = 1e-9) -> str | None:
    """The predator wins the space race when C > 0, and the prey when C < 0. None if the sign is in doubt."""
    return names[int(covariance > 0)] if abs(covariance) > half_width else None


def race_sign(rates: Rates, densities: NDArray) -> NDArray:
    """S = -E_n'(P) - E_p'(N) (2015, eq. 3), for densities of shape (species, ...)."""
    rates.require_cross_responses()
    return -rates.at(rates.responses[0][1], densities) - rates.at(rates.responses[1][0], densities) + 0.0


def encounters(rates: Rates, densities: NDArray, pair: tuple[int, int], covariance: float) -> dict[str, Any]:
    """What a given C means for those who meet (2015, eqs. 1 and 4; 2014, section 3.1).

    The encounter rate N P (1 + C) is per unit of the local encounter coefficient. The functional response
    alpha N (1 + C) is given when predation is by mass action.
    """
    constants = rates.mass_action(pair)
    perceived = densities[list(pair)] * (1 + covariance)
    return {
        "encounter_rate": perceived[0] * densities[pair[1]],
        "functional_response": constants.attack * perceived[0] if constants else None,
        "perceived_densities": {rates.species[index]: value for index, value in zip(pair, perceived)},
    }


def criteria_at(rates: Rates, densities: NDArray, pair: tuple[int, int], eta: float | None = None) -> dict[str, Any]:
    """The papers' first-order criteria at these densities.

    Z' = -E_p' + eta E_n' and Z'' = E_p'' - eta E_n''; a fixed point is stable if Z'' - Z' C < 0 (2014, eqs. 13-16).
    Unless given, eta is the model's own under mass action, and otherwise 1.
    Predation is like Holling's type II if it weakens as prey increase, and like DeAngelis and Beddington's if it
    weakens as predators do. Those are eqs. 5 and 6 of 2015, multiplied out so that they hold for slopes of any sign.
    """
    if eta is None:
        constants = rates.mass_action(pair)
        eta = constants.efficiency if constants else 1.0
    sign, (prey, predator) = race_sign(rates, densities), pair
    slopes = rates.responses[prey][predator], rates.responses[predator][prey]
    slope_n, slope_p = (rates.at(slope, densities) for slope in slopes)
    bend_n, bend_p = (rates.at(derivative(s, rates.species[by]), densities) for s, by in zip(slopes, pair[::-1]))
    with np.errstate(all="ignore"):
        covariance = sign / sum(rates.at(rate, densities) for rate in rates.emigration)
        z_prime, z_double_prime = eta * slope_n - slope_p, bend_p - eta * bend_n
        return {
            "sign": sign,
            "eta": eta,
            "z_prime": z_prime,
            "z_double_prime": z_double_prime,
            "criterion": z_double_prime - z_prime * covariance,
            "holling_ii": bend_p + covariance * slope_p > 0,
            "deangelis_beddington": bend_n + covariance * slope_n > 0,
        }


def criteria(model: Model, at: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """S (`sign`), `z_prime`, `z_double_prime`, the stability `criterion`, `holling_ii` and `deangelis_beddington`.

    The densities may be arrays. See `criteria_at` for the formulas.
    """
    rates = model.rates
    for name in at or ():
        rates.index(name)
    densities = np.array(np.broadcast_arrays(*(model.densities | dict(at or {})).values()), float)
    return criteria_at(rates, densities, rates.pair())


def response_pairs(
    theta: float = 0.05, baseline: float = 20.0, prey: float = 3.0, predator: float = 3.0, eta: float = 1.0
) -> Report:
    """The effect on stability of the 16 pairs of response shapes (2014, Figure 5).

    Each pair is judged by eq. 14 twice, with the predator's response a quarter and four times as strong as the prey's.
    If the two disagree, the effect depends on the strengths.
    """
    if not all(0 < value < np.inf for value in (theta, baseline, eta)):
        raise InputError("theta, the baseline and eta must be numbers above 0")
    pairs = []
    for shapes in product(PREDATOR_RESPONSES, PREY_RESPONSES):
        formulas = PREY_RESPONSES[shapes[1]], PREDATOR_RESPONSES[shapes[0]]
        values = []
        for amplitude in 0.25, 4.0:
            constants = {"theta": theta, "baseline": baseline, "amplitude": amplitude}
            moves = [Process("emigration", i, substitute(parse(text), constants)) for i, text in enumerate(formulas)]
            rates = Rates(("prey", "predator"), tuple(moves))
            values.append(
                criteria_at(rates, rates.densities({"prey": prey, "predator": predator}), (0, 1), eta)["criterion"]
            )
        effects = {"stable" if value < 0 else "unstable" if value > 0 else "neutral" for value in values}
        effect = effects.pop() if len(effects) == 1 else "depends"
        pairs.append(
            {"prey": shapes[1], "predator": shapes[0], "effect": effect, "criterion": values, "formulas": formulas}
        )
    rows = [[shape, *(pair["effect"] for pair in pairs if pair["predator"] == shape)] for shape in PREDATOR_RESPONSES]
    title = (
        f"Effect on stability at theta = {theta:g}, baseline emigration {baseline:g}, prey = {prey:g}, "
        f'predator = {predator:g} and eta = {eta:g}. "depends" means on which response is the stronger.'
    )
    return Report({"pairs": pairs}, [paragraph(title), "", *table(["predator \\ prey", *PREY_RESPONSES], rows)])
