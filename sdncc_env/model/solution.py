"""A solution: whether it meets C1–C5 of problem 13, what it costs, and why it leaves demand unserved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdncc_env.arrays import Array, Bools, Floats
from sdncc_env.errors import InputError, require_choice
from sdncc_env.files import PathLike, blame, read_json, require_format
from sdncc_env.model import cost
from sdncc_env.model.capacity import LINK_SLACK, load_resources
from sdncc_env.model.cost import Breakdown
from sdncc_env.model.document import as_instance
from sdncc_env.model.fields import Index
from sdncc_env.model.instance import Instance
from sdncc_env.model.metrics import Deliveries, Tally, metrics_as_json, metrics_of
from sdncc_env.model.parts import cut_ways, late_ways
from sdncc_env.model.selection import Selection, Selector, drop_overflow, flow_of, load_of, select_nearest

_SHARE_TOLERANCE = 1e-9
_CAPACITIES = ("C2", "cache_bits"), ("C3", "compute_units")


def as_numbers(what: str, values: ArrayLike, whole: bool = False) -> Array:
    try:
        numbers = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} must have rows of equal length") from None
    if numbers.size and numbers.dtype.kind not in ("iu" if whole else "biuf"):
        wanted = "whole numbers" if whole else "numbers"
        raise InputError(f"{what} must be an array of {wanted}, not {values!r:.60}")
    return numbers


def as_selection(selection: Selection) -> Selection:
    """A user's selection, whose parts may be lists, as flat arrays."""
    service, user, source = (
        as_numbers(f"selection.{name}", getattr(selection, name), whole=True).astype(np.int64).ravel()
        for name in ("service", "user", "source")
    )
    share = as_numbers("selection.share", selection.share).astype(np.float64).ravel()
    if not len(service) == len(user) == len(source) == len(share):
        raise InputError("a selection's service, user, source and share must be equally long")
    return Selection(service, user, source, share)


def placement_violations(instance: Instance, placement: Array) -> Iterator[str]:
    shape = instance.setting.shape[:2]
    if placement.shape != shape:
        yield f"a placement must have shape {shape}, services by servers, not {placement.shape}"
        return
    if placement.dtype != np.bool_ and not np.isin(placement, (0, 1)).all():
        yield "C5: a placement holds only 0 and 1"
        return
    placement = placement.astype(np.bool_)
    # The margin forgives adding the same footprints in another order.
    full = instance.room(placement) < -1e-14 * instance.capacity
    for kind, (constraint, field) in enumerate(_CAPACITIES):
        held = placement & (instance.kind == kind)[:, None]
        for server in np.flatnonzero(full[kind] & held.any(axis=0)):
            names = ", ".join(repr(instance.service_ids[k]) for k in np.flatnonzero(held[:, server]))
            yield (
                f"{constraint}: node {instance.network.server_ids[server]!r} is past its capacity: "
                f"{names} would take {instance.used(placement)[kind, server]:.12g} {field}, "
                f"and it has {instance.capacity[kind, server]:.12g}"
            )


def share_violations(instance: Instance, placement: Bools, selection: Selection) -> Iterator[str]:
    services, servers, users = instance.setting.shape
    service, user, source, share = selection
    for indices, count in ((service, services), (user, users), (source, instance.network.way_count)):
        if ((indices < 0) | (indices >= count)).any():
            yield "the selection names a service, user or source that the instance does not have"
            return
    if not ((share >= 0) & (share <= 1 + _SHARE_TOLERANCE)).all():
        yield "C5: every share of a selection lies between 0 and 1"
        return
    source = source % (servers + 2)
    holds = np.concatenate([placement, np.ones((services, 2), np.bool_)], axis=1)
    for entry in np.flatnonzero((share > 0) & ~holds[service, source]):
        server, name = instance.network.server_ids[source[entry]], instance.service_ids[service[entry]]
        yield f"C1: node {server!r} is asked for {name!r}, and has no copy"
    sums = np.bincount(service * users + user, share, minlength=services * users).reshape(services, users)
    for k, u in np.argwhere((abs(sums - 1) > _SHARE_TOLERANCE) & (instance.demand_bits > 0)):
        name, asker = instance.service_ids[k], instance.network.user_ids[u]
        yield f"C1: the shares of {name!r} for user {asker!r} add up to {sums[k, u]:.12g}, not 1"


def link_violations(instance: Instance, selection: Selection) -> Iterator[str]:
    setting, limits = instance.setting, instance.limits
    load = load_of(instance, selection)
    for index in np.flatnonzero(load > limits.capacity_bits * LINK_SLACK * (1 + 1e-14)):
        resource, most = setting.compiler.resources[index], limits.capacity_bits[index]
        if resource.kind == "link":
            carried, capacity = load[index] / setting.duration_s, most / setting.duration_s
            excess = f"carries {carried:.12g} bps, past its capacity of {capacity:.12g}"
        elif most:
            excess = f"has {load[index] / most:.12g} times the load that it can take"
        else:
            excess = "has no capacity"
        yield f"C4: the {resource.kind} {resource.name} {excess}"


def violations(instance: Instance, placement: ArrayLike, selection: Selection) -> list[str]:
    """Check a solution against C1–C5. Later checks wait until the earlier ones pass.

    Args:
        instance: The problem.
        placement: (K, S), 1 where a server holds a service.
        selection: Who serves whom.

    Returns:
        Each broken constraint, in words. The list is empty for a feasible solution.
    """
    placement, selection = as_numbers("a placement", placement), as_selection(selection)
    return (
        list(placement_violations(instance, placement))
        or list(share_violations(instance, placement.astype(np.bool_), selection))
        or list(link_violations(instance, selection))
    )


FORMAT = "sdncc-solution/1"
PROOF_TOLERANCE = 1e-6

Placement = Array | Mapping[str, Sequence[str]]


def relative_gap(value: float, reference: float) -> float:
    """How far `value` is above `reference`, as a fraction of it."""
    if reference > 0:
        return value / reference - 1
    return 0.0 if value <= 0 else np.inf


@dataclass(frozen=True, eq=False)
class Solution:
    """A placement and a selection that meet C1–C5, with their cost. `score` and the solvers make them.

    Attributes:
        instance: The problem.
        placement: (K, S) booleans. The paper's h.
        selection: The paper's ρ.
        cost: f, in joules.
        breakdown: The terms of f, in joules.
        unserved_bits: The demand that is not delivered.
        lower_bound: Joules that no solution goes below; with `copies`, no solution with those counts.
        solver: The name of the solver that found it.
        copies: The count that each service was held to, if any.
        notes: What the solver has to say about its answer.
    """

    instance: Instance
    placement: Bools
    selection: Selection
    cost: float
    breakdown: Breakdown
    unserved_bits: float
    lower_bound: float | None = None
    solver: str | None = None
    copies: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Solution(cost={self.cost:.10g}, status={self.status!r}, {self.placement.sum()} copies)"

    @property
    def gap(self) -> float | None:
        """The most that the cost can be above the optimum, as a fraction; None without a bound."""
        return None if self.lower_bound is None else relative_gap(self.cost, self.lower_bound)

    @property
    def status(self) -> str:
        """`optimal` needs a proof, and is never said of a search held to fixed copy counts."""
        if self.gap is None or self.gap > PROOF_TOLERANCE:
            return "feasible"
        return "optimal" if self.copies is None else "best with these copy counts"

    @property
    def link_bits(self) -> Floats:
        """The bits that cross each link forwards and backwards, (links, 2)."""
        compiler = self.instance.setting.compiler
        sent = flow_of(self.instance, self.selection).reshape(compiler.shape) * compiler.served
        return self.instance.network.arc_loads(sent.sum(axis=0))

    @property
    def deliveries(self) -> Deliveries:
        """How many requests each source answers. Those that have no bits go to the cheapest source."""
        instance, entries = self.instance, self.selection
        has_bits = instance.demand_bits > 0
        if (weightless := (instance.requests > 0) & ~has_bits).any():
            stand_in = replace(
                instance, requests=weightless.astype(np.float64), size_bits=np.ones(len(weightless))
            )
            kept = has_bits[entries.service, entries.user]
            pairs = zip(entries, select_nearest(stand_in, self.placement.copy()), strict=True)
            entries = Selection._make(np.concatenate([given[kept], nearest]) for given, nearest in pairs)
        service, user, source, share = entries
        return Deliveries(service, source, user, share * instance.requests[service, user])

    def tally(self, before: Bools | None = None) -> Tally:
        """Count what the period serves, so that several periods can be added up.

        Args:
            before: The (K, S) placement of the period before. By default every copy counts as new.

        Returns:
            What `metrics_of` needs.
        """
        new = self.placement if before is None else self.placement & ~before
        copies = self.placement.sum(axis=1), new.sum(axis=1)
        not_energy = self.instance.setting.compiler.extra_copy_cost(self.placement)
        spent = sum(self.breakdown[: cost.USAGE]) - not_energy
        return Tally.of_period(self.instance, self.deliveries, *copies, priced_j=spent)

    @property
    def metrics(self) -> dict[str, float]:
        """Hit ratio, latency and the others of docs/metrics.md, by name. An undefined one is NaN."""
        return metrics_of(self.tally())

    def to_dict(self) -> dict[str, Any]:
        """The `sdncc-solution/1` document. Shares that are missing from `selection` are unserved."""
        network, services = self.instance.network, self.instance.service_ids
        sources = [network.node_ids[node] for node in network.sources]
        compiler = self.instance.setting.compiler
        selection: dict[str, dict[str, dict[str, float]]] = {name: {} for name in services}
        stations: dict[str, Any] = {}
        paths: list[dict[str, Any]] = []
        for k, u, way, share in sorted(zip(*(part.tolist() for part in self.selection), strict=True)):
            shares = selection[services[k]].setdefault(network.user_ids[u], {})
            if share > 0 and compiler.served[compiler.class_of[k], way, u]:
                turn, source = divmod(way, len(sources) + 1)
                shares[sources[source]] = shares.get(sources[source], 0) + share
                if (end := network.access[turn % len(network.access)].node[u]) != network.users[u]:
                    by_air = stations.setdefault(services[k], {}).setdefault(network.user_ids[u], {})
                    through = by_air.setdefault(network.node_ids[end], {})
                    through[sources[source]] = through.get(sources[source], 0) + share
                if network.paths > 1:
                    arcs = network.path(way, u)
                    nodes = [sources[source], *(network.node_ids[network.arcs.head[arc]] for arc in arcs)]
                    taken = {"nodes": nodes, "links": [arc // 2 for arc in arcs], "share": share}
                    paths.append({"service": services[k], "user": network.user_ids[u], **taken})
        return {
            "format": FORMAT,
            "solver": self.solver,
            "status": self.status,
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": None if self.gap == np.inf else self.gap,
            "breakdown": self.breakdown._asdict(),
            "unserved_bits": self.unserved_bits,
            "metrics": metrics_as_json(self.metrics),
            "copies": None if self.copies is None else dict(zip(services, self.copies, strict=True)),
            "notes": list(self.notes),
            "placement": {
                name: [sources[server] for server in np.flatnonzero(row)]
                for name, row in zip(services, self.placement, strict=True)
            },
            "selection": selection,
            **({"stations": stations} if network.radio else {}),
            **({"paths": paths} if network.paths > 1 else {}),
        }


def _named_placement(instance: Instance, named: Mapping[str, Sequence[str]]) -> Bools:
    network = instance.network
    services, nodes = Index("service", instance.service_ids), Index("node", network.node_ids)
    column = {node: server for server, node in enumerate(network.servers)}
    placement = instance.empty_placement()
    for name, holders in named.items():
        k, place = services.find_alike(name, "placement"), f"placement.{name}"
        if not isinstance(holders, list | tuple | set) or not all(isinstance(node, str) for node in holders):
            raise InputError(f"{place}: should be a list of node ids, not {holders!r:.60}")
        for holder in holders:
            server = column.get(nodes.find_alike(holder, place))
            if server is None:
                raise InputError(f"{place}: node {holder!r} has no capacity: no cache_bits or compute_units")
            if placement[k, server]:
                raise InputError(f"{place}: duplicate node {holder!r}")
            placement[k, server] = True
    return placement


def terms_of(instance: Instance, placement: Bools, selection: Selection) -> Floats:
    """The terms of f for a solution that is known to be valid."""
    terms, load = np.zeros(cost.TERM_COUNT), np.empty(instance.setting.resource_count)
    flow = flow_of(instance, selection)
    services = instance.size_bits, instance.workload_units, instance.requests
    load_resources(instance.limits, flow, load)
    cost.charge(instance.costs, instance.limits, services, placement, flow, load, terms)
    return terms


def score(
    instance: Instance | PathLike, placement: Placement, selection: Selection | str = "optimal"
) -> Solution:
    """Check and cost a placement. Traffic past a shared resource's capacity is unserved.

    Args:
        instance: An instance, or its file.
        placement: A (K, S) array of 0 and 1, or the ids of the nodes that hold each service.
        selection: `"optimal"`, `"nearest"` or your own.

    Returns:
        The solution, with its cost in joules.

    Raises:
        InputError: C1, C2, C3 or C5 is broken.
    """
    instance = as_instance(instance)
    if isinstance(placement, Mapping):
        placement = _named_placement(instance, placement)
    given = as_numbers("a placement", placement)
    if violation := next(placement_violations(instance, given), None):
        raise InputError(violation)
    held = np.array(given, np.bool_, order="C")
    if isinstance(selection, Selection):
        selection = as_selection(selection)
        if violation := next(share_violations(instance, held, selection), None):
            raise InputError(violation)
    else:
        require_choice("selection", selection, ("optimal", "nearest"))
        optimal = selection == "optimal"
        selection = Selector(instance).select(held) if optimal else select_nearest(instance, held)
    selection = drop_overflow(instance, selection)
    terms = terms_of(instance, held, selection)
    *joules, unserved_bits = terms.tolist()
    held.flags.writeable = False
    return Solution(instance, held, selection, cost.total(terms), Breakdown(*joules), unserved_bits)


def score_file(instance: Instance, path: PathLike) -> Solution:
    """Score the placement in a JSON file: node ids by service, or a whole `sdncc-solution/1` document."""
    document = read_json(path)
    with blame(path):
        if isinstance(document, dict) and isinstance(document.get("format"), str):
            require_format(document, FORMAT)
            document = document.get("placement")
        if not isinstance(document, dict):
            raise InputError('a placement should be an object such as {"film": ["a"]}')
        return score(instance, document)


_RESOURCES = {
    "link": "link limits",
    "server": "servers' throughput",
    "station": "radio airtime",
    "resource": "your own resources",
}


def _next_bit_cost(solution: Solution) -> Floats:
    """What each resource would charge for one more bit: infinity if it is full, but for rounding."""
    limits, load = solution.instance.limits, load_of(solution.instance, solution.selection)
    filled = (limits.knots <= load[:, None] * (1 + 1e-6)).sum(axis=1)
    return np.asarray(limits.slopes[np.arange(len(load)), filled])


def unserved_causes(solution: Solution) -> list[str]:
    """What stands in the way, on each route by which a source could reach demand that is unserved."""
    instance, (service, user, chosen, share) = solution.instance, solution.selection
    compiler, limits, network = instance.setting.compiler, instance.limits, instance.network
    lost = (share > 1e-9) & ~compiler.served[compiler.class_of[service], chosen, user]
    service, user = service[lost], user[lost]
    sources = np.pad(np.pad(solution.placement, ((0, 0), (0, 1)), constant_values=True), ((0, 0), (0, 1)))
    offered = np.tile(sources, network.ways_per_source)[service] & network.ways().connected.T[user]
    entry, way = np.nonzero(offered)
    service, user = service[entry], user[entry]

    late = np.zeros(len(way), np.bool_)
    for services, misses in late_ways(instance.setting):
        late |= services[service] & misses[way, user]
    first_row, way_cost = compiler.class_of[service] * limits.ways, instance.costs.way_cost
    too_dear = way_cost[first_row + way, user] >= way_cost[first_row + limits.nobody, user]
    is_cut = cut_ways(instance.setting)[way, user]
    causes = {"deadlines"} if (too_dear & late).any() else set()
    if is_cut.any():
        causes.add("links that are down")
    if (too_dear & ~late & ~is_cut).any():
        causes.add("routes that cost more than the unserved price")

    next_bit_cost = _next_bit_cost(solution)
    for route in np.unique(((first_row + way) * way_cost.shape[1] + user)[~too_dear]):
        entries = slice(limits.start[route], limits.start[route + 1])
        taken = limits.share[entries] > 0
        used = limits.resource[entries][taken]
        charge = next_bit_cost[used] * limits.share[entries][taken]
        dearest = used[(charge > 0) & (charge == charge.max(initial=0))]
        causes.update(_RESOURCES[compiler.resources[resource].kind] for resource in dearest)
    return sorted(causes)
