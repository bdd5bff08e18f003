"""Online's batch, with an observation, an action and a reward for each server.

A server's observation is Online's, of only as much of the day as it can see: the nodes in its view, and the
requests whose routes pass one of them.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Floats, Floats32, Ints, kernel, zeros
from sdncc_env.dynamic.day import migration_cost
from sdncc_env.envs.dynamic.rules import AVERAGES, DayState, Memory, show_fetch_costs
from sdncc_env.envs.observation import CEILING, cost_unit, space_of
from sdncc_env.envs.online.env import OnlineBatch
from sdncc_env.envs.online.savings import Savings
from sdncc_env.errors import InputError, require_choice, require_integer, require_switches, unknown
from sdncc_env.model.cost import UNSERVED_BITS, Costs, copy_cost
from sdncc_env.model.instance import Setting
from sdncc_env.model.routing import find_routes
from sdncc_env.model.selection import nearest_ways
from sdncc_env.scenarios.keys import key_of

VIEWS = ("local", "neighbours", "global")


class Sight(NamedTuple):
    """The leading axis is the server that looks."""

    servers: Bools  # (S, S)
    routes: Bools  # (S, W, U)
    links: Bools  # (S, L) the links that end at a node in view, and other resources whose routes all are
    wires: Bools  # (S, links) the same for every link, limited or not

    @classmethod
    def of(cls, setting: Setting, view: str, radius: int) -> "Sight":
        require_choice("view", view, VIEWS)
        reach = {"local": 0, "neighbours": require_integer("radius", radius, 0), "global": np.inf}[view]
        network, arcs = setting.network, setting.network.arcs
        hops: Floats = find_routes(arcs, network.sources[:-1].copy(), "hops").hops
        nodes = hops <= reach
        shape = len(nodes), network.ways_per_source, len(network.sources) + 1, len(network.users)
        routes: Bools = np.zeros(shape, np.bool_)
        for turn, access in enumerate(network.access):
            for u, shares in enumerate(access.routes.forwarding):
                passes = nodes.copy()
                for node in access.routes.order[u, ::-1]:
                    exits = arcs.leaving[arcs.first[node] : arcs.first[node + 1]]
                    passes[:, node] |= passes[:, arcs.head[exits[shares[exits] > 0]]].any(axis=1)
                # A request that nobody serves has set out for the origin.
                routes[:, turn, :, u] = passes[:, [*network.sources, network.origin]]
        routes = routes.reshape(len(nodes), network.way_count, len(network.users))
        in_view = nodes[:, arcs.head] | nodes[:, arcs.head[np.arange(len(arcs.head)) ^ 1]]  # by arc
        looking, entry = np.nonzero(in_view[:, network.detours.arc])
        routes.reshape(len(nodes), -1)[looking, network.detours.route[entry]] = True
        limited, limits = setting.limited_arcs, setting.limits
        resources = np.empty((len(nodes), setting.resource_count), np.bool_)
        resources[:, : len(limited)] = in_view[:, limited]
        for other in range(len(limited), setting.resource_count):
            used_by = limits.route[limits.first[other] : limits.first[other + 1]] % routes[0].size
            resources[:, other] = routes.reshape(len(nodes), -1)[:, used_by].all(axis=1)
        return cls(
            np.ascontiguousarray(nodes[:, network.sources[:-1]]), routes, resources, in_view[:, ::2].copy()
        )


class _Seen(NamedTuple):
    """In Online's shapes, with a row for each day and server."""

    demand: Annotated[Floats32, "K", "U"]
    history: Annotated[Floats32, AVERAGES, "K", "U"]
    placement: Annotated[Floats32, "K", "S"]
    migration_cost: Annotated[Floats32, "K", "S"]
    copy_cost: Annotated[Floats32, "K"]
    capacity: Annotated[Floats32, 2, "S"]


@kernel
def _look(
    costs: Costs,
    sight: Sight,
    state: DayState,
    memory: Memory,
    size_bits: Floats,
    capacity: Array,
    units: tuple[float, float],
    averages: Floats,
    seen: _Seen,
    rows: Ints,
) -> None:
    """`averages` holds what each server remembers, in requests, and −1 for demand that it has never seen."""
    (services, servers), users, (per_bit, per_joule) = state.held.shape[1:], averages.shape[3], units
    known: Bools = np.zeros(servers, np.bool_)
    for row in rows:
        t = state.period[row]
        answered_by = nearest_ways(costs, state.plan[row, t - 1] if t else state.held[row])
        for server in range(servers):
            agent = row * servers + server
            for other in range(servers):
                in_view = sight.servers[server, other]
                for kind in range(2):
                    seen.capacity[agent, kind, other] = capacity[row, kind, other] if in_view else 0
            for k in range(services):
                per_request = size_bits[row, k] * per_bit
                for other in range(servers):
                    known[other] = sight.servers[server, other] and state.held[row, k, other]
                for u in range(users):
                    source, requests = answered_by[k, u], memory.recent[row, 0, k, u]
                    visible = sight.routes[server, source, u]
                    while source >= servers + 2:  # from a way to its source
                        source -= servers + 2
                    seen.demand[agent, k, u] = min(visible * requests * per_request, CEILING)
                    if visible and source < servers and not sight.servers[server, source]:
                        known[source] = True  # its answers pass by
                    for i in range(averages.shape[1]):
                        average = averages[agent, i, k, u]
                        if not t:
                            average = memory.averages[row, i, k, u] if visible else -1.0
                        elif visible:
                            weight = memory.weights[row, i] if average >= 0 else 1.0
                            average += (requests - average) / weight
                        averages[agent, i, k, u] = average
                        seen.history[agent, i, k, u] = min(average * per_request, CEILING) if visible else 0.0
                kept = copy_cost(costs, k, server, size_bits[row, k])
                seen.copy_cost[agent, k] = min(kept * per_joule, CEILING)
                for other in range(servers):
                    seen.placement[agent, k, other] = known[other]
                show_fetch_costs(
                    state.migration_prices[row, k], known, per_joule, seen.migration_cost[agent, k]
                )


class Views:
    """Follows a batch, and must be updated once in each period. Row `day × S + server` is that server's."""

    def __init__(self, batch: OnlineBatch, view: str, radius: int, savings: bool) -> None:
        require_switches(savings=savings)
        self._batch, setting = batch, batch.setting
        services, servers, users = setting.shape
        batch.require_memory(servers * (100 * services * (users + servers) + 5 * (servers + 1) * users))
        self._sight, agents = Sight.of(setting, view, radius), batch.size * servers
        self._servers = np.arange(servers)
        # Online's units follow the whole network's demand, which a server cannot see. These are fixed.
        first = key_of(0, "test" if batch.calendar.recorded_days("train") == 0 else "train")
        usual_bits = batch.calendar.draw(first).base.demand_bits.sum() / max(services * users, 1)
        per_bit = 1 / usual_bits if usual_bits else 1.0
        self._units = float(per_bit), float(per_bit / max(users, 1) / cost_unit(setting))

        self._seen = zeros(_Seen, setting.sizes, agents)
        self._averages = np.zeros(self._seen.history.shape)
        self._drawn = batch.observation.keys() & {"size", "delivery_cost"}
        fixed = batch.observation.keys() & {"is_compute", "route_cost", "unserved_cost", "service_class"}
        self._whole = self._seen._asdict() | {
            name: batch.observation[name].repeat(servers, 0) for name in fixed | self._drawn
        }
        link_capacity = np.minimum(setting.limits.capacity_bits * per_bit / max(users, 1), CEILING)
        if "link_capacity" in batch.observation:
            self._whole["link_capacity"] = np.tile(link_capacity.astype(np.float32), (agents, 1))
        self._savings = Savings(self._whole, setting.limits) if savings else None
        self._identity = np.tile(np.eye(servers, dtype=np.float32), (batch.size, 1))
        self._own = np.arange(agents), ..., np.tile(self._servers, batch.size)
        self.space: spaces.Dict = space_of(self.observe())

    def update(self, rows: Ints) -> None:
        batch, servers = self._batch, len(self._servers)
        day = batch._state, batch._memory, batch._draws.size_bits, batch.observation["capacity"]
        for costs, _, own in batch._groups(rows):
            _look(costs, self._sight, *day, self._units, self._averages, self._seen, own)
        for name in self._drawn:
            shown = batch.observation[name]
            self._whole[name].reshape(batch.size, servers, *shown.shape[1:])[:] = shown[:, None]
        if self._savings is not None:
            self._savings.update(self._seen.placement, (rows[:, None] * servers + self._servers).ravel())

    def observe(self) -> dict[str, Array]:
        """New arrays, with a row of one dimension for each agent."""
        whole, shown, agents = self._whole, self._batch.observation, len(self._identity)
        names = "demand", "history", "placement", "copy_cost", "size", "is_compute"
        entries = {name: whole[name].copy() for name in names}
        entries["held"] = whole["placement"][self._own]
        entries["migration_cost"] = whole["migration_cost"][self._own]
        entries["capacity"] = whole["capacity"][self._own]
        entries["server"] = self._identity.copy()
        entries["progress"] = shown["progress"].repeat(len(self._servers), 0)
        for name in shown.keys() & {"link_load", "resource_load"}:
            entries[name] = shown[name][:, None] * self._sight.links
        if "link_down" in shown:
            entries["link_down"] = shown["link_down"][:, None] * self._sight.wires
        if self._savings is not None:
            for name in ("saving", "gain", "is_best", "gain_to_best"):
                entries[name] = self._savings.entries[name][self._own]
        return {name: value.reshape(agents, -1) for name, value in entries.items()}


CREDITS = ("team", "difference", "selfish")
_FIXED = ("route_cost", "route_links", "route_shares", "unserved_cost", "is_compute", "service_class")


def agent_names(batch: OnlineBatch) -> list[str]:
    return [f"server_{server}" for server in range(batch.setting.shape[1])]


def require_each_agent(what: str, given: Mapping[str, Any], agents: list[str]) -> None:
    if strangers := given.keys() - agents:
        raise unknown("agent", strangers.pop(), agents)
    if len(given) < len(agents):
        raise InputError(f"there is no {what} for {next(name for name in agents if name not in given)}")


def joint_action(batch: OnlineBatch, actions: Mapping[str, Any], agents: list[str]) -> Array:
    """One day's Online action, from each agent's."""
    if not isinstance(actions, Mapping):
        raise InputError(f"actions must be a dict by agent, not {type(actions).__name__}")
    require_each_agent("action", actions, agents)
    services = batch.setting.shape[0]
    joint = np.empty((services, len(agents)))
    for server, name in enumerate(agents):
        action = np.asarray(actions[name])
        if action.shape != (services,) or action.dtype.kind not in "biuf":
            raise InputError(
                f"{name}: an action must be {services} numbers, one for each service, not "
                f"{action.dtype} {action.shape}"
            )
        joint[:, server] = action
    batch.require_allowed(joint.T, agents)
    return joint.ravel()


class TeamBatch(OnlineBatch):
    """`views` and `rewards` are by day and server. The rest is Online's."""

    def __init__(
        self,
        size: int,
        view: str = "neighbours",
        radius: int = 1,
        credit: str = "team",
        savings: bool = False,
        reward_parts: bool = False,
        **arguments: Any,
    ) -> None:
        require_choice("credit", credit, CREDITS)
        if arguments.get("selection") == "tolls":
            raise InputError(
                'selection="tolls" needs one agent for the whole network, since no server owns a link'
            )
        super().__init__(size, reward_parts=credit == "selfish" or reward_parts, **arguments)
        self.credit, self.views = credit, Views(self, view, radius, savings)
        self.reward_parts = reward_parts
        self.informs_each_step = reward_parts or self.signals is not None
        services, servers, _ = self.setting.shape
        self._differences = np.zeros((size, servers))
        self.agent_action_space = self.space_of_actions(services)
        self.state_space = spaces.Box(0, CEILING, self.state().shape[1:], np.float32)

    @property
    def rewards(self) -> Floats:
        """(size, S), for the last step."""
        if self.credit == "team":
            return self.reward[:, None].repeat(self._differences.shape[1], 1)
        return (self._differences if self.credit == "difference" else self._parts["reward_by_server"]).copy()

    def state(self) -> Array:
        """All of Online's observation that changes, as one row for each day."""
        parts = (
            value.reshape(self.size, -1) for name, value in self.observation.items() if name not in _FIXED
        )
        return np.concatenate(list(parts), axis=1, dtype=np.float32)

    def _charge(self, rows: Ints) -> Floats:
        """Serve the period without settling it, and return its cost with migration."""
        super()._serve(rows)
        state = self._state
        moved = [
            migration_cost(
                state.migration_prices[row], state.committed[row], state.held[row], state.up[row, t]
            )
            for row, t in zip(rows, state.period[rows], strict=True)
        ]
        return np.asarray(state.period_terms[rows, :UNSERVED_BITS].sum(axis=1) + moved)

    def _serve(self, rows: Ints) -> None:
        if self.credit != "difference":
            return super()._serve(rows)
        held = self._state.held
        for server in range(held.shape[2]):
            copies, held[:, :, server] = held[:, :, server].copy(), False
            self._differences[rows, server] = self._charge(rows)
            held[:, :, server] = copies
        self._differences[rows] -= self._charge(rows)[:, None]
        self._differences[rows] /= self._state.reward_unit[rows, None]
        return None

    def _begin(self, rows: Ints) -> None:
        super()._begin(rows)
        self.views.update(rows)
