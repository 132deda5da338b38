"""The figure of `spacerace compare`."""

from matplotlib.figure import Figure

from ibm.model.rounding import not_before
from ibm.plots.ensemble import band, covariance_axis, step_band
from ibm.plots.style import colour, legend_above, new_figure, styled
from ibm.questions.comparison import Comparison


@styled
def draw_comparison(comparison: Comparison) -> Figure:
    figure = new_figure(11, 3.4)
    course, differences, survival = figure.subplots(1, 3, width_ratios=(1.3, 1, 1))
    for index, (name, run) in enumerate(comparison.outcomes.items()):
        times, covariance, half_width = run.course.time, run.course.covariance, run.course.half_width
        band(course, times, covariance, half_width, color=colour(index), label=name)
        step_band(survival, run.survival, color=colour(index), linestyle=("-", "--", ":", "-.")[index % 4], label=name)
    covariance_axis(course, covariance, not_before(times, comparison.burn_in))
    course.axvline(comparison.burn_in, color="0.6", lw=0.7, ls=":", label="end of burn-in")
    differences.axvspan(-comparison.margin, comparison.margin, color="0.9", label="margin")
    differences.axvline(0, color="0.6", lw=0.7)
    for row, entry in enumerate(comparison.differences):
        estimate = entry.covariance
        differences.errorbar(estimate.mean, row, xerr=estimate.half_width, fmt="o", color="black", capsize=3)
    names = [f"{' - '.join(entry.topologies)}\n({entry.verdict})" for entry in comparison.differences]
    differences.set_yticks(range(len(names)), names)
    differences.set(xlabel="difference in stationary $C$", ylim=(len(names) - 0.5, -0.5))
    differences.locator_params("x", nbins=4)
    for axes in course, differences, survival:
        legend_above(axes)
    return figure
