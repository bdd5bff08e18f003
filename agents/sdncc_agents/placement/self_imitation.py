"""Learning from the reward alone, by imitating the best of many episodes on the same instance.

f varies far more between instances than between good placements, and no critic predicts it well enough.
Episodes on one instance differ only in what the policy did.
"""

from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule

from sdncc_agents.agent import Observations
from sdncc_agents.algorithm import OneUpdateAtATime
from sdncc_agents.placement.cells import partly_placed, with_placement
from sdncc_agents.placement.network import completed, imitation_loss
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools
from sdncc_env.errors import require_integer


class SelfImitation(OneUpdateAtATime):
    """An SB3 algorithm for `PlacementPolicy` and `JointPolicy`, which needs no solver and no critic.

    It keeps a pool of instances, each with the best placement found so far. An update takes some of them,
    removes a random part of their copies, and plays several completions that the policy proposes. The one
    with the highest return is kept, and the policy is trained towards it.

    Args:
        policy: `PlacementPolicy` or `JointPolicy`.
        env: A `VecEnv`, whose size is a multiple of `samples`. Its seeds must fix its instances.
        learning_rate: Adam's, or a function of the share of training that remains.
        samples: Episodes on each instance in one update. The first plays the best so far again.
        pool: How many updates' worth of instances are kept.
        visits: The mean number of updates that an instance takes part in before it is replaced.
        temperature: Of the noise on the policy's logits. At 1 each copy is proposed with its belief.
        **options: Those of any SB3 algorithm, such as `policy_kwargs`, `seed`, `device` and `verbose`.
    """

    def __init__(
        self,
        policy: Any,
        env: GymEnv | None,
        learning_rate: float | Schedule = 4e-3,
        samples: int = 16,
        pool: int = 8,
        visits: int = 40,
        temperature: float = 1.0,
        _init_setup_model: bool = True,
        **options: Any,
    ) -> None:
        self.samples = require_integer("samples", samples, 2)
        self.pool = require_integer("pool", pool, 1)
        self.visits = require_integer("visits", visits, 1)
        self.temperature = temperature
        self._pool: _Pool | None = None
        super().__init__(policy, env, learning_rate, _init_setup_model, **options)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_pool"]

    def _setup_learn(self, *arguments: Any, **options: Any) -> Any:
        if self.env is None or self.env.num_envs % self.samples:
            raise InputError(f"SelfImitation needs a multiple of samples={self.samples} environments")
        return super()._setup_learn(*arguments, **options)

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int | None = 100,
        tb_log_name: str | None = "SelfImitation",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        options = callback, log_interval, tb_log_name, reset_num_timesteps, progress_bar
        return super().learn(total_timesteps, *options)

    def update(self) -> None:
        """Play one episode in every environment, and take one gradient step at the optimiser's rate."""
        count = self.n_envs // self.samples
        if self._pool is None or len(self._pool.seeds) != count * self.pool:
            self._pool = _Pool(count * self.pool)
        chosen = self._pool.pick(count, self.visits, self._random)
        observations = self._start(self._pool.seeds[chosen])
        instances = {name: value[:: self.samples] for name, value in observations.items()}
        best = self._pool.best(chosen, (instances["size"].shape[1], instances["capacity"].shape[2]))

        kept = partly_placed(best, self._random)
        seen = with_placement(instances, kept)
        if "delivery_price" in seen:
            seen = self._with_prices(seen, kept)
            self._start(self._pool.seeds[chosen])
        output = self.policy.placer(seen)
        tried = completed(seen, output.logits, self.samples, self.temperature, self._random)
        tried[:, 0] = best
        returns = self._play(observations, tried.reshape(self.n_envs, *best.shape[1:])).reshape(count, -1)
        best = self._pool.placements[chosen] = tried[np.arange(count), returns.argmax(axis=1)]

        self.policy.optimizer.zero_grad()
        loss = imitation_loss(output, best & ~kept)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0)
        self.policy.add_selection_gradient(instances, best)
        self.policy.optimizer.step()
        self._n_updates += 1
        self.logger.record_mean("train/imitation_loss", loss.item())
        self.logger.record_mean("rollout/best_return", returns.max(axis=1).mean())

    def _start(self, seeds: Array) -> Any:
        assert self.env is not None
        # `VecEnv.seed` can only give each environment another seed than the last.
        self.env.unwrapped._seeds = np.repeat(seeds, self.samples).tolist()
        return self.env.reset()

    def _with_prices(self, seen: Observations, kept: Bools) -> dict[str, Array]:
        """Shared resources' prices depend on the copies in place, and only the environment knows how."""
        assert self.env is not None
        priced = {name: value.copy() for name, value in seen.items()}
        started = kept.any(axis=(1, 2))  # the others stop at once, and go on to another instance
        *additions, _ = self.policy.actions_for(seen, kept.repeat(self.samples, axis=0))
        for actions in additions:
            observations: Any = self.env.step(actions)[0]
            self.num_timesteps += self.n_envs
        if additions:
            for name in priced:
                priced[name][started] = observations[name][:: self.samples][started]
        return priced

    def _play(self, observations: Observations, placements: Bools) -> Array:
        assert self.env is not None
        returns = np.zeros(self.n_envs)
        running = np.ones(self.n_envs, np.bool_)
        for actions in self.policy.actions_for(observations, placements):
            _, rewards, ended, _ = self.env.step(actions)
            returns += rewards * running
            running &= ~ended
            self.num_timesteps += self.n_envs
        return returns


class _Pool:
    """Instances by their seeds, each with the best placement found so far."""

    def __init__(self, size: int) -> None:
        self.seeds = np.zeros(size, np.int64)
        self.placements = np.zeros((size, 0, 0), np.bool_)
        self._visits_left = np.zeros(size, np.int64)

    def pick(self, count: int, visits: int, random: np.random.Generator) -> Array:
        chosen = random.choice(len(self.seeds), count, replace=False)
        spent = chosen[self._visits_left[chosen] == 0]
        self.seeds[spent] = random.integers(2**61, size=len(spent))
        self.placements[spent] = False
        # Lives differ in length, so that the pool is not renewed all at once.
        self._visits_left[spent] = random.integers(1, 2 * visits, size=len(spent))
        self._visits_left[chosen] -= 1
        return chosen

    def best(self, chosen: Array, shape: tuple[int, int]) -> Bools:
        if self.placements.shape[1:] != shape:
            self.placements = np.zeros((len(self.seeds), *shape), np.bool_)
        found: Bools = self.placements[chosen]
        return found
