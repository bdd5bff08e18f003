"""The way into the layers and out: from an observation and a forecast to margins, and to a placement."""

import numpy as np

from sdncc_baselines.dynamic.propagation.coefficients import Coefficients
from sdncc_baselines.dynamic.propagation.graph import Graph, Observation
from sdncc_baselines.dynamic.propagation.messages import pass_messages
from sdncc_baselines.dynamic.propagation.state import Period, new_state
from sdncc_baselines.solvers.heuristics import fill
from sdncc_env.arrays import Array, Bools
from sdncc_env.dynamic import Situation

_AS_OBSERVED = "size", "copy_cost", "capacity", "migration_cost", "committed"


def period_of(observation: Observation, graph: Graph, forecast: Array) -> Period:
    """What the layers read. `forecast` is (3, K, U), in the units of the observation's demand."""
    link_capacity = forecast.shape[2] * observation.get("link_capacity", np.zeros(0, np.float32))
    return Period(
        forecast=np.ascontiguousarray(forecast, np.float32),
        kind=observation["is_compute"].astype(np.int64),
        link_capacity=link_capacity,
        limit=graph.links @ link_capacity,
        **{name: np.array(observation[name], np.float32, order="C") for name in _AS_OBSERVED},
    )


def margins_of(graph: Graph, period: Period, coefficients: Coefficients) -> Array:
    """What each copy is worth in the placement to commit, (K, S). Those above 0 belong in it."""
    messages, risks, traffic = new_state(len(period.kind), graph)
    pass_messages(graph, period, coefficients, messages, risks, traffic)
    return messages.margin.T


def placement_of(situation: Situation, margins: Array) -> Bools:
    """Keep the held copies whose margin is above 0, then add the others above 0 that fit, best first."""
    wanted = margins > 0
    priority = np.where(wanted & situation.placement, np.inf, margins)
    placement: Bools = fill(situation.instance, np.argsort(-priority, axis=0, kind="stable")) & wanted
    return placement
