"""The model by the plainest means, from an instance document. It shares no code with the package."""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog


class Route(NamedTuple):
    hops: float
    latency_s: float
    shares: Counter  # by (link, 0 for forwards or 1 for backwards)


def _paths(links, node, user, visited=()):
    """Every path without a loop, as (link, direction) steps."""
    if node == user:
        yield ()
        return
    for i, link in enumerate(links):
        ends = link["source"], link["target"]
        if node in ends and (onward := ends[1 - ends.index(node)]) not in visited:
            for rest in _paths(links, onward, user, (*visited, node)):
                yield ((i, ends.index(node)), *rest)


def routes(document, source, user):
    """Those that selection may choose among, best first."""
    links, routing = document["links"], document.get("routing", "latency")

    def hops(path):
        return sum(links[i].get("hops", 1) for i, _ in path)

    def latency(path):
        return sum(Fraction(str(links[i]["latency_s"])) for i, _ in path)

    def splitting(paths):
        shares = Counter()
        for path in paths:
            forks = [len({other[n] for other in paths if other[:n] == path[:n]}) for n in range(len(path))]
            for step in path:
                shares[step] += 1 / np.prod(forks)
        return Route(
            hops(paths[0]), sum(links[i]["latency_s"] * part for (i, _), part in shares.items()), shares
        )

    paths = list(_paths(links, source, user))
    if routing == "ecmp" and paths:
        fewest = min(map(hops, paths))
        return [splitting([path for path in paths if hops(path) == fewest])]
    first, second = (latency, hops) if routing == "latency" else (hops, latency)
    paths.sort(key=lambda path: (first(path), second(path), path))
    return [splitting([path]) for path in paths[: document.get("paths", 1)]]


def route(document, source, user):
    """None if there is no route."""
    return next(iter(routes(document, source, user)), None)


def cost_per_bit(document, found):
    energy = document["energy"]
    transport = energy["link_j_per_bit"] * found.hops + energy["node_j_per_bit"] * (found.hops + 1)
    return transport + document["gamma"] * found.latency_s


def unserved_price(document):
    if "unserved_cost_per_bit" in document:
        return document["unserved_cost_per_bit"]
    servers = [node["id"] for node in document["nodes"] if {"cache_bits", "compute_units"} & set(node)]
    users = {user for row in document["requests"].values() for user in row}
    routes = [route(document, source, user) for source in (*servers, document["origin"]) for user in users]
    return 10 * max((cost_per_bit(document, found) for found in routes if found), default=0)


def fits(document, placement):
    """C2 and C3, for node ids by service."""
    for node in document["nodes"]:
        for kind, need, field in (
            ("content", "size_bits", "cache_bits"),
            ("compute", "workload_units", "compute_units"),
        ):
            of_kind = [service for service in document["services"] if service["kind"] == kind]
            needs = [service[need] for service in of_kind if node["id"] in placement[service["id"]]]
            if needs and (not node.get(field) or sum(needs) > node[field]):
                return False
    return True


def cost_of_copies(document, placement):
    """Equations 7–9."""
    energy, duration_s, cost = document["energy"], document["duration_s"], 0
    for service in document["services"]:
        copies = len(placement[service["id"]])
        if service["kind"] == "content":
            cost += copies * service["size_bits"] * energy["cache_w_per_bit"] * duration_s
        else:
            work = sum(document["requests"].get(service["id"], {}).values()) * service["workload_units"]
            cost += copies * energy["vm_static_w"] * duration_s + work * energy["vm_active_j_per_unit"]
    return cost


def demands(document, placement):
    """The bits of each service at each user, with the routes that could bring them."""
    for service in document["services"]:
        for user, requests in document["requests"].get(service["id"], {}).items():
            if bits := requests * service["size_bits"]:
                sources = document["origin"], *placement[service["id"]]
                yield bits, [found for source in sources if (found := route(document, source, user))]


def cost_without_link_limits(document, placement):
    return cost_of_copies(document, placement) + sum(
        bits * min(cost_per_bit(document, found) for found in routes)
        for bits, routes in demands(document, placement)
    )


def optimal_cost(document, placement):
    """f under the best selection: a dense LP over the shares ρ."""
    wanted, price = list(demands(document, placement)), unserved_price(document)
    columns = [(row, bits, found) for row, (bits, routes) in enumerate(wanted) for found in (*routes, None)]
    costs = np.array(
        [bits * (cost_per_bit(document, found) if found else price) for _, bits, found in columns]
    )
    if not costs.any():
        return cost_of_copies(document, placement)
    limits = {
        (i, direction): link["capacity_bps"] * document["duration_s"] / 1e9
        for i, link in enumerate(document["links"])
        for direction in (0, 1)
        if "capacity_bps" in link
    }
    answer = linprog(
        costs / costs.mean(),
        [[bits / 1e9 * found.shares[step] if found else 0 for _, bits, found in columns] for step in limits]
        or None,
        list(limits.values()) or None,
        [[row == own for own, _, _ in columns] for row in range(len(wanted))],
        np.ones(len(wanted)),
    )
    assert answer.success
    return cost_of_copies(document, placement) + costs @ answer.x
