"""From a name in `scenarios` to the episodes that it stands for."""

import hashlib
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_bench.cells import EpisodeSet
from sdncc_bench.settings import Entry, Point
from sdncc_env import InputError, Instance, Scenario, Task, get_scenario
from sdncc_env.dynamic import DailyDemand
from sdncc_env.errors import unknown
from sdncc_env.files import file_digest, recording_inputs
from sdncc_env.registration import NAMESPACE, scenario_id, task_of
from sdncc_env.scenarios.builtin import BUILTIN
from sdncc_env.scenarios.lookup import REGISTERED
from sdncc_env.scenarios.variation import is_scenario_key, vary_scenario
from sdncc_env.scenarios.zoo import ZOO

_NOT_THE_USERS = ("scenario", "instance", "split", "reward", "render_mode", "id", "env_id")


class DrawnEpisodes(NamedTuple):
    """An episode set, and what tells it from any other; see `plan.Inputs`."""

    episode_set: EpisodeSet
    problems: list[str]
    instances: object
    files: dict[Path, bytes]
    """The digest of each file that was read for them."""
    registered: list[bytes]
    """That of the scenario, if a module made it."""
    fingerprints_say_all: bool
    """Whether the keys of earlier releases, which hashed little else, can be trusted."""


def _locate(name: str, task: Task, folder: Path) -> tuple[str, Path | str | None]:
    """The ID to use, and the scenario to pass to it."""
    if name in task.scenarios:
        return scenario_id(task.name, name), None
    if name in BUILTIN:
        raise InputError(f"{task.name} has no environment for the scenario {name!r}")
    if name in gym.registry:
        if (other := task_of(name)) is not task:
            raise InputError(f"{name} belongs to the task {other.name}, not to {task.name}")
        return name, None
    is_known = name in (ZOO, *REGISTERED)
    if not (is_known or Path(name).suffix or (folder / name).exists()):
        raise unknown("scenario", name, [*task.scenarios, *REGISTERED])
    return f"{NAMESPACE}/{task.name}-v0", name if is_known else folder / name


def _pickled(name: str, scenario: Scenario) -> bytes:
    try:
        return pickle.dumps(scenario)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"the scenario {name!r} cannot be sent to workers: {error}") from None


def _env_arguments(written: dict[str, Any], folder: Path) -> dict[str, Any]:
    if reserved := sorted(written.keys() & _NOT_THE_USERS):
        raise InputError(f"the environment's argument {reserved[0]!r} cannot be chosen: the sweep sets it")
    if isinstance(demand := written.get("demand"), str):
        return written | {"demand": (folder / demand).resolve()}
    return written


def _changed(arguments: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """`failures.mean_uptime_s` changes one field of the argument `failures`."""
    name, dot, inner = key.partition(".")
    if not dot:
        return arguments | {name: value}
    if not isinstance(table := arguments.get(name, {}), dict | bool):
        raise InputError(f"{key} cannot vary, since {name} is not a table in [env]")
    return arguments | {name: _changed(table if isinstance(table, dict) else {}, inner, value)}


def _open_episodes(point: Point, task: Task, entry: Entry, folder: Path) -> tuple[EpisodeSet, list[str], Any]:
    """With each episode's fingerprint, and the environment."""
    name, written = entry.scenario, entry.env
    env_id, given = _locate(name, task, folder)
    source: Any = given or gym.spec(env_id).kwargs.get("scenario")
    arguments: dict[str, Any] = {}
    if given is not None:
        arguments["scenario"] = ZOO if given == ZOO else get_scenario(given)
    keys = {key: value for key, value in point.changes.items() if is_scenario_key(key)}
    if keys and source is None:
        raise InputError(f"{name} has no scenario, so {next(iter(keys))} cannot vary")
    if keys:
        arguments["scenario"] = vary_scenario(arguments.get("scenario") or source, keys, folder)
    for key, value in point.changes.items():
        written = written if key in keys else _changed(written, key, value)
    pickled = _pickled(name, arguments["scenario"]) if arguments else None
    options, episodes = _env_arguments(written, folder), entry.episodes
    env, evaluator = open_evaluator(env_id, **options, **arguments)
    scenario = found if isinstance(found := getattr(env, "scenario", None), Scenario) else None
    if episodes is None:
        episodes = scenario.test_size if scenario and task.static else evaluator.standard_episodes()
    episode_set = EpisodeSet(
        point.name, env_id, episodes, pickled, entry.first_seed, options, evaluator.cost_unit
    )
    episode_set = replace(episode_set, groups=tuple(map(evaluator.group, episode_set.seeds)))
    problems = [evaluator.fingerprint(seed) for seed in episode_set.seeds]
    if 1 < (different := len(set(problems))) < episodes:  # repeats would narrow the intervals
        raise InputError(f"the scenario {name!r} has {different} different test episodes, not {episodes}")

    return episode_set, problems, env


def _is_lopsided(instance: Instance) -> bool:
    if not len(capacity_bits := instance.limits.capacity_bits):
        return False
    bits = np.concatenate([capacity_bits, instance.demand_bits.sum(axis=1)])
    return bool(((bits > 0) & (bits < 1e-4 * instance.demand_bits.max(initial=0))).any())


def draw_episodes(point: Point, task: Task, entry: Entry, folder: Path) -> DrawnEpisodes:
    """The test episodes that an entry asks for. Paths are relative to `folder`."""
    with recording_inputs() as read:
        episode_set, problems, env = _open_episodes(point, task, entry, folder)
    files = {path: file_digest(path) for path in read}
    registered = []
    if entry.scenario in REGISTERED:
        registered.append(hashlib.sha256(episode_set.pickled_scenario or b"").digest())
    instances, say_all = None, True
    if isinstance(scenario := getattr(env, "scenario", None), Scenario):
        drawn = [scenario.instance(seed, "test") for seed in episode_set.seeds]
        instances = [one.fingerprint for one in drawn], scenario.setting.network.positions
        episode_set = replace(episode_set, is_lopsided=any(map(_is_lopsided, drawn)))
        has_own_carbon = bool(files or registered) and scenario.setting.edge.carbon_g_per_kwh is not None
        is_measured = hasattr(env, "day") and not isinstance(env.batch.calendar.demand, DailyDemand)
        say_all = not (has_own_carbon or is_measured)
    return DrawnEpisodes(episode_set, problems, instances, files, registered, say_all)
