"""Thinning reads each patch's rates from a row, which comes from the rate cache or, for crowded patches, from a box.

This is the one place that tells the two apart outside the hot loop.
"""

import math

from ibm.kernel import index
from ibm.kernel.jit import NO, YES, compiled, inlined, int64
from ibm.kernel.journeys import count_event
from ibm.kernel.plan import Plan
from ibm.kernel.process import patch_rates, population, tally
from ibm.kernel.references import contents
from ibm.kernel.scratch import Scratch, Table
from ibm.kernel.state import State
from ibm.kernel.thinning import boxes, rate_cache
from ibm.kernel.thinning.rate_cache import ARRIVAL, DEPARTURE
from ibm.kernel.variates import uniform

CROWDED = 32  # Individuals of a species in a patch. With fewer, nearly every event would leave its box.
MANY_STATES = 30_000  # More than stay near the processor.
TOO_MANY_STATES = 1e6
FEW_PATCHES = 16


@inlined
def table_of(plan: Plan, state: State, scratch: Scratch) -> Table:
    thinning, cache, boxed = state.thinning, scratch.cache, state.thinning.dials[0].boxed
    return Table(
        cursor=state.cursor,
        dials=thinning.dials,
        words=thinning.words,
        tickets=thinning.tickets,
        sites=thinning.sites,
        rows=scratch.boxes.rows if boxed else cache.rows,
        width=scratch.boxes.width if boxed else 1 << (cache.shift - 1),
        null=len(plan.change) + 1 if boxed else plan.program.null,
        places=scratch.boxes.places,
        steps=scratch.boxes.steps,
        space=contents(plan.space),
        gauges=contents(plan.gauges),
    )


@inlined
def suit_boxes(plan: Plan, state: State, occupied: int) -> bool:
    """Whether cached rows would be too many, or too seldom used again, as when a few patches wander far."""
    lean = 2 if state.thinning.dials[0].boxed else 1  # Towards the boxes once they are in use, so that swaps are rare.
    states, present = float(max(len(plan.program.habitats), 1)), 0
    for total in state.totals:
        states *= 1 + 4 * math.sqrt(total / max(occupied, 1))
        present += total > 0
    if lean * population(state) <= CROWDED * present * occupied:
        return states > TOO_MANY_STATES
    return lean * states > MANY_STATES or occupied < lean * FEW_PATCHES


@compiled
def attach(plan: Plan, state: State, scratch: Scratch, resuming: bool) -> bool:
    """Give every patch its row. False if a rate may not be valid."""
    if not state.thinning.dials[0].boxed:
        return rate_cache.attach(plan.program, scratch.cache, state.patches, state.thinning.sites)
    valid = True
    for patch in range(len(state.patches)):
        valid &= boxes.fit(plan.program, scratch.boxes, state, patch, keep_box=resuming, keep_row=NO)
    if not resuming:
        state.thinning.dials[0].debt = 0
    return valid


@inlined
def write_back(state: State, scratch: Scratch, patch: int) -> None:
    if state.thinning.dials[0].boxed:
        boxes.write_back(state, scratch.boxes, patch)
    else:
        rate_cache.write_back(state, scratch.cache, patch)


@compiled
def detach(state: State, scratch: Scratch) -> None:
    """Bring `state.patches` up to date."""
    for patch in range(len(state.patches)):
        write_back(state, scratch, patch)


@inlined
def make_room(plan: Plan, state: State, scratch: Scratch, rows: int) -> None:
    """For some new rows in the cache, if need be by emptying it."""
    if index.room(scratch.cache.states) < rows:
        detach(state, scratch)
        rate_cache.attach(plan.program, scratch.cache, state.patches, state.thinning.sites)


@compiled
def renew(plan: Plan, state: State, scratch: Scratch, patch: int) -> bool:
    """Give a patch the row for its state in `state.patches`. False if a rate may not be valid."""
    if state.thinning.dials[0].boxed:
        return boxes.fit(plan.program, scratch.boxes, state, patch, keep_box=YES, keep_row=NO)
    row = rate_cache.find_row(plan.program, scratch.cache, state.patches[patch, : len(scratch.cache.key)])
    state.thinning.sites[patch].row = row
    return row != 0


@inlined
def settle_doubt(plan: Plan, state: State, scratch: Scratch, table: Table, patch: int) -> int:
    """Choose a channel by how far its true rate lies above its row's least, or else the null channel."""
    rates, channels, row = scratch.spare, len(plan.change), table.rows[state.thinning.sites[patch].row :]
    write_back(state, scratch, patch)
    patch_rates(plan.program, scratch.registers, state.patches[patch], rates)
    point = uniform(state.random) * (row[0] - row[channels])
    for channel in range(channels):
        point -= rates[channel] - (row[channel + 1] - (row[channel] if channel else 0.0))
        if point < 0 and rates[channel] > 0:
            return channel
    return table.null


@inlined
def carry_out(plan: Plan, state: State, scratch: Scratch, patch: int, channel: int, target: int, arrives: bool) -> None:
    """The slow path, for an event that needs a new row.

    If the new state's rates may not be valid, thinning ends, and the direct method will pass judgement on it.
    """
    cursor, sites, boxed = state.cursor[0], state.thinning.sites, state.thinning.dials[0].boxed
    tally(state, channel)
    if arrives and target == patch:  # The state between leaving and landing is never reached.
        return
    write_back(state, scratch, patch)
    write_back(state, scratch, target)
    if not boxed:
        make_room(plan, state, scratch, 2)
        departed = rate_cache.follow(plan, scratch.cache, int64(sites[patch].row), channel, int64(DEPARTURE))
        arrived = departed
        if arrives:
            arrived = rate_cache.follow(plan, scratch.cache, int64(sites[target].row), channel, int64(ARRIVAL))
        if departed and arrived:
            sites[target].row, sites[patch].row = arrived, departed
        else:
            detach(state, scratch)
            cursor.thinning = False
    count_event(plan, state, channel, patch, target, arrives)
    if boxed:
        for touched in (patch, target):
            if not boxes.fit(plan.program, scratch.boxes, state, touched, keep_box=YES, keep_row=YES):
                cursor.thinning = False
        if not cursor.thinning:
            detach(state, scratch)
