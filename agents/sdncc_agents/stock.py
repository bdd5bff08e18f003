"""Stable-Baselines3's own algorithms with their own MLP policies, as points of comparison."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, cast

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from pydantic import Field
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.torch_layers import CombinedExtractor

from sdncc_agents.agent import Agent, lacks_routes, one_thread
from sdncc_agents.training.learner import Learner, Plan, Stage
from sdncc_agents.training.recipe import Budget, Count, Recipe, Size
from sdncc_agents.vec_env import VecPairedDays
from sdncc_env import InputError
from sdncc_env.arrays import Array
from sdncc_env.envs.observation import space_of
from sdncc_env.envs.online import OnlineEnv
from sdncc_env.envs.shells import SingleEnv
from sdncc_env.errors import require_choice
from sdncc_env.registration import task_of, task_of_class

ALGORITHMS: dict[str, Any] = {"maskable-ppo": MaskablePPO, "ppo": PPO, "sac": SAC}
# The arguments of the built-in tasks that change their spaces.
_SHAPING = ("selection", "savings", "prices", "compact")
_ONLINE_SHAPING = ("actions", "savings", "compact")


def _bound(values: Array) -> Any:
    """As text, since JSON has no infinity. One figure stands for an array of equal ones."""
    return (values.ravel()[:1] if len(np.unique(values)) == 1 else values).astype(str).tolist()


def space_to_json(space: spaces.Space[Any]) -> dict[str, Any]:
    """Stored in a run, so that its policy is rebuilt without its environment."""
    if isinstance(space, spaces.Dict):
        return {"kind": "Dict", "spaces": {name: space_to_json(part) for name, part in space.items()}}
    if isinstance(space, spaces.Box):
        bounds = {"low": _bound(space.low), "high": _bound(space.high)}
        return {"kind": "Box", "shape": list(space.shape), "dtype": space.low.dtype.name, **bounds}
    if isinstance(space, spaces.Discrete | spaces.MultiBinary):
        return {"kind": type(space).__name__, "size": np.asarray(space.n).tolist()}
    if isinstance(space, spaces.MultiDiscrete):
        return {"kind": "MultiDiscrete", "size": space.nvec.tolist()}
    raise InputError(f"Stable-Baselines3 cannot train on a space of the kind {type(space).__name__}")


def space_from_json(document: Mapping[str, Any]) -> spaces.Space[Any]:
    if document["kind"] == "Dict":
        return spaces.Dict([(name, space_from_json(part)) for name, part in document["spaces"].items()])
    if document["kind"] == "Box":
        low, high = (
            np.full(document["shape"], np.array(document[end], float), document["dtype"])
            for end in ("low", "high")
        )
        return spaces.Box(low, high, dtype=low.dtype.type)
    require_choice("kind", document["kind"], ("Discrete", "MultiBinary", "MultiDiscrete"))
    space: spaces.Space[Any] = getattr(spaces, document["kind"])(document["size"])
    return space


def released_spaces(details: Mapping[str, Any]) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """The observation and action spaces of a run of sdncc 0.1, which knew three tasks and stored shapes."""
    entries = details["observations"].items()
    observations = space_of({name: np.zeros((0, *shape), dtype) for name, (dtype, *shape) in entries})
    if details["selection"]:
        return observations, spaces.Box(-1, 1, (details["actions"],), np.float32)
    return observations, spaces.Discrete(details["actions"])


class StockRecipe(Recipe):
    algorithm: Literal["maskable-ppo", "ppo", "sac"]
    steps: Count
    environments: Size = 32
    savings: bool = False
    """Ask Placement, Joint or Online to show what each copy would save."""
    actions: Literal["changes", "scores"] | None = None
    """In Online. By default SAC takes scores, and PPO what the environment has."""
    group: Annotated[Size, Field(ge=2)] | None = None
    """In Online: this many environments play each day, and learn from their reward less their mean."""
    increments: bool = False
    """With `group`: also subtract the period before's result."""
    inputs: tuple[str, ...] = ()
    """The entries of the observation that the policy reads. By default, all."""
    anneal: bool = False
    """Lower the learning rate in a straight line to 0."""
    options: dict[str, int | float | str] = {}  # noqa: RUF012
    """Passed to the algorithm."""
    policy: dict[str, int | float | list[int] | dict[str, list[int]]] = {}  # noqa: RUF012
    """Passed to its policy."""

    def budget(self) -> Budget:
        return Budget(self.steps, teacher=False)


class ChosenEntries(CombinedExtractor):
    """SB3's own flattening, of some entries alone. Saved models name this class."""

    def __init__(self, observation_space: spaces.Dict, names: Sequence[str]) -> None:
        for name in names:
            require_choice("input", name, getattr(observation_space, "spaces", ()))
        super().__init__(spaces.Dict({name: observation_space[name] for name in names}))


def _policy_options(recipe: StockRecipe) -> dict[str, Any]:
    options: dict[str, Any] = dict(recipe.policy)
    if recipe.inputs:
        options["features_extractor_class"] = ChosenEntries
        options["features_extractor_kwargs"] = {"names": recipe.inputs}
    return options


def _policy_name(observations: spaces.Space[Any]) -> str:
    return "MultiInputPolicy" if isinstance(observations, spaces.Dict) else "MlpPolicy"


def _is_static(env: Any) -> bool:
    task = task_of_class(type(env.unwrapped))
    return task is not None and task.static and isinstance(env.unwrapped, SingleEnv)


def _shaping_of(env: Any) -> dict[str, Any]:
    """`_SHAPING` as the environment has it, with None for what is off or has no effect."""
    if isinstance(env.unwrapped, OnlineEnv):
        return {name: getattr(env.unwrapped.batch, name) for name in _ONLINE_SHAPING}
    if not _is_static(env):
        return dict.fromkeys(_SHAPING)
    batch = env.unwrapped.batch
    shown = batch.observation
    return {
        "selection": getattr(batch, "selection", None),
        "savings": "saving" in shown or None,
        "prices": "link_price" in shown or None,
        "compact": lacks_routes(shown) or None,
    }


class StockAgent(Agent):
    """Fits only instances of the size that it was trained on."""

    network: Any
    _fits_any_network = False

    def __init__(self, policy: Any, details: Mapping[str, Any]) -> None:
        arguments = {name: details[name] for name in _SHAPING if details.get(name)}
        if details.get("actions") in ("changes", "scores"):  # 0.1.0 kept the action space under this key
            arguments = {name: details[name] for name in _ONLINE_SHAPING}
        super().__init__(policy, arguments)
        self.task = details["task"]
        self._masked = isinstance(policy, MaskablePPO.policy_aliases["MlpPolicy"])

    def _acts_in(self, env: Any) -> bool:
        return self._in_own_task(env) and all(
            value == self._env_arguments.get(name) for name, value in _shaping_of(env).items()
        )

    def _takes(self, observation: Any) -> bool:
        try:
            self.network.obs_to_tensor(observation)
        except ValueError:
            return False
        return True

    def _choose(self, observation: Any, deterministic: bool) -> Array:
        masks = {"action_masks": np.asarray(observation["action_mask"]) > 0} if self._masked else {}
        try:
            return np.asarray(self.network.predict(observation, deterministic=deterministic, **masks)[0])
        except (KeyError, ValueError, AssertionError) as error:
            if isinstance(error, ValueError) and self._takes(observation):
                raise
            raise InputError(
                f"{self.name!r} is an MLP, and fits only observations of the size it was trained on"
            ) from None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        with one_thread():
            return self._choose(observation, deterministic), None

    def act(self, observations: Any, temperature: Array, random: np.random.Generator) -> Array:
        actions = self._choose(observations, deterministic=True)
        hot = temperature > 0
        if hot.any():
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(int(random.integers(2**62)))
                actions[hot] = self._choose(observations, deterministic=False)[hot]
        return actions


class StockLearner(Learner[StockRecipe]):
    recipe_type = StockRecipe
    any_device = True

    def __init__(self, recipe: StockRecipe, plan: Plan) -> None:
        needed: dict[str, Any] = {"savings": True} if recipe.savings else {}
        if isinstance(plan.env.unwrapped, OnlineEnv) and (recipe.actions or recipe.algorithm == "sac"):
            needed["actions"] = recipe.actions or "scores"
        # SB3 builds the network here, and not `untrained`.
        self.recipe, self.plan = recipe, plan.with_arguments(**needed)
        self._env = self.plan.environments(recipe.environments, np.random.default_rng(plan.seed))
        if recipe.group is not None:
            self._env = VecPairedDays(self._env, recipe.group, recipe.increments)
        options = {"policy_kwargs": _policy_options(recipe), "seed": plan.seed % 2**32, "device": plan.device}
        try:
            self._model = ALGORITHMS[recipe.algorithm](
                _policy_name(self._env.observation_space), self._env, **options, **recipe.options
            )
        except (TypeError, AssertionError) as error:
            raise InputError(f"{recipe.algorithm} refused the recipe's options: {error}") from None
        self.agent = StockAgent(self._model.policy, self.details())
        self._begun = False

    @classmethod
    def unmet_need(cls, recipe: StockRecipe, env: gym.Env[Any, Any]) -> str | None:
        is_online = isinstance(env.unwrapped, OnlineEnv)
        if recipe.algorithm == "sac" and not (is_online or isinstance(env.action_space, spaces.Box)):
            return "Joint, Online and other environments with a Box of actions"
        if recipe.savings and not (is_online or _is_static(env)):
            return "Placement, Joint and Online environments, which can show savings"
        if (recipe.group or recipe.actions) and not is_online:
            return "Online environments"
        entries = getattr(env.observation_space, "spaces", ())
        if recipe.algorithm == "maskable-ppo" and not (
            "action_mask" in entries and env.has_wrapper_attr("action_masks")
        ):
            return "environments with `action_masks()` and an `action_mask` in their observation"
        return None

    def details(self) -> dict[str, Any]:
        return {
            "task": task_of(self.plan.env_id).name,
            **_shaping_of(self.plan.env),
            "observation_space": space_to_json(self._env.observation_space),
            "action_space": space_to_json(self._env.action_space),
        }

    @classmethod
    def untrained(cls, recipe: StockRecipe, details: Mapping[str, Any]) -> Agent:
        try:
            if "observations" in details:
                observations, actions = released_spaces(details)
            else:
                observations = space_from_json(details["observation_space"])
                actions = space_from_json(details["action_space"])
            policy_type = ALGORITHMS[recipe.algorithm].policy_aliases[_policy_name(observations)]
            return StockAgent(
                policy_type(observations, actions, lambda _: 0.0, **_policy_options(recipe)), details
            )
        except (KeyError, TypeError, ValueError, AssertionError) as error:
            raise InputError(f"details: cannot rebuild the policy: {error!r}") from None

    def stages(self) -> list[Stage]:
        model = self._model
        owners = [model.actor, model.critic] if isinstance(model, SAC) else [model.policy]
        optimizers = [owner.optimizer for owner in owners]
        if isinstance(model, SAC) and model.ent_coef_optimizer is not None:
            optimizers.append(model.ent_coef_optimizer)
        return [Stage(self.recipe.algorithm, self.recipe.steps, optimizers, self._advance)]

    def _advance(self, done: float, random: np.random.Generator) -> int:
        if not self._begun:  # a resumed run goes on with new episodes
            self._env.seed(int(random.integers(2**61)))
            self._begun = True
        if self.recipe.anneal:
            rate = cast(float, self._model.learning_rate) * (1 - done)
            self._model.lr_schedule = lambda _: rate
        return self._learn_for(self._model, 8 * self.recipe.environments)

    def model(self) -> Any:
        return self._model
