"""Run replicates from start to end: methods, samples and timed events, in order of time."""

import numpy as np

from ibm.kernel import direct, interventions, record, variates
from ibm.kernel.batch import CAP, CAPPED, COMPLETE, DONE, GO_ON, PAUSED, REACHED, SWAP_ROWS, SWITCH, Batch
from ibm.kernel.jit import NO, YES, compiled, entry_point, inlined, spliced
from ibm.kernel.plan import Plan
from ibm.kernel.process import occupied, population, steps_made
from ibm.kernel.scratch import Scratch
from ibm.kernel.state import BLOCK, State
from ibm.kernel.thinning import method as thinning
from ibm.kernel.thinning import rows

NEVER = 2**62  # A count of steps.


@compiled
def use_direct(plan: Plan, state: State, scratch: Scratch) -> int:
    """Take up the direct method. As a stand-in for thinning it serves a stint, which doubles while thinning fails."""
    cursor, turn = state.cursor[0], state.direct[0]
    failed_soon = steps_made(cursor) - turn.switch_at < turn.stint
    turn.stint = 2 * turn.stint if failed_soon and turn.stint else 4 * (len(state.patches) + BLOCK)
    turn.switch_at = steps_made(cursor) + turn.stint if plan.thinning else NEVER
    turn.due = np.nan
    cursor.thinning = False
    return direct.attach(plan, state, scratch)


@compiled
def use_best_method(plan: Plan, state: State, scratch: Scratch, swap_rows: bool) -> int:
    """Take up a method for the state in `state.patches`. The choice depends on the path alone, never on timing."""
    cursor, turn, dials = state.cursor[0], state.direct[0], state.thinning.dials[0]
    if population(state) > plan.cap:
        return CAP
    if plan.thinning:
        dials.boxed = not dials.boxed if swap_rows else rows.suit_boxes(plan, state, occupied(state))
        dials.debt, dials.debt_from = 0, steps_made(cursor)
        turn.switch_at = steps_made(cursor)
        cursor.thinning = True
        valid = rows.attach(plan, state, scratch, resuming=NO)
        if valid and thinning.begin(plan, state, scratch, may_swap=NO) == GO_ON:
            return GO_ON
    turn.stint = min(turn.stint, steps_made(cursor))
    return use_direct(plan, state, scratch)


@spliced
def start(plan: Plan, state: State, scratch: Scratch, batch: Batch) -> int:
    cursor = state.cursor[0]
    cursor.started = True
    cursor.sample = cursor.action = cursor.events = cursor.refusals = 0
    cursor.epoch = cursor.now = 0.0
    state.direct[0].stint = state.direct[0].switch_at = 0
    state.thinning.dials[0].boxed = False
    variates.seed(state.random, state.thinning.streams, plan.key, batch.first_stream + cursor.replicate)
    interventions.place_individuals(plan.start, state)
    interventions.apply_actions(plan, state, 0.0)
    return use_best_method(plan, state, scratch, swap_rows=NO)


@spliced
def step(plan: Plan, state: State, scratch: Scratch, batch: Batch) -> int:
    """Run to the next timed event, sample or end, and see to it. A sample shows the state after a timed event."""
    cursor = state.cursor[0]
    action = plan.actions[cursor.action].at if cursor.action < len(plan.actions) else np.inf
    sample = plan.times[cursor.sample] if cursor.sample < len(plan.times) else np.inf
    stop = min(action, sample, plan.duration)
    was_thinning = cursor.thinning
    if was_thinning:
        outcome = thinning.advance(plan, state, scratch, stop - cursor.epoch)
    else:
        outcome = direct.advance(plan, state, scratch, stop - cursor.epoch)
    if outcome in (SWITCH, SWAP_ROWS) or (outcome == REACHED and stop == action):
        if cursor.thinning:
            rows.detach(state, scratch)
        if outcome == REACHED:
            interventions.apply_actions(plan, state, action)
        elif outcome == SWITCH and was_thinning:
            return use_direct(plan, state, scratch)
        return use_best_method(plan, state, scratch, swap_rows=outcome == SWAP_ROWS)
    if outcome == REACHED:
        return record.take_sample(plan, state, scratch, batch) if stop == sample else DONE
    return outcome


@inlined
def finish(state: State, batch: Batch, status: int) -> None:
    cursor, output = state.cursor[0], batch.output
    output.status[cursor.replicate], output.events[cursor.replicate] = status, cursor.events
    for species in range(len(state.totals)):
        last = np.nan if state.totals[species] else state.extinction[species]
        first = state.first_extinction[species]
        output.extinction_time[cursor.replicate, species] = last
        output.first_extinction_time[cursor.replicate, species] = last if np.isnan(first) else first
    cursor.replicate += 1
    cursor.started = False
    cursor.fuel -= BLOCK


@entry_point
def run(plan: Plan, state: State, scratch: Scratch, batch: Batch, attached: bool) -> int:
    """Run the batch until it is DONE, the fuel is spent (PAUSED), an output is FULL, or a value is BAD.

    `attached` says that the scratch is as this state last left it. On return `state.patches` is up to date.
    """
    cursor = state.cursor[0]
    if cursor.started and not attached:
        if cursor.thinning:
            rows.attach(plan, state, scratch, resuming=YES)
        else:
            direct.attach(plan, state, scratch)
    while cursor.replicate < len(batch.output.status):
        if cursor.fuel <= 0:
            outcome = PAUSED
        else:
            outcome = step(plan, state, scratch, batch) if cursor.started else start(plan, state, scratch, batch)
        if outcome in (DONE, CAP):
            finish(state, batch, COMPLETE if outcome == DONE else CAPPED)
        elif outcome != GO_ON:
            if cursor.started and cursor.thinning:
                rows.detach(state, scratch)
            return outcome
    return DONE
