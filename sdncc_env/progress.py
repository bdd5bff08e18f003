"""How long work reports its progress, to whoever cares to show it."""

from collections.abc import Callable

Progress = Callable[[str, float, float | None], None]
"""Called with what is being done, how much of it is done, and the total if that is known."""


def silent(activity: str, done: float, total: float | None) -> None:
    """The default `Progress`."""
