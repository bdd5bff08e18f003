"""All terminal output. Results go to standard output, notes and progress to standard error.

Nothing is read as markup, and control characters are escaped, so names from users' files stay text.
"""

import json
import re
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_PIPED_WIDTH = 240
_PIPED_PROGRESS_S = 15


def printable(text: str) -> str:
    """`text` with its control characters escaped, but for line ends."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _writable(text: str, stream: Any) -> str:
    encoding = stream.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def _write(text: str, stream: Any) -> None:
    print(_writable(text, stream), file=stream, flush=True)


def say(text: str = "") -> None:
    _write(text, sys.stdout)


def note(text: str) -> None:
    _write(text, sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show a warning that is meant for the user as one line, without the source that gave it."""
    usual = warnings.formatwarning

    def formatted(message: Warning | str, category: type[Warning], *place: Any, **line: Any) -> str:
        if category is not UserWarning:
            return usual(message, category, *place, **line)
        return f"warning: {_writable(str(message), sys.stderr)}\n"

    warnings.formatwarning = formatted
    try:
        yield
    finally:
        warnings.formatwarning = usual


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the others right."""
    from sdncc_baselines.tables import as_text

    table = [[_writable(cell, sys.stdout) for cell in row] for row in (header, *rows)]
    say(
        as_text(
            table, text_columns, shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPED_WIDTH
        )
    )


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float | None], None]]:
    """A `Progress` that draws a bar on a terminal, and elsewhere prints a plain line now and then."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    # Rich would otherwise move a piped standard output to the terminal while the bar is up.
    options: dict[str, Any] = {"transient": True, "redirect_stdout": sys.stdout.isatty()}
    with Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True), **options) as bar:
        task = bar.add_task("starting", total=None)

        def update(activity: str, done: float, total: float | None) -> None:
            bar.tasks[0].total = total  # `update` cannot set it back to unknown
            bar.update(task, description=_writable(activity, sys.stderr), completed=done)

        yield update


def _progress_lines() -> Callable[[str, float, float | None], None]:
    printed = time.monotonic()

    def update(activity: str, done: float, total: float | None) -> None:
        nonlocal printed
        if time.monotonic() - printed >= _PIPED_PROGRESS_S:
            printed = time.monotonic()
            note(f"{activity}: {done / total:.0%}" if total else activity)

    return update
