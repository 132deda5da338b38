"""A model as the kernel sees it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# How an emigrant's destination is found.
STAY, RING, TORUS, POOL, EVEN, WEIGHTED = range(6)  # From POOL on, the choice needs a random word of its own.

# The extras of movement, as bits.
WITH_POOL = 1  # Species move on two landscapes, of which the second is the pool;
ROUTES = 2  # or on any other several.
EDGES = 4  # Some edges absorb.
CHANCY = 8  # Some emigrants may turn a patch down, or die on the way.

# What a timed event does to one column of a patch's state.
ASSIGN, ADD, THIN = range(3)


class Program(NamedTuple):
    """All rate formulas as instructions on registers. The first registers receive a patch's state."""

    code: NDArray  # (instruction, 4): operation, result, left, right
    result: NDArray  # For each channel, the register that holds its rate.
    per: NDArray  # For each channel, the species that the rate is per capita of, or -1.
    movers: int  # This many channels move an individual, and they come first.
    habitats: NDArray  # (habitat, parameter, least and most); see `bounds`.
    null: int  # The channel that stands for no event. With any habitats, the one before it is the doubt.
    chances: NDArray  # A CHANCES record for each channel that moves; none if all emigrants settle and survive.


class Space(NamedTuple):
    """Each patch's links, with an alias table (Walker 1977) where they differ in weight.

    If species move on different landscapes, the arrays hold those one after another.
    """

    kind: int  # STAY to WEIGHTED, of the first landscape.
    patches: int
    start: NDArray  # Patch i's links are start[i] to start[i + 1].
    target: NDArray  # Where each link leads. The number of patches stands for beyond an absorbing edge.
    alias: NDArray  # Where the emigrant goes instead, if its draw is not below `keep`.
    keep: NDArray  # A probability times 2^64.


class Journeys(NamedTuple):
    """What a model needs beyond one landscape on which every emigrant arrives; see `journeys`."""

    extras: int  # Which of those it has.
    fate_words: int  # Where a block's words for the emigrants' fates begin, after any for their targets.
    routes: NDArray  # A ROUTE record for each landscape,
    route_of: NDArray  # and which is each channel's.
    losses: NDArray  # What each channel adds to the gauges' register if an emigrant of it is lost.


class Ground(NamedTuple):
    """How far apart the patches are, if a chance of survival depends on it."""

    distances: NDArray  # (from, to); or if that is empty, from these:
    points: NDArray  # (patch, axis)
    periods: NDArray  # The length after which each axis wraps round, or infinity.
    radius: float  # Of the globe on which the points lie, or 0.


class Start(NamedTuple):
    """The initial state: the sum of four forms, of which each species uses one."""

    fixed: NDArray  # (1 or patch, column)
    total: NDArray  # For each species, the individuals to place,
    patch: NDArray  # all in this patch, or at random for -1.
    poisson: NDArray  # For each species, the mean of a random count in every patch.


class Gauges(NamedTuple):
    """How the totals are packed into one register; see `gauges`."""

    bits: int  # Of each field.
    alarms: int  # The top bit of every field.
    steps: NDArray  # What each channel adds to the register.


class Plan(NamedTuple):
    """A model as data. A channel is one process of one species."""

    program: Program
    change: NDArray  # (channel, species): what an event adds to the patch in which it happens.
    gauges: Gauges
    space: Space
    journeys: Journeys
    ground: Ground
    start: Start
    actions: NDArray  # ACTION records in order of time.
    action_patches: NDArray  # The patches that those actions name.
    times: NDArray  # Of the samples.
    duration: float
    cap: float  # A replicate stops when its population exceeds this.
    thinning: bool  # Whether thinning may be used.
    histogram: bool  # Whether samples add to the histogram.
    key: NDArray  # Three words from the seed.


ACTION = np.dtype([("at", "f8"), ("kind", "i8"), ("column", "i8"), ("amount", "f8"), ("first", "i8"), ("last", "i8")])
"""One change by a timed event, in action_patches[first:last], or everywhere when that is empty."""

ROUTE = np.dtype([("kind", "i8"), ("base", "u8")])
"""A landscape, and where its part of `start` begins; or of `target`, for the kind TORUS."""

CHANCES = np.dtype(
    [("settlement", "i8"), ("survival", "i8"), ("distance", "i8"), ("shortest", "f8"), ("longest", "f8")]
)
"""The registers that hold the two probabilities and receive the length of the move, and bounds on that length."""
