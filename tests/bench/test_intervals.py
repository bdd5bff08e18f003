"""Intervals count distinct days, and one training seed proves nothing."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sdncc_baselines import evaluate
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.evaluation.policy_result import PolicyResult
from sdncc_baselines.evaluation.references import Reference
from sdncc_bench import run_sweep
from sdncc_bench.results import MethodResult, Sweep, summarise
from sdncc_bench.settings import Point
from sdncc_bench.studies import comparisons


def write_hours(path, header, days):
    levels = np.random.default_rng(0).uniform(1, 9, days)
    rows = (
        f"2024-01-{1 + day:02}T{hour:02}:00Z,{levels[day]}\n" for day in range(days) for hour in range(24)
    )
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(header + "\n" + "".join(rows))


@pytest.fixture(params=["demand", "prices"])
def three_test_days(request, settings):
    """A scenario file whose test split has three recorded days."""
    if request.param == "demand":
        write_hours("series/one.csv", "timestamp,value", 16)
    else:
        write_hours("prices.csv", "time,price", 15)
    key = 'series = "series"' if request.param == "demand" else 'energy_price.Denver = "prices.csv"'
    Path("days.toml").write_text(f'format = "sdncc-scenario/1"\nbase = "tiny"\n{key}')
    return "days.toml"


def test_recorded_days_that_are_played_twice_count_once(three_test_days, settings, computed, no_chart):
    arguments = {"scenario": three_test_days, "period_s": 21600}
    evaluation = evaluate("lfu", "sdncc/Online-v0", 6, **arguments)
    result = evaluation.policies["lfu"]
    low, high = stats.ttest_1samp(result.gaps.reshape(2, 3).mean(axis=0), 0).confidence_interval()
    assert len(set(result.gaps)) == 6 and result.gap_interval == pytest.approx((max(low, 0), high))
    assert "only 3 distinct" in evaluation.caption
    assert len(evaluate("lfu", "sdncc/Online-v0", None, **arguments).seeds) == 3

    fields = {"task": "Online", "policies": ["lfu"], "metrics": ["gap"], "env": {"period_s": 21600}}
    (comparison,) = comparisons(run_sweep(settings(scenarios=[three_test_days], episodes=6, **fields), "out"))
    assert comparison.columns[0].estimates["lfu"].interval == pytest.approx((100 * low, 100 * high))


def test_repeats_do_not_narrow_a_bootstrap():
    gaps = np.random.default_rng(0).exponential(size=(1, 20))
    repeated = summarise([np.tile(gaps, 4)], groups=[np.tile(np.arange(20), 4)])
    assert repeated.mean.interval == pytest.approx(summarise([gaps]).mean.interval)


def two_equal_learners(random, seeds):
    """Trainings differ by 5 points of gap, and a day adds 1 point of noise to what both meet."""
    days, runs = random.uniform(120, 160, 20), []
    for method in ("a", "b"):
        for seed in range(seeds):
            costs = days + 5 * random.normal() + random.normal(size=20)
            episodes = tuple(Episode(cost, {}, 0.0, 0.0, 0.0) for cost in costs)
            runs.append(MethodResult("s", method, seed, PolicyResult(episodes, (Reference(50, 50),) * 20)))
    shown = {"measures": ("gap",), "learned": frozenset("ab")}
    return Sweep((Point("s", {}),), tuple(runs), {}, {}, 0, 0, **shown)


@pytest.mark.parametrize(("seeds", "most"), [(1, 0), (3, 0.1)])
def test_equal_learners_are_seldom_marked_as_different(seeds, most):
    random = np.random.default_rng(0)
    columns = [next(comparisons(two_equal_learners(random, seeds))).columns[0] for _ in range(100)]
    assert np.mean([column.best is not None for column in columns]) <= most


def test_one_training_seed_gets_no_interval():
    sweep = two_equal_learners(np.random.default_rng(0), 1)
    assert [row[4] for row in sweep.table()[1]] == ["-", "-"]
    assert sweep.to_dict()["rows"][0]["iqm_low"] is None
    assert next(comparisons(sweep)).columns[0].estimates["a"].interval is None
