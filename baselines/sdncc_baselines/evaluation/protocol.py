"""`evaluate`: the standard protocol."""

import inspect
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from sdncc_baselines.evaluation.adapter import Wrapped, Wrapper, is_sb3, play
from sdncc_baselines.evaluation.base import DEFAULT_EPISODES, Evaluator
from sdncc_baselines.evaluation.episode import Episode, history_of
from sdncc_baselines.evaluation.mixed import MixedEvaluator, with_mix
from sdncc_baselines.evaluation.policy_result import PolicyResult
from sdncc_baselines.evaluation.references import DEFAULT_SECONDS, Reference
from sdncc_baselines.evaluation.results import Evaluation, recorded
from sdncc_baselines.solving import check_limits, require_seconds
from sdncc_env import InputError, Instance
from sdncc_env.envs.observation import shows_edge_parts
from sdncc_env.envs.shells import SingleEnv
from sdncc_env.errors import UnknownArgumentError, require_choice, require_integer
from sdncc_env.files import blame
from sdncc_env.progress import Progress, silent
from sdncc_env.registration import spec_of, task_of
from sdncc_env.scenarios.keys import SPLITS
from sdncc_env.scenarios.lookup import is_instance_set, name_instances

PAPER_MODEL_ONLY = ("analytic", "belief-propagation")
"""The default baselines that are left out where a scenario has edge parts."""


def _require_accepted(spec: EnvSpec, env_arguments: dict[str, Any]) -> None:
    creator: Any = (
        load_env_creator(spec.entry_point) if isinstance(spec.entry_point, str) else spec.entry_point
    )
    of_make = inspect.signature(gym.make).parameters
    passed_on = {name: value for name, value in env_arguments.items() if name not in of_make}
    try:
        inspect.signature(creator).bind(**spec.kwargs | passed_on)
    except TypeError as error:
        raise InputError(f"{spec.id} refused its arguments: {error}") from None


def open_evaluator(env_id: str, split: str = "test", **env_arguments: Any) -> tuple[Any, Evaluator]:
    """An unwrapped environment on this split, and its task's evaluator."""
    task = task_of(env_id)
    require_choice("split", split, SPLITS)
    if env_arguments.get("max_episode_steps") is not None:
        require_integer("max_episode_steps", env_arguments["max_episode_steps"], 1)
    spec = spec_of(env_id)
    try:
        made = gym.make(spec.id, **env_arguments | {"disable_env_checker": True})
    except UnknownArgumentError as error:  # Gymnasium has appended every argument's value
        raise error.__cause__ or error from None
    except TypeError:  # from a user's own class: a bug in it, unless its signature refuses the arguments
        _require_accepted(spec, env_arguments)
        raise
    env: Any = made.unwrapped
    if task.evaluator is None or not hasattr(env, "split"):
        raise InputError(f"the task {task.name} needs an evaluator, and its environment an attribute `split`")
    env.split = split
    evaluator = task.evaluator(env)
    evaluator.made_env = made
    return env, with_mix(evaluator)


def _named(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        return dict(policies)
    named: dict[str, Any] = {}
    for policy in policies if isinstance(policies, list | tuple) else [policies]:
        name = policy if isinstance(policy, str) else "policy"
        named[f"{name} {len(named) + 1}" if name in named else name] = policy
    return named


def _takes_wrapper(policy: Any) -> bool:
    return not isinstance(policy, str) and not hasattr(policy, "for_env")


def _with_wrappers(policies: dict[str, Any], wrapper: Any, vec_normalize: Any) -> dict[str, Wrapped]:
    """A dict says which policies it is for. Any other value is for all that could have used it."""
    found = {name: one if isinstance(one, Wrapped) else Wrapped(one) for name, one in policies.items()}
    for field, given in {"wrapper": wrapper, "vec_normalize": vec_normalize}.items():
        if given is not None and not isinstance(given, Mapping):
            takes = is_sb3 if field == "vec_normalize" else _takes_wrapper
            given = {name: given for name, one in found.items() if takes(one.policy)}
        for name, value in (given or {}).items():
            require_choice("policy", name, policies)
            if field == "wrapper" and not callable(value):
                raise InputError(f"wrapper must be a function from an environment to one, not {value!r}")
            found[name] = replace(found[name], **{field: value})
    return found


def _instance_set(given: Any, episodes: int | None, split: str) -> list[tuple[str, Instance]]:
    instances = name_instances(given)
    if episodes not in (None, DEFAULT_EPISODES, len(instances)) or split != "test":
        raise InputError(
            "each instance of a set is played once, so episodes and split cannot be chosen; for one split "
            "of like instances, give their folder as the scenario"
        )
    return instances


def _episode_count(evaluator: Evaluator, episodes: int | None) -> int:
    return evaluator.standard_episodes() if episodes is None else require_integer("episodes", episodes, 1)


def evaluate(
    policy: Any,
    env_id: str,
    episodes: int | None = DEFAULT_EPISODES,
    *,
    seed: int = 0,
    split: str = "test",
    time_limit: float | None = None,
    reference_time_limit: float = DEFAULT_SECONDS,
    progress: Progress = silent,
    wrapper: Wrapper | Mapping[str, Wrapper] | None = None,
    vec_normalize: Any = None,
    **env_arguments: Any,
) -> Evaluation:
    """Run policies on the same unseen episodes, and measure each against the optimum or a bound on it.

    Args:
        policy: A solver's name, an SB3 model, an agent, a function from observation to action, or an object
            with `solve(instance)` or, in Dynamic, `decide(situation)`. Also a list of these, a dict of them
            by name, or None for the baselines. An object's `reset()` is called before each episode.
        env_id: Any ID whose environment belongs to a `Task`.
        episodes: How many. None means the scenario's standard test set, without repeats.
        seed: The episodes are those of `seed`, `seed + 1`, …
        split: "test", "validation" or "train".
        time_limit: Seconds for each call of a solver.
        reference_time_limit: Seconds for proving each optimum that is neither shipped nor stored yet.
        progress: Called with the activity, the episodes done and their total.
        wrapper: A function that wraps an environment as in training, or a dict of them by policy's name.
            Costs come from the unwrapped environment.
        vec_normalize: A `VecNormalize` or its saved file, or a dict of them by policy's name. A model that
            still has its training environment needs none. False says that the model saw raw observations.
        **env_arguments: Passed to `gym.make`, such as `scenario=`, which may list several. With a list or
            folder as `instance=`, each instance is played once, whatever its size.

    Returns:
        Each policy's costs in joules, gaps as fractions and metrics, with their statistics.

    Raises:
        InputError: If a model shows that it was trained on other observations or actions than it would get,
            or if a wrapper resets an episode that has not ended.
    """
    check_limits(time_limit)
    require_seconds("reference_time_limit", reference_time_limit)
    first = require_integer("seed", seed, 0)
    task = task_of(env_id)
    policies = _named(task.default_baselines if policy is None else policy)
    if not policies:
        raise InputError("there is no policy to evaluate; None compares the baselines")
    policies = _with_wrappers(policies, wrapper, vec_normalize)
    given = env_arguments.get("instance")
    instances = _instance_set(given, episodes, split) if is_instance_set(given) else []
    # One environment plays all episodes, unless each instance of a set needs its own.
    rounds = [(name, env_arguments | {"instance": one}) for name, one in instances] or [("", env_arguments)]

    played: dict[str, list[Episode]] = {name: [] for name in policies}
    references: list[Reference] = []
    problems: list[str] = []
    for place, arguments in rounds:
        with blame(place) if place else nullcontext():
            env, evaluator = open_evaluator(env_id, split, **arguments)
            if policy is None and isinstance(env, SingleEnv) and shows_edge_parts(env.batch.observation):
                for name in policies.keys() & PAPER_MODEL_ONLY:
                    del policies[name], played[name]
            count = 1 if instances else _episode_count(evaluator, episodes)
            seeds = range(first + len(references), first + len(references) + count)
            streams = {name: play(one, evaluator, seeds, time_limit) for name, one in policies.items()}
            for each in seeds:
                progress("evaluating", len(references), count * len(rounds))
                for name, stream in streams.items():
                    played[name].append(episode := next(stream))
                    if not instances and (history := history_of(episode)):
                        history.problem = partial(evaluator.problem, each)
                references.append(evaluator.reference(each, reference_time_limit))
                problems.append(evaluator.group(each))
    return Evaluation(
        env_id,
        "instances" if instances else getattr(getattr(env, "scenario", None), "name", task.name),
        split,
        tuple(range(first, first + len(references))),
        tuple(references),
        {name: PolicyResult(tuple(one), tuple(references), tuple(problems)) for name, one in played.items()},
        recorded(spec_of(env_id).kwargs | env_arguments),
        tuple(name for name, _ in instances),
        cost_unit=evaluator.cost_unit,
        scenarios=tuple(map(evaluator.scenario_name, seeds)) if isinstance(evaluator, MixedEvaluator) else (),
    )


def standard_references(
    env_id: str,
    time_limit: float,
    progress: Progress = silent,
    episodes: int | None = None,
    **env_arguments: Any,
) -> dict[str, Reference]:
    """The references of an ID's standard test set, all computed again."""
    check_limits(time_limit)
    _, evaluator = open_evaluator(env_id, **env_arguments)
    count = _episode_count(evaluator, episodes)
    references: dict[str, Reference] = {}
    for seed in range(count):
        progress("solving", seed, count)
        references |= evaluator.fresh_references(seed, time_limit)
    return references
