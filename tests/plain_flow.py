"""Delivery over any routes at all, as a multi-commodity flow LP. It shares no code with the package."""

import numpy as np
from scipy.optimize import linprog

import plain


def cost(document, placement):
    """Each service is a commodity, which enters at its copies and the origin, or goes unserved at a user."""
    nodes, energy = [node["id"] for node in document["nodes"]], document["energy"]
    arcs = [
        (link, *ends)
        for link in document["links"]
        if not link.get("down")
        for ends in ((link["source"], link["target"]), (link["target"], link["source"]))
    ]
    balance = np.array([[(head == node) - (tail == node) for _, tail, head in arcs] for node in nodes])
    per_hop = energy["link_j_per_bit"] + energy["node_j_per_bit"]
    on_arcs = [per_hop * link.get("hops", 1) + document["gamma"] * link["latency_s"] for link, *_ in arcs]
    entering = [energy["node_j_per_bit"]] * len(nodes) + [document["unserved_cost_per_bit"]] * len(nodes)
    wanted, most = [], []  # in gigabits
    for service in document["services"]:
        asked = document["requests"][service["id"]]
        bits = [asked.get(node, 0) * service["size_bits"] / 1e9 for node in nodes]
        sources = {document["origin"], *placement[service["id"]]}
        wanted += bits
        most += [None] * len(arcs) + [None if node in sources else 0 for node in nodes] + bits
    services, each = len(document["services"]), np.eye(len(nodes))
    limited = [i for i, (link, *_) in enumerate(arcs) if "capacity_bps" in link]
    answer = linprog(
        1e9 * np.tile(on_arcs + entering, services),
        np.tile(np.eye(len(arcs) + 2 * len(nodes))[limited], services),
        [arcs[i][0]["capacity_bps"] * document["duration_s"] / 1e9 for i in limited],
        np.kron(np.eye(services), np.hstack([balance, each, each])),
        wanted,
        [(0, limit) for limit in most],
    )
    assert answer.success
    return plain.cost_of_copies(document, placement) + answer.fun
