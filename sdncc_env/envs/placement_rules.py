"""The compiled rules of Placement. A step touches one service's row and one server's column."""

from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Array, Bools, Floats, Ints, inlined_kernel, inner_kernel
from sdncc_env.envs.state import View, empty_room, footprint_of, show, store
from sdncc_env.model.capacity import LinkLimits, load_links
from sdncc_env.model.cost import (
    LEDGER_SIZE,
    TRANSPORT,
    Tariff,
    charge_delivery,
    charge_flow,
    charge_service,
    total,
)
from sdncc_env.model.instance import Setting
from sdncc_env.model.selection import prefer_if_nearer
from sdncc_env.scenarios.sampler import Draws


class Board(NamedTuple):
    """The episodes' state, with a leading batch axis."""

    room: Floats  # (2, S)
    room_scale: Floats  # (2,) from room to its observation
    copies: Ints  # (K,)
    nearest: Array  # (K, U) int16, so that a batch stays in the processor's cache
    service_ledger: Floats  # (K, LEDGER_SIZE) with nearest-copy selection
    ledger: Floats  # (LEDGER_SIZE,)
    cost: Floats
    paid: Floats  # the cost that the rewards so far add up to
    reward_unit: Floats
    reward: Floats
    steps: Ints
    terminated: Bools
    truncated: Bools
    placement: Array  # (K, S) float32; this and the next two are observed as they are
    room_seen: Array  # (2, S) float32
    action_mask: Array  # (K × S + 1,) int8

    @classmethod
    def zeros(cls, setting: Setting, count: int) -> "Board":
        services, servers, users = setting.shape
        return cls(
            room=np.zeros((count, 2, servers)),
            room_scale=np.zeros((count, 2)),
            copies=np.zeros((count, services), np.int64),
            nearest=np.zeros((count, services, users), np.int16),
            service_ledger=np.zeros((count, services, LEDGER_SIZE)),
            ledger=np.zeros((count, LEDGER_SIZE)),
            cost=np.zeros(count),
            paid=np.zeros(count),
            reward_unit=np.ones(count),
            reward=np.zeros(count),
            steps=np.zeros(count, np.int64),
            terminated=np.zeros(count, np.bool_),
            truncated=np.zeros(count, np.bool_),
            placement=np.zeros((count, services, servers), np.float32),
            room_seen=np.zeros((count, 2, servers), np.float32),
            action_mask=np.ones((count, services * servers + 1), np.int8),
        )


@inlined_kernel
def _charge(tariff: Tariff, draws: Draws, board: Board, row: int, k: int) -> None:
    """Cost one service afresh. Subtracting its old cost instead would let rounding build up."""
    ledger, requests = board.service_ledger[row, k], draws.requests[row, k]
    size_bits, copies = draws.size_bits[row, k], board.copies[row, k]
    ledger[:] = 0.0
    charge_service(tariff, k, size_bits, draws.workload_units[row, k], requests.sum(), copies, ledger)
    for u in range(len(requests)):
        charge_delivery(tariff, board.nearest[row, k, u], u, requests[u] * size_bits, ledger)


@inlined_kernel
def _add_up(board: Board, row: int) -> None:
    for term in range(LEDGER_SIZE):
        amount = 0.0
        for k in range(board.service_ledger.shape[1]):
            amount += board.service_ledger[row, k, term]
        board.ledger[row, term] = amount
    board.cost[row] = total(board.ledger[row])


@inlined_kernel
def _show_room(board: Board, row: int, kind: int, server: int) -> None:
    board.room_seen[row, kind, server] = max(board.room[row, kind, server], 0.0) * board.room_scale[row, kind]


@inner_kernel
def start(
    tariff: Tariff,
    link_bits: Floats,
    unit_cost: float,
    relative: bool,
    fresh: Draws,
    rows: Ints,
    draws: Draws,
    view: View,
    board: Board,
) -> None:
    """Begin an episode on each of `rows`, with the instances `fresh` and no copies."""
    services, servers = board.placement.shape[1:]
    store(fresh, rows, draws)
    for row in rows:
        board.room_scale[row, 0], board.room_scale[row, 1] = show(
            tariff, link_bits, unit_cost, draws, row, view
        )
        empty_room(draws, row, board.room[row])
        for server in range(servers):
            _show_room(board, row, 0, server)
            _show_room(board, row, 1, server)
        for k in range(services):
            needed, room = footprint_of(tariff, draws, row, k), board.room[row, int(tariff.is_compute[k])]
            for server in range(servers):
                board.placement[row, k, server] = 0
                board.action_mask[row, k * servers + server] = needed <= room[server]
            for u in range(board.nearest.shape[2]):
                board.nearest[row, k, u] = servers
            board.copies[row, k] = 0
            _charge(tariff, draws, board, row, k)
        _add_up(board, row)
        board.reward_unit[row] = board.cost[row] if relative and board.cost[row] > 0 else 1.0
        board.paid[row] = board.reward[row] = board.steps[row] = 0
        board.terminated[row] = board.truncated[row] = False


@inlined_kernel
def _add_copy(tariff: Tariff, draws: Draws, board: Board, row: int, k: int, server: int) -> None:
    services, servers = board.placement.shape[1:]
    kind = int(tariff.is_compute[k])
    board.placement[row, k, server] = 1
    board.copies[row, k] += 1
    board.action_mask[row, k * servers + server] = 0
    board.room[row, kind, server] -= footprint_of(tariff, draws, row, k)
    _show_room(board, row, kind, server)
    room = board.room[row, kind, server]
    for other in range(services):
        too_big = footprint_of(tariff, draws, row, other) > room
        crowded_out = too_big & (tariff.is_compute[other] == tariff.is_compute[k])
        board.action_mask[row, other * servers + server] &= not crowded_out
    prefer_if_nearer(tariff.route_cost, server, board.nearest[row, k])
    _charge(tariff, draws, board, row, k)
    _add_up(board, row)


@inner_kernel
def pay(board: Board, rows: Ints) -> None:
    """Reward each row with what its cost has fallen by. The first step also pays the starting cost."""
    for row in rows:
        board.reward[row] = (board.paid[row] - board.cost[row]) / board.reward_unit[row]
        board.paid[row] = board.cost[row]


@inner_kernel
def play(tariff: Tariff, draws: Draws, board: Board, actions: Ints, rows: Ints, and_pay: bool) -> int:
    """Apply the actions, costed at the nearest copy. If one is out of range, return its row instead of −1."""
    servers, stop = board.placement.shape[2], board.action_mask.shape[1] - 1
    for row in rows:
        if not 0 <= actions[row] <= stop:
            return int(row)
    for row in rows:
        action = actions[row]
        if board.terminated[row] or board.truncated[row]:
            continue
        if action < stop and board.action_mask[row, action]:
            _add_copy(tariff, draws, board, row, action // servers, action % servers)
        board.steps[row] += 1
        board.terminated[row] = action == stop
        board.truncated[row] = action != stop and board.steps[row] > stop
    if and_pay:
        pay(board, rows)
    return -1


@inner_kernel
def nearest_overloads(
    limits: LinkLimits, draws: Draws, board: Board, row: int, flow: Floats, load: Floats
) -> bool:
    """Write nearest-copy selection's `flow` and link `load`, and say whether a link is overloaded."""
    flow[:] = 0.0
    for k in range(board.nearest.shape[1]):
        for u in range(board.nearest.shape[2]):
            flow[board.nearest[row, k, u], u] += draws.requests[row, k, u] * draws.size_bits[row, k]
    return load_links(limits, flow, load)


@inner_kernel
def recharge_delivery(tariff: Tariff, flow: Floats, ledger: Floats) -> float:
    """Replace a ledger's delivery terms by those of `flow`, and return its new total."""
    ledger[TRANSPORT:] = 0.0
    charge_flow(tariff, flow, ledger)
    return total(ledger)
