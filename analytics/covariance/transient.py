"""The time-dependent master equation of the infinite global pool, with births and deaths."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from analytics.covariance.chain import Box, Budget, Distribution, cost_of, poisson
from analytics.io.errors import Unavailable, located
from analytics.process.rates import Model, Rates, increasing_times, rates_of

if TYPE_CHECKING:
    import xarray

ORDER = 4


def master_equation(model: Model, times: Sequence[float] | NDArray) -> "xarray.Dataset":
    """The exact course of infinitely many patches in a global pool, from the model's initial state.

    Holds `density` (time, species), `covariance` (time, species, other_species), and `probability`, which has time and
    one dimension for each species' count.
    """
    import xarray

    times, species = increasing_times(times), list(rates_of(model).species)
    with located("the pool's master equation"):
        steps = list(evolve(model.rates, model.start, times))
    states = np.indices(steps[-1].counts.max(axis=1).astype(int) + 1)
    probability = [step.at(states.reshape(len(species), -1)).reshape(states.shape[1:]) for step in steps]
    return xarray.Dataset(
        {
            "density": (("time", "species"), [step.means for step in steps]),
            "covariance": (("time", "species", "other_species"), [step.covariance for step in steps]),
            "probability": (("time", *(f"{name}_count" for name in species)), probability),
        },
        {"time": times, "species": species, "other_species": species},
        {"notes": model.caveats},
    )


def evolve(
    rates: Rates, start: tuple[NDArray, NDArray], times: NDArray, tolerance: float = 1e-7, budget: Budget | None = None
) -> Iterator[Distribution]:
    """Yield the patch-state distribution at each time (Sjödin et al. 2014, eq. 5), from a `Model.start`.

    The equation is stiff, and nonlinear through the inflows. Each step extrapolates linearly implicit Euler steps
    (Deuflhard 1985) and keeps its error, summed over states, below the tolerance. The box grows with the distribution.
    """
    rates.require_one_landscape()
    rates.require_even_losses()
    budget = budget or Budget()
    (box, probability), now = _start(rates, *start), 0.0
    spread_out = _cost_once_spread(box, probability)
    step = 0.1 / max(float(box.patch_rates.sum(axis=0) @ probability), 1e-300)
    for index, time in enumerate(times):
        while now < time:
            budget.foresee(_least_steps(now, step, times[index:]) * ORDER * max(box.cost, spread_out))
            length = min(step, time - now)
            after, error = _step(box, probability, length, budget)
            if error <= tolerance and (wider := box.widened(after, tolerance / 100)) is not box:
                box, probability = wider, Distribution(box.counts, probability).at(wider.counts)
                continue
            if error <= tolerance:
                box.check_rates(after)
                probability, now = after, time if length == time - now else now + length
            if length == step or not error <= tolerance:
                step = length * float(np.clip(0.8 * (tolerance / max(error, 1e-300)) ** (1 / ORDER), 0.1, 5))
            if not now + step > now:
                raise Unavailable(f"the master equation's solver did not converge at time {now:g}")
        yield Distribution(box.counts, np.maximum(probability, 0))


def _least_steps(now: float, step: float, times: NDArray) -> float:
    """One for each time, and those on the way to the first, if steps lengthen as the square of the time."""
    return len(times) + now / step * (1 - now / times[0])


def _cost_once_spread(box: Box, probability: NDArray) -> float:
    """Of a factorisation, when the counts that can rise have a Poisson's tail about their first means."""
    means, rising = box.counts @ probability, {p.species for p in box.processes if p.kind in ("birth", "emigration")}
    return cost_of((means + 6 * np.sqrt(means) * np.isin(range(len(means)), list(rising)) + 1).tolist())


def _start(rates: Rates, fixed: NDArray, scattered: NDArray) -> tuple[Box, NDArray]:
    """Infinitely many patches, in the proportions in which the model starts its own."""
    high = fixed.max(axis=1) + scattered + 7 * np.sqrt(scattered) + 10
    box = Box(rates, np.zeros(len(high)), high, rates.processes)
    random = scattered > 0
    shares = Distribution(fixed, np.full(fixed.shape[1], 1 / fixed.shape[1])).at(box.counts * ~random[:, None])
    return box, shares * poisson(box.counts[random], scattered[random])


def _step(box: Box, probability: NDArray, length: float, budget: Budget) -> tuple[NDArray, float]:
    drivers = np.vstack([np.zeros(box.counts.shape), box.settlement[box.choosers]])  # Their means are the levels.
    for process, rate in zip(box.processes, box.patch_rates):
        if process.moves:
            drivers[process.species] += rate * box.rates.at(process.journey.survival, np.zeros(len(box.counts)))

    def driven(shares: NDArray) -> NDArray:
        return np.column_stack([jump.flow(shares) for jump in box.driven])

    def change(shares: NDArray) -> NDArray:
        return sum((jump.flow(shares) for jump in box.jumps), driven(shares) @ (drivers @ shares))

    # The Jacobian is the banded generator plus `driven @ drivers`, of low rank: Woodbury's identity inverts it.
    row: list[NDArray] = []
    for parts in range(1, ORDER + 1):
        solve = box.factorise(drivers @ probability, parts / length, budget)
        coupling = solve(driven(probability))
        coupling = coupling @ np.linalg.inv(np.eye(len(drivers)) + drivers @ coupling)
        shares = probability
        for _ in range(parts):
            banded = solve(-change(shares))
            shares = shares + banded - coupling @ (drivers @ banded)
        above, row = row, [shares]
        for column, earlier in enumerate(above, 1):
            row.append(row[-1] + (row[-1] - earlier) / (parts / (parts - column) - 1))
    error = float(np.abs(row[-1] - row[-2]).sum())
    return row[-1], error if np.isfinite(error) else np.inf
