"""Seeded instances that can still be enumerated, yet on which rounding the relaxation is not enough."""

import numpy as np

from sdncc_env import instance_from_dict


def crowded_document(seed, link_limits, services=4, servers=3):
    """Six users on a ring. Each server holds one or two copies, and limited links run full."""
    random = np.random.default_rng(seed)
    names = [f"n{i}" for i in range(6)]
    links = [
        {"source": name, "target": names[i - 1], "latency_s": random.uniform(0.001, 0.01)}
        | ({"capacity_bps": random.uniform(4e8, 2e9)} if link_limits else {})
        for i, name in enumerate(names)
    ]
    nodes = [{"id": name} for name in names]
    for node in nodes[-servers:]:
        node |= {"cache_bits": random.uniform(1.5e9, 3e9), "compute_units": random.uniform(2, 4)}
    contents = [
        {"id": f"s{k}", "kind": "content", "size_bits": random.uniform(5e8, 1.5e9)}
        for k in range(services - 1)
    ]
    catalogue = [*contents, {"id": "vm", "kind": "compute", "size_bits": 5e8, "workload_units": 2.0}]
    return {
        "format": "sdncc-instance/1",
        "duration_s": 100.0,
        "gamma": 1e-5,
        "routing": ("latency", "hops", "ecmp")[seed % 3],
        "energy": {
            "link_j_per_bit": 1.5e-9,
            "node_j_per_bit": 2e-8,
            "cache_w_per_bit": 1e-8,
            "vm_static_w": 15.0,
            "vm_active_j_per_unit": 0.02,
        },
        "origin": names[0],
        "nodes": nodes,
        "links": links,
        "services": catalogue,
        "requests": {one["id"]: {name: random.uniform(0, 60) for name in names} for one in catalogue},
    }


def crowded_instance(seed, link_limits, **sizes):
    return instance_from_dict(crowded_document(seed, link_limits, **sizes))
