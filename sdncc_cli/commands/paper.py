from pathlib import Path
from typing import Annotated

from typer import Option

from sdncc_cli.console import progress_bar, say


def command(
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
