"""The commands that fill a folder with results: `bench` and `paper`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from sdncc_cli.console import note, print_json, print_table, progress_bar, say
from sdncc_cli.options import AsJson


def bench_command(
    context: Context,
    settings: Annotated[
        str, Argument(help="A settings file, or baselines, standard, online or caching-study.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", help="The folder for results. Its finished cells are kept.")
    ],
    workers: Annotated[int | None, Option(help="Local processes. The default is one for each core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Sweep scenarios, policies or algorithms, and seeds.

    Exits with 1 if a cell failed. Run it again to do only what is missing.

    Example: sdncc bench baselines -o results
    """
    from sdncc_bench import run_sweep

    imports = context.find_root().params.get("modules") or ()  # of `sdncc --import`
    with progress_bar() as progress:
        sweep = run_sweep(
            settings, output, workers=workers, scheduler=scheduler, progress=progress, imports=imports
        )
    if as_json:
        print_json(sweep.to_dict())
    else:
        print_table(*sweep.table(), text_columns=2)
        for scenario, reference in sweep.measured_against.items():
            say(f"Gaps on {scenario} are to {reference}.")
        if moving := sorted({run.method for run in sweep.runs if not run.result.has_gap}):
            say(f"{', '.join(moving)}: no gap, since copies change within a period. See {output / 'tables'}.")
    for cell, cause in sweep.failures.items():
        note(f"failed: {cell}: {cause}")
    if others := sweep.other_versions:
        versions = " and ".join(sorted(set(others.values())))
        note(f"sdncc {versions} computed {len(others)} of the kept cells. A new folder computes them again.")
    note(f"Cells: {sweep.computed} computed, {sweep.kept} kept, {len(sweep.failures)} failed. See {output}.")
    if sweep.failures:
        raise Exit(1)


def paper_command(
    output: Annotated[Path, Option("--output", "-o", help="The folder for the PNG and CSV files.")],
    seed: Annotated[int, Option(help="The test seed of us64 that draws the catalogue.")] = 0,
) -> None:
    """Reproduce the trends of the paper's figures, and check its approximations.

    Example: sdncc paper -o paper
    """
    from sdncc_baselines.paper import reproduce

    with progress_bar() as progress:
        written = reproduce(output, seed, progress)
    for path in written:
        say(f"Wrote {path}")
