"""The times of trials, found only when someone asks.

Trials come at a constant rate, so a block of them lasts one gamma variate. Given the times at both ends of any 2n
trials, the time of the nth lies between them at a Beta(n, n) fraction. Each such variate is a function of the block's
key and of its place in the block. Every question therefore gets the same answer, whatever was asked before, and the
sample times cannot change the path.
"""

from numpy import uint64

from ibm.kernel.jit import compiled, inlined
from ibm.kernel.layout import BLOCK, POOL, Plan, Record, State
from ibm.kernel.variates import GOLDEN, fill, gamma, next_word, symmetric_beta


@inlined
def start_block(plan: Plan, state: State) -> None:
    """Start a block at the cursor's time."""
    cursor = state.cursor[0]
    cursor.trial = 0
    cursor.block_end = cursor.now + gamma(state.random, float(BLOCK)) / (cursor.tickets * cursor.quantum)
    cursor.block_key = next_word(state.random)
    fill(state.words, BLOCK if plan.space.kind < POOL else 2 * BLOCK, state.streams)


@inlined
def _middle(cursor: Record, before: int, half: int, start: float, end: float) -> float:
    key = cursor.block_key + uint64(2 * (before + half)) * GOLDEN
    return min(end, start + (end - start) * symmetric_beta(half, key))


@compiled
def time_after(cursor: Record, trials: int) -> float:
    """The time at which this many of the block's trials have been made."""
    before, half, start, end = 0, BLOCK, cursor.now, cursor.block_end
    while before < trials < BLOCK:
        half //= 2
        middle = _middle(cursor, before, half, start, end)
        before, start, end = (before + half, middle, end) if before + half <= trials else (before, start, middle)
    return start if trials < BLOCK else end


@compiled
def trials_until(cursor: Record, time: float) -> int:
    """How many of the block's trials come no later than a time."""
    if time >= cursor.block_end:
        return BLOCK
    before, half, start, end = 0, BLOCK, cursor.now, cursor.block_end
    while half > 1:
        half //= 2
        middle = _middle(cursor, before, half, start, end)
        before, start, end = (before + half, middle, end) if middle <= time else (before, start, middle)
    return before
