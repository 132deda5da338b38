"""What `spacerace plot` draws."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from analytics.io.errors import InputError, unknown
from ibm.plots import ensemble, patches
from ibm.plots.style import new_figure, save, styled
from ibm.plots.sweep import draw_sweep
from ibm.questions.predictions import Predictions
from ibm.questions.samples import Samples
from ibm.store.outputs import FIGURES, check_output, writing
from ibm.store.reading import Source, reading

PANELS: dict[str, Any] = {
    "densities": ensemble.densities,
    "phase": ensemble.phase,
    "covariance": ensemble.covariance,
    "histogram": ensemble.histogram,
    "patches": patches.over_time,
    "survival": ensemble.survival,
    "correlation": ensemble.correlation,
    "landscape": patches.landscape,
}
WITH_THEORY = ("covariance", "histogram")  # These draw from predictions, and the others from samples.
KINDS = ("overview", *PANELS, "animation")


@styled
def plot(
    result: Source,
    output: str | os.PathLike[str] | None = None,
    kind: str = "overview",
    *,
    burn_in: float | None = None,
    pair: Sequence[str] | None = None,
    point: int | None = None,
    time: float | None = None,
    force: bool = False,
) -> Figure:
    """Draw a result, and save it if `output` names a PNG, PDF or SVG file, or a GIF for the animation.

    `kind` is overview, densities, phase, covariance, histogram, patches, survival, correlation, landscape or animation.
    The overview of a sweep shows all its points. Its other kinds need a `point`. `time` is for the landscape.
    """
    if kind not in KINDS:
        raise InputError(unknown("kind of plot", kind, KINDS))
    if output is not None or kind == "animation":
        path = check_output(output or "", force, (".gif",) if kind == "animation" else FIGURES)
    with reading(result) as opened:
        if point is None and len(opened.points) > 1 and kind == "overview":
            return save(draw_sweep(opened, burn_in, pair), output)
        samples = Samples(opened, point, burn_in, pair)
        if next(samples.chunks(), None) is None:
            raise InputError(f"{opened.name}: no replicate has finished yet")
        every_sample = np.ones(len(samples.times), bool)
        predictions = Predictions(samples, samples.window if kind == "histogram" else every_sample)
        if kind == "overview":
            return save(_overview(predictions), output)
        across = {"landscape": 3.6 * min(len(samples.model.species), 4), "histogram": 6.5}
        figure = new_figure(across.get(kind.replace("animation", "landscape"), 5))
        if kind == "animation":
            with writing(path) as temporary:
                patches.animate(figure, samples, temporary)
            return figure
        if kind == "landscape":
            patches.landscape(figure, samples, time)
        else:
            _draw(kind, figure, predictions)
        return save(figure, output)


def _draw(kind: str, panel: Any, predictions: Predictions) -> None:
    PANELS[kind](panel, predictions if kind in WITH_THEORY else predictions.samples)


def _overview(predictions: Predictions) -> Figure:
    figure, samples = new_figure(11, 6.2), predictions.samples
    top, bottom = figure.subfigures(2, 1, hspace=0.03)  # type: ignore[misc]
    upper = ["densities", "phase"] if samples.pair else ["densities"]
    upper.append("covariance" if samples.summary.covariance_by_time.count.any() else "survival")
    panels = [*top.subfigures(1, len(upper), width_ratios=[1] * (len(upper) - 1) + [1.2]), *bottom.subfigures(1, 2)]
    for letter, panel, kind in zip("abcde", panels, [*upper, "histogram", "patches"]):
        _draw(kind, panel, predictions)
        panel.text(0.01, 0.99, letter, weight="bold", size=11, va="top")
    return figure
