"""The tuned method: thinning of a Poisson stream of trials.

Every ticket is tried at the same rate, the quantum. A trial picks a point in its ticket, and carries out the event
whose rate lies at that point, or none. After each event the touched patches' tickets are made to cover their true
total rates again. So in every state each event fires at exactly its own rate, whatever the shape of the formulas, and
the process is the one that the direct method samples. Trials are memoryless, so the rest of a block may be dropped
whenever the past alone says so: at a new quantum, a timed event, or a change of method.
"""

import numpy as np

from ibm.kernel import clock, gauges, rows, tickets, trials
from ibm.kernel.direct import EVENT_COST
from ibm.kernel.jit import compiled, inlined, spliced
from ibm.kernel.layout import (
    BLOCK,
    CAP,
    GO_ON,
    PAUSED,
    REACHED,
    RETUNE,
    SWAP_ROWS,
    SWITCH,
    Plan,
    Record,
    Scratch,
    State,
)
from ibm.kernel.process import ended_species, population


@compiled
def begin(plan: Plan, state: State, scratch: Scratch, may_swap: bool) -> int:
    """Choose a quantum, deal, and start a block at the cursor's time."""
    cursor, table = state.cursor[0], rows.table_of(plan, state, scratch)
    active = tickets.tune(table, population(state))
    if not active:
        return SWITCH
    if may_swap and rows.suit_boxes(plan, state, active) != cursor.boxed:
        return SWAP_ROWS
    tickets.deal(table)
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
    if not charge(cursor, BLOCK, len(state.sites)):
        return RETUNE
    cursor.tried += BLOCK
    if 2 * cursor.tried >= len(state.sites):
        if cursor.events - cursor.tried_from < 0.75 * cursor.yield_ * cursor.tried:
            return RETUNE
        cursor.tried, cursor.tried_from = 0, cursor.events
    cursor.now = cursor.block_end
    clock.start_block(plan, state)
    return GO_ON


@spliced
def make_trials_until(plan: Plan, state: State, scratch: Scratch, stop: float) -> int:
    """Make the block's trials up to the time `stop`, and see to whatever interrupts them."""
    cursor, table, patches = state.cursor[0], rows.table_of(plan, state, scratch), len(state.sites)
    limit = clock.trials_until(cursor, stop) if stop > 0 else 0
    while cursor.trial < limit:
        packed = gauges.pack(plan.gauges, state.totals, plan.cap)
        why, register, patch, channel, target = trials.run_trials(table, packed, limit)
        gauges.unpack(plan.gauges, state.totals, register - packed)
        covered = why != trials.OUT_OF_TICKETS
        if why == trials.NEEDS_ROW:
            cursor.fuel -= EVENT_COST
            if channel == len(plan.change):
                channel = rows.settle_doubt(plan, state, scratch, table, patch)
                cursor.debt += EVENT_COST // 2
            if channel != table.null:
                rows.carry_out(plan, state, scratch, patch, channel, target)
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
            outcome = begin(plan, state, scratch, np.bool_(True)) if worthwhile and cursor.thinning else SWITCH
    return outcome
