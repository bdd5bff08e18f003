"""A cell is one piece of a sweep. It carries all that it needs, so a worker reads no shared file."""

import importlib.util
import json
import pickle
import pkgutil
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, Literal

import gymnasium as gym

import sdncc_agents
from sdncc_agents.catalogue import DESCRIPTION_FILE, SHIPPED, WEIGHTS_FILE
from sdncc_baselines import Evaluator
from sdncc_baselines.evaluation.adapter import play
from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_env import InputError
from sdncc_env.files import as_input, file_digest, recording_inputs
from sdncc_env.registration import task_of

_RUN_FROM: dict[str, bytes] = {}
RECIPE_FILE = "recipe.toml"
MODULE_FILE = "policy.py"

# torch's random state belongs to the process, so threads that shared it would change each other's results.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Module:
    name: str
    source: bytes | None = field(repr=False)
    """None if it is installed."""


def source_file(name: str, folder: Path) -> Path:
    return folder.joinpath(*name.split(".")).with_suffix(".py")


def is_dotted_name(name: str) -> bool:
    return all(part.isidentifier() for part in name.split("."))


def find_module(name: str, folder: Path) -> Module:
    """A file in `folder` comes before an installed module."""
    if not is_dotted_name(name):
        raise InputError("this is not a module's name")
    if (path := source_file(name, folder)).is_file():
        return Module(name, as_input(path).read_bytes())
    package = name.partition(".")[0]
    if package not in sys.modules and importlib.util.find_spec(package) is None:
        raise InputError(f"there is no file {path}, and no such module is installed")
    return Module(name, None)


def run_source(name: str, source: bytes, path: Path) -> ModuleType:
    """Make `source` the module `name`. No bytecode is cached, so an edit within the same second counts."""
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _is_imported(module: Module) -> bool:
    if module.name not in sys.modules:
        return False
    if module.name in _RUN_FROM:
        return _RUN_FROM[module.name] == module.source
    file = Path(getattr(sys.modules[module.name], "__file__", None) or "")
    if not (file.is_file() and file.read_bytes() == module.source):
        raise InputError(f"another module called {module.name!r} is already imported; rename yours")
    return True


def import_module(module: Module, path: Path) -> None:
    """Import it, unless this process has already run the same source. `path` is where that lies."""
    try:
        if module.source is None:
            importlib.import_module(module.name)
        elif not _is_imported(module):
            run_source(module.name, module.source, path)
            _RUN_FROM[module.name] = module.source
    except (ImportError, SyntaxError) as error:
        raise InputError(f"cannot import {module.name}: {error}") from None


@dataclass(frozen=True)
class EpisodeSet:
    """Consecutive test episodes of one scenario, which every method plays."""

    name: str
    env_id: str
    episodes: int
    pickled_scenario: bytes | None = field(repr=False)
    """None where the ID says it all."""
    first_seed: int = 0
    arguments: dict[str, Any] = field(default_factory=dict)
    """The environment's, but for the scenario."""
    cost_unit: str = "J"
    groups: tuple[str, ...] = field(default=(), repr=False)
    """Each episode's `Evaluator.group`."""
    is_lopsided: bool = False
    """Whether demands and shared capacities differ by so much that a solver's tolerances matter."""

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + self.episodes)

    def env_arguments(self) -> dict[str, Any]:
        scenario = {"scenario": pickle.loads(self.pickled_scenario)} if self.pickled_scenario else {}
        return self.arguments | scenario


@dataclass(frozen=True)
class Method:
    name: str
    kind: Literal["references", "solver", "agent", "run", "function", "recipe", "untrained"]
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    time_limit: float | None = None
    effort: float | None = None
    track: str = ""

    @property
    def has_weights(self) -> bool:
        return self.kind in ("agent", "run", "recipe", "untrained")


@dataclass(frozen=True)
class Cell:
    episode_set: EpisodeSet
    method: Method
    seed: int | None
    imports: tuple[Module, ...]
    keys: tuple[str, ...]
    """Hashes of all that decides the result. It is stored under the first, and looked for under each."""
    trained: dict[str, bytes] = field(default_factory=dict, repr=False)
    """The files of the agent that its recipe trained earlier, if they still hold."""

    def __str__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"{self.method.name} on {self.episode_set.name}{seed}"


@dataclass(frozen=True)
class CellResult:
    episodes: list[dict[str, Any]] = field(default_factory=list)
    """The fields of an `Episode`, or of a `Reference`, for each test seed."""
    files: dict[str, bytes] = field(default_factory=dict)
    """Those of the agent that was trained."""
    error: str | None = None
    inputs: dict[str, str] = field(default_factory=dict)
    """The digest of each further file that it read, such as a scenario that its recipe names."""

    @classmethod
    def of(cls, error: BaseException) -> "CellResult":
        return cls(error=str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def agent_files(folder: Path) -> dict[str, bytes]:
    return {name: as_input(folder / name).read_bytes() for name in (DESCRIPTION_FILE, WEIGHTS_FILE)}


def _function(method: Method, folder: Path) -> Any:
    if not method.files:
        return pkgutil.resolve_name(method.name)
    module = run_source("sdncc_bench_policy", method.files[MODULE_FILE], folder / MODULE_FILE)
    return pkgutil.resolve_name(f"{module.__name__}:{method.name.partition(':')[2]}")


def _open_evaluator(cell: Cell, folder: Path) -> Evaluator:
    for module in cell.imports:
        path = folder / f"import-{module.name}.py"
        path.write_bytes(module.source or b"")
        import_module(module, path)
    env_id, method = cell.episode_set.env_id, cell.method
    advice = "name the module that registers it under `imports`"
    if env_id not in gym.registry:
        raise InputError(f"the worker does not know {env_id}; {advice}")
    if method.kind == "solver" and method.name not in task_of(env_id).baselines:
        raise InputError(f"the worker does not know {method.name!r}; {advice}")
    return open_evaluator(env_id, **cell.episode_set.env_arguments())[1]


def _untrained_agent(cell: Cell, folder: Path) -> Any:
    """The agent with which `train` would start, for this recipe and seed."""
    import torch

    from sdncc_agents.training.learner import Plan
    from sdncc_agents.training.recipe import learner_type, load_recipe

    assert cell.seed is not None
    recipe, where = load_recipe(folder / RECIPE_FILE), cell.episode_set
    learner = learner_type(recipe.learner)
    plan = Plan(where.env_id, where.env_arguments(), cell.seed, folder / "scratch")
    if need := learner.unmet_need(recipe, plan.env):
        raise InputError(f"this recipe is for {need}, not for {where.env_id}")
    torch.manual_seed(cell.seed % 2**63)
    return learner(recipe, plan).agent


def _policy(cell: Cell, folder: Path) -> Any:
    method, where = cell.method, cell.episode_set
    for name, data in method.files.items():
        (folder / name).write_bytes(data)
    if method.kind == "function":
        return _function(method, folder)
    if method.kind in ("agent", "run"):
        agent = sdncc_agents.load_agent(folder)
        agent.name = method.name
        return agent
    if cell.trained:
        (folder / "run").mkdir()
        for name, data in cell.trained.items():
            (folder / "run" / name).write_bytes(data)
        return sdncc_agents.load_agent(folder / "run")
    if method.kind == "recipe":
        arguments: dict[str, Any] = {"seed": cell.seed, "effort": method.effort} | where.env_arguments()
        return sdncc_agents.train(where.env_id, folder / "run", folder / RECIPE_FILE, **arguments)
    if method.kind == "untrained":
        return _untrained_agent(cell, folder)
    return method.name


def _plain(episodes: list[dict[str, Any]]) -> Any:
    """A user's task may give numpy's numbers, or NaN, which should fail this cell alone."""
    return json.loads(json.dumps(episodes, allow_nan=False, default=lambda number: number.item()))


def _compute(cell: Cell, folder: Path) -> CellResult:
    method, seeds = cell.method, cell.episode_set.seeds
    evaluator = _open_evaluator(cell, folder)
    if method.kind == "references":
        assert method.time_limit is not None
        references = (evaluator.reference(seed, method.time_limit) for seed in seeds)
        return CellResult(_plain([{"cost": one.cost, "lower_bound": one.lower_bound} for one in references]))
    episodes = play(_policy(cell, folder), evaluator, seeds, method.time_limit)
    trained = agent_files(folder / "run") if method.kind == "recipe" else {}
    return CellResult(_plain([episode.to_dict() for episode in episodes]), trained)


def run_cell(cell: Cell, on_start: Callable[[], object] = lambda: None) -> CellResult:
    """A failure comes back as text, since the caller may not be able to unpickle the exception."""
    with _ONE_AT_A_TIME, TemporaryDirectory(prefix="sdncc-") as folder:
        on_start()
        try:
            with recording_inputs() as read:
                outcome = _compute(cell, Path(folder))
            users = [path for path in read if not {Path(folder), SHIPPED.parent} & {*path.parents}]
            return replace(outcome, inputs={str(path): file_digest(path).hex() for path in users})
        except (Exception, SystemExit) as error:
            return CellResult.of(error)
