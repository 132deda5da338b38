"""Turn a model into the arrays that the kernel runs on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.process.formula import Formula, substitute
from analytics.process.journeys import DISTANCE
from analytics.process.rates import Process
from ibm.ensemble.memory import cache_shape
from ibm.ensemble.routes import compile_ground, compile_routes
from ibm.kernel.plan import (
    ACTION,
    ADD,
    ASSIGN,
    CHANCES,
    THIN,
    Plan,
    Program,
    Start,
)
from ibm.kernel.process import OPERATIONS
from ibm.kernel.thinning import gauges
from ibm.model import Resolved
from ibm.model.species import Poisson, Total

HABITATS = 48  # More would mean fewer doubtful trials, and more rows to keep near the processor.


@dataclass
class Compiled:
    """A model without a sweep, ready to run."""

    model: Resolved
    channels: list[Process]
    columns: list[str]
    registers: NDArray
    plan: Plan


def compile_model(model: Resolved) -> Compiled:
    channels = sorted(model.rates.simplified.processes, key=lambda process: not process.moves)
    change = np.array([model.rates.change(process) for process in channels], float).reshape(-1, len(model.species))
    columns, fixed, habitats = _columns(model)
    program, registers = _program(model, channels, columns, habitats)
    rows, shift = cache_shape(program, model.landscape.patches, len(columns))
    can_thin = bool(channels) and len(model.species) <= gauges.MAX_SPECIES and (rows + 1) << shift < 2**31
    change_in_totals = change.copy()
    change_in_totals[: program.movers] = 0
    plan = Plan(
        program,
        change,
        gauges.new_gauges(change_in_totals),
        *compile_routes(model, channels, losses=gauges.new_gauges(change - change_in_totals).steps),
        compile_ground(model),
        _start(model, fixed),
        *_actions(model, columns),
        times=model.stops[0],
        duration=model.stops[1],
        cap=float(model.max_population),
        thinning=model.run.method == "auto" and can_thin,
        histogram=model.run.histogram,
        key=np.random.SeedSequence(model.run.seed).generate_state(3, np.uint64),
    )
    return Compiled(model, channels, columns, registers, plan)


def _columns(model: Resolved) -> tuple[list[str], NDArray, NDArray]:
    """The columns of a patch's state, their fixed initial values, and the habitats' ranges.

    Counts come first, then the parameters that timed events set. The remaining parameters that differ by patch come
    last, behind the number of the patch's habitat, which stands for them in the rate cache.
    """
    grouped = [name for name in model.varying if name not in model.timed]
    values: dict[str, Any] = {
        name: 0 if isinstance(species.initial, Total | Poisson) else species.initial
        for name, species in model.species.items()
    }
    values |= {name: model.parameters[name] for name in model.timed}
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


def _program(
    model: Resolved, channels: list[Process], columns: list[str], habitats: NDArray
) -> tuple[Program, NDArray]:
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
    movers, chances = [process for process in channels if process.moves], []
    for process in movers if any(process.journey.is_chancy for process in movers) else ():
        length, journey = f"{DISTANCE}{process.species}", process.journey  # Each species' has bounds of its own.
        registers = register(journey.settlement), register(substitute(journey.survival, {DISTANCE: length}))
        span = model.landscapes[process.species].span() if length in register_of else (0, 0)
        chances.append((*registers, register_of.get(length, -1), *span))
    program = Program(
        code=np.array(code, np.uint32).reshape(-1, 4),
        result=result,
        per=np.array([process.species if process.per_capita else -1 for process in channels], np.int64),
        movers=len(movers),
        habitats=habitats,
        null=len(channels) + 1 if len(habitats) else len(channels),
        chances=np.array(chances, CHANCES),
    )
    constants = [formula if isinstance(formula, float) else 0.0 for formula in register_of]
    return program, np.append(constants, np.zeros(len(constants)))  # The second half is for their rounding errors.


def _start(model: Resolved, fixed: NDArray) -> Start:
    size = len(model.species)
    start = Start(fixed, total=np.zeros(size), patch=np.full(size, -1, np.int64), poisson=np.zeros(size))
    for index, species in enumerate(model.species.values()):
        match species.initial:
            case Total(total, patch):
                start.total[index] = total
                start.patch[index] = -1 if patch is None else patch
            case Poisson(mean):
                start.poisson[index] = mean
    return start


def _actions(model: Resolved, columns: list[str]) -> tuple[NDArray, NDArray]:
    kinds = {"set": ASSIGN, "counts": ASSIGN, "add": ADD, "remove": THIN}
    actions, patches = [], list[int]()
    for event in model.events:
        first = len(patches)
        patches += event.patches or ()
        for action, name, amount in event.actions():
            actions.append((event.at, kinds[action], columns.index(name), amount, first, len(patches)))
    return np.array(actions, ACTION), np.array(patches, np.int64)
