"""Request logs, read once. Memory holds each distinct object's totals; the rows wait on disk as numbers."""

import math
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from sdncc_env.arrays import Array, Floats, Ints
from sdncc_env.errors import InputError
from sdncc_env.files import blame, require_bytes
from sdncc_env.importing.context import ImportContext, counted, listed
from sdncc_env.importing.demand.log import Needs, RequestLog, Rows, Users
from sdncc_env.importing.tables.table import label_of, list_tables, stem_of
from sdncc_env.importing.tables.times import DAY_S
from sdncc_env.model.network import require_within

MAX_OBJECTS = 50_000_000
MAX_NAME_BYTES = 4 * 2**30

_BATCH_BYTES = 160 * 2**20
_SPOOL_BYTES = 32 * 2**20
_DAY_NUMBER = re.compile(r"(?i)(.*(?<![a-z])d(?:ay)?[ _-]?)(\d{1,4})(\D*)")


class NumberedRows(NamedTuple):
    object: Ints
    user: Array
    requests: Floats
    time_s: Floats


class LogTally:
    """Objects are numbered as they first appear, each spelling apart."""

    def __init__(self, spool: IO[bytes], users: Users) -> None:
        self.logs: list[RequestLog] = []
        self.names = pa.array([], pa.large_string())
        self.requests = np.zeros(0)
        self.size_bits = np.zeros(0)  # the largest given, or 0
        self.volume_bits = np.zeros(0)
        self.logged_bits = 0.0  # what the rows' own sizes add up to
        self.rows_at = np.zeros(users.anywhere + 1, np.int64)
        self.first_s, self.last_s = math.inf, -math.inf
        self.step_ms = 0  # the longest interval that all gaps between rows are multiples of
        self._first_rows: list[tuple[str, Ints]] = []  # for each block, its file and its new objects' lines
        self._spool = spool
        self._users = users

    @property
    def duration_s(self) -> float:
        """The last row lasts one step too, so 24 hourly counts cover a day. 0 if there is no gap."""
        if not self.step_ms:
            return 0
        return (round(self.last_s * 1000) - round(self.first_s * 1000) + self.step_ms) / 1000

    def batches(self, sources: Any, needs: Needs, context: ImportContext) -> Iterator[list[Rows]]:
        """Numbering a batch hashes all earlier names again, so a batch is several times their size."""
        batch: list[Rows] = []
        size = 0
        for source in list_tables(sources):
            with blame(label_of(source)):
                log = RequestLog(source, self._users, needs, context)
                start_s = self._start_of(log) if self.logs else 0.0
                self.logs.append(log)
                for rows in log.rows(start_s):
                    if log.has_times:
                        self._add_times(rows.time_s)
                    if size > max(_BATCH_BYTES, 8 * self.names.nbytes):
                        yield batch
                        batch, size = [], 0
                    batch.append(rows if needs.replay else rows._replace(time_s=np.zeros(0)))
                    size += rows.objects.nbytes + 2 * rows.requests.nbytes
        yield batch

    def _start_of(self, log: RequestLog) -> float:
        """The seconds to add to a later log's times."""
        first, files = self.logs[0], log.table.context.files
        if log.has_times != first.has_times:
            raise InputError("either all tables of requests have times, or none")
        log.times.first_offset_s = self.logs[-1].times.first_offset_s
        if not log.has_times or files == "simultaneous":
            return 0.0
        if files == "consecutive":
            return max(self.first_s + self.duration_s - log.first_time_s(), 0.0)
        # Dates, and clocks that run on from file to file, need no help.
        if not 0 <= first.first_time_s() < DAY_S or abs(log.first_time_s() - first.first_time_s()) > 1:
            return 0.0
        names = first.table.name, log.table.name
        one, other = (_DAY_NUMBER.fullmatch(stem_of(Path(name))) for name in names)
        if one and other and one.group(1, 3) == other.group(1, 3) and int(one[2]) != int(other[2]):
            log.table.note("took the number in the file's name to be its day (--files)")
            return (int(other[2]) - int(one[2])) * DAY_S
        nodes, first_nodes = (set(next(each.table.blocks()).texts("node")) for each in (log, first))
        if "node" in log.table and nodes.isdisjoint(first_nodes):
            return 0.0
        raise InputError(
            f"the times of {listed(names)} start alike; pass --files consecutive "
            "if each follows the last, or --files simultaneous if they cover the same time"
        )

    def _add_times(self, time_s: Floats) -> None:
        ticks = np.rint(time_s * 1000).astype(np.int64)
        anchor = ticks[0] if math.isinf(self.first_s) else round(self.first_s * 1000)
        if self.step_ms != 1:
            self.step_ms = math.gcd(self.step_ms, int(np.gcd.reduce(ticks - anchor)))
        self.first_s = min(self.first_s, time_s.min())
        self.last_s = max(self.last_s, time_s.max())

    def add(self, batch: list[Rows]) -> None:
        known = len(self.names)
        # The known names go first, and so keep their numbers.
        names = pa.chunked_array([self.names, *(rows.objects.cast(pa.large_string()) for rows in batch)])
        encoded = names.dictionary_encode().chunks[-len(batch) :]
        self.names = encoded[0].dictionary
        with blame("the names of the logs' objects"):
            require_bytes(self.names.nbytes, MAX_NAME_BYTES)
        for totals in (self.requests, self.size_bits, self.volume_bits):
            totals.resize(len(self.names), refcheck=False)
        for rows, numbered in zip(batch, encoded, strict=True):
            objects = numbered.indices.to_numpy()
            firsts = np.searchsorted(np.maximum.accumulate(objects), np.arange(known, objects.max() + 1))
            known += len(firsts)
            self._first_rows.append((rows.label, rows.lines[firsts]))
            self._add_rows(rows, objects)

    def _add_rows(self, rows: Rows, objects: Ints) -> None:
        self.rows_at += np.bincount(rows.user, minlength=len(self.rows_at))
        np.add.at(self.requests, objects[rows.row], rows.requests)
        if rows.volume_bits is not None:
            np.add.at(self.volume_bits, objects, rows.volume_bits)
        if rows.size_bits is not None:
            np.maximum.at(self.size_bits, objects, rows.size_bits)
            self.logged_bits += float((rows.size_bits[rows.row] * rows.requests).sum())
        requests = rows.requests[:1] if (rows.requests == rows.requests[0]).all() else rows.requests
        numbered = NumberedRows(objects[rows.row], rows.user[rows.row], requests, rows.time_s)
        pickle.dump(numbered, self._spool, pickle.HIGHEST_PROTOCOL)

    def rows(self) -> Iterator[NumberedRows]:
        """The rows again. `requests` has one entry where all are equal."""
        self._spool.seek(0)
        return (pickle.load(self._spool) for _ in self._first_rows)

    def place_of(self, number: int) -> str:
        """Where an object first appears, for an error."""
        places = (f"{label}: line {line}" for label, lines in self._first_rows for line in lines)
        return next(islice(places, number, None))

    def note(self, text: str) -> None:
        table = self.logs[0].table
        files = table.name if len(self.logs) == 1 else counted(len(self.logs), "file")
        table.context.note(f"{files}: {text}")


@contextmanager
def tally_logs(
    sources: Any,
    users: Users,
    needs: Needs,
    context: ImportContext,
    most: int = MAX_OBJECTS,
    refuse: Callable[[int], None] = lambda count: require_within("distinct objects", count, MAX_OBJECTS),
) -> Iterator[LogTally]:
    """Read one table, or a list or folder of them. `refuse` raises at one object more than `most`."""
    first_note = len(context.notes)
    with SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        tally = LogTally(spool, users)
        for batch in tally.batches(sources, needs, context):
            tally.add(batch)
            if len(tally.names) > most:
                with blame(tally.place_of(most)):
                    refuse(most + 1)
        files = {log.table.name for log in tally.logs}
        context.notes[first_note:] = _merged(context.notes[first_note:], files)
        yield tally


def _merged(notes: list[str], files: set[str]) -> list[str]:
    """What several files have in common is told once."""
    told: dict[str, list[str]] = {}
    for note in notes:
        file, _, text = note.partition(": ")
        told.setdefault(text if file in files else note, []).append(note)
    return [same[0] if len(same) == 1 else f"{len(same):,} files: {text}" for text, same in told.items()]
