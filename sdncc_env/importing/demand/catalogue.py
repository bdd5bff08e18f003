"""The objects that logs ask for, and the services that they become: the most requested, and the rest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdncc_env.arrays import Bools, Floats, Ints
from sdncc_env.errors import InputError
from sdncc_env.importing.context import ImportContext, counted
from sdncc_env.importing.demand.services import Service
from sdncc_env.importing.demand.tally import LogTally
from sdncc_env.importing.names import Names, is_wording, name_in, usual_spellings
from sdncc_env.importing.tables.rows import Cells
from sdncc_env.model.description import MAX_SERVICES
from sdncc_env.scenarios.units import spell

_Value = TypeVar("_Value")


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
