"""Each experiment yields the rows of one table. `certified_gap` says how near its optimum a row is."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sdncc_baselines.evaluation.references import solve_uninterrupted
from sdncc_baselines.paper.workloads import SERVICE_BPS, catalogue, lone_service, with_gamma
from sdncc_baselines.solvers.counts import analytic_copy_counts, fit_hop_law, measured_hops, real_copy_counts
from sdncc_env import Instance, Scenario, Solution, score

Row = dict[str, Any]

NODE_COUNTS = (1, 2, 4, 8, 16, 32, 48)
POPULARITIES = (30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)
GAMMAS = (0.0, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4)
KINDS = ("content", "computation")
CATALOGUE_GAP = 0.005


def _optimum(instance: Instance, copies: int | str | None = None, gap: float = CATALOGUE_GAP) -> Solution:
    """Proven for one service. A catalogue is too large to prove within the minute."""
    if len(instance.service_ids) == 1:
        return solve_uninterrupted(instance, "optimal", copies=copies)
    return solve_uninterrupted(instance, "lagrangian", copies=copies, target_gap=gap)


def _traditional(instance: Instance) -> Solution:
    return score(instance, instance.empty_placement())


def _rates(solution: Solution) -> Row:
    """Power, and the paper's traffic f_tr (bits × latency) per second, which is the bits in flight."""
    instance, seconds = solution.instance, solution.instance.setting.duration_s
    traffic = score(with_gamma(instance, 1), solution.placement, solution.selection).breakdown.usage
    return {
        "traffic_bits": traffic / seconds,
        "power_w": (solution.cost - solution.breakdown.usage) / seconds,
        "copies": int(solution.placement.sum()),
        "certified_gap": solution.gap,
    }


def traffic_against_nodes(scenario: Scenario, seed: int) -> Iterator[Row]:
    """Figure 2. The n nodes are the best n for one service, and then the catalogue has to fit on them."""
    lone, full = lone_service(scenario, POPULARITIES[-1]), catalogue(scenario, seed)
    law = fit_hop_law(lone.network)
    for workload, instance in (("one service", lone), ("catalogue", full)):
        yield {"workload": workload, "nodes": 0, **_rates(_traditional(instance))}
    for nodes in (*(count for count in NODE_COUNTS if count < law.servers), law.servers):
        best = _optimum(lone, copies=nodes)
        modelled = SERVICE_BPS * law.latency_per_hop_s * float(law.hops(np.array(nodes)))
        yield {"workload": "one service", "nodes": nodes, **_rates(best), "equation_16_bits": modelled}
        kept = best.placement[0]
        fewer = replace(full, cache_bits=full.cache_bits * kept, compute_units=full.compute_units * kept)
        yield {"workload": "catalogue", "nodes": nodes, **_rates(_optimum(fewer))}


def copies_against_popularity(scenario: Scenario, seed: int) -> Iterator[Row]:
    """Figure 3, by equations 19–21 and by the true optimum."""
    for kind in KINDS:
        for requests in POPULARITIES:
            instance = lone_service(scenario, requests, kind == "computation")
            best = _optimum(instance)
            yield {
                "kind": kind,
                "requests": requests,
                "size_bits": instance.size_bits.item(),
                "analytic_copies": real_copy_counts(instance).item(),
                "optimal_copies": int(best.placement.sum()),
                "certified_gap": best.gap,
            }


def hop_law(scenario: Scenario, seed: int) -> Iterator[Row]:
    """Equation 14 beside the distances that it was fitted to."""
    network = scenario.setting.network
    law = fit_hop_law(network)
    for copies, measured in enumerate(measured_hops(network).tolist(), 1):
        fitted = float(law.hops(np.array(copies)))
        yield {"copies": copies, "measured_hops": measured, "fitted_hops": fitted, **law._asdict()}


def analytic_against_optimal(scenario: Scenario, seed: int) -> Iterator[Row]:
    """Each service's copies in the catalogue. The last columns, the same in every row, cost the whole."""
    instance = catalogue(scenario, seed)
    best, held = _optimum(instance, gap=CATALOGUE_GAP / 5), _optimum(instance, copies="analytic")
    analytic = analytic_copy_counts(instance)
    for k, name in enumerate(instance.service_ids):
        yield {
            "service": name,
            "kind": KINDS[instance.kind[k]],
            "analytic_copies": int(analytic[k]),
            "analytic_copies_that_fit": int(held.placement[k].sum()),
            "optimal_copies": int(best.placement[k].sum()),
            "optimal_cost": best.cost,
            "optimal_lower_bound": best.lower_bound,
            "certified_gap": best.gap,
            "analytic_cost": held.cost,
            "analytic_lower_bound": held.lower_bound,
        }


def energy_against_traffic(scenario: Scenario, seed: int) -> Iterator[Row]:
    """The catalogue's optimum at each γ, after the traditional network, which has none."""
    instance = catalogue(scenario, seed)
    yield {"gamma": None, **_rates(_traditional(instance))}
    for gamma in GAMMAS:
        yield {"gamma": gamma, **_rates(_optimum(with_gamma(instance, gamma)))}
