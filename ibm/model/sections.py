"""Check the sections of a model other than [space], and put each in its explicit form."""

from collections.abc import Collection
from typing import Any

import numpy as np

from analytics.io.errors import InputError, unknown
from analytics.process.rates import Process
from ibm.model import checks
from ibm.model.checks import MAX_COUNT
from ibm.model.landscape import Landscape

PROCESSES = ("birth", "death", "emigration", "immigration")
SPECIES_KEYS = ("initial", *PROCESSES, "becomes")
RUN_KEYS = (
    *("duration", "samples", "times", "replicates", "first_replicate", "seed"),
    *("record_patches", "histogram", "max_population", "method"),
)
ACTIONS = ("set", "counts", "add", "remove")  # In the order in which one event applies them.

MAX_SPECIES = 64
MAX_SAMPLES = 1_000_000
MAX_REPLICATES = 1_000_000_000
MAX_EVENTS = 100_000
MAX_SEED = 2**63 - 1


def resolve_parameters(parameters: dict[str, Any], species: Collection[str]) -> dict[str, Any]:
    resolved: dict[str, Any] = {}
    for name, value in parameters.items():
        key = f"parameters.{name}"
        if not name.isidentifier():
            raise InputError(f"{key}: a parameter's name is letters, digits and _, and does not start with a digit")
        if name in species:
            raise InputError(f"{key}: is also the name of a species")
        if checks.is_list(value):
            resolved[name] = [checks.number(entry, f"{key}[{i}]") for i, entry in enumerate(checks.listing(value, key))]
        else:
            resolved[name] = checks.number(value, key)
    return resolved


def resolve_species(
    species: dict[str, dict[str, Any]], parameters: Collection[str], landscape: Landscape
) -> tuple[dict[str, Any], list[Process]]:
    """The section, and its processes with the parameters still as names."""
    if not 1 <= len(species) <= MAX_SPECIES:
        raise InputError(f"species: a model needs 1 to {MAX_SPECIES} species, each a table such as [species.prey]")
    order = list(species)
    resolved: dict[str, Any] = {}
    processes = []

    def rate(value: Any, key: str, kind: str, owner: str, target: int | None = None) -> Any:
        processes.append(Process(kind, order.index(owner), checks.formula(value, key, [*parameters, *order]), target))
        return value if isinstance(value, str) else checks.number(value, key)

    for name, given in species.items():
        key = f"species.{name}"
        entry = resolved[name] = {"initial": _initial(given.get("initial", 0), f"{key}.initial", landscape)}
        entry |= {kind: rate(given[kind], f"{key}.{kind}", kind, name) for kind in PROCESSES if kind in given}
        for target, value in checks.named(given.get("becomes", {}), f"{key}.becomes").items():
            others = [other for other in order if other != name]
            if target not in others:
                raise InputError(f"{key}.becomes: {unknown('other species', target, others)}")
            checked = rate(value, f"{key}.becomes.{target}", "becomes", name, order.index(target))
            entry.setdefault("becomes", {})[target] = checked
    return resolved, processes


def _initial(value: Any, key: str, landscape: Landscape) -> Any:
    if checks.is_list(value):
        return [checks.whole(n, f"{key}[{i}]") for i, n in enumerate(checks.listing(value, key, landscape.patches))]
    if not hasattr(value, "keys"):
        return checks.whole(value, key)
    given = checks.section(value, key, ("total", "patch", "poisson"))
    if set(given) == {"poisson"}:
        return {"poisson": checks.number(given["poisson"], f"{key}.poisson", 0)}
    if set(given) - {"patch"} != {"total"}:
        raise checks.wrong(key, "{ total = 30 }, { total = 30, patch = 0 } or { poisson = 2.5 }", value)
    place = {"patch": landscape.index(given["patch"], f"{key}.patch")} if "patch" in given else {}
    return {"total": checks.whole(given["total"], f"{key}.total")} | place


def initial_total(initial: Any, patches: int) -> float:
    """The expected number of individuals at the start."""
    if isinstance(initial, dict):
        return initial["total"] if "total" in initial else initial["poisson"] * patches
    return sum(initial) if isinstance(initial, list) else initial * patches


def resolve_run(value: Any) -> dict[str, Any]:
    """The section with its defaults. It may lack a duration, because the theory needs none."""
    run = checks.section(value, "run", RUN_KEYS)
    resolved: dict[str, Any] = {}
    if "duration" in run:
        resolved["duration"] = checks.number(run["duration"], "run.duration", 0)
    if "times" in run:
        if "samples" in run:
            raise InputError("run: give samples or times, not both")
        resolved["times"] = _times(run["times"], resolved.get("duration"))
        resolved.setdefault("duration", resolved["times"][-1])
    else:
        if resolved.get("duration") == 0:
            raise checks.wrong("run.duration", "above 0", run["duration"])
        resolved["samples"] = checks.whole(run.get("samples", 101), "run.samples", 2, MAX_SAMPLES)
    resolved["replicates"] = checks.whole(run.get("replicates", 1), "run.replicates", 1, MAX_REPLICATES)
    for key, least, most in ("first_replicate", 0, MAX_COUNT), ("seed", 0, MAX_SEED), ("max_population", 1, MAX_COUNT):
        if key in run:
            resolved[key] = checks.whole(run[key], f"run.{key}", least, most)
    resolved["record_patches"] = checks.whole(run.get("record_patches", 1), "run.record_patches", 0, MAX_REPLICATES)
    resolved["histogram"] = checks.flag(run.get("histogram", True), "run.histogram")
    resolved["method"] = checks.choice(run.get("method", "auto"), "run.method", ("auto", "direct"))
    return resolved


def _times(value: Any, duration: float | None) -> list[float]:
    if checks.is_list(value) and len(value) > MAX_SAMPLES:
        raise InputError(f"run.times: has {len(value):,} entries; the limit is {MAX_SAMPLES:,}")
    times = [checks.number(time, f"run.times[{i}]", 0) for i, time in enumerate(checks.listing(value, "run.times"))]
    if (unsorted := np.flatnonzero(np.diff(np.array(times, float)) <= 0)).size:
        raise InputError(f"run.times: must increase, but {times[unsorted[0] + 1]} follows {times[unsorted[0]]}")
    if duration is not None and times[-1] > duration * (1 + 1e-12):  # Allows for 3 * 0.1 against 0.3.
        raise InputError(f"run.times: {times[-1]} is after run.duration, {duration}")
    return times


def resolve_events(
    value: Any, parameters: Collection[str], species: Collection[str], landscape: Landscape
) -> list[dict[str, Any]]:
    """The timed events in order of time. Those at one time keep the order written."""
    if not checks.is_list(value) or len(value) > MAX_EVENTS:
        raise InputError(f"events: must be at most {MAX_EVENTS:,} tables, each headed [[events]]")
    resolved = []
    for index, entry in enumerate(value):
        key = f"events[{index}]"
        given = checks.section(entry, key, ("at", *ACTIONS, "patches"))
        if "at" not in given or not any(action in given for action in ACTIONS):
            raise InputError(f"{key}: needs a time, `at`, and at least one of {', '.join(ACTIONS)}")
        event: dict[str, Any] = {"at": checks.number(given["at"], f"{key}.at", 0)}
        for action in filter(given.__contains__, ACTIONS):
            kind, known = ("parameter", parameters) if action == "set" else ("species", species)
            event[action] = {}
            for name, amount in checks.named(given[action], f"{key}.{action}").items():
                if name not in known:
                    raise InputError(f"{key}.{action}: {unknown(kind, name, known)}")
                event[action][name] = _amount(action, amount, f"{key}.{action}.{name}")
        if "patches" in given:
            patches = checks.listing(given["patches"], f"{key}.patches")
            event["patches"] = sorted({landscape.index(patch, f"{key}.patches") for patch in patches})
        resolved.append(event)
    return sorted(resolved, key=lambda event: event["at"])


def _amount(action: str, amount: Any, key: str) -> float:
    if action in ("counts", "add"):
        return checks.whole(amount, key, -MAX_COUNT if action == "add" else 0)
    value = checks.number(amount, key)
    if action == "remove" and not 0 <= value <= 1:
        raise checks.wrong(key, "a probability from 0 to 1 (to take away a number, add a negative one)", amount)
    return value
