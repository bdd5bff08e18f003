"""Showing a Stable-Baselines3 model what it saw in training. Imported only once there is such a model."""

import pickle
import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common import vec_env
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from sdncc_baselines.evaluation.spaces import PASS_WRAPPER, fit_to_model, layers, require_alike
from sdncc_env import InputError
from sdncc_env.arrays import Floats
from sdncc_env.files import as_input, blame

_PASS_STATISTICS = (
    "pass its saved statistics as vec_normalize=path (--vec-normalize), "
    "or vec_normalize=False if it needs none"
)
_MONITORS = (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)
_TRANSFORM = (gym.ObservationWrapper, gym.ActionWrapper, gym.wrappers.FrameStackObservation)


def last_observation_is_scaled(model: Any) -> bool:
    """Whether the last observation of training lies below its space, as one with a mean of 0 does."""
    last, space = model._last_obs, model.observation_space
    pairs = [(last[name], space[name]) for name in last] if isinstance(last, dict) else [(last, space)]
    return any(np.any(seen < getattr(part, "low", 0)) for seen, part in pairs)


def _first_layer(model: Any, observations: Sequence[Any]) -> tuple[Any, Floats] | None:
    """The first linear layer that an observation meets, and a row of its inputs for each."""
    first: list[Any] = []
    inputs: list[Floats] = []

    def watch(layer: Any, given: Any) -> None:
        first.append(layer)
        if layer is first[0]:
            inputs.append(given[0].detach().cpu().numpy().reshape(-1, layer.in_features)[0])

    linear = [layer for layer in model.policy.modules() if hasattr(layer, "in_features")]
    hooks = [layer.register_forward_pre_hook(watch) for layer in linear]
    try:
        for observation in observations:
            model.policy.predict(observation, deterministic=True)
    finally:
        for hook in hooks:
            hook.remove()
    return (first[0], np.array(inputs, np.float64)) if first else None


def gradients_show_scaling(model: Any, observations: Sequence[Any]) -> bool | None:
    """Read from the optimiser's state what the network saw of the inputs that never change.

    `load(path, env=...)` discards the last observation, but Adam's mean gradients stay. In the first layer,
    a constant input's gradient is the bias's gradient times that input. Normalising makes a constant 0.

    Args:
        model: The model.
        observations: Some raw observations of different episodes.

    Returns:
        True if most constants were seen as 0, False if they were seen as they are, and otherwise None.
    """
    if (found := _first_layer(model, observations)) is None:
        return None
    layer, inputs = found
    state = getattr(getattr(getattr(model.policy, "actor", model.policy), "optimizer", None), "state", {})
    moments = [state.get(part, {}).get("exp_avg") for part in (layer.weight, layer.bias)]
    constant = (inputs == inputs[0]).all(axis=0) & (inputs[0] != 0)
    if any(moment is None for moment in moments) or not constant.any():
        return None
    of_weights, of_bias = (moment.double().cpu().numpy() for moment in moments)
    if not of_bias.any():
        return None
    share_seen = np.median(of_bias @ of_weights[:, constant] / (of_bias @ of_bias) / inputs[0, constant])
    if abs(share_seen) < 0.1:
        return True
    return False if abs(share_seen - 1) < 0.01 else None


def acts_row_by_row(model: Any) -> bool:
    """Whether `predict` is the library's own and has no memory, so that episodes can share a batch."""
    is_stock = getattr(model.predict, "__module__", "").startswith(("stable_baselines3.", "sb3_contrib."))
    return is_stock and not hasattr(model.policy, "lstm_actor")


def saw_normalised(model: Any) -> bool:
    """Whether a model's last observation of training shows that `VecNormalize` had scaled it."""
    kept = model._last_original_obs is not None and model._last_obs is not None
    return kept and last_observation_is_scaled(model)


def _raw_observations(env: Any) -> list[Any]:
    """Of three episodes, the same every time."""
    if not isinstance(env, vec_env.VecEnv):
        return [env.reset(seed=seed)[0] for seed in range(3)]
    env.seed(0)
    return [env.reset() for _ in range(3)]


def _require_statistics(model: Any, env: Any, has_wrapper: bool) -> None:
    """Refuse a model that saw normalised observations, or warn where that cannot be ruled out."""
    if model._last_original_obs is None:
        return
    # On-policy algorithms keep that observation only under VecNormalize, which may scale just the rewards.
    had_normaliser = isinstance(model, OnPolicyAlgorithm)
    has_last = model._last_obs is not None
    scaled = saw_normalised(model) if has_last else gradients_show_scaling(model, _raw_observations(env))
    if scaled or (scaled is None and had_normaliser):
        message = f"this model was trained under VecNormalize: {_PASS_STATISTICS}"
        if not has_wrapper:  # which could apply the statistics in a way of its own
            raise InputError(message)
        warnings.warn(message, stacklevel=1)
    elif not has_last and (had_normaliser or (scaled is None and not has_wrapper)):
        warnings.warn(
            "this model was loaded with env=, which hides whether VecNormalize scaled any of its "
            f"observations. It is shown raw ones. Load it without env=, or {_PASS_STATISTICS}",
            stacklevel=1,
        )


def _vec_layers(env: Any) -> list[Any]:
    """Innermost first."""
    return [*_vec_layers(env.venv), env] if isinstance(env, vec_env.VecEnvWrapper) else []


def _statistics(given: Any) -> Any:
    if isinstance(given, vec_env.VecNormalize):
        return given
    with blame(given):
        try:
            found = pickle.loads(as_input(given).read_bytes())
        except (pickle.UnpicklingError, EOFError, TypeError, ValueError):
            found = None
        if not isinstance(found, vec_env.VecNormalize):
            raise InputError("not a file that VecNormalize.save wrote")
    return found


def _has_no_statistics(layer: vec_env.VecNormalize) -> bool:
    if not layer.norm_obs:
        return False
    parts = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
    return any(part.count < 1 for part in parts)


def _require_no_hidden_wrapper(training_env: Any, env: Any) -> None:
    """Some wrappers change no space, but a live model still holds them."""
    own = {gym.wrappers.FlattenObservation, *map(type, layers(env))}
    for single in getattr(training_env, "envs", [])[:1]:
        for layer in layers(single):
            if isinstance(layer, _TRANSFORM) and type(layer) not in own:
                raise InputError(f"this model was trained under {type(layer).__name__}: {PASS_WRAPPER}")


def _repeat(layer: Any, env: Any) -> Any:
    """A wrapper like `layer` around `env`."""
    if isinstance(layer, vec_env.VecNormalize):
        require_alike("observations", env.observation_space, layer.observation_space)
        frozen = object.__new__(type(layer))  # `copy` fails on one that was loaded without an environment
        vars(frozen).update(vars(layer), venv=None)
        frozen.set_venv(env)
        return frozen
    if isinstance(layer, vec_env.VecFrameStack):
        stack = layer.stacked_obs
        parts = getattr(stack, "sub_stacked_observations", {"": stack})
        orders = {name: "first" if part.channels_first else "last" for name, part in parts.items()}
        return vec_env.VecFrameStack(env, stack.n_stack, orders.get("", orders))
    raise InputError(f"this model was trained under {type(layer).__name__}: {PASS_WRAPPER}, as a VecEnv")


def as_in_training(model: Any, env: Any, has_wrapper: bool, vec_normalize: Any) -> Any:
    """`env` inside the vector wrappers of the model's training, as a `VecEnv` if there are any."""
    live = model.get_env()
    wanted = [layer for layer in _vec_layers(live) if not isinstance(layer, _MONITORS)]
    wanted = [layer for layer in wanted if not hasattr(type(layer), "_changes_only_rewards")]
    if vec_normalize is False:
        wanted = [layer for layer in wanted if not isinstance(layer, vec_env.VecNormalize)]
    elif vec_normalize is not None:
        given = _statistics(vec_normalize)
        replaced = [given if isinstance(layer, vec_env.VecNormalize) else layer for layer in wanted]
        wanted = replaced if given in replaced else [given, *wanted]
    if not has_wrapper:
        _require_no_hidden_wrapper(live and live.unwrapped, env)
    if not isinstance(env, vec_env.VecEnv):
        # Saved statistics have no environment, and do not change its space.
        innermost = (wanted[0].venv or wanted[0]) if wanted else model
        inner = innermost.observation_space
        env = fit_to_model(env, inner, model.action_space)
        if wanted:
            single = gym.wrappers.TransformObservation(env, lambda seen: seen, inner)
            env = vec_env.DummyVecEnv([lambda: single])
    elif env.num_envs != 1:
        raise InputError(f"wrapper must return one environment, not {env.num_envs}")
    present = {type(layer) for layer in _vec_layers(env)}
    for layer in wanted:
        env = env if type(layer) in present else _repeat(layer, env)
    normalisers = [layer for layer in _vec_layers(env) if isinstance(layer, vec_env.VecNormalize)]
    for layer in normalisers:
        layer.training = False
        if model.num_timesteps and _has_no_statistics(layer):
            raise InputError(f"this model's VecNormalize has seen no observations: {_PASS_STATISTICS}")
    require_alike("observations", env.observation_space, model.observation_space)
    require_alike("actions", env.action_space, model.action_space)
    if not normalisers and vec_normalize is None:
        _require_statistics(model, env, has_wrapper)
    return env
