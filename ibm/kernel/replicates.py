"""Run replicates from start to end: methods, samples and timed events, in order of time."""

import numpy as np

from ibm.kernel import agenda, direct, interventions, record, strikes, variates, windows
from ibm.kernel.batch import (
    CAP,
    CAPPED,
    COMPLETE,
    DONE,
    GO_ON,
    NARROW,
    PAUSED,
    REACHED,
    SWAP_ROWS,
    SWITCH,
    UNBOUNDED,
    Batch,
)
from ibm.kernel.intrinsics import stay_apart
from ibm.kernel.jit import NO, YES, compiled, entry_point, inlined, spliced
from ibm.kernel.plan import CACHED, Plan
from ibm.kernel.process import occupied, population, steps_made
from ibm.kernel.references import refer
from ibm.kernel.scratch import Scratch
from ibm.kernel.state import BLOCK, State
from ibm.kernel.thinning import method as thinning
from ibm.kernel.thinning import rows

NEVER = 2**62  # A count of steps.


@compiled
def use_direct(plan: Plan, state: State, scratch: Scratch, briefly: bool) -> int:
    """Take up the direct method. As a stand-in for thinning it serves a stint, which doubles while thinning fails."""
    cursor, turn = state.cursor[0], state.direct[0]
    if not briefly:
        failed_soon = steps_made(cursor) - turn.switch_at < turn.stint
        turn.stint = 2 * turn.stint if failed_soon and turn.stint else 4 * (len(state.patches) + BLOCK)
    turn.switch_at = steps_made(cursor) + (4 * plan.few if briefly else turn.stint) if plan.thinning else NEVER
    turn.due = np.nan
    cursor.thinning = False
    while True:
        outcome = direct.attach(plan, state, scratch, resuming=NO)
        if outcome != NARROW:
            return outcome
        if not windows.narrow(plan, state, scratch):
            return UNBOUNDED


@compiled
def use_best_method(plan: Plan, state: State, scratch: Scratch, swap_rows: bool) -> int:
    """Take up a method for the state in `state.patches`. The choice depends on the path alone, never on timing."""
    cursor, turn, dials = state.cursor[0], state.direct[0], state.thinning.dials[0]
    if population(state) > plan.cap:
        return CAP
    if plan.thinning:
        dials.occupied = occupied(state)
        dials.source = dials.wanted if swap_rows else rows.best_source(plan, state, dials.occupied)
        dials.debt, dials.debt_from = 0, steps_made(cursor)
        turn.switch_at = steps_made(cursor)
        cursor.thinning = True
        valid = rows.attach(plan, state, scratch, resuming=NO)
        if valid and thinning.begin(plan, state, scratch, may_swap=NO) == GO_ON:
            return GO_ON
    turn.stint = min(turn.stint, steps_made(cursor))
    return use_direct(plan, state, scratch, briefly=NO)


@compiled
def go_on_from(plan: Plan, state: State, scratch: Scratch, time: float) -> int:
    """Apply the events of this time, open any new window, and take up a method.

    Where few steps are likely to come before the next change or the end, the direct method has the first turn.
    """
    outcome = interventions.apply_events(plan, state, scratch, time)
    if outcome != GO_ON:
        state.cursor[0].thinning = False  # Its rows may be those of the replicate before.
        return outcome
    windows.open_next(plan, state, scratch)
    turn, steps = state.direct[0], steps_made(state.cursor[0])
    likely_steps, turn.changed_at = float(steps - turn.changed_at) if time else population(state), steps
    if max(likely_steps, len(state.patches)) < plan.few and population(state) <= plan.cap:
        return use_direct(plan, state, scratch, briefly=YES)
    return use_best_method(plan, state, scratch, swap_rows=NO)


@spliced
def start(plan: Plan, state: State, scratch: Scratch, batch: Batch) -> int:
    cursor = state.cursor[0]
    cursor.started, replicate = True, batch.first_stream + cursor.replicate
    cursor.sample = cursor.action = cursor.events = cursor.refusals = cursor.doubts = cursor.cramped = 0
    cursor.epoch = cursor.now = cursor.window_end = 0.0
    cursor.window_length = 0.5
    state.direct[0].stint = state.direct[0].switch_at = state.direct[0].changed_at = 0
    state.thinning.dials[0].source = CACHED
    for channel in range(len(state.tallies)):
        state.tallies[channel] = 0
    variates.seed(state.random, state.thinning.streams, plan.key, replicate)
    interventions.place_individuals(plan.start, state, replicate)
    agenda.begin(plan, state, scratch, replicate)
    return go_on_from(plan, state, scratch, 0.0)


@inlined
def next_stops(plan: Plan, state: State) -> tuple[float, float]:
    """The time of the next event from outside, and that of the next sample or of the end.

    A sample waits for a repeat that rounding has put just behind it.
    """
    cursor, recurring = state.cursor[0], agenda.next_due(state)
    once = plan.actions[cursor.action].at if cursor.action < plan.once else np.inf
    halt = plan.times[cursor.sample] if cursor.sample < len(plan.times) else plan.duration
    return min(once, recurring), max(halt, recurring) if agenda.is_due(recurring, halt) else halt


@spliced
def step(plan: Plan, state: State, scratch: Scratch, batch: Batch) -> int:
    """Run to the next event from outside, sample, end or new window, and see to it. They count in that order."""
    cursor = state.cursor[0]
    change, halt = next_stops(plan, state)
    stop = min(change, halt, cursor.window_end if plan.program.drivers else np.inf)
    was_thinning = cursor.thinning
    if was_thinning:
        outcome = thinning.advance(plan, state, scratch, stop - cursor.epoch)
    else:
        outcome = direct.advance(plan, state, scratch, stop - cursor.epoch)
    if outcome == REACHED and halt == stop < change:
        return record.take_sample(plan, state, scratch, batch) if cursor.sample < len(plan.times) else DONE
    if outcome == REACHED and change == stop:
        lone = agenda.lone_and_local(plan, state, stop)
        if lone >= 0:
            outcome = strikes.strike(plan, state, scratch, lone, stop)
    if outcome not in (REACHED, SWITCH, SWAP_ROWS, NARROW):
        return outcome
    if cursor.thinning:
        rows.detach(state, scratch)
    if outcome == REACHED:
        return go_on_from(plan, state, scratch, stop)
    if outcome == SWITCH and was_thinning:
        return use_direct(plan, state, scratch, briefly=NO)
    if outcome == NARROW and not windows.narrow(plan, state, scratch):
        return UNBOUNDED
    return use_best_method(plan, state, scratch, swap_rows=outcome == SWAP_ROWS)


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


@compiled
def run_batch(plan: Plan, state: State, scratch: Scratch, batch: Batch, attached: bool) -> int:
    stay_apart()
    cursor = state.cursor[0]
    if cursor.started and not attached:
        if cursor.thinning:
            rows.attach(plan, state, scratch, resuming=YES)
        else:
            direct.attach(plan, state, scratch, resuming=YES)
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


@entry_point
def run(plan: Plan, state: State, scratch: Scratch, batch: Batch, attached: bool) -> int:
    """Run the batch until it is DONE, the fuel is spent (PAUSED), an output is FULL, or a value is BAD.

    `attached` says that the scratch is as this state last left it. On return `state.patches` is up to date.
    """
    return run_batch(refer(plan), refer(state), refer(scratch), refer(batch), attached)
