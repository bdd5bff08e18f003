from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from sdncc_env import InputError, get_scenario, instance_from_dict
from sdncc_env.dynamic import DailyDemand, Failures, Replay
from sdncc_env.dynamic.demand import zone_offsets_s
from sdncc_env.scenarios.keys import SPLITS, key_of
from support import CASES, read_case

PARTS = "cycle_depth", "drift_spread", "local_drift_spread", "burst_spread", "flashes_per_day"


@pytest.fixture(scope="module")
def base():
    hour = get_scenario("small").instance(0)
    return replace(hour, setting=replace(hour.setting, duration_s=900.0), requests=hour.requests / 4)


def only(base, periods=96, **fields):
    """Demand as a multiple of the mean, with every other part switched off."""
    model = DailyDemand(**dict.fromkeys(PARTS, 0) | {"poisson": False, "peak_spread_h": 0} | fields)
    return model.draw(base, periods, key=7).requests / base.requests


def test_demand_peaks_at_the_same_local_hour_in_every_zone(base):
    factor = only(base, cycle_depth=0.5)
    local_h = (factor.argmax(axis=0) + 0.5) / 4 + zone_offsets_s(base.network) / 3600
    assert local_h[:8] == pytest.approx(21, abs=0.13)
    assert local_h[8:] == pytest.approx(14, abs=0.13)
    assert (factor[:, 0, 3].argmax() - factor[:, 0, 0].argmax()) == 13  # Seattle is 3¼ hours behind New York
    assert (factor.mean(), factor.max()) == pytest.approx((1, 1.5), abs=1e-3)


def test_redraws_keep_the_past_and_differ_only_in_the_crowds_that_start(base):
    model = DailyDemand(burst_spread=0, poisson=False, flashes_per_day=4)
    own, calm = (
        one.draw(base, 96, key=7).requests for one in (model, model.model_copy(update={"flashes_per_day": 0}))
    )
    redrawn = model.redraw(base, range(10, 96), key=7, count=200)
    # Few draws have a new crowd for any one service, so the least has only those that were under way.
    under_way, crowded = redrawn.min(axis=1), (own - calm > 1e-9).any(axis=2)
    starts = crowded[10:] & ~crowded[9:-1]
    assert starts.any()
    assert under_way[starts] == pytest.approx(calm[10:][starts])
    assert (under_way <= own[10:] + 1e-9).all()
    assert 1 - np.isclose(under_way, own[10:]).all(axis=2).mean() == pytest.approx(4 / 96, abs=0.015)
    new = (redrawn > under_way[:, None]).any(axis=3)
    assert new.mean(axis=(1, 2))[[0, -1]] == pytest.approx(4 / 96, abs=0.012)
    # A crowd is up to half a rise time old, and a lognormal times 6 mean demands large at its centre.
    peaks = ((redrawn - under_way[:, None]) * base.size_bits[:, None]).max(axis=3)[..., :8]
    expected = 6 * np.exp(0.125) * 2 * (np.e - 1.5 * np.sqrt(np.e)) * base.demand_bits[:8].mean()
    assert peaks[peaks > 0].mean() == pytest.approx(expected, rel=0.05)


def test_redraws_have_fresh_noise_around_the_days_own_rate(base):
    rate = DailyDemand(flashes_per_day=0, burst_spread=0, poisson=False).draw(base, 4, key=7).requests
    factor = DailyDemand(flashes_per_day=0, poisson=False).redraw(base, range(2, 4), 7, 300) / rate[2:, None]
    assert (factor.mean(), np.log(factor).std(axis=1).mean()) == pytest.approx((1, 0.3), abs=0.005)


def test_drift_has_mean_1_and_its_stated_spread_and_memory(base):
    factor = only(base, 2000, local_drift_spread=0.4, drift_time_s=3600)
    logs = np.log(factor)
    assert (factor.mean(), logs.std()) == pytest.approx((1, 0.4), abs=0.01)
    assert np.corrcoef(logs[4:].ravel(), logs[:-4].ravel())[0, 1] == pytest.approx(1 / np.e, abs=0.02)
    shared = only(base, drift_spread=0.5)
    assert shared.std(axis=2).max() < 1e-9 < shared.std(axis=0).min()


def test_a_flash_crowd_is_local_and_passes(base):
    extra = (only(base, 400, flashes_per_day=0.1) - 1) * base.demand_bits
    peak, k, centre = np.unravel_index(extra.argmax(), extra.shape)
    assert extra.max() > 3 * base.demand_bits[base.kind == base.kind[k]].mean()
    latency_s = base.network.routes.latency_s[centre, :11]
    assert extra[peak, k] / extra.max() == pytest.approx(np.exp(-latency_s / 0.004))
    assert extra[[peak - 4, peak + 16], k].max() < 0.01 * extra.max()


def test_counts_are_poisson(base):
    counts = only(base, 2000, poisson=True) * base.requests
    assert counts == pytest.approx(counts.round())
    assert (counts.var(axis=0) / base.requests).mean() == pytest.approx(1, abs=0.02)


def test_a_shorter_episode_is_the_start_of_a_longer_one(base):
    short, long = (DailyDemand().draw(base, periods, key=3) for periods in (10, 96))
    assert np.array_equal(short.past, long.past)
    assert np.array_equal(short.requests, long.requests[:10])


def test_zones_span_the_date_line_and_ignore_positions_that_are_not_on_earth(base):
    def offsets(*positions):
        return zone_offsets_s(replace(base.network, positions=(*positions, *[None] * 10)))[:3].tolist()

    assert offsets((172.5, 0), (-172.5, 0)) == [-1800, 1800, 0]
    assert offsets((10, 20), (400, 300)) == [0, 0, 0]


def test_servers_are_down_for_their_share_of_the_time():
    up = Failures(mean_uptime_s=9000, mean_repair_s=1000).draw(np.random.RandomState(0), 5000, 100, 50)
    assert up.mean() == pytest.approx(0.9, abs=0.01)


def test_a_replay_holds_out_its_last_episodes(base):
    replay = Replay(np.arange(41.0)[:, None, None] * np.ones((12, 11)))
    drawn = {split: [replay.draw(base, 4, key_of(seed, split)) for seed in range(12)] for split in SPLITS}
    firsts = {split: {day.requests[0, 0, 0] for day in days} for split, days in drawn.items()}
    assert firsts == {"train": {0, 4, 8, 12, 16, 20}, "validation": {24, 28}, "test": {32, 36}}
    assert drawn["test"][0].past[:, 0, 0].tolist() == list(range(32))
    assert drawn["test"][0].start_s == 32 * 900


@pytest.mark.parametrize("requests", [[], [[1, 2]], "many", np.zeros((0, 2, 2))])
def test_a_replay_needs_three_axes_of_numbers(requests):
    with pytest.raises(InputError, match="replay"):
        Replay(requests)


def test_a_request_log_is_replayed(tmp_path):
    log = tmp_path / "log.csv"
    rows = "2024-05-01T00:10:00Z,a,film", "2024-05-01T00:50:00Z,a,film", "2024-05-01T02:30:00Z,b,ocr"
    log.write_text("\n".join(["time,node,service", *rows]))
    env = gym.make(
        "sdncc/Dynamic-v0", instance=CASES / "line.json", demand=str(log), period_s=3600, split="test"
    ).unwrapped
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert env.day.requests.tolist() == [[[2, 0], [0, 0]], [[0, 0], [0, 0]], [[0, 0], [0, 1]]]
    # A bit from the origin to a costs 1.36e-7 J.
    assert env.step(4)[1] == pytest.approx(-2e9 * 1.36e-7)


def test_a_server_that_the_origin_cannot_reach_takes_no_copies():
    document = read_case("line")
    document["nodes"].append({"id": "island", "cache_bits": 1e12})
    env = gym.make("sdncc/Dynamic-v0", instance=instance_from_dict(document), periods=2).unwrapped
    env.reset(seed=0)
    assert env.action_masks()[:3].tolist() == [True, False, False]
