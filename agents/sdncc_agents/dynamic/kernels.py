"""`layout.arrange` and the network's layers again, compiled, for one observation and without gradients.

Figures are (channels, S × K) in float32. The tests hold these against the torch versions.
"""

import math
from typing import NamedTuple

import numpy as np

from sdncc_agents.dynamic.layout import MIGRATION_SHARES, MONEY, ROUNDING, SURE
from sdncc_env.arrays import Array, kernel, simd_kernel

# Plain Python floats would turn the arithmetic into float64.
_ZERO, _HALF, _ONE, _LN2 = map(np.float32, (0, 0.5, 1, math.log(2)))
_NEGLIGIBLE = np.float32(1e-20)  # keeps products clear of denormal numbers, which are slow
FACTS = _COST, _SHARE, _PER_ROOM, _IS_OPEN, _SETTLED = range(5)


class Outlook(NamedTuple):
    """What no edit changes."""

    forecast: Array  # (U, 2 × K) the same for both guesses
    by_distance: Array  # (U, S) servers, nearest first
    detours: Array  # (U, S) from each of those to the next, or to the origin
    kind: Array  # (K,)


class Copies(NamedTuple):
    """Of the observation."""

    action_mask: Array
    placement: Array
    committed: Array
    migration_cost: Array
    capacity: Array
    room: Array
    size: Array
    copy_cost: Array


@simd_kernel
def _squash(figure: np.float32) -> np.float32:
    squashed: np.float32 = figure / np.sqrt(_ONE + abs(figure))
    return squashed


@simd_kernel
def _save(outlook: Outlook, work: Array) -> None:
    """From each copy's chance of absence in `work[0]`, write its expected saving in `work[1]`."""
    servers, width = outlook.by_distance.shape[1], work.shape[2]
    absent, saving, unserved, beyond = work[0], work[1], work[2], work[3, 0]
    for s in range(servers):
        for j in range(width):
            saving[s, j] = 0
    for u in range(len(outlook.forecast)):
        for j in range(width):
            unserved[0, j], beyond[j] = outlook.forecast[u, j], 0
        for rank in range(1, servers):
            nearer = outlook.by_distance[u, rank - 1]
            for j in range(width):
                unserved[rank, j] = max(unserved[rank - 1, j] * absent[nearer, j], _NEGLIGIBLE)
        for rank in range(servers - 1, -1, -1):
            s, detour = outlook.by_distance[u, rank], outlook.detours[u, rank]
            for j in range(width):
                extra = detour + beyond[j]
                saving[s, j] += unserved[rank, j] * extra
                beyond[j] = max(extra * absent[s, j], _NEGLIGIBLE)


@simd_kernel
def arrange(outlook: Outlook, seen: Copies, facts: Array, features: Array, work: Array) -> None:
    services, servers = seen.placement.shape
    unlikely = 1 / (1 + math.exp(SURE))
    for s in range(servers):
        for k in range(services):
            work[0, s, k] = unlikely if seen.placement[k, s] else 1 - unlikely
            work[0, s, services + k] = 1 - unlikely
    _save(outlook, work)
    for s in range(servers):
        for k in range(services):
            cell, kind = s * services + k, outlook.kind[k]
            held, committed, capacity = seen.placement[k, s], seen.committed[k, s], seen.capacity[kind, s]
            share = min(seen.size[k] / (capacity * np.float32(ROUNDING) + np.float32(1e-9)), 2)
            is_open = held == committed and share <= 1 and capacity > 0
            keeping, moving = MONEY * seen.copy_cost[k], MONEY * seen.migration_cost[k, s] * (1 - committed)
            facts[_COST, cell] = keeping + moving * MIGRATION_SHARES[kind]
            facts[_SHARE, cell], facts[_PER_ROOM, cell] = share, 1 / (4 * share + 0.4)
            facts[_IS_OPEN, cell], facts[_SETTLED, cell] = is_open, 0 if is_open else SURE * (2 * held - 1)
            for i in range(2):
                gain = work[1, s, i * services + k] - facts[_COST, cell]
                features[i, cell], features[2 + i, cell] = gain, gain * facts[_PER_ROOM, cell]
            features[4, cell], features[5, cell], features[6, cell] = keeping, moving, seen.size[k]
            features[7, cell], features[8, cell], features[9, cell] = held, committed, is_open
            features[10, cell], features[11, cell] = seen.action_mask[k * servers + s], kind
            features[12, cell], features[13, cell] = share, seen.room[kind, s] / (capacity + 1e-9)
    for i in range(7):
        for cell in range(servers * services):
            features[i, cell] = _squash(features[i, cell])


@simd_kernel
def _listen(outlook: Outlook, facts: Array, said: Array, heard: Array, work: Array) -> None:
    """From two guesses and two bids for each copy, write the ten messages that it hears."""
    services, servers, kind = len(outlook.kind), work.shape[1], outlook.kind
    limit = np.float32(2 * SURE)
    for i in range(4):
        for cell in range(said.shape[1]):
            logit = facts[_SETTLED, cell] + np.float32(3) * said[i, cell] * facts[_IS_OPEN, cell]
            said[i, cell] = np.exp(min(max(logit, -limit), limit) * (_ONE if i < 2 else _LN2))
    for i in range(2):
        for s in range(servers):
            for k in range(services):
                cell = s * services + k
                work[0, s, i * services + k] = absent = _ONE / (_ONE + said[i, cell])
                said[i, cell] *= absent * facts[_SHARE, cell]
    _save(outlook, work)
    for s in range(servers):
        first = s * services
        for k in range(services):
            cell = first + k
            taken_0 = taken_1 = bids_0 = bids_1 = rivals_0 = rivals_1 = _ZERO
            for other in range(services):
                if kind[other] == kind[k] and other != k:
                    peer = first + other
                    taken_0, taken_1 = taken_0 + said[0, peer], taken_1 + said[1, peer]
                    bids_0, bids_1 = bids_0 + said[2, peer], bids_1 + said[3, peer]
                    clash = np.float32(facts[_SHARE, cell] + facts[_SHARE, peer] > _ONE)
                    rivals_0, rivals_1 = rivals_0 + clash * said[2, peer], rivals_1 + clash * said[3, peer]
            heard[0, cell], heard[1, cell] = work[1, s, k], work[1, s, services + k]
            heard[4, cell], heard[5, cell], heard[6, cell], heard[7, cell] = taken_0, taken_1, bids_0, bids_1
            heard[8, cell], heard[9, cell] = rivals_0, rivals_1
    for i in range(2):
        for cell in range(said.shape[1]):
            heard[i, cell] = gain = _squash(heard[i, cell] - facts[_COST, cell]) / _HALF
            heard[2 + i, cell] = gain * facts[_PER_ROOM, cell]
    for i in range(6, 10):
        for cell in range(said.shape[1]):
            heard[i, cell] = _HALF * np.log(_ONE + heard[i, cell])


class Layers(NamedTuple):
    """Each is (layers, outputs, 1 + inputs): the bias, then the weights."""

    speak: Array
    mix: Array
    service: Array
    update: Array


@kernel
def think(layers: Layers, outlook: Outlook, facts: Array, state: Array, work: Array) -> None:
    """Run every layer. The rows of `state` are ones, then the copies' vectors, then their messages."""
    services, servers, width = len(outlook.kind), work.shape[1], layers.mix.shape[1]
    cells, hidden = state[: 1 + width], state[: 1 + width].copy()
    means = np.empty((1 + width, services), np.float32)
    for layer in range(len(layers.mix)):
        _listen(outlook, facts, np.dot(layers.speak[layer], cells), state[1 + width :], work)
        for i in range(1 + width):
            for k in range(services):
                total = _ZERO
                for s in range(servers):
                    total += cells[i, s * services + k]
                means[i, k] = total / np.float32(servers)
        mixed, shared = np.dot(layers.mix[layer], state), np.dot(layers.service[layer], means)
        for i in range(width):
            for s in range(servers):
                for k in range(services):
                    hidden[1 + i, s * services + k] = max(mixed[i, s * services + k] + shared[i, k], _ZERO)
        change = np.dot(layers.update[layer], hidden)
        for i in range(width):
            for cell in range(cells.shape[1]):
                cells[1 + i, cell] += change[i, cell]
