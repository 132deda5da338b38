"""Why a simulation and the published formula can differ, other than that the formula is off."""

import math

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import Unavailable
from ibm.questions.samples import Samples
from ibm.questions.statistics import Mean, row_means


def half_difference(values: NDArray) -> NDArray:
    """Each replicate's mean over the later half of its samples, less that over the earlier half."""
    half = values.shape[1] // 2
    return row_means(values[:, half:]) - row_means(values[:, :half])


def mixing_time(samples: Samples) -> float:
    """Roughly how long movement takes to forget the start: longer on a lattice, if that start is clumped."""
    model, landscape = samples.model, samples.model.landscape
    densities = model.rates.densities(model.densities)
    try:
        speed = min(
            rate for formula in model.rates.emigration if (rate := float(model.rates.at(formula, densities))) > 0
        )
    except (Unavailable, ValueError):
        return 0.0
    fixed = model.start[0]
    gap = 1.0
    if (fixed.var(axis=1) > 2 * fixed.mean(axis=1)).any() and landscape.topology not in ("global", "graph"):
        sides = landscape.shape or (landscape.patches,)
        turn = 2 * math.pi if landscape.topology in ("ring", "torus") else math.pi
        gap = (1 - math.cos(turn / max(*sides, 2))) / len(sides)
    return 1 / (speed * gap)


def not_stationary(samples: Samples, drift: Mean, allowed: float) -> str | None:
    if abs(drift.value) > max(drift.half_width(0.997), allowed / 2):
        return (
            f"Not yet stationary: C moves by {drift.value:+.2g} from the first half of the samples used to the second. "
            "Use a longer run or burn-in."
        )
    if samples.burn_in < 2 * (time := mixing_time(samples)):
        return f"Not yet stationary: the start is forgotten only by about time {2 * time:.3g}, after the burn-in."
    return None


def few_patches(samples: Samples, tolerance: float) -> str | None:
    if 1 / samples.patches <= tolerance / 2:
        return None
    return (
        f"Few patches: with {samples.patches}, C differs from that of infinitely many by something like "
        f"{1 / samples.patches:.0%}."
    )


def vital_rates(samples: Samples, tolerance: float) -> str | None:
    rates, densities = samples.model.rates, samples.summary.densities.value
    events = np.zeros((2, len(densities)))
    try:
        for process in rates.processes:
            events[int(process.moves)] += np.abs(rates.change(process) * rates.patch_rate(process, densities))
    except Unavailable:
        return None
    shares = events[0] / np.maximum(events.sum(axis=0), 1e-300)
    if not shares.max() > tolerance / 2:
        return None
    return (
        f"Births and deaths are not slow: they are {shares.max():.0%} of the events of "
        f"{rates.species[shares.argmax()]}, "
        "while the formula takes movement to be infinitely faster."
    )


def too_few_replicates(gap: Mean, allowed: float) -> str | None:
    """`gap` is the simulated C, less the formula's where there is one."""
    if gap.count < 2:
        return "Too few replicates: one gives no interval."
    half = gap.half_width()
    if half <= allowed:
        return None
    return (
        f"Too few replicates: the interval is ±{half:.2g}, and the tolerance allows ±{allowed:.2g}. "
        f"About {math.ceil(gap.count * (2 * half / allowed) ** 2):,} would do."
    )
