import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from sdncc_baselines import evaluate, simulate_caches
from sdncc_baselines.dynamic.history import DayMetrics
from sdncc_baselines.dynamic.on_path import POLICIES
from sdncc_env import InputError, instance_from_dict
from support import USUAL_SETTING, make


def chain(sizes, caches, periods=1, **link):
    """A day on n0 - n1 - … - origin, whose only user is n0."""
    names = [*(f"n{place}" for place in range(len(caches))), "o"]
    document = {
        **USUAL_SETTING,
        "origin": "o",
        "nodes": [{"id": name, "cache_bits": bits} for name, bits in zip(names, [*caches, 0], strict=True)],
        "links": [
            {"source": a, "target": b, "latency_s": 0.001, **link} for a, b in itertools.pairwise(names)
        ],
        "services": [
            {"id": str(k), "kind": "content", "size_bits": float(bits)} for k, bits in enumerate(sizes)
        ],
        "requests": {"0": {"n0": 1}},
    }
    env = make("Online", instance=instance_from_dict(document), periods=periods)
    env.reset(seed=0)
    return env.day


def trace_of(contents, end_s=900):
    times = np.linspace(0, end_s, len(contents), endpoint=False)
    return pd.DataFrame({"time_s": times, "service": contents, "user": "n0"})


def zipf(count, exponent=0.8):
    weights = np.arange(1, count + 1) ** -exponent
    return weights / weights.sum()


@pytest.mark.parametrize("eviction", ["lru", "lfu"])
@pytest.mark.parametrize("largest", [1, 60])
def test_one_cache_agrees_exactly_with_libcachesim(eviction, largest):
    libcachesim = pytest.importorskip("libcachesim", reason="libcachesim has wheels for only some platforms")
    random = np.random.default_rng(0)
    sizes, contents = random.integers(1, largest + 1, 120), random.choice(120, 5000, p=zipf(120))
    room = int(sizes.sum() // 5)
    theirs = getattr(libcachesim, eviction.upper())(room, hashpower=10)
    hits = np.array(
        [theirs.get(libcachesim.Request(obj_id=int(k), obj_size=int(sizes[k]))) for k in contents]
    )
    ours = simulate_caches(chain(sizes, [room], 2), f"{eviction}-lce", trace=trace_of(contents, 1800)).metrics
    assert round(ours["hit_ratio"] * 5000) == hits.sum()
    assert ours["byte_hit_ratio"] == pytest.approx(sizes[contents] @ hits / sizes[contents].sum(), 1e-12)


@pytest.mark.parametrize("most_requests", [10**6, 50_000])
def test_lru_agrees_with_ches_approximation(most_requests):
    rate = zipf(200)
    day = replace(chain(np.ones(200), [40]), requests=np.round(2e5 * rate)[None, :, None])
    stay = brentq(lambda time: (1 - np.exp(-rate * time)).sum() - 40, 1, 1e6)
    found = simulate_caches(day, most_requests=most_requests)
    assert found.metrics["hit_ratio"] == pytest.approx(rate @ (1 - np.exp(-rate * stay)), abs=0.006)
    assert found.demand_bits == pytest.approx(day.requests.sum())


def test_a_fixed_placement_costs_and_measures_what_the_flow_model_says():
    env = make("Online-Small", periods=4, failures={"mean_uptime_s": 9000})
    env.reset(seed=4)
    for action in np.random.default_rng(0).random((4, 132)) < 0.3:
        info = env.step(action)[-1]
    plan = env.batch.plan(0)
    found = simulate_caches(env.day, plan=plan, most_requests=500)
    assert plan.any(axis=(0, 2)).all() and found.breakdown == pytest.approx(info["breakdown"], 1e-9)
    assert found.metrics == pytest.approx(dict(DayMetrics(env.day, plan)), 1e-9, nan_ok=True)


def test_caches_that_have_filled_cost_what_the_flow_model_charges_for_their_copies():
    day = replace(chain([1e9, 2e9], [3e9, 3e9], 2), requests=np.full((2, 2, 1), 50.0))
    first = replace(day, requests=day.requests[:1], up=day.up[:1])
    second_period = simulate_caches(day).cost - simulate_caches(first).cost
    assert second_period == pytest.approx(day.costs(np.tile([1, 1, 0], (2, 2, 1)))[1].sum())


@pytest.mark.parametrize(
    ("policy", "hops", "added"), [("lru-lce", [3, 0, 0, 0], 3), ("lru-lcd", [3, 2, 1, 0], 3)]
)
def test_where_copies_are_left(policy, hops, added):
    metrics = simulate_caches(chain([1], [1, 1, 1]), policy, trace=trace_of([0] * 4)).metrics
    assert (metrics["mean_hops"], metrics["copies_added"]) == (np.mean(hops), added)
    assert metrics["copies_held"] == (3 if policy == "lru-lce" else 1 + 0.75 + 0.5)


def test_lfu_always_admits_a_newcomer():
    """If it inserted first and then evicted, content 1 would be its own victim and never hit."""
    found = simulate_caches(chain([1, 1], [1]), "lfu-lce", trace=trace_of([0, 0, 0, 1, 1]))
    assert found.metrics["hit_ratio"] == pytest.approx(3 / 5)


def test_probcache_admits_by_the_room_below_and_the_distance_from_the_source():
    # Nearly every request misses, so each offers a copy to all three caches.
    day = chain(np.ones(400), [2, 1, 1])
    added = simulate_caches(day, "lru-probcache", trace=trace_of(np.arange(40_000) % 400)).metrics[
        "copies_added"
    ]
    assert added / 40_000 == pytest.approx(2 / 20 * 3 / 3 + 3 / 10 * 2 / 3 + 4 / 10 * 1 / 3, rel=0.03)


def test_a_full_link_refuses_the_rest_of_the_periods_requests():
    found = simulate_caches(chain([900] * 5, [1], capacity_bps=3), trace=trace_of(range(5)))
    assert found.unserved_bits == 1800 and found.breakdown["unserved"] > 0
    assert found.metrics["peak_link_utilisation"] == 1


def test_a_failed_server_loses_its_cache():
    day = replace(chain([1], [1], 3), up=np.array([[True], [False], [True]]))
    assert simulate_caches(day, trace=trace_of([0] * 6, 2700)).metrics["hit_ratio"] == pytest.approx(2 / 6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"service": "film"}, "unknown service 'film'"),
        ({"user": "o"}, "unknown user 'o'"),
        ({"time_s": 900}, "from 0 to under 900"),
        ({"time_s": "noon"}, "time_s must be seconds"),
    ],
)
def test_a_bad_trace_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        simulate_caches(chain([1], [1]), trace=trace_of([0]).assign(**changes))


def test_evaluate_reports_their_costs_and_metrics_but_no_gap():
    evaluation = evaluate(list(POLICIES), "sdncc/Dynamic-Tiny-v0", 2, periods=3)
    for result in evaluation.policies.values():
        assert np.isnan(result.gaps).all() and result.metrics["compute_hit_ratio"].mean > 0
        assert result.to_dict()["mean_gap"] is None and result.mean_breakdown["migration"] > 0
    assert "nan" not in str(evaluation) and "The bound does not cover 'lru-lce'" in evaluation.caption
