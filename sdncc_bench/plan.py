"""From settings to cells, and the hashes that they are stored under. Every name is checked before any work.

The hashes leave out sdncc's version, so that an upgrade costs no training. A release that corrects wrong
results must refuse the cells concerned, in `store`.
"""

import hashlib
import json
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from sdncc_bench.cells import Cell, EpisodeSet, Method, Module, find_module, import_module, source_file
from sdncc_bench.episode_sets import DrawnEpisodes, draw_episodes
from sdncc_bench.methods import digests, is_built_in, method_runs
from sdncc_bench.settings import Settings, points_of
from sdncc_env import InputError
from sdncc_env.errors import require_choice
from sdncc_env.files import blame, read_json
from sdncc_env.registration import TASKS
from sdncc_env.scenarios.builtin import BUILTIN
from sdncc_env.scenarios.zoo import ZOO

_MOST_TABLES = 4  # a topology, with its nodes, services and requests


class Inputs(NamedTuple):
    """What decides a cell's result, besides its names and settings. Each part has a stable `repr`."""

    problems: list[str]
    """The task's fingerprint of each episode."""
    instances: object
    """The scenario's fingerprint of each episode, and its nodes' positions."""
    content: object
    """Of the method's files."""
    files: list[bytes]
    """Digests of all that was read for the episodes. Fingerprints miss their past, and the training split."""
    modules: list[bytes]


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _options(episode_set: EpisodeSet) -> tuple[object, ...]:
    """Nothing for the defaults, which 0.2.0's keys assume. A file counts by its content, not its place."""
    if not (episode_set.first_seed or episode_set.arguments):
        return ()
    arguments = {
        name: one.name if isinstance(one, Path) else one for name, one in episode_set.arguments.items()
    }
    return episode_set.first_seed, json.dumps(arguments, sort_keys=True, default=str)


def cell_key(episode_set: EpisodeSet, method: Method, seed: int | None, inputs: Inputs) -> str:
    settings = method.name, method.kind, method.time_limit, method.effort
    parts = episode_set.name, episode_set.env_id, settings, seed, tuple(inputs), *_options(episode_set)
    return _hash(repr(parts))


def earlier_keys(
    episode_set: EpisodeSet, method: Method, seed: int | None, inputs: Inputs, tables: list[bytes]
) -> list[str]:
    """The keys under which releases up to 0.3.0 stored this cell.

    They hashed files only for a recipe, and only the `tables`, in another order than they are read in.
    """
    hashed = tables if method.kind == "recipe" else []
    orders = permutations(hashed) if len(hashed) <= _MOST_TABLES else [hashed]
    keys = [cell_key(episode_set, method, seed, inputs._replace(files=list(order))) for order in orders]
    return keys + _first_release_keys(episode_set, method, seed, inputs)


@cache
def _first_shipped() -> dict[str, dict[str, str]]:
    """By kind and name, the `repr` of `Inputs.content` for the agents and recipes that 0.1.0 shipped."""
    return dict(read_json(Path(__file__).with_name("shipped-0.1.0.json")))


def _first_release_keys(
    episode_set: EpisodeSet, method: Method, seed: int | None, inputs: Inputs
) -> list[str]:
    """The key under which 0.1.0 stored this cell, if that result still holds. Its text must never change.

    0.1.0 misjudged `module:name` policies that have state or normalisation, and knew no imports.
    """
    if method.kind == "function" or inputs.modules or _options(episode_set):
        return []
    where = (
        f"Arena(name={episode_set.name!r}, env_id={episode_set.env_id!r}, episodes={episode_set.episodes})"
    )
    limits = f"time_limit={method.time_limit}, effort={method.effort}"
    how = f"Method(name={method.name!r}, kind={method.kind!r}, {limits})"
    content = _first_shipped().get(method.kind, {}).get(method.name, repr(inputs.content))
    return [_hash(f"('0.1.0', {where}, {inputs.instances!r}, {how}, {content}, {seed})")]


def load_imports(names: Sequence[str], folder: Path) -> list[Module]:
    """Import these modules here, and return them for the workers."""
    modules = []
    for name in names:
        with blame(f"imports: {name!r}"), redirect_stdout(sys.stderr):
            module = find_module(name.removesuffix(".py"), folder)
            import_module(module, source_file(module.name, folder))
        modules.append(module)
    return modules


def plan_cells(settings: Settings, folder: Path, imported: Sequence[Module] = ()) -> list[Cell]:
    """In the table's order. Paths are relative to `folder`. `imported` adds to the settings' imports."""
    imports = tuple(dict.fromkeys([*imported, *load_imports(settings.imports, folder)]))
    require_choice("task", settings.task, TASKS)
    modules = digests([module.source or module.name.encode() for module in imports])

    points = {point.name: point for point in points_of(settings)}

    @cache
    def episodes_of(name: str, task: str) -> DrawnEpisodes:
        with blame(f"vary: {name}") if points[name].changes else nullcontext():
            drawn = draw_episodes(points[name], TASKS[task], settings.entry(points[name].scenario), folder)
        if task != settings.task and drawn.problems != episodes_of(name, settings.task).problems:
            raise InputError(f"{task} poses other problems than {settings.task}, so it needs its own sweep")
        return drawn

    cells = []
    for name, (scenario, _) in points.items():
        is_ours = settings.entry(scenario).scenario in (*BUILTIN, ZOO)
        for method, content, task, seed in method_runs(scenario, settings, folder, imports):
            drawn = episodes_of(name, task)
            is_own_environment = not is_ours and drawn.episode_set.pickled_scenario is None
            inputs = Inputs(
                drawn.problems,
                drawn.instances,
                content,
                files=[] if method.kind == "references" else [*drawn.files.values(), *drawn.registered],
                modules=[] if is_built_in(method, TASKS[task]) and not is_own_environment else modules,
            )
            decisive = drawn.episode_set, method, seed, inputs
            keys = [cell_key(*decisive)]
            if drawn.fingerprints_say_all or method.kind == "references":
                tables = [digest for path, digest in drawn.files.items() if path.suffix != ".toml"]
                keys += earlier_keys(*decisive, tables)
            cells.append(Cell(drawn.episode_set, method, seed, imports, tuple(dict.fromkeys(keys))))
    return cells
