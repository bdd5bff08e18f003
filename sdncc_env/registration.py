"""The environment IDs. Entry points are strings and arguments are plain, so a spec survives JSON."""

from typing import Any

import gymnasium as gym

from sdncc_env.errors import unknown
from sdncc_env.scenarios.builtin import BUILTIN

NAMESPACE = "sdncc"
TASKS = {
    "Placement": "sdncc_env.envs.placement",
    "Joint": "sdncc_env.envs.joint",
    "Dynamic": "sdncc_env.dynamic.env",
}

# A day of `large` has nearly 4 million placement variables: too many to give a reference worth the name.
_LEFT_OUT = {("Dynamic", "large")}

# Selecting for every service, user and source would take 270,000 and 8 million action entries.
_PRESETS: dict[tuple[str, str], dict[str, Any]] = {
    ("Joint", "us64"): {"selection": "optimal"},
    ("Joint", "large"): {"selection": "optimal"},
}


def register_task(env_id: str, task: str, **arguments: Any) -> None:
    gym.register(
        env_id,
        entry_point=f"{TASKS[task]}:{task}Env",
        vector_entry_point=f"{TASKS[task]}:{task}VectorEnv",
        kwargs=arguments,
    )


def register_builtin() -> None:
    for task in TASKS:
        register_task(f"{NAMESPACE}/{task}-v0", task)
        for name in BUILTIN:
            if (task, name) in _LEFT_OUT:
                continue
            env_id = f"{NAMESPACE}/{task}-{name.capitalize().replace('Us', 'US')}-v0"
            register_task(env_id, task, scenario=name, **_PRESETS.get((task, name), {}))


def env_ids() -> list[str]:
    """Every registered ID of an sdncc environment, users' own included."""
    return [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("sdncc_env.")]


def _registered(env_id: str) -> str:
    name = env_id.removeprefix("sdncc_env:") if isinstance(env_id, str) else env_id
    if name not in env_ids():
        raise unknown("environment", env_id, env_ids())
    return name


def task_of(env_id: str) -> str:
    """The key of `TASKS` that an ID belongs to."""
    return str(gym.spec(_registered(env_id)).entry_point).partition(":")[2].removesuffix("Env")


def make_batch(env_id: str, size: int, **arguments: Any) -> Any:
    """The `Batch` behind an ID, for code that steps many episodes without Gymnasium's conventions."""
    spec = gym.spec(_registered(env_id))
    env_type: Any = gym.envs.registration.load_env_creator(str(spec.entry_point))
    return env_type.batch_type(size, **spec.kwargs | arguments)
