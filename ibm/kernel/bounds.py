"""Bounds on the rates of a habitat: a group of patches whose parameters are alike.

Thousands of patches that each have their own parameters would need more cached rows than a processor can keep near.
So a habitat's patches share rows. A channel gets the least rate that it has in the habitat, and one more channel, the
doubt, gets all that the true rates could add. A trial that falls there is settled from its patch's true rates, so the
result is exact, as in the rejection method of Thanh, Priami and Zunino (2014).
"""

import numpy as np

from analytics.rates import Array
from ibm.kernel.jit import compiled, inlined
from ibm.kernel.layout import Program
from ibm.kernel.process import MAX_RATE, OPERATIONS, individuals_at_risk, operate

DIVIDE, POWER, ABS = (OPERATIONS.index(operation) for operation in ("/", "^", "abs"))


@inlined
def _interval(operation: int, a: Array, b: Array) -> tuple[float, float]:
    """An operation is monotone in each operand, and so extreme at a corner, unless an operand's range spans zero."""
    if operation == DIVIDE and b[0] < b[1] and b[0] <= 0 <= b[1]:
        return np.nan, np.nan
    if operation == POWER and a[0] < 0 and b[0] < b[1]:
        return np.nan, np.nan
    least, most = np.inf, -np.inf
    for corner in range(6 if operation in (POWER, ABS) and a[0] < 0 < a[1] else 4):
        value = operate(operation, a[corner // 2] if corner < 4 else 0.0, b[corner % 2])
        least, most = np.minimum(least, value), np.maximum(most, value)
    if operation == POWER and a[0] < 0 <= a[1] and b[0] < 0:
        return np.nan, np.nan
    return least, most


@compiled
def least_rates(program: Program, ranges: Array, key: Array, rates: Array) -> float:
    """Like `patch_rates` for a state whose last column is a habitat. Returns -1 unless all its rates are surely valid."""
    code, box = program.code, program.habitats[int(key[-1])]
    for side in range(2):
        for column in range(len(key)):
            ranges[column, side] = key[column]
        for column in range(len(box)):
            ranges[len(key) + column, side] = box[column, side]
    for i in range(len(code)):
        ranges[code[i, 1], 0], ranges[code[i, 1], 1] = _interval(code[i, 0], ranges[code[i, 2]], ranges[code[i, 3]])
    total, valid = 0.0, True
    for channel in range(len(program.result)):
        individuals, rate = individuals_at_risk(program, channel, key), ranges[program.result[channel]]
        least, most = (rate[0] * individuals, rate[1] * individuals) if individuals > 0 else (0.0, 0.0)
        valid &= 0 <= least <= most <= MAX_RATE
        rates[channel] = least
        total += most
    return total if valid else -1.0
