"""Reading recipes: the settings files `sdncc-recipe/1`, which say what to train and how."""

import pkgutil
from typing import Any

from pydantic import ValidationError

from sdncc_agents.catalogue import recipe_file
from sdncc_agents.training.learner import Learner
from sdncc_agents.training.settings import FORMAT, Recipe
from sdncc_env.errors import from_validation, require_choice
from sdncc_env.files import PathLike, blame, read_toml, require_format

# A closed list, so that a recipe or a run's folder cannot name code to import.
LEARNERS = {
    "placement": "sdncc_agents.placement.learner:PlacementLearner",
    "joint": "sdncc_agents.joint.learner:JointLearner",
    "stock": "sdncc_agents.stock:StockLearner",
    "dynamic": "sdncc_agents.dynamic.policy:RemovedLearner",
    "hedging": "sdncc_agents.dynamic.hedging.learner:HedgingLearner",
    "online": "sdncc_agents.online.learner:OnlineLearner",
}


def learner_type(name: Any) -> type[Learner[Any]]:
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
    path = recipe_file(name_or_file)
    document = read_toml(path)
    with blame(path):
        return recipe_from_dict(document)
