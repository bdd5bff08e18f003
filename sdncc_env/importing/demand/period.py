"""One period's requests, summed from the requests tables."""

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sdncc_env.arrays import Floats, Ints
from sdncc_env.errors import InputError
from sdncc_env.importing.context import ImportContext, counted
from sdncc_env.importing.demand.log import Needs, Users
from sdncc_env.importing.demand.services import (
    Catalogue,
    Service,
    listed_catalogue,
    logged_catalogue,
    mean_by_request,
    most_requested,
)
from sdncc_env.importing.demand.tally import LogTally, tally_logs
from sdncc_env.model.description import MAX_CELLS, MAX_SERVICES, require_size
from sdncc_env.scenarios.scenario import REST_IDS
from sdncc_env.scenarios.units import spell

DEFAULT_PERIOD_S = 3600.0

_SUGGESTED_TOP = 200


class LoggedDemand(NamedTuple):
    services: list[Service]
    rest: list[Service]
    """For each kind, the objects past `top` as one, with their mean figures."""
    users: list[str]
    requests: Floats  # (services + rest, U)
    period_s: float
    has_times: bool


def _most_services(nodes: int) -> int:
    return min(MAX_SERVICES, MAX_CELLS // nodes)


def _require_services(count: int, nodes: int) -> None:
    try:
        require_size(count, nodes)
    except InputError as error:
        most = _most_services(nodes) - len(REST_IDS)
        raise InputError(
            f"{error}; keep the most requested with --top {min(_SUGGESTED_TOP, most)}, or up to {most:,}"
        ) from None


def read_demand(
    sources: Any,
    users: Users,
    kept: Collection[str],
    services: list[Service] | None,
    period_s: float | None,
    top: int | None,
    context: ImportContext,
) -> LoggedDemand:
    """The users are the `kept` nodes that have rows, or all with a weight if the rows name no node."""
    require_count = partial(_require_services, nodes=len(kept) + 1)
    needs = Needs(not services or any(one.size_bits is None for one in services), period_s is None)
    limit = () if services or top else (_most_services(len(kept) + 1), require_count)
    if services and not top:
        require_count(len(services))
    with tally_logs(sources, users, needs, context, *limit) as tally:
        if services:
            catalogue = listed_catalogue(tally, services)
        else:
            catalogue = logged_catalogue(tally, context)
            kind = "a computation, since the log is of functions" if catalogue.is_compute[0] else "a content"
            context.note(f"took every service to be {kind} (--services)")
        chosen = most_requested(catalogue, top or len(catalogue.names)).tolist()
        if not services:  # so that the log's order does not matter
            chosen.sort(key=lambda entry: catalogue.names[entry].as_py())
        rest, row, worth = _lump_rest(catalogue, chosen, tally)
        require_count(len(chosen) + len(rest))
        totals = np.zeros((len(chosen) + len(rest), users.anywhere + 1))
        for rows in tally.rows():
            cells = row[rows.object] * totals.shape[1] + rows.user  # one index is much faster than two
            # In the other order the product has an unpickled dtype, for which `at` is several times slower.
            np.add.at(totals.ravel(), cells, worth[rows.object] * rows.requests)

    is_kept = np.array([name in kept for name in users.nodes.names])
    is_dealt = any("node" not in log.table for log in tally.logs)
    is_user = is_kept & ((tally.rows_at[:-1] > 0) | (is_dealt & (users.weights > 0)))
    if not is_user.any():
        raise InputError("every row of requests is at a node outside the largest piece")
    if left_out := tally.rows_at[:-1][~is_kept].sum():
        tally.note(f"left out {counted(left_out, 'row')} at nodes outside the largest piece")
    requests = users.shared_out(totals)[:, is_user]
    row_count = tally.rows_at.sum() - left_out
    tally.note(f"{counted(round(requests.sum(), 6), 'request')} in {counted(row_count, 'row')}")
    period_s, scale = _period(tally, period_s)
    names = [users.nodes.names[node] for node in np.flatnonzero(is_user).tolist()]
    services, has_times = list(map(catalogue.service, chosen)), bool(tally.duration_s)
    return LoggedDemand(services, rest, names, requests * scale, period_s, has_times)


def _lump_rest(
    catalogue: Catalogue, chosen: list[int], tally: LogTally
) -> tuple[list[Service], Ints, Floats]:
    """The services for what is not chosen, then each spelling's row, and what its requests count for.

    A request for an object of twice the mean size counts twice, which keeps each user's traffic.
    """
    row, worth = np.full(len(catalogue.names), -1), np.ones(len(catalogue.names))
    row[chosen] = np.arange(len(chosen))
    is_left = row < 0
    rest: list[Service] = []
    for is_compute, name in REST_IDS.items():
        members = is_left & (catalogue.is_compute == is_compute)
        if not (requests := catalogue.requests[members]).any():
            row[members] = 0
            continue
        size_bits = mean_by_request(catalogue.size_bits[members], requests)
        workload_units = mean_by_request(catalogue.workload_units[members], requests)
        row[members] = len(chosen) + len(rest)
        if size_bits:
            worth[members] = np.nan_to_num(catalogue.size_bits[members] / size_bits, nan=1)
        rest.append(Service(name, is_compute, size_bits, workload_units))
        tally.note(
            f"kept the top {len(chosen):,}; {counted(members.sum(), 'other')}, with "
            f"{counted(requests.sum(), 'request')} ({requests.sum() / catalogue.requests.sum():.1%}), "
            f"became {name!r} (--top)"
        )
    return rest, row[catalogue.of_spelling], worth[catalogue.of_spelling]


def _period(tally: LogTally, period_s: float | None) -> tuple[float, float]:
    """The period, and what the log's counts are multiplied by to fit it."""
    if not (covered_s := tally.duration_s):
        if period_s is None:
            tally.note(f"took the requests to be those of {spell(DEFAULT_PERIOD_S, 'time')} (--period)")
        return period_s or DEFAULT_PERIOD_S, 1.0
    covers = f"the times cover {spell(covered_s, 'time')}"
    if period_s is None:
        tally.note(f"{covers}, which is the period (--period)")
        return covered_s, 1.0
    tally.note(f"{covers}, so the counts are scaled to a mean period of {spell(period_s, 'time')}")
    return period_s, period_s / covered_s
