"""The three answers for C at given densities, without simulating."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from analytics.covariance import space_race
from analytics.covariance.approximations import APPROXIMATIONS, per_capita_covariance
from analytics.covariance.stationary import Stationary, stationary
from analytics.io.errors import Unavailable
from analytics.io.frames import as_dict
from analytics.io.report import Missing
from analytics.process.rates import Model, Rates, rates_of

ANSWERS = (*APPROXIMATIONS, "exact")


@dataclass(frozen=True)
class Race:
    """What C means for the prey and the predator."""

    winner: str | None
    judged_by: str  # The best of the answers that are known.
    encounters: dict[str, space_race.Encounters] | None = None  # By answer.
    criteria: space_race.Criteria | None = None


@dataclass(frozen=True)
class Answers:
    densities: dict[str, float]
    covariance: dict[str, float]  # C by each answer, or NaN.
    variances: dict[str, dict[str, float]]  # By answer and species.
    missing: list[Missing]
    solution: Stationary | None  # Of the master equation.
    pair: tuple[str, str] | None
    race: Race | None

    @property
    def error(self) -> dict[str, float]:
        """Each approximation's C less the exact one."""
        return {name: self.covariance[name] - self.covariance["exact"] for name in APPROXIMATIONS}


def approximate(name: str, model: Model, densities: NDArray) -> NDArray:
    """One approximation's covariance matrix at one set of densities."""
    matrix = APPROXIMATIONS[name](model.rates, densities)
    if not np.isfinite(matrix).all():
        raise Unavailable("an even spread of individuals is unstable here, or a rate is not valid at these densities")
    return matrix


def find_answers(model: Model, at: Mapping[str, float] | None, pair: Sequence[str] | None) -> Answers:
    """Species that `at` leaves out have their initial densities."""
    rates = rates_of(model)
    densities = rates.densities(model.densities | as_dict(at))
    matrices, missing, solution = {}, [], None
    for name in ANSWERS:
        try:
            if name == "exact":
                solution = stationary(rates, densities)
                matrices[name] = solution.covariance
            else:
                matrices[name] = approximate(name, model, densities)
        except Unavailable as error:
            missing.append(Missing(name, str(error)))
    chosen = rates.pair(pair) if len(rates.species) > 1 else None
    covariance = dict.fromkeys(ANSWERS, np.nan)
    if chosen:
        covariance |= {name: float(per_capita_covariance(m, densities, chosen)) for name, m in matrices.items()}
    known = {name: value for name, value in covariance.items() if np.isfinite(value)}
    return Answers(
        densities=dict(zip(rates.species, densities)),
        covariance=covariance,
        variances={name: dict(zip(rates.species, np.diag(matrix))) for name, matrix in matrices.items()},
        missing=missing,
        solution=solution,
        pair=rates.names(chosen) if chosen else None,
        race=_race(rates, densities, chosen, known) if chosen and known else None,
    )


def _race(rates: Rates, densities: NDArray, pair: tuple[int, int], covariance: dict[str, float]) -> Race:
    best = list(covariance)[-1]
    race = Race(space_race.winner(covariance[best], rates.names(pair)), judged_by=best)
    with suppress(Unavailable):  # Births or deaths that differ by patch.
        met = {name: space_race.encounters(rates, densities, pair, value) for name, value in covariance.items()}
        criteria = space_race.criteria_at(rates, densities, pair) if "first_order" in covariance else None
        return replace(race, encounters=met, criteria=criteria)
    return race
