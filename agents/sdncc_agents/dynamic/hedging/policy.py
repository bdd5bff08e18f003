"""The agent `dynamic`, and the same network as a Stable-Baselines3 policy.

A forecaster turns past demand into the coming period's mean and upper tail, and the later periods' mean.
Hand-written layers turn those into each copy's margin, and the margins rank the edits.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from sdncc_agents.agent import IMPOSSIBLE, Agent, Observations, noisy_scores
from sdncc_agents.dynamic.policy import EditPolicy
from sdncc_baselines.dynamic.propagation.coefficients import COUNT, Coefficients, coefficients_of
from sdncc_baselines.dynamic.propagation.graph import (
    LONG_RUN,
    NEXT,
    QUANTILE,
    Graph,
    PeriodView,
    find_bottlenecks,
    graph_of,
    link_proportions,
)
from sdncc_baselines.dynamic.propagation.layers import margins_of, period_of, placement_of
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools, kernel
from sdncc_env.dynamic import Situation
from sdncc_env.dynamic.demand import DAY_S
from sdncc_env.envs.observation import route_tables
from sdncc_env.envs.online import OnlineEnv
from sdncc_env.envs.online.env import OnlineBatch
from sdncc_env.model.instance import Setting

_SERIES = 6  # the last three periods, then three averages
_BASELINE = 4  # the average with a half-life of 8 periods
_POOLS = 6
_CONTEXT = 7
FEATURES = _POOLS * _SERIES + _CONTEXT

_LOCALITY = 6.0
_LEADS_DAYS = (0.015, 0.05)  # about 20 and 70 minutes
_LEAD_WIDTH = 0.7
_MOST_LOG_CHANGE = 8.0
_EXCHANGES = 2

_OF_THE_NETWORK = "route_cost", "route_links", "route_shares", "unserved_cost"
_MARGIN_SCALE = 0.003  # a margin at which a sampling policy hesitates
_INVERSE_TEMPERATURE = 2.0
_EVICT_FIRST = 50.0  # more than any addition's logit

_CHANGED_BY_EDITS = frozenset({"placement", "room", "action_mask"})
_COPY_FEATURES = 4
_DAY_FEATURES = 3


class Examples(NamedTuple):
    features: Array  # (K, U, FEATURES)
    level: Array  # (K, U) the logarithm that the outputs are added to


def clock_leads_s(observation: Observations) -> Array:
    """How far each user's clock is ahead of the first's, in whole seconds, which hides rounding."""
    clock = observation["local_time"].astype(np.float64)
    leads_s: Array = np.rint((clock - clock[:1]) * DAY_S).astype(np.int64) % DAY_S
    return leads_s


def user_pools(observation: Observations) -> Array:
    """Whose demand each user is told of, as (4, U, U) weights whose columns add up to 1.

    They are those who share its servers, everyone, and twice those whose clocks are ahead of its own.
    """
    distance, clock = observation["route_cost"][:-1], clock_leads_s(observation) / DAY_S
    to_users, to_servers = (
        np.exp(_LOCALITY * (distance.min(axis, keepdims=True) - distance)) for axis in (1, 0)
    )
    neighbours = (to_users / to_users.sum(1, keepdims=True)).T @ (to_servers / to_servers.sum(0))
    lead = (clock[:, None] - clock + 0.5) % 1 - 0.5
    ahead = [np.exp(-(((lead / days - 1) / _LEAD_WIDTH) ** 2)) for days in _LEADS_DAYS]
    pools: Array = np.stack([neighbours, np.ones_like(lead), *ahead])
    pools /= pools.sum(1, keepdims=True)
    return pools.astype(np.float32)


def examples_of(observation: Observations, pools: Array) -> Examples:
    """The forecaster's input for one observation. It is made of ratios, so scale does not matter."""
    own = np.concatenate([observation["demand"][None], observation["history"]])  # (_SERIES, K, U)
    request = observation["request_size"][:, None]
    floor = 0.5 * request + 0.01  # half a request, so that a count of 0 has a logarithm
    features = np.empty((FEATURES, *own.shape[1:]), np.float32)
    logs = features[:-_CONTEXT].reshape(_POOLS, *own.shape)
    logs[0] = own + floor
    logs[1:-1] = (logs[0].reshape(-1, own.shape[2]) @ pools).reshape(-1, *own.shape)
    kind = observation["is_compute"]
    same_kind = (kind[:, None] == kind).astype(np.float32)
    logs[-1] = same_kind / same_kind.sum(1, keepdims=True) @ logs[0]
    np.log(logs, out=logs)
    levels = logs[:, _BASELINE].copy()
    logs -= levels[:, None]
    logs[0, _BASELINE] = levels[0] / 2
    logs[1:, _BASELINE] = (levels[1:] - levels[0]) / 2
    angle, sign = 2 * np.pi * observation["local_time"], 2 * kind[:, None] - 1
    sin, cos = np.sin(angle), np.cos(angle)
    noise = np.sqrt(request / (own[_BASELINE] + floor))
    volatility = np.abs(logs[2, 0] - logs[2, 1]).mean() + np.abs(logs[2, 1] - logs[2, 2]).mean()
    for row, context in zip(
        features[-_CONTEXT:], (noise, volatility, sign, sin, cos, sign * sin, sign * cos), strict=True
    ):
        row[:] = context
    return Examples(np.ascontiguousarray(features.transpose(1, 2, 0)), levels[0])


def _logarithms(weights: Any, silu: Callable[[Any], Any], features: Any, level: Any, pools: Any) -> Any:
    """The forecaster's arithmetic, on tensors or on arrays, which are faster for a single observation."""
    hidden = silu(features @ weights["first"] + weights["first_bias"])
    services, users, width = hidden.shape[-3:]
    for i in range(_EXCHANGES):
        service = hidden.sum(-2)[..., None, :] / users
        network = service.sum(-3)[..., None, :, :] / services
        context = service @ weights["service"][i] + (network @ weights["network"][i] + weights["bias"][i])
        nearby = pools[0].T @ hidden[..., : width // 2]
        hidden = hidden + silu(hidden @ weights["own"][i] + nearby @ weights["nearby"][i] + context)
    change = hidden @ weights["last"] + weights["last_bias"]
    return level[..., None] + change.clip(-_MOST_LOG_CHANGE, _MOST_LOG_CHANGE)


def _silu(values: Array) -> Array:
    half = values / 2
    result: Array = half + half * np.tanh(half)
    return result


class Forecaster(nn.Module):
    """A small graph network, in which each demand hears its neighbours, its service and the whole network."""

    def __init__(self, width: int) -> None:
        super().__init__()
        square = _EXCHANGES, width, width
        shapes = {"first": (FEATURES, width), "own": square, "service": square, "network": square}
        shapes |= {"nearby": (_EXCHANGES, width // 2, width), "last": (width, 3)}
        biases = {"first_bias": (width,), "bias": (_EXCHANGES, width), "last_bias": (3,)}
        self.weights = nn.ParameterDict(
            {name: (2 * torch.rand(shape) - 1) / max(shape[-2], 1) ** 0.5 for name, shape in shapes.items()}
            | {name: torch.zeros(shape) for name, shape in biases.items()}
        )

    def forward(self, features: Tensor, level: Tensor, pools: Tensor) -> Tensor:
        """The logarithms of the three outputs, (..., K, U, 3)."""
        logarithms: Tensor = _logarithms(self.weights, nn.functional.silu, features, level, pools)
        return logarithms

    def forecast(self, observation: Observations, pools: Array) -> Array:
        """The three outputs for one observation, (3, K, U), in the units of its demand."""
        weights = {name: tensor.numpy(force=True) for name, tensor in self.weights.named_parameters()}
        logarithms = _logarithms(weights, _silu, *examples_of(observation, pools), pools)
        forecast: Array = np.exp(logarithms.transpose(2, 0, 1), order="C")
        return forecast


def forecast_loss(forecaster: Forecaster, examples: Tensor, pools: Tensor) -> Tensor:
    """Poisson losses, whose minima are means, and the pinball loss, whose minimum is a quantile.

    The last axis of `examples` has the features, the level, the demand that came, and its discounted mean.
    """
    level, coming, long_run = examples[..., FEATURES:].unbind(-1)
    logarithms = forecaster(examples[..., :FEATURES], level, pools)
    mean, upper, later = logarithms.exp().unbind(-1)
    poisson = mean - coming * logarithms[..., NEXT] + later - long_run * logarithms[..., LONG_RUN]
    short = coming - upper
    loss: Tensor = (poisson + torch.maximum(QUANTILE * short, (QUANTILE - 1) * short)).mean()
    return loss


class Topology(NamedTuple):
    """What is worked out once for each network."""

    graph: Graph
    pools: Array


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
        latest = self._latest
        if latest is None or latest[0] != key:
            graph = graph_of(observation, find_bottlenecks(observation))
            self._latest = latest = key, Topology(graph, user_pools(observation))
        return latest[1]

    def coefficients(self, limited: bool, change: Array | float = 0.0) -> Coefficients:
        return coefficients_of(self.weights.detach().cpu().numpy()[int(limited)] + change, self.depth)

    def period(self, observation: Observations, topology: Topology) -> PeriodView:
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
    return np.ascontiguousarray(np.where(logits > 0, logits, logits - 1), np.float32)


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
                    logit = _EVICT_FIRST - logit if logit < 0 else -logit
                logits[row, edit] = logit if action_mask[row, edit] else IMPOSSIBLE
    return logits


def _require_edits(observation: Observations) -> None:
    if "committed" not in observation:
        raise InputError(
            "this agent takes Dynamic's observations; in Online, step with "
            "env.encode(controller.decide(env.situation)), where controller = agent.for_env(env)"
        )


def _margins_and_logits(network: HedgingNetwork, batch: Observations) -> tuple[Array, Array]:
    rows = ({name: value[row] for name, value in batch.items()} for row in range(len(batch["placement"])))
    margins = np.stack([network.margins(row) for row in rows])
    return margins, edit_logits(addition_logits(margins), batch["placement"], batch["action_mask"])


class CompiledPolicy:
    """The deterministic policy as a function of one observation. The layers run once for each period."""

    def __init__(self, network: HedgingNetwork, routes: Observations) -> None:
        self._network = copy.deepcopy(network)
        self._coefficients = [network.coefficients(limited) for limited in (False, True)]
        self._routes = routes
        self._period: list[bytes] = []
        self._additions: Array = np.zeros(0)

    def __call__(self, observation: Observations) -> Array:
        _require_edits(observation)
        period = [value.tobytes() for name, value in observation.items() if name not in _CHANGED_BY_EDITS]
        if period != self._period:
            coefficients = self._coefficients["link_capacity" in observation]
            margins = self._network.margins({**self._routes, **observation}, coefficients)
            self._additions = addition_logits(margins[None])
            self._period = period
        logits = edit_logits(
            self._additions, observation["placement"][None], observation["action_mask"][None]
        )
        return np.asarray(logits.argmax())


class HedgingController:
    """The deterministic policy as a controller, for a task whose action is a whole placement.

    It reads the observation of the environment that it was made for, as the agent does in Dynamic.
    """

    def __init__(self, network: HedgingNetwork, batch: OnlineBatch) -> None:
        self._network = copy.deepcopy(network)
        self._coefficients = network.coefficients("link_capacity" in batch.observation)
        self._batch = batch
        self._routes = _routes_of(batch.setting)

    def decide(self, situation: Situation) -> Bools:
        seen = {name: value[0] for name, value in self._batch.observation.items()}
        observation = {**self._routes, **seen, "committed": situation.placement}
        return placement_of(situation, self._network.margins(observation, self._coefficients))


def _routes_of(setting: Setting) -> Observations:
    return route_tables(setting) if len(setting.limited_arcs) else {}


class HedgingAgent(Agent):
    task = "Dynamic"
    _honours_edge_parts = False
    network: HedgingNetwork

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        _require_edits(observations)
        _, logits = _margins_and_logits(self.network, observations)
        return np.asarray(noisy_scores(torch.from_numpy(logits), temperature, random).argmax(axis=1))

    def compiled(self) -> CompiledPolicy:
        """The deterministic policy with today's weights. On one observation it is faster than `predict`."""
        return CompiledPolicy(self.network, {})

    def for_env(self, env: Any) -> Any:
        """Make the deterministic policy for one environment, whose observations may be compact.

        Args:
            env: A Dynamic or Online environment, wrapped or not.

        Returns:
            In Dynamic, a function of the observation. In Online, a controller, whose
            `decide(env.situation)` gives the placement to `encode`.
        """
        if isinstance(env.unwrapped, OnlineEnv):
            return HedgingController(self.network, env.unwrapped.batch)
        super().for_env(env)
        return CompiledPolicy(self.network, _routes_of(env.unwrapped.batch.setting))


class HedgingPolicy(EditPolicy):
    """The agent for `MaskablePPO`. No gradient passes its layers, so PPO trains a correction to each edit.

    The correction starts at 0, where the policy acts as the agent does.
    """

    network_type = HedgingNetwork

    def _build(self, lr_schedule: Schedule) -> None:
        self.correction = nn.Linear(_COPY_FEATURES, 1)
        for weights in self.correction.parameters():
            nn.init.zeros_(weights)
        width = self.shape["width"]
        self.critic = nn.Sequential(nn.Linear(_DAY_FEATURES, width), nn.ReLU(), nn.Linear(width, 1))
        super()._build(lr_schedule)
        self.network.requires_grad_(False)

    def _logits_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        seen = {name: value.cpu().numpy() for name, value in obs.items()}
        margins, logits = (
            torch.as_tensor(one, device=self.device) for one in _margins_and_logits(self.network, seen)
        )
        held = obs["placement"]
        is_compute = obs["is_compute"][..., None].expand_as(held)
        copies = torch.stack([margins.tanh(), held, is_compute, obs["migration_cost"].tanh()], -1)
        corrections = nn.functional.pad(self.correction(copies).flatten(1), (0, 1))
        day = torch.stack(
            [obs["progress"][:, 0], obs["demand"].flatten(1).mean(1), held.flatten(1).mean(1)], 1
        )
        return logits + corrections, self.critic(day)[:, 0]
