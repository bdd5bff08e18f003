"""Paired days for Stable-Baselines3."""

from collections.abc import Sequence

from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from sdncc_env.wrappers import Groups


class VecPairedDays(VecEnvWrapper):
    """Plays each day in a group of environments, and gives each its reward less the group's mean.

    Demand does not depend on actions, so what remains is the difference that the actions made. `info` is
    unchanged, so SB3's logs show the true return.

    Args:
        venv: A `VecEnv` whose episodes all have the same length, such as Online's.
        group: How many consecutive environments share a day. On `make_team_vec_env` it counts whole teams,
            and each server is compared with itself.
        increments: Also subtract the period before's result, as `PairedDays` can.
    """

    _changes_only_rewards = True  # so `evaluate` leaves it out

    def __init__(self, venv: VecEnv, group: int = 8, increments: bool = False) -> None:
        super().__init__(venv)
        self._days = venv.unwrapped.num_envs  # a team's day has an environment for each server
        self._groups = Groups(self._days, group, increments)
        self.seed(self.unwrapped._seeds[0])

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Choose the days that the next `reset` starts. Group i gets `seed + i`."""
        seeds = self._groups.seeds(seed)
        self.unwrapped._seeds = list(seeds)  # SB3 has no public way to give two environments one seed
        return seeds

    def reset(self) -> VecEnvObs:
        """Start new days."""
        self._groups.restart()
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        """Finish a step, and centre its rewards."""
        observations, rewards, ended, infos = self.venv.step_wait()
        centred = self._groups.rewards(rewards.reshape(self._days, -1), ended[:: self.num_envs // self._days])
        return observations, centred.reshape(rewards.shape), ended, infos
