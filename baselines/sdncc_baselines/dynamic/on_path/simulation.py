"""`simulate_caches`: a day's requests through caches on the route, charged by the model's own terms."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sdncc_baselines.dynamic.history import with_migration
from sdncc_baselines.dynamic.on_path.caches import Caches, resize
from sdncc_baselines.dynamic.on_path.forwarding import ADMISSIONS, ON_PATH, Counts, Paths, Requests, forward
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.solvers.interface import clock
from sdncc_env import InputError, Instance
from sdncc_env.arrays import Array, Floats, Ints
from sdncc_env.dynamic import Day
from sdncc_env.errors import require_choice, require_integer, unknown
from sdncc_env.model import cost
from sdncc_env.model.capacity import usable
from sdncc_env.model.metrics import Deliveries, Tally, metrics_of
from sdncc_env.model.selection import nearest_ways

if TYPE_CHECKING:
    from pandas import DataFrame

POLICIES = tuple(f"{eviction}-{admission}" for eviction in ("lru", "lfu") for admission in ADMISSIONS)
MOST_REQUESTS = 20_000

_Stream = Iterator[tuple[Ints, Ints, Floats, Floats]]
"""For each period, the fields of `Requests` but for `uniform`."""


def _drawn(day: Day, most: int, random: np.random.Generator) -> _Stream:
    """Each period's requests in random order. Weights keep every service's and user's count exact."""
    kind = day.base.kind
    for counts in day.requests:
        thinning = np.maximum(np.bincount(kind, counts.sum(axis=1), 2) / most, 1)
        played = np.ceil(counts / thinning[kind, None]).astype(np.int64)
        cells = random.permutation(np.repeat(np.arange(played.size), played.ravel()))
        service, user = np.divmod(cells, counts.shape[1])
        yield service, user, 1 - (np.arange(len(cells)) + 0.5) / len(cells), counts / np.maximum(played, 1)


def _indices(trace: "DataFrame", column: str, ids: tuple[str, ...]) -> Ints:
    names = trace[column].astype(str)
    found = names.map({name: index for index, name in enumerate(ids)})
    for name in names[found.isna()][:1]:
        raise unknown(column, name, ids, "trace")
    return np.asarray(found, np.int64)


def _replayed(day: Day, trace: "DataFrame") -> _Stream:
    setting = day.base.setting
    for column in {"time_s", "service", "user"} - set(getattr(trace, "columns", ())):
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
        yield service[now], user[now], t + 1 - periods[now], np.ones(day.requests.shape[1:])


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
    eviction, admission = policy.split("-")
    setting, size_bits = day.base.setting, day.base.size_bits
    setting.require_plain("the request simulator")
    services, servers, users = setting.shape
    migration = 0.0 if plan is None else float(day.costs(plan)[:, 1].sum())  # which also checks it
    placements = np.asarray(np.zeros((day.periods, services, servers)) if plan is None else plan) > 0
    is_content = ~setting.coefficients.is_compute
    is_cached = is_content & ~setting.is_origin_only & ~placements.any(axis=(0, 2))

    caches = Caches.empty(eviction, size_bits, servers)
    before = np.zeros_like(placements[0])
    paths: Paths | None = None
    terms, tallies = np.zeros(cost.TERM_COUNT), []
    stream = _drawn(day, most, random) if trace is None else _replayed(day, trace)
    for t, (service, user, share_left, weight) in enumerate(stream):
        instance = day.instance(t)
        placement = placements[t]
        room = np.array([usable(bits) for bits in instance.cache_bits]) - (size_bits * is_content) @ placement
        if paths is None or (paths.room != room).any():
            paths = Paths.of(setting.network, room)
        shapes = (services, servers + 2, users), services, services, len(setting.limited_arcs)
        counts = Counts._make(np.zeros(shape) for shape in shapes)
        resize(caches, room, counts.copies)
        nearest = nearest_ways(instance.costs, placement)
        sources = np.where(is_cached[:, None], ON_PATH, nearest)
        requests = Requests(service, user, share_left, random.random(len(user)), weight)
        forward(ADMISSIONS.index(admission), paths, setting.limits, sources, requests, caches, counts)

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
