"""The entries that `savings=True` adds, worked out from the rest of the observation, in its units.

They count the risk of overflow that a demand adds to its route.
The selection LP's own prices are 0 until a link is full, so they give no warning. Here the chance that one
more bit overflows rises with the cube of a link's expected load.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np

from sdncc_env.arrays import (
    Array,
    Bools,
    Floats,
    Floats32,
    Ints,
    inlined_kernel,
    inlined_simd_kernel,
    inner_kernel,
    simd_kernel,
    zeros,
)
from sdncc_env.envs.observation import CEILING
from sdncc_env.envs.online.rules import is_denser
from sdncc_env.model.capacity import Limits

CHANCE_WHEN_FULL = 0.15
"""Well below a half, since selection can send much of an excess another way."""
_CERTAIN = CHANCE_WHEN_FULL ** (-1 / 3)  # the utilisation at which the chance reaches 1
_PARTS = 2  # of each demand, which may take different routes
_LEAST_CAPACITY = 1e-9


class Loads(NamedTuple):
    """Scratch space for one network."""

    route: Annotated[Ints, "K", "U", _PARTS]  # `source × U + user` of each part
    load: Annotated[Floats, "L"]
    per_capacity: Annotated[Floats, "L"]
    overflow: Annotated[Floats, "L"]  # what one demand would add


@inlined_kernel
def overflow_chance(loads: Loads, link: int) -> float:
    utilisation: float = min(loads.load[link] * loads.per_capacity[link], _CERTAIN)
    return CHANCE_WHEN_FULL * utilisation**3


@inlined_kernel
def _added_overflow(loads: Loads, link: int, flow: float) -> float:
    """The integral of `overflow_chance` over `flow` more on a link."""
    scale = loads.per_capacity[link]
    before = min(loads.load[link] * scale, _CERTAIN)
    after = min((loads.load[link] + flow) * scale, _CERTAIN)
    added: float = flow + (CHANCE_WHEN_FULL / 4 * (after**4 - before**4) - (after - before)) / scale
    return added


@inlined_kernel
def _carry(limits: Limits, route: int, flow: float, load: Floats) -> None:
    for i in range(limits.start[route], limits.start[route + 1]):
        load[limits.resource[i]] += flow * limits.share[i]


@simd_kernel
def expect_loads(
    limits: Limits,
    route_cost: Array,
    unserved_cost: float,
    capacity: Array,
    flow: Array,
    held: Bools,
    loads: Loads,
) -> None:
    """Send each (K, U) `flow` to its nearest copy, and then let each of its parts once seek a safer one."""
    (services, users), servers = flow.shape, held.shape[1]
    for link in range(len(capacity)):
        loads.load[link] = 0.0
        loads.per_capacity[link] = 1 / max(capacity[link], _LEAST_CAPACITY)
    for k in range(services):
        for u in range(users):
            nearest = servers
            for server in range(servers):
                if held[k, server] and route_cost[server, u] < route_cost[nearest, u]:
                    nearest = server
            _carry(limits, nearest * users + u, flow[k, u], loads.load)
            for part in range(_PARTS):
                loads.route[k, u, part] = nearest * users + u
    for part in range(_PARTS):
        for k in range(services):
            for u in range(users):
                best, least, moving = loads.route[k, u, part], np.inf, flow[k, u] / _PARTS
                if limits.start[best] == limits.start[best + 1]:
                    continue
                _carry(limits, best, -moving, loads.load)
                for source in range(servers, -1, -1):
                    if source == servers or held[k, source]:
                        route, cost = source * users + u, route_cost[source, u] * moving
                        for i in range(limits.start[route], limits.start[route + 1]):
                            crossing = moving * limits.share[i]
                            cost += unserved_cost * _added_overflow(loads, limits.resource[i], crossing)
                        if cost < least:
                            best, least = route, cost
                loads.route[k, u, part] = best
                _carry(limits, best, moving, loads.load)


@simd_kernel
def add_risks(limits: Limits, unserved_cost: float, flow: Array, k: int, loads: Loads, cost: Array) -> None:
    """Add to `cost`, (S + 1, U), what a unit of a service's demand risks if one source serves all of it."""
    sources, users = cost.shape
    for u in range(users):
        if not flow[k, u]:
            continue
        for part in range(_PARTS):
            _carry(limits, loads.route[k, u, part], -flow[k, u] / _PARTS, loads.load)
        for link in range(len(loads.load)):
            loads.overflow[link] = _added_overflow(loads, link, flow[k, u])
        for source in range(sources):
            lost = 0.0
            for i in range(limits.start[source * users + u], limits.start[source * users + u + 1]):
                lost += limits.share[i] * loads.overflow[limits.resource[i]]
            cost[source, u] += unserved_cost * min(lost / flow[k, u], 1.0)
        for part in range(_PARTS):
            _carry(limits, loads.route[k, u, part], flow[k, u] / _PARTS, loads.load)


LAST, FAST, SLOW = range(3)
"""The demand behind each `saving`: the last period's, and the averages with half-lives of 2 and 8."""
ALONE, AFTER_PUSH_OUT, AFTER_NEXT_MOVE = range(3)
"""What each `gain` counts."""
IN_SERVICE, ON_SERVER = range(2)
"""Where `is_best` looks."""

MIGRATION_SHARE = 0.25
"""Of a new copy's migration, charged to one period."""
ROUNDING = 1 + 1e-6
"""Observed sizes are float32, so an exact fit can look this much too large."""
_FAST_AVERAGE, _SLOW_AVERAGE = -3, -2  # `history` ends with the three averages
_NEVER = 100.0  # the loss that stands for a copy too large for its server
_HUGE = 1e30


class Seen(NamedTuple):
    """The entries that are read, with a leading batch axis."""

    demand: Array
    history: Array
    copy_cost: Array  # (K, S), or (K, 1) if it is the same at every server
    migration_cost: Array
    size: Array
    is_compute: Array
    capacity: Array
    placement: Array
    service_class: Array
    route_cost: Array  # (C, S + 1, U)
    route_price: Array  # likewise, or empty
    link_capacity: Array
    unserved_cost: Array


class Shown(NamedTuple):
    """The entries that are written, with a leading batch axis."""

    saving: Annotated[Floats32, 3, "K", "S"]
    gain: Annotated[Floats32, 3, "K", "S"]
    is_best: Annotated[Floats32, 2, "K", "S"]
    gain_to_best: Annotated[Floats32, "K", "S"]
    link_price: Annotated[Floats32, "L"]


class Work(NamedTuple):
    """Scratch space for one row."""

    held: Annotated[Bools, "K", "S"]
    flow: Annotated[Floats32, "K", "U"]  # the forecast, in units of a mean service's demand
    cost: Annotated[Floats32, "S + 1", "U"]  # of a unit of one service's flow, with risks and prices
    first: Annotated[Floats32, "U"]  # the cheapest source's cost
    second: Annotated[Floats32, "U"]  # the cost without that source. The origin always stays
    saving: Annotated[Floats32, 3, "K", "S"]  # this and `gain` are what is shown, before the root
    gain: Annotated[Floats32, 3, "K", "S"]
    value: Annotated[Floats32, "K", "S"]  # of having the copy, on the forecast
    takeover: Annotated[Floats32, "K", "S + 1", "S"]  # what a new copy saves besides if this holder leaves
    pushed: Annotated[Floats32, "K", "S"]  # the loss of what a new copy would push out
    loss: Annotated[Floats32, "K", "S"]  # of a held copy, if it may move elsewhere
    room: Annotated[Floats32, "K"]  # what is left on one server beside a new copy
    lost: Annotated[Floats32, "K"]  # and what that has pushed out
    best_on_server: Annotated[Floats32, 2, "S"]
    holders: Annotated[Ints, "K", "S"]  # each service's servers with a copy come first
    holder_count: Annotated[Ints, "K"]
    source: Annotated[Ints, "U"]  # the cheapest
    queue: Annotated[Ints, 2, "K", "S"]  # each room's copies, in the order in which they keep their place
    queue_length: Annotated[Ints, 2, "S"]


@inlined_kernel
def _find_two_cheapest(cost: Array, k: int, work: Work) -> None:
    """Write `source`, `first` and `second` for one service, from (S + 1, U) costs."""
    origin, source, first, second = len(cost) - 1, work.source, work.first, work.second
    for u in range(len(first)):
        source[u] = origin
        first[u] = second[u] = cost[origin, u]
    for server in work.holders[k, : work.holder_count[k]]:
        for u in range(len(first)):
            offered = cost[server, u]
            source[u] += (offered < first[u]) * (server - source[u])
            second[u] = min(second[u], max(first[u], offered))
            first[u] = min(first[u], offered)


@inlined_kernel
def class_in(seen: Seen, row: int, k: int) -> int:
    return int(seen.service_class[row, k]) if seen.route_cost.shape[1] > 1 else 0


@inlined_kernel
def copy_cost_in(seen: Seen, row: int, k: int, server: int) -> np.float32:
    return np.float32(seen.copy_cost[row, k, min(server, seen.copy_cost.shape[2] - 1)])


@inlined_simd_kernel
def _save_on_routes(seen: Seen, row: int, k: int, work: Work) -> None:
    route_cost, per_user = seen.route_cost[row, class_in(seen, row, k)], 1 / max(len(work.first), 1)
    _find_two_cheapest(route_cost, k, work)
    for server in range(work.held.shape[1]):
        # A copy that is held saves only where it is the cheapest, and then against the second.
        price = work.second if work.held[k, server] else work.first
        last = fast = slow = np.float32(0)
        for u in range(len(price)):
            saved = max(price[u] - route_cost[server, u], np.float32(0))
            last += saved * seen.demand[row, k, u]
            fast += saved * seen.history[row, _FAST_AVERAGE, k, u]
            slow += saved * seen.history[row, _SLOW_AVERAGE, k, u]
        upkeep = copy_cost_in(seen, row, k, server)
        work.saving[LAST, k, server] = last * per_user - upkeep
        work.saving[FAST, k, server] = fast * per_user - upkeep
        work.saving[SLOW, k, server] = slow * per_user - upkeep


@inlined_simd_kernel
def _value_on_forecast(seen: Seen, committed: Array, row: int, k: int, cost: Array, work: Work) -> None:
    """`cost` is that of a unit of `flow`, (S + 1, U), and its two cheapest have been found."""
    servers, flow, first, second = work.held.shape[1], work.flow[k], work.first, work.second
    for server in range(servers):
        price, saved = second if work.held[k, server] else first, np.float32(0)
        for u in range(len(price)):
            saved += flow[u] * max(price[u] - cost[server, u], np.float32(0))
        migration = MIGRATION_SHARE * seen.migration_cost[row, k, server] * (1 - committed[row, k, server])
        work.value[k, server] = saved - copy_cost_in(seen, row, k, server) - migration
    for holder in work.holders[k, : work.holder_count[k]]:
        work.takeover[k, holder] = 0.0
    for u in range(len(flow)):
        holder, weight, low, high = work.source[u], flow[u], first[u], second[u]
        for server in range(servers):
            work.takeover[k, holder, server] += weight * max(high - max(cost[server, u], low), np.float32(0))


@inner_kernel
def _line_up(seen: Seen, row: int, work: Work) -> None:
    """Sort each room's copies as `keep_what_fits` would take them."""
    work.queue_length[:] = 0
    for k in range(work.held.shape[0]):
        kind = int(seen.is_compute[row, k])
        for server in work.holders[k, : work.holder_count[k]]:
            queue, place = work.queue[kind, :, server], work.queue_length[kind, server]
            while place and is_denser(work.saving[FAST, :, server], seen.size[row], k, queue[place - 1]):
                queue[place] = queue[place - 1]
                place -= 1
            queue[place] = k
            work.queue_length[kind, server] += 1


@inner_kernel
def _push_out(seen: Seen, row: int, loss: Array, work: Work) -> None:
    """Write `pushed`, given the (K, S) `loss` of each held copy."""
    (services, servers), room, lost = work.held.shape, work.room, work.lost
    for kind in range(2):
        for server in range(servers):
            capacity = seen.capacity[row, kind, server] * np.float32(ROUNDING)
            for k in range(services):
                room[k], lost[k] = capacity - seen.size[row, k], 0.0
            for other in work.queue[kind, : work.queue_length[kind, server], server]:
                size, worth = seen.size[row, other], loss[other, server]
                for k in range(services):
                    lost[k] += np.float32(0) if size <= room[k] else worth
                    room[k] -= size if size <= room[k] else np.float32(0)
            for k in range(services):
                if seen.is_compute[row, k] == kind:
                    too_large = max(work.value[k, server], 0) + _NEVER
                    work.pushed[k, server] = lost[k] if room[k] >= 0 else too_large


@simd_kernel
def _find_gains(seen: Seen, row: int, work: Work) -> None:
    (services, servers), held, value, pushed = work.held.shape, work.held, work.value, work.pushed
    alone, after_push_out = work.gain[ALONE], work.gain[AFTER_PUSH_OUT]
    after_next_move = work.gain[AFTER_NEXT_MOVE]
    _line_up(seen, row, work)
    _push_out(seen, row, value, work)
    for cell in range(held.size):
        absent = np.float32(not held.flat[cell])
        alone.flat[cell] = after_next_move.flat[cell] = np.float32(2 * absent - 1) * value.flat[cell]
        after_push_out.flat[cell] = alone.flat[cell] - absent * pushed.flat[cell]
    # The next move either finds a pushed-out copy a new home, or evicts a copy that this one replaces.
    for k in range(services):
        for holder in work.holders[k, : work.holder_count[k]]:
            regained, kept = np.float32(0), max(value[k, holder], np.float32(0))
            for server in range(servers):
                barred = held[k, server] * np.float32(_HUGE)
                moved = value[k, server] + work.takeover[k, holder, server] - barred
                regained = max(regained, moved - pushed[k, server])
                after_next_move[k, server] = max(after_next_move[k, server], moved - kept)
            work.loss[k, holder] = value[k, holder] - min(regained, kept)
    _push_out(seen, row, work.loss, work)
    for cell in range(held.size):
        after_next_move.flat[cell] -= np.float32(not held.flat[cell]) * pushed.flat[cell]


@simd_kernel
def _show_best(seen: Seen, row: int, work: Work, shown: Shown) -> None:
    """Of equal gains, the first is the best."""
    gain, is_best, on_server = work.gain[AFTER_NEXT_MOVE], shown.is_best[row], work.best_on_server
    (services, servers), least = gain.shape, np.float32(1 / _HUGE)
    top = on_server[:] = least
    for k in range(services):
        kind, in_service = int(seen.is_compute[row, k]), least
        for server in range(servers):
            in_service = max(in_service, gain[k, server])
            on_server[kind, server] = max(on_server[kind, server], gain[k, server])
        top, earlier = max(top, in_service), False
        for server in range(servers):
            is_best[IN_SERVICE, k, server] = gain[k, server] == in_service and not earlier
            earlier |= gain[k, server] == in_service
    for k in range(services):
        kind = int(seen.is_compute[row, k])
        for server in range(servers):
            found = np.float32(gain[k, server] == on_server[kind, server])
            is_best[ON_SERVER, k, server] = found
            on_server[kind, server] += found * np.float32(_HUGE)
    _show_shares(gain, top, shown.gain_to_best[row])


@inner_kernel
def _show_shares(gain: Array, top: np.float32, shown: Array) -> None:
    """Not a `simd_kernel`, whose division might leave the best a little off 1."""
    for cell in range(gain.size):
        shown.flat[cell] = max(gain.flat[cell], np.float32(0)) / top


@simd_kernel
def _show_roots(figures: Array, shown: Array) -> None:
    """A day's first gains are hundreds of times its usual ones. The root brings both nearer to 1."""
    for i in range(figures.size):
        figure = figures.flat[i]
        shown.flat[i] = math.copysign(min(np.sqrt(abs(figure)), np.float32(CEILING)), figure)


@simd_kernel
def show_gains(
    limits: Limits, seen: Seen, committed: Array, rows: Ints, loads: Loads, work: Work, shown: Shown
) -> None:
    """Write the `rows` of `shown`. A copy that is not `committed`, (batch, K, S), owes its migration."""
    (services, servers), users, links = work.held.shape, work.flow.shape[1], len(loads.load)
    for row in rows:
        unserved_cost = seen.unserved_cost[row, 0] if links else 0.0
        for k in range(services):
            count = 0
            for server in range(servers):
                work.held[k, server], work.holders[k, count] = seen.placement[row, k, server] > 0, server
                count += work.held[k, server]
            work.holder_count[k] = count
            for u in range(users):
                last, average = seen.demand[row, k, u], seen.history[row, _FAST_AVERAGE, k, u]
                work.flow[k, u] = (last + average) / (2 * users)
        if links:
            route_cost, capacity = seen.route_cost[row, 0], seen.link_capacity[row]
            expect_loads(limits, route_cost, unserved_cost, capacity, work.flow, work.held, loads)
        for link in range(links):
            shown.link_price[row, link] = min(unserved_cost * overflow_chance(loads, link), CEILING)
        for k in range(services):
            _save_on_routes(seen, row, k, work)
            c = class_in(seen, row, k)
            cost = seen.route_cost[row, c]
            if links or seen.route_price.size:
                for route in range(cost.size):
                    added = seen.route_price[row, c].flat[route] if seen.route_price.size else 0.0
                    work.cost.flat[route] = cost.flat[route] + added
                cost = work.cost
                if links:
                    add_risks(limits, unserved_cost, work.flow, k, loads, cost)
                _find_two_cheapest(cost, k, work)
            _value_on_forecast(seen, committed, row, k, cost, work)
        _find_gains(seen, row, work)
        _show_best(seen, row, work, shown)
        _show_roots(work.saving, shown.saving[row])
        _show_roots(work.gain, shown.gain[row])


READ = frozenset({*Seen._fields, "holding_cost", "delivery_cost", "delivery_price"})
"""The entries that savings are worked out from."""
_ABSENT, _NO_PRICE = np.zeros((1, 0), np.float32), np.zeros((1, 1, 0, 0), np.float32)


class Savings:
    """Keeps `entries` for a batch's observation, whose float32 arrays it shares.

    Args:
        observation: Each entry has a leading batch axis.
        limits: Says which limited links each route crosses.
    """

    def __init__(self, observation: Mapping[str, Array], limits: Limits) -> None:
        size, services, servers = observation["placement"].shape
        self._read = {name: observation[name] for name in observation.keys() & READ}
        users, links = observation["demand"].shape[2], self.seen.link_capacity.shape[1]
        sizes = {"K": services, "S": servers, "S + 1": servers + 1, "U": users, "L": links}
        self.shown = zeros(Shown, sizes, size)
        self._limits = limits
        self._scratch = zeros(Loads, sizes), zeros(Work, sizes)
        self.entries: dict[str, Array] = self.shown._asdict()
        if not links:
            del self.entries["link_price"]

    @cached_property
    def seen(self) -> Seen:
        read = self._read
        shaped = {
            "copy_cost": read["holding_cost"] if "holding_cost" in read else read["copy_cost"][..., None],
            "route_cost": read["delivery_cost"] if "delivery_cost" in read else read["route_cost"][:, None],
            "route_price": read.get("delivery_price", _NO_PRICE),
        }
        return Seen._make((read | shaped).get(name, _ABSENT) for name in Seen._fields)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes `seen` again: its views would no longer share the observation's memory."""
        return {name: value for name, value in vars(self).items() if name != "seen"}

    def update(self, committed: Array, rows: Ints) -> None:
        """Bring `rows` up to date. `committed` is the placement that has paid its migration."""
        show_gains(self._limits, self.seen, committed, rows, *self._scratch, self.shown)
