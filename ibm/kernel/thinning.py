"""The tuned method: thinning of a Poisson stream of trials.

Every ticket is tried at the same rate, the quantum. A trial picks a point in its ticket, and carries out the event
whose rate lies at that point, or none. After each event the touched patches' tickets are made to cover their true
total rates again. So in every state each event fires at exactly its own rate, whatever the shape of the formulas, and
the process is the one that the direct method samples. Trials are memoryless, so the rest of a block may be dropped
whenever the past alone says so: at a new quantum, a timed event, or a change of method.
"""

import math

import numpy as np

from ibm.kernel import clock, gauges, index, rate_cache, tickets, trials
from ibm.kernel.direct import EVENT_COST
from ibm.kernel.jit import compiled, inlined, spliced
from ibm.kernel.layout import BLOCK, CAP, GO_ON, PAUSED, REACHED, RETUNE, SWITCH, Plan, Record, Scratch, State, Table
from ibm.kernel.process import ended_species, patch_rates, population
from ibm.kernel.rate_cache import ARRIVAL, DEPARTURE
from ibm.kernel.variates import uniform

UNLIMITED = 2**62


@inlined
def table_of(plan: Plan, state: State, scratch: Scratch) -> Table:
    return Table(
        state.cursor,
        state.words,
        state.tickets,
        state.sites,
        scratch.cache.rows,
        plan.program.null,
        plan.space,
        plan.gauges,
    )


@inlined
def fits_cache(plan: Plan, state: State, scratch: Scratch) -> bool:
    """Whether the states that patches wander through are few enough for cached rates to be used again."""
    states = float(max(len(plan.program.habitats), 1))
    for total in state.totals:
        states *= 1 + 4 * math.sqrt(total / len(state.patches))
    return states < 8 * len(scratch.cache.states.keys)


@compiled
def begin(plan: Plan, state: State, scratch: Scratch) -> int:
    """Choose a quantum, deal, and start a block at the cursor's time."""
    cursor = state.cursor[0]
    if not fits_cache(plan, state, scratch):
        return SWITCH
    if not tickets.tune(table_of(plan, state, scratch), population(state)):
        return SWITCH
    tickets.deal(table_of(plan, state, scratch))
    cursor.tried, cursor.tried_from = 0, cursor.events
    clock.start_block(plan, state)
    return GO_ON


@inlined
def charge(cursor: Record, work: int, patches: int) -> bool:
    """Book some work, in trials. False once thinning has cost clearly more than the direct method would have."""
    cursor.debt = max(0, cursor.debt + work - EVENT_COST // 2 * (cursor.events - cursor.debt_from))
    cursor.debt_from = cursor.events
    cursor.fuel -= work
    return cursor.debt < 8 * (patches + BLOCK)


@inlined
def next_block(plan: Plan, state: State) -> int:
    """Go on with the same tickets, unless too many of the recent trials were null."""
    cursor = state.cursor[0]
    charge(cursor, BLOCK, len(state.sites))
    cursor.tried += BLOCK
    if 2 * cursor.tried >= len(state.sites):
        if cursor.events - cursor.tried_from < 0.75 * cursor.yield_ * cursor.tried:
            return RETUNE
        cursor.tried, cursor.tried_from = 0, cursor.events
    cursor.now = cursor.block_end
    clock.start_block(plan, state)
    return GO_ON


@inlined
def settle_doubt(plan: Plan, state: State, scratch: Scratch, patch: int) -> int:
    """Choose a channel by how far its true rate lies above its habitat's least, or else the null channel."""
    cache, rates, channels = scratch.cache, scratch.rates[0], len(plan.change)
    rate_cache.write_back(state, cache, patch)
    patch_rates(plan.program, cache.registers, state.patches[patch], rates)
    row = cache.rows[state.sites[patch].row :]
    point = uniform(state.random) * (row[0] - row[channels])
    for channel in range(channels):
        point -= rates[channel] - (row[channel + 1] - (row[channel] if channel else 0.0))
        if point < 0 and rates[channel] > 0:
            return channel
    return plan.program.null


@inlined
def carry_out(plan: Plan, state: State, scratch: Scratch, patch: int, channel: int, target: int) -> None:
    """The slow path, for an event that leads to a state not yet linked.

    If that state's rates may not be valid, thinning ends, and the direct method will pass judgement on it.
    """
    cursor, cache, sites, moves = state.cursor[0], scratch.cache, state.sites, channel < plan.program.movers
    cursor.events += 1
    if moves and target == patch:  # The state between leaving and landing is never reached.
        return
    if index.room(cache.states) < 2:
        rate_cache.detach(state, cache)
        rate_cache.attach(plan.program, cache, state.patches, sites)
    departed = rate_cache.follow(plan, cache, np.int64(sites[patch].row), channel, DEPARTURE)
    arrived = rate_cache.follow(plan, cache, np.int64(sites[target].row), channel, ARRIVAL)
    if departed and arrived:
        sites[target].row, sites[patch].row = arrived, departed
    else:
        rate_cache.detach(state, cache)
        cursor.thinning = False
    for species in range(len(state.totals)):
        state.totals[species] += plan.change[channel, species] * (not moves)
        if not cursor.thinning:
            state.patches[patch, species] += plan.change[channel, species]
            state.patches[target, species] -= plan.change[channel, species] * moves


@spliced
def make_trials_until(plan: Plan, state: State, scratch: Scratch, stop: float) -> int:
    """Make the block's trials up to the time `stop`, and see to whatever interrupts them."""
    cursor, table, patches = state.cursor[0], table_of(plan, state, scratch), len(state.sites)
    limit = clock.trials_until(cursor, stop) if stop > 0 else 0
    while cursor.trial < limit:
        packed = gauges.pack(plan.gauges, state.totals, plan.cap)
        why, register, patch, channel, target = trials.run_trials(table, packed, limit, 1 << (scratch.cache.shift - 1))
        gauges.unpack(plan.gauges, state.totals, register - packed)
        covered = why != trials.OUT_OF_TICKETS
        if why == trials.UNKNOWN_STATE:
            cursor.fuel -= EVENT_COST
            if channel == len(plan.change):
                channel = settle_doubt(plan, state, scratch, patch)
            if channel != plan.program.null:
                carry_out(plan, state, scratch, patch, channel, target)
                covered = tickets.cover(table, patch) and tickets.cover(table, target)
        species = ended_species(plan, state, channel)
        if species >= 0:
            state.extinction[species] = cursor.epoch + clock.time_after(cursor, cursor.trial)
        if population(state) > plan.cap:
            return CAP
        if not cursor.thinning or not (covered or (charge(cursor, patches, patches) and tickets.deal(table))):
            return RETUNE
    return REACHED if limit < BLOCK else next_block(plan, state)


@compiled
def advance(plan: Plan, state: State, scratch: Scratch, stop: float) -> int:
    """Carry out every event up to the time `stop`."""
    cursor, outcome = state.cursor[0], GO_ON
    while outcome == GO_ON:
        outcome = make_trials_until(plan, state, scratch, stop) if cursor.fuel > 0 else PAUSED
        if outcome == RETUNE:  # Drop the rest of the block.
            cursor.now = clock.time_after(cursor, cursor.trial)
            worthwhile = charge(cursor, 2 * len(state.sites) + BLOCK // 4 + cursor.trial % BLOCK, len(state.sites))
            outcome = begin(plan, state, scratch) if worthwhile and cursor.thinning else SWITCH
    return outcome
