"""The look that all figures share, and how they are saved."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytics.io.errors import plain
from ibm.store.outputs import FIGURES, check_output, writing

P = ParamSpec("P")
T = TypeVar("T")

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")  # Okabe and Ito's.
ANSWER_STYLES: dict[str, dict[str, Any]] = {
    "first_order": {"color": COLOURS[3], "linestyle": "--"},
    "linear_noise": {"color": COLOURS[4], "linestyle": "-."},
    "exact": {"color": COLOURS[0], "linestyle": "-"},
    "infinite_pool": {"color": COLOURS[2], "linestyle": "-"},
}
COVARIANCE = "per-capita covariance $C$"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "savefig.dpi": 170,
    "text.usetex": False,
    "text.parse_math": True,
}


def styled(function: Callable[P, T]) -> Callable[P, T]:
    """Run a drawing function in our style, and leave the caller's own settings alone."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with matplotlib.rc_context(_STYLE):
            return function(*args, **kwargs)

    return wrapper


def label(text: object) -> str:
    """A user's text, so that matplotlib neither typesets it as mathematics nor hides it for a leading underscore."""
    text = plain(text).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def new_figure(width: float = 5.0, height: float = 3.5) -> Figure:
    return Figure((width, height), layout="constrained")


def legend_above(axes: Axes, columns: int = 4) -> None:
    """A legend that covers no data."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0, columnspacing=1, handlelength=1.7
        )


def say(axes: Axes, text: str) -> None:
    """Put words where a panel cannot be drawn."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, label(text), ha="center", va="center", color="0.4", transform=axes.transAxes, wrap=True)


@styled
def save(figure: Figure, output: str | os.PathLike[str] | None, force: bool = True) -> Figure:
    """Write the figure, if there is an output, in the format of its suffix."""
    if output is not None:
        with writing(check_output(Path(output), force, FIGURES)) as temporary:
            figure.savefig(temporary)
    return figure
