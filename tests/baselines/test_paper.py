"""The paper's trends: on Abilene, where the experiments are quick, and on us64 through the command."""

import csv

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.stats import pearsonr

from sdncc_baselines import paper
from sdncc_baselines.paper import EXPERIMENTS, catalogue, lone_service
from sdncc_env import get_scenario


def column(rows, name, **matching):
    return np.array([float(row[name]) for row in rows if matching.items() <= row.items()])


def traffic_falls_with_nodes(rows):
    for workload in ("one service", "catalogue"):
        traffic = column(rows, "traffic_bits", workload=workload)
        assert column(rows, "nodes", workload=workload)[0] == 0
        assert (np.diff(traffic) < 0).all() and traffic[-1] < traffic[0] / 2
    assert column(rows, "traffic_bits", workload="one service")[-1] == 0


def copies_rise_for_contents_only(rows):
    for name in ("analytic_copies", "optimal_copies"):
        contents, computations = (column(rows, name, kind=kind) for kind in paper.KINDS)
        assert (np.diff(contents) >= 0).all() and len(set(contents)) >= 4
        assert computations == pytest.approx(computations[0]) and computations[0] >= 1
    assert column(rows, "certified_gap").max() <= 1e-6


def distance_falls_like_the_law(rows):
    measured, fitted = column(rows, "measured_hops"), column(rows, "fitted_hops")
    assert (np.diff(measured) < 0).all() and measured[-1] == 0 < fitted[-1]
    assert np.corrcoef(measured, fitted)[0, 1] > 0.9


def analytic_counts_follow_the_optimum_and_cost_more(rows):
    analytic, optimal = column(rows, "analytic_copies"), column(rows, "optimal_copies")
    assert pearsonr(analytic, optimal, alternative="greater").pvalue < 0.05
    assert np.isin(analytic - optimal, (0, 1)).mean() > 0.8
    assert column(rows, "analytic_lower_bound")[0] > column(rows, "optimal_cost")[0]


def gamma_buys_traffic_with_energy(rows):
    traffic, power = column(rows, "traffic_bits"), column(rows, "power_w")
    assert (np.diff(traffic) <= 0).all() and (np.diff(power[1:]) >= 0).all()
    assert traffic[-1] < traffic[1] and power[1] < min(power[0], power[-1])


TRENDS = {
    "figure2-traffic": traffic_falls_with_nodes,
    "figure3-copies": copies_rise_for_contents_only,
    "hop-law": distance_falls_like_the_law,
    "analytic-counts": analytic_counts_follow_the_optimum_and_cost_more,
    "trade-off": gamma_buys_traffic_with_energy,
}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_trend_on_abilene(name):
    run, _ = EXPERIMENTS[name]
    TRENDS[name](list(run(get_scenario("small"), 0)))


def test_a_service_carries_one_gbps():
    small = get_scenario("small")
    for instance in (lone_service(small, 30), lone_service(small, 3000, True), catalogue(small, 0)):
        bps = instance.demand_bits.sum(axis=1) / 3600
        assert [bps[instance.kind == kind].mean() for kind in instance.kind] == pytest.approx(
            [1e9] * len(bps)
        )


def test_traffic_is_bits_times_latency():
    small = get_scenario("small")
    network = small.setting.network
    traditional = next(paper.traffic_against_nodes(small, 0))
    assert traditional["traffic_bits"] == pytest.approx(
        1e9 * network.routes.latency_s[:, network.origin].mean()
    )


def test_a_file_in_place_of_the_folder_is_refused(sdncc, tmp_path):
    (tmp_path / "taken").write_text("mine")
    outcome = sdncc("paper", "-o", tmp_path / "taken")
    assert outcome.code == 2 and "taken" in outcome.err


@pytest.mark.slow
def test_the_command_shows_every_trend_on_us64(sdncc, tmp_path):
    assert sdncc("paper", "-o", tmp_path).code == 0
    for name, check in TRENDS.items():
        check(list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())))
        assert imread(tmp_path / f"{name}.png").std() > 0.05
