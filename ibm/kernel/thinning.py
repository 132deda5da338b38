"""The tuned method: thinning of a Poisson stream of trials.

Every ticket is tried at the same rate, the quantum. A trial picks a point in its ticket, and carries out the event
whose rate lies at that point, or none. After each event the touched patches' tickets are made to cover their true
total rates again. So in every state each event fires at exactly its own rate, whatever the shape of the formulas, and
the process is the one that the direct method samples. Trials are memoryless, so the rest of a block may be dropped
whenever the past alone says so: at a new quantum, a timed event, or a change of method.
"""

import math

import numpy as np

from ibm.kernel import clock, index, rate_cache, tickets, trials
from ibm.kernel.direct import EVENT_COST
from ibm.kernel.jit import compiled, inlined
from ibm.kernel.layout import BAD_RATE, BLOCK, CAP, GO_ON, PAUSED, REACHED, SWITCH, Plan, Scratch, State
from ibm.kernel.process import count_events, ended_species, population
from ibm.kernel.rate_cache import ARRIVAL, DEPARTURE

UNLIMITED = 2**62


@inlined
def settle(plan: Plan, state: State) -> None:
    """Add the events that the hot loop has counted off to the totals."""
    for channel in range(len(plan.change)):
        count_events(plan, state, channel, state.granted[channel] - state.left[channel])
        state.granted[channel] = state.left[channel]


@inlined
def grant(plan: Plan, state: State) -> None:
    """Allow each channel so few events that the one which ends a species, or passes the cap, is some channel's last."""
    headroom, share = plan.cap - population(state), 1 / max(len(plan.change) - plan.movers, 1)
    for channel in range(len(state.left)):
        events = UNLIMITED
        if plan.movers <= channel < len(plan.change):
            species = plan.program.per[channel]
            loses = species >= 0 and plan.change[channel, species] < 0
            events = max(1, int((state.totals[species] if loses else headroom) * share))
        state.granted[channel] = state.left[channel] = events


@inlined
def fits_cache(plan: Plan, state: State, scratch: Scratch) -> bool:
    """Whether the states that patches wander through are few enough for cached rates to be used again."""
    states = float(plan.habitats)
    for total in state.totals:
        states *= 1 + 4 * math.sqrt(total / len(state.patches))
    return states < 8 * len(scratch.states.keys)


@inlined
def begin(plan: Plan, state: State, scratch: Scratch) -> int:
    """Choose a quantum, deal, and start a block at the cursor's time."""
    cursor = state.cursor[0]
    if not fits_cache(plan, state, scratch):
        return SWITCH
    if not tickets.tune(cursor, state.sites, scratch.cumulative, population(state)):
        return SWITCH
    tickets.deal(cursor, state.sites, state.tickets, scratch.cumulative)
    cursor.tried, cursor.tried_from = 0, cursor.events
    grant(plan, state)
    clock.start_block(plan, state)
    return GO_ON


@inlined
def charge(plan: Plan, state: State, work: int) -> bool:
    """Book some work, in trials. False once thinning has cost clearly more than the direct method would have."""
    cursor = state.cursor[0]
    settle(plan, state)
    cursor.debt = max(0, cursor.debt + work - EVENT_COST // 2 * (cursor.events - cursor.debt_from))
    cursor.debt_from = cursor.events
    cursor.fuel -= work
    return cursor.debt < 8 * (len(state.sites) + BLOCK)


@compiled
def retune(plan: Plan, state: State, scratch: Scratch) -> int:
    """Drop the rest of the block, and begin again."""
    cursor = state.cursor[0]
    cursor.now = clock.time_after(cursor, cursor.trial)
    worthwhile = charge(plan, state, 2 * len(state.sites) + BLOCK // 4 + cursor.trial % BLOCK)
    return begin(plan, state, scratch) if worthwhile else SWITCH


@inlined
def next_block(plan: Plan, state: State, scratch: Scratch) -> int:
    """Go on with the same tickets, unless too many of the recent trials were null."""
    cursor = state.cursor[0]
    charge(plan, state, BLOCK)
    cursor.tried += BLOCK
    if 2 * cursor.tried >= len(state.sites):
        if cursor.events - cursor.tried_from < 0.75 * cursor.yield_ * cursor.tried:
            return retune(plan, state, scratch)
        cursor.tried, cursor.tried_from = 0, cursor.events
    cursor.now = cursor.block_end
    clock.start_block(plan, state)
    return GO_ON


@inlined
def learn(plan: Plan, state: State, scratch: Scratch, patch: int, channel: int, target: int) -> int:
    """Add to the cache the states that the next trial leads to."""
    cursor = state.cursor[0]
    cursor.fuel -= EVENT_COST
    if channel < plan.movers and target == patch:  # The state between leaving and landing is never reached.
        state.left[channel] -= 1
        cursor.trial += 1
        return GO_ON
    if index.room(scratch.states) < 2:
        rate_cache.detach(state, scratch)
        rate_cache.attach(plan, state, scratch)
    if rate_cache.link(plan, state, scratch, patch, channel, DEPARTURE) and rate_cache.link(
        plan, state, scratch, target, channel, ARRIVAL
    ):
        return GO_ON
    cursor.now = clock.time_after(cursor, cursor.trial + 1)
    return BAD_RATE


@inlined
def look_at_totals(plan: Plan, state: State, channel: int) -> int:
    cursor = state.cursor[0]
    settle(plan, state)
    species = ended_species(plan, state, channel)
    if species >= 0:
        state.extinction[species] = cursor.epoch + clock.time_after(cursor, cursor.trial)
    grant(plan, state)
    return CAP if population(state) > plan.cap else GO_ON


@inlined
def make_trials_until(plan: Plan, state: State, scratch: Scratch, stop: float) -> int:
    """Make the block's trials up to the time `stop`, and see to whatever interrupts them."""
    cursor, limit = state.cursor[0], clock.trials_until(state.cursor[0], stop) if stop > 0 else 0
    arrays = state.words, state.tickets, state.sites, scratch.cumulative, scratch.links, state.left
    while cursor.trial < limit:
        why, patch, channel, target = trials.run_trials(cursor, arrays, plan.space, limit, 1 << (scratch.shift - 1))
        if why == trials.UNKNOWN_STATE:
            if learn(plan, state, scratch, np.int64(patch), np.int64(channel), np.int64(target)) == BAD_RATE:
                return BAD_RATE
        elif state.left[channel] == 0 and look_at_totals(plan, state, np.int64(channel)) == CAP:
            return CAP
        if why == trials.OUT_OF_TICKETS and not (
            charge(plan, state, len(state.sites)) and tickets.deal(cursor, state.sites, state.tickets, scratch.cumulative)
        ):
            return retune(plan, state, scratch)
    return REACHED if limit < BLOCK else next_block(plan, state, scratch)


@compiled
def advance(plan: Plan, state: State, scratch: Scratch, stop: float) -> int:
    """Carry out every event up to the time `stop`."""
    outcome = GO_ON
    while outcome == GO_ON:
        outcome = make_trials_until(plan, state, scratch, stop) if state.cursor[0].fuel > 0 else PAUSED
    settle(plan, state)
    return outcome
