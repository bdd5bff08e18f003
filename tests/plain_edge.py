"""The edge model by the plainest means, from an instance document. It shares no code with the package."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

import plain

KNOTS = [1 - 0.7**j for j in range(10)]


class Way(NamedTuple):
    source: str
    wired: plain.Route
    air: dict | None

    @property
    def latency_s(self):
        return self.wired.latency_s + (self.air.get("latency_s", 0) if self.air else 0)


def _node(document, name):
    return next(node for node in document["nodes"] if node["id"] == name)


def _ways(document, source, user):
    for air in [None, *(link for link in document.get("radio", ()) if link["user"] == user)]:
        for wired in plain.routes(document, source, air["station"] if air else user):
            yield Way(source, wired, air)


def _route_cost(document, way):
    cost = plain.cost_per_bit(document, way.wired)
    if way.air:
        cost += _node(document, way.air["station"]).get("transmit_w", 0) / way.air["rate_bps"]
        cost += document["gamma"] * way.air.get("latency_s", 0)
    return cost


def _unserved_price(document):
    document = document | {"paths": 1}
    sources = [node["id"] for node in document["nodes"] if {"cache_bits", "compute_units"} & set(node)]
    users = {user for row in document["requests"].values() for user in row}
    ways = [
        way for one in (*sources, document["origin"]) for user in users for way in _ways(document, one, user)
    ]
    return document.get(
        "unserved_cost_per_bit", 10 * max((_route_cost(document, way) for way in ways), default=0)
    )


def _matches(entry, **names):
    return all(key not in entry or name in np.atleast_1d(entry[key]) for key, name in names.items())


def _resources(document):
    """Each one's capacity, and the lines (slope, intercept) whose highest is its cost."""
    t, queue_cost = document["duration_s"], document.get("queue_cost_per_s")
    capacities = {
        (i, direction): link["capacity_bps"] * t
        for i, link in enumerate(document["links"])
        for direction in (0, 1)
        if "capacity_bps" in link
    }
    capacities |= {
        ("work", node["id"]): node["work_per_s"] * t for node in document["nodes"] if "work_per_s" in node
    }
    capacities |= {("air", link["station"]): t for link in document.get("radio", ())}
    found = {}
    for name, capacity in capacities.items():
        lines = []
        for low, high in itertools.pairwise(KNOTS) if queue_cost is not None and capacity else ():
            slope = (high / (1 - high) - low / (1 - low)) / (high - low)
            lines.append(
                (queue_cost * t * slope / capacity, queue_cost * t * (low / (1 - low) - slope * low))
            )
        found[name] = capacity * (KNOTS[-1] if lines else 1), lines
    for own in document.get("resources", ()):
        lines, slope, intercept = [], 0, 0
        for tier in own.get("tiers", ()):
            intercept -= (tier["cost_per_unit"] - slope) * tier["from_per_s"] * t
            lines.append((slope := tier["cost_per_unit"], intercept))
        found[own["id"]] = own["capacity_per_s"] * t, lines
    return found


def _columns(document, placement):
    """For each demand, the cost and the loads of serving all of it in each possible manner."""
    unserved = _unserved_price(document)
    for service in document["services"]:
        for user, requests in document["requests"].get(service["id"], {}).items():
            bits, work = requests * service["size_bits"], requests * service.get("workload_units", 0)
            active = work * document["energy"]["vm_active_j_per_unit"]
            options = [(bits * unserved + active, Counter())]
            for source in (document["origin"], *placement[service["id"]]) if bits else ():
                names = {"service": service["id"], "source": source, "user": user}
                for way in _ways(document, source, user):
                    if any(document["links"][i].get("down") for i, _ in way.wired.shares):
                        continue
                    per_bit = _route_cost(document, way)
                    if way.latency_s > service.get("deadline_s", np.inf) + 1e-12:
                        if "late_cost_per_bit" not in document:
                            continue
                        per_bit += document["late_cost_per_bit"]
                    per_bit += sum(
                        e["cost_per_bit"]
                        for e in document.get("extra_route_costs", ())
                        if _matches(e, **names)
                    )
                    loads = Counter({step: bits * share for step, share in way.wired.shares.items()})
                    loads["work", source] = work
                    if way.air:
                        loads["air", way.air["station"]] = bits / way.air["rate_bps"]
                    for own in document.get("resources", ()):
                        loads[own["id"]] = bits * sum(
                            u.get("units_per_bit", 1) for u in own["uses"] if _matches(u, **names)
                        )
                    options.append(
                        (bits * per_bit + active * _node(document, source).get("energy_price", 1), loads)
                    )
            yield options


def cost(document, placement):
    """f under the best selection, for node ids by service: an LP over shares, and each resource's cost."""
    energy, t, joules = document["energy"], document["duration_s"], 0
    for service in document["services"]:
        watts = (
            service["size_bits"] * energy["cache_w_per_bit"]
            if service["kind"] == "content"
            else energy["vm_static_w"]
        )
        for name in placement[service["id"]]:
            extras = [
                e
                for e in document.get("extra_copy_costs", ())
                if _matches(e, service=service["id"], node=name)
            ]
            joules += t * (
                watts * _node(document, name).get("energy_price", 1) + sum(e["cost_per_s"] for e in extras)
            )
    demands, resources = list(_columns(document, placement)), _resources(document)
    columns = [(row, *option) for row, options in enumerate(demands) for option in options]
    if not columns:
        return joules
    unit = np.mean([column[1] for column in columns]) or 1
    rows, limits = [], []
    for place, (name, (capacity, lines)) in enumerate(resources.items()):
        loads, own = np.array([column[2][name] for column in columns], float), np.eye(len(resources))[place]
        scale = capacity or loads.max() or 1
        rows += [[*loads / scale, *0 * own], *([*slope * loads / unit, *-own] for slope, _ in lines)]
        limits += [capacity / scale, *(-intercept / unit for _, intercept in lines)]
    answer = linprog(
        [column[1] / unit for column in columns] + [1] * len(resources),
        rows or None,
        limits or None,
        [[column[0] == row for column in columns] + [0] * len(resources) for row in range(len(demands))],
        np.ones(len(demands)),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert answer.success
    return joules + unit * answer.fun
