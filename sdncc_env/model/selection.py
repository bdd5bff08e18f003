"""Server selection: which source answers what share of each user's requests.

There are three rules. Everyone asks the nearest copy. Or a `Selector` solves the paper's inner linear
program. Or each user splits its requests by a softmin of its sources' tolled costs.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, frozen_parts, inlined_kernel, inner_kernel, kernel
from sdncc_env.model.capacity import (
    Limits,
    binds,
    carried_shares,
    cheapest_way,
    earnings,
    load_cost,
    load_resources,
    supply,
    toll_ways,
)
from sdncc_env.model.cost import Costs, first_way
from sdncc_env.model.highs import new_highs, run, scale_flows
from sdncc_env.model.instance import Instance
from sdncc_env.model.simplex import OPTIMAL, Basis, Simplex, solve
from sdncc_env.model.simplex.state import SERVICE, SOURCE, USER


class Selection(NamedTuple):
    """The entries of the paper's ρ that are not 0. A service and user with no entry have no demand.

    Attributes:
        service: Each entry's service, from 0 to K − 1.
        user: Its user, from 0 to U − 1.
        source: Its source: a server, S for the origin, or S + 1 for nobody. With radio, add
            (S + 2) × n for the way through the user's nth station, counted from 0. With several `paths`, add
            (S + 2) × n for the nth path, times the most stations that a user has.
        share: The share of that user's requests for that service which the source answers.
    """

    service: Ints
    user: Ints
    source: Ints
    share: Floats

    def flow(self, instance: Instance) -> Floats:
        """Add up the traffic of all services.

        Args:
            instance: Gives the demand.

        Returns:
            The bits from each source to each user, (S + 2, U), with as many rows again for each
            further station or path.
        """
        flow: Floats = flow_of(instance, self).reshape(instance.setting.compiler.shape).sum(axis=0)
        return flow


Entries = tuple[Ints, Ints, Ints, Floats]
"""The parts of a `Selection`, as kernels pass them."""


def rows_of(instance: Instance, selection: Selection) -> Ints:
    """Each entry's row in the instance's tables by way."""
    compiler = instance.setting.compiler
    return np.asarray(compiler.class_of[selection.service] * compiler.shape[1] + selection.source)


def flow_of(instance: Instance, selection: Selection) -> Floats:
    """`Selection.flow` for each class of service, (C × W, U)."""
    (classes, ways, users), (service, user, _, share) = instance.setting.compiler.shape, selection
    bits = share * instance.demand_bits[service, user]
    flow = np.bincount(rows_of(instance, selection) * users + user, bits, minlength=classes * ways * users)
    return flow.reshape(classes * ways, users).astype(np.float64, copy=False)


def load_of(instance: Instance, selection: Selection) -> Floats:
    """The bits on each shared resource, (L,)."""
    load = np.empty(instance.setting.resource_count)
    load_resources(instance.limits, flow_of(instance, selection), load)
    return load


@inlined_kernel
def last_resort(route_cost: Floats, user: int) -> int:
    """The source of a service with no copies: the origin, unless serving costs more than not serving."""
    origin = len(route_cost) - 2
    return origin + int(route_cost[origin + 1, user] < route_cost[origin, user] * (1 - 1e-9))


@inner_kernel
def list_open_ways(held: Bools, ways: Ints) -> int:
    """Write at the start of `ways`, (W,), those whose source has one service. Returns how many they are."""
    count = source = 0
    for way in range(len(ways)):
        ways[count] = way
        count += source >= len(held) or held[source]
        source = 0 if source > len(held) else source + 1
    return count


@inner_kernel
def prefer_if_nearer(route_cost: Floats, server: int, nearest: Ints) -> None:
    """Update one service's `nearest` source for each user with a new copy at `server`."""
    origin = len(route_cost) - 2
    for user in range(len(nearest)):
        now = nearest[user]
        new, old = route_cost[server, user], route_cost[now, user]
        # Ties go to the origin, then to the first server, whatever order the copies came in.
        nearer = (new < old) | ((new == old) & (server < now) & (now < origin))
        nearest[user] = now + nearer * (server - now)  # a branch here would be mispredicted half the time


@inner_kernel
def find_nearest_ways(costs: Costs, placement: Bools, nearest: Ints) -> None:
    (services, servers), users = placement.shape, costs.way_cost.shape[1]
    ways, sources = len(costs.way_cost) // len(costs.route_cost), servers + 2
    for k in range(services):
        route_cost, first = costs.route_cost[costs.class_of[k]], first_way(costs, k)
        for u in range(users):
            nearest[k, u] = last_resort(route_cost, u)
        for server in range(servers):
            if placement[k, server]:
                prefer_if_nearer(route_cost, server, nearest[k])
        if ways > sources:  # with radio or several paths
            for u in range(users):
                nearest[k, u] = cheapest_way(costs.way_cost, first, ways, sources, nearest[k, u], u) - first


@kernel
def nearest_ways(costs: Costs, placement: Bools) -> Ints:
    """The cheapest way for each service and user, (K, U). Where a source has one way, that is the source."""
    nearest = np.empty((len(placement), costs.way_cost.shape[1]), np.int64)
    find_nearest_ways(costs, placement, nearest)
    return nearest


def select_nearest(instance: Instance, placement: Bools) -> Selection:
    """Everyone asks the cheapest copy, whatever that does to the shared resources."""
    service, user = np.nonzero(instance.demand_bits)
    nearest = nearest_ways(instance.costs, placement)
    return Selection(service, user, nearest[service, user], np.ones(len(user)))


def drop_overflow(instance: Instance, selection: Selection) -> Selection:
    """Make a selection meet C4, by leaving unserved what an overloaded resource cannot carry.

    The answer is read-only, since a `Solution` keeps it.
    """
    if not instance.setting.resource_count:
        return frozen_parts(selection)
    service, user, source, share = selection
    by_route = carried_shares(instance.limits, flow_of(instance, selection))
    carried = by_route[rows_of(instance, selection), user]
    cut = carried < 1
    nobody = len(instance.network.sources)
    within_limits = Selection(
        np.concatenate([service, service[cut]]),
        np.concatenate([user, user[cut]]),
        np.concatenate([source, np.full(cut.sum(), nobody)]),
        np.concatenate([share * carried, (share * (1 - carried))[cut]]),
    )
    return frozen_parts(within_limits)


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
    offered = np.tile(
        np.pad(placement, ((0, 0), (0, 2)), constant_values=True), instance.network.ways_per_source
    )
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


_NEGLIGIBLE = 30.0  # temperatures above the cheapest source: a share of 1e-13
_HEADROOM = 1e-5  # of each link's capacity: an overflow by rounding would cost far more than this does


@kernel
def softmin_selection(
    costs: Costs, limits: Limits, placement: Bools, toll: Floats, temperature: float
) -> Entries:
    """Nobody is a source too, so high tolls turn traffic away.

    `toll` and `temperature` are in joules per bit.
    """
    (services, servers), users = placement.shape, costs.way_cost.shape[1]
    tolled, ways = np.empty(costs.way_cost.shape), np.empty(limits.ways, np.int64)
    toll_ways(limits, costs.way_cost, toll, tolled)
    most = users * (placement.sum() + 2 * services) * (limits.ways // (servers + 2))
    index, share, count = np.empty((3, most), np.int64), np.empty(most), 0
    for k in range(services):
        offered, own = list_open_ways(placement[k], ways), tolled[first_way(costs, k) :]
        for u in range(users):
            cheapest = np.inf
            for i in range(offered):
                cheapest = min(cheapest, own[ways[i], u])
            first, weight = count, 0.0
            for i in range(offered):
                excess = (own[ways[i], u] - cheapest) / temperature
                if excess < _NEGLIGIBLE:
                    index[0, count], index[1, count], index[2, count] = k, u, ways[i]
                    share[count] = math.exp(-excess)
                    weight += share[count]
                    count += 1
            for i in range(first, count):
                share[i] /= weight
    return index[0, :count], index[1, :count], index[2, :count], share[:count]


def best_tolls(instance: Instance, placement: Bools, temperature: float) -> Floats:
    """The tolls under which the softmin keeps within the links' capacities at the least cost.

    They maximise the dual of the selection LP with an entropy term, which is smooth. The LP's own tolls
    are only a start: they leave sources tied, and a softmin splits a tie evenly, whatever the capacity.
    """
    from scipy.optimize import minimize  # slow to import

    costs, limits = instance.costs, instance.limits
    placement, demand = np.array(placement, np.bool_, order="C"), instance.demand_bits
    spare = limits.capacity_bits * _HEADROOM
    if not demand.any():
        return np.zeros_like(spare)
    bit_unit = demand.sum(axis=0).mean()

    def negative_dual(scaled_toll: Floats) -> tuple[float, Floats]:
        toll = scaled_toll * temperature
        selection = Selection(*softmin_selection(costs, limits, placement, toll, temperature))
        service, user, _, share = selection
        load = load_of(instance, selection)
        per_bit = costs.way_cost[rows_of(instance, selection), user] / temperature + np.log(share)
        dual = (share * demand[service, user]) @ per_bit + scaled_toll @ (load + spare)
        dual -= earnings(limits, toll) / temperature
        sold = np.array([supply(limits, resource, price) for resource, price in enumerate(toll.tolist())])
        return -dual / bit_unit, (sold - spare - load) / bit_unit

    selector = Selector(instance)
    selector.select(placement)
    options = {"ftol": 0, "gtol": 1e-7, "maxiter": 1000}
    bounds = [(0, None)] * len(spare)
    start = selector.toll / temperature
    found = minimize(negative_dual, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(found.x * temperature, np.float64)
