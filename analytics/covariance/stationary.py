"""The exact stationary patch-state distribution of infinitely many patches under movement alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytics.covariance.chain import Box, Budget, Distribution, poisson
from analytics.io.errors import Unavailable
from analytics.process.rates import Rates

EDGE_MASS = 1e-11
LEAST_DENSITY = 1e-9  # Stands in for an absent species.
MAX_STEPS = 80


@dataclass(frozen=True)
class Stationary(Distribution):
    inflow: NDArray  # Each species' arrivals per patch and unit of time, which equal its departures.
    box: Box


def stationary(
    rates: Rates, densities: NDArray, near: Stationary | None = None, budget: Budget | None = None
) -> Stationary:
    """Solve the master equation (Sjödin et al. 2014, eq. 5) at the given mean densities.

    For given inflows one patch is a linear chain. Newton's method finds the inflows at which its means are the
    densities, and the box of states grows until each edge holds less than EDGE_MASS. `near`, a solution at similar
    densities, saves steps.
    """
    rates.require_movement()
    densities, budget = np.maximum(densities, LEAST_DENSITY), budget or Budget()
    box, inflow = _first_guess(rates, densities, near)
    box.check_rates(poisson(box.counts, densities), 1e-3)
    mode = np.floor(densities)
    accepted, misfit, stride = inflow, np.inf, np.zeros(len(densities))
    for _ in range(MAX_STEPS):
        probability, response = _solve(box, inflow, mode, budget)
        means = np.maximum(box.counts @ probability, 1e-300)
        error = np.log(densities / means)
        if not np.linalg.norm(error) < misfit and np.abs(stride).max() > 1e-4:  # The step was too long.
            stride /= 2
            inflow = accepted * np.exp(stride)
            continue
        if not np.isfinite(response).all():
            break
        accepted, misfit, mode = inflow, float(np.linalg.norm(error)), box.counts[:, probability.argmax()]
        stride = np.linalg.lstsq(box.counts @ response / means[:, None], error)[0]
        stride /= max(1.0, np.abs(stride).max())
        inflow = accepted * np.exp(stride)
        if misfit < 0.2 and (wider := box.widened(probability, EDGE_MASS)) is not box:
            box, misfit = wider, np.inf
        elif max(misfit, np.abs(stride).max()) < 1e-6:  # One more step, taken linearly, is exact to 1e-12.
            probability = np.maximum(probability + response @ stride, 0)
            box.check_rates(probability)
            return Stationary(box.counts, probability, inflow, box)
    raise Unavailable(
        "the master equation's solver did not converge; individuals may be gathering in ever fewer patches"
    )


def _first_guess(rates: Rates, densities: NDArray, near: Stationary | None) -> tuple[Box, NDArray]:
    def flux(at: NDArray) -> NDArray:
        values = np.array([rates.at(rate, np.maximum(at, 0.5)) for rate in rates.emigration]) * at
        return np.where((values > 0) & (values < 1e100), values, at)

    if near is not None and np.abs(np.log(densities / near.means)).max() < 0.3:
        inflow = near.inflow * flux(densities) / flux(near.means)
        tail = np.where(near.probability > EDGE_MASS / 1000, near.counts, 0).max(axis=1)
        if (near.box.high < 1.3 * tail + 8).all() and (np.abs(densities - near.means) < np.sqrt(densities) + 1).all():
            return near.box, inflow
    else:
        inflow = flux(densities)
    reach = 7 * np.sqrt(densities)
    moves = tuple(process for process in rates.processes if process.moves)
    return Box(rates, np.maximum(densities - reach, 0), np.minimum(densities + reach + 9, 1e18), moves), inflow


def _solve(box: Box, inflow: NDArray, mode: NDArray, budget: Budget) -> tuple[NDArray, NDArray]:
    """The stationary distribution for these inflows, and its derivatives by their logarithms.

    The generator is singular. A leak at one likely state, with a source there, makes it regular and keeps its band.
    """
    leak = np.zeros(box.size)
    leak[int((mode - box.low) @ box.strides)] = inflow.sum()
    solve = box.factorise(inflow, leak, budget)
    with np.errstate(all="ignore"):
        probability = solve(-leak)
        probability /= probability.sum()
        response = solve(np.column_stack([-rate * jump.flow(probability) for rate, jump in zip(inflow, box.arrivals)]))
        return probability, response - np.outer(probability, response.sum(axis=0))
