import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import plain_metrics
from sdncc_baselines import evaluate, solve
from sdncc_baselines.evaluation import history
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.evaluation.references import Reference
from sdncc_baselines.evaluation.results import PolicyResult
from sdncc_env import InputError, get_scenario, instance_to_dict
from sdncc_env.model.metrics import METRICS
from support import make

TINY = "sdncc/Placement-Tiny-v0"


def assert_plain(episode, solutions, is_fresh=True):
    periods = [plain_metrics.period(instance_to_dict(one.instance), one, is_fresh) for one in solutions]
    wanted = plain_metrics.metrics(*periods)
    assert dict(episode.metrics) == pytest.approx(wanted, rel=1e-9, abs=1e-12, nan_ok=True)


def first_fit(seen):
    return int(seen["action_mask"].argmax())


def test_each_episode_has_the_metrics_of_its_own_instance():
    result = evaluate("greedy", "sdncc/Placement-Congested-v0", 2, seed=3).policies["greedy"]
    for seed, episode in enumerate(result.episodes, 3):
        assert_plain(episode, [solve(get_scenario("congested").instance(seed, "test"), "greedy")])


@pytest.mark.parametrize("many_entries", [0, 2_000])
@pytest.mark.parametrize("arguments", [{"selection": "nearest"}, {"periods": 2}])
def test_metrics_are_those_of_the_flows_that_were_charged(arguments, many_entries, monkeypatch):
    """The action overloads links, where optimal selection would find other routes."""
    monkeypatch.setattr(history, "_MANY_ENTRIES", many_entries)
    env = make("Joint-Congested", split="test", **arguments)
    env.action_space.seed(0)
    action, solutions = env.action_space.sample(), []
    env.reset(seed=1)
    for _ in range(arguments.get("periods", 1)):
        env.step(action)
        solutions.append(env.solution)
    found = evaluate(lambda _: action, env.spec.id, 1, seed=1, reference_time_limit=1e-9, **arguments)
    (episode,) = found.policies["policy"].episodes
    assert episode.metrics["unserved_ratio"] > 0
    assert_plain(episode, solutions)


def test_nothing_is_worked_out_until_a_metric_is_read_and_then_only_once(monkeypatch):
    calls, metrics_of = [], history.metrics_of
    monkeypatch.setattr(history, "metrics_of", lambda tally: calls.append(1) or metrics_of(tally))
    evaluation = evaluate(["greedy", first_fit], TINY, 2)
    assert evaluation.policies["greedy"].mean_gap >= 0 and evaluation.caption and not calls
    assert str(evaluation) and evaluation.to_dict() and len(calls) == 4


def result_of(values, problems=()):
    episodes = tuple(Episode(1.0, {}, 0, 0, 0, metrics={"hit_ratio": one, "own": one}) for one in values)
    return PolicyResult(episodes, (Reference(1, 1),) * len(values), problems)


def test_an_interval_is_students_over_distinct_problems_where_the_metric_is_defined():
    result = result_of([0.9, math.nan, 0.5, 1.0, 1.0], tuple("abcdd"))
    low, high = stats.ttest_1samp([0.9, 0.5, 1.0], 0).confidence_interval()
    assert result.metrics["own"].mean == pytest.approx(0.85)
    assert result.metrics["own"].interval == pytest.approx((low, high))
    assert high > 1 and result.metrics["hit_ratio"].interval == pytest.approx((low, 1))
    assert np.isnan(result.metric_values("own")).tolist() == [False, True, False, False, False]
    assert result_of([math.nan]).to_dict()["metrics"]["own"] == {"mean": None, "interval": None}
    with pytest.raises(InputError, match="did you mean 'hit_ratio'"):
        result.metric_values("hit_rate")


def test_metrics_reach_the_tables_and_the_json():
    evaluation = evaluate("greedy", TINY, 3)
    solutions = [solve(get_scenario("tiny").instance(seed, "test"), "greedy") for seed in range(3)]
    hits, latency_s = (
        np.mean([one.metrics[name] for one in solutions]) for name in ("hit_ratio", "mean_latency_s")
    )
    header, (row,) = evaluation.table()
    shown = dict(zip(header, row, strict=True))
    assert (shown["hit ratio"], shown["latency (ms)"]) == (f"{hits:.1%}", f"{1e3 * latency_s:.2f}")
    assert dict(evaluation.metrics_table()[1])["mean latency (ms)"].startswith(f"{1e3 * latency_s:.4g} (")
    stored = json.loads(json.dumps(evaluation.to_dict(), allow_nan=False))["policies"]["greedy"]["metrics"]
    assert list(stored) == list(METRICS)
    assert stored["hit_ratio"]["mean"] == pytest.approx(hits)


def test_an_episode_survives_json_and_pickle_and_one_stored_without_metrics_opens():
    evaluation = evaluate("origin", TINY, 1)
    (episode,) = evaluation.policies["origin"].episodes
    assert math.isnan(episode.metrics["peak_link_utilisation"])
    stored = json.loads(json.dumps(episode.to_dict(), allow_nan=False))
    assert Episode.from_dict(stored).to_dict() == episode.to_dict() == stored
    assert math.isnan(Episode.from_dict(stored).metrics["peak_link_utilisation"])
    assert pickle.loads(pickle.dumps(evaluation)).to_dict() == evaluation.to_dict()
    old = Episode.from_dict({name: stored[name] for name in Episode._fields[:5]})
    assert PolicyResult((old,), evaluation.references).metrics == {}
