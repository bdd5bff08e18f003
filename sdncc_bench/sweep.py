"""`run_sweep`: compute the cells that are missing, then summarise them all."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from sdncc_agents.catalogue import DESCRIPTION_FILE, Description
from sdncc_baselines.evaluation.policy_result import PolicyResult
from sdncc_baselines.evaluation.references import measured_against
from sdncc_bench.cells import Cell, EpisodeSet
from sdncc_bench.charts import Curves
from sdncc_bench.installation import VERSION
from sdncc_bench.local import run_locally, usable_cores
from sdncc_bench.methods import TRAINED
from sdncc_bench.outputs import write_outputs
from sdncc_bench.plan import load_imports, plan_cells
from sdncc_bench.results import MethodResult, Sweep
from sdncc_bench.settings import load_settings, points_of, settings_path
from sdncc_bench.store import StoredCell, load_cell, save_cell, with_kept_agent
from sdncc_env.errors import InputError, require_integer, unknown
from sdncc_env.files import PathLike, blame, recording_inputs
from sdncc_env.progress import Progress, silent


def _compute(
    cells: Sequence[Cell], folder: Path, workers: int, scheduler: str | None, progress: Progress
) -> dict[str, str]:
    """Keep each cell as it ends, and return the failures."""
    longest_first = sorted(cells, key=lambda cell: cell.method.kind != "recipe")
    if scheduler is None:
        events = run_locally(longest_first, workers)
    else:
        from sdncc_bench.cluster import run_on_cluster

        events = run_on_cluster(longest_first, scheduler)
    errors = {}
    ended = 0
    with closing(events):
        for event in events:
            if event is not None:
                cell, outcome = event
                ended += 1
                if outcome.error is None:
                    save_cell(folder, cell, outcome)
                else:
                    errors[cell.keys] = outcome.error
            failed = f", {len(errors)} failed" if errors else ""
            progress(f"{ended} of {len(cells)} cells{failed}", ended, len(cells))
    return {str(cell): errors[cell.keys] for cell in cells if cell.keys in errors}


def _gather(
    stored: Sequence[tuple[Cell, StoredCell]],
) -> tuple[tuple[MethodResult, ...], dict[str, str], dict[str, str]]:
    """The runs, what each scenario's are measured against, and the cells that contradict their references.

    All methods of a scenario share its references, whose cell comes first.
    """
    runs, references, failures = [], {}, {}
    for cell, (records, *_) in stored:
        scenario = cell.episode_set.name
        if cell.method.kind == "references":
            references[scenario] = records
        elif scenario in references:
            try:
                result = PolicyResult(records, references[scenario], cell.episode_set.groups)
                runs.append(MethodResult(scenario, cell.method.name, cell.seed, result))
            except InputError as error:
                failures[str(cell)] = f"{error}, as can this sweep's cells/references-*"
    return tuple(runs), {name: measured_against(one) for name, one in references.items()}, failures


def _curves(stored: Sequence[tuple[Cell, StoredCell]]) -> Curves:
    """A finished run may play many scenarios. Its curve goes under the one that it was validated on."""
    curves = {}
    homes: dict[tuple[str, bytes], list[EpisodeSet]] = {}
    for cell, found in stored:
        where, method = cell.episode_set, cell.method
        if found.curve and cell.seed is not None:
            curves[where.name, method.name, cell.seed] = found.curve
        elif method.kind == "run":
            text = method.files[DESCRIPTION_FILE]
            homes.setdefault((method.name, text), []).append(where)
    for (name, text), played in homes.items():
        run = Description.model_validate_json(text)
        home = next((one.name for one in played if one.env_id == run.env_id), run.env_id)
        curves[home, name, run.seed] = tuple(run.curve)
    return curves


def _baseline(name: str | None, cells: Sequence[Cell]) -> str | None:
    """The method that the setting `baseline` names. A recipe's name stands for its trained agents."""
    methods = dict.fromkeys(cell.method.name for cell in cells if cell.method.kind != "references")
    if name is None or name in methods:
        return name
    if name + TRAINED not in methods:
        raise unknown("baseline", name, methods)
    return name + TRAINED


@recording_inputs()
def run_sweep(
    settings: PathLike,
    output: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    imports: Sequence[str] = (),
) -> Sweep:
    """Compute the cells that the folder `output` lacks, and write its tables and charts.

    Args:
        settings: A settings file, or the name of a shipped protocol.
        output: The folder. Its finished cells are kept.
        workers: How many local processes; by default one for each core. They are spawned, so a script
            needs the usual `if __name__ == "__main__":`.
        scheduler: A Dask scheduler's address, in place of local processes.
        progress: Called with the activity, the cells done and their total.
        imports: Modules to import besides the settings' own, from the working folder or installed.

    Returns:
        The table's `rows`, every episode through `to_frame()`, and the `failures` with their causes.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give workers or scheduler, not both: a cluster has its own workers")
    processes = usable_cores() if workers is None else require_integer("workers", workers, 1)
    path, folder = settings_path(settings), Path(output)
    chosen = load_settings(path)
    imported = load_imports([imports] if isinstance(imports, str) else imports, Path())
    with blame(path):
        points = tuple(points_of(chosen))
        cells = plan_cells(chosen, path.parent, imported)
        baseline = _baseline(chosen.baseline, cells)
    with blame(folder):
        (folder / "cells").mkdir(parents=True, exist_ok=True)
    missing = [with_kept_agent(folder, cell) for cell in cells if load_cell(folder, cell) is None]
    failures = _compute(missing, folder, processes, scheduler, progress) if missing else {}
    stored = [(cell, found) for cell in cells if (found := load_cell(folder, cell))]
    runs, references_in_words, contradictions = _gather(stored)
    failures |= contradictions
    computed = sum(str(cell) not in failures for cell in missing)
    first_seeds = {cell.episode_set.name: cell.episode_set.first_seed for cell in cells}
    sweep = Sweep(
        points,
        runs,
        references_in_words,
        failures,
        computed,
        kept=len(cells) - computed - len(failures),
        other_versions={str(cell): found.version for cell, found in stored if found.version != VERSION},
        tracks={cell.method.name: cell.method.track for cell in cells if cell.method.track},
        learned=frozenset(cell.method.name for cell in cells if cell.method.has_weights),
        curves=_curves(stored),
        first_seed=chosen.first_seed,
        baseline=baseline,
        measures=tuple(chosen.metrics),
        cost_unit=cells[0].episode_set.cost_unit,
        first_seeds={name: seed for name, seed in first_seeds.items() if seed != chosen.first_seed},
    )
    write_outputs(sweep, folder, chosen.figures)
    return sweep
