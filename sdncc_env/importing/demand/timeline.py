"""Demand through time: request logs as counts for each period, to replay, and measured series."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdncc_env.arrays import Floats, Ints
from sdncc_env.errors import InputError
from sdncc_env.files import PathLike, blame
from sdncc_env.importing.context import ImportContext
from sdncc_env.importing.demand.log import Needs, Users
from sdncc_env.importing.demand.services import for_each, logged_catalogue, object_names
from sdncc_env.importing.demand.tally import LogTally, tally_logs
from sdncc_env.importing.names import Names
from sdncc_env.importing.tables.table import list_tables, stem_of
from sdncc_env.importing.tables.times import DAY_S
from sdncc_env.model.instance import Setting
from sdncc_env.model.network import require_within
from sdncc_env.scenarios.scenario import MAX_TIMELINE_CELLS, REST_IDS, ImportRecord, Scenario


def read_timeline(path: Any, setting: Setting, period_s: float, scenario: Scenario | None = None) -> Floats:
    """Requests by period, service and user, (periods, K, U), from a table or a list of them.

    Period 0 starts at the midnight before the earliest row, and the last period holds the latest row.
    A row with a count lasts one step of its table, so an hour's count is spread over that hour.
    The log is read as the tables of `scenario` were.
    """
    if not 0 < period_s < math.inf:
        raise InputError(f"period_s must be more than 0, not {period_s!r}")
    record = (scenario.imported if scenario else None) or ImportRecord()
    context = ImportContext(**record.options)
    services, _, user_count = setting.shape
    weights = np.ones(user_count) if record.user_weights is None else record.user_weights
    names = Names("user", [*setting.network.user_ids, *record.nodes_left_out], record.user_aliases)
    users = Users(names, np.pad(weights, (0, len(record.nodes_left_out))))
    has_rest = not set(REST_IDS.values()).isdisjoint(setting.service_ids)
    needs = Needs(sizes=has_rest and record.are_sizes_logged, replay=True)
    with tally_logs(path, users, needs, context) as tally:
        if not has_rest:
            row = np.array(_positions(tally, setting.service_ids))
            worth = np.ones(len(row))
        elif scenario is None:
            raise InputError("this setting lumps rare objects together, so a replay needs its scenario too")
        else:
            row, worth = _with_rest(tally, scenario, record, context)
        start_s = tally.first_s // DAY_S * DAY_S
        step_s = tally.step_ms / 1000 if all(log.has_counts for log in tally.logs) else 0.0
        last_s = tally.last_s - start_s
        periods = max(int(last_s // period_s) + 1, math.ceil(round((last_s + step_s) / period_s, 9)))
        with blame("a log to replay (see top)"):
            require_within("periods × services × users", periods * services * user_count, MAX_TIMELINE_CELLS)
        timeline = np.zeros((periods, services, users.anywhere + 1))
        for rows in tally.rows():
            requests = rows.requests * worth[rows.object]
            for period, share in _shares(rows.time_s - start_s, step_s, period_s):
                cells = np.minimum(period, periods - 1), row[rows.object], rows.user
                np.add.at(timeline, cells, requests * share)
    context.log_notes()
    requests = np.ascontiguousarray(users.shared_out(timeline)[..., :user_count])
    return requests * (scenario.scale.demand if scenario else 1)


def _shares(time_s: Floats, step_s: float, period_s: float) -> Iterator[tuple[Ints, Floats | float]]:
    """The periods that rows lasting `step_s` reach into, with each row's share in them."""
    first = (time_s // period_s).astype(np.int64)
    if not step_s:
        yield first, 1.0
        return
    into_s = time_s % period_s
    for later in range(math.ceil((into_s.max() + step_s) / period_s)):
        begin_s, end_s = (np.clip(edge * period_s - into_s, 0, step_s) for edge in (later, later + 1))
        yield first + later, (end_s - begin_s) / step_s


def _positions(tally: LogTally, services: Sequence[str]) -> list[int]:
    """Which of these services each spelling names."""
    spellings = object_names(tally)
    return for_each(tally, range(len(spellings)), spellings, Names("service", services).find)


def _with_rest(
    tally: LogTally, scenario: Scenario, record: ImportRecord, context: ImportContext
) -> tuple[Ints, Floats]:
    """Each spelling's service, and how many requests for that carry the traffic of one of its own."""
    instance, catalogue = scenario.instance(0, "test"), logged_catalogue(tally, context)
    ids = instance.service_ids
    size_bits, is_compute = catalogue.size_bits.copy(), catalogue.is_compute.copy()
    row = pc.index_in(catalogue.names, pa.array(ids, catalogue.names.type)).fill_null(-1).to_numpy().copy()
    if record.services:
        row_of = {name: k for k, name in enumerate(ids)}
        listed = [record.services[i] for i in _positions(tally, [name for name, _, _ in record.services])]
        for entry, (name, kind, size) in zip(catalogue.of_spelling, listed, strict=True):
            row[entry], is_compute[entry] = row_of.get(name, -1), kind
            size_bits[entry] = size_bits[entry] if size is None else size
    worth = np.ones(len(row))
    kinds = [kind for kind, name in REST_IDS.items() if name in ids]
    for kind in kinds:
        rest = ids.index(REST_IDS[kind])
        members = (row < 0) & ((is_compute == kind) | (len(kinds) == 1))
        others = [k for k in range(len(ids)) if k != rest and instance.setting.is_compute[k] == kind]
        # In an instance file that lacks `origin_only`, the rest's own size is made up, to fit no server.
        is_true_size = ids[rest] in instance.setting.origin_only or not others
        usual_bits = instance.size_bits[[rest] if is_true_size else others].mean()
        row[members] = rest
        worth[members] = np.nan_to_num(size_bits[members], nan=usual_bits) / (instance.size_bits[rest] or 1)
    return row[catalogue.of_spelling], worth[catalogue.of_spelling]


def read_series(folder: PathLike) -> dict[str, tuple[Floats, Floats]]:
    """Each table's increasing times in seconds and its values, by the file's name. Repeated times add up."""
    series, context = {}, ImportContext()
    one_user = Users(Names("node", ["all"]), np.ones(1))
    for path in map(Path, list_tables(folder)):
        with tally_logs(path, one_user, Needs(sizes=False, replay=True), context) as tally, blame(path):
            if len(tally.names) > 1:
                raise InputError("a file holds one series, as timestamp,value, but this has several services")
            if stem_of(path) in series:
                raise InputError("another file holds a series of this name")
            parts = [np.broadcast_arrays(rows.time_s, rows.requests) for rows in tally.rows()]
        times, values = np.concatenate(parts, axis=1)
        time_s, row = np.unique(times, return_inverse=True)
        series[stem_of(path)] = time_s, np.bincount(row, values).astype(np.float64)
    context.log_notes()
    return series
