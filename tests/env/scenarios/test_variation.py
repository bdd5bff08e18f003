import math
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from sdncc_env import InputError, Scenario, get_scenario, import_scenario
from sdncc_env.dynamic import Replay
from sdncc_env.files import recording_inputs
from sdncc_env.scenarios.variation import is_scenario_key, vary_scenario
from support import ROOT

ALPS = ROOT / "examples" / "own_network" / "alps.toml"
ONE_INSTANCE = Scenario.from_instance(get_scenario("congested").instance(1), noise=0.2)


def write(path, body):
    path.write_text(f'format = "sdncc-scenario/1"\n{body}', encoding="utf-8")
    return path


def ones(random, instance):
    return np.ones_like(instance.requests)


@pytest.fixture
def logged(tmp_path):
    rows = [f"2026-01-01 0{k}:00,Denver,film{k},{k + 1} GB,{9 - k}" for k in range(6)]
    (tmp_path / "log.csv").write_text("\n".join(["time,node,service,size,requests", *rows]))
    return import_scenario("topozoo/Abilene", requests=tmp_path / "log.csv", top=2, report=len)


@pytest.mark.parametrize("base", ["congested", ALPS, ONE_INSTANCE], ids=["built-in", "file", "instance"])
def test_no_change_keeps_the_draws_and_a_factor_moves_only_its_own_figures(base):
    before = get_scenario(base).instance(3, "test")
    assert vary_scenario(base, {}).instance(3, "test") == before
    varied = vary_scenario(base, {"scale.cache": 2, "scale": {"compute": 0.5}, "scale.demand": np.int64(3)})
    assert varied.name == get_scenario(base).name
    assert pickle.loads(pickle.dumps(varied)).instance(3, "test") == replace(
        before,
        cache_bits=before.cache_bits * 2,
        compute_units=before.compute_units / 2,
        requests=before.requests * 3,
    )
    assert (
        vary_scenario(varied, {"scale.cache": 0.5}).instance(3, "test").cache_bits[0] == before.cache_bits[0]
    )


@pytest.mark.parametrize("base", ["congested", ALPS])
def test_another_zipf_exponent_keeps_the_ranks_and_all_else(base):
    flat, mild, steep = (
        vary_scenario(base, {"distributions.zipf_exponent": exponent}).instance(5) for exponent in (0, 1, 2)
    )
    assert replace(steep, requests=flat.requests) == flat != steep
    by_mild, by_steep = ((one.requests / flat.requests)[:6, 0] for one in (mild, steep))
    assert by_steep / by_steep[0] == pytest.approx((by_mild / by_mild[0]) ** 2)


def test_fewer_servers_keep_their_capacities_and_the_demand():
    base = get_scenario("small").instance(2)
    few = vary_scenario("small", {"servers": ["Denver", "Chicago"]})
    kept = [base.network.server_ids.index(name) for name in few.setting.network.server_ids]
    assert len(kept) == 2
    assert few.instance(2).cache_bits.tolist() == base.cache_bits[kept].tolist()
    assert np.array_equal(few.instance(2).requests, base.requests)
    roomy = vary_scenario(few, {"distributions.cache_bits": ["1 TB", "1 TB"], "servers": ["Denver"]})
    assert roomy.instance(2).cache_bits.tolist() == [8e12]


@pytest.mark.parametrize("kind", ["built-in", "imported"])
def test_a_file_with_a_base_is_the_same_as_a_variation(tmp_path, kind):
    write(tmp_path / "own.toml", 'topology = "topozoo/Abilene"\nlink_speed = "9 Gbps"')
    base = "congested" if kind == "built-in" else "own.toml"
    body = (
        f'base = "{base}"\norigin = "Denver"\ncontents = 3\nperiod = "15 min"\nlink_speed = "1 Gbps"\n'
        'routing = "ECMP"\ngamma = 0.5\nenergy.vm_static_w = 9\nscale.link_speed = 2\n'
    )
    scenario = get_scenario(write(tmp_path / "mine.toml", body))
    setting, network = scenario.setting, scenario.setting.network
    assert (scenario.name, setting.shape, network.routing) == ("mine", (7, 11, 11), "ecmp")
    assert (setting.duration_s, setting.gamma, setting.energy.vm_static_w) == (900, 0.5, 9)
    assert [link.capacity_bps for link in network.links] == [2e9] * 14 + [math.inf]
    assert network.node_ids[network.links[-1].target] == "Denver"
    changes = {"origin": "Denver", "contents": 3, "period": 900, "link_speed": 2e9, "routing": "ecmp"}
    changes |= {"gamma": 0.5, "energy.vm_static_w": 9}
    same = vary_scenario(base if kind == "built-in" else tmp_path / base, changes)
    assert same.instance(0) == scenario.instance(0)


def test_any_file_may_scale_and_its_bases_count_as_its_inputs(tmp_path):
    (tmp_path / "net.csv").write_text("source,target,latency\na,b,1 ms\n")
    own = write(tmp_path / "own.toml", 'topology = "net.csv"\nscale.cache = 0')
    mine = write(tmp_path / "mine.toml", 'base = "own.toml"')
    with recording_inputs() as read:
        assert not get_scenario(mine).instance(0).cache_bits.any()
    assert list(read) == [mine, own, tmp_path / "net.csv"]
    write(own, 'base = "mine.toml"')
    with pytest.raises(InputError, match="each other's bases"):
        get_scenario(mine)
    with pytest.raises(InputError, match="base: unknown scenario 'smal'; did you mean 'small'"):
        get_scenario(write(mine, 'base = "smal"'))


def test_demand_is_scaled_after_a_demand_model_in_a_day_and_in_a_replay(logged, tmp_path):
    modelled = replace(get_scenario("tiny"), demand=ones)
    assert (vary_scenario(modelled, {"scale.demand": 2}).instance(0).requests == 2).all()
    counts = []
    for factor in 1, 2:
        env = gym.make("sdncc/Dynamic-v0", scenario=vary_scenario("tiny", {"scale.demand": factor}))
        env.reset(seed=0)
        counts.append(env.unwrapped.situation.instance.requests.sum())
    assert counts[1] == pytest.approx(2 * counts[0], rel=0.02)  # the counts are Poisson
    once, twice = (
        Replay.from_log(tmp_path / "log.csv", one.setting, one).requests
        for one in (logged, vary_scenario(logged, {"scale.demand": 2}))
    )
    assert twice == pytest.approx(2 * once)


@pytest.mark.parametrize("changes", [{"scale.cache": 100}, {"distributions.cache_bits": ["1 TB", "2 TB"]}])
def test_larger_caches_still_have_no_room_for_a_logs_rare_objects(logged, changes):
    before, after = logged.instance(0), vary_scenario(logged, changes).instance(0)
    assert after.footprint[-1] > after.cache_bits.max() > after.size_bits.sum()
    assert np.array_equal(after.requests, before.requests)
    assert np.array_equal(after.size_bits, before.size_bits)


def test_rare_objects_that_only_their_size_keeps_out_grow_with_the_caches(logged):
    drawn = logged.instance(0)
    before = replace(drawn, setting=replace(drawn.setting, origin_only=()), size_bits=drawn.footprint)
    after = vary_scenario(Scenario.from_instance(before), {"scale.cache": 100}).instance(0)
    assert after.size_bits[-1] > after.cache_bits.max()
    assert after.demand_bits == pytest.approx(before.demand_bits)


@pytest.mark.parametrize(
    ("base", "changes", "cause"),
    [
        ("small", {"scale.cahce": 2}, "scale: unknown key 'cahce'; did you mean 'cache'"),
        ("small", {"zipf_exponent": 1}, "did you mean 'distributions.zipf_exponent'"),
        ("small", {"scale.cache": "2 GB"}, "scale.cache: should be a valid number"),
        ("small", {"scale.demand": 0}, "scale.demand: should be greater than 0"),
        ("small", {"scale.cache": math.nan}, "scale.cache: should be"),
        ("small", {"scale.cache": -1}, "scale.cache: should be greater"),
        ("small", {"scale": 2, "scale.cache": 2}, "both as a value and as a table"),
        ("small", {"scale.link_speed": 2}, "links are unlimited"),
        ("small", {"link_speed": "5 ms"}, "link_speed: 'ms' is not a unit of rate"),
        ("small", {"distributions.zipf_exponent": -1}, "distributions: zipf_exponent: should be greater"),
        ("small", {"distributions.user_weights": [1, 2]}, "2 weights for 11 users"),
        ("small", {"contents": 0, "computations": 0}, "cannot both be 0"),
        ("small", {"contents": 10**9}, "past the limit"),
        ("small", {"noise": 0.1}, "this scenario has none"),
        ("small", {"top": 3}, "top says which files"),
        ("tiny", {"servers": ["Chicago"]}, "servers: unknown server 'Chicago'"),
        (ALPS, {"contents": 2}, "names its own"),
        (ONE_INSTANCE, {"distributions.zipf_exponent": 1}, "has no distributions"),
        (None, {"distributions.zipf_exponent": 1}, "tables give that"),
    ],
)
def test_a_bad_change_is_named_at_once(request, base, changes, cause):
    with pytest.raises(InputError, match=cause):
        vary_scenario(base or request.getfixturevalue("logged"), changes)


def test_scenario_keys_are_told_from_environment_arguments():
    assert all(map(is_scenario_key, ["gamma", "scale.cache", "distributions.zipf_exponent", "link_speed"]))
    assert not any(map(is_scenario_key, ["periods", "failures", "period_s", "demand", ""]))
