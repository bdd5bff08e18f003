"""From what `--policy` was given to something that `evaluate` can run."""

import os
import pkgutil
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sdncc_agents.catalogue import DESCRIPTION_FILE, shipped_agents
from sdncc_env.errors import InputError, unknown
from sdncc_env.files import as_input


def imported(what: str, name: str) -> Any:
    """The object that `module:name` stands for."""
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"{what} {name!r}: {error}") from None
    if source := getattr(sys.modules.get(name.partition(":")[0]), "__file__", None):
        as_input(source)
    return found


def is_model_file(name: str) -> bool:
    """Whether this is an SB3 zip, or an RL Zoo folder that holds one."""
    if name in shipped_agents() or not os.path.isdir(name):  # noqa: PTH112  (Path takes "" for ".")
        return name.lower().endswith(".zip")
    return not Path(name, DESCRIPTION_FILE).exists() and any(Path(name).glob("*/config.yml"))


def is_agent(name: str, solvers: Collection[str]) -> bool:
    """Whether this is a shipped agent, or a run's folder."""
    if name in solvers or is_model_file(name):
        return False
    return name in shipped_agents() or os.path.exists(name)  # noqa: PTH110


def find_policy(name: str, solvers: Collection[str], samples: int = 1) -> Any:
    """A solver's name as it is, a shipped agent, a run's folder, an SB3 zip, or `module:function`."""
    if name in solvers:
        return name
    if is_model_file(name):
        from sdncc_cli.model_files import load_model

        return load_model(Path(name))
    if is_agent(name, solvers):
        from sdncc_agents import load_agent

        agent = load_agent(name)
        return agent if samples == 1 else agent.best_of(samples)
    if name.count(":") == 1 and all(map(str.isidentifier, name.replace(":", ".").split("."))):
        return imported("policy", name)
    raise unknown("policy", name, [*solvers, *shipped_agents()])
