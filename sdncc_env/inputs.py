"""The record of which files a job has read. Nothing is written over them, and a sweep's keys hash them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from sdncc_env.errors import InputError

_RECORDS: ContextVar[tuple[dict[Path, None], ...]] = ContextVar("records", default=())


@contextmanager
def _keeping(records: tuple[dict[Path, None], ...]) -> Iterator[None]:
    token = _RECORDS.set(records)
    try:
        yield
    finally:
        _RECORDS.reset(token)


@contextmanager
def recording_inputs() -> Iterator[dict[Path, None]]:
    """Its keys are the files that are read inside, in order. A record around this one gets them too."""
    record: dict[Path, None] = {}
    with _keeping((*_RECORDS.get(), record)):
        yield record


@contextmanager
def own_files() -> Iterator[None]:
    """For sdncc's caches and checkpoints, which it reads and then replaces."""
    with _keeping(()):
        yield


def as_input(path: str | os.PathLike[str]) -> Path:
    """Every reader of a user's file passes its path through here."""
    for record in _RECORDS.get():
        record[Path(path)] = None
    return Path(path)


def require_not_an_input(output: str | os.PathLike[str]) -> None:
    for record in _RECORDS.get():
        for path in record:
            with suppress(OSError):
                if path.samefile(output):
                    raise InputError(f"{output}: this is one of the input files; write to another")
