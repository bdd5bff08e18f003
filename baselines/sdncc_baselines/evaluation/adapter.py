"""The one place where whatever a user brings becomes something that plays episodes."""

import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any, cast

import gymnasium as gym
import numpy as np

from sdncc_baselines.evaluation.base import Evaluator, Runner
from sdncc_baselines.evaluation.episode import Episode, history_of
from sdncc_baselines.evaluation.mixed import MixedEvaluator, with_mix
from sdncc_baselines.evaluation.rollout import Recorder, play_alone, play_batches, rewrapped
from sdncc_baselines.evaluation.spaces import fit_to_model, layers, warn_of_empty_statistics
from sdncc_env import InputError
from sdncc_env.errors import require_choice
from sdncc_env.registration import task_of_class

Wrapper = Callable[[Any], Any]


@dataclass(frozen=True)
class Wrapped:
    """A policy, and what stood between it and the environment in training."""

    policy: Any
    wrapper: Wrapper | None = None
    vec_normalize: Any = None


def is_sb3(policy: Any) -> bool:
    library = sys.modules.get("stable_baselines3.common.base_class")
    return library is not None and isinstance(policy, library.BaseAlgorithm)


class Predictor:
    """A model's deterministic action, with the mask and the recurrent state that it may expect."""

    def __init__(self, model: Any) -> None:
        self._model = model
        parameters = inspect.signature(model.predict).parameters
        self._takes = set(parameters)
        if any(one.kind is one.VAR_KEYWORD for one in parameters.values()):
            self._takes.add("deterministic")
        self._state: Any = None
        self._is_first = True

    def reset(self) -> None:
        self._state, self._is_first = None, True

    def __call__(self, observation: Any, masks: Callable[[], Any] | None = None) -> Any:
        extras = {"deterministic": True, "state": self._state, "episode_start": np.array([self._is_first])}
        if masks is not None and "action_masks" in self._takes:
            extras["action_masks"] = masks()
        options = {name: value for name, value in extras.items() if name in self._takes}
        answer = self._model.predict(observation, **options)
        if not isinstance(answer, tuple | list):
            raise InputError("a model's predict must return (action, state), as in Stable-Baselines3")
        self._state, self._is_first = answer[-1], False
        return np.asarray(answer[0])


def reset_of(policy: Any) -> Callable[[], Any] | None:
    """The `reset` of a policy, or of the object behind a bound method, a partial or a decorator."""
    if policy is None or isinstance(policy, type | ModuleType):
        return None
    if callable(reset := getattr(policy, "reset", None)):
        return cast(Callable[[], Any], reset)
    if not isinstance(policy, partial):
        return reset_of(getattr(policy, "__self__", getattr(policy, "__wrapped__", None)))
    name = getattr(policy.func, "__name__", "")
    is_method_of_first = policy.args and getattr(type(policy.args[0]), name, None) is policy.func
    return reset_of(policy.args[0] if is_method_of_first else policy.func)


def _as_agent_needs(policy: Any, evaluator: Evaluator) -> Evaluator:
    """Some arguments change only how a day is shown and chosen, so each agent may have its own."""
    if not (hasattr(policy, "_other_view") and _only_limits(evaluator.made_env)):
        return evaluator
    changes = policy._other_view(evaluator.env)
    kind = type(evaluator.padded if isinstance(evaluator, MixedEvaluator) else evaluator)
    return with_mix(kind(evaluator.env._like(**changes))) if changes else evaluator


class Player:
    """Plays one policy's episodes: called with a seed for one, or through `play` for many."""

    def __init__(self, policy: Any, evaluator: Evaluator, time_limit: float | None) -> None:
        wrapped = policy if isinstance(policy, Wrapped) else Wrapped(policy)
        policy = wrapped.policy
        self._evaluator = evaluator = _as_agent_needs(policy, evaluator)
        task = task_of_class(type(evaluator.env.unwrapped))
        assert task is not None
        if isinstance(policy, str):
            require_choice("solver", policy, task.baselines)
            if evaluator.runner(policy, time_limit) is None:
                policy = task.baselines[policy]
        self._batches = False
        given = policy
        if is_agent := hasattr(policy, "for_env"):
            policy = policy.for_env(evaluator.env)
        self._policy = policy
        self._run = evaluator.runner(policy, time_limit) or self._acting(wrapped, is_agent)
        self._reset = reset_of(policy) or reset_of(given)
        is_stock = type(evaluator.env) is task.env
        self._batches &= is_stock and self._reset is None and evaluator.row_scorer() is not None
        self._may_reseed = not (is_stock and wrapped.wrapper is None and _only_limits(evaluator.made_env))

    def _acting(self, wrapped: Wrapped, is_agent: bool) -> Runner:
        policy, is_model = self._policy, hasattr(self._policy, "predict")
        if not is_model and (not callable(policy) or isinstance(policy, type)):
            raise InputError(
                "a policy is a solver's name, an SB3 model, a function of the observation, or an object with "
                f"solve(instance) for Placement and Joint or decide(situation) for Dynamic, not {policy!r}"
            )
        recorder = Recorder(self._evaluator)
        made = rewrapped(self._evaluator.made_env, recorder)
        env = made if wrapped.wrapper is None else wrapped.wrapper(made)
        if not hasattr(env, "observation_space"):
            raise InputError(f"wrapper must return the wrapped environment, not {env!r}")
        warn_of_empty_statistics(env)
        if is_sb3(policy):
            from sdncc_baselines.evaluation import sb3

            env = sb3.as_in_training(policy, env, wrapped.wrapper is not None, wrapped.vec_normalize)
            self._batches = sb3.acts_row_by_row(policy)
        elif wrapped.vec_normalize not in (None, False):
            raise InputError("vec_normalize is for Stable-Baselines3 models; give others a wrapper")
        elif is_model and hasattr(policy, "observation_space"):
            env = fit_to_model(env, policy.observation_space, getattr(policy, "action_space", None))
        self._batches = (self._batches or (is_agent and is_model)) and _adds_nothing(env, recorder)
        if not is_model:
            return lambda seed: play_alone(lambda observation, _: policy(observation), env, recorder, seed)
        predictor = Predictor(policy)

        def run(seed: int) -> Episode:
            predictor.reset()
            return play_alone(predictor, env, recorder, seed)

        return run

    def __call__(self, seed: int) -> Episode:
        if self._reset is not None:
            self._reset()
        episode = self._run(seed)
        history = history_of(episode) if self._may_reseed else None
        if history is not None and history.fingerprint() != self._evaluator.fingerprint(seed):
            raise InputError(
                f"the episode that was played is not that of seed {seed}, so it has no reference. A "
                "wrapper or subclass must not reset the environment by itself, and must pass the seed on"
            )
        return episode

    def play(self, seeds: Sequence[int]) -> Iterator[Episode]:
        """Each seed's episode, played in batches if the policy is known to act on each row by itself."""
        if self._batches and len(seeds) > 1:
            return play_batches(Predictor(self._policy), self._evaluator, seeds)
        return map(self, seeds)


def play(
    policy: Any, evaluator: Evaluator, seeds: Sequence[int], time_limit: float | None
) -> Iterator[Episode]:
    """Each seed's episode. Of several scenarios, our agents and teams are shown each seed's own, unpadded."""
    bare = policy.policy if isinstance(policy, Wrapped) else policy
    if not (isinstance(evaluator, MixedEvaluator) and getattr(bare, "_fits_any_network", False)):
        return Player(policy, evaluator, time_limit).play(seeds)
    seeds_of: dict[Evaluator, list[int]] = {}
    for seed in seeds:
        seeds_of.setdefault(evaluator.own(seed), []).append(seed)
    streams = {own: Player(policy, own, time_limit).play(its) for own, its in seeds_of.items()}
    return (next(streams[evaluator.own(seed)]) for seed in seeds)


def _adds_nothing(env: Any, recorder: gym.Env[Any, Any]) -> bool:
    while isinstance(env, gym.wrappers.OrderEnforcing):
        env = env.env
    return env is recorder


def _only_limits(env: Any) -> bool:
    return all(type(layer) in (gym.wrappers.OrderEnforcing, gym.wrappers.TimeLimit) for layer in layers(env))
