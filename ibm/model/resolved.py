"""The model that runs: checked, typed and never changed. `resolve` is the one place that makes it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from analytics.io.cells import as_cell, text
from analytics.io.errors import InputError, located
from analytics.io.frames import unwrapped
from analytics.process.journeys import DISTANCE
from analytics.process.rates import Process, Rates
from analytics.process.setting import Action, Setting, shortened
from ibm.model import checks, own_space
from ibm.model.events import Event, resolve_events
from ibm.model.landscape import Landscape
from ibm.model.overrides import LINKS, SECTIONS, has_values_by_patch, measures_moves, new_links, override, space_changes
from ibm.model.parameters import Parameter, resolve_parameters, uniform
from ibm.model.rearranging import refer_by_name, reorder_patches
from ibm.model.rounding import caught_up
from ibm.model.run import MAX_SEED, Run, derive_seed, resolve_run
from ibm.model.space import KEYS as SPACE_KEYS
from ibm.model.space import Space, resolve_space
from ibm.model.space_tables import Inliner
from ibm.model.species import Poisson, Species, Total, resolve_species
from ibm.model.sweep import resolve_sweep
from ibm.model.table_options import is_table


@dataclass(frozen=True, eq=False, repr=False)
class Resolved:
    """The sections of the model file, and what follows from them."""

    parameters: Mapping[str, Parameter]
    species: Mapping[str, Species]
    space: Space
    run: Run
    events: tuple[Event, ...]
    sweep: Mapping[str, list[Any]]
    landscape: Landscape  # That of [space].
    landscapes: tuple[Landscape, ...]  # On which each species moves.
    processes: tuple[Process, ...]  # With the parameters still as names.
    folder: Path  # Where a table that is set later is also looked for.
    named_by: str | None  # The key of [space] that gave the patches their names.

    def section(self, name: str) -> Any:
        """A section as new dicts and lists."""
        return _written(getattr(self, name))

    def document(self) -> dict[str, Any]:
        return {name: self.section(name) for name in SECTIONS}

    def to_toml(self) -> str:
        return tomli_w.dumps({name: section for name, section in self.document().items() if section})

    def set(self, changes: Mapping[str, Any]) -> "Resolved":
        changes = dict(changes.items())
        document, source = self.document(), new_links(changes)
        placed_anew = "coordinates" in space_changes(changes) and self.named_by == "coordinates"
        if (placed_anew or (source and self.named_by in LINKS)) and self._forget_names(document, changes):
            return resolve(override(document, changes, self.folder), self.folder)
        names = self._own_names_among(space_changes(changes).get("names"))
        if names:
            reorder_patches(document, names)
        changed = resolve(override(document, changes, self.folder), self.folder)
        return replace(changed, named_by=self.named_by) if names or changed.space.names == self.space.names else changed

    def _own_names_among(self, given: Any) -> list[str] | None:
        """The names that a table gave the patches, in the order given, if the list holds them all and no other."""
        own = self.space.names
        if not own or self.named_by == "names" or not checks.is_list(given):
            return None
        found = self.landscape.labels.positions([text(as_cell(name)) for name in unwrapped(given)])
        names = [own[position] for position in found if position is not None]
        return names if len(set(names)) == len(own) == len(found) else None

    def _forget_names(self, document: dict[str, Any], changes: Mapping[str, Any]) -> bool:
        """Let a new table of links bring its own patches, unless something in the model is laid out on the old ones."""
        space, given, names = document["space"], space_changes(changes), self.landscape.names
        new = given[new_links(changes) or "coordinates"]
        keeps_old_links = not new_links(changes) and space.keys() & {"edges", "matrix", "distances"}
        if not names or not is_table(new) or keeps_old_links or has_values_by_patch(document):
            return False
        if "coordinates" in space and "coordinates" not in given:
            return False
        refer_by_name(document)
        del space["names"]
        return True

    def with_seed(self, seed: int) -> "Resolved":
        """The model with another seed, without checking everything again."""
        return replace(self, run=replace(self.run, seed=checks.whole(seed, "run.seed", 0, MAX_SEED)))

    @cached_property
    def timed(self) -> tuple[str, ...]:
        """The parameters that timed events set."""
        changed = {name for event in self.events for name in event.set or ()}
        return tuple(name for name in self.parameters if name in changed)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The parameters that differ by patch or over time."""
        return tuple(name for name, value in self.parameters.items() if isinstance(value, tuple) or name in self.timed)

    @cached_property
    def rates(self) -> Rates:
        constants = {name: value for name, value in uniform(self.parameters).items() if name not in self.timed}
        bound = tuple(process for each in self.processes if (process := each.given(constants)).rate != 0)
        varying = {name: self._values_taken(name) for name in self.varying}
        if spans := [self.landscapes[process.species].span() for process in bound if DISTANCE in process.names]:
            varying[DISTANCE] = np.concatenate([np.linspace(least, most, 16) for least, most in spans])
        return Rates(tuple(self.species), bound, varying)

    @cached_property
    def routes(self) -> tuple[Landscape, ...]:
        """The different landscapes on which anyone moves; or that of [space], if nobody does."""
        moved_on = {process.journey.route: self.landscapes[process.species] for process in self.rates.movers}
        return tuple(moved_on.values()) or (self.landscape,)

    @property
    def uses_shared_links(self) -> bool:
        """Whether the topology of [space] is that of any species that moves, if any does."""
        movers = [species for species in self.species.values() if species.emigration is not None]
        return not movers or any(species.space is None or species.space.follows for species in movers)

    @property
    def is_pool(self) -> bool:
        return all(route.topology == "global" for route in self.routes)

    @property
    def even(self) -> bool:
        """Whether movement at constant rates would spread every species evenly."""
        return all(route.even for route in self.routes)

    @property
    def layout(self) -> Landscape:
        """By which the patches are near or far: that of [space], unless that is a pool and some species' own is not."""
        return next((each for each in (self.landscape, *self.routes) if each.topology != "global"), self.landscape)

    def _values_taken(self, parameter: str) -> NDArray:
        later = [event.set[parameter] for event in self.events if event.set and parameter in event.set]
        return np.unique(np.append(self.parameters[parameter], later))

    @cached_property
    def as_run(self) -> "Resolved":
        """The model without the timed events that come after its end."""
        events = tuple(event for event in self.events if event.at <= self.stops[1])
        return self if len(events) == len(self.events) else replace(self, events=events)

    @property
    def patches(self) -> int:
        return self.landscape.patches

    @property
    def densities(self) -> dict[str, float]:
        """Mean individuals a patch at the start."""
        patches = self.landscape.patches
        return {name: species.individuals(patches) / patches for name, species in self.species.items()}

    @property
    def start(self) -> tuple[NDArray, NDArray]:
        """The fixed initial counts (species, 1 or patch), and each species' mean of those placed at random."""
        fixed, scattered = list[NDArray](), np.zeros(len(self.species))
        for index, (name, species) in enumerate(self.species.items()):
            match species.initial:
                case Total(total, int(patch)):
                    fixed.append(np.bincount([patch], [total], self.landscape.patches))
                case Total() | Poisson():
                    fixed.append(np.zeros(1))
                    scattered[index] = self.densities[name]
                case counts:
                    fixed.append(np.array(counts, float, ndmin=1))
        return np.array(np.broadcast_arrays(*fixed)), scattered

    @cached_property
    def setting(self) -> Setting:
        """The model as the theory of landscapes sees it."""
        fixed, at_random = self.start
        poisson = np.array([isinstance(species.initial, Poisson) for species in self.species.values()])
        actions = tuple(
            Action(event.at, *action, None if len(event.patches or ()) == self.patches else event.patches)
            for event in self.events
            for action in event.actions()
        )
        return Setting(
            rates=self.rates,
            landscapes=self.landscapes,
            parameters={name: shortened(np.array(self.parameters[name], float, ndmin=1)) for name in self.varying},
            fixed=shortened(fixed.T),
            poisson=np.where(poisson, at_random, 0),
            scattered=np.where(poisson, 0, np.rint(at_random * self.patches)),
            actions=actions,
            ceiling=self.max_population,
            end=math.inf if self.run.duration is None else self.run.duration,
        )

    @cached_property
    def times(self) -> NDArray:
        """The sample times."""
        return self.run.sample_times()

    @cached_property
    def stops(self) -> tuple[NDArray, float]:
        """When the samples are taken and the run ends: after any event that rounding has put just behind them."""
        events = np.array([event.at for event in self.events], float)
        times = caught_up(self.times, events)
        return times, float(max(caught_up(np.array([self.run.end], float), events)[0], times[-1]))

    @property
    def individuals(self) -> float:
        """All individuals present at the start or brought in by timed events."""
        sources: list[Species | Event] = [*self.events, *self.species.values()]
        return sum(source.individuals(self.landscape.patches) for source in sources)

    @property
    def max_population(self) -> int:
        """The number of individuals, of all species in all patches, above which a replicate is stopped."""
        default = max(10**6, 1000 * self.landscape.patches, 100 * self.individuals)
        return self.run.max_population or int(min(default, 2 * checks.MAX_COUNT))

    @property
    def caveats(self) -> list[str]:
        """What the model holds that the theory of many identical patches leaves out."""
        notes = []
        if self.events:
            notes.append("The theory leaves out the timed events.")
        if self.sweep:
            notes.append("The theory is for the values outside [sweep].")
        if not self.even:
            notes.append("The theory is for evenly linked patches, which these are not.")
        return notes

    @property
    def points(self) -> int:
        """The number of combinations in the sweep; 1 without one."""
        return math.prod(map(len, self.sweep.values()))

    def values(self, point: int) -> dict[str, Any]:
        """The swept keys' values at one point. The last key varies fastest."""
        point = checks.whole(point, "point", 0, self.points - 1)
        positions = np.unravel_index(point, [len(values) for values in self.sweep.values()]) if self.sweep else ()
        return {key: _written(values[position]) for (key, values), position in zip(self.sweep.items(), positions)}

    def label(self, point: int) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.values(point).items())

    def point(self, index: int) -> "Resolved":
        """One point of the sweep as a model of its own, with a seed of its own."""
        changes = self.values(index)
        if not changes:
            return self
        if self.run.seed is not None:
            changes["run.seed"] = derive_seed(self.run.seed, index)
        return replace(self, sweep={}).set(changes)


def with_plain_keys(document: Mapping[str, Any]) -> dict[str, Any]:
    """A new document with every section, and with the fixed keys checked and in lower case."""
    given = checks.section(document, "", SECTIONS)
    species = {
        name: checks.section(entry, f"species.{name}", checks.keys_of(Species))
        for name, entry in checks.named(given.get("species", {}), "species").items()
    }
    for name, entry in species.items():
        if "space" in entry:
            entry["space"] = own_space.with_plain_keys(entry["space"], name)
    names = {"parameters": checks.named(given.get("parameters", {}), "parameters"), "species": species}
    return names | {
        "space": checks.section(given.get("space", {}), "space", SPACE_KEYS),
        "run": checks.section(given.get("run", {}), "run", checks.keys_of(Run)),
        "events": given.get("events", ()),
        "sweep": resolve_sweep(given.get("sweep", {}), names),
    }


def resolve(document: Mapping[str, Any], folder: Path = Path()) -> Resolved:
    """Check a model's sections, and read its tables from paths relative to the folder."""
    given = with_plain_keys(document)
    tables = Inliner(given["space"], given["parameters"], given["species"], folder)
    tables.inline()
    parameters = resolve_parameters(given["parameters"], given["species"])
    movers = [entry for entry in given["species"].values() if "emigration" in entry]
    used = not movers or not all(entry.get("space", {}).keys() & {"topology", *own_space.LINK_KEYS} for entry in movers)
    space, landscape = resolve_space(given["space"], parameters, measured=measures_moves(given["species"]), used=used)
    species, processes, landscapes = resolve_species(given["species"], parameters, landscape)
    model = Resolved(
        parameters=parameters,
        species=species,
        space=space,
        run=resolve_run(given["run"]),
        events=resolve_events(given["events"], parameters, species, landscape),
        sweep=given["sweep"],
        landscape=landscape,
        landscapes=tuple(landscapes),
        processes=tuple(processes),
        folder=folder.absolute(),
        named_by=tables.named_by,
    )
    if model.individuals > checks.MAX_COUNT:
        raise InputError(f"species: initial counts and events come to more than {checks.MAX_COUNT:,} individuals")
    if model.sweep:
        _check_points(model)
    return model


def _check_points(model: Resolved) -> None:
    for index in range(model.points):
        with located(f"sweep point {index} ({model.label(index)})"):
            if model.point(index).landscape.patches != model.landscape.patches and model.run.record_patches:
                raise InputError("to sweep the number of patches, set run.record_patches = 0")


def _written(value: Any) -> Any:
    """A typed value as the model file has it. A field that is None is a key that was left out."""
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_written(entry) for entry in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    if is_dataclass(value):
        entries = ((field.name, getattr(value, field.name)) for field in fields(value))
        return {key: _written(entry) for key, entry in entries if entry is not None}
    if isinstance(value, Mapping):
        return {key: _written(entry) for key, entry in value.items()}
    return value
