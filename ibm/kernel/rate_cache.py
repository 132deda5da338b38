"""The rates of each patch state, computed on first use, with links to the states one event away.

A row is a function of its state alone, so what the cache holds affects the speed and never the path. Row 0 stands for
"not known yet". Its total rate is infinite, which sends the hot loop to its slow path with no test of its own.
"""

import numpy as np

from analytics.rates import Array
from ibm.kernel import index
from ibm.kernel.jit import compiled, inlined
from ibm.kernel.layout import BAD_RATE, GO_ON, Index, Plan, Program, Scratch, State
from ibm.kernel.process import patch_rates

DEPARTURE, ARRIVAL = 0, 1


@compiled
def _find_row(
    program: Program, movers: int, states: Index, shift: int, rows: Array, links: Array, registers: Array, key: Array
) -> int:
    number, slot = index.find(states, key)
    if number:
        return number << shift
    row, channels = (states.size[0] + 1) << shift, len(program.result)
    total = patch_rates(program, registers, key, rows[row + 1 :])
    if total < 0:
        return 0
    index.insert(states, key, slot)
    for channel in range(2, channels):
        rows[row + channel] += rows[row + channel - 1]
    rows[row] = total
    for channel in range(1 << (shift - 1)):
        if channel >= channels:
            rows[row + channel] = np.inf
        links[2 * (row + channel) + DEPARTURE] = row if channel >= channels else 0
        links[2 * (row + channel) + ARRIVAL] = row if channel >= movers else 0
    return row


@inlined
def find_row(plan: Plan, scratch: Scratch, key: Array) -> int:
    """The row of a state, or 0 if one of its rates is not valid."""
    cache = scratch.states, scratch.shift, scratch.cumulative, scratch.links
    return _find_row(plan.program, plan.movers, *cache, scratch.registers, key)


@inlined
def link(plan: Plan, state: State, scratch: Scratch, patch: int, channel: int, side: int) -> bool:
    """Make sure of one link from a patch's row. If it leads to a bad rate, leave that state in the patch for blame."""
    row, key = np.int64(state.sites[patch].row), scratch.key[: state.patches.shape[1]]
    place = 2 * (row + channel) + side
    if not scratch.links[place]:
        for column in range(len(key)):
            key[column] = scratch.states.keys[row >> scratch.shift, column]
        for species in range(len(state.totals)):
            key[species] += plan.change[channel, species] * (1 if side == DEPARTURE else -1)
        scratch.links[place] = find_row(plan, scratch, key)
        if not scratch.links[place]:
            state.cursor[0].bad_patch = patch
            for column in range(len(key)):
                state.patches[patch, column] = key[column]
    return scratch.links[place] != 0


@compiled
def attach(plan: Plan, state: State, scratch: Scratch) -> int:
    """Point every patch at the row of its state, in an emptied cache if it might not hold them all."""
    if index.room(scratch.states) < len(state.patches) + 2:
        index.clear(scratch.states)
    row, keys = 0, scratch.states.keys
    for patch in range(len(state.patches)):
        as_before = row != 0
        for column in range(keys.shape[1]):
            as_before &= state.patches[patch, column] == keys[row >> scratch.shift, column]
        if not as_before:
            row = find_row(plan, scratch, state.patches[patch])
        if not row:
            state.cursor[0].bad_patch = patch
            return BAD_RATE
        state.sites[patch].row = row
    return GO_ON


@compiled
def detach(state: State, scratch: Scratch) -> None:
    """Write every patch's counts back from its row."""
    for patch in range(len(state.patches)):
        number = state.sites[patch].row >> scratch.shift
        for species in range(len(state.totals)):
            state.patches[patch, species] = scratch.states.keys[number, species]
