"""The figure of `spacerace compare`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ibm.model.rounding import not_before
from ibm.plots.answers import covariance_axis
from ibm.plots.canvas import new_figure
from ibm.plots.ensemble import step_band
from ibm.plots.style import band, colour, legend_above, say, styled
from ibm.questions.comparison import Comparison


@styled
def draw_comparison(comparison: Comparison) -> Figure:
    """C over time and its differences; and survival, if any species was lost."""
    lost = any(run.populations.together.extinct for run in comparison.outcomes.values())
    widths = (1.3, 1, 1) if lost else (1.3, 1)
    figure = new_figure(3.4 * sum(widths), 3.4)
    course, differences, *survival = panels = figure.subplots(1, len(widths), width_ratios=widths)
    for index, (name, run) in enumerate(comparison.outcomes.items()):
        times, covariance, half_width = run.course.time, run.course.covariance, run.course.half_width
        band(course, times, covariance, half_width, (-1, np.inf), color=colour(index), label=name)
        for axes in survival:
            step_band(axes, run.survival, color=colour(index), linestyle=("-", "--", ":", "-.")[index % 4], label=name)
    covariance_axis(course, covariance, not_before(times, comparison.burn_in))
    if len(comparison.species) == 1:
        course.set_ylabel("$C$ = (variance - mean) / mean²")
    course.axvline(comparison.burn_in, color="0.6", lw=0.7, ls=":", label="end of burn-in")
    if any(np.isfinite(entry.covariance.mean) for entry in comparison.differences):
        _differences(differences, comparison)
    else:
        say(differences, "There is no C after the burn-in.")
    for axes in panels:
        legend_above(axes)
    return figure


def _differences(axes: Axes, comparison: Comparison) -> None:
    axes.axvspan(-comparison.margin, comparison.margin, color="0.9", label="margin")
    axes.axvline(0, color="0.6", lw=0.7)
    for row, entry in enumerate(comparison.differences):
        estimate = entry.covariance
        axes.errorbar(estimate.mean, row, xerr=estimate.half_width, fmt="o", color="black", capsize=3)
    names = [f"{' - '.join(entry.topologies)}\n({entry.verdict})" for entry in comparison.differences]
    axes.set_yticks(range(len(names)), names)
    whose = ", among survivors" if any(run.conditional for run in comparison.outcomes.values()) else ""
    axes.set(xlabel=f"difference in $C$ after the burn-in{whose}", ylim=(len(names) - 0.5, -0.5))
    axes.locator_params("x", nbins=4)
