"""From what `--policy` was given to something that `evaluate` can run."""

import os
import pkgutil
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sdncc_agents.catalogue import shipped_agents
from sdncc_env.errors import InputError, unknown


def _imported(name: str) -> Any:
    sys.path.append(str(Path.cwd()))
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"policy {name!r}: {error}") from None


def find_policy(name: str, solvers: Collection[str], samples: int = 1) -> Any:
    """A solver's name as it is, a shipped agent, a run's folder, or `module:function`."""
    if name in solvers:
        return name
    if name in shipped_agents() or os.path.exists(name):  # noqa: PTH110  (Path.exists takes "" for ".")
        from sdncc_agents import load_agent

        agent = load_agent(name)
        return agent if samples == 1 else agent.best_of(samples)
    if name.count(":") == 1 and all(map(str.isidentifier, name.replace(":", ".").split("."))):
        return _imported(name)
    raise unknown("policy", name, [*solvers, *shipped_agents()])
