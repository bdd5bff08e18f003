"""A trained network as a plain function of one observation.

A day takes some 500 calls on tiny arrays, where torch spends nearly all its time dispatching operations.
"""

import numpy as np
from torch import nn

from sdncc_agents.agent import Observations
from sdncc_agents.dynamic import forecaster, kernels
from sdncc_agents.dynamic.forecaster import BASELINE, LOCALITY, OTHERS
from sdncc_agents.dynamic.layout import FEATURES, MONEY
from sdncc_agents.dynamic.network import CAUTION, EditNetwork
from sdncc_agents.placement.network import IMPOSSIBLE
from sdncc_env.arrays import Array


def _matrix(linear: nn.Module) -> Array:
    """A copy of the bias and the weights, side by side."""
    weights = linear.state_dict()
    return np.column_stack([weights["bias"].cpu().numpy(), weights["weight"].cpu().numpy()])


def _perceptron(matrices: list[Array], columns: Array) -> Array:
    for depth, matrix in enumerate(matrices):
        columns = matrix[:, 1:] @ (np.maximum(columns, 0) if depth else columns) + matrix[:, :1]
    return columns


class CompiledPolicy:
    def __init__(self, network: EditNetwork) -> None:
        self._forecaster = [_matrix(linear) for linear in list(network.forecaster.layers)[::2]]
        self._commit = [_matrix(linear) for linear in list(network.commit)[::2]]
        self._embed, self._edit = _matrix(network.embed), 3 * _matrix(network.edit)
        self._layers = kernels.Layers._make(
            np.stack([_matrix(layer.get_submodule(name)) for layer in network.layers])
            for name in kernels.Layers._fields
        )
        self._remembered: tuple[list[bytes], kernels.Outlook] | None = None

    def __call__(self, observation: Observations) -> Array:
        if not (observation["placement"].size and observation["demand"].size):
            return np.asarray(len(observation["action_mask"]) - 1)
        return np.asarray(self.logits(observation).argmax())

    def logits(self, observation: Observations) -> Array:
        outlook, held = self._outlook(observation), observation["placement"]
        (services, servers), width = held.shape, len(self._embed)
        facts = np.empty((len(kernels.FACTS), held.size), np.float32)
        work = np.empty((4, servers, 2 * services), np.float32)
        features, state = (
            np.ones((rows, held.size), np.float32) for rows in (1 + FEATURES, self._layers.mix.shape[2])
        )
        copies = kernels.Copies._make([observation[name] for name in kernels.Copies._fields])
        kernels.arrange(outlook, copies, facts, features[1:], work)
        np.dot(self._embed, features, out=state[1 : 1 + width])
        kernels.think(self._layers, outlook, facts, state, work)

        final, add, evict = (self._edit @ state[: 1 + width]).reshape(3, servers, services).transpose(0, 2, 1)
        edits, legal = np.where(held, evict - final, add + final).ravel(), observation["action_mask"][:-1] > 0
        offered = np.where(legal, edits, -30)
        best = offered.max()
        urges = best / 5, (best + np.log(np.exp(offered - best).sum())) / 5
        whole = np.concatenate([state[1 : 1 + width].sum(axis=1) / held.size, urges])
        commit = _perceptron(self._commit, whole[:, None])[0] + CAUTION
        return np.concatenate([np.where(legal, edits, IMPOSSIBLE), commit])

    def _outlook(self, observation: Observations) -> kernels.Outlook:
        """Worked out once for all the edits of a period."""
        key = [observation[name].tobytes() for name in forecaster.INPUTS]
        if self._remembered is None or self._remembered[0] != key:
            route_cost, forecast = observation["route_cost"].T, self._forecast(observation)
            ranked = np.sort(np.minimum(route_cost, route_cost[:, -1:]), axis=1)
            outlook = kernels.Outlook(
                np.concatenate([forecast, forecast]).T.copy(),
                route_cost[:, :-1].argsort(axis=1).copy(),
                ((ranked[:, 1:] - ranked[:, :-1]) * (MONEY / len(ranked))).copy(),
                observation["is_compute"].astype(np.int64),
            )
            self._remembered = key, outlook
        return self._remembered[1]

    def _forecast(self, observation: Observations) -> Array:
        own = np.concatenate([observation["demand"][None], observation["history"]])  # (6, K, U)
        distance = observation["route_cost"][:-1]
        users, servers = (
            np.exp(LOCALITY * (distance.min(axis, keepdims=True) - distance)) for axis in (1, 0)
        )
        neighbours = (users / users.sum(1, keepdims=True)).T @ (servers / servers.sum(0))
        request = observation["request_size"][:, None]
        floor, logs = 0.5 * request + 0.01, np.empty((3, *own.shape), np.float32)
        logs[0], logs[1] = own + floor, own @ neighbours + floor / 2
        logs[2] = own.sum(2, keepdims=True) / own.shape[2] + floor / 4
        np.log(logs, out=logs)
        level, nearby, _ = logs[:, BASELINE]
        angle, sign = 2 * np.pi * observation["local_time"], 2 * observation["is_compute"][:, None] - 1
        sin, cos = np.sin(angle), np.cos(angle)
        context = np.empty((7, *level.shape), np.float32)
        context[0], context[1], context[2] = level / 2, nearby - level, request / np.exp(level)
        context[3], context[4], context[5], context[6] = sign, sign * sin, sign * cos, sin
        trends = logs[:, OTHERS] - logs[:, BASELINE, None]
        features = np.concatenate([part.reshape(-1, level.size) for part in (trends, context)])
        change = _perceptron(self._forecaster, features).reshape(level.shape)
        forecast: Array = np.exp(level + change.clip(-10, 10))
        return forecast
