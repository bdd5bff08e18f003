"""`evaluate` on several scenarios, held against each scenario alone."""

import json
import pickle
from collections import Counter

import numpy as np
import pytest

from sdncc_baselines import evaluate
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_baselines.evaluation.references import SHIPPED, read_references

BOTH = ["tiny", "small"]
ARGUMENTS = {"Placement": {}, "Joint": {"periods": 2}, "Dynamic": {"periods": 2}, "Online": {"periods": 2}}


class FirstCopy:
    """Holds the first service on the first server."""

    def for_env(self, env):
        self.space = env.action_space
        return self

    def predict(self, observation):
        self.seen = observation
        rows = observation["demand"].shape[:-2]
        if "action_mask" in observation:
            return np.where(observation["placement"][..., 0, 0], self.space.n - 1, 0), None
        action = np.zeros((*rows, *self.space.shape), self.space.dtype)
        action[..., 0] = 1 - observation["placement"][..., 0, 0] if "placement" in observation else 1
        return action, None


@pytest.mark.parametrize("task", ARGUMENTS)
def test_each_episode_counts_as_in_its_own_scenario(task):
    own = FirstCopy()
    policies = {"own": own, "baseline": "greedy" if task in ("Placement", "Joint") else "mpc"}
    found = evaluate(policies, f"sdncc/{task}-v0", 4, scenario=BOTH, **ARGUMENTS[task])
    assert "server_mask" in own.seen
    assert found.policies["own"].shared_time == (task != "Joint")
    assert found.scenarios == ("tiny", "small", "tiny", "small")
    for first, (name, part) in enumerate(found.by_scenario().items()):
        alone = evaluate(policies, f"sdncc/{task}-v0", 4, scenario=name, **ARGUMENTS[task])
        assert (part.scenario, part.seeds) == (name, (first, first + 2))
        assert part.references == alone.references[first::2]
        for policy in policies:
            np.testing.assert_allclose(part.policies[policy].gaps, alone.policies[policy].gaps[first::2])
            assert part.policies[policy].episodes[1].metrics["hit_ratio"] == pytest.approx(
                alone.policies[policy].episodes[first + 2].metrics["hit_ratio"]
            )


def test_every_form_of_the_result_tells_the_scenarios_apart():
    found = evaluate("greedy", "sdncc/Placement-v0", 3, scenario=BOTH)
    gaps = found.policies["greedy"].gaps
    rows = [["tiny", "2", f"{gaps[::2].mean():.2%}"], ["small", "1", f"{gaps[1]:.2%}"]]
    assert found.scenario_table() == (["mean gap on", "episodes", "greedy"], rows)
    assert [line.split() for line in str(found).splitlines()[1:3]] == rows
    assert found.to_frame()["scenario"].tolist() == ["tiny", "small", "tiny"]
    stored = json.loads(json.dumps(found.to_dict()))
    assert stored["scenarios"] == ["tiny", "small", "tiny"]
    assert stored["by_scenario"]["small"]["policies"]["greedy"]["gaps"] == [gaps[1]]
    assert len(found.record("greedy", 1).services) == 12
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert "by_scenario" not in evaluate("greedy", "sdncc/Placement-Tiny-v0", 1).to_dict()


def test_the_zoos_test_days_have_shipped_bounds():
    _, evaluator = open_evaluator("sdncc/Online-Zoo-v0")
    shipped = read_references(SHIPPED / "dynamic-topology-zoo.json")
    seeds = range(evaluator.standard_episodes())
    assert [evaluator.fingerprint(seed) for seed in seeds] == list(shipped)
    assert set(Counter(map(evaluator.scenario_name, seeds)).values()) == {3}
    assert round(np.mean([one.cost / one.lower_bound - 1 for one in shipped.values()]), 3) == 0.052
