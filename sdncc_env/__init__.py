"""SD-NCC's model, scenarios and Gymnasium environments. Importing this registers the IDs."""

from typing import TYPE_CHECKING, Any

from sdncc_env.errors import InputError
from sdncc_env.model.document import instance_from_dict, instance_to_dict, load_instance, save_instance
from sdncc_env.model.instance import Instance
from sdncc_env.model.selection import Selection
from sdncc_env.model.solution import Solution, score, violations
from sdncc_env.registration import Task, builtin_tasks, env_ids, register_scenario, register_task
from sdncc_env.scenarios.lookup import get_scenario
from sdncc_env.scenarios.sampler import ZipfSampler
from sdncc_env.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from sdncc_env.envs.multiagent.parallel import ServersEnv
    from sdncc_env.importing.assembly import import_instance, import_scenario

__version__ = "0.4.0"

__all__ = [
    "InputError",
    "Instance",
    "Scenario",
    "Selection",
    "Solution",
    "Task",
    "ZipfSampler",
    "env_ids",
    "get_scenario",
    "import_instance",
    "import_scenario",
    "instance_from_dict",
    "instance_to_dict",
    "load_instance",
    "parallel_env",
    "register_scenario",
    "register_task",
    "save_instance",
    "score",
    "violations",
]


def parallel_env(**arguments: Any) -> "ServersEnv":
    """Make the PettingZoo `ParallelEnv` in which each server is an agent. It needs the extra `multiagent`.

    Args:
        **arguments: Those of Online, such as `scenario` and `savings`, and three more. `view` is "local",
            "neighbours" (the default) or "global". `radius` is how many hops the neighbours reach, by
            default 1. `credit` is "team" (the default), "difference" or "selfish".

    Returns:
        The environment. See docs/multiagent.md.
    """
    from sdncc_env.envs.multiagent.parallel import ServersEnv

    return ServersEnv(**arguments)


def __getattr__(name: str) -> Any:
    """The readers load on first use, since they bring networkx with them."""
    if name not in ("import_instance", "import_scenario"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sdncc_env.importing import assembly

    return getattr(assembly, name)


for _task in builtin_tasks():
    register_task(_task)
