"""The whole network: from an observation to each copy's margin, and from margins to edits."""

from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from sdncc_agents.agent import IMPOSSIBLE, Observations
from sdncc_agents.dynamic.hedging.forecaster import Forecaster, clock_leads_s, user_pools
from sdncc_baselines.dynamic.propagation.bottlenecks import find_bottlenecks
from sdncc_baselines.dynamic.propagation.coefficients import COUNT, Coefficients, coefficients_of
from sdncc_baselines.dynamic.propagation.graph import Graph, graph_of, link_proportions
from sdncc_baselines.dynamic.propagation.layers import margins_of, period_of
from sdncc_baselines.dynamic.propagation.state import Period
from sdncc_env.arrays import Array, kernel

_OF_THE_NETWORK = "route_cost", "route_links", "route_shares", "unserved_cost"
_MARGIN_SCALE = 0.003  # a margin at which a sampling policy hesitates
_INVERSE_TEMPERATURE = 2.0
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
        return period_of(observation, topology.graph, self.forecaster.forecast(observation, topology.pools))

    def margins(self, observation: Observations, coefficients: Coefficients | None = None) -> Array:
        """What each copy is worth in the placement to commit, (K, S). Those above 0 belong in it."""
        if not (observation["committed"].size and observation["demand"].size):
            return np.full(observation["committed"].shape, -1.0, np.float32)
        topology = self.topology(observation)
        coefficients = coefficients or self.coefficients("link_capacity" in observation)
        return margins_of(topology.graph, self.period(observation, topology), coefficients)


def addition_logits(margins: Array) -> Array:
    """The logit of adding each copy, from (rows, K, S) to (rows, K × S). It is never 0."""
    logits = _INVERSE_TEMPERATURE * np.arcsinh(margins.reshape(len(margins), margins[0].size) / _MARGIN_SCALE)
    return np.ascontiguousarray(logits - (logits <= 0), np.float32)


@kernel
def edit_logits(additions: Array, placement: Array, action_mask: Array) -> Array:
    """For each row of a batch: evictions rank first, then additions by margin, then the commit, at 0."""
    logits = np.zeros(action_mask.shape, np.float32)
    servers = placement.shape[2]
    for row in range(len(logits)):
        for k in range(placement.shape[1]):
            for server in range(servers):
                edit = k * servers + server
                logit = additions[row, edit]
                if placement[row, k, server]:
                    logit = _EVICT_FIRST * (logit < 0) - logit
                logits[row, edit] = logit if action_mask[row, edit] else IMPOSSIBLE
    return logits
