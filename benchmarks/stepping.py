"""Steps a second, beside Jumanji, RL4CO and CartPole."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np

import sdncc_env  # noqa: F401  (registers the IDs)
from benchmarks.rollouts import BATCH, Rollout, random_allowed, steps_per_second
from benchmarks.sections import ROOT, Options, Skipped, Table

Meter = Callable[[float], float]
"""Runs for about this many seconds, and returns steps a second."""

_PEERS = {
    "knapsack": "Jumanji `Knapsack-v1`",
    "facility-location": "RL4CO `FLPEnv`, 11 sites",
    "knapsack-scanned": "Jumanji `Knapsack-v1`, whole rollout in `lax.scan`",
}
# Steps in a rollout. Placement-Congested solves an LP at most steps, so it gets few.
_BATCH_STEPS = {"Placement-Small": 300, "Placement-Congested": 40, "Joint-Small": 16, "Joint-Congested": 16}
_SINGLE_STEPS = 1000


def _random_action(space: gym.Space[Any], observation: Any, random: np.random.Generator) -> Any:
    """In Placement, any copy that fits, and stop once none does."""
    if not (isinstance(observation, dict) and "action_mask" in observation):
        return space.sample()
    copies = observation["action_mask"][..., :-1]
    return np.where(copies.any(axis=-1), random_allowed(copies, random), copies.shape[-1])[()]


def single_rollout(env: gym.Env[Any, Any], steps: int) -> Rollout:
    random, actions = np.random.default_rng(0), []
    env.action_space.seed(0)
    observation, _ = env.reset(seed=0)
    for _ in range(steps):
        actions.append(_random_action(env.action_space, observation, random))
        observation, _, terminated, truncated, _ = env.step(actions[-1])
        if terminated or truncated:
            observation, _ = env.reset()

    def rollout() -> int:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return rollout


def batch_rollout(envs: gym.vector.VectorEnv[Any, Any, Any], calls: int) -> Rollout:
    """A call that only resets an environment is timed, but is not counted as a step of it."""
    random, actions, steps, resetting = np.random.default_rng(0), [], 0, 0
    envs.action_space.seed(0)
    observation, _ = envs.reset(seed=0)
    for _ in range(calls):
        actions.append(_random_action(envs.action_space, observation, random))
        observation, _, terminated, truncated, _ = envs.step(actions[-1])
        steps += envs.num_envs - resetting
        resetting = int((terminated | truncated).sum())

    def rollout() -> int:
        envs.reset(seed=0)
        for action in actions:
            _ = envs.step(action)  # held until the next, as a learner would hold it
        return steps

    return rollout


def _batch_meter(name: str) -> Meter:
    envs = gym.make_vec(f"sdncc/{name}-v0", BATCH)
    return partial(steps_per_second, batch_rollout(envs, _BATCH_STEPS[name]))


def _single_meter(env_id: str) -> Meter:
    return partial(steps_per_second, single_rollout(gym.make(env_id), _SINGLE_STEPS))


@contextmanager
def peer_meters(options: Options, labels: dict[str, str] = _PEERS) -> Iterator[dict[str, Meter]]:
    if not options.peers.is_file():
        raise Skipped(f"there is no {options.peers}; `make benchmark` installs the peers")
    command, pipe = [options.peers, "-m", "benchmarks.peers"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=ROOT) as peers:

        def measure(name: str, seconds: float) -> float:
            print(name, seconds, file=peers.stdin, flush=True)
            if not (answer := peers.stdout.readline()):
                raise RuntimeError(f"the peer {name!r} failed; its error is above")
            return float(answer)

        yield {label: partial(measure, name) for name, label in labels.items()}


def race(meters: dict[str, Meter], options: Options, rounds: int) -> tuple[Table, dict[str, float]]:
    """The contenders take turns, so that a slow spell of the machine falls on them all."""
    turns = [
        {label: meter(0.2) for label, meter in meters.items()}
        for _ in range(min(rounds, 3) if options.quick else rounds)
    ]
    table, medians = Table(("Environment", "Steps/s")), {}
    for label in meters:
        rates = [turn[label] for turn in turns]
        medians[label] = median(rates)
        table.add(label, f"{float(f'{medians[label]:.3g}'):,.0f}")
    return table, medians


def peers(options: Options) -> Table:
    ours = "`Placement-Small`"
    with peer_meters(options) as meters:
        table, rate = race({ours: _batch_meter("Placement-Small"), **meters}, options, 11)
    for label in _PEERS["knapsack"], _PEERS["facility-location"]:
        table.check(f"Faster than {label}", f"{rate[ours] / rate[label]:.2f}×", rate[ours] > rate[label])
    return table


def single(options: Options) -> Table:
    meters = {f"`{name}`": _single_meter(f"sdncc/{name}-v0") for name in _BATCH_STEPS}
    table, rate = race({"`CartPole-v1`": _single_meter("CartPole-v1"), **meters}, options, 7)
    ratio = rate["`Placement-Small`"] / rate["`CartPole-v1`"]
    table.check("`Placement-Small` at a third of `CartPole-v1` or more", f"{ratio:.2f}×", ratio >= 1 / 3)
    return table


def batches(options: Options) -> Table:
    meters = {f"`{name}`": _batch_meter(name) for name in _BATCH_STEPS if name != "Placement-Small"}
    return race(meters, options, 1 if options.quick else 3)[0]
