"""`signals=[names]`: the metrics of the period that a step has played, counted as it is served."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, inlined_kernel, inner_kernel
from sdncc_env.dynamic.day import Day, transfer_routes
from sdncc_env.envs.dynamic.rules import Counts, DayState
from sdncc_env.errors import InputError, unknown
from sdncc_env.model.cost import ANYWHERE, LOST, TRANSPORT, UNSERVED_BITS, USAGE, Costs, copy_cost, sum_of
from sdncc_env.model.instance import Setting
from sdncc_env.model.metrics import JOULES_PER_KWH, KINDS, METRICS, OF_REQUESTS, co2_kg, request_figures
from sdncc_env.model.parts import late_ways
from sdncc_env.model.solution import Solution
from sdncc_env.scenarios.sampler import Draws

_OF_PERIOD = ("unserved_bits", "energy_kwh", "co2_kg", "migration_energy_kwh", "migration_co2_kg")
_PREFIXES = (*(f"{kind}_" for kind in KINDS), "")
SIGNALS = (*(prefix + name for prefix in _PREFIXES for name in OF_REQUESTS), *_OF_PERIOD)
_FIGURES, _FIRST_MEAN = len(OF_REQUESTS), OF_REQUESTS.index("mean_latency_s")


def _require_signal(name: object, setting: Setting) -> None:
    if not isinstance(name, str) or name not in {*SIGNALS, *METRICS}:
        raise unknown("signal", name, (*OF_REQUESTS, *_OF_PERIOD))
    if name not in SIGNALS:
        raise InputError(f"the metric {name!r} is no signal; read it from env.unwrapped.solution.metrics")
    needs = {
        "late_ratio": ("a deadline", any(late_ways(setting))),
        "co2_kg": ("carbon_g_per_kwh", not math.isnan(co2_kg(setting, 1.0))),
        "content_": ("a content", not all(setting.is_compute)),
        "compute_": ("a computation", any(setting.is_compute)),
    }
    for word, (part, is_there) in needs.items():
        if word in name and not is_there:
            raise InputError(f"the signal {name!r} needs a scenario with {part}")


def usage_shares(setting: Setting) -> Floats:
    """The part of a transfer's cost that is γ × traffic and not energy, by source and server, (S + 1, S)."""
    cost, _ = transfer_routes(setting)
    energy, _ = transfer_routes(replace(setting, gamma=0.0, unserved_cost_per_bit=None))
    return np.asarray((cost - energy) / np.where(cost > 0, cost, 1))


class Signals:
    """Follows a batch of days. A row's `values` are all of `SIGNALS`."""

    def __init__(self, names: Sequence[str], setting: Setting, size: int) -> None:
        if not isinstance(names, list | tuple):
            raise InputError(f'signals must be a list of names, such as ["mean_latency_s"], not {names!r}')
        for name in names:
            _require_signal(name, setting)
        self._columns = {name: SIGNALS.index(name) for name in names}
        services, servers, _ = setting.shape
        self.values = np.zeros((size, len(SIGNALS)))
        self.counts = Counts(request_figures(setting), np.zeros((size, services, _FIGURES + 1)))
        self._links_fail = setting.compiler.links_down is not None
        self._unpriced, self._kg_per_j = setting.compiler.unpriced, co2_kg(setting, 1.0)
        self._migration_prices = np.zeros((size, services, servers + 1, servers))  # before energy prices
        self._startup_j, self._usage_share = np.zeros(size), usage_shares(setting)

    def load(self, day: Day, rows: list[int]) -> None:
        self.values[rows] = 0
        self._migration_prices[rows], self._startup_j[rows] = day.migration_prices, day.startup_j

    def counts_under(self, costs: Costs) -> Counts:
        """A request on a way that a failed link has cut counts as nobody's."""
        if not self._links_fail:
            return self.counts
        usual, is_lost = self.counts.per_request, costs.way_terms[..., LOST, None] > 0
        return self.counts._replace(per_request=np.where(is_lost, usual[-1], usual))

    def count(self, served: Solution, row: int) -> None:
        """For a period that no kernel has served."""
        (service, way, user, requests), compiler = served.deliveries, served.instance.setting.compiler
        per_request = self.counts_under(served.instance.costs).per_request
        figures = per_request[compiler.class_of[service] * compiler.shape[1] + way, user]
        self.counts.sums[row] = 0
        np.add.at(self.counts.sums[row], service, requests[:, None] * figures)

    def update(self, draws: Draws, state: DayState, rows: Ints) -> None:
        """Call it once these rows have been served, and before they are settled."""
        migration = self._migration_prices, self._startup_j, self._usage_share
        _update(self._unpriced, draws, state, self.counts.sums, migration, self._kg_per_j, rows, self.values)

    def info(self, row: int) -> dict[str, Any]:
        values = self.values[row].tolist()
        return {"signals": {name: values[column] for name, column in self._columns.items()}}

    def infos(self) -> dict[str, Any]:
        return {"signals": {name: self.values[:, column].copy() for name, column in self._columns.items()}}


@inlined_kernel
def _write_means(is_compute: Bools, sums: Floats, values: Floats) -> None:
    """From each service's sums to `OF_REQUESTS`: of contents, of computations, and of both."""
    for part in range(len(KINDS) + 1):
        own, served = values[part * _FIGURES :], 0.0
        own[:_FIGURES] = 0.0
        for k in range(len(sums)):
            if part == len(KINDS) or part == is_compute[k]:
                served += sums[k, _FIGURES]
                for figure in range(_FIGURES):
                    own[figure] += sums[k, figure]
        for figure in range(1, _FIGURES):
            whole = own[0] if figure < _FIRST_MEAN else served
            own[figure] = own[figure] / whole if whole > 0 else 0.0


@inlined_kernel
def _sender(prices: Floats, holders: Bools, server: int) -> int:
    """The source that `fetch_cost` pays. All `holders` are up."""
    best = len(holders)
    for source in range(len(holders) - 1, -1, -1):
        if holders[source] and prices[source, server] <= prices[best, server]:
            best = source
    return best


@inner_kernel
def _update(
    unpriced: Costs,
    draws: Draws,
    state: DayState,
    sums: Floats,
    migration: tuple[Floats, Floats, Floats],
    kg_per_j: float,
    rows: Ints,
    values: Floats,
) -> None:
    prices, startup_j, usage_share = migration
    for row in rows:
        _write_means(unpriced.is_compute, sums[row], values[row])
        terms = state.period_terms[row]
        energy_j, priced_j, moved_j, moved_priced_j = terms[TRANSPORT], sum_of(terms[:USAGE]), 0.0, 0.0
        for k, is_compute in enumerate(unpriced.is_compute):
            size_bits, committed = draws.size_bits[row, k], state.committed[row, k]
            kept_j = copy_cost(unpriced, k, ANYWHERE, size_bits)
            energy_j += is_compute * sums[row, k, 0] * draws.workload_units[row, k] * unpriced.work_cost
            for server in range(len(committed)):
                if not state.held[row, k, server]:
                    continue
                energy_j += kept_j
                priced_j -= copy_cost(unpriced, k, server, size_bits) - kept_j  # a site's extra is no energy
                if not committed[server]:
                    source = _sender(prices[row, k], committed, server)
                    paid = prices[row, k, source, server]
                    usage = max(paid - is_compute * startup_j[row], 0.0) * usage_share[source, server]
                    moved_j += paid - usage
                    moved_priced_j += state.migration_prices[row, k, source, server] - usage
        last = values[row, -len(_OF_PERIOD) :]
        last[0], last[1], last[2] = terms[UNSERVED_BITS], energy_j / JOULES_PER_KWH, priced_j * kg_per_j
        last[3], last[4] = moved_j / JOULES_PER_KWH, moved_priced_j * kg_per_j
