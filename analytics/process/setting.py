"""Where a model's rates act: its landscape, each patch's parameters, the start and the timed events."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from analytics.process.formula import names
from analytics.process.rates import Model, Rates, rates_of

ROUNDING = 1e-12  # Of a time's size. It covers a sum of many thousand equal steps.


class Landscape(Protocol):
    """What the theory asks of a landscape. Lattices are numbered row by row."""

    @property
    def topology(self) -> str: ...

    @property
    def patches(self) -> int: ...

    @property
    def shape(self) -> tuple[int, int] | None: ...

    @property
    def names(self) -> list[str] | None: ...

    def moves(self) -> Any:
        """The sparse matrix of probabilities that an emigrant from patch i lands in patch j."""


@dataclass(frozen=True)
class Action:
    """One part of a timed event."""

    at: float
    kind: str  # set, counts, add or remove
    name: str  # Of a parameter or a species.
    amount: float
    patches: tuple[int, ...] | None  # None for all of them.


@dataclass(frozen=True, eq=False)
class Setting:
    """An axis of patches has length 1 where they are all alike."""

    rates: Rates
    landscape: Landscape
    parameters: Mapping[str, NDArray]  # At the start, by patch, for those that `rates` leaves as names.
    fixed: NDArray  # Initial counts (patch, species).
    poisson: NDArray  # On top of those: each species' Poisson mean in a patch,
    scattered: NDArray  # and its total that is placed at random.
    actions: tuple[Action, ...]  # In the order in which they apply.
    ceiling: float  # The population at which a simulation is stopped.
    end: float  # Of the run, or infinite if the model has no duration.

    @property
    def patches(self) -> int:
        return self.landscape.patches

    @property
    def start(self) -> NDArray:
        """The mean initial counts (patch, species)."""
        return self.fixed + self.poisson + self.scattered / self.patches

    @property
    def anyone_moves(self) -> bool:
        return self.patches > 1 and any(process.moves for process in self.rates.processes)

    @property
    def vital_rates_differ(self) -> bool:
        used = set().union(*(names(process.rate) for process in self.rates.vital))
        return any(len(values) > 1 for name, values in self.parameters.items() if name in used)

    def until(self, time: float) -> "Setting":
        """Without the events that come later, by more than rounding."""
        return replace(self, actions=tuple(action for action in self.actions if action.at <= time * (1 + ROUNDING)))

    def why_unlike(self) -> str | None:
        """What makes the patches differ, apart from their links."""
        if unlike := [name for name, values in self.parameters.items() if len(values) > 1]:
            return f"parameter {unlike[0]} differs by patch"
        if len(self.fixed) > 1:
            return "the patches start with different counts"
        if any(action.patches for action in self.actions):
            return "a timed event is for some patches only"
        return None


def setting_of(model: Model) -> Setting:
    rates_of(model)
    return model.setting


def shortened(values: NDArray) -> NDArray:
    """Values by patch, or just the first patch's if the others are the same."""
    return values[:1] if np.all(values == values[0]) else values
