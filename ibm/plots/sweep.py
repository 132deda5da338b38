"""The overview of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from analytics.covariance.answers import ANSWERS
from ibm.plots.style import ANSWER_STYLES, COVARIANCE, colour, label, legend_above, new_figure
from ibm.questions.statistics import Estimate
from ibm.questions.validation import Validation, check_sweep
from ibm.store.reading import Result

MOST_SERIES = 12  # That get a legend.
SPECIES_LINES = ("o-", "s--", "^:", "v-.")


@dataclass(frozen=True)
class _Point:
    """The little that is drawn of each point."""

    values: dict[str, Any]
    simulated: Estimate
    answers: dict[str, float]
    densities: dict[str, float]
    lost: float  # The share of replicates that lost a species.


def _point(found: Validation) -> _Point:
    samples, ran = found.samples, found.tally.complete + found.tally.capped
    lost = found.tally.extinct / ran if ran else np.nan
    return _Point(samples.result.model.values(samples.point), found.simulated, found.answers, found.densities, lost)


def draw_sweep(result: Result, burn_in: float | None, pair: Sequence[str] | None) -> Figure:
    """C, densities and extinction against the swept key with the most values. The other keys make the series."""
    points = [_point(found) for found in check_sweep(result, burn_in, 0.1, pair)]
    values = {key: [point.values[key] for point in points] for key in result.model.sweep}
    numeric = {key: all(isinstance(value, int | float) for value in entries) for key, entries in values.items()}
    across = max(values, key=lambda key: (numeric[key], len(set(map(str, values[key])))))
    if numeric[across]:
        points.sort(key=lambda point: point.values[across])
    series: dict[str, list[_Point]] = {}
    for point in points:
        name = ", ".join(f"{key} = {value}" for key, value in point.values.items() if key != across)
        series.setdefault(name, []).append(point)

    figure = new_figure(11, 3.8)
    left, middle, right = figure.subplots(1, 3, width_ratios=(1.3, 1, 1))
    for index, (name, members) in enumerate(series.items()):
        x = [point.values[across] if numeric[across] else label(point.values[across]) for point in members]
        tint = colour(index) if len(series) > 1 else "black"
        means, errors = zip(*((point.simulated.mean, point.simulated.half_width) for point in members))
        left.errorbar(x, means, errors, fmt="o", ms=4, color=tint)
        for answer in ANSWERS:
            style = ANSWER_STYLES[answer] | ({"color": tint} if len(series) > 1 else {})
            y = [point.answers[answer] for point in members]
            left.plot(x, y, lw=0.9, label=None if index else answer.replace("_", " "), **style)
        for species, line in zip(result.model.species, SPECIES_LINES):
            y = [point.densities[species] for point in members]
            middle.plot(x, y, line, ms=3, color=tint, label=None if index else label(species))
        right.plot(x, [point.lost for point in members], "o-", ms=3, color=tint, label=label(name))
    left.set(xlabel=label(across), ylabel=f"{COVARIANCE} (points: simulated)")
    middle.set(xlabel=label(across), ylabel="mean density")
    right.set(xlabel=label(across), ylabel="share that lost a species", ylim=(-0.02, 1.02))
    legend_above(left)
    legend_above(middle)
    if 1 < len(series) <= MOST_SERIES:
        figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
