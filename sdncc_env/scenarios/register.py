"""Users' own scenarios, under their own names and environment IDs."""

import re
from pathlib import Path

import gymnasium as gym

from sdncc_env.errors import InputError, require_choice
from sdncc_env.registration import NAMESPACE, TASKS, register_task
from sdncc_env.scenarios.builtin import BUILTIN
from sdncc_env.scenarios.lookup import REGISTERED, ScenarioLike, get_scenario

_OWN_IDS: set[str] = set()


def register_scenario(
    scenario: ScenarioLike, env_id: str | None = None, task: str = "Placement"
) -> list[str]:
    """Make a scenario known by its name, give it environment IDs, and return them.

    An `env_id` with `{task}` in it is registered for every task, and any other for `task` alone.
    The default is `sdncc/{task}-Name-v0`. Registering a name again replaces it.
    """
    require_choice("task", task, TASKS)
    found = get_scenario(scenario)
    if found.name.lower() in BUILTIN:
        raise InputError(f"{found.name!r} is the name of a built-in scenario; choose another")
    if env_id is None:
        title = "".join(word[0].upper() + word[1:] for word in re.findall(r"\w+", found.name))
        env_id = f"{NAMESPACE}/{{task}}-{title}-v0"
    ids = {each: env_id.replace("{task}", each) for each in (TASKS if "{task}" in env_id else [task])}
    for name in ids.values():
        _require_free(name)
    # The spec goes to other processes, which know neither this one's names nor its folder.
    is_file = scenario is not found and scenario not in REGISTERED
    argument = str(Path(str(scenario)).resolve()) if is_file else found
    for each, name in ids.items():
        gym.registry.pop(name, None)
        register_task(name, each, scenario=argument)
        _OWN_IDS.add(name)
    REGISTERED[found.name] = found
    return list(ids.values())


def _require_free(env_id: str) -> None:
    if not re.fullmatch(r"([\w-]+/)?[\w.-]+-v\d+", env_id):
        raise InputError(f"{env_id!r} is not an environment ID, such as 'mylab/Campus-v0'")
    if env_id in gym.registry and env_id not in _OWN_IDS:
        raise InputError(f"{env_id!r} is taken; choose another ID")
