"""The hot loop. A trial takes no branch that depends on which event it is, or on whether it is one at all."""

import numpy as np
from numpy import uint64

from analytics.rates import Array
from ibm.kernel.intrinsics import LANES, count_at_most, multiply_wide, prefetch, rarely
from ibm.kernel.jit import compiled, inlined
from ibm.kernel.layout import BLOCK, EVEN, LOOKAHEAD, POOL, RING, STAY, WEIGHTED, Record, Space
from ibm.kernel.process import destination
from ibm.kernel.tickets import cover
from ibm.kernel.variates import fraction

FINISHED, UNKNOWN_STATE, OUT_OF_TICKETS, LOOK_AT_TOTALS = range(4)
MANY_PATCHES = 20_000  # From here on, patches and tickets overflow the processor's near caches.

ONE, TWO = uint64(1), uint64(2)


@inlined
def choose_channel(cumulative: Array, row: uint64, width: uint64, point: float) -> uint64:
    """How many partial sums lie at or below the point. Past the last one, that is the null channel."""
    channel, start = count_at_most(cumulative, row, point), uint64(LANES)
    while start < width:
        channel += count_at_most(cumulative, row + start, point)
        start += uint64(LANES)
    return channel


@inlined
def look_ahead(arrays: tuple[Array, ...], space: Space, kind: int, count: uint64, trial: uint64) -> None:
    """Prefetch the ticket of a far trial, and the patch of a nearer one whose ticket has arrived by now."""
    words, tickets, sites = arrays[:3]
    nearer = trial + uint64(LOOKAHEAD // 2)
    prefetch(tickets, multiply_wide(words[trial + uint64(LOOKAHEAD)], count)[0])
    patch = uint64(tickets[multiply_wide(words[nearer], count)[0]].patch)
    prefetch(sites, patch)
    if kind == POOL:
        prefetch(sites, destination(space, kind, patch, words[nearer + uint64(BLOCK)]))
    elif kind >= EVEN:
        prefetch(space.start, patch)


@inlined
def make_trials(
    cursor: Record, arrays: tuple[Array, ...], space: Space, limit: int, kind: int, width: uint64, far: bool
) -> tuple[int, uint64, uint64, uint64]:
    """Make the block's trials up to the limit. Returns why it stopped, and the last patch, channel and target."""
    words, tickets, sites, cumulative, links, left = arrays
    count, quantum, trial = uint64(cursor.tickets), cursor.quantum, uint64(cursor.trial)
    while trial < uint64(limit):
        if far:
            look_ahead(arrays, space, kind, count, trial)
        drawn, rest = multiply_wide(words[trial], count)
        patch = uint64(tickets[drawn].patch)
        row = uint64(sites[patch].row)
        channel = choose_channel(cumulative, row, width, (tickets[drawn].level + fraction(rest)) * quantum)

        departed = links[TWO * (row + channel)]
        sites[patch].row = departed
        outgrown = cumulative[departed] > sites[patch].tickets * quantum
        target, target_row = patch, row
        if kind != STAY:  # For a channel that moves nobody, the arrival link leads back to the same row.
            target = destination(space, kind, patch, words[trial + uint64(BLOCK)])
            target_row = uint64(sites[target].row)
            arrived = links[TWO * (target_row + channel) + ONE]
            sites[target].row = arrived
            outgrown |= cumulative[arrived] > sites[target].tickets * quantum
        trial += ONE
        remaining = left[channel] - 1
        left[channel] = remaining

        if rarely(outgrown):
            cursor.trial = trial
            if not sites[patch].row or not sites[target].row:  # Take the trial back, to be made again.
                sites[target].row, sites[patch].row = target_row, row
                left[channel] += 1
                cursor.trial -= 1
                return UNKNOWN_STATE, patch, channel, target
            if not (cover(cursor, sites, tickets, cumulative, patch) and cover(cursor, sites, tickets, cumulative, target)):
                return OUT_OF_TICKETS, patch, channel, target
        if rarely(remaining == 0):
            cursor.trial = trial
            return LOOK_AT_TOTALS, patch, channel, target
    cursor.trial = trial
    return FINISHED, uint64(0), uint64(0), uint64(0)


@inlined
def _for_space(
    cursor: Record, arrays: tuple[Array, ...], space: Space, limit: int, far: bool
) -> tuple[int, uint64, uint64, uint64]:
    width = uint64(LANES)
    if space.kind == RING:
        return make_trials(cursor, arrays, space, limit, np.int64(RING), width, far)
    if space.kind == POOL:
        return make_trials(cursor, arrays, space, limit, np.int64(POOL), width, far)
    if space.kind == EVEN:
        return make_trials(cursor, arrays, space, limit, np.int64(EVEN), width, far)
    if space.kind == STAY:
        return make_trials(cursor, arrays, space, limit, np.int64(STAY), width, far)
    return make_trials(cursor, arrays, space, limit, np.int64(WEIGHTED), width, far)


@compiled
def run_trials(
    cursor: Record, arrays: tuple[Array, ...], space: Space, limit: int, width: int
) -> tuple[int, uint64, uint64, uint64]:
    """`make_trials`, with constants for arguments in the common cases, so that each compiles to a loop of its own."""
    if width > LANES:
        return make_trials(cursor, arrays, space, limit, space.kind, uint64(width), space.patches >= MANY_PATCHES)
    if space.patches >= MANY_PATCHES:
        return _for_space(cursor, arrays, space, limit, np.bool_(True))
    return _for_space(cursor, arrays, space, limit, np.bool_(False))
