"""The whole network: from an observation to each copy's margin, and from margins to edits."""

from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from sdncc_agents.agent import Observations
from sdncc_agents.dynamic.hedging.bottlenecks import find_bottlenecks
from sdncc_agents.dynamic.hedging.coefficients import COUNT, Coefficients, coefficients_of
from sdncc_agents.dynamic.hedging.forecaster import Forecaster, clock_leads_s, user_pools
from sdncc_agents.dynamic.hedging.graph import Graph, graph_of, link_proportions
from sdncc_agents.dynamic.hedging.messages import pass_messages
from sdncc_agents.dynamic.hedging.state import Period, new_state
from sdncc_agents.placement.network import IMPOSSIBLE
from sdncc_env.arrays import Array, kernel

_OF_THE_NETWORK = "route_cost", "route_links", "route_shares", "unserved_cost"
_DOUBT = 0.003  # a margin at which a sampling policy hesitates
_SHARPNESS = 2.0
_EVICT_FIRST = 50.0  # more than any addition's logit


class Topology(NamedTuple):
    """What is worked out once for each network."""

    graph: Graph
    pools: Array

    @classmethod
    def of(cls, observation: Observations) -> "Topology":
        return cls(graph_of(observation, find_bottlenecks(observation)), user_pools(observation))


class HedgingNetwork(nn.Module):
    """`weights` sets the layers' coefficients: one row for networks without link limits, and one with."""

    def __init__(self, width: int = 64, layers: int = 24) -> None:
        super().__init__()
        self.depth = layers
        self.forecaster = Forecaster(width)
        self.weights = nn.Parameter(torch.zeros(2, COUNT))
        self._latest: tuple[list[bytes], Topology] | None = None

    def topology(self, observation: Observations) -> Topology:
        key = [observation[name].tobytes() for name in _OF_THE_NETWORK if name in observation]
        key += [clock_leads_s(observation).tobytes(), link_proportions(observation).tobytes()]
        if (latest := self._latest) is None or latest[0] != key:
            self._latest = latest = key, Topology.of(observation)
        return latest[1]

    def coefficients(self, limited: bool, change: Array | float = 0.0) -> Coefficients:
        return coefficients_of(self.weights.detach().cpu().numpy()[int(limited)] + change, self.depth)

    def period(self, observation: Observations, topology: Topology) -> Period:
        """Nothing that it reads changes with a period's edits."""
        users = observation["demand"].shape[1]
        link_capacity = users * observation.get("link_capacity", np.zeros(0, np.float32))
        as_observed = "size", "copy_cost", "capacity", "migration_cost", "committed"
        return Period(
            forecast=self.forecaster.forecast(observation, topology.pools),
            kind=observation["is_compute"].astype(np.int64),
            link_capacity=link_capacity,
            limit=topology.graph.links @ link_capacity,
            **{name: np.array(observation[name], np.float32, order="C") for name in as_observed},
        )

    def margins(self, observation: Observations, coefficients: Coefficients | None = None) -> Array:
        """What each copy is worth in the placement to commit, (K, S). Those above 0 belong in it."""
        if not (observation["placement"].size and observation["demand"].size):
            return np.full(observation["placement"].shape, -1.0, np.float32)
        topology = self.topology(observation)
        messages, risks, traffic = new_state(len(observation["size"]), topology.graph)
        coefficients = coefficients or self.coefficients("link_capacity" in observation)
        pass_messages(
            topology.graph, self.period(observation, topology), coefficients, messages, risks, traffic
        )
        return messages.margin.T


def keenness(margins: Array) -> Array:
    """The logit of adding each copy, from (rows, K, S) to (rows, K × S). It is never 0."""
    keen = _SHARPNESS * np.arcsinh(margins.reshape(len(margins), margins[0].size) / _DOUBT)
    return np.ascontiguousarray(keen - (keen <= 0), np.float32)


@kernel
def edit_logits(keen: Array, placement: Array, action_mask: Array) -> Array:
    """For each row of a batch: evictions rank first, then additions by margin, then the commit, at 0."""
    logits = np.zeros(action_mask.shape, np.float32)
    servers = placement.shape[2]
    for row in range(len(logits)):
        for k in range(placement.shape[1]):
            for server in range(servers):
                edit = k * servers + server
                logit = keen[row, edit]
                if placement[row, k, server]:
                    logit = _EVICT_FIRST * (logit < 0) - logit
                logits[row, edit] = logit if action_mask[row, edit] else IMPOSSIBLE
    return logits
