"""From the names in a sweep's settings to the methods that its cells run."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sdncc_agents.catalogue import (
    Description,
    agent_folder,
    read_description,
    recipe_file,
    shipped_agents,
    shipped_recipes,
)
from sdncc_baselines.solving import BUILTIN_SOLVERS
from sdncc_bench.cells import (
    MODULE_FILE,
    RECIPE_FILE,
    Method,
    Module,
    agent_files,
    find_module,
    is_dotted_name,
)
from sdncc_bench.settings import Settings, Track
from sdncc_env import InputError, Task
from sdncc_env.errors import require_choice, unknown
from sdncc_env.files import blame, read_toml
from sdncc_env.registration import TASKS, task_of

TRAINED = " (trained)"
_UNTRAINED = " (untrained)"


class MethodRun(NamedTuple):
    """A method, with one training seed if it has any."""

    method: Method
    content: object
    """What the cell's key takes of the method's files."""
    task: str
    """The one in which it plays."""
    seed: int | None = None


def digests(sources: Sequence[bytes]) -> list[bytes]:
    return [hashlib.sha256(source).digest() for source in sources]


def _of_files(method: Method, task: str, seed: int | None = None) -> MethodRun:
    return MethodRun(method, digests(list(method.files.values())), task, seed)


def _task_of_agent(run: Path, task: str) -> str:
    """An agent of a static task can play in any other. An agent for days acts only in its own."""
    with suppress(InputError):  # its cell will say what is wrong
        own = task_of(read_description(run).env_id)
        if not (own.static or TASKS[task].static):
            return own.name
    return task


def _policy(name: str, settings: Settings, folder: Path, imports: Sequence[Module]) -> MethodRun:
    baselines = TASKS[settings.task].baselines
    if name in baselines:
        return _of_files(Method(name, "solver", time_limit=settings.time_limit), settings.task)
    if name in shipped_agents() or (folder / name).exists():
        run = agent_folder(name if name in shipped_agents() else folder / name)
        with blame(run):
            return _of_files(Method(name, "agent", agent_files(run)), _task_of_agent(run, settings.task))
    module, _, attribute = name.partition(":")
    if not (is_dotted_name(module) and is_dotted_name(attribute)):
        raise unknown("policy", name, [*baselines, *shipped_agents()])
    with blame(f"policy {name!r}"):
        is_imported = any(one.name == module for one in imports)
        source = None if is_imported else find_module(module, folder).source
    return _of_files(Method(name, "function", {} if source is None else {MODULE_FILE: source}), settings.task)


def _require_within(track: Track, document: object, effort: float) -> None:
    from sdncc_agents.training.recipe import recipe_from_dict  # which imports torch

    budget = recipe_from_dict(document).budget()
    if budget is None:
        raise InputError("this learner does not fix its environment steps, so it fits no track")
    if budget.teacher and not track.teacher:
        raise InputError("it has a teacher or trained weights, which needs a track with teacher = true")
    if (steps := round(budget.environment_steps * effort)) > track.steps:
        raise InputError(f"it takes {steps:,} environment steps, past the track's {track.steps:,}")


def _recipe(name: str, folder: Path) -> tuple[dict[str, bytes], object]:
    """Its file for the worker, and its content for the key, so that a new comment costs no new training."""
    path = recipe_file(name, folder)
    content = read_toml(path)
    return {RECIPE_FILE: path.read_bytes()}, content


def _untrained(name: str, settings: Settings, folder: Path) -> list[MethodRun]:
    files, content = _recipe(name, folder)
    method = Method(name + _UNTRAINED, "untrained", files)
    return [MethodRun(method, content, settings.task, seed) for seed in settings.seeds]


def _algorithm(name: str, title: str, settings: Settings, folder: Path) -> list[MethodRun]:
    files, content = _recipe(name, folder)
    if track := settings.tracks.get(title):
        with blame(f"tracks: {title!r}: {name}"):
            _require_within(track, content, settings.effort)
    method = Method(name + TRAINED, "recipe", files, effort=settings.effort, track=title)
    task = (track and track.task) or settings.task
    return [MethodRun(method, content, task, seed) for seed in settings.seeds]


def _run_folders(name: str, scenario: str, settings: Settings, folder: Path) -> list[Path]:
    patterns = [pattern.replace("{scenario}", Path(scenario).stem) for pattern in settings.runs[name]]
    paths = (pattern.replace("{seed}", str(seed)) for pattern in patterns for seed in settings.seeds)
    return [folder / path for path in dict.fromkeys(paths)]


def _require_alike(runs: dict[Path, Description]) -> None:
    """A row's interval assumes that its runs are independent trainings of one recipe."""
    from sdncc_agents.training.recipe import recipe_from_dict

    first = next(iter(runs))
    seeds: dict[int, Path] = {}
    for path, run in runs.items():
        with blame(path):
            if not run.finished:
                raise InputError("this run has not finished; end it with `sdncc train --resume`")
            if (other := seeds.setdefault(run.seed, path)) != path:
                raise InputError(f"it has the same seed, {run.seed}, as {other}")
            is_same_recipe = recipe_from_dict(run.recipe) == recipe_from_dict(runs[first].recipe)
            if not is_same_recipe or run.effort != runs[first].effort:
                raise InputError(f"it has another recipe or effort than {first}; give it a row of its own")


def _finished_runs(name: str, title: str, scenario: str, settings: Settings, folder: Path) -> list[MethodRun]:
    with blame(f"runs: {name!r}"):
        paths = _run_folders(name, scenario, settings, folder)
        runs = {path: read_description(path) for path in paths}
        _require_alike(runs)
        if track := settings.tracks.get(title):
            _require_within(track, runs[paths[0]].recipe, runs[paths[0]].effort)
        task = (track and track.task) or _task_of_agent(paths[0], settings.task)
        return [
            _of_files(Method(name + TRAINED, "run", agent_files(path), track=title), task, run.seed)
            for path, run in runs.items()
        ]


def _tracks_by_name(settings: Settings) -> dict[str, str]:
    """For each recipe and each name under `runs`, the title of its track, or "" if it is in none."""
    titles = dict.fromkeys(settings.algorithms, "")
    for title, track in settings.tracks.items():
        with blame(f"tracks: {title!r}"):
            if not title:
                raise InputError("a track needs a name")
            require_choice("task", track.task or settings.task, TASKS)
            for name in track.scenarios:
                require_choice("scenario", name, settings.scenarios)
            if twice := sorted(titles.keys() & track.algorithms):
                raise InputError(f"{twice[0]!r} is listed twice; give a copy of the recipe another name")
        titles |= dict.fromkeys(track.algorithms, title)
    return titles | {name: "" for name in settings.runs if name not in titles}


def method_runs(
    scenario: str, settings: Settings, folder: Path, imports: Sequence[Module]
) -> list[MethodRun]:
    """All that plays on a scenario, in the table's order and after the references."""
    titles, without = _tracks_by_name(settings), settings.entry(scenario).without
    learners = [name + _UNTRAINED for name in settings.untrained] + [name + TRAINED for name in titles]
    with blame(f"on: {scenario!r}: without"):
        for name in without:
            require_choice("method", name, settings.policies + learners)
    references = Method("references", "references", time_limit=settings.reference_time_limit)
    found = [_of_files(references, settings.task)]
    found += [_policy(name, settings, folder, imports) for name in settings.policies if name not in without]
    for name in settings.untrained:
        if name + _UNTRAINED not in without:
            found += _untrained(name, settings, folder)
    for name, title in titles.items():
        is_off_track = title and scenario not in (settings.tracks[title].scenarios or settings.scenarios)
        if is_off_track or name + TRAINED in without:
            continue
        if name in settings.runs:
            found += _finished_runs(name, title, scenario, settings, folder)
        else:
            found += _algorithm(name, title, settings, folder)
    return found


def is_built_in(method: Method, task: Task) -> bool:
    """Whether it runs none of a user's code, so that editing one solver does not redo the whole sweep."""
    names = {
        "references": [method.name],
        "solver": [*BUILTIN_SOLVERS, *task.default_baselines],
        "agent": shipped_agents(),
        "recipe": [name + TRAINED for name in shipped_recipes()],
        "untrained": [name + _UNTRAINED for name in shipped_recipes()],
    }
    return task.env.__module__.startswith("sdncc_env.") and method.name in names.get(method.kind, ())
