"""Tasks and environment IDs. Entry points are strings and arguments are plain, so a spec survives JSON."""

import importlib
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym

from sdncc_env.envs.dynamic.env import DynamicEnv, DynamicVectorEnv
from sdncc_env.envs.joint.env import JointEnv, JointVectorEnv
from sdncc_env.envs.mixed import new_batch
from sdncc_env.envs.online.env import OnlineEnv, OnlineVectorEnv
from sdncc_env.envs.placement.env import PlacementEnv, PlacementVectorEnv
from sdncc_env.envs.shells import SingleEnv
from sdncc_env.errors import InputError, require_choice, unknown
from sdncc_env.scenarios.builtin import BUILTIN
from sdncc_env.scenarios.lookup import REGISTERED, ScenarioLike, get_scenario
from sdncc_env.scenarios.zoo import ZOO


@dataclass(eq=False)
class Task:
    """One kind of environment. `register_task` makes it known to `evaluate`, `train`, `bench` and `list`.

    For the built-in tasks, `sdncc_baselines` and `sdncc_agents` fill in the last four fields on import.

    Args:
        name: The word in its IDs, as in `sdncc/Placement-Small-v0`.
        env: Its Gymnasium environment. Subclasses belong to the task too. It has an attribute
            `split`, which `evaluate` sets to "train", "validation" or "test" before any reset.
        vector_env: Its native vector environment, if it has one.
        scenarios: The scenarios that get an ID, each with the further arguments that this ID sets.
        static: Whether each period is an `Instance` known in full, so that a solver can stand in for a
            policy.
        evaluator: Called with an environment, it gives the `sdncc_baselines.Evaluator` that scores
            episodes and finds their references.
        baselines: What can be evaluated by name. For a task of your own, these are policies.
        default_baselines: The names that are compared when no policy is given. By default, all.
        default_recipe: What `train` uses when no recipe is given.
    """

    name: str
    env: type[gym.Env[Any, Any]]
    vector_env: type[gym.vector.VectorEnv[Any, Any, Any]] | None = None
    scenarios: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    static: bool = False
    evaluator: Callable[[Any], Any] | None = None
    baselines: Mapping[str, Any] = field(default_factory=dict)
    default_baselines: Sequence[str] = ()
    default_recipe: str | None = None

    def __post_init__(self) -> None:
        self.default_baselines = self.default_baselines or tuple(self.baselines)


NAMESPACE = "sdncc"
TASKS: dict[str, Task] = {}

_OWN_IDS: set[str] = set()


def _entry_point(kind: type | None) -> Any:
    if kind is None or "." in kind.__qualname__:  # a local class cannot be named
        return kind
    return f"{kind.__module__}:{kind.__qualname__}"


def _register(env_id: str, task: Task, **arguments: Any) -> None:
    gym.registry.pop(env_id, None)
    gym.register(
        env_id, _entry_point(task.env), vector_entry_point=_entry_point(task.vector_env), kwargs=arguments
    )


def scenario_id(task: str, scenario: str) -> str:
    """The usual ID of a task on a scenario: `us64-congested` gives `sdncc/Placement-US64Congested-v0`."""
    words = ["zoo"] if scenario == ZOO else re.findall(r"\w+", scenario)
    title = "".join(word[0].upper() + word[1:] for word in words)
    return f"{NAMESPACE}/{task}-{title.replace('Us64', 'US64') if scenario in BUILTIN else title}-v0"


def register_task(task: Task) -> list[str]:
    """Make a task known. Registering a name of your own again replaces it.

    Args:
        task: Its environment, evaluator and baselines.

    Returns:
        Its new IDs: `sdncc/Name-v0`, and `sdncc/Name-Scenario-v0` for each of `task.scenarios`.
    """
    if task.name in TASKS and TASKS[task.name].env.__module__.startswith(f"{__package__}."):
        raise InputError(f"{task.name!r} is the name of a built-in task; choose another")
    if not re.fullmatch(r"\w+", task.name):
        raise InputError(f"a task's name is one word, not {task.name!r}")
    ids: dict[str, dict[str, Any]] = {f"{NAMESPACE}/{task.name}-v0": {}}
    for name, presets in task.scenarios.items():
        ids[scenario_id(task.name, name)] = {"scenario": name, **presets}
    for env_id, arguments in ids.items():
        _register(env_id, task, **arguments)
    TASKS[task.name] = task
    return list(ids)


def register_scenario(
    scenario: ScenarioLike, env_id: str | None = None, task: str = "Placement"
) -> list[str]:
    """Make a scenario known by its name, and give it environment IDs. Registering a name again replaces it.

    Args:
        scenario: A `Scenario`, or a scenario file.
        env_id: One with `{task}` in it is registered for every task. The default is `sdncc/{task}-Name-v0`.
        task: The task of any other `env_id`.

    Returns:
        The new IDs.
    """
    require_choice("task", task, TASKS)
    found = get_scenario(scenario)
    if found.name.lower() in (*BUILTIN, ZOO):
        raise InputError(f"{found.name!r} is the name of a built-in scenario; choose another")
    if env_id is None:
        env_id = scenario_id("{task}", found.name)
    ids = {each: env_id.replace("{task}", each) for each in (TASKS if "{task}" in env_id else [task])}
    for name in ids.values():
        if not re.fullmatch(r"([\w-]+/)?[\w.-]+-v\d+", name):
            raise InputError(f"{name!r} is not an environment ID, such as 'mylab/Campus-v0'")
        if name in gym.registry and name not in _OWN_IDS:
            raise InputError(f"{name!r} is taken; choose another ID")
    # The spec goes to other processes, which know neither this one's names nor its folder.
    is_file = scenario is not found and scenario not in REGISTERED
    argument = str(Path(str(scenario)).resolve()) if is_file else found
    for each, name in ids.items():
        _register(name, TASKS[each], scenario=argument)
        _OWN_IDS.add(name)
    REGISTERED[found.name] = found
    return list(ids.values())


def task_of_class(kind: Any) -> Task | None:
    """The task of the nearest base class that has one."""
    tasks = {task.env: task for task in TASKS.values()}
    return next((tasks[base] for base in getattr(kind, "__mro__", ()) if base in tasks), None)


def _creator(spec: gym.envs.registration.EnvSpec) -> Any:
    entry = spec.entry_point
    return gym.envs.registration.load_env_creator(entry) if isinstance(entry, str) else entry


def env_ids() -> list[str]:
    """Every registered ID whose class belongs to a task, users' own included."""

    def is_ours(spec: gym.envs.registration.EnvSpec) -> bool:
        # Other libraries' environments are not imported to find out.
        loaded = not isinstance(spec.entry_point, str) or spec.entry_point.partition(":")[0] in sys.modules
        return loaded and task_of_class(_creator(spec)) is not None

    return [name for name, spec in gym.registry.items() if is_ours(spec)]


def spec_of(env_id: str) -> gym.envs.registration.EnvSpec:
    """An ID's spec. As in Gymnasium, `module:ID` first imports the module that registers it."""
    module, _, name = str(env_id).rpartition(":")
    try:
        importlib.import_module(module or __name__)
    except ImportError as error:
        raise InputError(f"environment {env_id!r}: {error}") from None
    if name not in gym.registry:
        raise unknown("environment", env_id, env_ids())
    return gym.spec(name)


def task_of(env_id: str) -> Task:
    """The task that an ID belongs to, whether it names a class, or a function that builds one."""
    spec = spec_of(env_id)
    creator = _creator(spec)
    kind = creator if isinstance(creator, type) else type(gym.make(spec).unwrapped)
    if (task := task_of_class(kind)) is None:
        raise unknown("environment", env_id, env_ids())
    return task


def make_batch(env_id: str, size: int, **arguments: Any) -> Any:
    """The `Batch` behind an ID, for code that steps many episodes without Gymnasium's conventions."""
    spec, own_class = spec_of(env_id), task_of(env_id).env
    if _creator(spec) is own_class and issubclass(own_class, SingleEnv):
        return new_batch(own_class.batch_type, size, **spec.kwargs | arguments)
    env = gym.make(spec, disable_env_checker=True, **arguments)
    env = env.env if isinstance(env, gym.wrappers.OrderEnforcing) else env
    if not isinstance(env, SingleEnv) or any(
        getattr(type(env), name, None) is not getattr(own_class, name, None)
        for name in ("reset", "step", "action_masks")
    ):
        raise InputError(
            f"{env_id} has steps or wrappers of its own, which a compiled batch would leave out; train it "
            "with a stock recipe such as ppo, or with Stable-Baselines3's own make_vec_env"
        )
    return env.batch_like(size)


_COMPACT = ("medium-congested", "us64-congested")


def builtin_tasks() -> list[Task]:
    """Each with the scenarios that get an ID, and the further arguments that this ID sets."""
    plain: dict[str, dict[str, Any]] = {name: {} for name in BUILTIN}
    del plain["bursty"]  # a single period of it is one of `congested`
    placement = plain | {name: {"compact": True, "prices": True} for name in _COMPACT}
    # Selecting for every service, user and source takes 270,000 action entries on us64, 8 million on large.
    joint = plain | {name: {"selection": "optimal"} for name in ("us64", "large", "wireless")}
    joint["backbone"] = {"selection": "tolls"}
    joint |= {name: {"selection": "tolls", "compact": True} for name in _COMPACT}
    days = plain | {name: {"compact": True} for name in _COMPACT}
    days["bursty"] = {}
    del days["large"]  # nearly 4 million placement variables: too many to give a reference worth the name
    return [
        Task("Placement", PlacementEnv, PlacementVectorEnv, placement, static=True),
        Task("Joint", JointEnv, JointVectorEnv, joint, static=True),
        Task("Dynamic", DynamicEnv, DynamicVectorEnv, days),
        Task("Online", OnlineEnv, OnlineVectorEnv, days | {ZOO: {}}),
    ]
