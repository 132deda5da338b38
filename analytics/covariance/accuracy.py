"""Where each approximation holds: its error against the exact answer, over densities and parameters."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from analytics.covariance.approximations import APPROXIMATIONS, per_capita_covariance
from analytics.covariance.space_race import race_sign
from analytics.covariance.surface import ExactCovariance
from analytics.io.errors import InputError, Unavailable
from analytics.io.report import Report
from analytics.io.words import bullets, number, table
from analytics.process.rates import Model

if TYPE_CHECKING:
    import xarray

MAX_POINTS = 100_000
NEAR_ZERO = 0.01  # A smaller C changes encounters by under 1%, so errors are measured against this in its place.


def allowed_error(covariance: NDArray | float, tolerance: float) -> NDArray:
    return tolerance * np.maximum(np.abs(covariance), NEAR_ZERO)


def check_tolerance(tolerance: float, name: str = "tolerance") -> None:
    if not 0 < tolerance < math.inf:
        raise InputError(f"the {name} must be a number above 0, not {tolerance}")


def accuracy_map(
    model: Model,
    grid: Mapping[str, Sequence[float] | NDArray],
    tolerance: float = 0.1,
    *,
    pair: Sequence[str] | None = None,
) -> "xarray.Dataset":
    """C by every method at each combination of the grid's values. Its keys are species and parameters.

    Holds `exact` and `sign` (S) and, along `approximation`: `covariance`, `relative_error`, `within` (the tolerance)
    and `mean_relative_error` over the densities (Sjödin et al. 2014, eq. D.1). What has no answer is NaN.
    """
    import xarray

    check_tolerance(tolerance)
    if not grid or not 0 < math.prod(map(len, grid.values())) <= MAX_POINTS:
        raise InputError(f"a grid needs 1 to {MAX_POINTS:,} points")
    chosen = model.rates.pair(pair)
    species = [name for name in grid if name in model.rates.species]
    parameters = [name for name in grid if name not in species]
    points = [model.densities | dict(zip(species, at)) for at in product(*(grid[name] for name in species))]
    densities = np.array([model.rates.densities(point) for point in points]).T
    notes: dict[str, None] = dict.fromkeys(model.caveats)
    models = [model.set(dict(zip(parameters, values))) for values in product(*(grid[name] for name in parameters))]
    values = np.stack([_surfaces(each, densities, chosen, notes) for each in models], axis=1)
    sign, exact, approximate = values[0], values[1], values[2:]
    with np.errstate(all="ignore"):
        relative = (approximate - exact) / np.where(np.abs(exact) > 1e-10, np.abs(exact), np.nan)
        size = np.nan_to_num(np.abs(exact) * densities[chosen[0]] * densities[chosen[1]])
        counts = (approximate != 0) & np.isfinite(relative) & (size >= 0.01 * size.max(axis=-1, keepdims=True))
        mean_error = np.where(counts, np.abs(relative), 0).sum(axis=-1) / counts.sum(axis=-1)
    within = np.abs(approximate - exact) <= allowed_error(exact, tolerance)
    if (approximate < -1).any():
        notes["An approximation gives C < -1 at some points, which no distribution can."] = None
    axes = {"approximation": list(APPROXIMATIONS)} | {name: list(grid[name]) for name in parameters + species}
    if clash := {"approximation", "exact", "sign", "covariance", "relative_error", "within"} & set(grid):
        raise InputError(f"{clash.pop()} cannot be an axis, because the map has a variable of that name")
    dims = list(axes)

    def shaped(array: NDArray, names: list[str]) -> tuple[list[str], NDArray]:
        return names, array.reshape([len(axes[name]) for name in names])

    return xarray.Dataset(
        {
            "exact": shaped(exact, dims[1:]),
            "sign": shaped(sign, dims[1:]),
            "covariance": shaped(approximate, dims),
            "relative_error": shaped(relative, dims),
            "within": shaped(within, dims),
            "mean_relative_error": shaped(mean_error, ["approximation", *parameters]),
        },
        axes,
        {"tolerance": tolerance, "notes": list(notes)},
    )


def _surfaces(model: Model, densities: NDArray, pair: tuple[int, int], notes: dict[str, None]) -> NDArray:
    """Rows of S, the exact C and each approximation's C."""
    rows = np.full((2 + len(APPROXIMATIONS), densities.shape[1]), np.nan)
    with suppress(Unavailable):
        rows[0] = race_sign(model.rates, densities)
    exact = ExactCovariance(model.rates, pair)
    for index in np.flatnonzero(densities[list(pair)].all(axis=0)):
        try:
            rows[1, index] = exact.at(densities[:, index])
        except Unavailable as error:
            if len(notes) < 5:
                notes[f"No exact answer at some points: {error}."] = None
    for row, (name, approximation) in zip(rows[2:], APPROXIMATIONS.items()):
        try:
            row[:] = per_capita_covariance(approximation(model.rates, densities), densities, pair)
        except Unavailable as error:
            notes[f"No {name} answer: {error}."] = None
    return rows


def accuracy_report(accuracy: "xarray.Dataset") -> Report:
    """An accuracy map as rows, one for each point, with a summary for each combination of parameters."""
    axes = [str(dim) for dim in accuracy["exact"].dims]
    parameters = [str(dim) for dim in accuracy["mean_relative_error"].dims[1:]]
    arrays = {str(name): variable.values for name, variable in accuracy.variables.items()}
    points: list[dict[str, Any]] = []
    summary: list[dict[str, Any]] = []
    for index in np.ndindex(arrays["exact"].shape):
        point = {name: arrays[name][i] for name, i in zip(axes, index)}
        point |= {"sign": arrays["sign"][index], "exact": arrays["exact"][index]}
        for i, name in enumerate(APPROXIMATIONS):
            point[name] = arrays["covariance"][i][index]
            point |= {f"{name}_{key}": arrays[key][i][index] for key in ("relative_error", "within")}
        points.append(point)
    for index in np.ndindex(arrays["exact"].shape[: len(parameters)]):
        for i, name in enumerate(APPROXIMATIONS):
            summary.append(
                {parameter: arrays[parameter][j] for parameter, j in zip(parameters, index)}
                | {"approximation": name, "mean_relative_error": arrays["mean_relative_error"][i][index]}
                | {"share_within": np.mean(arrays["within"][i][index])}
            )
    tolerance, notes = accuracy.attrs["tolerance"], accuracy.attrs["notes"]
    lines = []
    if len(points) <= 100:
        cells = [
            [
                f"{number(p[name])} {number(p[f'{name}_relative_error'], '+7.0%')} {' *'[int(p[f'{name}_within'])]}"
                for name in APPROXIMATIONS
            ]
            for p in points
        ]
        rows = [[*(p[name] for name in axes), p["exact"], *more] for p, more in zip(points, cells)]
        lines += [*table([*axes, "exact C", *APPROXIMATIONS], rows), f"  * within the tolerance of {tolerance:.3g}", ""]
    rows = [
        [
            row["approximation"],
            *(row[name] for name in parameters),
            number(row["mean_relative_error"], ".1%"),
            f"{row['share_within']:.0%}",
        ]
        for row in summary
    ]
    lines += table(["", *parameters, "mean relative error", f"points within {100 * tolerance:g}%"], rows)
    return Report(
        {"tolerance": tolerance, "summary": summary, "points": points, "notes": notes}, lines + bullets(notes)
    )
