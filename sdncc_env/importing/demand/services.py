"""The services: those that a table lists or that logs ask for, the most requested, and the rest."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdncc_env.arrays import Bools, Floats, Ints
from sdncc_env.errors import InputError, unknown
from sdncc_env.files import blame
from sdncc_env.importing.context import ImportContext, counted
from sdncc_env.importing.demand.log import SERVICE_TITLES, SIZE_TITLES, could_be_size
from sdncc_env.importing.demand.tally import LogTally
from sdncc_env.importing.names import Names, fold, is_wording, name_in, usual_spellings
from sdncc_env.importing.tables.columns import Column
from sdncc_env.importing.tables.rows import Cells
from sdncc_env.importing.tables.table import MAX_SHORT_TABLE_BYTES, Layout, Source, Table, label_of
from sdncc_env.importing.topology.sites import could_be_compute
from sdncc_env.model.description import MAX_SERVICES
from sdncc_env.scenarios.sampler import Sampler, ZipfSampler
from sdncc_env.scenarios.units import spell

MAX_LISTED_SERVICES = 2_000_000
"""With `--top`, which keeps only some."""

_COLUMNS = {
    "service": Column(
        f"{SERVICE_TITLES} name id", "url|uri|path (obj|object|item|video|file)id function|key"
    ),
    "kind": Column("type"),
    "size": Column("filesize", SIZE_TITLES),
    "workload": Column("workloadunits"),
    "deadline": Column(),
}
_LAYOUT = Layout(_COLUMNS, [("service",)], max_bytes=MAX_SHORT_TABLE_BYTES)
_IS_COMPUTE = {"content": False, "compute": True, "computation": True, "vm": True, "": None}

_Value = TypeVar("_Value")


class Service(NamedTuple):
    name: str
    is_compute: bool = False
    size_bits: float | None = None
    workload_units: float | None = None
    deadline_s: float | None = None


def _is_compute(cell: str) -> bool | None:
    kind = fold(cell)
    if kind not in _IS_COMPUTE:
        raise unknown("kind", cell, ("content", "compute"))
    return _IS_COMPUTE[kind]


def read_services(source: Source, has_top: bool, context: ImportContext) -> list[Service]:
    """Where no kind is given, a service with a workload is a computation."""
    with blame(label_of(source)):
        table = Table(source, _LAYOUT, context)
        table.refuse_unread({"size": "is the size"}, could_be_size)
        advice = "; keep the most requested with --top"
        rows = table.whole(MAX_LISTED_SERVICES) if has_top else table.whole(MAX_SERVICES, advice)
        names = rows.read("service", name_in)
        rows.require_unique(names)
        kinds = rows.read("kind", _is_compute) if "kind" in table else [None] * len(names)
        if True in kinds:
            table.refuse_unread({"workload": "is a VM's workload"}, could_be_compute)
        figures = [table.figures(rows, column) for column in ("size", "workload", "deadline")]
        has_figures = any(map(any, figures))
        services = []
        for line, name, is_compute, size, workload, deadline in zip(
            rows.lines, names, kinds, *figures, strict=True
        ):
            if (is_compute, size, workload, deadline) == (None,) * 4 and has_figures:
                raise InputError(
                    f"line {line}: {name!r} stands alone; give its kind or size, or remove the line"
                )
            if is_compute is False and workload:
                raise InputError(f"line {line}: the content {name!r} cannot have a workload")
            services.append(Service(name, bool(is_compute or workload), size, workload, deadline))
        if None in kinds:
            table.note("took services of no kind to be contents, or computations if they have a workload")
        return services


class Catalogue(NamedTuple):
    """Objects as arrays, since there may be millions. NaN is for a figure that no file gives."""

    names: Cells
    is_compute: Bools
    size_bits: Floats
    workload_units: Floats
    requests: Floats
    of_spelling: Ints
    """The entry of each of the tally's objects."""

    def service(self, entry: int) -> Service:
        size, workload = (float(part[entry]) for part in (self.size_bits, self.workload_units))
        return Service(
            self.names[entry].as_py(),
            bool(self.is_compute[entry]),
            None if np.isnan(size) else size,
            None if np.isnan(workload) else workload,
        )


def for_each(
    tally: LogTally, numbers: Sequence[int], names: Cells, parse: Callable[[str], _Value]
) -> list[_Value]:
    """Parse the names of some of the tally's objects. An error says where the object first appears."""
    found: list[_Value] = []
    try:
        found.extend(map(parse, names.take(pa.array(numbers, pa.int64())).to_pylist()))
    except InputError as error:
        raise InputError(f"{tally.place_of(numbers[len(found)])}: service: {error}") from None
    return found


def _object_name(cell: str) -> str:
    if not cell.strip():
        raise InputError("the cell is empty; to leave such rows out, pass --skip-blank")
    return name_in(cell)


def object_names(tally: LogTally) -> Cells:
    """Tidied. A function has its app's name before its own only where two apps share that."""
    names = tally.names
    if all("app" in log.table for log in tally.logs):
        own = pc.replace_substring_regex(names, "^[^/]*/", "", max_replacements=1)
        codes = own.dictionary_encode().indices.to_numpy()
        names = pc.if_else(np.bincount(codes)[codes] == 1, own, names)
    is_odd = pc.invert(pc.match_substring_regex(names, "^[!-~]+( [!-~]+)*$"))
    if odd := np.flatnonzero(is_odd.to_numpy(zero_copy_only=False)).tolist():
        tidied = pa.array(for_each(tally, odd, names, _object_name), names.type)
        names = pc.replace_with_mask(names, is_odd, tidied)
    return names


def logged_catalogue(tally: LogTally, context: ImportContext) -> Catalogue:
    """One entry for each object, however it was spelt."""
    names, of_spelling = object_names(tally), np.arange(len(tally.names))
    if names is not tally.names:
        encoded = names.dictionary_encode()
        names, of_spelling = encoded.dictionary, encoded.indices.to_numpy()
    if len(names) <= MAX_SERVICES:  # more are ids that a program made
        uses = dict(zip(names.to_pylist(), np.bincount(of_spelling, tally.requests).tolist(), strict=True))
        encoded = pa.array(usual_spellings(uses, is_wording, context).values()).dictionary_encode()
        names, of_spelling = encoded.dictionary, encoded.indices.to_numpy()[of_spelling]
    is_compute = np.full(len(names), all(log.is_compute for log in tally.logs))
    unknown = np.full(len(names), np.nan)
    return with_logged_figures(Catalogue(names, is_compute, unknown, unknown, unknown, of_spelling), tally)


def listed_catalogue(tally: LogTally, services: Sequence[Service]) -> Catalogue:
    """The entries of a services table, which must have every object."""
    known = Names("service", [service.name for service in services])
    names = pa.array(known.names, pa.large_string())
    spellings = object_names(tally)
    of_spelling = pc.index_in(spellings, names).fill_null(-1).to_numpy().copy()
    loose = np.flatnonzero(of_spelling < 0).tolist()
    of_spelling[loose] = for_each(tally, loose, spellings, known.find)
    listed = Catalogue(
        names,
        np.array([service.is_compute for service in services]),
        np.array([service.size_bits for service in services], np.float64),
        np.array([service.workload_units for service in services], np.float64),
        np.zeros(0),
        of_spelling,
    )
    return with_logged_figures(listed, tally)


def with_logged_figures(catalogue: Catalogue, tally: LogTally) -> Catalogue:
    """Add each entry's requests, and its size if it has none: the largest logged, since others are parts."""
    count, entry = len(catalogue.names), catalogue.of_spelling
    requests = np.bincount(entry, tally.requests, count).astype(np.float64)
    volume_bits = np.bincount(entry, tally.volume_bits, count)
    logged = np.divide(volume_bits, requests, np.zeros(count), where=requests > 0)
    np.maximum.at(logged, entry, tally.size_bits)
    is_open = np.isnan(catalogue.size_bits)
    if not logged[is_open].any():
        return catalogue._replace(requests=requests)
    if tally.size_bits.any():
        whole_bits = float((logged * requests).sum())
        told = f"took each object's size to be its largest in the log: {spell(whole_bits, 'size')} of traffic"
        if abs(whole_bits - tally.logged_bits) > 1e-3 * whole_bits:
            told += f", where the rows add up to {spell(tally.logged_bits, 'size')}"
        tally.note(told)
    if (is_unsized := is_open & (logged == 0)).any():
        logged[is_unsized] = median = float(np.median(logged[logged > 0]))
        tally.note(
            f"found no size for {counted(is_unsized.sum(), 'object')}: "
            f"assumed the median, {spell(median, 'size')}"
        )
    return catalogue._replace(requests=requests, size_bits=np.where(is_open, logged, catalogue.size_bits))


def most_requested(catalogue: Catalogue, top: int) -> Ints:
    """The entries, in order. Names break ties, so that the order of a log's rows does not matter."""
    if top >= len(catalogue.names):
        return np.arange(len(catalogue.names))
    close = np.flatnonzero(catalogue.requests >= np.partition(catalogue.requests, -top)[-top])
    ranked = pa.table({"requests": catalogue.requests[close], "name": catalogue.names.take(close)})
    best = pc.select_k_unstable(ranked, top, [("requests", "descending"), ("name", "ascending")])
    return np.sort(close[best.to_numpy()])


def mean_by_request(figures: Floats, requests: Floats) -> float | None:
    """Of the figures that are known."""
    is_known = ~np.isnan(figures) & (requests > 0)
    return float(np.average(figures[is_known], weights=requests[is_known])) if is_known.any() else None


def with_mean_figures(rest: Service, base: Sampler) -> Service:
    """Where no file gives a size or workload, the mean of those that would be drawn."""
    zipf = base if isinstance(base, ZipfSampler) else ZipfSampler()
    if not rest.is_compute:
        mean_bits = zipf.content_size_bits * math.exp(zipf.size_spread**2 / 2)
        return rest._replace(size_bits=rest.size_bits or mean_bits or 1)
    return rest._replace(
        size_bits=rest.size_bits or zipf.compute_size_bits,
        workload_units=rest.workload_units or fmean(zipf.workload_units) or 1,
    )
