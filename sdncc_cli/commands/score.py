from pathlib import Path
from typing import Annotated

from typer import Argument

from sdncc_cli.solutions import AsJson, Plot, show_solution


def command(
    instance: Annotated[Path, Argument(help="An instance file.")],
    placement: Annotated[Path, Argument(help='JSON such as {"film": ["a"]}, or the output of solve --json.')],
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Check and cost a placement, with optimal server selection.

    Example: sdncc score instance.json placement.json --json
    """
    from sdncc_env import load_instance
    from sdncc_env.model.solution import score_file

    show_solution(score_file(load_instance(instance), placement), as_json, plot)
