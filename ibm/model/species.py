"""The [species] section."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from analytics.io.errors import InputError, unknown
from analytics.process.rates import PLAIN, Process
from ibm.model import checks
from ibm.model.journeys import CHANCES, resolve_journey
from ibm.model.landscape import Landscape
from ibm.model.own_space import OwnSpace, resolve_own_space, within
from ibm.model.parameters import Parameter

PROCESSES = ("birth", "death", "emigration", "immigration")
MAX_SPECIES = 64

Rate: TypeAlias = float | str
"""A number or a formula, as it was written."""


@dataclass(frozen=True)
class Total:
    """So many individuals, all in one patch or else scattered at random."""

    total: int
    patch: int | None = None


@dataclass(frozen=True)
class Poisson:
    """An independent random count in every patch."""

    poisson: float


Initial: TypeAlias = int | tuple[int, ...] | Total | Poisson


@dataclass(frozen=True)
class Species:
    """One species' start and rates. All rates but immigration are per capita."""

    initial: Initial = 0
    birth: Rate | None = None
    death: Rate | None = None
    emigration: Rate | None = None
    immigration: Rate | None = None
    becomes: Mapping[str, Rate] | None = None
    settlement: Rate | None = None
    transit_survival: Rate | None = None
    space: OwnSpace | None = None

    def individuals(self, patches: int) -> float:
        """The expected number at the start."""
        match self.initial:
            case Total(total):
                return total
            case Poisson(mean):
                return mean * patches
            case tuple(counts):
                return sum(counts)
            case count:
                return count * patches


def resolve_species(
    section: Mapping[str, Mapping[str, Any]], parameters: Mapping[str, Parameter], landscape: Landscape
) -> tuple[dict[str, Species], list[Process], list[Landscape]]:
    """The section; its processes, with the parameters still as names; and each species' landscape."""
    if not 1 <= len(section) <= MAX_SPECIES:
        raise InputError(f"species: a model needs 1 to {MAX_SPECIES} species, each a table such as [species.prey]")
    order = list(section)
    species, processes, landscapes = {}, list[Process](), [landscape]

    def rate(value: Any, key: str, kind: str, owner: str, target: int | None = None) -> Rate:
        formula = checks.formula(value, key, [*parameters, *order])
        way = journey if kind == "emigration" else PLAIN
        processes.append(Process(kind, order.index(owner), formula, target, way))
        return _as_written(value, key)

    for name, given in section.items():
        key = f"species.{name}"
        initial = _initial(given.get("initial", 0), f"{key}.initial", landscape)
        own, links = _own_space(name, given.get("space"), parameters, landscapes)
        landscapes.append(links)
        journey = resolve_journey(given, key, parameters, order, landscapes)
        chances = {kind: _as_written(given[kind], f"{key}.{kind}") for kind in CHANCES if kind in given}
        rates = {kind: rate(given[kind], f"{key}.{kind}", kind, name) for kind in PROCESSES if kind in given}
        becomes, others = {}, [other for other in order if other != name]
        for target, value in checks.named(given.get("becomes", {}), f"{key}.becomes").items():
            if target not in others:
                raise InputError(f"{key}.becomes: {unknown('other species', target, others)}")
            becomes[target] = rate(value, f"{key}.becomes.{target}", "becomes", name, order.index(target))
        species[name] = Species(initial, **rates, **chances, becomes=becomes or None, space=own)
    return species, processes, landscapes[1:]


def _as_written(value: Any, key: str) -> Rate:
    return value if isinstance(value, str) else checks.number(value, key)


def _own_space(
    name: str, given: dict[str, Any] | None, parameters: Mapping[str, Parameter], known: list[Landscape]
) -> tuple[OwnSpace | None, Landscape]:
    """Species with the same links get the very same landscape. The first that is known is that of [space]."""
    if not given:
        return None, known[0]
    with within(name):
        own, landscape = resolve_own_space(given, known[0], parameters)
    return own, next((other for other in known if other.has_the_links_of(landscape)), landscape)


def _initial(value: Any, key: str, landscape: Landscape) -> Initial:
    if checks.is_list(value):
        counts = checks.listing(value, key, landscape.patches)
        return tuple(checks.whole(count, f"{key}[{patch}]") for patch, count in enumerate(counts))
    if not isinstance(value, Mapping):
        return checks.whole(value, key)
    given = checks.section(value, key, checks.keys_of(Total) + checks.keys_of(Poisson))
    if set(given) == {"poisson"}:
        return Poisson(checks.number(given["poisson"], f"{key}.poisson", 0))
    if set(given) - {"patch"} != {"total"}:
        raise checks.wrong(key, "{ total = 30 }, { total = 30, patch = 0 } or { poisson = 2.5 }", value)
    patch = landscape.index(given["patch"], f"{key}.patch") if "patch" in given else None
    return Total(checks.whole(given["total"], f"{key}.total"), patch)
