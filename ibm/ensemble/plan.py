"""Turn a model into the arrays that the kernel runs on, and allocate the kernel's memory."""

from dataclasses import dataclass

import numpy as np

from analytics.formula import Formula
from analytics.rates import Array, Process
from ibm.kernel import layout, tickets
from ibm.kernel.index import new_index
from ibm.kernel.intrinsics import LANES
from ibm.kernel.layout import Plan, Program, Scratch, Space, Start, State
from ibm.kernel.process import OPERATIONS
from ibm.model import Model
from ibm.model.landscape import Landscape, Links

CACHE_BYTES = 2**28  # For each worker's rate cache, unless the patches alone need more.
HISTOGRAM_BINS = 2**17


@dataclass
class Compiled:
    """A model without a sweep, ready to run."""

    model: Model
    channels: list[Process]
    registers: Array
    plan: Plan


def compile_model(model: Model) -> Compiled:
    rates = model.rates
    channels = sorted(rates.processes, key=lambda process: not process.moves)
    columns = [*model.species, *model.varying]
    program, registers = _program(channels, columns)
    space = _space(model.landscape, any(process.moves for process in channels))
    change = np.array([rates.change(process) for process in channels], float).reshape(-1, len(model.species))
    movers = sum(process.moves for process in channels)
    start = _start(model)
    rows, shift = _cache_shape(space.patches, len(channels), len(columns))
    plan = Plan(
        program,
        movers,
        change,
        space,
        start,
        *_actions(model, columns),
        times=model.times,
        duration=float(max(model.run["duration"], model.times[-1])),
        cap=float(model.max_population),
        habitats=len(np.unique(start.fixed[:, len(model.species) :], axis=0)) if model.varying else 1,
        thinning=model.run["method"] == "auto" and bool(channels) and (rows + 1) << shift < 2**32,
        histogram=model.run["histogram"],
        key=np.random.SeedSequence(model.run["seed"]).generate_state(3, np.uint64),
    )
    return Compiled(model, channels, registers, plan)


def _program(channels: list[Process], columns: list[str]) -> tuple[Program, Array]:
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
    per = np.array([process.species if process.per_capita else -1 for process in channels], np.int64)
    registers = np.array([formula if isinstance(formula, float) else 0.0 for formula in register_of])
    return Program(np.array(code, np.uint32).reshape(-1, 4), result, per), registers


def _space(landscape: Landscape, anyone_moves: bool) -> Space:
    unused = np.zeros(0, np.uint32)
    space = Space(layout.STAY, landscape.patches, unused, unused, unused, np.zeros(0, np.uint64))
    if not anyone_moves:
        return space
    if landscape.topology in ("global", "ring"):
        return space._replace(kind=layout.POOL if landscape.topology == "global" else layout.RING)
    links = landscape.links
    space = space._replace(kind=layout.EVEN, start=links.start.astype(np.uint32), target=links.target.astype(np.uint32))
    if links.weight is None:
        return space
    alias, keep = _alias_tables(links)
    return space._replace(kind=layout.WEIGHTED, alias=alias, keep=keep)


def _alias_tables(links: Links) -> tuple[Array, Array]:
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


def _start(model: Model) -> Start:
    forms = [form if isinstance(form, dict) else {} for form in model.initial]
    columns = [0 if isinstance(form, dict) else form for form in model.initial]
    columns += [model.parameters[name] for name in model.varying]
    return Start(
        np.stack(np.broadcast_arrays(*(np.array(column, float, ndmin=1) for column in columns)), axis=1),
        np.array([form.get("total", 0) for form in forms], float),
        np.array([form.get("patch", -1) for form in forms], np.int64),
        np.array([form.get("poisson", 0) for form in forms], float),
    )


def _actions(model: Model, columns: list[str]) -> tuple[Array, Array]:
    kinds = {"set": layout.ASSIGN, "counts": layout.ASSIGN, "add": layout.ADD, "remove": layout.THIN}
    actions, patches = [], list[int]()
    for event in model.events:
        first = len(patches)
        patches += event.get("patches", [])
        for key, kind in kinds.items():
            for name, amount in event.get(key, {}).items():
                actions.append((event["at"], kind, columns.index(name), amount, first, len(patches)))
    return np.array(actions, layout.ACTION), np.array(patches, np.int64)


def _cache_shape(patches: int, channels: int, columns: int) -> tuple[int, int]:
    """The rate cache's rows, and the log2 of a row's doubles: half for rates with a null channel, half for links."""
    shift = max(channels, LANES - 1).bit_length() + 1
    return max(CACHE_BYTES // (8 * ((1 << shift) + columns + 2)), patches * 3 // 2 + 16), shift


def new_state(plan: Plan) -> State:
    patches, (channels, species) = plan.space.patches, plan.change.shape
    return State(
        cursor=np.zeros(1, layout.CURSOR),
        random=np.zeros(4, np.uint64),
        streams=np.zeros((4, layout.STREAMS), np.uint64),
        words=np.zeros(2 * layout.BLOCK + layout.LOOKAHEAD, np.uint64),
        patches=np.zeros((patches, plan.start.fixed.shape[1])),
        totals=np.zeros(species),
        extinction=np.zeros(species),
        sites=np.zeros(patches * plan.thinning, layout.SITE),
        tickets=np.zeros(tickets.capacity(patches) * plan.thinning, layout.TICKET),
        granted=np.zeros(channels + 1, np.int64),
        left=np.zeros(channels + 1, np.int64),
    )


def new_scratch(compiled: Compiled) -> Scratch:
    """Most of this is never touched, and so never takes up memory."""
    plan = compiled.plan
    patches, (channels, species), columns = plan.space.patches, plan.change.shape, plan.start.fixed.shape[1]
    rows, shift = _cache_shape(patches, channels, columns)
    rows *= plan.thinning
    memory = np.zeros(((rows + 1) << shift) + 16)
    cumulative = memory[-memory.ctypes.data % 128 // 8 :]  # So that a row takes as few cache lines as it can.
    cumulative[0] = np.inf
    bins = (HISTOGRAM_BINS + patches) * plan.histogram
    return Scratch(
        registers=compiled.registers.copy(),
        key=np.zeros(columns + 1),
        rates=np.zeros((patches, channels)),
        tree=np.zeros(2 * patches),
        states=new_index(rows, columns),
        shift=shift,
        cumulative=cumulative,
        links=cumulative[1 << (shift - 1) :].view(np.uint32),
        tally=np.zeros(rows + 1, np.int32),
        present=np.zeros(patches + 1, np.uint32),
        bins=new_index(bins, species + 1),
        binned=np.zeros(bins + 1, np.int64),
    )
