"""The exceptions for bad input, and helpers that word them."""

import difflib
from collections.abc import Iterable
from numbers import Integral
from typing import TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

_MOST_LISTED = 12
_Document = TypeVar("_Document", bound=BaseModel)


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the place and the cause."""


class UnknownArgumentError(InputError, TypeError):
    """Worded as Python does: TorchRL looks for that before it tries again without its own arguments."""


class UnknownNameError(InputError):
    """A name is not among those that are known.

    Attributes:
        what: What it should have named, such as "solver".
        suggestion: The known name that is spelt most like it, if any is close.
    """

    what: str = ""
    suggestion: str | None = None


def unknown(what: str, name: object, choices: Iterable[str], place: str = "") -> UnknownNameError:
    """Word the error for a name that is not known.

    Args:
        what: What it should have named, such as "solver".
        name: The name that was given.
        choices: The known names.
        place: Where it was given, such as a key of a file.

    Returns:
        The error, for the caller to raise.
    """
    known = list(choices)
    if close := difflib.get_close_matches(str(name), known, n=1, cutoff=0.75):
        hint = f"; did you mean {close[0]!r}?"
    elif 0 < len(known) <= _MOST_LISTED:
        hint = f"; choose from {', '.join(known)}"
    else:
        hint = ""
    error = UnknownNameError(f"{place + ': ' if place else ''}unknown {what} {name!r}{hint}")
    error.what, error.suggestion = what, close[0] if close else None
    return error


def require_choice(what: str, name: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if not isinstance(name, str) or name not in known:
        raise unknown(what, name, known)


def require_integer(what: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def require_switches(**switches: object) -> None:
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}")


def validated(kind: type[_Document], data: object) -> _Document:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise from_validation(error) from None


def from_validation(error: ValidationError) -> InputError:
    """Reword pydantic's report as `links[2].latency_s: cause`, for its first few faults."""
    faults = []
    # A list whose only entry is at fault is also called too short.
    found = [one for one in error.errors() if one["type"] != "too_short" or not one["input"]]
    found = found or error.errors()
    for fault in found[:3]:
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        cause = {
            "extra_forbidden": "unknown field",
            "missing": "this field is required",
            "model_type": "should be an object with named fields",
        }.get(fault["type"])
        if cause is None:
            cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
            # An InputError has already quoted what it refused.
            quoted = isinstance(fault.get("ctx", {}).get("error"), InputError)
            if not quoted and not isinstance(fault["input"], dict):
                cause += f", not {fault['input']!r:.60}"
        faults.append(f"{place.lstrip('.')}: {cause}" if place else cause)
    if len(found) > len(faults):
        faults.append(f"and {len(found) - len(faults)} more")
    return InputError("; ".join(faults))
