import json
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from sdncc_baselines import Evaluation, evaluate, solve
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.evaluation.references import Reference
from sdncc_baselines.evaluation.results import PolicyResult
from sdncc_env import InputError, get_scenario, score
from support import CASES, read_case

TINY = "sdncc/Placement-Tiny-v0"
STOP = 3 * 5


def evaluation_of(costs, references):
    episodes = tuple(
        Episode(
            cost,
            {"transport": cost},
            unserved_bits=i,
            demand_bits=10.0 * (i + 1),
            seconds_per_decision=10.0**-i,
        )
        for i, cost in enumerate(costs)
    )
    references = tuple(Reference(*reference) for reference in references)
    seeds = tuple(range(len(costs)))
    return Evaluation(TINY, "tiny", "test", seeds, references, {"mine": PolicyResult(episodes, references)})


def test_the_statistics():
    evaluation = evaluation_of([100, 220, 520], [(100, 100), (200, 200), (400, 400)])
    found, gaps = evaluation.to_dict()["policies"]["mine"], [0, 0.1, 0.3]
    assert found.pop("mean_breakdown") == {"transport": 280}
    assert found.pop("metrics") == {}
    assert found.pop("costs") == [100, 220, 520]
    assert found.pop("gaps") == pytest.approx(gaps)
    assert found.pop("gap_interval") == pytest.approx(
        (0, stats.ttest_1samp(gaps, 0).confidence_interval().high)
    )
    assert found == pytest.approx(
        {
            "mean_cost": 280,
            "mean_gap": 0.4 / 3,
            "worst_gap": 0.3,
            "share_optimal": 1 / 3,
            "unserved_share": 3 / 60,
            "seconds_per_decision": 0.1,
            "shared_time": False,
            "other_rewards": False,
            "masked_actions": 0,
            "truncated_episodes": 0,
        }
    )
    row = "mine 280 13.33% 0.00% to 51.28% 30.00% 33% 5.00% 100.00"
    assert str(evaluation).splitlines()[1].split() == row.split()


@pytest.mark.parametrize(
    ("references", "gaps", "against"),
    [
        ([(100, 100 - 5e-5)] * 2, [0, 0], "the proven optimum."),
        ([(100, 80)] * 2, [0.25, 0.25], "a certified lower bound (best known solutions are 25.00% above"),
        ([(100, 100), (100, 80)], [0, 0.25], "the proven optimum on 1 episodes, and on 1 a certified lower"),
    ],
)
def test_gaps_are_to_a_proven_optimum_or_else_to_the_bound_and_say_which(references, gaps, against):
    evaluation = evaluation_of([100, 100], references)
    assert evaluation.policies["mine"].gaps.tolist() == gaps
    assert evaluation.policies["mine"].share_optimal == gaps.count(0) / 2
    assert f"Gaps are to {against}" in str(evaluation)
    assert [one["proven"] for one in evaluation.to_dict()["references"]] == [gap == 0 for gap in gaps]


def test_the_interval_is_students_over_distinct_problems():
    result = evaluation_of([150, 152, 154, 154], [(100, 100)] * 4).policies["mine"]
    expected = stats.ttest_1samp([0.5, 0.52, 0.54], 0).confidence_interval()
    assert replace(result, problems=("a", "b", "c", "c")).gap_interval == pytest.approx(expected)
    assert replace(result, problems=("a",) * 4).gap_interval is None


def test_a_cost_below_its_bound_is_an_error():
    with pytest.raises(InputError, match=r"cost 81\.1, below its lower bound of 100"):
        evaluation_of([81.1], [(100, 100)])


def test_an_infinite_gap_is_null_in_json_and_one_episode_has_no_interval():
    found = json.loads(json.dumps(evaluation_of([0, 5], [(0, 0)] * 2).to_dict(), allow_nan=False))
    assert found["policies"]["mine"]["gaps"] == [0, None]
    assert found["policies"]["mine"]["mean_gap"] is None
    assert evaluation_of([5], [(4, 4)]).policies["mine"].gap_interval is None


@pytest.mark.parametrize("env_id", [TINY, "sdncc/Joint-Tiny-v0"])
def test_all_policies_meet_the_same_test_instances_and_their_exhaustive_optimum(env_id):
    evaluation = evaluate(["origin", "exhaustive"], env_id, 4, seed=7)
    instances = [get_scenario("tiny").instance(seed, "test") for seed in range(7, 11)]
    origin, optimum = (np.array([solve(one, name).cost for one in instances]) for name in evaluation.policies)
    assert evaluation.policies["origin"].gaps == pytest.approx(origin / optimum - 1)
    assert evaluation.policies["exhaustive"].share_optimal == 1
    assert (evaluation.seeds, evaluation.measured_against) == ((7, 8, 9, 10), "the proven optimum")


def test_each_split_has_its_own_instances():
    costs = [
        evaluate("origin", TINY, 3, split=split).policies["origin"].costs
        for split in ("train", "validation", "test")
    ]
    assert len(np.unique(costs)) == 9


class MaskedModel:
    """Predicts as MaskablePPO does."""

    def predict(self, observation, deterministic=False, action_masks=None):
        assert deterministic
        return np.flatnonzero(action_masks)[-1], None


class FlatModel:
    def __init__(self, env_id):
        self.observation_space = gym.spaces.flatten_space(gym.make(env_id).observation_space)

    def predict(self, observation, deterministic=False):
        assert observation.shape == self.observation_space.shape
        return STOP, None


def test_every_kind_of_policy_is_charged_alike():
    policies = {
        "solver": "origin",
        "function": lambda observation: STOP,
        "masked": MaskedModel(),
        "flat": FlatModel(TINY),
        "boastful": SimpleNamespace(solve=lambda instance: replace(solve(instance, "origin"), cost=1.0)),
    }
    results = evaluate(policies, TINY, 3).policies
    assert list(results) == list(policies)
    for result in results.values():
        assert result.costs == pytest.approx(results["solver"].costs, rel=1e-12)


def test_a_policy_that_never_stops_is_charged_for_what_it_placed():
    instance = get_scenario("tiny").instance(0, "test")
    placement = instance.empty_placement()
    placement.flat[STOP - 1] = True
    result = evaluate(lambda observation: STOP - 1, TINY, 1).policies["policy"]
    assert result.mean_cost == pytest.approx(score(instance, placement).cost)


def test_solvers_and_references_meet_the_periods_that_a_policy_plays(solved):
    arguments = {"periods": 3, "selection": "optimal"}
    nothing = gym.make("sdncc/Joint-Tiny-v0", **arguments).action_space.low
    evaluation = evaluate(["origin", lambda _: nothing, "exhaustive"], "sdncc/Joint-Tiny-v0", 2, **arguments)
    origin, played, exhaustive = evaluation.policies.values()
    assert played.costs == pytest.approx(origin.costs, rel=1e-12)
    assert exhaustive.share_optimal == 1
    assert len(set(solved)) == 4  # the first periods are shipped


def test_a_single_instance_is_evaluated_once_and_its_unserved_share_reported():
    instance = CASES / "tiny-congested.json"
    result = evaluate("origin", "sdncc/Placement-v0", None, instance=instance).policies["origin"]
    expected, demand = read_case("expected")["tiny-congested"], result.episodes[0].demand_bits
    assert result.gaps == pytest.approx([expected["placements"][0]["cost"] / expected["optimum"] - 1])
    assert result.unserved_share * demand == pytest.approx(expected["placements"][0]["unserved_bits"])


def test_a_reference_that_runs_out_of_time_is_called_a_bound(solved):
    evaluation = evaluate("greedy", TINY, 1, split="train", reference_time_limit=1e-9)
    assert evaluation.measured_against.startswith("a certified lower bound")


def test_no_policy_of_a_list_is_lost_to_another_of_the_same_name():
    policies = [lambda _: STOP, lambda _: STOP, "origin", "origin"]
    assert list(evaluate(policies, TINY, 1).policies) == ["policy", "policy 2", "origin", "origin 4"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"policy": "gredy"}, "did you mean 'greedy'"),
        ({"policy": 3}, "a policy is a solver's name"),
        ({"policy": []}, "no policy"),
        ({"policy": SimpleNamespace(solve=lambda instance: None)}, "a placement must be"),
        ({"policy": FlatModel("sdncc/Placement-Small-v0")}, "observations of another size"),
        ({"env_id": "CartPole-v1"}, "unknown environment"),
        ({"episodes": 0}, "episodes must be"),
        ({"seed": -1}, "seed must be"),
        ({"split": "dev"}, "unknown split"),
        ({"time_limit": 0}, "^time_limit must be"),
        ({"reference_time_limit": 0}, "^reference_time_limit must be"),
        ({"reference_time_limit": None}, "^reference_time_limit must be"),
        ({"episode": 3}, "unknown argument 'episode'"),
    ],
)
def test_a_bad_request_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        evaluate(**{"policy": "greedy", "env_id": TINY, "episodes": 1} | changes)
