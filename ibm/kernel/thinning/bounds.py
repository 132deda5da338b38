"""Bounds on the rates over a range of states, so that one row can serve them all.

A channel gets the least rate that it has in the range, and one more channel, the doubt, gets all that the true rates
could add. A trial that falls there is settled from its patch's true rates, so the result is exact. The range is either
a box of counts (see `boxes`) or a habitat: a group of patches whose parameters are alike. Without habitats, thousands
of patches that each have their own parameters would need more cached rows than a processor can keep near.
"""

import numpy as np
from numpy.typing import NDArray

from ibm.kernel.jit import compiled, inlined
from ibm.kernel.plan import Program
from ibm.kernel.process import ABS, DIVIDE, EXP, MAX_RATE, MINUS, PLUS, POWER, TIMES, is_residue, operate


@inlined
def _interval(operation: int, a: NDArray, b: NDArray) -> tuple[float, float]:
    """An operation is monotone in each operand, and so extreme at a corner, unless an operand's range spans zero."""
    if operation == DIVIDE and b[0] < b[1] and b[0] <= 0 <= b[1]:
        return np.nan, np.nan
    if operation == POWER and a[0] < 0 and b[0] < b[1]:
        return np.nan, np.nan
    if operation in (PLUS, MINUS):
        least, most = (a[0] + b[0], a[1] + b[1]) if operation == PLUS else (a[0] - b[1], a[1] - b[0])
        if least > 0 and is_residue(least, a[0]):  # The true rates may take it for 0.
            least = 0.0
        if most < 0 and is_residue(most, a[1]):
            most = 0.0
        return least, most
    if operation == TIMES and a[0] >= 0 and b[0] >= 0:
        return a[0] * b[0], a[1] * b[1]
    if operation == EXP:
        return np.exp(a[0]), np.exp(a[1])
    least, most = np.inf, -np.inf
    turns_at_zero = operation in (POWER, ABS) and a[0] < 0 < a[1]
    for corner in range(6 if turns_at_zero else 4):  # Corners 4 and 5 are at a = 0.
        value = operate(operation, a[corner // 2] if corner < 4 else 0.0, b[corner % 2])
        least, most = np.minimum(least, value), np.maximum(most, value)
    if operation == POWER and a[0] < 0 <= a[1] and b[0] < 0:
        return np.nan, np.nan
    return least, most


@compiled
def least_rates(program: Program, ranges: NDArray, rates: NDArray) -> float:
    """Like `patch_rates`, for the columns' ranges. Returns the greatest possible sum, or -1 if one may be invalid."""
    code = program.code
    for i in range(len(code)):
        ranges[code[i, 1], 0], ranges[code[i, 1], 1] = _interval(code[i, 0], ranges[code[i, 2]], ranges[code[i, 3]])
    total, valid = 0.0, True
    for channel in range(len(program.result)):
        least, most = ranges[program.result[channel], 0], ranges[program.result[channel], 1]
        if program.per[channel] >= 0:
            own = ranges[program.per[channel]]
            least, most = (least * own[0], most * own[1]) if own[1] > 0 else (0.0, 0.0)
        valid &= 0 <= least <= most <= MAX_RATE
        rates[channel] = least
        total += most
    return total if valid else -1.0


@inlined
def sum_up(row: NDArray, total: float, null: int, width: int) -> None:
    """Turn rates from row[1] on into a row: the total, then the partial sums, then infinities from `null` on."""
    row[0] = total
    for channel in range(2, null):
        row[channel] += row[channel - 1]
    for channel in range(null, width):
        row[channel] = np.inf
