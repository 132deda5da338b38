"""Why a simulation and the published formula can differ, other than that the formula is off."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from analytics.io.errors import Unavailable
from ibm.questions.samples import Samples
from ibm.questions.statistics import Mean, row_means


@dataclass(frozen=True)
class Drifting:
    change: float  # In C, from the first half of the window to the second.


@dataclass(frozen=True)
class StartRemembered:
    until: float


@dataclass(frozen=True)
class FewPatches:
    patches: int


@dataclass(frozen=True)
class FastTurnover:
    """Births and deaths are not slow beside movement."""

    species: str
    share: float  # Of its events.


@dataclass(frozen=True)
class OneReplicate:
    """There is no interval."""


@dataclass(frozen=True)
class WideInterval:
    half_width: float
    allowed: float
    replicates_needed: int


@dataclass(frozen=True)
class StraddlingInterval:
    """The interval of the formula's error includes the tolerance."""


Unsettled: TypeAlias = Drifting | StartRemembered
Diagnosis: TypeAlias = Unsettled | FewPatches | FastTurnover | OneReplicate | WideInterval | StraddlingInterval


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


def not_stationary(samples: Samples, drift: Mean, allowed: float) -> Unsettled | None:
    if abs(drift.value) > max(drift.half_width(0.997), allowed / 2):
        return Drifting(drift.value)
    forgotten = 2 * mixing_time(samples)
    return StartRemembered(forgotten) if samples.burn_in < forgotten else None


def few_patches(samples: Samples, tolerance: float) -> FewPatches | None:
    return FewPatches(samples.patches) if 1 / samples.patches > tolerance / 2 else None


def fast_turnover(samples: Samples, tolerance: float) -> FastTurnover | None:
    rates, densities = samples.model.rates, samples.summary.densities.value
    vital, moves = np.zeros((2, len(densities)))
    try:
        for process in rates.processes:
            events = moves if process.moves else vital
            events += np.abs(rates.change(process) * rates.patch_rate(process, densities))
    except Unavailable:
        return None
    shares = vital / np.maximum(vital + moves, 1e-300)
    return FastTurnover(rates.species[shares.argmax()], shares.max()) if shares.max() > tolerance / 2 else None


def too_few_replicates(gap: Mean, allowed: float) -> OneReplicate | WideInterval | None:
    """`gap` is the simulated C, less the formula's where there is one."""
    if gap.count < 2:
        return OneReplicate()
    half = gap.half_width()
    if half <= allowed:
        return None
    return WideInterval(half, allowed, math.ceil(gap.count * (2 * half / allowed) ** 2))
