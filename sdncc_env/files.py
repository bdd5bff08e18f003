"""Reading users' text files, and writing files so that a failure leaves the old one whole.

A job keeps a record of the files it has read. Nothing is written over them, and a sweep's keys hash them.
"""

import codecs
import hashlib
import json
import os
import re
import time
import tomllib
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

from sdncc_env.errors import InputError

PathLike = str | os.PathLike[str]

MAX_DOCUMENT_BYTES = 256 * 2**20
MAX_TOML_BYTES = 2**20
MAX_NESTING = 100

_WINDOWS_IN_USE = (5, 32)  # ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION
_RETRY_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1, 2)

_LONG_DOTTED_KEY = re.compile(rf"""(?:\.[ \t]*[\w"'-][^.=,#\n]*+){{{MAX_NESTING}}}""")

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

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


def as_input(path: PathLike) -> Path:
    """Every reader of a user's file passes its path through here."""
    for record in _RECORDS.get():
        record[Path(path)] = None
    return Path(path)


def require_not_an_input(output: PathLike) -> None:
    for record in _RECORDS.get():
        for path in record:
            with suppress(OSError):
                if path.samefile(output):
                    raise InputError(f"{output}: this is one of the input files; write to another")


@contextmanager
def blame(place: PathLike) -> Iterator[None]:
    """Put `place` in front of any `InputError` or file error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except OSError as error:
        raise InputError(f"{place}: {error.strerror or error}") from None


def require_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"larger than the limit of {limit // 2**20:,} MiB")


def require_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"nested too deeply: the limit is {MAX_NESTING} levels")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a file's first bytes show: a byte-order mark, or UTF-16's zero in every pair."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get("".join("x" if byte else "0" for byte in data[:4]))


def read_text(path: PathLike, max_bytes: int = MAX_DOCUMENT_BYTES) -> str:
    """A file's text: UTF-8, or the UTF-16 or UTF-32 that its first bytes show."""
    with blame(path):
        with as_input(path).open("rb") as file:
            data = file.read(max_bytes + 1)
        require_bytes(len(data), max_bytes)
        try:
            return data.decode(json.detect_encoding(data))
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not valid text; save the file as UTF-8") from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"duplicate key {key!r}")
        found[key] = value
    return found


def _parse_document(text: str, language: str, parse: Callable[[str], Any]) -> Any:
    if not text.strip():
        raise InputError(f"not valid {language}: the file is empty")
    try:
        document = parse(text)
    except RecursionError:
        require_nesting(MAX_NESTING + 1)
        raise
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"not valid {language}: {error}") from None
    level, depth = [document], 0
    while level := [part for part in level if isinstance(part, (dict, list))]:
        depth += 1
        require_nesting(depth)
        level = [inner for part in level for inner in (part.values() if isinstance(part, dict) else part)]
    return document


def parse_json(text: str) -> Any:
    """A repeated key is an error, since one of its values would be lost."""
    return _parse_document(text, "JSON", partial(json.loads, object_pairs_hook=_unique_keys))


def read_json(path: PathLike) -> Any:
    text = read_text(path)
    with blame(path):
        return parse_json(text)


def read_toml(path: PathLike) -> Any:
    """A TOML file's table. Any line ends will do, as will the no-break spaces of text copied from a page."""
    text = re.sub("\r\n?", "\n", read_text(path, MAX_TOML_BYTES))
    text = re.sub(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|\xa0""", lambda match: match[1] or " ", text)
    with blame(path):
        if _LONG_DOTTED_KEY.search(text):  # which would take the parser minutes
            require_nesting(MAX_NESTING + 1)
        return _parse_document(text, "TOML", tomllib.loads)


def file_digest(path: Path) -> bytes:
    """A TOML file counts by its keys, so that a new comment costs no new training."""
    if path.suffix == ".toml":
        return hashlib.sha256(repr(read_toml(path)).encode()).digest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def require_format(document: Any, expected: str) -> None:
    """Refuse a document whose `format` is not `expected`, which reads `name/version`."""
    found = document.get("format") if isinstance(document, dict) else None
    if found == expected:
        return
    name, _, version = expected.partition("/")
    found_name, _, found_version = str(found).partition("/")
    if found_name == name and found_version.isdecimal() and int(found_version[:9]) > int(version):
        raise InputError(f"format: {found!r} is newer than {expected!r}; upgrade sdncc to read it")
    raise InputError(f"format: expected {expected!r}, found {'none' if found is None else repr(found)}")


def _rename_over(scratch: Path, target: Path) -> None:
    """Windows refuses while another process has the target open, which is mostly for a moment."""
    for wait_s in (*_RETRY_WAITS_S, None):
        try:
            scratch.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _WINDOWS_IN_USE:
                raise
            if wait_s is None:
                raise OSError("it is read-only, or open in another program; close it there") from None
            time.sleep(wait_s)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` only if the block succeeds.

    It refuses a file that the running command or sweep has read.
    """
    target = Path(path).resolve()
    scratch = target.parent / f".{uuid.uuid4().hex}{target.suffix}"
    require_not_an_input(path)
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot write: it is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            _rename_over(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: PathLike, document: Any) -> None:
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n")
