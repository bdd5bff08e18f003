"""Server selection: which source answers what share of each user's requests."""

from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Bools, Floats, Ints, frozen_parts, inlined_kernel, inner_kernel, kernel
from sdncc_env.model.capacity import carried_shares, cheapest_way, load_resources
from sdncc_env.model.cost import Costs, first_way
from sdncc_env.model.instance import Instance


class Selection(NamedTuple):
    """The entries of the paper's ρ that are not 0. A service and user with no entry have no demand.

    Attributes:
        service: Each entry's service, from 0 to K − 1.
        user: Its user, from 0 to U − 1.
        source: Its source: a server, S for the origin, or S + 1 for nobody. With radio, add
            (S + 2) × n for the way through the user's nth station, counted from 0.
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
            further station.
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
        if ways > sources:  # with radio
            for u in range(users):
                nearest[k, u] = cheapest_way(costs.way_cost, first, ways, sources, nearest[k, u], u) - first


@kernel
def nearest_ways(costs: Costs, placement: Bools) -> Ints:
    """The cheapest way for each service and user, (K, U). Without radio, that is the cheapest source."""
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
