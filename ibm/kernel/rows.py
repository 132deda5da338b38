"""Thinning reads each patch's rates from a row, which comes from the rate cache or, for crowded patches, from a box.

This is the one place that tells the two apart outside the hot loop.
"""

import math

import numpy as np

from ibm.kernel import boxes, index, rate_cache
from ibm.kernel.jit import compiled, inlined, int64
from ibm.kernel.layout import Plan, Scratch, State, Table
from ibm.kernel.process import patch_rates, population
from ibm.kernel.rate_cache import ARRIVAL, DEPARTURE
from ibm.kernel.variates import uniform

CROWDED = 32  # Individuals of a species in a patch. With fewer, nearly every event would leave its box.
MANY_STATES = 30_000  # More than stay near the processor.
TOO_MANY_STATES = 1e6
FEW_PATCHES = 16


@inlined
def table_of(plan: Plan, state: State, scratch: Scratch) -> Table:
    cache, boxed = scratch.cache, state.cursor[0].boxed
    rows = scratch.boxes.rows if boxed else cache.rows
    width = scratch.boxes.width if boxed else 1 << (cache.shift - 1)
    null = len(plan.change) + 1 if boxed else plan.program.null
    places, steps = scratch.boxes.places, scratch.boxes.steps
    return Table(
        state.cursor, state.words, state.tickets, state.sites, rows, width, null, places, steps, plan.space, plan.gauges
    )


@inlined
def suit_boxes(plan: Plan, state: State, occupied: int) -> bool:
    """Whether cached rows would be too many, or too seldom used again, as when a few patches wander far."""
    states, present, lean = float(max(len(plan.program.habitats), 1)), 0, 2 if state.cursor[0].boxed else 1
    for total in state.totals:
        states *= 1 + 4 * math.sqrt(total / max(occupied, 1))
        present += total > 0
    if lean * population(state) <= CROWDED * present * occupied:
        return states > TOO_MANY_STATES
    return lean * states > MANY_STATES or occupied < lean * FEW_PATCHES


@compiled
def attach(plan: Plan, state: State, scratch: Scratch, resuming: bool) -> bool:
    """Give every patch its row. False if a rate may not be valid."""
    if not state.cursor[0].boxed:
        return rate_cache.attach(plan.program, scratch.cache, state.patches, state.sites)
    valid = True
    for patch in range(len(state.patches)):
        valid &= boxes.fit(plan.program, scratch.boxes, state, patch, resuming, np.bool_(False))
    if not resuming:
        state.cursor[0].debt = 0
    return valid


@inlined
def write_back(state: State, scratch: Scratch, patch: int) -> None:
    if state.cursor[0].boxed:
        boxes.write_back(state, scratch.boxes, patch)
    else:
        rate_cache.write_back(state, scratch.cache, patch)


@compiled
def detach(state: State, scratch: Scratch) -> None:
    """Bring `state.patches` up to date."""
    for patch in range(len(state.patches)):
        write_back(state, scratch, patch)


@inlined
def settle_doubt(plan: Plan, state: State, scratch: Scratch, table: Table, patch: int) -> int:
    """Choose a channel by how far its true rate lies above its row's least, or else the null channel."""
    rates, channels, row = scratch.rates[0], len(plan.change), table.rows[state.sites[patch].row :]
    write_back(state, scratch, patch)
    patch_rates(plan.program, scratch.cache.registers, state.patches[patch], rates)
    point = uniform(state.random) * (row[0] - row[channels])
    for channel in range(channels):
        point -= rates[channel] - (row[channel + 1] - (row[channel] if channel else 0.0))
        if point < 0 and rates[channel] > 0:
            return channel
    return table.null


@inlined
def carry_out(plan: Plan, state: State, scratch: Scratch, patch: int, channel: int, target: int) -> None:
    """The slow path, for an event that needs a new row.

    If the new state's rates may not be valid, thinning ends, and the direct method will pass judgement on it.
    """
    cursor, cache, sites, moves = state.cursor[0], scratch.cache, state.sites, channel < plan.program.movers
    cursor.events += 1
    if moves and target == patch:  # The state between leaving and landing is never reached.
        return
    write_back(state, scratch, patch)
    write_back(state, scratch, target)
    if not cursor.boxed:
        if index.room(cache.states) < 2:
            detach(state, scratch)
            rate_cache.attach(plan.program, cache, state.patches, sites)
        departed = rate_cache.follow(plan, cache, int64(sites[patch].row), channel, int64(DEPARTURE))
        arrived = rate_cache.follow(plan, cache, int64(sites[target].row), channel, int64(ARRIVAL))
        if departed and arrived:
            sites[target].row, sites[patch].row = arrived, departed
        else:
            detach(state, scratch)
            cursor.thinning = False
    for species in range(len(state.totals)):
        state.totals[species] += plan.change[channel, species] * (not moves)
        state.patches[patch, species] += plan.change[channel, species]
        state.patches[target, species] -= plan.change[channel, species] * moves
    for touched in (patch, target):
        if cursor.boxed and not boxes.fit(plan.program, scratch.boxes, state, touched, np.bool_(True), np.bool_(True)):
            cursor.thinning = False
    if cursor.boxed and not cursor.thinning:
        detach(state, scratch)
