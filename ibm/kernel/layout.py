"""The arrays that the kernel sees, and nothing else."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Record: TypeAlias = Any

# How an emigrant's destination is found.
STAY, RING, TORUS, POOL, EVEN, WEIGHTED = range(6)  # From POOL on, the choice needs a random word of its own.

# What a timed event does to one column of a patch's state.
ASSIGN, ADD, THIN = range(3)

# Why a kernel function returned.
GO_ON, REACHED, RETUNE, SWAP_ROWS, SWITCH, CAP, BAD_RATE, PAUSED, FULL, DONE = range(10)

# How a replicate ended. The codes are those of the result file.
PENDING, COMPLETE, CAPPED = range(3)
STATUS_NAMES = ("pending", "complete", "capped")

BLOCK = 1024  # Trials that share one gamma variate. A power of two.
LOOKAHEAD = 64  # Trials by which prefetching runs ahead.
STREAMS = 16  # Generators that fill a block's random words side by side.


class Program(NamedTuple):
    """All rate formulas as instructions on registers. The first registers receive a patch's state."""

    code: NDArray  # (instruction, 4): operation, result, left, right
    result: NDArray  # For each channel, the register that holds its rate.
    per: NDArray  # For each channel, the species that the rate is per capita of, or -1.
    movers: int  # This many channels move an individual, and they come first.
    habitats: NDArray  # (habitat, parameter, least and most); see `bounds`. With any, a channel of doubt comes next to
    null: int  # last. The last is the null channel.


class Space(NamedTuple):
    """Each patch's links, with an alias table (Walker 1977) where they differ in weight."""

    kind: int
    patches: int
    start: NDArray
    target: NDArray
    alias: NDArray  # Where the emigrant goes instead, if its draw is not below `keep`.
    keep: NDArray  # A probability times 2^64.


class Start(NamedTuple):
    """The initial state: the sum of four forms, of which each species uses one."""

    fixed: NDArray  # (1 or patch, column)
    total: NDArray  # For each species, the individuals to place,
    patch: NDArray  # all in this patch, or at random for -1.
    poisson: NDArray


class Gauges(NamedTuple):
    """How the totals are packed into one register; see `gauges`."""

    bits: int
    alarms: int
    steps: NDArray  # For each channel.


class Plan(NamedTuple):
    """A model as data. A channel is one process of one species."""

    program: Program
    change: NDArray  # (channel, species): what an event adds to the patch in which it happens.
    gauges: Gauges
    space: Space
    start: Start
    actions: NDArray  # ACTION records in order of time.
    action_patches: NDArray
    times: NDArray
    duration: float
    cap: float
    thinning: bool
    histogram: bool
    key: NDArray  # Three words from the seed.


ACTION = np.dtype([("at", "f8"), ("kind", "i8"), ("column", "i8"), ("amount", "f8"), ("first", "i8"), ("last", "i8")])
"""One change by a timed event, in action_patches[first:last], or everywhere when that is empty."""

TICKET = np.dtype([("patch", "u4"), ("level", "u4")])
"""Stands for the patch's rates from level * quantum to (level + 1) * quantum."""

SITE = np.dtype([("row", "u4"), ("limit", "u4")])
"""A patch under thinning: where its row starts, and the rate that its tickets cover.

That limit is the upper half of a double, which compares as an integer.
"""

PLACE = np.dtype([("offset", "i8"), ("outside", "i8")])
"""Where a patch is in its box, and the bits that are set only outside it."""

CURSOR = np.dtype(
    [
        *[(name, "i8") for name in ("replicate", "started", "sample", "action", "events", "frames", "bad_patch")],
        *[(name, "f8") for name in ("epoch", "now")],  # The time is epoch + now; epoch is the last timed event's.
        *[("thinning", "i8"), ("boxed", "i8"), ("due", "f8"), ("switch_at", "i8"), ("stint", "i8")],
        *[("quantum", "f8"), ("tickets", "i8"), ("dealt", "i8"), ("yield_", "f8")],
        *[("trial", "i8"), ("block_end", "f8"), ("block_key", "u8")],
        *[(name, "i8") for name in ("tried", "tried_from", "debt", "debt_from", "fuel")],
    ]
)
"""The scalars of a running replicate."""


class State(NamedTuple):
    """All that a replicate needs in order to go on, here or in another process."""

    cursor: NDArray  # One CURSOR record.
    random: NDArray  # One generator.
    streams: NDArray  # (4, STREAMS) more of them.
    words: NDArray  # The block's random words: one for each trial, then one for each destination.
    patches: NDArray  # (patch, column): counts, then varying parameters and a habitat. Doubles, exact to 2^53.
    totals: NDArray
    extinction: NDArray  # When each species last fell to zero.
    sites: NDArray
    tickets: NDArray
    boxes: NDArray  # (patch, species, least and most)


class Index(NamedTuple):
    """A hash table that numbers vectors of doubles from 1, in the order in which it meets them."""

    slots: NDArray
    keys: NDArray
    size: NDArray


class Cache(NamedTuple):
    """The rate cache. State number i has the row that starts at i << shift."""

    states: Index
    shift: int
    rows: NDArray  # A row starts with the total rate, then the partial sums of the rates, then infinities.
    links: NDArray  # Its second half, at twice the index: the rows after a departure and an arrival by each channel.
    key: NDArray
    registers: NDArray
    ranges: NDArray  # (register, least and most)


class Boxes(NamedTuple):
    """Each crowded patch's own row, and its place in its box; see `boxes`."""

    width: int
    rows: NDArray
    bits: int  # Of each species' field in a place.
    places: NDArray
    steps: NDArray  # (channel, departure and arrival)
    ranges: NDArray


class Scratch(NamedTuple):
    """A worker's own memory. No result depends on what earlier replicates left in it."""

    cache: Cache
    boxes: Boxes
    rates: NDArray  # (patch, channel), for the direct method.
    tree: NDArray
    key: NDArray
    tally: NDArray  # For each state number, the patches that are in it at a sample.
    present: NDArray  # The state numbers with a tally.
    bins: Index  # The histogram: (sample, counts...) and
    binned: NDArray  # the patches seen in each.


class Table(NamedTuple):
    """The parts of the plan, state and scratch that the hot loop touches."""

    cursor: NDArray
    words: NDArray
    tickets: NDArray
    sites: NDArray
    rows: NDArray
    width: int
    null: int
    places: NDArray
    steps: NDArray
    space: Space
    gauges: Gauges


class Output(NamedTuple):
    """The results of a batch of replicates, named as in the result file."""

    total: NDArray
    covariance: NDArray
    events: NDArray
    extinction_time: NDArray
    status: NDArray


class Batch(NamedTuple):
    """Which replicates to run, and where their results go."""

    first_stream: int
    recorded: int  # For this many of the batch's first replicates,
    frames: NDArray  # every patch's counts at each sample go here, until Python takes them,
    frame_index: NDArray  # with the replicate and the sample of each.
    output: Output
