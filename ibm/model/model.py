"""The checked, resolved model."""

import copy
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w
from numpy.typing import NDArray

from analytics.io.errors import InputError, located
from analytics.io.report import as_data
from analytics.process.formula import substitute
from analytics.process.rates import Rates
from ibm.model import checks, sections
from ibm.model.overrides import override, path_of
from ibm.model.space import KEYS as SPACE_KEYS
from ibm.model.space import resolve_space
from ibm.model.space_tables import inline_tables

MAX_POINTS = 100_000
_SWEEPABLE_SPACE_KEYS = ("topology", "patches", "shape", "directed", "cutoff", "kernel")
_SWEEPABLE_RUN_KEYS = ("method", "max_population")


class Model:
    """A model, checked and resolved. Each argument is a section of the model file, as dicts and lists.

    Tables are read at once, from paths relative to `folder`, so the model no longer depends on them.
    """

    def __init__(
        self,
        *,
        species: Mapping[str, Mapping[str, Any]],
        parameters: Mapping[str, Any] | None = None,
        space: Mapping[str, Any] | None = None,
        run: Mapping[str, Any] | None = None,
        events: Sequence[Mapping[str, Any]] = (),
        sweep: Mapping[str, Sequence[Any]] | None = None,
        folder: str | os.PathLike[str] = ".",
    ) -> None:
        self._folder = Path(folder)
        kinds = {
            name: checks.section(entry, f"species.{name}", sections.SPECIES_KEYS)
            for name, entry in checks.named(species, "species").items()
        }
        values = checks.named({} if parameters is None else parameters, "parameters")
        patches = checks.section({} if space is None else space, "space", SPACE_KEYS)
        inline_tables(patches, values, kinds, self._folder)
        values = sections.resolve_parameters(values, kinds)
        patches, self.landscape = resolve_space(patches, values)
        for name, value in values.items():
            if isinstance(value, list):
                checks.listing(value, f"parameters.{name}", self.landscape.patches)
        kinds, processes = sections.resolve_species(kinds, values, self.landscape)
        self.document: dict[str, Any] = {
            "parameters": values,
            "species": kinds,
            "space": patches,
            "run": sections.resolve_run({} if run is None else run),
            "events": sections.resolve_events(events, values, kinds, self.landscape),
            "sweep": {},
        }
        changed = {name for event in self.events for name in event.get("set", ())}
        self.varying = tuple(name for name, value in values.items() if isinstance(value, list) or name in changed)
        constants = {name: value for name, value in values.items() if name not in self.varying}
        bound = (replace(process, rate=substitute(process.rate, constants)) for process in processes)
        self.rates = Rates(tuple(kinds), tuple(process for process in bound if process.rate != 0))
        if self._individuals > checks.MAX_COUNT:
            raise InputError(f"species: initial counts and events come to more than {checks.MAX_COUNT:,} individuals")
        self.document["sweep"] = self._resolve_sweep({} if sweep is None else sweep)
        for index in range(self.points if self.sweep else 0):
            with located(f"sweep point {index} ({self.label(index)})"):
                point = self.point(index)
                if point.landscape.patches != self.landscape.patches and self.run["record_patches"]:
                    raise InputError("to sweep the number of patches, set run.record_patches = 0")

    def _resolve_sweep(self, sweep: Mapping[str, Any]) -> dict[str, list[Any]]:
        resolved: dict[str, list[Any]] = {}
        for key, values in checks.named(sweep, "sweep").items():
            if isinstance(values, Mapping):  # TOML reads an unquoted space.topology as a table.
                resolved |= self._resolve_sweep({f"{key}.{inner}": entry for inner, entry in values.items()})
                continue
            with located("sweep"):
                path = path_of(key, self.document)
            if len(path) < 2 or path[0] == "sweep" or (path[0] == "run" and path[1] not in _SWEEPABLE_RUN_KEYS):
                raise InputError(f"sweep.{key}: cannot be swept, as all points share their samples and their seed")
            if (path[0] == "species" and len(path) == 2) or (
                path[0] == "space" and path[1] not in _SWEEPABLE_SPACE_KEYS
            ):
                raise InputError(f"sweep.{key}: cannot be swept, as all points share their species and their tables")
            entries = checks.listing(values, f"sweep.{key}")
            resolved[key] = as_data(entries)
            if None in resolved[key]:
                raise checks.wrong(f"sweep.{key}", "a list of finite values", values)
        if (points := math.prod(map(len, resolved.values()))) > MAX_POINTS:
            raise InputError(f"sweep: has {points:,} points; the limit is {MAX_POINTS:,}")
        return resolved

    def set(self, changes: Mapping[str, Any]) -> Self:
        """A model with some keys changed, such as `{"theta": 0.5, "space.topology": "global"}`."""
        document = override(self.document, changes)
        return type(self)(species=document.pop("species", {}), **document, folder=self._folder)

    def with_seed(self, seed: int) -> Self:
        """The model with another seed, without checking everything again."""
        twin = copy.copy(self)
        twin.document = self.document | {"run": sections.resolve_run(self.run | {"seed": seed})}
        return twin

    def to_toml(self) -> str:
        """The resolved model as a model file that stands alone."""
        return tomli_w.dumps({name: section for name, section in self.document.items() if section})

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.species)}: {self.landscape.patches:,} patches, {self.landscape.topology}>"

    @property
    def species(self) -> tuple[str, ...]:
        return self.rates.species

    @property
    def parameters(self) -> dict[str, Any]:
        return self.document["parameters"]

    @property
    def run(self) -> dict[str, Any]:
        return self.document["run"]

    @property
    def events(self) -> list[dict[str, Any]]:
        return self.document["events"]

    @property
    def sweep(self) -> dict[str, list[Any]]:
        return self.document["sweep"]

    @property
    def initial(self) -> list[Any]:
        return [entry["initial"] for entry in self.document["species"].values()]

    @property
    def densities(self) -> dict[str, float]:
        """Mean individuals a patch at the start."""
        patches = self.landscape.patches
        return {name: sections.initial_total(form, patches) / patches for name, form in zip(self.species, self.initial)}

    @property
    def start(self) -> tuple[NDArray, NDArray]:
        """The fixed initial counts (species, 1 or patch), and each species' mean of those placed at random."""
        fixed, scattered = [], []
        for form, density in zip(self.initial, self.densities.values()):
            random = isinstance(form, dict) and "patch" not in form
            if isinstance(form, dict) and not random:
                form = np.bincount([form["patch"]], [form["total"]], self.landscape.patches)
            fixed.append(np.array(0 if random else form, float, ndmin=1))
            scattered.append(density * random)
        return np.array(np.broadcast_arrays(*fixed)), np.array(scattered)

    @cached_property
    def times(self) -> NDArray:
        """The sample times."""
        if "duration" not in self.run:
            raise InputError("run.duration: is missing")
        if "times" in self.run:
            return np.array(self.run["times"], float)
        steps = self.run["samples"] - 1
        times = np.arange(steps + 1) * float(self.run["duration"]) / steps
        # Rounding makes the sample meant for 0.3 fall at 0.3, and so after an event written for that time.
        return np.array([*(float(f"{time:.15g}") for time in times[:-1]), self.run["duration"]], float)

    @property
    def recorded(self) -> int:
        """For how many replicates every patch's counts are kept."""
        return min(self.run["record_patches"], self.run["replicates"])

    @property
    def _individuals(self) -> float:
        """All individuals present at the start or brought in by timed events."""
        patches = self.landscape.patches
        brought = sum(
            max(amount, 0) * (len(event.get("patches", ())) or patches)
            for event in self.events
            for action in ("add", "counts")
            for amount in event.get(action, {}).values()
        )
        return brought + sum(sections.initial_total(form, patches) for form in self.initial)

    @property
    def max_population(self) -> int:
        """The number of individuals, of all species in all patches, above which a replicate is stopped."""
        default = max(10**6, 1000 * self.landscape.patches, 100 * self._individuals)
        return self.run.get("max_population", int(min(default, 2 * checks.MAX_COUNT)))

    @property
    def caveats(self) -> list[str]:
        """What the model holds that the theory of many identical patches leaves out."""
        notes = ["The theory leaves out the timed events."] * bool(self.events)
        notes += ["The theory is for the values outside [sweep]."] * bool(self.sweep)
        return notes + ["The theory is for evenly linked patches, which these are not."] * (not self.landscape.even)

    @property
    def points(self) -> int:
        """The number of combinations in the sweep; 1 without one."""
        return math.prod(map(len, self.sweep.values()))

    def values(self, point: int) -> dict[str, Any]:
        """The swept keys' values at one point. The last key varies fastest."""
        positions = np.unravel_index(point, [len(values) for values in self.sweep.values()]) if self.sweep else ()
        return {key: values[position] for (key, values), position in zip(self.sweep.items(), positions)}

    def label(self, point: int) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.values(point).items())

    def point(self, index: int) -> Self:
        """One point of the sweep as a model of its own, with a seed of its own."""
        if not self.sweep:
            return self
        changes = self.values(index)
        if "seed" in self.run:
            changes["run.seed"] = derive_seed(self.run["seed"], index)
        return self.set(changes)


def derive_seed(seed: int, index: int) -> int:
    """Independent seeds from one. The first is the seed itself."""
    return int(np.random.SeedSequence(seed, spawn_key=(index,)).generate_state(1, np.uint64)[0] >> 1) if index else seed
