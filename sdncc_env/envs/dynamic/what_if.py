"""`what_if`: what other placements would cost in a day's coming periods."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, inner_kernel, kernel
from sdncc_env.dynamic.day import fetch_cost
from sdncc_env.envs.batch import Group
from sdncc_env.envs.dynamic.rules import DayState
from sdncc_env.envs.observation import demand_sum, per_mean
from sdncc_env.errors import InputError, require_integer, require_switches
from sdncc_env.files import blame
from sdncc_env.model.alternatives import deliver_nearest, deliver_optimally, of_copies
from sdncc_env.model.capacity import usable
from sdncc_env.model.cost import Costs, copy_cost, sum_of
from sdncc_env.model.simplex import Simplex
from sdncc_env.model.solution import as_numbers, score
from sdncc_env.scenarios.keys import seed_of
from sdncc_env.scenarios.sampler import Draws

_ROUNDING = 1 + 1e-6
"""A learner that packs by the observation's 32-bit sizes can overfill a server by less than this factor."""


def as_placements(given: Any, shape: tuple[int, ...]) -> Bools:
    """Booleans of the shape (rows, N, K, S), given the rows, K and S."""
    is_bool = isinstance(given, np.ndarray) and given.dtype == np.bool_
    values = given if is_bool else as_numbers("placements", given)
    if values.ndim != 4 or (values.shape[0], *values.shape[2:]) != shape:
        raise InputError(
            f"placements must be N by {shape[1]} services by {shape[2]} servers for each of {shape[0]} "
            f"environments, not {values.shape[1:]} for {len(values) if values.ndim else 0}"
        )
    placements: Bools = np.require(values, np.bool_, ("C", "W"))
    if not is_bool and (placements != values).any():
        raise InputError(f"a placement holds only 0 and 1, not {values[placements != values][0]}")
    return placements


class WhatIf:
    """Reads a `DayBatch`, and changes nothing in it but scratch space."""

    def __init__(self, batch: Any) -> None:
        self._batch, self._redrawn = batch, batch._redrawn

    def costs(self, given: Any, rows: Ints, periods: int | None, redraws: int | None, scaled: bool) -> Floats:
        """`DayEnv.what_if` for some rows. `given` and the answer have a leading axis as long as `rows`."""
        batch, state = self._batch, self._batch._state
        require_switches(scaled=scaled)
        if getattr(batch, "selection", None) == "tolls":
            raise InputError(
                'what_if costs placements under the best selection, so not with selection="tolls"'
            )
        ahead = 1 if periods is None else require_integer("periods", periods, 1)
        count = 1 if redraws is None else require_integer("redraws", redraws, 1)
        for row in rows.tolist():
            if (split := seed_of(batch.day(row).key or 0)[1]) != "train":
                raise InputError(f"what_if shows the future, so it is for the train split, not for {split}")
        held = as_placements(given, (len(rows), *batch.setting.shape[:2]))
        self._require_fit(held, rows)
        joules = np.zeros((ahead, len(rows), held.shape[1], count))
        for later in range(ahead if held.shape[1] else 0):
            period = np.minimum(state.period[rows] + later, batch.calendar.periods - 1)
            if later and batch.calendar.failures is not None:
                held = held & state.up[rows, period][:, None, None]
            if redraws is None:
                requests = state.requests[rows, period][:, None]
            else:
                requests = np.array([self._redraws(*at, count) for at in zip(rows, period, strict=True)])
            self._charge(held, rows, later, requests, joules[later])
        if scaled:
            joules *= _per_joule(batch._usual, batch._draws, rows)[:, None, None]
        left_out = (2,) * (periods is None) + (3,) * (redraws is None)
        return joules.transpose(1, 2, 0, 3).squeeze(left_out)

    def _require_fit(self, held: Bools, rows: Ints) -> None:
        batch = self._batch
        i, n = _first_misfit(batch._usual.is_compute, batch._draws, batch._state, held, rows)
        if i >= 0:
            with blame(f"placement {n}" + (f" of environment {rows[i]}" if batch.size > 1 else "")):
                score(batch.instance(rows[i]), held[i, n])

    def _redraws(self, row: int, period: int, count: int) -> Floats:
        """One period's (count, K, U) requests. A day's are drawn together, which is far quicker."""
        day, demand = self._batch.day(row), self._batch.calendar.demand
        known, requests = self._redrawn.get(row, (None, np.zeros((0, 0))))
        if known is not day or requests.shape[1] != count:
            if not hasattr(demand, "redraw"):
                raise InputError(f"redraws: {type(demand).__name__} has no noise to draw again; leave it out")
            requests = demand.redraw(day.base, range(day.periods), day.key, count)
            self._redrawn[row] = day, requests
        return np.asarray(requests[period])

    def _groups(self, rows: Ints, later: int) -> Sequence[Group]:
        batch = self._batch
        groups: list[Group] = []
        if not (later and (batch.setting.compiler.priced or batch.calendar.link_failures)):
            return list(batch._groups(rows))
        for row in rows.tolist():
            day, t = batch.day(row), batch.period[row] + later
            compiler = batch.setting.without_links(day.links_down[t]).compiler
            services = day.base.size_bits, day.base.workload_units
            groups.append(
                (compiler.costs(*services, day.energy_price(t)), compiler.limits(*services), np.array([row]))
            )
        return groups

    def _charge(self, held: Bools, rows: Ints, later: int, requests: Floats, joules: Floats) -> None:
        """Write one period's joules, (rows, N, M), for (rows, M, K, U) requests. Past the day they stay 0."""
        batch, place = self._batch, np.empty(self._batch.size, np.int64)
        place[rows] = np.arange(len(rows))
        bits = requests * batch._draws.size_bits[rows, None, :, None]
        for costs, limits, own in self._groups(
            rows[batch.period[rows] + later < batch.calendar.periods], later
        ):
            if batch.setting.resource_count:
                _deliver_rows(batch._simplex.within(limits), costs.way_cost, bits, held, place[own], joules)
            else:
                _deliver_rows_nearest(costs, bits, held, place[own], joules)
            _add_copies(costs, batch._draws, batch._state, requests, held, own, place, later == 0, joules)
        for i, n, m in zip(*np.nonzero(np.isnan(joules)), strict=True):
            day, t = batch.day(rows[i]), batch.period[rows[i]] + later
            moved = 0.0 if later else of_copies(_fetch_costs(batch._state, rows[i]), held[i, n])
            joules[i, n, m] = score(day.instance(t, requests[i, m]), held[i, n]).cost + moved


@kernel
def _first_misfit(
    is_compute: Bools, draws: Draws, state: DayState, held: Bools, rows: Ints
) -> tuple[int, int]:
    """Its place in `rows` and its number, or −1 twice."""
    servers = held.shape[3]
    room, used = np.empty((2, servers)), np.empty((2, servers))
    for i, row in enumerate(rows):
        for server, is_up in enumerate(state.up[row, min(state.period[row], state.up.shape[1] - 1)]):
            room[0, server] = usable(_ROUNDING * is_up * draws.cache_bits[row, server])
            room[1, server] = usable(_ROUNDING * is_up * draws.compute_units[row, server])
        for n in range(held.shape[1]):
            if _overfills(is_compute, state.footprint[row], held[i, n], room, used):
                return i, n
    return -1, -1


@inner_kernel
def _overfills(is_compute: Bools, footprint: Floats, held: Bools, room: Floats, used: Floats) -> bool:
    for cell in range(used.size):
        used.flat[cell] = 0.0
    overfills = False
    for k in range(len(held)):
        kind = int(is_compute[k])
        for server in range(held.shape[1]):
            used[kind, server] += held[k, server] * footprint[k]
            overfills |= held[k, server] & (used[kind, server] > room[kind, server])
    return overfills


@kernel
def _deliver_rows(
    lp: Simplex, way_cost: Floats, bits: Floats, held: Bools, places: Ints, joules: Floats
) -> None:
    for i in places:
        deliver_optimally(lp, way_cost, bits[i], held[i], joules[i])


@kernel
def _deliver_rows_nearest(costs: Costs, bits: Floats, held: Bools, places: Ints, joules: Floats) -> None:
    for i in places:
        deliver_nearest(costs.route_cost, costs.class_of, bits[i], held[i], joules[i])


@kernel
def _fetch_costs(state: DayState, row: int) -> Floats:
    """The migration of each copy in the coming period, (K, S)."""
    committed, up = state.committed[row], state.up[row, state.period[row]]
    joules = np.zeros(committed.shape)
    for k in range(committed.shape[0]):
        for server in range(committed.shape[1]):
            if not committed[k, server]:
                joules[k, server] = fetch_cost(state.migration_prices[row, k], committed[k], up, server)
    return joules


@kernel
def _add_copies(
    costs: Costs,
    draws: Draws,
    state: DayState,
    requests: Floats,
    held: Bools,
    rows: Ints,
    place: Ints,
    migrates: bool,
    joules: Floats,
) -> None:
    """Add all but delivery: the copies, any migration, and the work of the requests."""
    services, servers = held.shape[2:]
    for row in rows:
        i, work = place[row], np.zeros(requests.shape[1])
        table = _fetch_costs(state, row) if migrates else np.zeros((services, servers))
        for k in range(services):
            for server in range(servers):
                table[k, server] += copy_cost(costs, k, server, draws.size_bits[row, k])
            for m in range(len(work)):
                work[m] += costs.is_compute[k] * sum_of(requests[i, m, k]) * draws.workload_units[row, k]
        for n in range(held.shape[1]):
            copies = of_copies(table, held[i, n])
            for m in range(len(work)):
                joules[i, n, m] += copies + work[m] * costs.work_cost


@kernel
def _per_joule(costs: Costs, draws: Draws, rows: Ints) -> Floats:
    """A joule in the unit of each row's observed `copy_cost`."""
    return np.array([per_mean(demand_sum(draws, row), len(costs.is_compute)) / costs.unit for row in rows])
