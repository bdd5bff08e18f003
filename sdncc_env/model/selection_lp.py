"""Optimal server selection for a given placement: the paper's inner linear program."""

from functools import cached_property

import numpy as np

from sdncc_env.arrays import Bools, Floats
from sdncc_env.model.capacity import binds, load_cost
from sdncc_env.model.highs import new_highs, run, scale_flows
from sdncc_env.model.instance import Instance
from sdncc_env.model.selection import Selection, drop_overflow, flow_of, load_of, rows_of, select_nearest
from sdncc_env.model.simplex import OPTIMAL, Basis, Simplex, solve
from sdncc_env.model.simplex.state import SERVICE, SOURCE, USER

_SCALED_COST = 1e3  # of a known selection


class Selector:
    """Selects optimally for one placement after another, each solve starting from the last one's tolls."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.basis = Basis.cold(instance.setting.resource_count)

    @property
    def toll(self) -> Floats:
        """The joules that one more bit of each resource would have saved in the last selection."""
        return self.basis.toll.copy()

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex.of(self.instance.setting).within(self.instance.limits)

    def select(self, placement: Bools) -> Selection:
        """The nearest copies if the resources carry that for free, or else the LP's answer."""
        nearest = select_nearest(self.instance, placement)
        limits, toll = self.instance.limits, self.basis.toll
        if len(toll) and binds(limits, flow_of(self.instance, nearest), np.empty_like(toll)):
            return self.solve(placement)
        toll[:] = 0
        return nearest

    def solve(self, placement: Bools) -> Selection:
        """The LP's answer. It may overload a resource by rounding, which `drop_overflow` mends."""
        lp, demand = self._simplex, self.instance.demand_bits
        held = np.array(placement, np.bool_, order="C")
        status, _, _ = solve(lp, self.instance.costs.way_cost, demand, held, self.basis, np.inf)
        if status != OPTIMAL:
            selection, self.basis.toll[:] = solve_with_highs(self.instance, placement)
            return selection
        split = (lp.basic[:, SERVICE] >= 0) & (lp.value > 0)
        service, user = np.nonzero(lp.key_bits)
        source = np.concatenate([lp.key[service, user], lp.basic[split, SOURCE]])
        bits = np.concatenate([lp.key_bits[service, user], lp.value[split]])
        service = np.concatenate([service, lp.basic[split, SERVICE]])
        user = np.concatenate([user, lp.basic[split, USER]])
        return Selection(service, user, source % lp.limits.ways, bits / demand[service, user])


def _delivery_cost(instance: Instance, selection: Selection) -> float:
    feasible = drop_overflow(instance, selection)
    loads = enumerate(load_of(instance, feasible).tolist())
    charged = sum(load_cost(instance.limits, resource, load) for resource, load in loads)
    return float((flow_of(instance, feasible) * instance.costs.way_cost).sum() + charged)


def solve_with_highs(instance: Instance, placement: Bools) -> tuple[Selection, Floats]:
    """The optimal selection and its tolls, from scratch: for when the compiled method is in doubt."""
    selection = select_nearest(instance, np.array(placement, np.bool_, order="C"))
    scaled_to = np.inf
    toll = np.zeros(instance.setting.resource_count)
    # An answer is precise only beside the cost that the LP was scaled to.
    while 0 < (cost := _delivery_cost(instance, selection)) < scaled_to / 100:
        scaled_to = cost
        selection, toll = _solve_scaled(instance, placement, cost)
    return selection, toll


def _solve_scaled(instance: Instance, placement: Bools, known_cost: float) -> tuple[Selection, Floats]:
    from scipy import sparse  # slow to import

    limits, demand = instance.limits, instance.demand_bits
    resources, wanted = len(limits.capacity_bits), demand > 0
    offered = np.tile(np.pad(placement, ((0, 0), (0, 2)), constant_values=True), len(instance.network.access))
    service, user, way = np.nonzero(wanted[:, :, None] & offered[:, None, :])
    route = rows_of(instance, Selection(service, user, way, np.zeros(0))) * demand.shape[1] + user
    bits = demand[service, user]
    flows = scale_flows(limits, route, bits, bits * instance.costs.way_cost.flat[route], known_cost)
    cost_unit, columns = known_cost / _SCALED_COST, len(flows.cost)

    # Rows for the resources, then for each demand.
    row, whole = (np.cumsum(wanted).reshape(wanted.shape) - 1)[service, user], np.ones(wanted.sum())
    served = sparse.csr_array((flows.share, (row, np.arange(len(row)))), (len(whole), columns))
    matrix = sparse.vstack([flows.matrix, served], format="csr")
    lower, upper = np.append(np.full(resources, -np.inf), whole), np.append(flows.upper, whole)
    # A bound on a flow would take over the toll of a resource that it fills alone.
    most = np.where(np.arange(columns) < len(row), np.inf, 1.0)

    highs = new_highs(presolve="off", primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-9)
    highs.addVars(columns, np.zeros(columns), most)
    highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), flows.cost / cost_unit)
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    if (status := run(highs)) != "kOptimal":
        raise RuntimeError(f"HiGHS ended the selection LP with {status}")
    answer = highs.getSolution()

    value = np.array(answer.col_value[: len(row)])
    share = flows.share * value * (value > 1e-12)
    share /= np.bincount(row, share)[row]
    used = np.flatnonzero(share)
    toll = np.maximum(-np.array(answer.row_dual[:resources]), 0) * cost_unit / flows.row_bits
    return Selection(service[used], user[used], way[used], share[used]), toll
