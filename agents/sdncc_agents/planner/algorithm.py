"""Learning from what-if costs: the environment says what the planner's close calls would have cost."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.type_aliases import GymEnv, Schedule
from torch import Tensor

from sdncc_agents.agent import one_thread, require_device
from sdncc_agents.algorithm import OneUpdateAtATime
from sdncc_agents.planner.network import LATER, NOW, Reading
from sdncc_agents.planner.scene import Scene
from sdncc_agents.planner.search import Search
from sdncc_env import InputError
from sdncc_env.arrays import Bools, Floats
from sdncc_env.errors import require_integer

_KICKS = 2  # for each service and server
_LATER_PERIODS = 10
_DISCOUNT = 0.97
_LARGEST_GRADIENT = 3  # in usual ones


class WhatIfLearning(OneUpdateAtATime):
    """An SB3 algorithm for `PlannerPolicy`, which needs no teacher, no critic and no reward.

    In each period the policy searches for a placement and for close alternatives. `what_if` says what they
    cost, and the network is fitted to the differences. Its forecast is fitted to the demand that comes.

    Args:
        policy: `PlannerPolicy`.
        env: An Online environment with `graph=True`, or a `VecEnv` of some dozens.
        learning_rate: Or a function of the share of training that remains. It should fall to 0.
        alternatives: How many are costed beside each decision.
        redraws: Of the period's noise, where the demand model has them.
        **options: Those of any SB3 algorithm, such as `policy_kwargs`, `seed` and `verbose`. It runs
            on the CPU, as its search does.
    """

    def __init__(
        self,
        policy: Any,
        env: GymEnv | None,
        learning_rate: float | Schedule = lambda left: 3e-3 * left,
        alternatives: int = 10,
        redraws: int = 6,
        **options: Any,
    ) -> None:
        self.alternatives = require_integer("alternatives", alternatives, 1)
        self.redraws = require_integer("redraws", redraws, 1)
        self._usual_gradients: dict[bool, float] = {}
        if str(device := options.pop("device", "auto")) != "auto":
            require_device(str(device), any_device=False)
        super().__init__(policy, env, learning_rate, device="cpu", **options)

    @one_thread()
    def update(self) -> None:
        """Play one period in every environment, and take one gradient step at the optimiser's rate."""
        assert self.env is not None
        scene = Scene(self._last_obs)  # type: ignore[arg-type]
        reading = self.policy.network.read(scene)
        cost_loss, best = self._cost_loss(reading)
        following, _, ended, infos = self.env.step(scene.action(best))
        self._last_obs, self.num_timesteps = following, self.num_timesteps + self.n_envs  # type: ignore[assignment]
        self._update_info_buffer(infos, ended)
        forecast_loss = reading.forecast.loss(*scene.what_came(following, ended))  # type: ignore[arg-type]

        self.policy.optimizer.zero_grad()
        (cost_loss + forecast_loss).backward()
        self._scale_gradients()
        self.policy.optimizer.step()
        self._n_updates += 1
        self.logger.record_mean("train/cost_loss", cost_loss.item())
        self.logger.record_mean("train/forecast_loss", forecast_loss.item())

    def _cost_loss(self, reading: Reading) -> tuple[Tensor, Bools]:
        """With each row's best placement."""
        network, random, scene = self.policy.network, self._random, reading.scene
        drafts = scene.committed.copy()
        if scene.is_limited and random.random() < 0.5:  # a decision looks twice
            with torch.no_grad():
                estimate = network(reading, drafts)
            for row in range(scene.size):
                drafts[row] = Search(scene, estimate, row, random).improved(drafts[row], _KICKS)
        estimate = network(reading, drafts)
        found = (
            self._options(Search(scene, estimate, row, random), drafts[row]) for row in range(scene.size)
        )
        options, lives = map(np.array, zip(*found, strict=True))
        guessed = estimate.differences(scene.class_of, options)
        errors = (guessed - self._true_differences(scene, options)) / scene.close[:, None, None]
        life = torch.tensor(lives, dtype=torch.float32)
        squares = errors[..., NOW].square() + errors[..., LATER].square() / life
        # Close calls matter most. The weights must not depend on the truth, or the fit would miss its mean.
        weights = (1 + guessed.detach().sum(2).abs() / (scene.close[:, None] * life)) ** -1.5
        return (weights * squares)[scene.has_demand].sum() / squares.numel(), options[:, 0]

    def _options(self, search: Search, draft: Bools) -> tuple[Bools, Floats]:
        """One row's best placement, its draft and the alternatives, and how long each change would last."""
        best, close = search.improved(draft, _KICKS), float(search.scene.close[search.row])
        near, more = search.close_calls(best, self.alternatives)
        # Dearer ones get their chance, so that a wrong estimate is found out.
        order = np.argsort(np.log(np.maximum(more, 0) + close) + self._random.gumbel(size=len(more)))
        options = np.array([best, draft, *near[np.resize(order, self.alternatives)]])
        return options, search.life_of(options, best)

    def _what_if(self, options: Bools, **more: int) -> Floats:
        env: Any = self.env
        if hasattr(env.unwrapped, "what_if"):
            return np.asarray(env.unwrapped.what_if(options, scaled=True, **more))
        each = (
            env.env_method("what_if", own, indices=[row], scaled=True, **more)
            for row, own in enumerate(options)
        )
        return np.concatenate(list(each))

    def _true_differences(self, scene: Scene, options: Bools) -> Tensor:
        """As `Estimate.differences`."""
        held = self._what_if(options, periods=1 + _LATER_PERIODS)
        try:
            now = self._what_if(options, redraws=self.redraws).mean(axis=2)
        except InputError:  # recorded demand has no noise to draw again
            now = held[..., 0]
        # A migration could undo the difference in any later period, so the rest gains or loses at most that.
        moving = scene.arrays["migration_cost"][:, None] * (options.astype(np.float32) - options[:, :1])
        least, most = -moving.clip(min=0).sum(axis=(2, 3)), -moving.clip(max=0).sum(axis=(2, 3))
        later = np.zeros_like(now)
        for period in range(_LATER_PERIODS, 0, -1):
            later = (held[..., period] - held[:, :1, period] + _DISCOUNT * later).clip(least, most)
        return torch.tensor(np.stack([now - now[:, :1], later], axis=2), dtype=torch.float32)

    def _scale_gradients(self) -> None:
        """Each loss counts by its own usual size, so that a noisy kind of day cannot drown a calm one."""
        for is_forecast in (True, False):
            gradients = [
                weights.grad
                for name, weights in self.policy.network.named_parameters()
                if name.startswith("forecaster.") == is_forecast and weights.grad is not None
            ]
            size = float(torch.nn.utils.get_total_norm(gradients))
            usual = self._usual_gradients.get(is_forecast) or size
            self._usual_gradients[is_forecast] = usual + 0.05 * (min(size, _LARGEST_GRADIENT * usual) - usual)
            for gradient in gradients:
                gradient /= max(usual, size / _LARGEST_GRADIENT) or 1
