"""The [[events]] section."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analytics.io.errors import InputError, unknown
from ibm.model import checks
from ibm.model.checks import MAX_COUNT
from ibm.model.landscape import Landscape
from ibm.model.rounding import same_time

ACTIONS = ("set", "counts", "add", "remove")  # In the order in which one event applies them.
MAX_EVENTS = 100_000


@dataclass(frozen=True)
class Event:
    """A change from outside, at a given time."""

    at: float
    set: Mapping[str, float] | None = None  # By parameter. The other actions are by species.
    counts: Mapping[str, float] | None = None
    add: Mapping[str, float] | None = None
    remove: Mapping[str, float] | None = None
    patches: tuple[int, ...] | None = None  # None for all of them.

    def actions(self) -> Iterator[tuple[str, str, float]]:
        """Each action, the parameter or species that it acts on, and its amount, in the order in which they apply."""
        for action in ACTIONS:
            for name, amount in (getattr(self, action) or {}).items():
                yield action, name, amount

    def individuals(self, patches: int) -> float:
        """The most individuals that it can bring into a landscape of this many patches."""
        each = sum(max(amount, 0) for action, _, amount in self.actions() if action in ("counts", "add"))
        return each * (len(self.patches) if self.patches else patches)


def resolve_events(
    section: Any, parameters: Collection[str], species: Collection[str], landscape: Landscape
) -> tuple[Event, ...]:
    """The timed events in order of time. Those at one time keep the order written."""
    if not checks.is_list(section) or len(section) > MAX_EVENTS:
        raise InputError(f"events: must be at most {MAX_EVENTS:,} tables, each headed [[events]]")
    events = [_event(entry, f"events[{i}]", parameters, species, landscape) for i, entry in enumerate(section)]
    times = sorted({event.at for event in events})
    moments = {time: time for time in times}  # Times that differ only by rounding become the first of them.
    for index in np.flatnonzero(same_time(times[:-1], times[1:])):
        moments[times[index + 1]] = moments[times[index]]
    events = [event if moments[event.at] == event.at else replace(event, at=moments[event.at]) for event in events]
    return tuple(sorted(events, key=lambda event: event.at))


def _event(entry: Any, key: str, parameters: Collection[str], species: Collection[str], landscape: Landscape) -> Event:
    given = checks.section(entry, key, checks.keys_of(Event))
    actions: dict[str, dict[str, float]] = {action: {} for action in ACTIONS if action in given}
    if "at" not in given or not actions:
        raise InputError(f"{key}: needs a time, `at`, and at least one of {', '.join(ACTIONS)}")
    at = checks.number(given["at"], f"{key}.at", 0)
    for action, amounts in actions.items():
        kind, known = ("parameter", parameters) if action == "set" else ("species", species)
        for name, amount in checks.named(given[action], f"{key}.{action}").items():
            if name not in known:
                raise InputError(f"{key}.{action}: {unknown(kind, name, known)}")
            amounts[name] = _amount(action, amount, f"{key}.{action}.{name}")
    patches = None
    if "patches" in given:
        named = checks.listing(given["patches"], f"{key}.patches")
        patches = tuple(sorted({landscape.index(patch, f"{key}.patches") for patch in named}))
    return Event(at, **actions, patches=patches)


def _amount(action: str, amount: Any, key: str) -> float:
    if action in ("counts", "add"):
        return checks.whole(amount, key, -MAX_COUNT if action == "add" else 0)
    value = checks.number(amount, key)
    if action == "remove" and not 0 <= value <= 1:
        raise checks.wrong(key, "a probability from 0 to 1 (to take away a number, add a negative one)", amount)
    return value
