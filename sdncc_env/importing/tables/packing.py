"""Opens a file's bytes, unpacking gzip, bzip2, xz and zstd, and stops at the limits on size."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from sdncc_env.errors import InputError
from sdncc_env.files import as_input, require_bytes

MAX_RATIO = 250
"""Real logs shrink 10 to 50 times. Without this limit, a small file could take minutes to pass the other."""
ANY_RATIO_BYTES = 256 * 2**20

_FORMATS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda raw: gzip.GzipFile(fileobj=raw)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
    "zstd": (rb"\(\xb5/\xfd|[P-_]\*M\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
}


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
