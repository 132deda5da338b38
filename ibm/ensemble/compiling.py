"""Turn a model into the arrays that the kernel runs on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytics.process.formula import names, substitute
from analytics.process.journeys import DISTANCE
from analytics.process.processes import Process
from analytics.process.series import TIME
from ibm.ensemble.assembler import Assembler, as_code
from ibm.ensemble.columns import Columns
from ibm.ensemble.memory import cache_shape
from ibm.ensemble.routes import compile_ground, compile_routes
from ibm.ensemble.world import WorldBuilder
from ibm.kernel.plan import ANY_ROWS, BLUR, CHANCES, CHANNEL, EFFECT, FRESH, Plan, Program, Start
from ibm.kernel.thinning import gauges
from ibm.model import Resolved
from ibm.model.initial import Earlier, Poisson, Total

ROWS = ANY_ROWS  # Tests put each source of rows here in turn,
FEW = 32  # and 0 here, so that thinning serves the smallest systems too.


@dataclass
class Compiled:
    """A model without a sweep, ready to run."""

    model: Resolved
    channels: list[Process]
    columns: list[str]
    keyed: int  # So many of the columns key the rate cache.
    registers: NDArray
    plan: Plan


def compile_model(model: Resolved) -> Compiled:
    rates, columns = model.rates, Columns(model)
    channels = sorted(rates.simplified.processes, key=lambda process: not process.moves)
    change = np.array([rates.change(process) for process in channels], float).reshape(-1, len(model.species))
    assembler, fixed = Assembler(columns.names, [TIME, *rates.series]), columns.fixed()
    program = _program(model, channels, columns, assembler)
    builder = WorldBuilder(model, columns, assembler)
    rows, shift = cache_shape(program, model.landscape.patches, len(columns.names))
    can_thin = bool(channels) and (rows + 1) << shift < 2**31
    change_in_totals = change.copy()
    change_in_totals[: program.movers] = 0
    space, journeys = compile_routes(model, channels, losses=gauges.new_gauges(change - change_in_totals).steps)
    plan = Plan(
        program=program,
        change=change,
        channels=_channels(model, channels, change),
        effects=np.array([(species, row[species]) for row in change for species in np.flatnonzero(row)], EFFECT),
        gauges=gauges.new_gauges(change_in_totals),
        space=space,
        journeys=journeys,
        ground=compile_ground(model),
        start=_start(model, fixed),
        world=builder.world(fixed),
        actions=builder.actions,
        once=builder.once,
        action_patches=np.array(builder.patches, np.int64),
        times=model.stops[0],
        duration=model.stops[1],
        cap=float(model.max_population),
        thinning=bool(model.run.method == "auto" and can_thin),
        rows=ROWS if gauges.can_watch(change) else FRESH,
        few=FEW,
        histogram=model.run.histogram,
        key=np.random.SeedSequence(model.run.seed).generate_state(3, np.uint64),
    )
    return Compiled(model, channels, columns.names, columns.keyed, assembler.registers(), plan)


def _channels(model: Resolved, channels: list[Process], change: NDArray) -> NDArray:
    rates, place = model.rates, {name: index for index, name in enumerate(model.process_names)}
    rows, first = [], 0
    for process, effects in zip(channels, np.count_nonzero(change, axis=1).tolist()):
        timed = bool(rates.forcing) and not names(process.rate).isdisjoint(rates.forcing)
        rows.append((timed, place[rates.label(process)] if place else 0, first, first + effects))
        first += effects
    return np.array(rows, CHANNEL)


def _program(model: Resolved, channels: list[Process], columns: Columns, assembler: Assembler) -> Program:
    formulas, movers = [process.rate for process in channels], [process for process in channels if process.moves]
    chancy = movers if any(process.journey.is_chancy for process in movers) else []
    lengths = [f"{DISTANCE}{process.species}" for process in chancy]  # Each species' has bounds of its own.
    for process, length in zip(chancy, lengths):
        formulas += [process.journey.settlement, substitute(process.journey.survival, {DISTANCE: length})]
    code, results = assembler.assemble(formulas)
    register_of, chances = assembler.register_of, []
    for index, (process, length) in enumerate(zip(chancy, lengths)):
        span = model.landscapes[process.species].span() if length in register_of else (0, 0)
        chances.append((*results[len(channels) + 2 * index :][:2], register_of.get(length, -1), *span))
    blurred = [
        (register_of[each], columns.first_range + 2 * index, 0 if each in columns.drivers else columns.grain(str(each)))
        for index, each in enumerate(columns.blurred)
    ]
    return Program(
        code=as_code(code),
        result=np.array(results[: len(channels)], np.uint32),
        per=np.array([process.species if process.per_capita else -1 for process in channels], np.int64),
        movers=len(movers),
        habitats=columns.habitats[1],
        null=len(channels) + 1 if columns.grouped or blurred else len(channels),
        chances=np.array(chances, CHANCES),
        blurred=np.array(blurred, BLUR),
        drivers=len(columns.drivers),
    )


def _start(model: Resolved, fixed: NDArray) -> Start:
    starts, size = [species.initial for species in model.species.values()], len(model.species)
    turns = np.array([len(start.replicates) if isinstance(start, Earlier) else 0 for start in starts], np.int64)
    saved = np.zeros((turns.max(), model.patches, size))
    start = Start(fixed, np.zeros(size), np.full(size, -1, np.int64), np.zeros(size), saved, turns)
    for index, initial in enumerate(starts):
        match initial:
            case Total(total, patch):
                start.total[index] = total
                start.patch[index] = -1 if patch is None else patch
            case Poisson(mean):
                start.poisson[index] = mean
            case Earlier(counts):
                saved[: len(counts), :, index] = counts
    return start
