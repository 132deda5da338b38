"""A hash table from vectors of doubles to serial numbers, for the rate cache and the histogram."""

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from ibm.kernel.jit import inlined, int64
from ibm.kernel.scratch import Index
from ibm.kernel.variates import mix


def new_index(capacity: int, width: int) -> Index:
    """Room for `capacity` keys. The operating system supplies the pages only as they are touched."""
    slots = np.zeros(1 << (capacity * 3 // 2).bit_length(), np.uint32)
    return Index(slots, np.zeros((capacity + 1, width)), np.zeros(1, np.int64))


@inlined
def find(index: Index, key: NDArray) -> tuple[int, uint64]:
    """The key's number, or 0 if it has none, and the slot where it belongs."""
    keys, mask, slot = index.keys, uint64(len(index.slots) - 1), uint64(0)
    for column in range(keys.shape[1]):
        slot = mix(slot + np.float64(key[column]).view(uint64))
    while True:
        slot &= mask
        number, same = index.slots[slot], True
        for column in range(keys.shape[1] if number else 0):
            same &= keys[number, column] == key[column]
        if same:
            return int64(number), slot
        slot += uint64(1)


@inlined
def insert(index: Index, key: NDArray, slot: uint64) -> int:
    index.size[0] += 1
    number = index.size[0]
    index.slots[slot] = number
    for column in range(index.keys.shape[1]):
        index.keys[number, column] = key[column]
    return number


@inlined
def room(index: Index) -> int:
    return len(index.keys) - 1 - index.size[0]


@inlined
def clear(index: Index) -> None:
    index.size[0] = 0
    for slot in range(len(index.slots)):
        index.slots[slot] = 0
