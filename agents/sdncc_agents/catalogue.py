"""Finding agents and reading what is recorded about them. None of this needs torch."""

from pathlib import Path
from typing import Any

from sdncc_env.errors import InputError, unknown
from sdncc_env.files import PathLike, blame, read_json, require_format

FORMAT = "sdncc-agent/1"
SHIPPED = Path(__file__).parent / "shipped"
DESCRIPTION_FILE = "agent.json"
WEIGHTS_FILE = "weights.npz"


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


def read_description(name_or_run: PathLike) -> dict[str, Any]:
    path = agent_folder(name_or_run) / DESCRIPTION_FILE
    description: dict[str, Any] = read_json(path)
    with blame(path):
        require_format(description, FORMAT)
    return description


def learning_curve(name: str) -> list[dict[str, Any]]:
    """The `stage`, `steps`, `seconds` and validation `gap` of each check. Empty for other policies."""
    if name not in shipped_agents() and not Path(name).is_dir():
        return []
    return list(read_description(name).get("curve", []))
