"""What `spacerace fit` reports: an emigration response, from a table of rates or of leavers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from analytics.field.likelihood import CURVES, Fit, Leavers, Measured
from analytics.io.errors import InputError, shown, unknown
from analytics.io.report import Report
from analytics.io.tables import Table, TableSource, fold, read_table
from analytics.io.words import bullets, counted, number, span, table

MAX_ROWS = 100_000
USUAL_NAMES = {
    "density": ("density", "predator", "predators", "prey", "predator_density", "prey_density", "x"),
    "rate": ("rate", "emigration", "emigration_rate"),
    "leavers": ("leavers", "left", "emigrants"),
    "total": ("total", "n", "released"),
    "time": ("time", "duration", "hours", "days", "minutes"),
}


def fit(
    data: TableSource,
    *,
    density: str | None = None,
    rate: str | None = None,
    leavers: str | None = None,
    total: str | None = None,
    time: str | float | None = None,
    species: str | None = None,
    curves: Sequence[str] = tuple(CURVES),
) -> Report:
    """Fit response curves to emigration against the other species' density, and rank them by AICc.

    The table gives a `rate` column, or `leavers` out of a `total` within a `time`, which is a column or one number.
    Columns with the usual names are found without being named. `species` is what the formulas call the density.
    """
    sheet = read_table(data)
    for name in curves:
        if name not in CURVES:
            raise InputError(unknown("curve", name, CURVES))
    if len(sheet.rows) > MAX_ROWS:
        raise InputError(f"{sheet.source}: has {len(sheet.rows):,} rows; a fit takes at most {MAX_ROWS:,}")
    observed, heading = _observations(sheet, density, rate, leavers, total, time)
    variable = species or next(
        (word for word in ("predator", "prey") if word in fold(heading)), re.sub(r"\W", "_", fold(heading))
    )
    if not variable.isidentifier():
        raise InputError(f"a formula cannot call the density {shown(variable)}; give its species' name with --species")
    rows, levels = len(observed.x), len(np.unique(observed.x))
    left_out = len(sheet.rows) - rows
    warnings = [f"Left out for missing values: {counted(left_out, 'row')}."] * bool(left_out)
    fits = []
    for name in dict.fromkeys(curves):
        size = len(CURVES[name].parameters)
        if levels < size or rows < size + observed.extra_parameters + 2:
            warnings.append(f"The data cannot identify the {name} curve: too few rows or different densities.")
        else:
            fits.append(_describe(name, Fit(CURVES[name], observed), variable))
    if not fits:
        raise InputError(f"{sheet.source}: has too few complete rows ({rows}) or different densities ({levels}) to fit")
    fits.sort(key=lambda entry: entry["aicc"])
    support = np.exp((fits[0]["aicc"] - np.array([entry["aicc"] for entry in fits])) / 2)
    for entry, weight in zip(fits, support / support.sum()):
        entry |= {"delta_aicc": entry["aicc"] - fits[0]["aicc"], "weight": weight}
    best = fits[0]
    if isinstance(observed, Leavers):
        freedom = rows - len(best["parameters"])
        if chdtrc(freedom, best["misfit"]) < 0.01 and best["misfit"] > 1.5 * freedom:
            warnings.append(
                f"The counts vary {best['misfit'] / freedom:.1f} times as much as binomial ones would, "
                "so the intervals are too narrow."
            )
    report = {
        "likelihood": "binomial" if isinstance(observed, Leavers) else "normal",
        "rows": rows,
        "rows_missing": left_out,
        "species": variable,
        "best": best["curve"],
        "formula": best["formula"],
        "shape": best["shape"],
        "theta": next((entry["theta"] for entry in fits if "theta" in entry), None),
        "fits": fits,
        "warnings": warnings + [warning for entry in fits for warning in entry["warnings"]],
        "data": {"density": observed.x, "rate": observed.rate},
    }
    return Report(report, _lines(report))


def _observations(
    sheet: Table,
    density: str | None,
    rate: str | None,
    leavers: str | None,
    total: str | None,
    time: str | float | None,
) -> tuple[Measured | Leavers, str]:
    """The complete rows, and the heading of the densities."""

    def column(role: str, name: str | None) -> int:
        found = (
            [sheet.column(name)] if name else [i for i, n in enumerate(sheet.header) if fold(n) in USUAL_NAMES[role]]
        )
        if len(found) != 1:
            raise InputError(f"{sheet.source}: say with --{role} which column is the {role}: {', '.join(sheet.header)}")
        return found[0]

    def values(index: int, least: float = 0, whole: bool = False) -> NDArray:
        numbers = sheet.numbers(index, allow_missing=True)
        sheet.refuse(numbers < least, "must not be negative", index)
        sheet.refuse(whole & (numbers % 1 > 0), "must be a whole number", index)
        return numbers

    if rate and (leavers or total or time is not None):
        raise InputError("give either a rate, or leavers with a total and a time")
    x = column("density", density)
    if rate or not (leavers or sheet.find(*USUAL_NAMES["leavers"]) is not None):
        columns = np.array([values(x), values(column("rate", rate), -np.inf)])
        return Measured(*columns[:, ~np.isnan(columns).any(axis=0)]), sheet.header[x]
    gone = column("leavers", leavers)
    counts = values(gone, whole=True), values(column("total", total), whole=True)
    sheet.refuse(counts[0] > counts[1], "more left than there were", gone)
    if isinstance(time, int | float):
        if not 0 < time < np.inf:
            raise InputError(f"the time must be above 0, not {time}")
        times = np.full(len(sheet.rows), float(time))
    else:
        times = values(column("time", time))
        sheet.refuse(times == 0, "must be above 0", column("time", time))
    columns = np.array([values(x), *counts, times])
    return Leavers(*columns[:, ~np.isnan(columns).any(axis=0) & (counts[1] != 0)]), sheet.header[x]


def _describe(name: str, found: Fit, variable: str) -> dict[str, Any]:
    curve, x = found.curve, found.data.x
    intervals = {key: found.interval(index) for index, key in enumerate(curve.parameters)}
    if "c" in intervals and intervals["c"][0] <= 0 <= intervals["c"][1]:  # At c = 0, a and b can trade off without end.
        intervals |= dict.fromkeys("ab", (-np.inf, np.inf))
    elif intervals.get("b", (1, 1))[0] <= 0 <= intervals.get("b", (1, 1))[1]:  # At b = 0, the shape does not matter.
        intervals |= dict.fromkeys(curve.parameters[2:], (-np.inf, np.inf))
    loose = [key for key, bounds in intervals.items() if not np.isfinite(bounds).all()]
    warnings = [f"The data cannot identify {', '.join(loose)} of the {name} curve."] * bool(loose)
    formula = _formula(found, variable)
    grid = np.concatenate([np.linspace(0, x.max(), 500), np.geomspace(1, 1e6, 3000) * max(x.max(), 1e-9)])
    if (negative := grid[curve(grid, found.values) < 0]).size:
        where = "within" if x.min() <= negative[0] <= x.max() else "outside"
        warnings.append(
            f"The {name} rate turns negative at {variable} = {negative[0]:.3g}, {where} the range of the data, "
            "so its formula is bounded by max(0, ...)."
        )
        formula = f"max(0, {formula})"
    parameters = {
        key: {"estimate": value, "interval": intervals[key], "identified": key not in loose}
        for key, value in zip(curve.parameters, found.values)
    }
    entry = {"curve": name, "formula": formula, "shape": _shape(found), "parameters": parameters, "aicc": found.aicc}
    entry |= {"theta": abs(found.values[2])} if name == "exponential" else {}
    return entry | {"misfit": found.misfit, "turns_negative": bool(negative.size), "warnings": warnings}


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
    slopes = np.diff(found.curve(np.linspace(found.data.x.min(), found.data.x.max(), 50), found.values))
    if not slopes.any():
        return "independent"
    direction, steepness = "increasing" if slopes.sum() > 0 else "decreasing", np.abs(slopes)
    if np.ptp(steepness) < 0.02 * steepness.max():
        return f"{direction}, linear"
    if steepness.max() > 1.1 * max(steepness[0], steepness[-1]):
        return f"{direction}, sigmoid"
    return f"{direction}, {'accelerating' if steepness[-1] > steepness[0] else 'decelerating'}"


def _lines(report: dict[str, Any]) -> list[str]:
    fits = report["fits"]
    lines = [
        f"Emigration against {report['species']}: {counted(report['rows'], 'row')}, {report['likelihood']} errors",
        "",
    ]
    ranks = [
        [f["curve"], *(number(f[key], ".2f") for key in ("aicc", "delta_aicc", "weight")), f["shape"]] for f in fits
    ]
    estimates = [
        [
            "" if key != "a" else f["curve"],
            key,
            p["estimate"],
            span(*p["interval"]) if p["identified"] else "not identified",
        ]
        for f in fits
        for key, p in f["parameters"].items()
    ]
    lines += [*table(["curve", "AICc", "difference", "weight", "shape"], ranks), ""]
    lines += [*table(["curve", "", "estimate", "95% interval"], estimates), ""]
    if report["theta"] is not None:
        lines += [f"theta = |c| of the exponential curve = {report['theta']:.4g}", ""]
    lines += [f"The best curve is the {report['best']} one. For a model file:", f'emigration = "{report["formula"]}"']
    return lines + [""] * bool(report["warnings"]) + bullets(report["warnings"])
