"""Run blocks of trials, and judge when to deal anew and when to give way to the direct method."""

from numpy import uint64

from ibm.kernel import windows
from ibm.kernel.batch import BAD_CHANCE, CAP, GO_ON, NARROW, PAUSED, REACHED, RETUNE, SWAP_ROWS, SWITCH
from ibm.kernel.direct import EVENT_COST
from ibm.kernel.intrinsics import rarely
from ibm.kernel.jit import YES, inlined, spliced, tuned
from ibm.kernel.journeys import ARRIVES, INVALID, STAYS, drawn_patch, fate
from ibm.kernel.plan import BOXED, CHANCY, FRESH, Plan
from ibm.kernel.process import has_ended, note_loss, population, steps_made
from ibm.kernel.references import contents
from ibm.kernel.scratch import Scratch, Table
from ibm.kernel.state import BLOCK, State
from ibm.kernel.thinning import clock, fresh, gauges, rows, tickets, trials
from ibm.kernel.variates import fraction


@tuned
def begin(plan: Plan, state: State, scratch: Scratch, may_swap: bool) -> int:
    """Choose a quantum, deal, and start a block at the cursor's time."""
    cursor, dials, table = state.cursor[0], state.thinning.dials[0], rows.table_of(plan, state, scratch)
    active = tickets.tune(table, population(state))
    if not active:
        return SWITCH
    dials.wanted = rows.best_source(plan, state, max(active, dials.occupied)) if may_swap else dials.source
    if dials.wanted != dials.source:
        return SWAP_ROWS
    tickets.deal(table)
    dials.tried, dials.tried_from = 0, steps_made(cursor)
    clock.start_block(plan, state)
    return GO_ON


@inlined
def charge(state: State, work: int) -> bool:
    """Book some work, in trials. False once thinning has cost clearly more than the direct method would have."""
    cursor, dials = state.cursor[0], state.thinning.dials[0]
    dials.debt = max(0, dials.debt + work - EVENT_COST // 2 * (steps_made(cursor) - dials.debt_from))
    dials.debt_from = steps_made(cursor)
    cursor.fuel -= work
    return dials.debt < 8 * (len(state.patches) + BLOCK)


@inlined
def next_block(plan: Plan, state: State) -> int:
    """Go on with the same tickets, unless too many of the recent trials were null."""
    cursor, dials = state.cursor[0], state.thinning.dials[0]
    if not charge(state, BLOCK):
        return RETUNE
    dials.tried += BLOCK
    if 2 * dials.tried >= len(state.patches):
        if steps_made(cursor) - dials.tried_from < 0.75 * dials.yield_ * dials.tried:
            return RETUNE
        dials.tried, dials.tried_from = 0, steps_made(cursor)
    cursor.now = dials.block_end
    clock.start_block(plan, state)
    return GO_ON


@inlined
def settle_journey(plan: Plan, state: State, scratch: Scratch, channel: int, patch: int) -> tuple[int, int]:
    """The target and the fate of the last trial's emigrant, from that trial's own words and the true formulas."""
    words, trial = state.thinning.words, state.thinning.dials[0].trial - 1
    kind = plan.journeys.routes[plan.journeys.route_of[channel]].kind
    target = drawn_patch(plan, channel, patch, trials.word_for(words, kind, uint64(trial)))
    if target < len(state.patches):
        rows.write_back(state, scratch, target)
    return target, fate(plan, state, scratch, channel, patch, target, fraction(words[trial + plan.journeys.fate_words]))


@inlined
def run_gauged(plan: Plan, state: State, scratch: Scratch, table: Table, limit: int) -> tuple[int, int, int, int]:
    """The hot loop for cached rows and boxes, with the totals brought up to date afterwards."""
    packed = gauges.pack(plan.gauges, state.totals, plan.cap)
    if rarely(plan.journeys.extras != 0 or len(state.tallies) > 0):
        odds = scratch.boxes.odds if table.dials[0].source == BOXED else scratch.cache.odds
        stopped = trials.run_extras(table, contents(plan.journeys), odds, state.tallies, packed, limit)
    else:
        stopped = trials.run_trials(table, packed, limit)
    why, register, patch, channel, target = stopped
    gauges.unpack(plan.gauges, state.totals, register - packed)
    return why, patch, channel, target


@spliced
def make_trials_until(plan: Plan, state: State, scratch: Scratch, stop: float) -> int:
    """Make the block's trials up to the time `stop`, and see to whatever interrupts them."""
    cursor, dials, table = state.cursor[0], state.thinning.dials[0], rows.table_of(plan, state, scratch)
    limit = clock.trials_until(dials, scratch.middles, cursor.now, stop) if stop > 0 else 0
    while dials.trial < limit:
        if dials.source == FRESH:
            why, patch, channel, target = fresh.run_trials(plan, state, scratch, table, limit)
        else:
            why, patch, channel, target = run_gauged(plan, state, scratch, table, limit)
        covered = why != trials.OUT_OF_TICKETS
        if why == trials.NEEDS_ROW:
            cursor.fuel -= EVENT_COST
            in_doubt = channel == len(plan.change)
            if rarely(plan.program.drivers > 0) and (in_doubt or plan.journeys.extras & CHANCY):
                windows.look_at(plan, state, scratch, clock.last_trial(state, scratch))
                cursor.doubts += in_doubt
            if in_doubt:
                channel = rows.settle_doubt(plan, state, scratch, table, patch)
                dials.debt += EVENT_COST // 2
            arrives = channel < plan.program.movers
            if rarely(plan.journeys.extras != 0) and arrives:
                target, outcome = settle_journey(plan, state, scratch, channel, patch)
                if outcome == INVALID:
                    cursor.now = clock.last_trial(state, scratch)
                    return BAD_CHANCE
                if outcome == STAYS:
                    channel, cursor.refusals = table.null, cursor.refusals + 1
                arrives = outcome == ARRIVES
            if channel != table.null:
                target = target if arrives else patch
                rows.carry_out(plan, state, scratch, patch, channel, target, arrives)
                covered = tickets.cover(table, patch) and tickets.cover(table, target)
        for species in range(len(state.totals)):
            if rarely(has_ended(plan, state, channel, species)):
                note_loss(state, species, cursor.epoch + clock.last_trial(state, scratch))
        if population(state) > plan.cap:
            return CAP
        if not cursor.thinning:
            return RETUNE
        if cursor.doubts >= windows.patience(state):
            cursor.now = clock.last_trial(state, scratch)
            return NARROW
        if not covered and not (charge(state, len(state.patches)) and tickets.deal(table)):
            return RETUNE
    return REACHED if limit < BLOCK else next_block(plan, state)


@tuned
def advance(plan: Plan, state: State, scratch: Scratch, stop: float) -> int:
    """Carry out every event up to the time `stop`."""
    cursor, dials, outcome = state.cursor[0], state.thinning.dials[0], GO_ON
    while outcome == GO_ON:
        outcome = make_trials_until(plan, state, scratch, stop) if cursor.fuel > 0 else PAUSED
        if outcome == RETUNE:  # Drop the rest of the block.
            cursor.now = clock.last_trial(state, scratch)
            worthwhile = charge(state, 2 * len(state.patches) + BLOCK // 4 + dials.trial % BLOCK)
            outcome = begin(plan, state, scratch, may_swap=YES) if worthwhile and cursor.thinning else SWITCH
    return outcome
