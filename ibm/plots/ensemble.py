"""Panels that show the whole ensemble of one point."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ibm.plots.style import ANSWER_STYLES, COVARIANCE, colour, label, legend_above, say
from ibm.questions.persistence import ALL, survival_curves
from ibm.questions.predictions import Predictions
from ibm.questions.samples import Samples
from ibm.questions.spatial import correlogram
from ibm.questions.statistics import Mean

BAND_NUMBERS = 1_000_000  # Bands come from the first replicates that fit in this; means come from all.
FAST = "exact for fast movement"
MOST_CELLS = 60  # Along a histogram's side.


def _some_densities(samples: Samples) -> NDArray:
    parts = []
    for densities, _, _ in samples.chunks():
        parts.append(densities)
        if sum(part.size for part in parts) >= BAND_NUMBERS:
            break
    return np.concatenate(parts)


def densities(panel: Any, samples: Samples) -> None:
    axes, some = panel.subplots(), _some_densities(samples)
    reached = ~np.isnan(some[:, :, 0]).all(axis=0)
    low, high = np.nanquantile(some[:, reached], [0.05, 0.95], axis=0).reshape(2, reached.sum(), some.shape[2])
    for index, name in enumerate(samples.model.species):
        axes.fill_between(samples.times[reached], low[:, index], high[:, index], color=colour(index), alpha=0.2, lw=0)
        axes.plot(
            samples.times, samples.summary.densities_by_time.value[:, index], color=colour(index), label=label(name)
        )
    counts = samples.summary.densities_by_time.count[:, 0]
    if counts[-1] < counts[0]:  # Later means are of the replicates that grew least.
        axes.axvline(
            samples.times[counts == counts[0]][-1], color="0.4", lw=0.8, ls=":", label="first replicate capped"
        )
    axes.set(xlabel="time", ylabel="density (mean, 5-95% band)", ylim=(0, None))
    legend_above(axes)


def phase(panel: Any, samples: Samples) -> None:
    axes = panel.subplots()
    if not samples.pair:
        return say(axes, "A phase plane needs two species.")
    pair = list(samples.pair)
    for index, path in enumerate(next(samples.chunks())[0][:8]):
        axes.plot(*path[:, pair].T, color="0.75", lw=0.5, label=None if index else "replicates")
    mean = samples.summary.densities_by_time.value[:, pair]
    axes.plot(*mean.T, color="black", label="mean")
    axes.plot(*mean[0], "o", color="black", ms=4, label="start")
    axes.set(xlabel=f"{label(samples.names[0])} density", ylabel=f"{label(samples.names[1])} density")
    legend_above(axes)


def covariance(panel: Any, predictions: Predictions) -> None:
    """The predictions must be for every sample."""
    samples = predictions.samples
    axes, simulated = panel.subplots(), samples.summary.covariance_by_time
    if not simulated.count.any():
        return say(axes, "C needs two species, both present,\nand more than one patch.")
    means: dict[str, Mean] = defaultdict(lambda: Mean(samples.times.shape))
    for _, predicted in predictions.per_sample():
        for name in predicted.keys() & ANSWER_STYLES.keys():
            means[name].add(predicted[name].covariance)
    curves = {name: mean.value for name, mean in means.items() if name not in predictions.lost}
    if predictions.tailored:
        curves["exact"] = predictions.tailored.moments.covariance
    band(axes, samples.times, simulated.value, simulated.half_width(), color="black", label="simulated", zorder=3)
    for name in [name for name in ANSWER_STYLES if name in curves]:
        axes.plot(
            samples.times,
            curves[name],
            label=FAST if name == "infinite_pool" else name.replace("_", " "),
            **ANSWER_STYLES[name],
        )
    covariance_axis(axes, simulated.value, samples.window)
    legend_above(axes, 2 if len(curves) < 4 else 3)


def band(axes: Axes, x: NDArray, y: NDArray, half_width: NDArray, **style: Any) -> None:
    (line,) = axes.plot(x, y, **style)
    axes.fill_between(x, y - half_width, y + half_width, color=line.get_color(), alpha=0.2, lw=0)


def covariance_axis(axes: Axes, values: NDArray, window: NDArray) -> None:
    """A clumped start can have a C a hundred times the stationary one. Then the axis is logarithmic away from zero."""
    axes.set(xlabel="time", ylabel=COVARIANCE)
    sizes = np.nan_to_num(np.abs(values))
    if sizes.max() > 20 * max(sizes[window].max(), 0.05):
        axes.set_yscale("symlog", linthresh=0.1)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(bottom=min(axes.dataLim.y0 * 1.2, 0))


def histogram(panel: Any, predictions: Predictions) -> None:
    """The share of patches in each state after the burn-in, beside the exact one, on one colour scale."""
    samples = predictions.samples
    states, shares = samples.histogram()
    if not len(shares):
        return say(panel.subplots(), "The result holds no histogram.")
    shown = list(samples.pair or (0,))
    exact = predictions.distribution
    edges = [_edges(states[index], shares) for index in shown]
    grids = {"simulated": np.histogramdd(states[shown].T, edges, weights=shares)[0]}
    if exact:
        grids["exact" if predictions.tailored else FAST] = np.histogramdd(
            exact.counts[shown].T, edges, weights=exact.probability
        )[0]
    names = [f"{label(samples.model.rates.species[index])} in a patch" for index in shown]
    if len(shown) == 1:
        axes = panel.subplots()
        for name, grid in grids.items():
            axes.stairs(grid, edges[0], fill=name == "simulated", label=name)
        axes.set(xlabel=names[0], ylabel="share of patches")
        return legend_above(axes)
    row = panel.subplots(1, len(grids), sharey=True, squeeze=False)[0]
    for axes, (name, grid) in zip(row, grids.items()):
        mesh = axes.pcolormesh(
            *edges, grid.T, cmap="bone_r", vmin=0, vmax=max(map(np.max, grids.values())), rasterized=True
        )
        axes.set(title=name if exact else "simulated (no exact answer)", xlabel=names[0])
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    row[0].set_ylabel(names[1])
    panel.colorbar(mesh, ax=row, label="share of patches", aspect=30)


def _edges(counts: NDArray, shares: NDArray) -> NDArray:
    low, high = np.quantile(counts, [0.002, 0.995], weights=shares, method="inverted_cdf")
    step = (high - low) // MOST_CELLS + 1
    return np.arange(low, high + 2 * step, step) - 0.5


def survival(panel: Any, samples: Samples) -> None:
    axes, curves = panel.subplots(), survival_curves(samples)
    for index, name in enumerate(samples.model.species):
        step_band(axes, curves.isel(species=index), color=colour(index), label=label(name))
    if len(samples.model.species) > 1:
        axes.step(curves["time"], curves["survival"][:, -1], where="post", color="black", ls=":", label=ALL)
    legend_above(axes)


def step_band(axes: Axes, curve: Any, **style: Any) -> None:
    time, survival, lower, upper = (np.array(curve[key], float) for key in ("time", "survival", "lower", "upper"))
    (line,) = axes.step(time, survival, where="post", **style)
    axes.fill_between(time, lower, upper, step="post", color=line.get_color(), alpha=0.2, lw=0)
    axes.set(xlabel="time", ylabel="probability of persisting", ylim=(-0.02, 1.02))


def correlation(panel: Any, samples: Samples) -> None:
    axes, found, names = panel.subplots(), correlogram(samples), samples.model.rates.species
    near = found.isel(distance=slice(26))
    for a, b in [(index, index) for index in range(len(names))] + ([samples.pair] if samples.pair else []):
        values, error = (near[key].values[:, a, b] for key in ("correlation", "standard_error"))
        style = (
            {"color": colour(a), "label": label(names[a])} if a == b else {"color": "black", "label": "between them"}
        )
        band(axes, near["distance"].values, values, 2 * error, marker="o", ms=2.5, **style)
    axes.axhline(0, color="0.7", lw=0.6, zorder=0)
    axes.set(xlabel="distance between patches", ylabel="correlation of counts")
    legend_above(axes)
