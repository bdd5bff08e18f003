"""Opens users' files as text, whatever their encoding, packed or not, within the limits on size."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
from charset_normalizer import from_bytes

from sdncc_env.errors import InputError
from sdncc_env.files import as_input, marked_encoding, require_bytes
from sdncc_env.importing.context import ImportContext, require_encoding

MAX_RATIO = 250
"""Real logs shrink 10 to 50 times. Without this limit, a small file could take minutes to pass the other."""
ANY_RATIO_BYTES = 256 * 2**20

_FORMATS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda raw: gzip.GzipFile(fileobj=raw)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
    "zstd": (rb"\(\xb5/\xfd|[P-_]\*M\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
}

MAX_MARKUP_BYTES = 16 * 2**20
"""For files that are parsed whole, unlike tables."""

_BLOCK = 2**20
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"Rar!\x1a", b"7z\xbc\xaf")
_XML_DECLARATION = re.compile(rb"""(?i)\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""")
# Other scripts, which Windows-1252 would garble: three accented letters in a row, or a symbol among letters.
_NOT_WESTERN = re.compile("[À-ÿ]{3}|[\x80-ÿ]{4}|[À-ÿ][¡-¿]|[A-Za-zÀ-ÿ][£¥³¹¿±¶¼¾][A-Za-zÀ-ÿ]|\x83")


def require_ratio(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(ANY_RATIO_BYTES, MAX_RATIO * packed_bytes):
        raise InputError(
            f"it unpacks to more than the limit of {MAX_RATIO} times its size; if that is right, unpack it"
        )


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ")


class _Unpacker(io.RawIOBase):
    def __init__(self, raw: IO[bytes], packing: str, max_bytes: int) -> None:
        self._raw = raw
        self._packing = packing
        self._stream = _FORMATS[packing][1](raw)
        self._max_bytes = max_bytes
        self._size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count: int = self._stream.readinto(buffer)
        except (EOFError, OSError, zlib.error, lzma.LZMAError, pa.ArrowInvalid):
            raise InputError(f"the {self._packing} data is damaged or cut short") from None
        except MemoryError:
            raise InputError(f"the {self._packing} data asks for more memory than there is") from None
        self._size += count
        require_bytes(self._size, self._max_bytes)
        require_ratio(self._size, self._raw.tell())
        return count


@contextmanager
def open_unpacked(path: Path, max_bytes: int) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file on disk, which knows how far reading has got, and its unpacked bytes."""
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("not a regular file")
    require_bytes(size, max_bytes)
    with as_input(path).open("rb") as raw:
        head = raw.peek(16)
        packing = next((name for name, (magic, _) in _FORMATS.items() if re.match(magic, head)), None)
        yield raw, io.BufferedReader(_Unpacker(raw, packing, max_bytes), 2**16) if packing else raw


class TextFile:
    """A text file, to be read any number of times."""

    def __init__(self, path: Path, context: ImportContext, max_bytes: int) -> None:
        self.path = path
        self.context = context
        self.max_bytes = max_bytes
        self._errors = "strict"
        head = next(self._blocks(), b"")
        if head.startswith(_ARCHIVES) or is_tar(head):
            raise InputError("this is a spreadsheet or an archive; save the table as CSV, or unpack it")
        declared = _XML_DECLARATION.match(head)
        self._stated = require_encoding(declared[1].decode()) if declared else marked_encoding(head)
        # The start of the text, unchecked, to tell its format by.
        self.head: str = re.sub("\r\n?", "\n", head.decode(self._stated or "utf-8", "replace"))

    def allow_stray_bytes(self) -> None:
        """For logs, which hold whatever clients sent. Such bytes are spelt out, as in \\xff."""
        self._stated = self._stated or self.context.encoding or "utf-8"
        self._errors = "backslashreplace"

    @cached_property
    def _guessed_encoding(self) -> str:
        """Going by the first block that is not ASCII."""
        block = next((block for block in self._blocks("checking") if not block.isascii()), b"")
        has_utf8 = not block.decode(errors="ignore").isascii()
        rules_out_1252 = self.context.encoding or has_utf8 or _NOT_WESTERN.search(block.decode("latin-1"))
        allowed = ["utf_8"] if rules_out_1252 else ["utf_8", "cp1252"]
        # The library's own test of what looks garbled would refuse some lists of French words.
        guess = from_bytes(block, cp_isolation=allowed, threshold=math.inf).best()
        if guess and guess.encoding == "cp1252":
            self.context.note(f"{self.path.name}: read as Windows-1252; if it is not, pass --encoding")
        return guess.encoding if guess else self.context.encoding or "utf_8"

    def _blocks(self, activity: str | None = None) -> Iterator[bytes]:
        with open_unpacked(self.path, self.max_bytes) as (raw, stream):
            while block := stream.read(_BLOCK) + stream.readline(_BLOCK):  # so as to cut no letter in two
                if activity:
                    size = self.path.stat().st_size
                    self.context.progress(f"{activity} {self.path.name}", raw.tell(), size)
                yield block

    def _texts(self, activity: str | None = None) -> Iterator[str]:
        """Each block's text, with plain line ends."""
        encoding = codecs.lookup(self._stated or self._guessed_encoding)
        decoder = io.IncrementalNewlineDecoder(encoding.incrementaldecoder(self._errors), translate=True)
        for number, block in enumerate(chain(self._blocks(activity), [b""])):
            try:
                yield decoder.decode(block, final=not block)
            except UnicodeError as error:
                line = self._line_at(number) + block[: getattr(error, "start", 0)].count(b"\n")
                advice = "save the file as UTF-8" + ("" if self._stated else ", or pass --encoding")
                raise InputError(f"line {line} is not valid {encoding.name}; {advice}") from None

    def _line_at(self, block: int) -> int:
        return 1 + sum(text.count("\n") for text in islice(self._texts(), block))

    def chunks(self, activity: str | None = None) -> Iterator[str]:
        """Whole lines, about a MiB at a time."""
        rest = ""
        for number, text in enumerate(self._texts(activity)):
            end = text.rfind("\n") + 1
            if len(rest) + (text.find("\n") if end else len(text)) > _BLOCK:
                raise InputError(f"line {self._line_at(number)} is longer than the limit of 1 MiB")
            if end:
                yield rest + text[:end]
                rest = ""
            rest += text[end:]
        if rest:
            yield rest + "\n"

    def lines(self, activity: str | None = None) -> Iterator[str]:
        """Without their ends."""
        for chunk in self.chunks(activity):
            yield from chunk[:-1].split("\n")

    def read(self) -> str:
        """All of the text, under the lower limit for files that are parsed whole."""
        return "".join(TextFile(self.path, self.context, MAX_MARKUP_BYTES)._texts())
