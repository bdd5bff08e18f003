"""Recipes: the settings files `sdncc-recipe/1`, which say what to train and how."""

import pkgutil
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, ValidationError

from sdncc_agents.catalogue import RECIPES, shipped_recipes
from sdncc_env.errors import InputError, from_validation, require_choice, unknown
from sdncc_env.files import PathLike, blame, read_text, require_format
from sdncc_env.model.document import Strict

if TYPE_CHECKING:
    from sdncc_agents.training.learner import Learner

FORMAT = "sdncc-recipe/1"

# A closed list, so that a recipe or a run's folder cannot name code to import.
LEARNERS = {
    "placement": "sdncc_agents.placement.learner:PlacementLearner",
    "joint": "sdncc_agents.joint.learner:JointLearner",
    "stock": "sdncc_agents.stock:StockLearner",
    "dynamic": "sdncc_agents.dynamic.learner:DynamicLearner",
}

Count = Annotated[int, Field(ge=0, le=10**12, strict=True)]
Size = Annotated[int, Field(ge=1, le=10**7, strict=True)]
Rate = Annotated[float, Field(gt=0, le=1, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]


class Validation(Strict):
    checks: Size = 8
    """In each stage."""
    episodes: Size = 100
    """At most the size of the scenario's test set."""
    also: dict[str, Size] = Field(default_factory=dict)
    """Other scenarios, with their episodes. The validation gap is the mean over scenarios."""


class Recipe(Strict):
    """Each learner adds its own fields."""

    format: str = FORMAT
    learner: str
    validation: Validation = Validation()


def learner_type(name: Any) -> "type[Learner[Any]]":
    require_choice("learner", name, LEARNERS)
    found: type[Learner[Any]] = pkgutil.resolve_name(LEARNERS[name])
    return found


def recipe_from_dict(document: Any) -> Recipe:
    require_format(document, FORMAT)
    try:
        recipe: Recipe = learner_type(document.get("learner")).recipe_type.model_validate(document)
    except ValidationError as error:
        raise from_validation(error) from None
    return recipe


def load_recipe(name_or_file: PathLike) -> Recipe:
    path = RECIPES / f"{name_or_file}.toml" if name_or_file in shipped_recipes() else Path(name_or_file)
    if not path.exists():
        raise unknown("recipe", str(name_or_file), shipped_recipes())
    text = read_text(path)
    with blame(path):
        try:
            document = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        return recipe_from_dict(document)
