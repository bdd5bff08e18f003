"""From settings to cells. Every name is checked here, before any work starts."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from functools import cache
from pathlib import Path

from sdncc_bench.cells import Cell
from sdncc_bench.episode_sets import DrawnEpisodes, draw_episodes
from sdncc_bench.keys import Inputs, cell_key, earlier_keys
from sdncc_bench.methods import digests, is_built_in, method_runs
from sdncc_bench.modules import Module, find_module, import_module, source_file
from sdncc_bench.settings import Settings, points_of
from sdncc_env import InputError
from sdncc_env.errors import require_choice
from sdncc_env.files import blame
from sdncc_env.registration import TASKS
from sdncc_env.scenarios.builtin import BUILTIN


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
            drawn = draw_episodes(points[name], TASKS[task], settings, folder)
        if task != settings.task and drawn.problems != episodes_of(name, settings.task).problems:
            raise InputError(f"{task} poses other problems than {settings.task}, so it needs its own sweep")
        return drawn

    cells = []
    for name, (scenario, _) in points.items():
        for method, content, task, seed in method_runs(scenario, settings, folder, imports):
            drawn = episodes_of(name, task)
            is_own_environment = scenario not in BUILTIN and drawn.episode_set.pickled_scenario is None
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
