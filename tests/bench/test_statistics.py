import tracemalloc

import numpy as np
import pytest
from scipy import stats

from sdncc_bench.results import summarise


def flat(estimate):
    return [estimate.mean, *estimate.interval]


def test_means_and_profiles_match_plain_versions():
    tables = list(np.random.default_rng(1).exponential(size=(2, 3, 20)))
    gaps, thresholds = np.ravel(tables), [-1, tables[0][0, 0], 1.0, 99]
    found = summarise(tables, thresholds)
    assert found.mean.mean == pytest.approx(gaps.mean())
    assert found.interquartile_mean.mean == pytest.approx(stats.trim_mean(gaps, 0.25))
    assert [one.mean for one in found.profile] == pytest.approx([(gaps <= one).mean() for one in thresholds])


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 3), (1, 1, 5), (1, 3, 10), (5, 3, 9)])
def test_the_interquartile_mean_is_rliables_whatever_the_count(shape):
    tables = np.random.default_rng(4).exponential(size=shape)
    theirs = stats.trim_mean(tables, 0.25, axis=None)  # the whole of rliable's `aggregate_iqm`
    assert summarise(list(tables)).interquartile_mean.mean == pytest.approx(theirs)


def test_a_scenario_with_fewer_episodes_counts_as_if_they_were_repeated():
    few, many = np.array([[0.0, 3, 50]]), np.arange(9.0)[None] ** 2
    theirs = stats.trim_mean([few.repeat(3, axis=1), many], 0.25, axis=None)
    assert summarise([few, many]).interquartile_mean.mean == pytest.approx(theirs)


def test_scenarios_weigh_the_same_and_are_never_resampled():
    found = summarise([np.zeros((3, 100)), np.ones((1, 2))], [0.5])
    for estimate in (found.mean, found.interquartile_mean, *found.profile):
        assert flat(estimate) == pytest.approx([0.5] * 3)


def test_the_interval_matches_scipys_bootstrap():
    gaps = np.random.default_rng(2).exponential(size=60)
    theirs = stats.bootstrap(
        [gaps], lambda x, axis: stats.trim_mean(x, 0.25, axis), method="percentile", random_state=0
    )
    assert summarise([gaps[None]]).interquartile_mean.interval == pytest.approx(
        theirs.confidence_interval, rel=0.03
    )


def test_runs_that_agree_do_not_narrow_the_interval():
    gaps = np.random.default_rng(3).exponential(size=(1, 40))
    assert flat(summarise([gaps.repeat(10, axis=0)]).mean) == pytest.approx(
        flat(summarise([gaps]).mean), rel=0.03
    )


def test_runs_that_differ_widen_it():
    assert flat(summarise([np.array([[0.0], [1.0]]).repeat(100, axis=1)]).mean) == pytest.approx([0.5, 0, 1])


@pytest.mark.filterwarnings("error")
def test_an_infinite_gap_spoils_only_the_mean():
    found = summarise([np.array([[1.0] * 39 + [np.inf]])], [2])
    assert found.mean.mean == np.inf and found.profile[0].mean == 39 / 40
    assert flat(found.interquartile_mean) == pytest.approx([1, 1, 1])


def test_memory_does_not_grow_with_the_resamples():
    tracemalloc.start()
    summarise([np.zeros((3, 1000))])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # one weight for each gap and resample would be 48 MB
