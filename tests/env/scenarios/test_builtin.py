"""Each scenario's purpose, on its standard test set, whose reference solutions ship with the package."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from sdncc_baselines import solve
from sdncc_baselines.evaluation.references import reference_of
from sdncc_env import InputError, get_scenario, score
from sdncc_env.scenarios.builtin import BUILTIN
from support import make

# Seed 0 of the train, validation and test splits. To change one, publish a new version of the IDs.
FINGERPRINTS = {
    "tiny": ("d24d6883d8089d8e", "474f4c0a2e7310b0", "1bf335265e50a01c"),
    "small": ("b53302e72018b78d", "cbc3822f1332c9b8", "75c7982be983ca10"),
    "congested": ("e719d2500f7c2876", "fbd5a1ed3c60ab93", "f2fc3a985f70526a"),
    "medium": ("abf84c67aeb0d6a2", "04327c29d4a6165e", "609fd946c8451ccc"),
    "us64": ("0edacb5ff83ab306", "4b326e936c222021", "4f3b97b51d7385a1"),
    "large": ("bc459a4c55443d5d", "4b1a2e646f8dcd3e", "dfb430546072a303"),
    "medium-congested": ("5d8bb50a67540b74", "ad829a64f742585e", "5ada62289cda96ca"),
    "us64-congested": ("b4ac4b5ec9c5e6e8", "eb1e16a76b0eaabd", "f86fe467312b2d06"),
    "edge": ("374b1309a40dea94", "acb341f7b01179e9", "1aca1b99a4806374"),
    "wireless": ("94afddac44707083", "2d2bbea30a7bd2a8", "a3b0e734437ac84a"),
    "green": ("121d72b4457b62cc", "b72a4356bd9555b8", "591bb482bc78cc58"),
    "backbone": ("4542dd92ab97e44e", "254366904fc24ca6", "c360c55d069b76ac"),
}


def best_known(name, count=None):
    scenario = get_scenario(name)
    for seed in range(count or scenario.test_size):
        instance = scenario.instance(seed, "test")
        reference, placement = reference_of(instance), instance.empty_placement()
        placement.flat[list(reference.copies)] = True
        yield replace(score(instance, placement), lower_bound=reference.lower_bound)


@pytest.mark.parametrize("name", [name for name in BUILTIN if name != "bursty"])
@pytest.mark.parametrize("task", ["Placement", "Joint"])
def test_what_an_id_draws_is_pinned(task, name):
    drawn = []
    for split in ("train", "validation", "test"):
        env = make(f"{task}-{name.title().replace('-', '').replace('Us64', 'US64')}", split=split)
        env.reset(seed=0)
        drawn.append(env.instance.fingerprint[:16])
    assert tuple(drawn) == FINGERPRINTS[name]


def test_the_episodes_that_follow_a_seed_are_pinned():
    env = make("Placement")
    for seed in (7, None, None):
        env.reset(seed=seed)
    assert env.instance.fingerprint[:16] == "7acad7587720e3e6"


@pytest.mark.parametrize(
    ("name", "contents", "computations", "servers", "users", "links"),
    [
        ("tiny", 2, 1, 5, 11, 14),
        ("small", 8, 4, 11, 11, 14),
        ("congested", 8, 4, 11, 11, 14),
        ("medium", 24, 8, 37, 37, 58),
        ("us64", 48, 16, 64, 64, 117),
        ("large", 160, 40, 200, 200, 396),
        ("medium-congested", 24, 8, 37, 37, 58),
        ("us64-congested", 48, 16, 64, 64, 117),
    ],
)
def test_sizes_and_the_papers_constants(name, contents, computations, servers, users, links):
    instance = get_scenario(name).instance(0)
    setting, energy = instance.setting, instance.setting.energy
    assert setting.shape == (contents + computations, servers, users)
    assert (sum(setting.is_compute), len(setting.network.links)) == (computations, links + 1)
    assert len(setting.limited_arcs) == (2 * links if "congested" in name else 0)
    assert (energy.link_j_per_bit, energy.node_j_per_bit) == (0.15e-8, 2e-8)
    assert (energy.cache_w_per_bit, energy.vm_static_w) == (0.25e-8, 50)
    assert instance.demand_bits.sum() / users / setting.duration_s == pytest.approx(1e9)


def test_tiny_can_be_listed():
    for best in best_known("tiny", 10):
        assert 2**best.placement.size <= 32_768
        listed = solve(best.instance, "exhaustive")
        assert listed.status == "optimal"
        assert listed.cost == pytest.approx(best.cost, rel=1e-6)
        assert listed.cost < 0.8 * score(best.instance, {}).cost


def test_on_small_greedy_is_two_percent_above_the_optimum():
    optima = list(best_known("small"))
    assert {best.status for best in optima} == {"optimal"}
    assert np.mean([solve(best.instance, "greedy").cost / best.cost for best in optima]) >= 1.02


@pytest.mark.parametrize("capacity", ["cache_bits", "compute_units"])
def test_on_small_both_capacities_bind(capacity):
    """A capacity binds if some solution beats the optimum once it is lifted."""
    binds = []
    for best in best_known("small", 20):
        lifted = replace(best.instance, **{capacity: np.full(11, 1e15)})
        binds.append(solve(lifted, "lagrangian", target_gap=1e-3).cost < best.cost * (1 - 1e-6))
    assert np.mean(binds) >= 0.75


@pytest.mark.parametrize("name", ["congested", "medium-congested", "us64-congested"])
def test_under_link_limits_the_best_serves_everything_and_the_nearest_copy_mostly_does_not(name):
    optima = list(best_known(name))
    assert max(best.gap for best in optima) < 0.01
    # On one draw of us64-congested, the last millionth of the traffic costs less to drop than to serve.
    unserved = sorted(best.unserved_bits / best.instance.demand_bits.sum() for best in optima)
    assert unserved[-2] == 0 and unserved[-1] <= 2e-6 * (name == "us64-congested")
    overloaded = [score(best.instance, best.placement, "nearest").unserved_bits > 0 for best in optima]
    assert np.mean(overloaded) > 0.5


def test_on_congested_tolls_come_within_half_a_percent_of_every_optimum():
    env = make("Joint-Congested", selection="tolls", split="test")
    for seed, best in enumerate(best_known("congested")):
        env.reset(seed=seed)
        assert -env.step(env.encode(best))[1] == pytest.approx(best.cost, rel=0.005)


@pytest.mark.slow
def test_on_medium_a_plain_milp_has_a_wide_gap_to_close():
    """What makes it slow, without a clock: its LP relaxation lies far below the optimum."""
    (best,) = best_known("medium", 1)
    instance = best.instance
    services, servers, users = instance.setting.shape
    cells, eye = services * servers, sparse.eye_array
    # The variables are h, then each server's ρ, then the origin's.
    per_bit = instance.setting.coefficients.route_cost
    costs = [
        np.repeat(instance.copy_cost, servers),
        (instance.demand_bits[:, None] * per_bit[:servers]).ravel(),
        (instance.demand_bits * per_bit[servers]).ravel(),
    ]
    footprints = np.stack([instance.footprint * (instance.kind == kind) for kind in (0, 1)])
    filled = eye(2 * servers) / instance.capacity.ravel() @ sparse.kron(footprints, eye(servers))
    each_server = sparse.kron(eye(services), sparse.kron(np.ones((1, servers)), eye(users)))
    rows = sparse.block_array(
        [
            [filled, None, None],
            [-sparse.kron(eye(cells), np.ones((users, 1))), eye(cells * users), None],
            [None, -each_server, -eye(services * users)],
        ]
    )
    limits = np.repeat([1, 0, -1], [2 * servers, cells * users, services * users])
    relaxed = linprog(np.concatenate(costs) / 1e3, rows, limits, bounds=(0, 1))
    assert 0.9 < (relaxed.fun * 1e3 + best.breakdown.active) / best.lower_bound < 0.99


@pytest.mark.parametrize("name", ["us64", "large"])
def test_the_largest_are_far_past_listing_and_still_have_close_references(name):
    (best,) = best_known(name, 1)
    assert best.gap < 0.02
    assert best.cost < 0.8 * score(best.instance, {}).cost
    with pytest.raises(InputError, match="placements"):
        solve(best.instance, "exhaustive")


def test_us64_is_labelled_a_stand_in():
    assert "stand-in" in get_scenario("us64").description
