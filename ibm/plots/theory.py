"""Figures of the theory and of fitted responses. None needs a simulation."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analytics.dynamics.equilibria import NO_ANSWER, NO_POINT, find_equilibria
from analytics.dynamics.orbits import flow, trajectory, zero_lines
from analytics.field.likelihood import CURVES
from analytics.io.errors import InputError, Unavailable
from analytics.process.rates import Model, rates_of
from analytics.process.roles import find_pair
from ibm.plots.style import ANSWER_STYLES, colour, label, legend_above, new_figure, save, styled

if TYPE_CHECKING:
    import xarray

Output = str | os.PathLike[str] | None
VERDICT_COLOURS = {
    "stable": "#8FCBB3",
    "unstable": "#F2B48A",
    "neutral": "#9CC7E4",
    NO_POINT: "#777777",
    NO_ANSWER: "#FFFFFF",
}
MOST_MAPS = 12


@styled
def plot_phase_portrait(
    model: Model, output: Output = None, closure: str | None = None, *, force: bool = False
) -> Figure:
    """Flow, isoclines, fixed points, and the path from the initial densities, beside that path over time.

    With more than two species, the plane shows the path and the fixed points only.
    """
    pair = list(rates_of(model).names(find_pair(model.rates)))
    points = find_equilibria(model, closure, cycles=False).interior.points
    eigenvalues = points[0].eigenvalues if points else []
    speeds = [math.hypot(value.real, value.imag) for value in eigenvalues if value.imag]
    speeds = speeds or [abs(value.real) * 3 for value in eigenvalues]
    duration = 10 * math.pi / (min(speeds, default=0) or 1)
    figure = new_figure(9, 3.9)
    plane, course = figure.subplots(1, 2)
    limits = {name: max([model.densities[name], *(2 * p.densities[name] for p in points)]) or 1.0 for name in pair}
    with suppress(Unavailable):
        path = trajectory(model, np.linspace(0, duration, 1500), closure)
        limits = {name: max(limit, float(path.sel(species=name).max())) for name, limit in limits.items()}
        plane.plot(*path.sel(species=pair).values.T, color="black", lw=0.9, label="path")
        for index, name in enumerate(model.rates.species):
            course.plot(path["time"], path[:, index], color=colour(index), label=label(name))
    limits = {name: 1.12 * limit for name, limit in limits.items()}
    if len(model.rates.species) == 2:
        change = flow(model, limits, closure)
        along = [change.sel({"change of": name}) for name in pair]
        plane.streamplot(
            *(change[name].values for name in pair),
            *(a.values.T for a in along),
            density=0.7,
            color="0.78",
            linewidth=0.6,
            arrowsize=0.7,
            zorder=0,
        )
        for name, surface in zip(pair, along):
            for index, line in enumerate(zero_lines(surface / surface[name])):
                plane.plot(
                    *line.T, color=colour(model.rates.index(name)), label=None if index else f"{label(name)} isocline"
                )
    for point in points:
        fill = {"stable": "black", "neutral": "0.6", "unstable": "white"}[point.stability]
        plane.plot(*map(point.densities.get, pair), "o", color="black", mfc=fill, label=point.stability, zorder=4)
    plane.set(xlabel=label(pair[0]), ylabel=label(pair[1]), xlim=(0, limits[pair[0]]), ylim=(0, limits[pair[1]]))
    course.set(xlabel="time", ylabel="density", ylim=(0, None))
    legend_above(plane)
    legend_above(course)
    return save(figure, output, force)


@styled
def plot_scan(scan: Mapping[str, Any], output: Output = None, *, force: bool = False) -> Figure:
    """The result of `stability_scan`: a curve for one parameter, and a map for two."""
    rows, figure = scan["scan"], new_figure(5, 3.8)
    axes, names = figure.subplots(), list(rows[0]["values"])
    values = np.array([list(row["values"].values()) for row in rows])
    if len(names) == 1:
        growth = [row["fixed_points"][0]["eigenvalues"][0]["real"] if row["fixed_points"] else np.nan for row in rows]
        axes.plot(values[:, 0], growth, "o-", ms=3, color="black")
        axes.axhline(0, color="0.6", lw=0.7)
        for index, threshold in enumerate(scan["thresholds"]):
            words = f"{threshold['from']} to {threshold['to']} at {threshold['value']:.4g}"
            axes.axvline(threshold["value"], color=colour(index + 1), ls="--", lw=1, label=words)
        axes.set(xlabel=label(names[0]), ylabel="largest real part of an eigenvalue")
        legend_above(axes, 1)
        return save(figure, output, force)
    (x, across), (y, up) = (np.unique(column, return_inverse=True) for column in values.T)
    verdicts, grid = [row["stability"] for row in rows], np.zeros((len(y), len(x)))
    grid[up, across] = [list(VERDICT_COLOURS).index(verdict) for verdict in verdicts]
    axes.pcolormesh(
        x, y, grid, cmap=ListedColormap(list(VERDICT_COLOURS.values())), vmin=-0.5, vmax=4.5, rasterized=True
    )
    axes.set(xlabel=label(names[0]), ylabel=label(names[1]))
    keys = [Patch(color=tint, label=verdict) for verdict, tint in VERDICT_COLOURS.items() if verdict in verdicts]
    figure.legend(handles=keys, loc="outside upper center", ncols=4)
    return save(figure, output, force)


@styled
def plot_accuracy(accuracy: "xarray.Dataset", output: Output = None, *, force: bool = False) -> Figure:
    """The result of `accuracy_map`: each approximation's error, dotted where within the tolerance."""
    dims = [dim for dim in accuracy["exact"].dims if accuracy.sizes[dim] > 1] or list(accuracy["exact"].dims)[:1]
    accuracy = accuracy.squeeze([dim for dim in accuracy["exact"].dims if dim not in dims])
    names, tolerance = accuracy["approximation"].values.tolist(), accuracy.attrs["tolerance"]
    if len(dims) == 1:
        figure = new_figure()
        axes = figure.subplots()
        for name in names:
            errors = abs(accuracy["relative_error"].sel(approximation=name))
            axes.plot(accuracy[dims[0]], errors, marker="o", ms=3, label=name.replace("_", " "), **ANSWER_STYLES[name])
        axes.axhline(tolerance, color="0.5", lw=0.8, label="tolerance")
        axes.set(xlabel=label(dims[0]), ylabel="relative error", yscale="log")
        legend_above(axes)
        return save(figure, output, force)
    slices = list(np.ndindex(*(accuracy.sizes[dim] for dim in dims[:-2])))
    if len(slices) > MOST_MAPS:
        raise InputError(
            f"a plot holds at most {MOST_MAPS} maps of each approximation, and this grid has {len(slices)}"
        )
    figure = new_figure(1.2 + 2.7 * max(len(slices), 2), 5.6 if len(slices) > 1 else 3.2)
    shape = (len(names), len(slices)) if len(slices) > 1 else (1, len(names))
    panels = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False)
    for axes, (name, index) in zip(panels.flat, ((name, index) for name in names for index in slices)):
        part = accuracy.sel(approximation=name).isel(dict(zip(dims, index)))
        x, y = np.meshgrid(*(part[dim].values for dim in dims[-2:]), indexing="ij")
        errors = np.abs(part["relative_error"].values).clip(1e-3)
        mesh = axes.pcolormesh(x, y, errors, norm=LogNorm(1e-3, 10), cmap="magma_r", rasterized=True)
        axes.plot(x[part["within"].values], y[part["within"].values], ".", color="black", ms=2)
        title = [name.replace("_", " "), *(f"{label(dim)} = {part[dim].item():g}" for dim in dims[:-2])]
        axes.set(title=", ".join(title), xlabel=label(dims[-2]), ylabel=label(dims[-1]))
        axes.label_outer()
    words = f"relative error (dots: within {100 * tolerance:g}%)"
    figure.colorbar(mesh, ax=panels, label=words, extend="both", format=lambda value, _: f"{100 * value:g}%", aspect=30)
    return save(figure, output, force)


@styled
def plot_fit(fitted: Mapping[str, Any], output: Output = None, *, force: bool = False) -> Figure:
    """The result of `fit`: the observed rates, and every curve, the best one bold."""
    figure = new_figure(5.5, 3.9)
    axes, data = figure.subplots(), fitted["data"]
    axes.plot(data["density"], data["rate"], "o", color="0.5", ms=3.5, alpha=0.6, mew=0, label="observed")
    x = np.linspace(min(data["density"]), max(data["density"]), 300)
    for rank, entry in enumerate(fitted["fits"]):
        y = CURVES[entry["curve"]](x, np.array([parameter["estimate"] for parameter in entry["parameters"].values()]))
        words = f"{entry['curve']} " + (f"(AICc +{entry['delta_aicc']:.1f})" if rank else "(best)")
        axes.plot(
            x,
            y,
            color=colour(list(CURVES).index(entry["curve"])),
            lw=0.9 if rank else 2.2,
            ls="--" if rank else "-",
            label=words,
        )
    axes.set(xlabel=f"{label(fitted['species'])} density", ylabel="per-capita emigration rate")
    legend_above(axes, 3)
    return save(figure, output, force)
