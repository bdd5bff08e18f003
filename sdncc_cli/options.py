"""The options that commands share."""

import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

AsJson = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
EnvId = Annotated[str, Argument(help="An environment ID; see `sdncc list`.")]
ScenarioOption = Annotated[
    list[str] | None,
    Option(help="A scenario's name or file, or a folder of like instances to split. May be repeated."),
]
InstanceOption = Annotated[
    list[Path] | None,
    Option(help="An instance file or a folder of them, in place of a scenario. May be repeated."),
]
EnvArgOption = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE", help="An argument of the environment, as JSON or plain text. May be repeated."
    ),
]

_WORDS = {"true": True, "false": False, "none": None}


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return _WORDS.get(text.lower(), text)


def env_arguments(
    receiver: Callable[..., Any],
    scenarios: list[str] | None,
    instances: list[Path] | None,
    pairs: list[str] | None,
) -> dict[str, Any]:
    """The keywords that `receiver` is to pass on to the environment."""
    from sdncc_env import InputError

    found: dict[str, Any] = {}
    if scenarios:
        found["scenario"] = scenarios if len(scenarios) > 1 else scenarios[0]
    if instances:
        found["instance"] = instances if len(instances) > 1 else instances[0]
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or not key.isidentifier():
            raise InputError(f"--env-arg takes KEY=VALUE, such as failures=true, not {pair!r}")
        if key in inspect.signature(receiver).parameters:
            raise InputError(f"--env-arg: {key} is not the environment's to set; see --help for its option")
        if key in found:
            raise InputError(f"--env-arg: {key} is given twice")
        found[key] = _value(text)
    return found
