"""Seeded instances that can be enumerated, and whose figures span twelve orders of magnitude."""

import numpy as np

from crowded import crowded_document


def lopsided_document(seed):
    """A crowded ring on which computations carry down to 1e-12 of a content's bits, yet still matter."""
    random = np.random.default_rng([seed, 1])

    def often():
        return random.random() < 0.7

    def rarely():
        return random.random() < 0.25

    def tiny():
        return 10 ** -random.uniform(0, 12)

    document = crowded_document(seed, random.random() < 0.5, services=3)
    services, requests, shrunk = document["services"], document["requests"], tiny()
    services.append({"id": "vm2", "kind": "compute", "size_bits": 5e8, "workload_units": 1.0})
    requests["vm2"] = {user: random.uniform(0, 60) for user in requests["vm"]}
    for service in services[2:]:
        service["size_bits"] *= tiny() if rarely() else shrunk
        if rarely():
            service["deadline_s"] = random.uniform(0.002, 0.015)
    for node in document["nodes"]:
        if often():
            node["work_per_s"] = random.uniform(0.5, 4)
        if rarely():
            node["energy_price"] = random.uniform(0.2, 3)
    for link in document["links"] if rarely() else ():
        if rarely():
            link["capacity_bps"] = 1e9 * tiny()
    for row in requests.values() if rarely() else ():
        row[random.choice(list(row))] *= tiny()
    if often():
        document["queue_cost_per_s"] = 10 ** random.uniform(-1, 1.5)
    if often():  # a lost computation then costs as much as it would at its full size
        document["unserved_cost_per_bit"] = 1e-6 / shrunk
    return document
