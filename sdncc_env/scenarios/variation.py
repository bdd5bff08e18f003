"""A scenario with some of its keys changed, for parameter studies."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sdncc_env.errors import InputError
from sdncc_env.files import PathLike
from sdncc_env.scenarios.changes import INNER_KEYS, KEYS, apply_changes, read_changes
from sdncc_env.scenarios.lookup import ScenarioLike, get_scenario
from sdncc_env.scenarios.scenario import Scenario


def is_scenario_key(name: str) -> bool:
    """Whether a name is a key of scenario files, or lies under one as `scale.cache` does.

    Args:
        name: The key. What follows its first dot is left for `vary_scenario` to check.
    """
    # One that lacks its table counts too, so that the error can say where it belongs.
    is_inner = name != "demand" and any(name in keys for keys in INNER_KEYS.values())
    return is_inner or name.partition(".")[0] in KEYS


def vary_scenario(scenario: ScenarioLike, changes: Mapping[str, Any], folder: PathLike = ".") -> Scenario:
    """A scenario with some keys changed, as in a scenario file that names it as its `base`.

    A seed draws the same random numbers as in the base, so the two scenarios' instances are paired.
    Only another number of contents or computations breaks the pairing.

    Args:
        scenario: The base: a name, a scenario file or a `Scenario`.
        changes: Keys and values as in a scenario file, with dots for those of a table, as in
            `{"scale.cache": 2, "distributions.zipf_exponent": 1.2, "link_speed": "1 Gbps"}`.
        folder: What a path among the changes is relative to.

    Returns:
        The new scenario. It keeps the base's name, unless `name` is among the changes.

    Raises:
        InputError: If a key, value or unit is wrong, or a key can have no effect on this scenario.
    """
    keys: dict[str, Any] = {}
    for name, value in _dotted(changes).items():
        key, dot, inner = name.partition(".")
        if key in keys and not (dot and isinstance(keys[key], dict)):
            raise InputError(f"{key} is given both as a value and as a table")
        keys[key] = keys.get(key, {}) | {inner: value} if dot else value
    checked = read_changes(keys)
    return apply_changes(get_scenario(scenario), checked, Path(folder))


def _dotted(changes: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, and values as TOML would give them."""
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        if isinstance(value, Mapping):
            flat |= _dotted(value, f"{prefix}{key}.")
        elif isinstance(value, np.generic | np.ndarray):
            flat[f"{prefix}{key}"] = value.tolist()
        else:
            flat[f"{prefix}{key}"] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return flat
