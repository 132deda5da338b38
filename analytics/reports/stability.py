"""What `spacerace stability` says."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.dynamics.equilibria import (
    NO_ANSWER,
    NO_POINT,
    Interior,
    Scan,
    Threshold,
    find_equilibria,
    scan_stability,
)
from analytics.dynamics.fixed_points import NEUTRAL, Eigenvalue, FixedPoint
from analytics.dynamics.orbits import Cycle
from analytics.io.frames import as_dict
from analytics.io.report import Missing, Report
from analytics.io.words import bullets, by_species, footnotes, number, table
from analytics.process.rates import Model

SIGNS = {"stable": "#", "unstable": "o", "neutral": "=", NO_POINT: ".", NO_ANSWER: "?"}


def stability(model: Model, closure: str | None = None, *, cycles: bool = True) -> Report:
    """The fixed points of the mean densities, with their stability and the limit cycles around unstable ones.

    `closure` is well_mixed, first_order, linear_noise or exact; by default first_order if it applies, else well_mixed.
    """
    found = find_equilibria(model, closure, cycles=cycles)
    warnings = _warnings(found.interior) + model.caveats
    lines = [f"Fixed points under the {found.closure} closure"]
    for point in found.interior.points:
        lines += ["", *_point_lines(point, found.closure)]
    if found.boundary:
        lines += ["", "With some species absent"]
        lines += [f"  {by_species(point.densities)}: {point.stability}" for point in found.boundary]
    data = {
        "closure": found.closure,
        "converged": not found.interior.failure,
        "fixed_points": found.interior.points,
        "boundary_points": found.boundary,
        "warnings": warnings,
    }
    return Report(data, lines + footnotes(warnings))


def _warnings(interior: Interior) -> list[str]:
    if interior.static:
        return ["Nothing is born and nothing dies, so all densities stay as they are: neutral."]
    if interior.failure:
        return [f"The solver did not converge: {interior.failure}."]
    warnings = []
    if not interior.points:
        warnings.append("No fixed point was found at which every species is present.")
    if interior.continuum:
        warnings.append("The fixed points form a continuum; the one nearest the start is shown.")
    if any(point.covariance is not None and point.covariance < -1 for point in interior.points):
        warnings.append("C < -1 at a fixed point, which no distribution can give: this closure has failed there.")
    if interior.impossible_when_mixed:
        warnings.append(
            "C < -1 at the well-mixed fixed point, which no distribution can give: this closure fails there."
        )
    for point in interior.points:
        if isinstance(point.limit_cycle, Missing):
            warnings.append(f"No limit cycle was found: {point.limit_cycle.reason}.")
    return warnings


def _eigenvalue(value: Eigenvalue) -> str:
    real = value.real if abs(value.real) > NEUTRAL * value.imag else 0.0
    return f"{real:.4g} ± {value.imag:.4g}i" if value.imag else f"{real:.4g}"


def _point_lines(point: FixedPoint, closure: str) -> list[str]:
    behaviour = f"{point.stability}, oscillating" if point.oscillates else point.stability
    lines = [
        f"{by_species(point.densities)}: {behaviour}",
        f"  eigenvalues   {', '.join(_eigenvalue(value) for value in point.eigenvalues if value.imag >= 0)}",
    ]
    if closure != "well_mixed":
        terms = {"C": point.covariance, "tau": point.tau, "delta": point.delta}
        lines += [f"  {name:<14}{number(value)}" for name, value in terms.items() if value is not None]
    if isinstance(cycle := point.limit_cycle, Cycle):
        lines.append(f"  limit cycle   period {cycle.period:.4g}; amplitude {by_species(cycle.amplitude)}")
    return lines


def stability_scan(model: Model, scan: Mapping[str, Sequence[float] | NDArray], closure: str | None = None) -> Report:
    """Stability over the values of one or two parameters. For one, the values at which it changes are located too.

    Where there are several fixed points, the one nearest the model's initial densities counts.
    """
    scan = as_dict(scan)
    found = scan_stability(model, scan, closure)
    warnings = [*dict.fromkeys(text for _, interior in found.rows for text in _warnings(interior)), *model.caveats]
    data = {
        "closure": found.closure,
        "scan": [
            {"values": values, "stability": at.stability, "fixed_points": at.points, "warnings": _warnings(at)}
            for values, at in found.rows
        ],
        "warnings": warnings,
        "converged": not any(interior.failure for _, interior in found.rows),
    }
    lines = [f"Stability under the {found.closure} closure", ""]
    if found.thresholds is None:
        lines += _map_lines(scan, found)
    else:
        data["thresholds"] = [
            {"parameter": t.parameter, "value": t.value, "from": t.before, "to": t.after} for t in found.thresholds
        ]
        species = model.rates.species
        lines += table([*scan, *species, "C", "growth rate", ""], (_scan_row(species, *row) for row in found.rows))
        unchanged = f"No change over this range: {found.rows[0][1].stability}."
        lines += ["", *([_change(threshold) for threshold in found.thresholds] or [unchanged])]
    return Report(data, lines + bullets(warnings))


def _change(threshold: Threshold) -> str:
    if threshold.before == "stable":
        verb = "lost"
    else:
        verb = "gained" if threshold.after == "stable" else "changed"
    where = f"{threshold.parameter} = {threshold.value:.5g}"
    return f"Stability is {verb} at {where} ({threshold.before} to {threshold.after})."


def _scan_row(species: Sequence[str], values: dict[str, float], interior: Interior) -> list[Any]:
    cells: list[float | None] = [None] * (len(species) + 2)
    if interior.points:
        point = interior.points[0]
        cells = [*point.densities.values(), point.covariance, point.eigenvalues[0].real]
    return [*values.values(), *cells, interior.stability]


def _map_lines(scan: Mapping[str, Sequence[float] | NDArray], found: Scan) -> list[str]:
    (down, firsts), (across, seconds) = scan.items()
    grid = np.array([SIGNS[interior.stability] for _, interior in found.rows]).reshape(len(firsts), -1)
    lines = table([down, f"{across} from {seconds[0]:g} to {seconds[-1]:g}"], zip(firsts, map(" ".join, grid)))
    return [*lines, "", "   ".join(f"{sign} {verdict}" for verdict, sign in SIGNS.items() if sign in grid)]
