import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdncc_env import InputError, Scenario, ZipfSampler, get_scenario, load_instance
from sdncc_env.model.edge import great_circle_km
from sdncc_env.scenarios.keys import GOLDEN, SPLITS, advance, key_of, scramble
from support import CASES, make

KEYS = np.arange(400, dtype=np.uint64)


def draws_of(**distributions):
    return Scenario("varied", get_scenario("small").setting, ZipfSampler(**distributions)).draw(KEYS)


def test_the_generator_is_splitmix64():
    states = np.arange(1, 4, dtype=np.uint64) * GOLDEN
    assert [scramble(state) for state in states] == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
        0x06C45D188009454F,
    ]


@given(st.lists(st.integers(0, 2**64) | st.sampled_from([2**62, 2**63, 2**64 - 1]), min_size=1))
def test_no_seed_or_later_episode_leaves_its_split(seeds):
    for index, split in enumerate(SPLITS):
        keys = np.array([key_of(seed, split) for seed in seeds], np.uint64)
        for _ in range(20):
            assert set((keys >> np.uint64(62)).tolist()) == {index}
            advance(keys)


def test_training_never_meets_a_held_out_instance_or_repeats_itself():
    scenario, env = get_scenario("tiny"), make("Placement-Tiny")
    seen = [scenario.instance(seed, split) for split in SPLITS[1:] for seed in range(100)]
    for first in range(100):
        for seed in (first, None, None):
            env.reset(seed=seed)
            seen.append(env.instance)
    assert len(set(seen)) == len(seen)


@pytest.mark.parametrize("noisy_instance", [False, True])
def test_an_instance_depends_on_its_key_alone(noisy_instance):
    scenario = get_scenario("small")
    if noisy_instance:
        scenario = Scenario.from_instance(scenario.instance(0), noise=0.3)
    draws = scenario.draw(KEYS[:5][::-1].copy())
    for row in range(5):
        assert draws.instance(scenario.setting, row) == scenario.instance(4 - row)


def test_popularity_is_zipf_in_a_random_order():
    requests = draws_of(locality_spread=0).requests.sum(axis=2)
    for kind in (requests[:, :8], requests[:, 8:]):
        ranked = -np.sort(-kind)
        zipf = np.arange(1, kind.shape[1] + 1) ** -0.8
        np.testing.assert_allclose(ranked / ranked[:, :1], np.broadcast_to(zipf, kind.shape), rtol=1e-7)
        assert np.bincount(kind.argmax(axis=1)) / len(KEYS) == pytest.approx(
            [1 / len(zipf)] * len(zipf), abs=0.06
        )


@pytest.mark.parametrize(
    ("spreads", "expected"), [((0, 0), 0), ((0.5, 0), 0.5), ((0, 0.6), 0.6), ((0.3, 0.4), 0.5)]
)
def test_demand_differs_by_place_as_stated(spreads, expected):
    requests = draws_of(user_spread=spreads[0], locality_spread=spreads[1]).requests
    assert np.log(requests).var(axis=2, ddof=1).mean() ** 0.5 == pytest.approx(expected, abs=0.02)


def test_traffic_sizes_and_capacities_are_as_stated():
    draws = draws_of()
    bps_per_user = (draws.requests.sum(axis=2) * draws.size_bits) / 3600 / 11
    np.testing.assert_allclose(bps_per_user[:, :8].sum(axis=1), 0.6e9)
    np.testing.assert_allclose(bps_per_user[:, 8:].sum(axis=1), 0.4e9)
    assert np.median(draws.size_bits[:, :8]) == pytest.approx(8e9, rel=0.04)
    assert np.log(draws.size_bits[:, :8]).std() == pytest.approx(0.5, abs=0.02)
    assert set(draws.size_bits[:, 8:].flat) == {8e6}
    assert set(draws.workload_units[:, :8].flat) == {0}
    assert set(draws.workload_units[:, 8:].flat) == {1, 2, 3, 4}
    assert set(draws.compute_units.flat) == {2, 3, 4, 5}
    assert np.quantile(draws.cache_bits, [0, 0.5, 1]) == pytest.approx([7e9, 14e9, 21e9], rel=0.03)


def test_user_weights_share_out_the_demand():
    requests = draws_of(user_weights=tuple(range(11)), user_spread=0, locality_spread=0).requests[0, 0]
    assert requests / requests[1] == pytest.approx(range(11))
    with pytest.raises(InputError, match="user_weights: 2 weights for 11 users"):
        draws_of(user_weights=(1, 2))


@pytest.mark.parametrize(
    "distributions",
    [
        {"content_bps_per_user": 0, "compute_bps_per_user": 0},
        {"content_size_bits": 0, "compute_size_bits": 0},
        {"user_weights": (0,) * 11},
    ],
)
def test_zero_demand_is_drawn_as_zeros(distributions):
    assert set(draws_of(**distributions).requests.flat) == {0}


def test_noise_keeps_an_instances_mean_demand():
    line = load_instance(CASES / "line.json")
    assert Scenario.from_instance(line).instance(3) == line
    factors = Scenario.from_instance(line, noise=0.5).draw(KEYS).requests / line.requests
    assert (factors.mean(), np.log(factors).std()) == pytest.approx((1, 0.5), abs=0.04)
    with pytest.raises(InputError, match="noise must be between 0 and 5, not nan"):
        Scenario.from_instance(line, noise=np.nan)


def test_great_circles():
    quarter_km = np.pi / 2 * 6371
    assert great_circle_km((0, 0), (123, 90)) == pytest.approx(quarter_km)
    assert great_circle_km((135, 0), (-135, 0)) == pytest.approx(quarter_km)
    assert great_circle_km((0, 60), (180, 60)) == pytest.approx(quarter_km * 2 / 3)
