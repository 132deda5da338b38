"""Allocate the memory that the kernel works in."""

import numpy as np
from numpy.typing import NDArray

from ibm.kernel import boxes, layout, tickets
from ibm.kernel.index import new_index
from ibm.kernel.intrinsics import LANES
from ibm.kernel.layout import Boxes, Cache, Plan, Program, Scratch, State

CACHE_BYTES = 2**28  # For each worker's rate cache, unless the patches alone need more.
HISTOGRAM_BINS = 2**17


def cache_shape(program: Program, patches: int, columns: int) -> tuple[int, int]:
    """The rate cache's rows, and the log2 of a row's doubles: half for rates with a null channel, half for links."""
    shift = max(program.null, LANES - 1).bit_length() + 1
    return max(CACHE_BYTES // (8 * ((1 << shift) + columns + 2)), patches * 3 // 2 + 16), shift


def new_state(plan: Plan) -> State:
    patches, species = plan.space.patches, plan.change.shape[1]
    return State(
        cursor=np.zeros(1, layout.CURSOR),
        random=np.zeros(4, np.uint64),
        streams=np.zeros((4, layout.STREAMS), np.uint64),
        words=np.zeros(2 * layout.BLOCK + layout.LOOKAHEAD + 1, np.uint64),
        patches=np.zeros((patches, plan.start.fixed.shape[1])),
        totals=np.zeros(species),
        extinction=np.zeros(species),
        sites=np.zeros(patches * plan.thinning, layout.SITE),
        tickets=np.zeros(tickets.capacity(patches) * plan.thinning, layout.TICKET),
        boxes=np.zeros((patches * plan.thinning, species, 2)),
    )


def _aligned(size: int) -> NDArray:
    """Zeros that start on a cache line, so that a row takes as few lines as it can."""
    memory = np.zeros(size + 16)
    return memory[-memory.ctypes.data % 128 // 8 :]


def _new_cache(plan: Plan, registers: NDArray) -> Cache:
    program, columns = plan.program, plan.start.fixed.shape[1]
    rows, shift = cache_shape(program, plan.space.patches, columns)
    rows *= plan.thinning
    aligned = _aligned((rows + 1) << shift)
    aligned[0] = np.inf
    keyed = columns - program.habitats.shape[1]
    return Cache(
        states=new_index(rows, keyed),
        shift=shift,
        rows=aligned,
        links=aligned[1 << (shift - 1) :].view(np.uint32),
        key=np.zeros(keyed),
        registers=registers.copy(),
        ranges=np.column_stack([registers] * 2),
    )


def _new_boxes(plan: Plan, ranges: NDArray) -> Boxes:
    patches, bits = plan.space.patches * plan.thinning, plan.gauges.bits
    width = (len(plan.change) + 1 + LANES) // LANES * LANES  # With room for the doubt and the null channel.
    steps = boxes.steps(plan.change, plan.program.movers, bits)
    return Boxes(width, _aligned(patches * width), bits, np.zeros(patches, layout.PLACE), steps, ranges)


def new_scratch(plan: Plan, registers: NDArray) -> Scratch:
    """Most of this is never touched, and so never takes up memory."""
    cache = _new_cache(plan, registers)
    patches, (channels, species) = plan.space.patches, plan.change.shape
    bins = (HISTOGRAM_BINS + patches) * plan.histogram
    return Scratch(
        cache=cache,
        boxes=_new_boxes(plan, cache.ranges.copy()),
        rates=np.zeros((patches, channels)),
        tree=np.zeros(2 * patches),
        key=np.zeros(species + 1),
        tally=np.zeros(len(cache.states.keys), np.int32),
        present=np.zeros(patches + 1, np.uint32),
        bins=new_index(bins, species + 1),
        binned=np.zeros(bins + 1, np.int64),
    )
