"""The edge parts of one period, against an independent implementation's figures and the tests' own oracle."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plain_edge
from benchmarks.warehouses import Warehouses
from sdncc_baselines import solve
from sdncc_env import InputError, Selection, instance_from_dict, instance_to_dict, score, violations
from sdncc_env.model import simplex
from sdncc_env.model.parts import QUEUE_KNOTS, queue_length
from sdncc_env.model.selection import drop_overflow, solve_with_highs
from strategies import all_placements, edge_documents, placements
from support import external_data, named, read_case

EXPECTED = read_case("edge/expected")


def line(**changes):
    """o — b — a, with a film and a computation that both ends ask for."""
    return read_case("line") | changes


def with_fields(entries, name, **fields):
    return [entry | fields if entry["id"] == name else entry for entry in entries]


@pytest.mark.parametrize("name", EXPECTED)
def test_placements_cost_what_an_independent_implementation_found(name):
    document, expected = read_case(f"edge/{name}"), EXPECTED[name]
    instance = instance_from_dict(document)
    for case in [
        *expected["placements"],
        {"placement": expected["an_optimal_placement"], "cost": expected["optimum"]},
    ]:
        solution = score(instance, case["placement"])
        assert solution.cost == pytest.approx(case["cost"], rel=1e-9)
        assert violations(instance, solution.placement, solution.selection) == []
        assert plain_edge.cost(document, named(instance, solution.placement)) == pytest.approx(
            case["cost"], rel=1e-7
        )


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize(
    "solver", ["optimal", *(pytest.param(one, marks=pytest.mark.slow) for one in ("milp", "exhaustive"))]
)
def test_solvers_prove_the_optima_that_it_found(name, solver):
    solution = solve(instance_from_dict(read_case(f"edge/{name}")), solver)
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(EXPECTED[name]["optimum"], rel=1e-6)


@settings(max_examples=120)
@given(edge_documents(), st.data())
def test_any_mix_of_parts_costs_what_the_oracle_says(document, data):
    instance = instance_from_dict(document)
    assert instance_from_dict(json.loads(json.dumps(instance_to_dict(instance)))) == instance
    lp, basis = (
        simplex.Simplex.of(instance.setting).within(instance.limits),
        simplex.Basis.cold(instance.setting.resource_count),
    )
    for _ in range(2):  # the second starts from the first one's tolls
        placement = data.draw(placements(instance))
        solution, expected = score(instance, placement), plain_edge.cost(document, named(instance, placement))
        assert solution.cost == pytest.approx(expected, rel=1e-7, abs=1e-9)
        assert violations(instance, placement, solution.selection) == []
        assert score(instance, placement, "nearest").cost >= solution.cost * (1 - 1e-9)
        by_highs = drop_overflow(instance, solve_with_highs(instance, placement)[0])
        assert score(instance, placement, by_highs).cost == pytest.approx(expected, rel=1e-6, abs=1e-9)
        status, delivery, _ = simplex.solve(
            lp, instance.costs.way_cost, instance.demand_bits, placement, basis, np.inf
        )
        if expected > 0 and instance.setting.coefficients.route_cost.any():
            assert status == simplex.OPTIMAL
            kept = instance.fixed_cost + instance.holding_cost[placement].sum()
            assert kept + delivery == pytest.approx(expected, rel=1e-7)


@settings(max_examples=40)
@given(edge_documents())
def test_solvers_find_the_optimum_of_any_mix_and_no_bound_is_above_it(document):
    instance = instance_from_dict(document)
    best = min(
        (score(instance, placement) for placement in all_placements(instance)), key=lambda one: one.cost
    )
    assert best.cost == pytest.approx(
        plain_edge.cost(document, named(instance, best.placement)), rel=1e-7, abs=1e-9
    )
    for solver in ("exhaustive", "milp", "optimal"):
        solution = solve(instance, solver)
        assert (solution.cost, solution.status) == (pytest.approx(best.cost, rel=1e-6), "optimal"), solver
    # `solve` would hide a bound above the cost, but it says so.
    relaxed = solve(instance, "lagrangian")
    assert relaxed.lower_bound <= best.cost * (1 + 1e-9) and not relaxed.notes
    assert (
        best.cost * (1 - 1e-9)
        <= solve(instance, "local-search").cost
        <= solve(instance, "greedy").cost * (1 + 1e-9)
    )


def test_each_part_changes_the_fingerprint_and_names_do_not():
    nodes, services = line()["nodes"], line()["services"]
    variants = [
        {},
        {"services": with_fields(services, "ocr", deadline_s=0.001)},
        {"services": with_fields(services, "film", deadline_s=0.001)},
        *({"nodes": with_fields(nodes, "a", **{field: 2.0})} for field in ("work_per_s", "energy_price")),
        {"queue_cost_per_s": 0.0},
        {"radio": [{"station": "a", "user": "b", "rate_bps": 1e9}]},
        {"extra_copy_costs": [{"node": "a", "cost_per_s": 1.0}]},
        {"extra_route_costs": [{"source": "a", "cost_per_bit": 1e-9}]},
        {"resources": [{"id": "x", "capacity_per_s": 1.0, "uses": [{"user": "a"}]}]},
    ]
    fingerprints = [instance_from_dict(line(**changes)).fingerprint for changes in variants]
    assert len(set(fingerprints)) == len(variants)
    renamed = [
        json.loads(json.dumps(line(**changes)).replace('"a"', '"z"').replace('"x"', '"y"'))
        for changes in variants
    ]
    assert [instance_from_dict(document).fingerprint for document in renamed] == fingerprints


def test_a_deadline_that_nothing_meets_leaves_that_demand_unserved_or_late():
    document = line(services=with_fields(line()["services"], "ocr", deadline_s=0.0))
    hard, soft = (
        score(instance_from_dict(document | late), {}) for late in ({}, {"late_cost_per_bit": 1e-9})
    )
    bits = hard.instance.demand_bits[1].sum()
    assert (hard.unserved_bits, hard.metrics["compute_unserved_ratio"], hard.metrics["late_ratio"]) == (
        bits,
        1,
        0,
    )
    assert hard.to_dict()["selection"]["ocr"] == {"a": {}, "b": {}}
    assert hard.link_bits.sum() < soft.link_bits.sum()
    assert (soft.unserved_bits, soft.metrics["compute_late_ratio"], soft.metrics["content_late_ratio"]) == (
        0,
        1,
        0,
    )
    assert soft.breakdown.unserved == pytest.approx(1e-9 * bits)


def test_prices_change_cost_and_carbon_but_not_energy():
    placement = {"film": ["a"], "ocr": ["b"]}
    plain = score(instance_from_dict(line()), placement)
    nodes = [node | {"energy_price": 3.0} for node in line()["nodes"]]
    priced = score(instance_from_dict(line(nodes=nodes, carbon_g_per_kwh=500.0)), placement)
    assert priced.breakdown == pytest.approx(np.array(plain.breakdown) * (3, 3, 3, 1, 1, 1))
    assert priced.metrics["energy_kwh"] == pytest.approx(plain.metrics["energy_kwh"])
    assert priced.metrics["co2_kg"] == pytest.approx(sum(priced.breakdown[:4]) / 3.6e6 * 0.5)


def test_the_choice_of_station_is_part_of_a_selection():
    radio = [
        {"station": "a", "user": "zone", "rate_bps": 4e7},
        {"station": "b", "user": "zone", "rate_bps": 1e7},
    ]
    document = line(nodes=[*line()["nodes"], {"id": "zone"}], radio=radio, duration_s=100.0)
    film = document["services"][0]
    instance = instance_from_dict(document | {"requests": {"film": {"zone": 4.5e9 / film["size_bits"]}}})
    solution = score(instance, {"film": ["a"]})
    assert solution.to_dict()["stations"]["film"]["zone"] == {
        "a": {"a": pytest.approx(8 / 9)},
        "b": {"a": pytest.approx(1 / 9)},
    }
    assert solution.metrics["peak_station_utilisation"] == pytest.approx(1)
    assert solution.metrics["mean_station_utilisation"] == pytest.approx(0.75)
    through_b = Selection([0], [0], [len(instance.network.sources) + 1], [1.0])
    assert violations(instance, solution.placement, through_b) == [
        "C4: the station 'b' has 4.5 times the load that it can take"
    ]


def test_a_rate_can_come_from_positions():
    """At 1 km the loss is 128.1 dB. 46 + 15 − 128.1 dBm against noise at −174 + 80 + 12 is 14.9 dB."""
    nodes = [
        *with_fields(line()["nodes"], "a", position=[0, 0]),
        {"id": "zone", "position": [0, 1 / 111.195]},
    ]
    instance = instance_from_dict(line(nodes=nodes, radio=[{"station": "a", "user": "zone"}]))
    assert instance.network.radio[0].rate_bps == pytest.approx(2e8 * np.log2(1 + 10**1.492), rel=1e-3)


AIR = {"station": "a", "user": "b", "rate_bps": 1e9}
OWN = {"id": "x", "capacity_per_s": 1.0, "uses": [{}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"services": with_fields(line()["services"], "ocr", deadline_s=-1.0)}, "services[1].deadline_s"),
        ({"nodes": with_fields(line()["nodes"], "a", energy_price=-0.1)}, "nodes[0].energy_price"),
        ({"nodes": with_fields(line()["nodes"], "a", work_per_s="fast")}, "nodes[0].work_per_s"),
        ({"queue_cost_per_s": float("nan")}, "queue_cost_per_s"),
        ({"radio": [AIR | {"station": "c"}]}, "radio[0].station: unknown node 'c'"),
        ({"radio": [AIR | {"rate_bps": 0}]}, "radio[0].rate_bps"),
        ({"radio": [AIR, AIR]}, "radio[1]: joins 'a' to 'b' a second time"),
        ({"radio": [{"station": "a", "user": "b"}]}, "radio[0]: needs rate_bps"),
        (
            {"nodes": [*line()["nodes"], {"id": "z"}], "radio": [AIR], "requests": {"film": {"z": 1}}},
            "user 'z' cannot reach",
        ),
        (
            {"extra_copy_costs": [{"service": "flim", "cost_per_s": 1}]},
            "extra_copy_costs[0].service: unknown service 'flim'",
        ),
        (
            {"resources": [OWN | {"uses": [{"user": ["a", "q"]}]}]},
            "resources[0].uses[0].user: unknown node 'q'",
        ),
        ({"resources": [OWN, OWN]}, "duplicate resource id 'x'"),
        (
            {
                "resources": [
                    OWN
                    | {
                        "tiers": [
                            {"from_per_s": 0, "cost_per_unit": 2},
                            {"from_per_s": 1, "cost_per_unit": 1},
                        ]
                    }
                ]
            },
            "resources[0]: each of its tiers",
        ),
        (
            {
                "nodes": with_fields(line()["nodes"], "a", work_per_s=1),
                "services": with_fields(line()["services"], "ocr", size_bits=0),
            },
            "'ocr' needs size_bits above 0",
        ),
    ],
)
def test_a_bad_part_is_named(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        instance_from_dict(line(**changes))


@pytest.mark.parametrize("arguments", [{"solver": "analytic"}, {"solver": "paper"}, {"copies": "analytic"}])
def test_the_papers_counts_refuse_edge_parts(arguments):
    with pytest.raises(InputError, match="analytic copy counts cannot honour"):
        solve(instance_from_dict(read_case("edge/deadlines")), **arguments)


def test_optimal_proves_cap41_at_its_published_cost():
    problem = Warehouses.read(external_data("cap") / "cap41.txt")
    solution = solve(problem.instance())
    assert (solution.status, solution.cost - problem.offset) == (
        "optimal",
        pytest.approx(1_040_444.375, abs=0.01),
    )


def test_optimal_and_milp_agree_on_a_warehouse_problem():
    instance = Warehouses.draw(0, 12, 25, capacity=5000, fixed_cost=12_500).instance()
    best, unlimited = solve(instance), solve(replace(instance, workload_units=[1e-6]))
    assert (best.status, best.cost) == ("optimal", pytest.approx(solve(instance, "milp").cost, rel=1e-7))
    assert unlimited.cost < best.cost


def test_the_queue_length_is_exact_at_its_knots_and_at_most_as_far_off_as_the_manual_says():
    utilisation = np.linspace(1e-6, QUEUE_KNOTS[-1], 10_001)
    excess = queue_length(utilisation) / (utilisation / (1 - utilisation)) - 1
    assert queue_length(QUEUE_KNOTS) == pytest.approx(QUEUE_KNOTS / (1 - QUEUE_KNOTS))
    assert excess.min() > -1e-12
    assert (excess.max().round(2), excess[utilisation >= 0.3].max().round(2)) == (0.43, 0.08)


@pytest.mark.slow
@pytest.mark.parametrize(("utilisation", "too_high_by"), [(0.51, 0.0), (0.41, 0.08), (0.657, 0.0)])
def test_a_discrete_event_simulation_confirms_the_waiting(utilisation, too_high_by):
    """Two computations, whose requests differ fivefold in work, share one processor."""
    import ciw

    arrivals_per_s, work = {"light": 3.0, "heavy": 1.0}, {"light": 1.0, "heavy": 5.0}
    work_per_s = 8.0 / utilisation
    document = line(
        links=[{"source": "a", "target": "o", "latency_s": 0.01}],
        nodes=[{"id": "a"}, {"id": "o", "work_per_s": work_per_s}],
        services=[
            {"id": name, "kind": "compute", "size_bits": 1e6, "workload_units": work[name]} for name in work
        ],
        requests={name: {"a": rate * line()["duration_s"]} for name, rate in arrivals_per_s.items()},
        queue_cost_per_s=1e-3,
    )
    metrics = score(instance_from_dict(document), {}).metrics
    assert metrics["peak_server_utilisation"] == pytest.approx(utilisation)

    ciw.seed(0)
    queue = ciw.create_network(
        arrival_distributions={name: [ciw.dists.Exponential(rate)] for name, rate in arrivals_per_s.items()},
        service_distributions={name: [ciw.dists.Deterministic(work[name] / work_per_s)] for name in work},
        number_of_servers=[float("inf")],
    )
    simulation = ciw.Simulation(queue, node_class=ciw.PSNode)
    simulation.simulate_until_max_customers(100_000)
    simulated = np.mean([record.exit_date - record.arrival_date for record in simulation.get_all_records()])
    assert metrics["mean_waiting_s"] == pytest.approx(simulated * (1 + too_high_by), rel=0.03)
