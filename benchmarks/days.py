"""The speed of playing days: Online's batch, one agent for each server, and the request simulator."""

import time
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import gymnasium as gym
import numpy as np

from benchmarks.rollouts import BATCH, Rollout, steps_per_second
from benchmarks.sections import Options, Skipped, Table
from benchmarks.stepping import peer_meters, race
from sdncc_baselines import simulate_caches
from sdncc_baselines.evaluation.adapter import Player
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_env import instance_from_dict, parallel_env
from sdncc_env.model.cost import Energy
from sdncc_env.wrappers import PairedDays

SMALL, PERIODS = "sdncc/Online-Small-v0", 96
_CHANGE = 0.01  # the chance for each copy in each period: about what a trained policy changes
_CONTENTS, _CACHED, _REQUESTS = 1000, 100, 2_000_000


def random_changes(*shape: int) -> np.ndarray:
    return (np.random.default_rng(0).random((PERIODS, *shape)) < _CHANGE).astype(np.int8)


def day_rollout(env: object, actions: list, steps_each: int) -> Rollout:
    def rollout() -> int:
        env.reset(seed=0)
        for action in actions:
            _ = env.step(action)
        return steps_each * len(actions)

    rollout()  # compiles
    return rollout


def online(options: Options) -> Table:
    meters = {}
    for label, group, savings in (
        ("Groups of 8", 8, False),
        ("Groups of 8, savings", 8, True),
        ("No groups", 0, False),
    ):
        envs = gym.make_vec(SMALL, BATCH, savings=savings)
        rollout = day_rollout(
            PairedDays(envs, group) if group else envs, list(random_changes(BATCH, 132)), BATCH
        )
        meters[label] = partial(steps_per_second, rollout)
    table, rate = race(meters, options, 5)
    for label, least in (("Groups of 8", 100_000), ("Groups of 8, savings", 50_000)):
        table.check(f"{label}: {least:,} periods a second", f"{rate[label]:,.0f}", rate[label] >= least)
    return table


def deciding(options: Options) -> Table:
    """Each plays the same days alone, without a batch. The environment's steps are counted too."""
    from sdncc_agents import load_agent

    _, evaluator = open_evaluator("sdncc/Online-Congested-v0")
    meters = {}
    for name in ("online", "planner", "belief-propagation", "robust-mpc"):
        play = Player(load_agent(name) if name in ("online", "planner") else name, evaluator, None)
        play(0)  # compiles
        meters[f"`{name}`"] = partial(steps_per_second, lambda play=play: play(1) and PERIODS)
    table, rate = race(meters, options, 3)
    table.columns = ("Policy", "Decisions/s")
    for name, least in {"`online`": 10, "`planner`": 3}.items():
        ratio = rate[name] / rate["`robust-mpc`"]
        table.check(f"{name} decides {least} times as fast as `robust-mpc`", f"{ratio:.1f}×", ratio >= least)
    return table


def servers(options: Options) -> Table:
    """Steps are counted for each agent, and Online's as if it had 11."""
    changes, meters = random_changes(11, 12), {}
    for savings in (False, True):
        env, suffix = parallel_env(scenario="small", savings=savings), ", savings" * savings
        actions = [dict(zip(env.possible_agents, each, strict=True)) for each in changes]
        meters[f"11 servers{suffix}"] = partial(steps_per_second, day_rollout(env, actions, 11))
        joint = [each.T.ravel() for each in changes]
        meters[f"Online × 11{suffix}"] = partial(
            steps_per_second, day_rollout(gym.make(SMALL, savings=savings), joint, 11)
        )
    with peer_meters(options, {"mobile-env": "mobile-env, 15 agents"}) as peers:
        table, rate = race(meters | peers, options, 7)
    ratio, lead = rate["Online × 11"] / rate["11 servers"], rate["11 servers"] / rate["mobile-env, 15 agents"]
    table.check("At most 3 times an Online step", f"{ratio:.2f}×", ratio <= 3)
    table.check("Faster than mobile-env", f"{lead:.0f}×", lead > 1)
    return table


def _one_cache(popularity: np.ndarray) -> object:
    document = {
        "format": "sdncc-instance/1",
        "duration_s": 900,
        "gamma": 1e-6,
        "energy": vars(Energy()),
        "origin": "origin",
        "nodes": [{"id": "cache", "cache_bits": _CACHED}, {"id": "origin"}],
        "links": [{"source": "cache", "target": "origin", "latency_s": 0.01}],
        "services": [{"id": str(k), "kind": "content", "size_bits": 1} for k in range(_CONTENTS)],
        "requests": {"0": {"cache": 1}},
    }
    env = gym.make("sdncc/Online-v0", instance=instance_from_dict(document), periods=20).unwrapped
    env.reset(seed=0)
    return replace(env.day, requests=np.tile(np.round(popularity * _REQUESTS / 20)[:, None], (20, 1, 1)))


def _simulated(day: object, policy: str) -> int:
    simulate_caches(day, policy, most_requests=10**9)
    return int(day.requests.sum())


def requests(options: Options) -> Table:
    """Ours draws its requests and charges them, and libCacheSim reads them from a binary trace."""
    if not find_spec("libcachesim"):
        raise Skipped("libcachesim is not installed; `make test` installs it where it has a wheel")
    import libcachesim

    popularity = np.arange(1, _CONTENTS + 1) ** -0.8
    popularity /= popularity.sum()
    day, meters = _one_cache(popularity), {}
    network = gym.make(SMALL, periods=4).unwrapped
    network.reset(seed=0)
    contents = replace(
        network.day, requests=network.day.requests * 100 * (network.day.base.kind == 0)[:, None]
    )
    trace = np.zeros(_REQUESTS, [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    trace["id"], trace["size"] = np.random.default_rng(0).choice(_CONTENTS, _REQUESTS, p=popularity), 1
    with TemporaryDirectory() as folder:
        trace.tofile(path := Path(folder) / "trace.oracleGeneral.bin")

        def theirs(eviction: str, _: float) -> float:
            reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
            cache, started = getattr(libcachesim, eviction)(_CACHED, hashpower=12), time.process_time()
            cache.process_trace(reader)
            return _REQUESTS / (time.process_time() - started)

        _simulated(contents, "lru-lce")  # compiles
        for name in ("LRU", "LFU"):
            meters[f"One {name} cache"] = partial(
                steps_per_second, partial(_simulated, day, f"{name.lower()}-lce")
            )
            meters[f"libCacheSim, one {name} cache"] = partial(theirs, name)
        for name in ("lru-lce", "lfu-probcache"):
            meters[f"`small`, `{name}`"] = partial(steps_per_second, partial(_simulated, contents, name))
        table, rate = race(meters, options, 5)
    table.columns = ("Simulator", "Requests/s")
    slowest = min(one for label, one in rate.items() if "libCacheSim" not in label)
    table.check("5 million requests a second", f"{slowest:,.0f}", slowest >= 5e6)
    return table
