"""Panels that show every patch of the first recorded replicate."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from analytics.io.errors import InputError
from ibm.model import globe
from ibm.model.landscape import Landscape
from ibm.plots.style import label, say
from ibm.questions.samples import Samples
from ibm.questions.statistics import spread

COLOUR_MAPS = ("Blues", "Oranges", "Greens", "Purples")  # One for each species shown.
MOST_ROWS = 600  # Of patches or of samples; more are thinned.
MOST_FRAMES = 150
MOST_LINKS = 20_000
NOT_RECORDED = "No patch's counts were kept; set run.record_patches above 0."


def _cell_edges(centres: NDArray) -> NDArray:
    """Half way between neighbours. A lone cell is one unit wide, where matplotlib would give it no width."""
    gaps = np.diff(centres) if len(centres) > 1 else np.ones(1)
    return np.append(centres - np.append(gaps[0], gaps)[: len(centres)] / 2, centres[-1] + gaps[-1] / 2)


def over_time(panel: Any, samples: Samples) -> None:
    kept = spread(samples.patches, MOST_ROWS)
    wanted = spread(len(samples.times), MOST_ROWS).tolist()
    frames = (
        {i: counts[kept] for i, counts in samples.result.frames(samples.point, 0, wanted)}
        if samples.result.recorded
        else {}
    )
    if not frames:
        return say(panel.subplots(), NOT_RECORDED)
    counts, names = np.array(list(frames.values())), samples.model.rates.species[: len(COLOUR_MAPS)]
    column = panel.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for index, axes in enumerate(column):
        values = counts[:, :, index].T
        top = max(np.quantile(values, 0.995), 1)
        mesh = axes.pcolormesh(
            _cell_edges(samples.times[list(frames)]),
            _cell_edges(kept),
            values,
            cmap=COLOUR_MAPS[index],
            vmin=0,
            vmax=top,
            rasterized=True,
        )
        extend = "max" if values.max() > top else "neither"
        panel.colorbar(
            mesh, ax=axes, label=label(names[index]), aspect=12, extend=extend, ticks=MaxNLocator(4, integer=True)
        )
        axes.set_ylabel("patch")
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
    column[0].set_title("counts in one replicate")
    column[-1].set_xlabel("time")


def _positions(landscape: Landscape) -> NDArray:
    """The coordinates; or else positions that keep the distances, by classical scaling; or else a circle."""
    if landscape.coordinates is not None:
        return globe.flattened(landscape.coordinates) if landscape.degrees else landscape.coordinates
    if landscape.distances is not None and landscape.patches > 2:
        squares = (landscape.distances**2 + landscape.distances.T**2) / 2
        values, vectors = np.linalg.eigh((squares.mean(0) + squares.mean(1)[:, None] - squares - squares.mean()) / 2)
        return vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    if landscape.topology == "line":
        return np.column_stack([np.arange(landscape.patches), np.zeros(landscape.patches)])
    angles = 2 * np.pi * np.arange(landscape.patches) / landscape.patches
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _draw_landscape(panel: Any, samples: Samples, tops: NDArray) -> Callable[[int, NDArray], None]:
    """Draw the landscape once for each species, and return a function that shows a sample's counts on it."""
    landscape, names = samples.model.landscape, samples.model.rates.species[: len(COLOUR_MAPS)]
    points = _positions(landscape)[:: 1 + landscape.patches // MOST_LINKS] if not landscape.shape else np.zeros((0, 2))
    artists = []
    for index, axes in enumerate(panel.subplots(1, len(names), squeeze=False)[0]):
        scale = {"cmap": COLOUR_MAPS[index], "vmin": 0, "vmax": max(tops[index], 1)}
        if landscape.shape:
            artists.append(axes.imshow(np.zeros(landscape.shape), **scale))
            axes.set(xlabel="column", ylabel="row")
        else:
            if (
                landscape.topology != "global"
                and len(landscape.links.target) <= MOST_LINKS
                and landscape.patches < MOST_LINKS
            ):
                ends = np.stack([points[landscape.links.source], points[landscape.links.target]], axis=1)
                axes.add_collection(LineCollection(list(ends), colors="0.8", linewidths=0.4, zorder=0))
            size = np.clip(4000 / len(points), 8, 150)
            outline = 0.3 if len(points) <= 150 else 0
            artists.append(
                axes.scatter(*points.T, size, np.zeros(len(points)), edgecolors="0.3", linewidths=outline, **scale)
            )
            axes.set_aspect("equal", "datalim")
            axes.margins(0.08)
            axes.set_axis_off()
        panel.colorbar(
            artists[-1],
            ax=axes,
            label=f"{label(names[index])} in a patch",
            shrink=0.8,
            ticks=MaxNLocator(5, integer=True),
        )

    def show(sample: int, counts: NDArray) -> None:
        for artist, values in zip(artists, counts.T):
            artist.set_array(
                values.reshape(landscape.shape) if landscape.shape else values[:: 1 + len(values) // MOST_LINKS]
            )
        panel.suptitle(f"time {samples.times[sample]:.4g}")

    return show


def _reached(samples: Samples) -> NDArray:
    """The samples that the first recorded replicate reached."""
    if not samples.result.recorded:
        raise InputError(f"{samples.result.name}: {NOT_RECORDED}")
    reached = np.flatnonzero(~np.isnan(samples.result.read("counts", samples.point, 0, slice(None), 0, 0)))
    if not reached.size:
        raise InputError(f"{samples.result.name}: the recorded replicate has reached no sample")
    return reached


def landscape(panel: Any, samples: Samples, time: float | None = None) -> None:
    """The state at the sample nearest a time, by default the last."""
    reached = _reached(samples)
    sample = int(reached[-1 if time is None else np.abs(samples.times[reached] - time).argmin()])
    counts = samples.result.read("counts", samples.point, 0, sample)
    _draw_landscape(panel, samples, counts.max(axis=0))(sample, counts)


def animate(figure: Figure, samples: Samples, path: Path) -> None:
    reached = _reached(samples)
    wanted = reached[spread(len(reached), MOST_FRAMES)].tolist()
    highest = [counts.max(axis=0) for _, counts in samples.result.frames(samples.point, 0, wanted)]
    show, writer = _draw_landscape(figure, samples, np.quantile(highest, 0.8, axis=0)), PillowWriter(fps=10)
    with writer.saving(figure, path, dpi=90):
        for frame in samples.result.frames(samples.point, 0, wanted):
            show(*frame)
            writer.grab_frame()
            figure.set_layout_engine("none")  # Keeps later frames still, and is faster.
