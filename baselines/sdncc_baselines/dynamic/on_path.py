"""`simulate_caches`: a day's requests through caches on the route, charged by the model's own terms."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sdncc_baselines.dynamic.history import with_migration
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.solvers.interface import clock
from sdncc_env import InputError, Instance
from sdncc_env.arrays import Array, Floats, Ints, inlined_kernel, inner_kernel
from sdncc_env.dynamic import Day
from sdncc_env.errors import require_choice, require_integer, unknown
from sdncc_env.model import cost
from sdncc_env.model.capacity import LINK_SLACK, Limits, usable
from sdncc_env.model.metrics import Deliveries, Tally, metrics_of
from sdncc_env.model.network import Network
from sdncc_env.model.selection import nearest_ways

if TYPE_CHECKING:
    from pandas import DataFrame

ABSENT = -1
_USES, _LAST_USE, _CONTENT = range(3)
_Entry = tuple[int, int, int]
ADMISSIONS = ("lce", "lcd", "probcache")
_LCD, _PROBCACHE = 1, 2
TARGET_WINDOW = 10
"""ProbCache's T_tw, as in Psaras, Chai and Pavlou (2012)."""
ON_PATH = -1
"""In place of a source: the request asks the caches on its route."""
POLICIES = tuple(f"{eviction}-{admission}" for eviction in ("lru", "lfu") for admission in ADMISSIONS)
MOST_REQUESTS = 20_000


class Caches(NamedTuple):
    """Every server's cache, as a heap with the content that it would evict first on top.

    LFU counts a content's uses while it is held, and breaks ties as LRU would.
    """

    counts_uses: int  # 1 for LFU and 0 for LRU
    admission: int  # its place in ADMISSIONS
    size: Floats  # (K,)
    free: Floats  # (S,)
    length: Ints  # (S,)
    heap: Ints  # (S, K, 3)
    place: Ints  # (S, K) in the heap, or ABSENT
    clock: Ints  # (1,)

    @classmethod
    def empty(cls, policy: str, size: Floats, servers: int) -> "Caches":
        """They have no room until `resize` gives them some."""
        eviction, admission = policy.split("-")
        rules, cells = (int(eviction == "lfu"), ADMISSIONS.index(admission)), (servers, len(size))
        counts = np.zeros(servers, np.int64), np.zeros((*cells, 3), np.int64), np.full(cells, ABSENT)
        return cls(*rules, size.copy(), np.zeros(servers), *counts, np.zeros(1, np.int64))


@inlined_kernel
def _entry(caches: Caches, server: int, place: int) -> _Entry:
    heap = caches.heap
    return heap[server, place, _USES], heap[server, place, _LAST_USE], heap[server, place, _CONTENT]


@inlined_kernel
def _put(caches: Caches, server: int, place: int, entry: _Entry) -> None:
    heap = caches.heap
    heap[server, place, _USES], heap[server, place, _LAST_USE], heap[server, place, _CONTENT] = entry
    caches.place[server, entry[_CONTENT]] = place


@inlined_kernel
def _sift(caches: Caches, server: int, place: int, entry: _Entry) -> None:
    """Fill the hole at `place` with this entry, moving others until the heap is in order."""
    length = caches.length[server]
    while True:
        other = (place - 1) // 2
        if place == 0 or _entry(caches, server, other) < entry:
            other = 2 * place + 1
            if other + 1 < length and _entry(caches, server, other + 1) < _entry(caches, server, other):
                other += 1
            if other >= length or entry < _entry(caches, server, other):
                break
        _put(caches, server, place, _entry(caches, server, other))
        place = other
    _put(caches, server, place, entry)


@inlined_kernel
def use(caches: Caches, server: int, content: int) -> None:
    caches.clock[0] += 1
    place = caches.place[server, content]
    uses = caches.heap[server, place, _USES] + caches.counts_uses
    _sift(caches, server, place, (uses, caches.clock[0], content))


@inlined_kernel
def _evict(caches: Caches, server: int, needed: float, share_left: float, copies: Floats) -> None:
    while caches.free[server] < needed and caches.length[server]:
        content = caches.heap[server, 0, _CONTENT]
        caches.length[server] -= 1
        _sift(caches, server, 0, _entry(caches, server, caches.length[server]))
        caches.place[server, content] = ABSENT
        caches.free[server] += caches.size[content]
        copies[content] -= share_left


@inlined_kernel
def store(caches: Caches, server: int, content: int, share_left: float, copies: Floats) -> None:
    """Evict until it fits. `copies` is each content's mean over the period, of which `share_left` remains."""
    _evict(caches, server, caches.size[content], share_left, copies)
    caches.clock[0] += 1
    caches.length[server] += 1
    _sift(caches, server, caches.length[server] - 1, (caches.counts_uses, caches.clock[0], content))
    caches.free[server] -= caches.size[content]
    copies[content] += share_left


@inner_kernel
def resize(caches: Caches, room: Floats, copies: Floats) -> None:
    """Start a period with this room, (S,), and write how many copies of each content remain."""
    copies[:] = 0.0
    for server in range(len(room)):
        caches.free[server] = room[server]
        for place in range(caches.length[server]):
            content = caches.heap[server, place, _CONTENT]
            caches.free[server] -= caches.size[content]
            copies[content] += 1
        _evict(caches, server, 0.0, 1.0, copies)


class Paths(NamedTuple):
    """The caches that each user's requests pass, from the user toward the origin."""

    start: Ints  # (U + 1,)
    server: Ints
    room: Floats  # (S,)

    @classmethod
    def of(cls, network: Network, room: Floats) -> "Paths":
        """Servers without room are passed by. Of ECMP's equal next hops, requests take the first."""
        server_at = {node: server for server, node in enumerate(network.servers) if room[server] > 0}
        start, servers = [0], list[int]()
        for u in range(len(network.users)):
            nodes = [network.origin, *network.arcs.head[list(network.path(len(network.servers), u))].tolist()]
            servers += [server_at[node] for node in reversed(nodes) if node in server_at]
            start.append(len(servers))
        return cls(np.array(start, np.int64), np.array(servers, np.int64), room)


class Requests(NamedTuple):
    """One period's, in order."""

    service: Ints
    user: Ints
    share_left: Floats  # of the period, at each request
    uniform: Floats  # random numbers for ProbCache, one for each request
    weight: Floats  # (K, U) how many requests each one stands for


class Outcomes(NamedTuple):
    """What became of one period's requests."""

    answered: Floats  # (K, S + 2, U)
    copies: Floats  # (K,) the mean over the period
    added: Floats  # (K,)
    link_bits: Floats  # (L,)


@inlined_kernel
def _carry(limits: Limits, route: int, bits: float, load: Floats) -> bool:
    """Load the route's links, unless one of them lacks the room."""
    entries = range(limits.start[route], limits.start[route + 1])
    for entry in entries:
        link = limits.resource[entry]
        if load[link] + bits * limits.share[entry] > limits.capacity_bits[link] * LINK_SLACK:
            return False
    for entry in entries:
        load[limits.resource[entry]] += bits * limits.share[entry]
    return True


@inner_kernel
def forward(
    paths: Paths, limits: Limits, sources: Ints, requests: Requests, caches: Caches, counts: Outcomes
) -> None:
    """Send each request toward the origin until a cache has it, and back.

    `sources` says who answers each service and user, (K, U), or holds ON_PATH.
    """
    origin, users = len(paths.room), sources.shape[1]
    for i in range(len(requests.service)):
        k, u = requests.service[i], requests.user[i]
        source, weight = sources[k, u], requests.weight[k, u]
        first = hit = paths.start[u]
        asks_caches = source == ON_PATH
        if asks_caches:
            source = origin
            for stop in range(first, paths.start[u + 1]):
                if caches.place[paths.server[stop], k] != ABSENT:
                    source = paths.server[stop]
                    break
                hit += 1
        if not _carry(limits, source * users + u, weight * caches.size[k], counts.link_bits):
            counts.answered[k, origin + 1, u] += weight
            continue
        counts.answered[k, source, u] += weight
        if asks_caches and source != origin:
            use(caches, source, k)
        room_below, uniform = 0.0, requests.uniform[i]
        for stop in range(hit - 1 if caches.admission == _LCD and hit > first else first, hit):
            server, chance = paths.server[stop], 1.0
            if caches.admission == _PROBCACHE:
                room_below += paths.room[server]
                times_in = room_below / (TARGET_WINDOW * paths.room[server])
                chance = min(times_in * (hit - stop) / (hit - first), 1.0)
            # What is left of a uniform number after a choice is uniform again, so one serves all stops.
            admitted = uniform < chance
            uniform = uniform / chance if admitted else (uniform - chance) / max(1 - chance, 1e-300)
            if (admitted or chance == 1) and caches.size[k] <= paths.room[server]:
                store(caches, server, k, requests.share_left[i], counts.copies)
                counts.added[k] += weight


def _drawn(day: Day, most: int, random: np.random.Generator) -> Iterator[Requests]:
    """Each period's requests in random order. Weights keep every service's and user's count exact."""
    kind = day.base.kind
    for counts in day.requests:
        thinning = np.maximum(np.bincount(kind, counts.sum(axis=1), 2) / most, 1)
        played = np.ceil(counts / thinning[kind, None]).astype(np.int64)
        cells = random.permutation(np.repeat(np.arange(played.size), played.ravel()))
        service, user = np.divmod(cells, counts.shape[1])
        share_left = 1 - (np.arange(len(cells)) + 0.5) / len(cells)
        yield Requests(service, user, share_left, random.random(len(user)), counts / np.maximum(played, 1))


def _indices(trace: "DataFrame", column: str, ids: tuple[str, ...]) -> Ints:
    names = trace[column].astype(str)
    found = names.map({name: index for index, name in enumerate(ids)})
    if found.isna().any():
        raise unknown(column, names[found.isna()].iloc[0], ids, "trace")
    return np.asarray(found, np.int64)


def _replayed(day: Day, trace: "DataFrame", random: np.random.Generator) -> Iterator[Requests]:
    setting = day.base.setting
    for column in ("time_s", "service", "user"):
        if column not in getattr(trace, "columns", ()):
            raise InputError(f"trace must be a DataFrame of time_s, service and user, but has no {column!r}")
    end_s = day.periods * setting.duration_s
    times = np.asarray(trace["time_s"])
    if times.dtype.kind not in "iuf" or not ((times >= 0) & (times < end_s)).all():
        raise InputError(f"trace: time_s must be seconds since the day's start, from 0 to under {end_s:g}")
    order = np.argsort(times, kind="stable")
    periods = times[order] / setting.duration_s
    service = _indices(trace, "service", setting.service_ids)[order]
    user = _indices(trace, "user", setting.network.user_ids)[order]
    for t in range(day.periods):
        now = slice(*np.searchsorted(periods, [t, t + 1]))
        uniform, weight = random.random(len(user[now])), np.ones(day.requests.shape[1:])
        yield Requests(service[now], user[now], t + 1 - periods[now], uniform, weight)


def _charge(instance: Instance, answered: Floats, copies: Floats) -> Floats:
    terms, work = np.zeros(cost.TERM_COUNT), answered.sum(axis=(1, 2)) * instance.workload_units
    for k, kept in enumerate(copies * instance.copy_cost):
        cost.charge_service(instance.costs, k, kept, work[k], terms)
    cost.charge_flow(instance.costs.way_terms, np.tensordot(instance.size_bits, answered, 1), terms)
    return terms


def simulate_caches(
    day: Day,
    policy: str = "lru-lce",
    plan: Array | None = None,
    trace: "DataFrame | None" = None,
    *,
    seed: int = 0,
    most_requests: int = MOST_REQUESTS,
) -> Episode:
    """Play a day's requests, one at a time, through caches on the route to the origin.

    Args:
        day: Such as an Online environment's `day`.
        policy: "lru" or "lfu", a hyphen, and "lce" (leave a copy everywhere), "lcd" (leave a copy one
            cache down) or "probcache".
        plan: Copies that are placed once a period, (T, K, S). Computations, and contents that it ever
            holds, go to their nearest copy and pass the caches by. By default there are none.
        trace: Requests to play in place of the day's own, with the columns `time_s`, `service` and `user`.
        seed: Fixes the order of the day's requests within each period, and ProbCache's choices.
        most_requests: If a period has more requests for contents, or for computations, about this many
            are played, and each stands for several. A trace is always played in full.

    Returns:
        The day's cost, its terms and its metrics. It has no gap, since the bound holds only for policies
        that change copies between periods.
    """
    require_choice("cache policy", policy, POLICIES)
    random, started = np.random.default_rng(require_integer("seed", seed, 0)), clock()
    most = require_integer("most_requests", most_requests, 1)
    setting, size_bits = day.base.setting, day.base.size_bits
    setting.require_plain("the request simulator")
    services, servers, users = setting.shape
    migration = 0.0 if plan is None else float(day.costs(plan)[:, 1].sum())  # which also checks it
    placements = np.asarray(np.zeros((day.periods, services, servers)) if plan is None else plan) > 0
    is_content = ~setting.coefficients.is_compute
    is_cached = is_content & ~setting.is_origin_only & ~placements.any(axis=(0, 2))

    caches = Caches.empty(policy, size_bits, servers)
    before = np.zeros_like(placements[0])
    paths: Paths | None = None
    terms, tallies = np.zeros(cost.TERM_COUNT), []
    stream = _drawn(day, most, random) if trace is None else _replayed(day, trace, random)
    for t, requests in enumerate(stream):
        instance, placement = day.instance(t), placements[t]
        room = np.array([usable(bits) for bits in instance.cache_bits]) - (size_bits * is_content) @ placement
        if paths is None or (paths.room != room).any():
            paths = Paths.of(setting.network, room)
        shapes = (services, servers + 2, users), services, services, len(setting.limited_arcs)
        counts = Outcomes._make(np.zeros(shape) for shape in shapes)
        resize(caches, room, counts.copies)
        nearest = nearest_ways(instance.costs, placement)
        sources = np.where(is_cached[:, None], ON_PATH, nearest)
        forward(paths, setting.limits, sources, requests, caches, counts)

        copies = counts.copies + placement.sum(axis=1)
        added = counts.added + (placement & ~before).sum(axis=1)
        instance = replace(instance, requests=counts.answered.sum(axis=1))
        terms += _charge(instance, counts.answered, copies)
        tallies.append(Tally.of_period(instance, Deliveries.of_counts(counts.answered), copies, added))
        before = placement
    tally = with_migration(sum(tallies[1:], tallies[0]), day, placements)
    named = cost.Breakdown(*terms[: cost.UNSERVED_BITS].tolist())._asdict() | {"migration": migration}
    figures = terms.item(cost.UNSERVED_BITS), float(tally.bits.sum()), (clock() - started) / day.periods
    return Episode(sum(named.values()), named, *figures, metrics=metrics_of(tally), has_gap=False)
