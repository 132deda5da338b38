"""Tickets: equal shares of the trial rate, dealt so that each patch's cover its total rate."""

import math

import numpy as np

from analytics.rates import Array
from ibm.kernel.jit import compiled, inlined
from ibm.kernel.layout import Record

SPARE = 2**32 - 1  # The level of a ticket that nobody holds: above every rate.
MIN_RATE = 1e-280  # Below this a quantum would lose digits.

import os
COARSE = float(os.environ.get("COARSE", 3.7))
SPARES = float(os.environ.get("SPARES", 0.12))
EXTRA = int(os.environ.get("EXTRA", 3))


def capacity(patches: int) -> int:
    """The most tickets that `tune` can ask for."""
    return 4 * patches + 4096


@inlined
def needed(rate: float, quantum: float) -> int:
    count = np.int64(rate * (1 / quantum))
    count += count * quantum < rate
    return count + (count * quantum < rate)  # Rounding can leave the first guess two short.


@compiled
def tune(cursor: Record, sites: Array, cumulative: Array, individuals: float) -> bool:
    """Choose the quantum and the number of tickets. False if nothing can happen.

    The more individuals share a patch, the less one event changes its rate, and the more tightly tickets can fit it.
    """
    total, active = 0.0, 0
    for patch in range(len(sites)):
        total += cumulative[sites[patch].row]
        active += cumulative[sites[patch].row] > 0
    if total < MIN_RATE:
        return False
    coarseness = min(max(COARSE / math.sqrt(1 + individuals / active), 1 / 32), 1.6)
    cursor.quantum = max(coarseness * total / active, total / (2 * len(sites) + 3000))
    count = 0
    for patch in range(len(sites)):
        count += needed(cumulative[sites[patch].row], cursor.quantum)
    cursor.tickets = count + int(SPARES * count) + EXTRA
    cursor.yield_ = total / (cursor.tickets * cursor.quantum)
    return True


@compiled
def deal(cursor: Record, sites: Array, tickets: Array, cumulative: Array) -> bool:
    """Give every patch just the tickets that it needs. False if too few would be left over."""
    dealt, quantum, most = 0, cursor.quantum, cursor.tickets - 1 - cursor.tickets // 32
    for patch in range(len(sites)):
        count = needed(min(cumulative[sites[patch].row], quantum * cursor.tickets), quantum)
        if dealt + count > most:
            return False
        sites[patch].tickets = count
        tickets[dealt].patch, tickets[dealt].level = patch, 0  # Written even for no tickets, to save a branch.
        for level in range(1, count):
            tickets[dealt + level].patch, tickets[dealt + level].level = patch, level
        dealt += count
    cursor.dealt = dealt
    for ticket in range(dealt, cursor.tickets):
        tickets[ticket].level = SPARE
    return True


@inlined
def cover(cursor: Record, sites: Array, tickets: Array, cumulative: Array, patch: int) -> bool:
    """Hand spare tickets to a patch until they cover its rate. False if they run out."""
    site = sites[patch]
    while cumulative[site.row] > site.tickets * cursor.quantum:
        if cursor.dealt == cursor.tickets:
            return False
        ticket = tickets[np.uint64(cursor.dealt)]
        ticket.patch, ticket.level = patch, site.tickets
        site.tickets += 1
        cursor.dealt += 1
    return True
