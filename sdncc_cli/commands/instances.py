"""The commands for one instance: `solve`, `score` and `export`."""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from sdncc_cli.console import print_json, print_table, progress_bar, say
from sdncc_cli.options import AsJson

if TYPE_CHECKING:
    from sdncc_env import Solution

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
        from sdncc_env.model.solution import unserved_causes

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


def solve_command(
    instance: Annotated[Path, Argument(help="An instance file.")],
    solver: Annotated[
        str | None, Option(help="A name from `sdncc list`, or module:function. The default is optimal.")
    ] = None,
    copies: Annotated[
        str | None, Option(help="Exactly this many copies of each service, or analytic.")
    ] = None,
    time_limit: Annotated[float | None, Option(help="Seconds. The default is 60; inf means none.")] = None,
    target_gap: Annotated[float, Option(help="Stop at this certified gap, as a fraction.")] = 0.0,
    agent: Annotated[str | None, Option(help="Use a shipped agent or a run's folder, not a solver.")] = None,
    samples: Annotated[int, Option(help="Keep the agent's best of this many rollouts.")] = 1,
    seed: Annotated[int, Option(help="For solvers and agents that draw at random.")] = 0,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Place copies for an instance.

    On Ctrl-C, the solvers that certify give their best answer so far.

    Example: sdncc solve instance.json --solver optimal --time-limit 10
    """
    from sdncc_baselines import solve
    from sdncc_baselines.solving import certify
    from sdncc_cli.policies import find_policy
    from sdncc_env import InputError, load_instance

    if agent is not None and (solver, copies, target_gap) != (None, None, 0):
        raise InputError("--agent cannot be combined with --solver, --copies or --target-gap")
    if agent is None and samples != 1:
        raise InputError("--samples needs --agent")
    loaded = load_instance(instance)
    # What a user's solver prints must not land in the solution.
    with redirect_stdout(sys.stderr), progress_bar() as progress:
        if agent is None:
            counts = int(copies) if copies and copies.removeprefix("-").isdecimal() else copies
            name = "optimal" if solver is None else solver
            chosen = find_policy(name, ()) if ":" in name else name
            solution = solve(
                loaded, chosen, counts, time_limit, target_gap=target_gap, seed=seed, progress=progress
            )
        else:
            from sdncc_agents import load_agent

            placed = load_agent(agent).solve(loaded, samples, seed=seed, progress=progress)
            solution = certify(placed, time_limit, progress)
    show_solution(solution, as_json, plot)


def score_command(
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


def export_command(
    output: Annotated[Path, Option("--output", "-o", help="The instance file to write.")],
    scenario: Annotated[str, Option(help="A scenario's name or file.")] = "small",
    seed: Annotated[int, Option(help="The seed that draws the instance.")] = 0,
    split: Annotated[str, Option(help="train, validation or test.")] = "train",
) -> None:
    """Write one of a scenario's instances to a file.

    Example: sdncc export --scenario small --seed 7 -o instance.json
    """
    from sdncc_env import get_scenario, save_instance

    instance = get_scenario(scenario).instance(seed, split)
    save_instance(instance, output)
    say("Wrote {}: {} services, {} servers, {} users.".format(output, *instance.setting.shape))
