"""The base of our Stable-Baselines3 algorithms."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule


class OneUpdateAtATime(BaseAlgorithm):
    """An algorithm with no buffer: each `update` plays a little, and takes one gradient step."""

    policy: Any

    def __init__(
        self,
        policy: Any,
        env: GymEnv | None,
        learning_rate: float | Schedule,
        _init_setup_model: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(policy, env, learning_rate, support_multi_env=True, **options)
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        made = self.policy_class(
            self.observation_space, self.action_space, self.lr_schedule, **self.policy_kwargs
        )
        self.policy = made.to(self.device)
        self._random = np.random.default_rng(self.seed)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_random"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer"], []

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int | None = 100,
        tb_log_name: str | None = None,
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Train, as any SB3 algorithm does.

        Args:
            total_timesteps: Environment steps.
            callback: Called after each update.
            log_interval: Updates between two logs.
            tb_log_name: The run's name in TensorBoard. By default, the algorithm's.
            reset_num_timesteps: Count the steps from 0 again.
            progress_bar: Show one.

        Returns:
            The model itself.
        """
        last_step, hook = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name or type(self).__name__, progress_bar
        )
        hook.on_training_start(locals(), globals())
        while self.num_timesteps < last_step:
            self._update_current_progress_remaining(self.num_timesteps, last_step)
            self._update_learning_rate(self.policy.optimizer)
            self.update()
            if log_interval and not self._n_updates % log_interval:
                self.dump_logs()
            if not hook.on_step():
                break
        hook.on_training_end()
        return self

    def dump_logs(self) -> None:
        """Write what the updates since the last call have recorded."""
        self.logger.record("time/total_timesteps", self.num_timesteps)
        self.logger.dump(self.num_timesteps)

    @abstractmethod
    def update(self) -> None: ...
