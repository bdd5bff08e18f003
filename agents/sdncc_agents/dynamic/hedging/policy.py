"""The network as an agent, and as a Stable-Baselines3 policy."""

import copy
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from sdncc_agents.agent import Agent, Observations, noisy_scores
from sdncc_agents.dynamic.hedging.network import HedgingNetwork, addition_logits, edit_logits
from sdncc_agents.dynamic.policy import EditPolicy
from sdncc_baselines.dynamic.propagation.layers import placement_of
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools
from sdncc_env.dynamic import Situation
from sdncc_env.envs.observation import route_tables
from sdncc_env.envs.online import OnlineEnv
from sdncc_env.envs.online.batch import OnlineBatch
from sdncc_env.model.instance import Setting

_CHANGED_BY_EDITS = frozenset({"placement", "room", "action_mask"})
_COPY_FEATURES = 4
_DAY_FEATURES = 3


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
        return np.asarray(self.logits(observation).argmax())

    def logits(self, observation: Observations) -> Array:
        _require_edits(observation)
        period = [value.tobytes() for name, value in observation.items() if name not in _CHANGED_BY_EDITS]
        if period != self._period:
            coefficients = self._coefficients["link_capacity" in observation]
            margins = self._network.margins({**self._routes, **observation}, coefficients)
            self._additions = addition_logits(margins[None])
            self._period = period
        return edit_logits(
            self._additions, observation["placement"][None], observation["action_mask"][None]
        ).ravel()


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
