"""How `solve` and `score` show a solution."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sdncc_cli.console import print_json, print_table, say

if TYPE_CHECKING:
    from sdncc_env import Solution

AsJson = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Plot = Annotated[Path | None, Option(help="Draw the solution into this PNG, SVG or PDF file.")]


def _print_summary(solution: "Solution") -> None:
    placement = solution.to_dict()["placement"]
    print_table(
        ["service", "copies at"], [[name, ", ".join(nodes) or "-"] for name, nodes in placement.items()], 2
    )
    say()
    terms = {**solution.breakdown._asdict(), "cost f": solution.cost}
    print_table(["term", "joules"], [[term, f"{joules:,.2f}"] for term, joules in terms.items()])
    say()
    if solution.status != "feasible":
        say(f"Proven {solution.status}.")
    elif solution.gap == math.inf:
        say("No gap is certified: the lower bound is still 0.")
    elif solution.lower_bound is not None:
        held = " for these copy counts" if solution.copies else ""
        say(f"Certified gap {solution.gap:.3%}, to a lower bound{held} of {solution.lower_bound:,.2f}.")
    if solution.unserved_bits:
        from sdncc_env.model.unserved import unserved_causes

        percent = 100 * solution.unserved_bits / solution.instance.demand_bits.sum()
        causes = " and ".join(unserved_causes(solution))
        because = f", because of {causes}" if causes else ""
        say(f"Unserved: {solution.unserved_bits:.4g} bits, {percent:.3g}% of the demand{because}.")
    for note in solution.notes:
        say(f"Note: {note}.")


def show_solution(solution: "Solution", as_json: bool, plot: Path | None) -> None:
    """Prints first, so that a picture that cannot be written does not lose the answer."""
    if as_json:
        print_json(solution.to_dict())
    else:
        _print_summary(solution)
    if plot is not None:
        from sdncc_env.rendering import save_picture

        save_picture(solution, plot)
