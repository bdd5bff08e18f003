"""The agent for Online, and the same network as a Stable-Baselines3 policy.

Every copy shares one small network, so its weights fit any scenario. It changes a draft of the placement in
several rounds, and the result is played as one action.
"""

import math
from copy import copy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from sdncc_agents.agent import Agent, Observations, require_routes
from sdncc_agents.policy import LogitPolicy, arrays_of
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools, Ints, kernel
from sdncc_env.envs.observation import limits_of_tables
from sdncc_env.envs.online.rules import keep_what_fits
from sdncc_env.envs.online.savings import FAST, READ, ROUNDING, Savings, Seen, Shown, copy_cost_in
from sdncc_env.model.capacity import NO_LIMITS, Limits

FEATURES = 17
RISK_WEIGHT = 2.5
"""On the risk of overflow in the savings. At 1 the agent hedges too little on networks with few detours."""
_SCALE = 4.0  # on roots of costs, of which a usual copy's is 0.25

ROUNDS = 24
FIRST_CHANCE = 0.01
"""That an untrained network changes a copy. At a half, every period would start from noise."""


def limits_in(observations: Observations) -> Limits:
    """Which links each route crosses. A batch is of one network."""
    if "link_capacity" not in observations:
        return NO_LIMITS
    require_routes(observations)
    links, servers = observations["link_capacity"].shape[1], observations["placement"].shape[2]
    return limits_of_tables(observations["route_links"][0], observations["route_shares"][0], links, servers)


@kernel
def _change(seen: Seen, saving: Array, changes: Bools, rows: Ints) -> None:
    """Online's rule, in the observation's units. `changes` has one (K, S) entry for each of `rows`."""
    services, servers = changes.shape[1:]
    for i, row in enumerate(rows):
        for server in range(servers):
            if not changes[i, :, server].any():
                continue
            held = seen.placement[row, :, server] > 0
            wanted, root = held ^ changes[i, :, server], saving[row, FAST, :, server]
            for kind in range(2):
                room, undecided = (
                    seen.capacity[row, kind, server] * ROUNDING,
                    wanted & (seen.is_compute[row] == kind),
                )
                keep_what_fits(wanted, ~held, root * np.abs(root), seen.size[row], room, undecided)
            for k in range(services):
                seen.placement[row, k, server] = wanted[k]


@kernel
def _features(seen: Seen, committed: Array, shown: Shown, rows: Ints) -> Array:
    saving, gain, is_best, gain_to_best, _ = shown
    services, servers = committed.shape[1:]
    features = np.empty((len(rows), services, servers, FEATURES), np.float32)
    for i, row in enumerate(rows):
        for k in range(services):
            kind = int(seen.is_compute[row, k])
            for server in range(servers):
                held = seen.placement[row, k, server]
                edited, sign = held != committed[row, k, server], 1 - 2 * held
                cell = (
                    _squashed(sign * saving[row, 0, k, server]),
                    _squashed(sign * saving[row, 1, k, server]),
                    _squashed(sign * saving[row, 2, k, server]),
                    _squashed(gain[row, 0, k, server]),
                    _squashed(gain[row, 1, k, server]),
                    _squashed(gain[row, 2, k, server]),
                    _squashed(np.sqrt(copy_cost_in(seen, row, k, server))),
                    _squashed(np.sqrt(seen.migration_cost[row, k, server] * (1 - committed[row, k, server]))),
                    np.float32(min(seen.size[row, k] / max(seen.capacity[row, kind, server], 1e-9), 1.5)),
                    is_best[row, 0, k, server],
                    is_best[row, 1, k, server],
                    gain_to_best[row, k, server],
                    held,
                    np.float32(edited),
                    np.float32(kind),
                    np.float32(seen.link_capacity.shape[1] + seen.route_price.shape[2] > 0),
                    np.float32(np.sqrt(gain_to_best[row, k, server])),
                )
                for place in range(FEATURES):
                    features[i, k, server, place] = cell[place]
    return features


@kernel
def _squashed(root: float) -> np.float32:
    """Within ±4, and nearly `_SCALE` × `root` near 0."""
    return np.float32(_SCALE * root / (1 + abs(root)))


class Draft:
    """A placement that starts as the observed one. Its savings are the environment's, but for `RISK_WEIGHT`.

    Args:
        observations: Online's, with a leading batch axis.
        limits: Says which limited links each route crosses. By default they are read from the observations.
    """

    def __init__(self, observations: Observations, limits: Limits | None = None) -> None:
        names = observations.keys() & READ
        seen = {name: np.array(observations[name], np.float32, order="C") for name in names}
        if "unserved_cost" in seen:
            seen["unserved_cost"] *= RISK_WEIGHT
        self._savings = Savings(seen, limits or limits_in(observations))
        self.placement: Array = seen["placement"]
        self._committed = self.placement.copy()

    def features(self, rows: Ints) -> Array:
        """What the network reads of each copy, (len(rows), K, S, FEATURES)."""
        self._savings.update(self._committed, rows)
        return _features(self._savings.seen, self._committed, self._savings.shown, rows)

    def change(self, changes: Bools, rows: Ints) -> None:
        """Apply one (K, S) action to each of `rows`, whose `features` have been read."""
        _change(self._savings.seen, self._savings.shown.saving, changes, rows)

    def action(self) -> Array:
        """The changes that lead to the draft, (batch, K × S)."""
        return np.asarray(self.placement != self._committed, np.int8).reshape(len(self.placement), -1)


class OnlineNetwork(nn.Module):
    """From each copy's features to the logit of changing it, and a value of the state."""

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.rounds = rounds
        self.embed = nn.Linear(FEATURES, width)
        self.mix = nn.Linear(width, width)
        self.logit = nn.Linear(width, 1)
        self.critic = nn.Linear(width, 1)
        nn.init.constant_(self.logit.bias, math.log(FIRST_CHANCE / (1 - FIRST_CHANCE)))
        for weights in self.critic.parameters():
            nn.init.zeros_(weights)

    def _hidden(self, features: Tensor) -> Tensor:
        hidden: Tensor = self.mix(self.embed(features.flatten(1, 2)).relu_()).relu_()
        return hidden

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Logits (batch, K × S) and values (batch,), for (batch, K, S, FEATURES) features."""
        hidden = self._hidden(features)
        return self.logit(hidden)[..., 0], self.critic(hidden.detach().mean(1))[:, 0]

    @torch.no_grad()
    def decide(self, draft: Draft, temperature: Array, random: np.random.Generator) -> Array:
        """Change the draft again and again, for at most `rounds`, and return the action that leads to it.

        A row is done once a round brings it a placement that it has had before.
        """
        rows = np.arange(len(temperature))
        tried = {(row, draft.placement[row].tobytes()) for row in rows.tolist()}
        for _ in range(self.rounds):
            features = torch.as_tensor(draft.features(rows), device=self.embed.weight.device)
            logits = self.logit(self._hidden(features)).cpu().numpy().reshape(features.shape[:3])
            if temperature.any():
                logits = logits + temperature[rows, None, None] * random.logistic(size=logits.shape)
            draft.change(logits > 0, rows)
            new = {(row, draft.placement[row].tobytes()) for row in rows.tolist()} - tried
            if not new:
                break
            tried |= new
            rows = np.array(sorted(row for row, _ in new))
        return draft.action()


class OnlineAgent(Agent):
    task = "Online"
    network: OnlineNetwork

    def __init__(self, network: OnlineNetwork) -> None:
        super().__init__(network, {"actions": "changes"})
        self._limits: Limits | None = None

    def act(self, observations: Observations, temperature: Array, random: np.random.Generator) -> Array:
        return self.network.decide(Draft(observations, self._limits), temperature, random)

    def for_env(self, env: Any) -> "OnlineAgent":
        """Make the agent for one environment, whose observations may be compact.

        Args:
            env: An Online environment, wrapped or not.

        Returns:
            An agent with the same network.
        """
        super().for_env(env)
        bound = copy(self)
        bound._limits = env.unwrapped.batch.setting.limits
        return bound


class OnlinePolicy(LogitPolicy, ActorCriticPolicy):
    """An SB3 policy for Online whose weights fit any network. `PPO` and `A2C` train it.

    It gives each copy a chance of being changed. It works out the savings itself, so the environment need
    not show them.

    Args:
        observation_space: An Online environment's, with `compact=False`.
        action_space: The same environment's, with `actions="changes"`.
        lr_schedule: From the share of training that remains to the learning rate.
        width: The size of each copy's hidden layers.
        rounds: How often a deterministic `predict` may apply the network to its own result.
        use_sde: Must be False.
        **options: Passed to SB3's policy, such as `optimizer_class`.
    """

    network_type = OnlineNetwork

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 24,
        rounds: int = ROUNDS,
        use_sde: bool = False,
        **options: Any,
    ) -> None:
        entries = getattr(observation_space, "spaces", {})
        is_online = "history" in entries or "features" in entries
        if use_sde or not isinstance(action_space, spaces.MultiBinary) or not is_online:
            raise InputError(
                'OnlinePolicy needs the Dict observations of an Online environment with actions="changes", '
                "and no use_sde"
            )
        require_routes(entries)
        self.shape = {"width": width, "rounds": rounds}
        options["features_extractor_class"] = CombinedExtractor
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _logits_and_values(self, obs: Any) -> tuple[Tensor, Tensor]:
        if "features" in obs:  # `Rounds` has worked them out
            return super()._logits_and_values(obs["features"])
        features = Draft(arrays_of(obs)).features(np.arange(len(obs["placement"])))
        return super()._logits_and_values(torch.as_tensor(features, device=self.device))

    def _predict(self, observation: Any, deterministic: bool = False, action_masks: Any = None) -> Tensor:
        """`forward` gives one round's changes, but the deterministic action takes all rounds."""
        if not deterministic:
            return self.forward(observation)[0]
        cold = np.zeros(len(observation["placement"]))
        actions = self.network.decide(Draft(arrays_of(observation)), cold, np.random.default_rng(0))
        return torch.as_tensor(actions, device=self.device)
