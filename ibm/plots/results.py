"""What `spacerace plot` draws."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from analytics.io.errors import InputError, unknown
from ibm.plots import ensemble, patches
from ibm.plots.style import ANSWER_STYLES, COVARIANCE, colour, label, legend_above, new_figure, save, styled
from ibm.questions.samples import Samples
from ibm.questions.validation import validate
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
KINDS = ("overview", *PANELS, "animation")
MOST_SERIES = 12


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
    """Draw one of KINDS, and save it if `output` names a PNG, PDF or SVG file, or a GIF for the animation.

    The overview of a sweep shows all its points. Its other kinds need a `point`. `time` is for the landscape.
    """
    if kind not in KINDS:
        raise InputError(unknown("kind of plot", kind, KINDS))
    if output is not None or kind == "animation":
        path = check_output(output or "", force, (".gif",) if kind == "animation" else FIGURES)
    with reading(result) as opened:
        if point is None and len(opened.points) > 1 and kind == "overview":
            return save(_sweep(validate(result, burn_in, pair=pair)["points"]), output)
        samples = Samples(opened, point, burn_in, pair)
        if next(samples.chunks(), None) is None:
            raise InputError(f"{opened.name}: no replicate has finished yet")
        if kind == "overview":
            return save(_overview(samples), output)
        across = {"landscape": 3.6 * min(len(samples.model.species), 4), "histogram": 6.5}
        figure = new_figure(across.get(kind.replace("animation", "landscape"), 5))
        if kind == "animation":
            with writing(path) as temporary:
                patches.animate(figure, samples, temporary)
            return figure
        (partial(PANELS[kind], time=time) if kind == "landscape" else PANELS[kind])(figure, samples)
        return save(figure, output)


def _overview(samples: Samples) -> Figure:
    figure = new_figure(11, 6.2)
    top, bottom = figure.subfigures(2, 1, hspace=0.03)  # type: ignore[misc]
    has_covariance = samples.summary.covariance_by_time.count.any()
    upper = ["densities", *["phase"] * bool(samples.pair), "covariance" if has_covariance else "survival"]
    panels = [*top.subfigures(1, len(upper), width_ratios=[1] * (len(upper) - 1) + [1.2]), *bottom.subfigures(1, 2)]
    for letter, panel, draw in zip("abcde", panels, map(PANELS.__getitem__, [*upper, "histogram", "patches"])):
        draw(panel, samples)
        panel.text(0.01, 0.99, letter, weight="bold", size=11, va="top")
    return figure


def _sweep(points: list[dict[str, Any]]) -> Figure:
    """C, densities and extinction against the swept key with the most values. The other keys make the series."""
    values = {key: [point["values"][key] for point in points] for key in points[0]["values"]}
    numeric = {key: all(isinstance(value, int | float) for value in entries) for key, entries in values.items()}
    across = max(values, key=lambda key: (numeric[key], len(set(map(str, values[key])))))
    series: dict[str, list[dict[str, Any]]] = {}
    for point in sorted(points, key=lambda point: point["values"][across] if numeric[across] else 0):
        series.setdefault(", ".join(f"{k} = {v}" for k, v in point["values"].items() if k != across), []).append(point)
    figure = new_figure(11, 3.8)
    left, middle, right = figure.subplots(1, 3, width_ratios=(1.3, 1, 1))
    for index, (name, members) in enumerate(series.items()):
        x = [point["values"][across] if numeric[across] else label(point["values"][across]) for point in members]

        def column(*keys: str, members: list[dict[str, Any]] = members) -> Any:
            return np.array([point[keys[0]][keys[1]] for point in members], float)

        first, tint = index == 0, colour(index) if len(series) > 1 else "black"
        error = np.array([point["covariance"]["interval"][1] for point in members], float) - column(
            "covariance", "simulated"
        )
        left.errorbar(x, column("covariance", "simulated"), error, fmt="o", ms=4, color=tint)
        for answer in "first_order", "linear_noise", "exact":
            style = ANSWER_STYLES[answer] | ({"color": tint} if len(series) > 1 else {})
            left.plot(x, column("covariance", answer), lw=0.9, label=answer.replace("_", " ") * first, **style)
        for species, line in zip(members[0]["densities"], ("o-", "s--", "^:", "v-.")):
            middle.plot(x, column("densities", species), line, ms=3, color=tint, label=label(species) * first)
        ran = column("replicates", "complete") + column("replicates", "capped")
        right.plot(
            x,
            column("replicates", "extinct") / np.where(ran > 0, ran, np.nan),
            "o-",
            ms=3,
            color=tint,
            label=label(name),
        )
    for axes, text in (
        (left, f"{COVARIANCE} (points: simulated)"),
        (middle, "mean density"),
        (right, "share that lost a species"),
    ):
        axes.set(xlabel=label(across), ylabel=text)
    right.set_ylim(-0.02, 1.02)
    legend_above(left)
    legend_above(middle)
    if 1 < len(series) <= MOST_SERIES:
        figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
