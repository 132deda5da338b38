"""Changes from outside the process: the initial state and the timed events."""

import numpy as np

from ibm.kernel import variates
from ibm.kernel.jit import compiled, inlined
from ibm.kernel.plan import ADD, ASSIGN, Plan, Start
from ibm.kernel.process import note_loss
from ibm.kernel.state import State


@inlined
def recount(state: State) -> None:
    """Sum the totals afresh, and note the time for any species that has just been wiped out."""
    for species in range(len(state.totals)):
        total = 0.0
        for patch in range(len(state.patches)):
            total += state.patches[patch, species]
        if total == 0 and state.totals[species] > 0:
            note_loss(state, species, state.cursor[0].epoch)
        state.totals[species] = total


@compiled
def place_individuals(start: Start, state: State) -> None:
    patches = state.patches
    for patch in range(len(patches)):
        for column in range(patches.shape[1]):
            patches[patch, column] = start.fixed[min(patch, len(start.fixed) - 1), column]
    for species in range(len(state.totals)):
        state.totals[species] = state.extinction[species] = 0
        state.first_extinction[species] = np.nan
        unplaced = start.total[species]
        if start.patch[species] >= 0:
            patches[start.patch[species], species] = unplaced
        elif unplaced > 0:  # A multinomial, as one binomial after another.
            for patch in range(len(patches)):
                patches[patch, species] = variates.binomial(state.random, unplaced, 1 / (len(patches) - patch))
                unplaced -= patches[patch, species]
        elif start.poisson[species] > 0:
            for patch in range(len(patches)):
                patches[patch, species] = variates.poisson(state.random, start.poisson[species])
    recount(state)


@compiled
def apply_actions(plan: Plan, state: State, time: float) -> None:
    """Apply every action that is due at this time, and count time from it, where doubles are finest."""
    cursor = state.cursor[0]
    cursor.epoch, cursor.now = time, 0.0
    while cursor.action < len(plan.actions) and plan.actions[cursor.action].at == time:
        action = plan.actions[cursor.action]
        chosen = action.last - action.first
        for i in range(chosen if chosen else len(state.patches)):
            patch = state.patches[plan.action_patches[action.first + i] if chosen else i]
            if action.kind == ASSIGN:
                patch[action.column] = action.amount
            elif action.kind == ADD:
                patch[action.column] = np.maximum(patch[action.column] + action.amount, 0)
            else:
                patch[action.column] -= variates.binomial(state.random, patch[action.column], action.amount)
        cursor.action += 1
    cursor.fuel -= 8 * len(state.patches)
    recount(state)
