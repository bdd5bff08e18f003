"""Playing episodes with a policy that acts, one at a time or as a batch."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from sdncc_baselines.evaluation.base import Evaluator
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.solvers.interface import clock
from sdncc_env import InputError
from sdncc_env.envs.shells import SingleEnv

Act = Callable[[Any, Callable[[], Any] | None], Any]
"""From an observation, and a function for its action mask if there is one, to an action."""

# Observed numbers in a batch. Past this a network's activations leave the processor's cache.
_BATCH_FIGURES = 100_000


class Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Lies under all other wrappers, so that it sees the true actions and costs whatever they do."""

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator.env)
        self._evaluator, self._masks = evaluator, getattr(evaluator.env, "action_masks", None)
        self._batch = evaluator.env.batch if isinstance(evaluator.env, SingleEnv) else None
        self._seed: int | None = None

    def expect(self, seed: int) -> None:
        """Make the next reset start this seed's episode."""
        self._seed = seed
        self._records: list[Any] = []
        self._masked = 0
        self._return = self._stock_return = 0.0
        self._episode: Episode | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self._seed is not None and self._records:  # a vector environment resets as the episode ends
            self.finish()
        if self._seed is None or self._episode is not None:
            return self.env.reset(seed=seed, options=options)
        answer = self.env.reset(seed=self._seed, options=options)
        self._started = clock()
        return answer

    def step(self, action: Any) -> Any:
        allowed = None if self._masks is None else self._masks()
        answer = self.env.step(action)
        if self._seed is not None and self._episode is None:
            self._masked += allowed is not None and not allowed[action]
            self._records.append(self._evaluator.record(float(answer[1])))
            self._terminated = answer[2]
            self._return += float(answer[1])
            if self._batch is not None and self._batch.relative:
                self._stock_return += self._batch.reward.item(0)
        return answer

    def finish(self) -> Episode:
        if self._episode is None:
            if not self._records:
                raise InputError("wrapper must wrap the environment that it is given, and not make another")
            scored = self._evaluator.episode(self._records, clock() - self._started)
            self._episode = scored._replace(masked_actions=self._masked, truncated=not self._terminated)
            if self._batch is not None:
                due = self._stock_return if self._batch.relative else -scored.cost
                if not math.isclose(self._return, due, rel_tol=1e-6):
                    self._episode = self._episode._replace(other_rewards=True)
                    warnings.warn(
                        f"the rewards of {type(self.env).__name__} do not add up to minus the model's cost. "
                        "They are ignored: costs and gaps are the model's. For another cost, register a Task",
                        stacklevel=1,
                    )
        return self._episode

    def require_running(self) -> None:
        """Call this while the wrappers above say that the episode goes on."""
        if self._episode is not None:
            raise InputError(
                "a wrapper reset the environment and went on with the same episode, so the cost of neither "
                "part is the policy's; evaluate without that wrapper"
            )


def rewrapped(made: Any, env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    """A copy of the wrappers of `made`, around `env`."""
    if not isinstance(made, gym.Wrapper):
        return env
    layer = object.__new__(type(made))
    vars(layer).update(vars(made), env=rewrapped(made.env, env))
    return layer


def play_alone(act: Act, env: Any, recorder: Recorder, seed: int) -> Episode:
    """`env` is a Gymnasium environment around `recorder`, or an SB3 `VecEnv` of one."""
    recorder.expect(seed)
    ended = False
    if isinstance(env, gym.Env):
        masks = env.get_wrapper_attr("action_masks") if env.has_wrapper_attr("action_masks") else None
        observation, _ = env.reset(seed=seed)
        while not ended:
            recorder.require_running()
            observation, _, terminated, truncated, _ = env.step(act(observation, masks))
            ended = terminated or truncated
    else:
        masks = partial(env.env_method, "action_masks") if env.has_attr("action_masks") else None
        env.seed(seed)
        observation = env.reset()
        while not ended:
            recorder.require_running()
            actions = np.reshape(act(observation, masks), (1, *env.action_space.shape))
            observation, _, (ended,), _ = env.step(actions)
    return recorder.finish()


def play_batches(act: Act, evaluator: Evaluator, seeds: Sequence[int]) -> Iterator[Episode]:
    """The episodes of a batch share its time equally."""
    size = max(_BATCH_FIGURES // gym.spaces.flatdim(evaluator.env.observation_space), 1)
    batch = evaluator.env.batch_like(min(size, len(seeds)))
    for first in range(0, len(seeds), size):
        yield from _play_batch(act, evaluator, batch, seeds[first : first + size])


def _play_batch(act: Act, evaluator: Evaluator, batch: Any, seeds: Sequence[int]) -> Iterator[Episode]:
    """Rows past the seeds stay as an earlier call has ended them."""
    count, score = len(seeds), evaluator.row_scorer()
    assert score is not None
    batch.seed(seeds)
    batch.reset(batch.all_rows[:count])
    actions = np.zeros((batch.size, *batch.action_space.shape), batch.action_space.dtype)
    masked, started = np.zeros(batch.size, np.int64), clock()
    while len(rows := np.flatnonzero(~(batch.terminated | batch.truncated))):
        seen = {name: value[rows] for name, value in batch.observation.items()}
        mask = seen.get("action_mask")
        actions[rows] = act(seen, None if mask is None else partial(mask.astype, np.bool_))
        if mask is not None:
            masked[rows] += mask[np.arange(len(rows)), actions[rows]] == 0
        batch.step(actions, rows)
    seconds = (clock() - started) / count
    for row in range(count):
        yield score(batch, row, seconds)._replace(
            masked_actions=masked.item(row), truncated=batch.truncated.item(row), shared_time=count > 1
        )
