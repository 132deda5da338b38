"""A model's fixed points, and how their stability changes with its parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from analytics.dynamics import fixed_points
from analytics.dynamics.closures import Dynamics
from analytics.dynamics.fixed_points import FixedPoint
from analytics.dynamics.orbits import limit_cycle
from analytics.io.errors import InputError, Unavailable
from analytics.io.report import Missing
from analytics.process.rates import Model, rates_of
from analytics.process.roles import find_pair

MAX_POINTS = 12  # More than this many fixed points are taken to be a line of them.
MAX_BOUNDARY_SPECIES = 4
MAX_SCAN = 10_000
BISECTIONS = 20
NO_POINT, NO_ANSWER = "no fixed point", "not converged"


@dataclass(frozen=True)
class Interior:
    """The fixed points at which every species is present, nearest to the initial densities first."""

    points: list[FixedPoint]
    static: bool = False  # Nothing is born and nothing dies.
    failure: str | None = None  # Why the search did not converge.
    continuum: bool = False  # There is a line of them, and `points` has only the nearest.
    impossible_when_mixed: bool = False  # There is none, and the closure's C is below -1 at the well-mixed one.

    @property
    def stability(self) -> str:
        """That of the nearest point, or why there is none."""
        if self.points:
            return self.points[0].stability
        return NO_ANSWER if self.failure else NO_POINT


@dataclass(frozen=True)
class Equilibria:
    closure: str
    interior: Interior
    boundary: list[FixedPoint]  # Those from which some species is absent.


@dataclass(frozen=True)
class Threshold:
    parameter: str
    value: float
    before: str  # The stability on either side, in the order of the scan.
    after: str


@dataclass(frozen=True)
class Scan:
    closure: str
    rows: list[tuple[dict[str, float], Interior]]  # At each combination of the parameters' values.
    thresholds: list[Threshold] | None  # Located for one parameter only.


def find_equilibria(model: Model, closure: str | None, *, cycles: bool) -> Equilibria:
    dynamics = Dynamics(rates_of(model), closure)
    interior = _interior(model, dynamics)
    if cycles:
        interior = replace(interior, points=[_with_cycle(point, dynamics) for point in interior.points])
    return Equilibria(dynamics.closure, interior, _boundary(model, dynamics))


def _interior(model: Model, dynamics: Dynamics) -> Interior:
    if not model.rates.vital:
        return Interior([], static=True)
    try:
        found = fixed_points.find(dynamics, np.ones(dynamics.size, bool), model.rates.densities(model.densities))
        continuum = len(found) > MAX_POINTS
        points = [fixed_points.describe(dynamics, point) for point in (found[:1] if continuum else found)]
    except Unavailable as error:
        return Interior([], failure=str(error))
    return Interior(points, continuum=continuum, impossible_when_mixed=not found and _below_minus_one(model, dynamics))


def _below_minus_one(model: Model, dynamics: Dynamics) -> bool:
    if dynamics.closure == "well_mixed" or dynamics.size < 2:
        return False
    a, b = find_pair(model.rates)
    mixed = fixed_points.find(Dynamics(model.rates, "well_mixed"), np.ones(dynamics.size, bool), np.ones(dynamics.size))
    return any(dynamics.covariance(point)[a, b] < -point[a] * point[b] for point in mixed[:1])


def _with_cycle(point: FixedPoint, dynamics: Dynamics) -> FixedPoint:
    if point.stability != "unstable" or not point.oscillates:
        return point
    centre, turn = dynamics.rates.densities(point.densities), 2 * math.pi / abs(point.eigenvalues[0].imag)
    try:
        return replace(point, limit_cycle=limit_cycle(dynamics, centre, turn))
    except Unavailable as error:
        return replace(point, limit_cycle=Missing("limit cycle", str(error)))


def _boundary(model: Model, dynamics: Dynamics) -> list[FixedPoint]:
    if dynamics.size > MAX_BOUNDARY_SPECIES or not model.rates.vital:
        return []
    points, start = [], model.rates.densities(model.densities)
    for present in map(np.array, product([True, False], repeat=dynamics.size)):
        if present.all():
            continue
        with suppress(Unavailable):
            found = fixed_points.find(dynamics, present, start) if present.any() else [np.zeros(dynamics.size)]
            closed = [point for point in found[:3] if not dynamics.drift(point)[~present].any()]
            points += [fixed_points.describe(dynamics, point) for point in closed]
    return points


def scan_stability(model: Model, scan: Mapping[str, Sequence[float] | NDArray], closure: str | None) -> Scan:
    if len(scan) not in (1, 2) or not 0 < math.prod(map(len, scan.values())) <= MAX_SCAN:
        raise InputError(f"a scan takes one or two parameters, and at most {MAX_SCAN:,} combinations of values")
    closure = Dynamics(rates_of(model), closure).closure

    def interior_at(values: Mapping[str, float]) -> Interior:
        changed = model.set(values)
        return _interior(changed, Dynamics(changed.rates, closure))

    grid = [dict(zip(scan, map(float, values))) for values in product(*scan.values())]
    rows = [(values, interior_at(values)) for values in grid]
    if len(scan) == 2:
        return Scan(closure, rows, None)
    (name,), thresholds = scan, []
    for first, last in pairwise((values[name], interior.stability) for values, interior in rows):
        thresholds += _thresholds(name, first, last, interior_at)
    return Scan(closure, rows, thresholds)


def _thresholds(
    name: str, first: tuple[float, str], last: tuple[float, str], interior_at: Callable[[dict[str, float]], Interior]
) -> list[Threshold]:
    """Every change of stability that bisection meets between two values, each given with its stability."""
    thresholds = []
    inside, before = first
    while before != last[1]:
        beyond, after = last
        for _ in range(BISECTIONS):
            middle = (inside + beyond) / 2
            interior = interior_at({name: middle})
            stability = interior.stability
            if stability == "neutral" and "neutral" not in (before, last[1]):  # It is so only at the crossing itself.
                stability = "unstable" if interior.points[0].eigenvalues[0].real > 0 else "stable"
            if stability == before:
                inside = middle
            else:
                beyond, after = middle, stability
        thresholds.append(Threshold(name, (inside + beyond) / 2, before, after))
        inside, before = beyond, after
    return thresholds
