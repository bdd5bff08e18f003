from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sdncc_cli.console import note, progress_bar, say


def command(
    env_id: Annotated[str, Argument(help="An environment ID; see `sdncc list`.")],
    output: Annotated[Path, Option("--output", "-o", help="The run's folder.")],
    recipe: Annotated[
        str | None,
        Option("--recipe", "--algo", help="A name from `sdncc list`, such as ppo or sac, or a TOML file."),
    ] = None,
    seed: Annotated[int | None, Option(help="The default is 0.")] = None,
    effort: Annotated[float | None, Option(help="A factor on the recipe's steps, such as 0.1.")] = None,
    scenario: Annotated[str | None, Option(help="A scenario's name or file.")] = None,
    instance: Annotated[Path | None, Option(help="An instance file, in place of a scenario.")] = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run from its last checkpoint.")] = False,
) -> None:
    """Train an agent, keeping the checkpoint with the best validation gap.

    Example: sdncc train sdncc/Placement-Small-v0 -o runs/small
    """
    from sdncc_agents import train
    from sdncc_agents.catalogue import read_description

    where = {
        name: value for name, value in (("scenario", scenario), ("instance", instance)) if value is not None
    }
    try:
        with progress_bar() as progress:
            train(env_id, output, recipe, seed=seed, effort=effort, resume=resume, progress=progress, **where)
    except KeyboardInterrupt:
        note("Interrupted. Run the same command with --resume to continue from the last checkpoint.")
        raise
    run = read_description(output.resolve())
    say(f"Trained for {run.training_seconds:.0f} s. Best validation gap: {run.validation_gap:.2%}.")
    for name, reference in run.gap_measured_against.items():
        say(f"On {name}, gaps are to {reference}.")
    say(f"Next: sdncc evaluate {env_id} --policy {output}" + "".join(f" --{k} {v}" for k, v in where.items()))
