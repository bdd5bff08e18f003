"""Finding agents and reading what is recorded about them. None of this needs torch."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sdncc_env.errors import InputError, unknown, validated
from sdncc_env.files import PathLike, blame, read_json, require_format

FORMAT = "sdncc-agent/1"
SHIPPED = Path(__file__).parent / "shipped"
RECIPES = Path(__file__).parent / "recipes"
DESCRIPTION_FILE = "agent.json"
WEIGHTS_FILE = "weights.npz"
REMOVED_RECIPE = (
    'the recipe dynamic-imitation (learner = "dynamic") was removed in sdncc 0.4.0; '
    'train its successor, the recipe dynamic (learner = "hedging")'
)


class Check(BaseModel):
    """One point of the learning curve."""

    stage: str
    steps: int
    seconds: float
    gap: float


class Description(BaseModel):
    """The format `sdncc-agent/1`: how an agent was made."""

    format: str = FORMAT
    env_id: str
    env_arguments: dict[str, Any]
    seed: int
    recipe: dict[str, Any]
    effort: float = 1.0
    """The factor on every stage's steps."""
    details: dict[str, Any] = {}
    versions: dict[str, str] = {}
    finished: bool = False
    training_seconds: float = 0.0
    cpu_seconds: float = 0.0
    validation_gap: float | None = None
    """Of the saved weights, which are the best on the curve."""
    gap_measured_against: dict[str, str] = {}
    curve: list[Check] = []


def shipped_recipes() -> list[str]:
    return sorted(path.stem for path in RECIPES.glob("*.toml"))


def recipe_file(name_or_file: PathLike, folder: Path = Path()) -> Path:
    """A shipped recipe's file, or else the user's, whose path starts from `folder`."""
    if name_or_file in shipped_recipes():
        return RECIPES / f"{name_or_file}.toml"
    if (folder / name_or_file).exists():
        return folder / name_or_file
    if name_or_file == "dynamic-imitation":
        raise InputError(REMOVED_RECIPE)
    raise unknown("recipe", str(name_or_file), shipped_recipes())


def recipe_summary(name: str) -> str:
    """A shipped recipe's opening comment."""
    return (RECIPES / f"{name}.toml").read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def shipped_agents() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob(f"*/{DESCRIPTION_FILE}"))


def agent_folder(name_or_run: PathLike) -> Path:
    """A shipped name wins over a folder of the same name, which `./name` reaches."""
    if name_or_run in shipped_agents():
        return SHIPPED / name_or_run
    folder = Path(name_or_run)
    if not folder.exists():
        raise unknown("agent or run folder", str(name_or_run), shipped_agents())
    if not (folder / DESCRIPTION_FILE).is_file():
        raise InputError(f"{folder}: not a run's folder: it has no {DESCRIPTION_FILE}")
    return folder


def description_from_dict(document: Any) -> Description:
    require_format(document, FORMAT)
    return validated(Description, document)


def read_description(name_or_run: PathLike) -> Description:
    path = agent_folder(name_or_run) / DESCRIPTION_FILE
    document = read_json(path)
    with blame(path):
        return description_from_dict(document)
