"""Recipes: the settings files `sdncc-recipe/1`, which say what to train and how."""

import pkgutil
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from sdncc_agents.catalogue import recipe_file
from sdncc_env.errors import require_choice, validated
from sdncc_env.files import PathLike, blame, read_toml, require_format
from sdncc_env.model.fields import Strict

FORMAT = "sdncc-recipe/1"

Count = Annotated[int, Field(ge=0, le=10**12, strict=True)]
Size = Annotated[int, Field(ge=1, le=10**7, strict=True)]
Rate = Annotated[float, Field(gt=0, le=1, strict=True)]
Frequency = Annotated[float, Field(ge=0, le=10_000)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]

# A closed list, so that a recipe or a run's folder cannot name code to import.
LEARNERS = {
    "placement": "sdncc_agents.placement.learner:PlacementLearner",
    "joint": "sdncc_agents.joint.learner:JointLearner",
    "stock": "sdncc_agents.stock:StockLearner",
    "dynamic": "sdncc_agents.dynamic.policy:RemovedLearner",
    "hedging": "sdncc_agents.dynamic.hedging.learner:HedgingLearner",
    "online": "sdncc_agents.online.learner:OnlineLearner",
    "planner": "sdncc_agents.planner.learner:PlannerLearner",
}


class Validation(Strict):
    checks: Size = 8
    """In each stage."""
    episodes: Size = 100
    """At most the size of the scenario's validation set."""
    also: dict[str, Size] = Field(default_factory=dict)
    """Other scenarios, with their episodes. The validation gap is the mean over scenarios."""
    keep: Literal["best", "last"] = "best"
    """Which weights. The last suit episodes that vary too much for a few of them to choose well."""


class Budget(NamedTuple):
    """What a recipe learns from, for a sweep's tracks."""

    environment_steps: int
    teacher: bool
    """Whether it uses a solver's answers, or weights that may have come from them."""


class Recipe(Strict):
    """Each learner adds its own fields."""

    format: str = FORMAT
    learner: str
    validation: Validation = Validation()

    def budget(self) -> Budget | None:
        """None if the recipe does not fix its environment steps."""
        return None


class Shape(Strict):
    width: Annotated[Size, Field(ge=4, le=1024)] = 32
    layers: Annotated[Size, Field(le=64)] = 6


def learner_type(name: Any) -> Any:
    """The subclass of `Learner`."""
    require_choice("learner", name, LEARNERS)
    return pkgutil.resolve_name(LEARNERS[name])


def recipe_from_dict(document: Any) -> Recipe:
    require_format(document, FORMAT)
    recipe: Recipe = validated(learner_type(document.get("learner")).recipe_type, document)
    return recipe


def load_recipe(name_or_file: PathLike) -> Recipe:
    path = recipe_file(name_or_file)
    document = read_toml(path)
    with blame(path):
        return recipe_from_dict(document)
