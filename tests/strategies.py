"""Hypothesis strategies for instances, and the listing of their placements."""

import itertools

import numpy as np
from hypothesis import strategies as st

from sdncc_env import instance_from_dict
from sdncc_env.model.solution import placement_violations

# Hypothesis favours the first of each list, so a telling value leads and the degenerate one trails.
# Few values, so that ties are common; at these a copy pays for itself about half of the time.
_COUNTS = (3, 2, 3, 2, 3, 2, 1, 0)
_LATENCY_S = (0.01, 0.002, 0.003, 0.005, 0.0)
_CAPACITY_BPS = (1e8, 2e7, 3e8, 1e9, None, 0.0)
_SIZE_BITS = (1e9, 5e8, 2e9, 1.5e9, 1e8, 0.0)
_CACHE_BITS = (2e9, 1e9, 1.5e9, 3e9, None, 0.0)
_UNITS = (2.0, 1.0, 3.0, 0.0)
_REQUESTS = (40.0, 7.0, 150.0, 22.5, 1.0, 90.0, 0.0)
_ENERGY = {
    "link_j_per_bit": 1.5e-9,
    "node_j_per_bit": 2e-8,
    "cache_w_per_bit": 1e-8,
    "vm_static_w": 15.0,
    "vm_active_j_per_unit": 0.02,
}


def _mostly(usual, rare):
    return st.sampled_from([usual] * 7 + [rare])


@st.composite
def small_documents(draw, link_limits: bool | None = None):
    """Valid `sdncc-instance/1` documents of at most 6 nodes, 3 servers and 3 services.

    With `link_limits` True at least one link has a capacity, with False none has, and None is either.
    """

    def pick(values):
        return draw(st.sampled_from(values))

    limited = draw(st.booleans()) if link_limits is None else link_limits
    names = [f"n{i}" for i in range(pick((4, 3, 5, 2) if limited else (4, 3, 5, 2, 1)))]
    pairs = [(pick(names[:i][::-1]), names[i]) for i in range(1, len(names))]  # a tree, so all are connected
    if pairs:
        pairs += draw(st.lists(st.sampled_from(list(itertools.permutations(names, 2))), max_size=3))
    links = [
        {"source": source, "target": target, "latency_s": pick(_LATENCY_S), "hops": pick((1, 1, 1, 2, 3))}
        for source, target in pairs
    ]
    for position, link in enumerate(links if limited else ()):
        if (capacity_bps := pick(_CAPACITY_BPS[:4] if position == 0 else _CAPACITY_BPS)) is not None:
            link["capacity_bps"] = capacity_bps

    island = draw(_mostly([], ["island"]))  # no link reaches it, which is valid as long as it asks nothing
    nodes = {name: {"id": name} for name in names + island}
    for name in draw(st.permutations(list(nodes)[::-1]))[: pick(_COUNTS)]:
        capacities = {"cache_bits": pick(_CACHE_BITS), "compute_units": pick((*_UNITS, None))}
        nodes[name] |= {field: value for field, value in capacities.items() if value is not None}

    services = []
    for k in range(pick(_COUNTS)):
        service = {"id": f"s{k}", "kind": pick(("content", "compute")), "size_bits": pick(_SIZE_BITS)}
        services.append(service | ({"workload_units": pick(_UNITS)} if service["kind"] == "compute" else {}))
    users = draw(st.permutations(names[::-1]))[: pick((3, 4, 2, 5, 3, 2, 1, 0))]

    document = {
        "format": "sdncc-instance/1",
        "duration_s": 100.0,
        "gamma": pick((1e-6, 1e-5, 0.0)),
        "routing": pick(("latency", "hops", "ecmp")),
        "energy": {name: draw(_mostly(value, 0.0)) for name, value in _ENERGY.items()},
        "origin": pick(names),
        "nodes": list(nodes.values()),
        "links": links,
        "services": services,
        "requests": {service["id"]: {user: pick(_REQUESTS) for user in users} for service in services},
    }
    if draw(_mostly(False, True)):
        document["unserved_cost_per_bit"] = 1e-6  # no route here costs more than 7e-7
    return document


@st.composite
def edge_documents(draw):
    """`small_documents` with edge parts, paths and links that are down, each about half of the time."""

    def pick(*values):
        return draw(st.sampled_from(values))

    def some(items):
        return draw(st.lists(st.sampled_from(items), min_size=1, max_size=2, unique=True))

    document = draw(small_documents().filter(lambda one: one["services"] and all(one["requests"].values())))
    document.pop("unserved_cost_per_bit", None)
    wired = [node["id"] for node in document["nodes"] if node["id"] != "island"]
    services = [service["id"] for service in document["services"]]
    for service in document["services"]:
        service["size_bits"] = service["size_bits"] or 1e8
    parts = {
        "deadline_s": (document["services"], (0.005, 0.002, 0.012, 0.0)),
        "work_per_s": (document["nodes"], (1.0, 0.3, 3.0, 0.0)),
        "energy_price": (document["nodes"], (0.5, 2.0, 0.0, 300.0)),
        "transmit_w": (document["nodes"], (40.0, 10.0)),
    }
    for field, (entries, values) in parts.items():
        for entry in entries if pick(True, False) else ():
            entry |= pick(*({field: value} for value in values), {})
    if pick(True, False):
        document["nodes"].append({"id": "zone"})
        document["radio"] = [
            {"station": station, "user": user, "rate_bps": pick(1e9, 3e8, 3e9), "latency_s": pick(0.002, 0.0)}
            for user in ("zone", *pick((), (), wired[:1]))
            for station in some(wired)
            if station != user
        ]
        for row in document["requests"].values():
            row["zone"] = pick(*_REQUESTS)
    if document["routing"] != "ecmp" and len(wired) > 1 and (paths := pick(2, 1, 3)) > 1:
        ends = draw(st.permutations(wired))[:2]  # a second path needs a loop
        document["links"].append({"source": ends[0], "target": ends[1], "latency_s": pick(*_LATENCY_S)})
        document["paths"] = paths
    for link in document["links"] if pick(False, True) else ():
        link |= pick({}, {"down": True}, {})
    routes = pick({"source": some(wired)}, {"service": some(services), "user": pick(*wired)}, {})
    tiers = [
        {"from_per_s": pick(1e8, 0.0), "cost_per_unit": 2e-8},
        {"from_per_s": 3e8, "cost_per_unit": 1e-7},
    ]
    own = {
        "id": "own",
        "capacity_per_s": pick(5e8, 2e8, 0.0),
        "uses": [routes | {"units_per_bit": pick(1.0, 0.5)}],
    }
    optional = {
        "late_cost_per_bit": pick(1e-7, 1e-5, 0.0),
        "queue_cost_per_s": pick(5.0, 0.5, 50.0, 0.0),
        "extra_copy_costs": [{"service": pick(*services), "node": some(wired), "cost_per_s": 20.0}],
        "extra_route_costs": [
            {"service": some(services), "source": pick(*wired), "cost_per_bit": pick(5e-8, 1e-5)}
        ],
        "resources": [own | pick({"tiers": tiers}, {})],
    }
    return document | {name: value for name, value in optional.items() if pick(True, False)}


def small_instances(link_limits: bool | None = None):
    """The instances of `small_documents`: none has more than 512 placements."""
    return small_documents(link_limits).map(instance_from_dict)


def all_placements(instance):
    """Every placement that meets C2 and C3, by the plainest means."""
    shape = instance.setting.shape[:2]
    for cells in itertools.product((False, True), repeat=shape[0] * shape[1]):
        placement = np.array(cells, np.bool_).reshape(shape)
        if not any(placement_violations(instance, placement)):
            yield placement


@st.composite
def placements(draw, instance):
    """A placement that meets C2 and C3."""
    placement = instance.empty_placement()
    for cell in draw(st.permutations(range(placement.size))):
        placement.flat[cell] = draw(st.booleans())
        if any(placement_violations(instance, placement)):
            placement.flat[cell] = False
    return placement
