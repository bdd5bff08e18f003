"""What the layers read of an observation: a period's figures, the routes' costs, and the bottlenecks.

A *bottleneck* is a few links, taken together. Where the route from every source of a service to a user
crosses one of them, no selection can keep that demand off them, and what exceeds their capacity is lost.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools, Floats, Ints, kernel

Observation = Mapping[str, Array]

NEXT, UPPER, LONG_RUN = range(3)
"""A forecast's rows: the next period's mean, its `QUANTILE`, and a `discounted_mean` of the periods ahead."""
QUANTILE = 0.9
DISCOUNT = 0.75
CROSSES = 0.75
"""The share of a split route's bits from which it counts as crossing a bottleneck."""
_USUAL_COUNTS = 1, 4, 4

_MOST_LINKS = 3  # larger bottlenecks foretell no more of the overflow
_PER_USER = 8
_BEAM = 400
_ABSENT = 0.8  # the chance that a server lacks a service, when candidates are ranked
# The made-up periods that bottlenecks are chosen on.
_TRIALS, _SERVICES, _MOST_COPIES = 600, 12, 4
_DEMAND_SPREAD, _USER_SPREAD = 0.8, 0.6
_OVERLOAD = 1.4


def discounted_mean(coming: Array) -> Array:
    """The mean over the first axis, where each period counts `DISCOUNT` times the one before."""
    weights = DISCOUNT ** np.arange(len(coming))
    return np.tensordot(weights / weights.sum(), coming, 1)


class PeriodView(NamedTuple):
    """What the layers read of one observation."""

    forecast: Array  # (3, K, U)
    kind: Ints  # (K,)
    size: Array  # (K,)
    copy_cost: Array  # (K,)
    capacity: Array  # (2, S)
    migration_cost: Array  # (K, S)
    committed: Array  # (K, S)
    link_capacity: Array  # (L,)
    limit: Array  # (B,) each bottleneck's capacity


class Graph(NamedTuple):
    """A *cover* is a set of servers, and a *group* the users who get round one bottleneck by one cover."""

    route_cost: Array  # (S + 1, U) with the origin last
    unserved_cost: float
    crossing_route: Array  # this and the next two list each route's share on each limited link
    crossing_link: Array
    crossing_share: Array
    links: Array  # (B, L) 0 or 1, of each bottleneck
    link_count: Ints  # (B,)
    overlap: Array  # (B, B) 1 where two different bottlenecks share a link
    covers: Array  # (S, Q) 0 or 1
    members: Array  # (U, G) 0 or 1
    bottleneck: Array  # (G,)
    cover: Array  # (G,)
    log_sizes: Array  # (G, 3) log counts of its users, its cover's sources and its bottleneck's users


def link_proportions(observation: Observation) -> Array:
    """The links' capacities beside the largest, rounded, since their observed unit changes every period."""
    capacity = observation.get("link_capacity", np.zeros(0))
    proportions: Array = np.round(capacity / max(capacity.max(initial=0), 1e-30), 3)
    return proportions


def crossings_of(observation: Observation) -> Array:
    """Each route's share on each limited link, (L, U, S + 1)."""
    sources, users = observation["route_cost"].shape
    if "link_capacity" not in observation:
        return np.zeros((0, users, sources), np.float32)
    if "route_links" not in observation:
        raise InputError(
            "this policy reads the route tables, which a compact observation leaves out: make the "
            "environment with compact=False, or act with agent.for_env(env)"
        )
    links = len(observation["link_capacity"])
    shares = np.zeros((1 + links, sources * users), np.float32)  # the padding's link is 0
    link = np.rint(observation["route_links"] * links).astype(np.int64)
    np.put_along_axis(shares, link.T, observation["route_shares"].T, 0)
    return np.ascontiguousarray(shares[1:].reshape(links, sources, users).transpose(0, 2, 1))


def graph_of(observation: Observation, links: Bools | None = None) -> Graph:
    """The network, with these (B, L) sets of links as its bottlenecks, or else `find_bottlenecks`'s."""
    links = find_bottlenecks(observation) if links is None else links
    route_cost, crossings = np.array(observation["route_cost"], np.float32), crossings_of(observation)
    weights = links.astype(np.float32)
    avoids = np.tensordot(weights, crossings, 1) < CROSSES  # (B, U, S + 1)
    bottleneck, user = np.nonzero(~avoids[..., -1])
    covers, cover = np.unique(avoids[bottleneck, user, :-1], axis=0, return_inverse=True)
    groups, group = np.unique(np.column_stack([bottleneck, cover.ravel()]), axis=0, return_inverse=True)
    members = np.zeros((route_cost.shape[1], len(groups)), np.float32)
    members[user, group.ravel()] = 1
    counts = members.sum(0), 1 + covers.sum(1)[groups[:, 1]], np.bincount(bottleneck)[groups[:, 0]]
    link, to, source = np.nonzero(crossings)
    return Graph(
        route_cost=route_cost,
        unserved_cost=float(observation["unserved_cost"][0]) if len(crossings) else 0.0,
        crossing_route=(source * route_cost.shape[1] + to).astype(np.uint32),
        crossing_link=link.astype(np.uint32),
        crossing_share=crossings[link, to, source],
        links=weights,
        link_count=links.sum(1),
        overlap=np.minimum(weights @ weights.T, 1) - np.eye(len(links), dtype=np.float32),
        covers=np.ascontiguousarray(covers.T, np.float32),
        members=members,
        bottleneck=groups[:, 0].astype(np.uint32),
        cover=groups[:, 1].astype(np.uint32),
        log_sizes=np.log(np.column_stack(counts) / _USUAL_COUNTS).astype(np.float32),
    )


@kernel
def _exposure(crossings: Array, candidates: Ints) -> Floats:
    """For each set of links, how many users are expected to have no way round it."""
    _, users, sources = crossings.shape
    exposure = np.zeros(len(candidates))
    for i, links in enumerate(candidates):
        for u in range(users):
            chance = 1.0
            for source in range(sources - 1, -1, -1):
                share = 0.0
                for link in links:
                    share += crossings[link, u, source]
                if share < CROSSES:
                    if source == sources - 1:  # the origin has everything
                        chance = 0.0
                        break
                    chance *= _ABSENT
            exposure[i] += chance
    return exposure


def _candidates(crossings: Array, capacity: Array) -> Bools:
    """Sets of links that hold back more together than they do apart, (N, L)."""
    every = np.arange(len(capacity))
    alone = _exposure(crossings, every[:, None])
    sets = every[alone > 0, None]
    found = [sets]
    for size in range(2, _MOST_LINKS + 1):
        grown = np.sort(np.column_stack([sets.repeat(len(every), 0), np.tile(every, len(sets))]))
        sets = np.unique(grown[(np.diff(grown) > 0).all(1)], axis=0)
        together = _exposure(crossings, sets)
        for place in range(size):
            apart = alone[sets[:, place]] + _exposure(crossings, np.delete(sets, place, 1))
            keep = together > apart * (1 + 1e-9)
            sets, together = sets[keep], together[keep]
        sets = sets[np.argsort(capacity[sets].sum(1) / together, kind="stable")[:_BEAM]]
        found.append(sets)
    return np.concatenate([(sets[..., None] == every).any(1) for sets in found])


def _overflows(graph: Graph, capacity: Array) -> Floats:
    """Each bottleneck's overflow in made-up periods, (N, B), whose demand just overloads the tightest one."""
    random = np.random.RandomState(0)  # its draws are the same in every version of numpy
    servers, users = len(graph.covers), len(graph.members)
    of_bottleneck = sparse.eye(len(graph.links), format="csr")[graph.bottleneck]
    load = np.zeros((_TRIALS, len(graph.bottleneck)))
    busy = random.lognormal(0, _USER_SPREAD, (_TRIALS, users))
    for _ in range(_SERVICES):
        copies = random.randint(1, _MOST_COPIES + 1, (_TRIALS, 1))
        held = random.random_sample((_TRIALS, servers)).argsort(1) < copies
        demand = busy * random.lognormal(0, _DEMAND_SPREAD, busy.shape)
        load += demand @ graph.members * (held @ graph.covers == 0)[:, graph.cover]
    load, limit = load @ of_bottleneck, np.maximum(graph.links @ capacity, 1e-3)
    tightest = (load / limit).max(1, initial=1e-30, keepdims=True)
    overflows: Floats = np.maximum(_OVERLOAD * load / tightest - limit, 0)
    return overflows


def _most_informative(links: Bools, overflows: Floats, count: int) -> list[int]:
    """Choose bottlenecks in turn, each for its links' overflow that those before it leave unexplained."""
    severity = np.sqrt(overflows.T) / links.sum(1, keepdims=True)
    candidate, link = np.nonzero(links)
    unexplained = severity[candidate]
    chosen: list[int] = []
    while len(chosen) < count and unexplained.any():
        best = int(np.bincount(candidate, unexplained.sum(1)).argmax())
        chosen.append(best)
        shared = links[best, link]
        remainder = np.maximum(severity[candidate[shared]] - severity[best], 0)
        unexplained[shared] = np.minimum(unexplained[shared], remainder)
    return chosen


def find_bottlenecks(observation: Observation) -> Bools:
    """The sets of links that are worth watching, (B, L). No demand is looked at."""
    crossings, capacity = crossings_of(observation), link_proportions(observation)
    links = _candidates(crossings, capacity) if len(capacity) else np.zeros((0, 0), np.bool_)
    if not len(links):
        return links
    overflows = _overflows(graph_of(observation, links), capacity)
    return links[_most_informative(links, overflows, _PER_USER * crossings.shape[1])]
