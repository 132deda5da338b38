"""Turn a model into the arrays that the kernel runs on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytics.process.formula import Formula
from analytics.process.rates import Process
from ibm.ensemble.memory import cache_shape
from ibm.kernel.plan import (
    ACTION,
    ADD,
    ASSIGN,
    EVEN,
    POOL,
    RING,
    STAY,
    THIN,
    TORUS,
    WEIGHTED,
    Plan,
    Program,
    Space,
    Start,
)
from ibm.kernel.process import OPERATIONS
from ibm.kernel.thinning import gauges
from ibm.model import Model
from ibm.model.landscape import Landscape, Links

HABITATS = 48  # More would mean fewer doubtful trials, and more rows to keep near the processor.


@dataclass
class Compiled:
    """A model without a sweep, ready to run."""

    model: Model
    channels: list[Process]
    columns: list[str]
    registers: NDArray
    plan: Plan


def compile_model(model: Model) -> Compiled:
    channels = sorted(model.rates.processes, key=lambda process: not process.moves)
    change = np.array([model.rates.change(process) for process in channels], float).reshape(-1, len(model.species))
    columns, fixed, habitats = _columns(model)
    program, registers = _program(channels, columns, habitats)
    rows, shift = cache_shape(program, model.landscape.patches, len(columns))
    can_thin = bool(channels) and len(model.species) <= gauges.MAX_SPECIES and (rows + 1) << shift < 2**31
    plan = Plan(
        program,
        change,
        gauges.new_gauges(change * (np.arange(len(channels)) >= program.movers)[:, None]),
        _space(model.landscape, program.movers > 0),
        _start(model, fixed),
        *_actions(model, columns),
        times=model.times,
        duration=float(max(model.run["duration"], model.times[-1])),
        cap=float(model.max_population),
        thinning=model.run["method"] == "auto" and can_thin,
        histogram=model.run["histogram"],
        key=np.random.SeedSequence(model.run["seed"]).generate_state(3, np.uint64),
    )
    return Compiled(model, channels, columns, registers, plan)


def _columns(model: Model) -> tuple[list[str], NDArray, NDArray]:
    """The columns of a patch's state, their fixed initial values, and the habitats' ranges.

    Counts come first, then the parameters that timed events set. The remaining parameters that differ by patch come
    last, behind the number of the patch's habitat, which stands for them in the rate cache.
    """
    timed = [name for name in model.varying if any(name in event.get("set", ()) for event in model.events)]
    grouped = [name for name in model.varying if name not in timed]
    values = {name: 0 if isinstance(form, dict) else form for name, form in zip(model.species, model.initial)}
    values |= {name: model.parameters[name] for name in timed}
    habitats = np.zeros((0, 0, 2))
    if grouped:
        values[""], habitats = _habitats(np.array([model.parameters[name] for name in grouped], float).T)
        values |= {name: model.parameters[name] for name in grouped}
    fixed = np.stack(np.broadcast_arrays(*(np.array(value, float, ndmin=1) for value in values.values())), axis=1)
    return list(values), fixed, habitats


def _habitats(parameters: NDArray) -> tuple[NDArray, NDArray]:
    """Group patches, by halving again and again the group whose parameters differ most, counted over its patches."""
    scale = np.abs(parameters).mean(axis=0) + 1e-300
    groups = [np.arange(len(parameters))]
    spreads = [np.ptp(parameters, axis=0) / scale]
    while len(groups) < HABITATS:
        widest = int(np.argmax([spread.sum() * len(group) for spread, group in zip(spreads, groups)]))
        values = parameters[groups[widest], spreads[widest].argmax()]
        upper = values > values.min() / 2 + values.max() / 2
        if not upper.any():
            break
        halves = groups[widest][~upper], groups[widest][upper]
        groups[widest : widest + 1] = halves
        spreads[widest : widest + 1] = [np.ptp(parameters[half], axis=0) / scale for half in halves]
    habitat = np.zeros(len(parameters))
    for number, group in enumerate(groups):
        habitat[group] = number
    return habitat, np.array([np.column_stack([parameters[g].min(axis=0), parameters[g].max(axis=0)]) for g in groups])


def _program(channels: list[Process], columns: list[str], habitats: NDArray) -> tuple[Program, NDArray]:
    """Give each distinct number and subformula a register."""
    register_of: dict[Formula, int] = {name: index for index, name in enumerate(columns)}
    code = []

    def register(formula: Formula) -> int:
        if formula not in register_of:
            if isinstance(formula, tuple):
                left, right = register(formula[1]), register(formula[-1])
                code.append((OPERATIONS.index(formula[0]), len(register_of), left, right))
            register_of[formula] = len(register_of)
        return register_of[formula]

    result = np.array([register(process.rate) for process in channels], np.uint32)
    program = Program(
        code=np.array(code, np.uint32).reshape(-1, 4),
        result=result,
        per=np.array([process.species if process.per_capita else -1 for process in channels], np.int64),
        movers=sum(process.moves for process in channels),
        habitats=habitats,
        null=len(channels) + bool(len(habitats)),
    )
    return program, np.array([formula if isinstance(formula, float) else 0.0 for formula in register_of])


def _space(landscape: Landscape, anyone_moves: bool) -> Space:
    unused = np.zeros(0, np.uint32)
    space = Space(STAY, landscape.patches, unused, unused, unused, np.zeros(0, np.uint64))
    if not anyone_moves:
        return space
    if landscape.topology in ("global", "ring"):
        return space._replace(kind=POOL if landscape.topology == "global" else RING)
    links = landscape.links
    space = space._replace(kind=EVEN, start=links.start.astype(np.uint32), target=links.target.astype(np.uint32))
    if links.weight is None:
        return space._replace(kind=TORUS) if (np.diff(links.start) == 4).all() else space
    alias, keep = _alias_tables(links)
    return space._replace(kind=WEIGHTED, alias=alias, keep=keep)


def _alias_tables(links: Links) -> tuple[NDArray, NDArray]:
    """Vose's (1991) method: top up each link of less than average probability from one of more."""
    share = (links.probability * np.diff(links.start)[links.source]).tolist()
    alias = list(range(len(share)))
    for first, last in zip(links.start[:-1].tolist(), links.start[1:].tolist()):
        small = [link for link in range(first, last) if share[link] < 1]
        large = [link for link in range(first, last) if share[link] >= 1]
        while small and large:
            link = small.pop()
            alias[link] = large[-1]
            share[large[-1]] -= 1 - share[link]
            if share[large[-1]] < 1:
                small.append(large.pop())
    return links.target[alias].astype(np.uint32), (np.clip(share, 0, 1 - 2.0**-53) * 2.0**64).astype(np.uint64)


def _start(model: Model, fixed: NDArray) -> Start:
    forms = [form if isinstance(form, dict) else {} for form in model.initial]
    return Start(
        fixed,
        np.array([form.get("total", 0) for form in forms], float),
        np.array([form.get("patch", -1) for form in forms], np.int64),
        np.array([form.get("poisson", 0) for form in forms], float),
    )


def _actions(model: Model, columns: list[str]) -> tuple[NDArray, NDArray]:
    kinds = {"set": ASSIGN, "counts": ASSIGN, "add": ADD, "remove": THIN}
    actions, patches = [], list[int]()
    for event in model.events:
        first = len(patches)
        patches += event.get("patches", [])
        for key, kind in kinds.items():
            for name, amount in event.get(key, {}).items():
                actions.append((event["at"], kind, columns.index(name), amount, first, len(patches)))
    return np.array(actions, ACTION), np.array(patches, np.int64)
