import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import sdncc_agents
from sdncc_baselines import evaluate
from sdncc_env import InputError, instance_from_dict, parallel_env
from sdncc_env.envs.dynamic import rules
from sdncc_env.envs.dynamic.signals import SIGNALS
from sdncc_env.scenarios.variation import vary_scenario
from strategies import edge_documents
from support import CASES, edge_cases, make

USUAL = ["mean_latency_s", "unserved_bits", "energy_kwh", "migration_energy_kwh"]
FAILING = {"failures": {"mean_uptime_s": 3000}}


def restless(shape, seed=0):
    random = np.random.default_rng(seed)
    return lambda *_: (random.random(shape) < 0.2).astype(np.int8)


def offered(**arguments):
    """Every signal that a scenario can have."""
    setting = make("Online", **arguments).batch.setting
    has = {"late_ratio": setting.edge.deadline_s, "co2": setting.edge.carbon_g_per_kwh is not None}
    has |= {"content": not all(setting.is_compute), "compute": any(setting.is_compute)}
    return [name for name in SIGNALS if all(there for word, there in has.items() if word in name)]


def signals_that_agree_with_the_solution(**arguments):
    env = make("Online", signals=offered(**arguments), periods=4, **FAILING, **arguments)
    first, act, seen = env.reset(seed=1)[1]["signals"], restless(env.action_space.shape), []
    assert not any(first.values())
    for _ in range(4):
        found, solution = env.step(act())[4]["signals"], env.solution
        asked = np.bincount(solution.instance.kind, solution.instance.requests.sum(axis=1), 2)
        wanted = solution.metrics | {"unserved_bits": solution.unserved_bits, "requests": asked.sum()}
        wanted |= {"content_requests": asked[0], "compute_requests": asked[1]}
        wanted = {name: np.nan_to_num(wanted[name]) for name in found if "migration" not in name}
        assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-6, abs=1e-12)
        assert list(found) == list(first) and {type(value) for value in found.values()} == {float}
        seen.append(found)
    assert env.step(act())[4]["signals"] == first  # a step after the end plays no period
    return seen


@pytest.mark.parametrize("scenario", ["small", "congested", "edge", "wireless", "green"])
def test_signals_are_the_metrics_of_the_period(scenario):
    seen = signals_that_agree_with_the_solution(scenario=scenario)
    assert all(one["mean_latency_s"] > 0 and one["energy_kwh"] > 0 for one in seen)


@pytest.mark.parametrize("selection", ["optimal", "tolls"])
@pytest.mark.parametrize("scenario", ["backbone", "edge"])
def test_signals_agree_under_failing_links_and_tolls(scenario, selection):
    failing = {"link_failures": FAILING["failures"], "selection": selection}
    assert any(
        one["unserved_ratio"] > 0
        for one in signals_that_agree_with_the_solution(scenario=scenario, **failing)
    )


@pytest.mark.parametrize("name", ["all", "soft-deadlines"])
@pytest.mark.parametrize("in_doubt", [False, True])
def test_signals_agree_under_edge_parts_also_when_highs_answers(name, in_doubt, monkeypatch):
    if in_doubt:
        monkeypatch.setattr(rules, "reroute", lambda *given: np.ones(len(given[4]), np.bool_))
    seen = signals_that_agree_with_the_solution(instance=CASES / "edge" / f"{name}.json")
    assert name == "all" or any(one["late_ratio"] > 0 for one in seen)


@settings(max_examples=40)
@given(edge_documents(), st.booleans())
def test_signals_agree_under_any_edge_parts(document, has_carbon):
    instance = instance_from_dict(document | ({"carbon_g_per_kwh": 300} if has_carbon else {}))
    if instance.empty_placement().size:
        signals_that_agree_with_the_solution(instance=instance, period_s=instance.setting.duration_s)


def test_requests_without_bits_and_periods_without_requests_are_counted():
    line = edge_cases()["a link of no capacity"][0]
    film, ocr = line["services"]
    weightless = instance_from_dict(line | {"services": [film, ocr | {"size_bits": 0}]})
    assert signals_that_agree_with_the_solution(instance=weightless)[0]["compute_requests"] > 0
    idle = signals_that_agree_with_the_solution(instance=instance_from_dict(edge_cases()["zero demand"][0]))
    assert idle[0]["mean_latency_s"] == idle[0]["hit_ratio"] == 0


def test_signals_add_up_to_what_evaluate_reports_for_the_day():
    extra = {"extra_copy_costs": [{"cost_per_s": 3}], "link_speed": "1 Gbps"}
    arguments = {"scenario": vary_scenario("green", extra), "periods": 6, **FAILING}
    env = make("Online", signals=offered(**arguments), split="test", **arguments)
    env.reset(seed=0)
    act = restless(env.action_space.shape)
    steps = [env.step(act())[4]["signals"] for _ in range(6)]
    day = {name: np.array([step[name] for step in steps]) for name in steps[0]}
    policies = {"same": restless(env.action_space.shape)}
    evaluation = evaluate(policies, "sdncc/Online-v0", 1, reference_time_limit=1e-9, **arguments)
    (episode,) = evaluation.policies["same"].episodes
    served = day["requests"] * (1 - day["unserved_ratio"])
    found = {name: (day[name] + day[f"migration_{name}"]).sum() for name in ("energy_kwh", "co2_kg")}
    found["hit_ratio"] = np.average(day["hit_ratio"], weights=day["requests"])
    found["mean_latency_s"] = np.average(day["mean_latency_s"], weights=served)
    assert found == pytest.approx({name: episode.metrics[name] for name in found}, rel=1e-9)
    assert day["migration_energy_kwh"].all() and day["unserved_bits"].sum() == episode.unserved_bits


def test_a_dynamic_edit_plays_no_period_and_a_commit_is_onlines_step():
    online, dynamic = (make(f"{task}-Congested", signals=USUAL) for task in ("Online", "Dynamic"))
    nothing, act = dynamic.reset(seed=2)[1]["signals"], restless(online.action_space.shape)
    online.reset(seed=2)
    for _ in range(2):
        wanted = online.step(act())[4]["signals"]
        *edits, commit = (dynamic.step(one)[4]["signals"] for one in dynamic.encode(online.solution))
        assert commit == wanted != nothing and edits and all(edit == nothing for edit in edits)


def test_batches_report_what_single_environments_do_and_nothing_else_changes():
    name, arguments = "sdncc/Online-Edge-v0", {"periods": 2, "signals": USUAL}
    many, sb3 = gym.make_vec(name, 3, **arguments), sdncc_agents.make_vec_env(name, 3, 4, **arguments)
    one, plain, act = (
        gym.make(name, **arguments),
        gym.make(name, periods=2),
        restless(many.action_space.shape),
    )
    many.reset(seed=4), sb3.reset(), one.reset(seed=6), plain.reset(seed=6)
    for _ in range(2):
        actions = act()
        alone, batched = one.step(actions[2]), many.step(actions)[4]["signals"]
        signals = alone[4].pop("signals")
        assert {name: batched[name][2] for name in USUAL} == signals == sb3.step(actions)[3][2]["signals"]
        np.testing.assert_equal(alone, plain.step(actions[2]))
    restarted = many.step(act())[4]["signals"]
    assert not any(restarted[name].any() for name in USUAL) and batched["energy_kwh"].all()


def test_a_mix_of_scenarios_reports_each_ones_own_signals():
    mix = ["tiny", "congested"]
    many = sdncc_agents.make_vec_env("sdncc/Online-v0", 6, 0, scenario=mix, signals=USUAL)
    many.reset()
    infos = many.step(restless((6, *many.action_space.shape))())[3]
    wanted = [solution.metrics["mean_latency_s"] for solution in many.env_method("solution")]
    assert [info["signals"]["mean_latency_s"] for info in infos] == pytest.approx(wanted)
    assert many.batch.infos()["signals"]["mean_latency_s"] == pytest.approx(wanted)
    assert {info["scenario"] for info in infos} == {0, 1}
    with pytest.raises(InputError, match=r"scenario 'tiny': .* needs a scenario with a deadline"):
        make("Online", scenario=["tiny", "edge"], signals=["late_ratio"])


@pytest.mark.parametrize("credit", ["team", "difference", "selfish"])
def test_every_server_is_told_the_teams_signals(credit):
    team, online = (
        parallel_env(scenario="tiny", credit=credit, signals=USUAL),
        make("Online-Tiny", signals=USUAL),
    )
    first, action = team.reset(seed=0)[1]["server_0"], restless(online.batch.setting.shape[:2])()
    online.reset(seed=0)
    info = team.step(dict(zip(team.agents, action.T, strict=True)))[4]["server_1"]
    assert {name: info[f"signals_{name}"] for name in USUAL} == online.step(action.ravel())[4]["signals"]
    assert list(info) == list(first) and "reward_by_server" not in info


@pytest.mark.parametrize("task", ["Online", "Dynamic"])
def test_gymnasiums_checks_pass(task):
    check_env(make(f"{task}-Tiny", signals=offered(scenario="tiny"), periods=3), skip_render_check=True)


@pytest.mark.parametrize(
    ("task", "signals", "cause"),
    [
        ("Online", ["mean_latency"], "unknown signal 'mean_latency'; did you mean 'mean_latency_s'"),
        ("Online", [["delay"]], "unknown signal .*choose from requests, hit_ratio"),
        ("Online", ["p95_latency_s"], "'p95_latency_s' is no signal; read it from .*solution.metrics"),
        ("Online", "energy_kwh", "signals must be a list of names"),
        ("Online", ["compute_late_ratio"], "needs a scenario with a deadline"),
        ("Dynamic", ["migration_co2_kg"], "needs a scenario with carbon_g_per_kwh"),
        ("Dynamic", ["content_hit_ratio"], "needs a scenario with a content"),
        ("Placement", ["energy_kwh"], "signals is for Online and Dynamic"),
        ("Joint", ["energy_kwh"], "signals is for Online and Dynamic"),
    ],
)
def test_a_signal_that_cannot_be_given_is_refused(task, signals, cause):
    with pytest.raises(InputError, match=cause):
        make(task, instance=instance_from_dict(edge_cases()["no contents"][0]), signals=signals)
