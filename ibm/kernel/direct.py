"""Gillespie's (1977) direct method: the definition of the process.

The time to the next event is exponential, at the sum of all rates, and the event is chosen in proportion to its rate.
The patches' rates are the leaves of a binary tree of sums. Every node is summed afresh from its children, so rounding
never accumulates. Rates come straight from the formulas, with no cache.
"""

import numpy as np
from numpy.typing import NDArray

from ibm.kernel.batch import BAD_CHANCE, BAD_RATE, CAP, GO_ON, PAUSED, REACHED, SWITCH
from ibm.kernel.jit import compiled, inlined
from ibm.kernel.journeys import INVALID, LOST, STAYS, count_event, drawn_patch, fate
from ibm.kernel.plan import Plan
from ibm.kernel.process import ended_species, note_loss, patch_rates, population, steps_made
from ibm.kernel.scratch import Scratch
from ibm.kernel.state import State
from ibm.kernel.variates import exponential, next_word, uniform

EVENT_COST = 32  # In trials of the thinning method, which are the unit of fuel.


@inlined
def rate_patch(plan: Plan, state: State, scratch: Scratch, patch: int) -> bool:
    """Set a patch's rates and its leaf. False if a rate is not valid."""
    total = patch_rates(plan.program, scratch.registers, state.patches[patch], scratch.tree.rates[patch])
    scratch.tree.sums[len(state.patches) + patch] = total
    if total < 0:
        state.cursor[0].bad_patch = patch
    return total >= 0


@inlined
def update(plan: Plan, state: State, scratch: Scratch, patch: int) -> bool:
    valid = rate_patch(plan, state, scratch, patch)
    tree, node = scratch.tree.sums, len(state.patches) + patch
    while node > 1:
        node >>= 1
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    return valid


@compiled
def attach(plan: Plan, state: State, scratch: Scratch) -> int:
    """Build the tree from the patches' states."""
    for patch in range(len(state.patches)):
        if not rate_patch(plan, state, scratch, patch):
            return BAD_RATE
    for node in range(len(state.patches) - 1, 0, -1):
        scratch.tree.sums[node] = scratch.tree.sums[2 * node] + scratch.tree.sums[2 * node + 1]
    state.cursor[0].fuel -= EVENT_COST * len(state.patches)
    return GO_ON


@inlined
def choose(tree: NDArray, rates: NDArray, point: float) -> tuple[int, int]:
    """The patch and channel at a point along all the rates. Rounding never picks one whose rate is zero."""
    node = 1
    while node < len(rates):
        right = (point >= tree[2 * node]) & (tree[2 * node + 1] > 0)
        point -= tree[2 * node] * right  # A branch here would be mispredicted half the time.
        node = 2 * node + right
    patch, chosen = node - len(rates), 0
    for channel in range(rates.shape[1]):
        if (point >= 0) & (rates[patch, channel] > 0):
            chosen = channel
        point -= rates[patch, channel]
    return patch, chosen


@compiled
def advance(plan: Plan, state: State, scratch: Scratch, stop: float) -> int:
    """Carry out every event up to the time `stop`. The next event stays due, so stopping never changes the path."""
    cursor, direct, random, tree = state.cursor[0], state.direct[0], state.random, scratch.tree.sums
    while cursor.fuel > 0:
        if steps_made(cursor) >= direct.switch_at:
            return SWITCH
        if np.isnan(direct.due):
            direct.due = cursor.now + exponential(random) / tree[1] if tree[1] > 0 else np.inf
        if direct.due > stop or stop == 0:
            return REACHED
        cursor.now, direct.due = direct.due, np.nan
        cursor.fuel -= EVENT_COST

        patch, channel = choose(tree, scratch.tree.rates, uniform(random) * tree[1])
        target, arrives = patch, channel < plan.program.movers
        if arrives:
            target = drawn_patch(plan, channel, patch, next_word(random))
        if arrives and plan.journeys.extras:
            outcome = fate(plan, state, scratch, channel, patch, target, uniform(random))
            if outcome == INVALID:
                return BAD_CHANCE
            if outcome == STAYS:
                cursor.refusals += 1
                continue
            if outcome == LOST:
                target, arrives = patch, False
        count_event(plan, state, channel, patch, target, arrives)
        if not update(plan, state, scratch, patch) or (target != patch and not update(plan, state, scratch, target)):
            return BAD_RATE

        cursor.events += 1
        species = ended_species(plan, state, channel)
        if species >= 0:
            note_loss(state, species, cursor.epoch + cursor.now)
        if population(state) > plan.cap:
            return CAP
    return PAUSED
