import numpy as np
import pytest

from sdncc_baselines import evaluate
from sdncc_baselines.dynamic.history import DayMetrics
from sdncc_baselines.evaluation.history import EpisodeMetrics
from sdncc_env import instance_from_dict
from sdncc_env.scenarios.variation import vary_scenario
from support import USUAL_SETTING, make

KWH = 3.6e6
CARBON = {"gamma": 0, "carbon_g_per_kwh": 400}
DAY = {"periods": 4, "reference_time_limit": 1e-9}


def episodes(policies, env_id, **arguments):
    return [result.episodes[0] for result in evaluate(policies, env_id, 1, **arguments).policies.values()]


@pytest.mark.parametrize(
    "arguments",
    [{}, {"migration": {"scale": 3}, "failures": {"mean_uptime_s": 3000}}],
    ids=["usual", "failing"],
)
def test_without_gamma_carbon_is_the_cost_times_its_factor(arguments):
    random, scenario = np.random.default_rng(0), vary_scenario("green", CARBON)

    def restless(seen):
        return random.random(seen["placement"].size) < 0.2

    for episode in episodes([restless, "lfu"], "sdncc/Online-v0", scenario=scenario, **DAY, **arguments):
        assert episode.unserved_bits == 0 and episode.breakdown["migration"] > 0
        assert episode.metrics["co2_kg"] == pytest.approx(episode.cost / KWH * 0.4, 1e-9)


@pytest.mark.parametrize("task", ["Online", "Dynamic"])
def test_without_gamma_or_prices_energy_is_the_cost_for_caches_on_the_route_too(task):
    scenario = vary_scenario("tiny", CARBON)
    for episode in episodes(["lru", "lru-lce"], f"sdncc/{task}-v0", scenario=scenario, **DAY):
        assert episode.breakdown["migration"] > 0
        assert episode.metrics["energy_kwh"] == pytest.approx(episode.cost / KWH, 1e-9)
        assert episode.metrics["co2_kg"] == pytest.approx(episode.cost / KWH * 0.4, 1e-9)


def test_a_new_copy_takes_the_energy_of_its_route_and_start_but_not_the_charge_for_latency():
    room = {"cache_bits": 1e9, "compute_units": 1}
    document = USUAL_SETTING | {
        "origin": "o",
        "carbon_g_per_kwh": 1000,
        "nodes": [{"id": "a", "energy_price": 3, **room}, {"id": "b", **room}, {"id": "o"}],
        "links": [
            {"source": "a", "target": "b", "latency_s": 0.01},
            {"source": "b", "target": "o", "latency_s": 0.2},
        ],
        "services": [
            {"id": "film", "kind": "content", "size_bits": 1e9},
            {"id": "ocr", "kind": "compute", "size_bits": 1, "workload_units": 1},
        ],
        "requests": {"film": {"a": 1}},
    }
    migration = {"vm_image_bits": 1e10, "vm_startup_j": 100}
    env = make("Online", instance=instance_from_dict(document), periods=2, migration=migration)
    env.reset(seed=0)
    # The film goes from the origin to b, and then from b to a. The VM goes from the origin to a.
    found = DayMetrics(env.day, np.array([[[0, 1], [0, 0]], [[1, 0], [1, 0]]], np.bool_))
    of_periods = EpisodeMetrics(found.history)
    film_j, image_j = 2 * 1e9 * (1.5e-9 + 2 * 2e-8), 1e10 * (2 * 1.5e-9 + 3 * 2e-8)
    wanted = {
        "content_energy_kwh": film_j,
        "compute_energy_kwh": image_j + 100,
        "energy_kwh": film_j + image_j + 100,
        "co2_kg": film_j + image_j + 3 * 100,
    }
    assert {name: (found[name] - of_periods[name]) * KWH for name in wanted} == pytest.approx(wanted)
