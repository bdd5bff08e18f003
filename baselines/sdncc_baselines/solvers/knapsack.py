"""The 0–1 knapsack, by branch and bound: what one server should hold."""

from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Ints, inlined_kernel, inner_kernel, kernel

_MOST_NODES = 20_000


class Sack(NamedTuple):
    """Scratch space. Items are kept in order of value per weight."""

    item: Ints
    value: Floats
    weight: Floats
    density: Floats
    taken: Bools
    path: Ints
    room_before: Floats
    value_before: Floats


def empty_sack(most_items: int) -> Sack:
    figures, indices = np.zeros((5, most_items + 1)), np.zeros((2, most_items + 1), np.int64)
    taken = np.zeros(most_items + 1, np.bool_)
    return Sack(indices[0], figures[0], figures[1], figures[2], taken, indices[1], figures[3], figures[4])


new_sack = kernel(empty_sack)
"""`empty_sack` for kernels to call."""


@inner_kernel
def offer(sack: Sack, count: int, item: int, value: float, weight: float) -> int:
    """Add an item to the `count` already there, and return the new count."""
    density, place = value / weight if weight > 0 else np.inf, count
    while place and sack.density[place - 1] < density:
        sack.item[place], sack.density[place] = sack.item[place - 1], sack.density[place - 1]
        sack.value[place], sack.weight[place] = sack.value[place - 1], sack.weight[place - 1]
        place -= 1
    sack.item[place], sack.density[place] = item, density
    sack.value[place], sack.weight[place] = value, weight
    return count + 1


@inner_kernel
def _fractional(sack: Sack, first: int, count: int, room: float, skipped: int) -> float:
    """The most that items from `first` on can add, if the last one may be cut."""
    value, left = 0.0, room
    for i in range(first, count):
        if sack.weight[i] <= room and i != skipped:
            if sack.weight[i] > left:
                value += left * sack.density[i]
                break
            value += sack.value[i]
            left -= sack.weight[i]
    return value


@inner_kernel
def pack(sack: Sack, count: int, room: float, skipped: int) -> float:
    """Mark the best items, other than the one at place `skipped`, in `sack.taken`, and return their value.

    If the search is too long, the packing is the best seen and the value returned is an upper bound.
    """
    best = value = 0.0
    depth = best_depth = i = 0
    left = room
    for place in range(count):
        sack.taken[place] = False
    for _ in range(_MOST_NODES):
        while i < count and (sack.weight[i] > left or i == skipped):
            i += 1
        if i < count and value + _fractional(sack, i, count, left, skipped) > best:
            sack.path[depth] = i
            sack.room_before[depth] = left
            sack.value_before[depth] = value
            value += sack.value[i]
            left -= sack.weight[i]
            depth += 1
            i += 1
            if value > best:
                best, best_depth = value, depth
            continue
        if best_depth:
            for place in range(count):
                sack.taken[place] = False
            for level in range(best_depth):
                sack.taken[sack.path[level]] = True
            best_depth = 0
        if not depth:
            return best
        depth -= 1
        i = sack.path[depth] + 1
        left, value = sack.room_before[depth], sack.value_before[depth]
    return _fractional(sack, 0, count, room, skipped)


@inlined_kernel
def choose(sack: Sack, value: Floats, weight: Floats, room: float, chosen: Array) -> None:
    """Mark in `chosen` the best packing of the items whose value is above 0. Other marks stay."""
    count = 0
    for item in range(len(value)):
        if value[item] > 0:
            count = offer(sack, count, item, value[item], weight[item])
    pack(sack, count, room, -1)
    for place in range(count):
        chosen[sack.item[place]] = sack.taken[place]
