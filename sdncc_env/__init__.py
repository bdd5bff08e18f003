"""SD-NCC's model, scenarios and Gymnasium environments. Importing this registers the IDs."""

from sdncc_env.errors import InputError
from sdncc_env.model.constraints import violations
from sdncc_env.model.document import instance_from_dict, instance_to_dict, load_instance, save_instance
from sdncc_env.model.instance import Instance
from sdncc_env.model.selection import Selection
from sdncc_env.model.solution import Solution, score
from sdncc_env.registration import env_ids, register_builtin
from sdncc_env.scenarios.lookup import get_scenario
from sdncc_env.scenarios.scenario import Scenario

__all__ = [
    "InputError",
    "Instance",
    "Scenario",
    "Selection",
    "Solution",
    "env_ids",
    "get_scenario",
    "instance_from_dict",
    "instance_to_dict",
    "load_instance",
    "save_instance",
    "score",
    "violations",
]

register_builtin()
