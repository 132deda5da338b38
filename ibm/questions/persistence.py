"""How long species last."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import InputError
from ibm.kernel.batch import CAPPED
from ibm.questions.samples import Samples
from ibm.questions.statistics import kaplan_meier
from ibm.store.reading import Source, reading

if TYPE_CHECKING:
    import xarray

ALL = "all species"


def survival_curves(samples: Samples) -> "xarray.Dataset":
    """See `survival`."""
    import xarray

    duration = float(samples.model.run.end)
    losses, ends = [], []
    for lost, total, status in samples.result.chunks(samples.point, "extinction_time", "total", "status"):
        last_seen = np.where(np.isnan(total[:, :, 0]), 0, samples.times).max(axis=1)
        ends.append(np.where(status == CAPPED, last_seen, duration))
        losses.append(lost)
    if not losses:
        raise InputError(f"{samples.result.name}: no replicate has finished yet")
    lost, end = np.concatenate(losses), np.concatenate(ends)
    at = np.unique(np.concatenate([samples.times, np.linspace(0, duration, 201)]))
    curves, summaries = zip(*(_survival(column, end, at) for column in (*lost.T, np.fmin.reduce(lost, axis=1))))
    variables: dict[str, Any] = {
        name: (("time", "species"), np.array(curves)[:, i].T) for i, name in enumerate(("survival", "lower", "upper"))
    }
    variables |= {name: ("species", [summary[name] for summary in summaries]) for name in summaries[0]}
    return xarray.Dataset(variables, {"time": at, "species": [*samples.result.species, ALL]})


def _survival(lost: NDArray, end: NDArray, at: NDArray) -> tuple[tuple[NDArray, ...], dict[str, Any]]:
    happened = ~np.isnan(lost)
    times = np.where(happened, lost, end)
    steps = np.unique(np.append(0, times))
    curve = kaplan_meier(times, happened, steps)[0]
    return kaplan_meier(times, happened, at), {
        "extinct": happened.sum(),
        "censored": (~happened).sum(),
        "median_time": steps[curve <= 0.5 + 1e-12].min() if curve[-1] <= 0.5 + 1e-12 else np.nan,
        "restricted_mean_time": curve[:-1] @ np.diff(steps),
    }


def survival(result: Source, *, point: int | None = None) -> "xarray.Dataset":
    """Kaplan-Meier curves for each species, and for "all species" lasting together.

    A replicate in which a species outlasts the run is censored at its end, and one stopped by the cap at its last
    sample. Holds `survival`, `lower` and `upper` (95%) over time; the numbers `extinct` and `censored`; `median_time`,
    which is NaN while more than half survive; and `restricted_mean_time`, the area under the curve within the run.
    """
    with reading(result) as opened:
        return survival_curves(Samples(opened, point))
