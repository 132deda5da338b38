"""What `spacerace theory` reports: the three answers for C at given densities, without simulating."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.covariance import space_race
from analytics.covariance.approximations import APPROXIMATIONS, per_capita_covariance
from analytics.covariance.stationary import stationary
from analytics.io.errors import Unavailable
from analytics.io.report import Report
from analytics.io.words import bullets, by_species, number, table
from analytics.process.rates import Model

ANSWERS = (*APPROXIMATIONS, "exact")


def approximate(name: str, model: Model, densities: NDArray) -> NDArray:
    """One approximation's covariance matrix at one set of densities."""
    matrix = APPROXIMATIONS[name](model.rates, densities)
    if not np.isfinite(matrix).all():
        raise Unavailable("an even spread of individuals is unstable here, or a rate is not valid at these densities")
    return matrix


def theory(model: Model, at: Mapping[str, float] | None = None, *, pair: Sequence[str] | None = None) -> Report:
    """C under fast movement by first_order, linear_noise and the exact master equation, and what follows from it.

    Species that `at` leaves out have their initial densities. An answer that does not apply is None, with a note.
    """
    rates, notes = model.rates, list(model.caveats)
    densities = rates.densities(model.densities | dict(at or {}))
    matrices: dict[str, NDArray] = {}
    data: dict[str, Any] = {"densities": dict(zip(rates.species, densities))}
    for name in ANSWERS:
        try:
            if name == "exact":
                solution = stationary(rates, densities)
                matrices[name] = solution.covariance
                data["truncation"] = dict(zip(rates.species, zip(solution.box.low, solution.box.high)))
                data["moves_per_patch"] = solution.inflow.sum()
            else:
                matrices[name] = approximate(name, model, densities)
        except Unavailable as error:
            notes.append(f"No {name} answer: {error}.")
    data["variances"] = {name: dict(zip(rates.species, np.diag(matrix))) for name, matrix in matrices.items()}
    lines = [f"At {by_species(data['densities'])}, in infinitely many patches under fast movement", ""]
    data["covariance"] = covariance = dict.fromkeys(ANSWERS, np.nan)
    chosen = rates.pair(pair) if len(rates.species) > 1 else None
    if chosen:
        covariance |= {name: float(per_capita_covariance(m, densities, chosen)) for name, m in matrices.items()}
        notes += ["C is undefined where a species is absent."] * (not densities[list(chosen)].all())
    else:
        notes.append("A covariance needs two species.")
    notes += [f"{name} gives C < -1, which no distribution can." for name in ANSWERS if covariance[name] < -1]
    data["error"] = errors = {name: covariance[name] - covariance["exact"] for name in APPROXIMATIONS}
    scale = abs(covariance["exact"]) if abs(covariance["exact"]) > 1e-9 else np.nan
    header = ["", "C", "error", "relative", *(f"var({name})" for name in rates.species)]
    rows = [
        [name, covariance[name], number(errors.get(name), "+.2g"), number(errors.get(name, np.nan) / scale, "+.1%")]
        + [data["variances"].get(name, {}).get(species) for species in rates.species]
        for name in ANSWERS
    ]
    lines += table(header, rows)
    if chosen and (known := [name for name in ANSWERS if np.isfinite(covariance[name])]):
        with suppress(Unavailable):
            lines += _consequences(model, densities, chosen, known, data)
    return Report(data | {"notes": notes}, lines + [""] * bool(notes) + bullets(notes))


def _consequences(
    model: Model, densities: NDArray, pair: tuple[int, int], known: list[str], data: dict[str, Any]
) -> list[str]:
    """Add the papers' quantities to the data, and return them in words."""
    rates, covariance = model.rates, data["covariance"]
    data["pair"] = prey, predator = rates.species[pair[0]], rates.species[pair[1]]
    data["winner"] = space_race.winner(covariance[known[-1]], data["pair"])
    data["encounters"] = {name: space_race.encounters(rates, densities, pair, covariance[name]) for name in known}
    header = ["", "encounter rate", "functional response", f"{prey} perceived", f"{predator} perceived"]
    rows = [
        [name, met["encounter_rate"], met["functional_response"], *met["perceived_densities"].values()]
        for name, met in data["encounters"].items()
    ]
    lines = ["", *table(header, rows), "", f"Winner of the space race ({known[-1]}): {data['winner'] or 'neither'}."]
    if "first_order" in known:
        data["criteria"] = found = space_race.criteria_at(rates, densities, pair)
        effect = "stabilises" if found["criterion"] < 0 else "destabilises" if found["criterion"] > 0 else "is neutral"
        lines += [
            f"By the papers' criteria, with eta = {found['eta']:g}: S = {found['sign']:.4g}, "
            f"Z' = {found['z_prime']:.4g} and Z'' = {found['z_double_prime']:.4g}.",
            f"  Z'' - Z' C = {found['criterion']:.4g}, so movement {effect}.",
            f"  Like Holling II in prey: {'yes' if found['holling_ii'] else 'no'}. "
            f"Like DeAngelis-Beddington in predators: {'yes' if found['deangelis_beddington'] else 'no'}.",
        ]
    return lines
