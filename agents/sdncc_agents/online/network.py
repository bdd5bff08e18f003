"""One small network that every copy shares, so that its weights fit any scenario."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from sdncc_agents.online.draft import FEATURES, Draft
from sdncc_env.arrays import Array

ROUNDS = 24
FIRST_CHANCE = 0.01
"""That an untrained network changes a copy. At a half, every period would start from noise."""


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
