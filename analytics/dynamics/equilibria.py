"""What `spacerace stability` reports: a model's fixed points, and how they change with its parameters."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise, product
from typing import Any

import numpy as np

from analytics.dynamics import fixed_points
from analytics.dynamics.closures import Dynamics
from analytics.dynamics.orbits import limit_cycle
from analytics.io.errors import InputError, Unavailable
from analytics.io.report import Report
from analytics.io.words import bullets, by_species, number, table
from analytics.process.rates import Model

MAX_POINTS = 12  # More than this many fixed points are taken to be a line of them.
MAX_SCAN = 10_000
NO_POINT, NO_ANSWER = "no fixed point", "not converged"


def _interior(model: Model, closure: str | None) -> tuple[Dynamics, list[dict[str, Any]], list[str], bool]:
    """The dynamics, the fixed points with every species present, warnings, and whether the search converged."""
    dynamics = Dynamics(model.rates, closure)
    if not model.rates.vital:
        return dynamics, [], ["Nothing is born and nothing dies, so all densities stay as they are: neutral."], True
    try:
        found = fixed_points.find(dynamics, np.ones(dynamics.size, bool), model.rates.densities(model.densities))
        points = [fixed_points.describe(dynamics, point) for point in found[: 1 if found[MAX_POINTS:] else None]]
    except Unavailable as error:
        return dynamics, [], [f"The solver did not converge: {error}."], False
    warnings = ["No fixed point was found at which every species is present."] * (not found)
    warnings += ["The fixed points form a continuum; the one nearest the start is shown."] * bool(found[MAX_POINTS:])
    if any(point.get("covariance", 0) < -1 for point in points):
        warnings.append("C < -1 at a fixed point, which no distribution can give: this closure has failed there.")
    elif not found and _below_minus_one(model, dynamics):
        warnings.append(
            "C < -1 at the well-mixed fixed point, which no distribution can give: this closure fails there."
        )
    return dynamics, points, warnings, True


def _below_minus_one(model: Model, dynamics: Dynamics) -> bool:
    if dynamics.closure == "well_mixed" or dynamics.size < 2:
        return False
    a, b = model.rates.pair()
    mixed = fixed_points.find(Dynamics(model.rates, "well_mixed"), np.ones(dynamics.size, bool), np.ones(dynamics.size))
    return any(dynamics.covariance(point)[a, b] < -point[a] * point[b] for point in mixed[:1])


def _boundary(model: Model, dynamics: Dynamics) -> list[dict[str, Any]]:
    """The fixed points from which some species is absent, for up to four species."""
    points = []
    for flags in product([True, False], repeat=dynamics.size) if dynamics.size <= 4 and model.rates.vital else ():
        present = np.array(flags)
        if present.all():
            continue
        with suppress(Unavailable):
            start = model.rates.densities(model.densities)
            found = fixed_points.find(dynamics, present, start) if present.any() else [np.zeros(dynamics.size)]
            closed = [point for point in found[:3] if not dynamics.drift(point)[~present].any()]
            points += [fixed_points.describe(dynamics, point) for point in closed]
    return points


def stability(model: Model, closure: str | None = None, *, cycles: bool = True) -> Report:
    """The fixed points of the mean densities, with their stability and the limit cycles around unstable ones.

    `closure` is well_mixed, first_order, linear_noise or exact; by default first_order if it applies, else well_mixed.
    """
    dynamics, points, warnings, converged = _interior(model, closure)
    for point in points:
        if cycles and point["stability"] == "unstable" and point["oscillates"]:
            centre = model.rates.densities(point["densities"])
            try:
                point["limit_cycle"] = limit_cycle(dynamics, centre, 2 * math.pi / abs(point["eigenvalues"][0]["imag"]))
            except Unavailable as error:
                point["limit_cycle"] = None
                warnings.append(f"No limit cycle was found: {error}.")
    boundary = _boundary(model, dynamics)
    warnings += model.caveats
    lines = [f"Fixed points under the {dynamics.closure} closure"]
    for point in points:
        lines += ["", *_point_lines(point, dynamics.closure)]
    if boundary:
        lines += ["", "With some species absent"]
        lines += [f"  {by_species(point['densities'])}: {point['stability']}" for point in boundary]
    data = {"closure": dynamics.closure, "converged": converged, "fixed_points": points, "boundary_points": boundary}
    return Report(data | {"warnings": warnings}, lines + [""] * bool(warnings) + bullets(warnings))


def _complex(real: float, imag: float) -> str:
    real = real if abs(real) > fixed_points.NEUTRAL * imag else 0.0
    return f"{real:.4g} ± {imag:.4g}i" if imag else f"{real:.4g}"


def _point_lines(point: dict[str, Any], closure: str) -> list[str]:
    values = [_complex(**value) for value in point["eigenvalues"] if value["imag"] >= 0]
    lines = [f"{by_species(point['densities'])}: {point['stability']}" + ", oscillating" * point["oscillates"]]
    lines.append(f"  eigenvalues   {', '.join(values)}")
    names = {"covariance": "C", "tau": "tau", "delta": "delta"}
    lines += [
        f"  {name:<14}{number(point[key])}" for key, name in names.items() if key in point and closure != "well_mixed"
    ]
    if cycle := point.get("limit_cycle"):
        lines.append(f"  limit cycle   period {cycle['period']:.4g}; amplitude {by_species(cycle['amplitude'])}")
    return lines


def stability_scan(model: Model, scan: Mapping[str, Sequence[float]], closure: str | None = None) -> Report:
    """Stability over the values of one or two parameters. For one, the values at which it changes are located too.

    Where there are several fixed points, the one nearest the model's initial densities counts.
    """
    if len(scan) not in (1, 2) or not 0 < math.prod(map(len, scan.values())) <= MAX_SCAN:
        raise InputError(f"a scan takes one or two parameters, and at most {MAX_SCAN:,} combinations of values")
    closure = Dynamics(model.rates, closure).closure

    def judge(*values: float) -> dict[str, Any]:
        changes = dict(zip(scan, map(float, values)))
        _, points, warnings, converged = _interior(model.set(changes), closure)
        verdict = points[0]["stability"] if points else NO_POINT if converged else NO_ANSWER
        return {"values": changes, "stability": verdict, "fixed_points": points, "warnings": warnings}

    rows = [judge(*values) for values in product(*scan.values())]
    warnings = [*dict.fromkeys(warning for row in rows for warning in row["warnings"]), *model.caveats]
    data: dict[str, Any] = {"closure": closure, "scan": rows, "warnings": warnings}
    data["converged"] = all(row["stability"] != NO_ANSWER for row in rows)
    lines = [f"Stability under the {closure} closure", ""]
    if len(scan) == 2:
        return Report(data, [*lines, *_map_lines(scan, rows), *bullets(warnings)])
    (name,), thresholds = scan, []
    for before, after in pairwise(rows):
        while before["stability"] != after["stability"]:
            inside, beyond = before, after
            for _ in range(20):
                middle = judge((inside["values"][name] + beyond["values"][name]) / 2)
                if middle["stability"] == "neutral" not in (before["stability"], after["stability"]):
                    growth = middle["fixed_points"][0]["eigenvalues"][0]["real"]  # Neutral only at the crossing itself.
                    middle["stability"] = "unstable" if growth > 0 else "stable"
                inside, beyond = (middle, beyond) if middle["stability"] == before["stability"] else (inside, middle)
            value = (inside["values"][name] + beyond["values"][name]) / 2
            thresholds.append(
                {"parameter": name, "value": value, "from": before["stability"], "to": beyond["stability"]}
            )
            before = beyond
    lines += table([name, *model.rates.species, "C", "growth rate", ""], (_scan_row(model, row) for row in rows))
    words = [
        f"Stability is {'lost' if t['from'] == 'stable' else 'gained' if t['to'] == 'stable' else 'changed'} "
        f"at {name} = {t['value']:.5g} ({t['from']} to {t['to']})."
        for t in thresholds
    ]
    lines += ["", *(words or [f"No change over this range: {rows[0]['stability']}."]), *bullets(warnings)]
    return Report(data | {"thresholds": thresholds}, lines)


def _scan_row(model: Model, row: dict[str, Any]) -> list[Any]:
    cells = [None] * (len(model.rates.species) + 2)
    for point in row["fixed_points"][:1]:
        cells = [*point["densities"].values(), point.get("covariance"), point["eigenvalues"][0]["real"]]
    return [*row["values"].values(), *cells, row["stability"]]


def _map_lines(scan: Mapping[str, Sequence[float]], rows: list[dict[str, Any]]) -> list[str]:
    signs = {"stable": "#", "unstable": "o", "neutral": "=", NO_POINT: ".", NO_ANSWER: "?"}
    (down, firsts), (across, seconds) = scan.items()
    grid = np.array([signs[row["stability"]] for row in rows]).reshape(len(firsts), -1)
    lines = table([down, f"{across} from {seconds[0]:g} to {seconds[-1]:g}"], zip(firsts, map(" ".join, grid)))
    return [*lines, "", "   ".join(f"{sign} {verdict}" for verdict, sign in signs.items() if sign in grid)]
