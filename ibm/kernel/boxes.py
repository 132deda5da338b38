"""Rates for crowded patches, whose states are too many to cache and seldom come twice.

Each patch gets a box of counts around its own, and a row of bounds on the rates within it (see `bounds`). An event
then only moves the patch within its box. Its place there is one integer with a field for each species, and a box's
sides are powers of two, so one test of the fields' upper bits tells when the patch has left and needs a new box.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ibm.kernel.bounds import least_rates, sum_up
from ibm.kernel.jit import compiled, inlined, int64
from ibm.kernel.layout import Boxes, Program, State

MOST_DOUBT = 0.3  # Of a row's total rate. A box with more is made smaller.
ROW_COST = 24  # In trials.


def steps(change: NDArray, movers: int, bits: int) -> NDArray:
    """What each channel adds to a place on departure and on arrival. The doubt takes any patch out of its box."""
    departures = change.astype(np.int64) @ (1 << np.minimum(bits * np.arange(change.shape[1]), 62))
    return np.array(
        [*((step, -step * (channel < movers)) for channel, step in enumerate(departures)), (1 << 62, 0), (0, 0)]
    )


@inlined
def _fill_row(program: Program, boxes: Boxes, patch: NDArray, box: NDArray, row: NDArray) -> bool:
    for column in range(len(patch)):
        for side in range(2):
            boxes.ranges[column, side] = box[column, side] if column < len(box) else patch[column]
    total = least_rates(program, boxes.ranges, row[1:])
    sum_up(row, total, len(program.result) + 1, boxes.width)
    return total >= 0


@compiled
def fit(program: Program, boxes: Boxes, state: State, patch: int, keep_box: bool, keep_row: bool) -> bool:
    """Place a patch in its box, or in a new one if it is outside. False if one of its rates is not valid.

    Doubt grows with a box's side, and exits fall as its square, so the best side goes with the cube root of the count.
    """
    counts, box, row = state.patches[patch], state.boxes[patch], boxes.rows[patch * boxes.width :]
    for species in range(len(box)):
        keep_box &= box[species, 0] <= counts[species] <= box[species, 1]
    valid, shrink = keep_box and (keep_row or _fill_row(program, boxes, counts, box, row)), 0
    while not keep_box:
        keep_box = True  # It cannot shrink below a single state.
        for species in range(len(box)):
            bits = min(int(math.log2(counts[species]) / 3 + 1.5), boxes.bits - 1) if counts[species] >= 8 else 0
            side = 1 << max(bits - shrink, 0)
            box[species, 0] = counts[species] - side // 2
            box[species, 1] = box[species, 0] + side - 1
            keep_box &= side == 1
        valid, shrink = _fill_row(program, boxes, counts, box, row), 2 * shrink + 1
        keep_box |= valid and row[len(program.result)] >= (1 - MOST_DOUBT) * row[0]
        state.cursor[0].debt += ROW_COST
    offset = inside = 0
    for species in range(len(box)):
        offset += int64(counts[species] - box[species, 0]) << (boxes.bits * species)
        inside += int64(box[species, 1] - box[species, 0]) << (boxes.bits * species)
    boxes.places[patch].offset, boxes.places[patch].outside = offset, ~inside
    state.sites[patch].row = patch * boxes.width
    return valid


@inlined
def write_back(state: State, boxes: Boxes, patch: int) -> None:
    """Bring a patch's counts up to date with its place."""
    for species in range(len(state.totals)):
        field = (boxes.places[patch].offset >> (boxes.bits * species)) & ((1 << boxes.bits) - 1)
        state.patches[patch, species] = state.boxes[patch, species, 0] + field
