"""A day after a gap in a record has no yesterday."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from sdncc_env import import_scenario
from sdncc_env.dynamic import MeasuredDemand
from support import make

LINE = nx.path_graph("abc")


def record(late_h=0):
    """Hourly, for three days in March and five in April. Each level is the day of the year."""
    hours = pd.date_range("2026-03-01", periods=72, freq="h")
    hours = hours.append(pd.date_range("2026-04-01", periods=120, freq="h")[late_h:])
    return hours, hours.day_of_year.to_numpy(np.float64)


def days(scenario, seeds, **arguments):
    env = make("Online", scenario=scenario, period_s=3600, **arguments)
    for seed in seeds:
        env.reset(seed=seed)
        yield env.day


@pytest.mark.parametrize("late_h", [0, 2])
def test_traffic_after_a_gap(late_h):
    hours, levels = record(late_h)
    scenario = import_scenario(LINE, traffic=pd.DataFrame({"time": hours, "a": levels, "b": 1.0}), report=len)
    before, after, following = days(scenario, (2, 3, 4))
    assert [len(day.past) for day in (before, after, following)] == [24, 0, 24 - late_h]
    first, second = ((day.requests / day.base.requests[:, :1])[-1, 0, 0] for day in (before, after))
    assert second / first == pytest.approx(91 / 62)


def test_a_log_plays_no_day_of_its_gap():
    hours, levels = record()
    log = pd.DataFrame({"time": hours, "node": "a", "service": "film", "requests": levels})
    played = list(days(import_scenario(LINE, requests=log, report=len), range(6), demand=log))
    assert [day.requests.mean() for day in played] == [60, 61, 62, 91, 92, 93]
    assert [day.past.ravel().tolist() for day in played[2:5]] == [[61] * 24, [], [91] * 24]


def test_a_series_after_a_gap():
    hours, levels = record()
    demand = MeasuredDemand({"one": ((hours - hours[0]).total_seconds(), levels)}, poisson=False)
    # The test split's seven days are the gap's last two, and April's five.
    _, after, following = days("tiny", (1, 2, 3), demand=demand, split="test")
    assert (len(after.past), len(following.past)) == (0, 24)
    assert following.past / following.requests == pytest.approx(91 / 92)
