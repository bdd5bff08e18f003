"""The commands `train` and `demo`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sdncc_cli.console import note, print_table, progress_bar, say
from sdncc_cli.options import EnvArgOption, EnvId, InstanceOption, ScenarioOption, env_arguments

_EPISODES = 50
_TRAINED_ON = "sdncc/Placement-Tiny-v0"


def _held_out(instances: list[Path]) -> list[str]:
    """The options that evaluate on the instances that training did not see."""
    from sdncc_env.scenarios.keys import split_range
    from sdncc_env.scenarios.lookup import list_instances

    if len(instances) == 1 and instances[0].is_dir():
        return ["--scenario", str(instances[0])]
    files = list_instances(instances) if instances else []
    return [word for place in split_range(len(files), "test") for word in ("--instance", str(files[place]))]


def train_command(
    env_id: EnvId,
    output: Annotated[Path, Option("--output", "-o", help="The run's folder.")],
    recipe: Annotated[
        str | None,
        Option("--recipe", "--algo", help="A name from `sdncc list`, such as ppo or sac, or a TOML file."),
    ] = None,
    seed: Annotated[int | None, Option(help="The default is 0.")] = None,
    effort: Annotated[float | None, Option(help="A factor on the recipe's steps, such as 0.1.")] = None,
    scenario: ScenarioOption = None,
    instance: InstanceOption = None,
    env_arg: EnvArgOption = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run from its last checkpoint.")] = False,
) -> None:
    """Train an agent, keeping the checkpoint with the best validation gap.

    Example: sdncc train sdncc/Placement-Small-v0 -o runs/small
    """
    from sdncc_agents import train
    from sdncc_agents.catalogue import read_description

    where = env_arguments(train, scenario, instance, env_arg)
    try:
        with progress_bar() as progress:
            train(env_id, output, recipe, seed=seed, effort=effort, resume=resume, progress=progress, **where)
    except KeyboardInterrupt:
        note("Interrupted. Run the same command with --resume to continue from the last checkpoint.")
        raise
    run = read_description(output.resolve())
    say(f"Trained for {run.training_seconds:.0f} s. Validation gap: {run.validation_gap:.2%}.")
    for name, reference in run.gap_measured_against.items():
        say(f"On {name}, gaps are to {reference}.")
    words = ["sdncc", "evaluate", env_id, "--policy", str(output), *_held_out(instance or [])]
    words += [word for name in scenario or () for word in ("--scenario", name)]
    words += [word for pair in env_arg or () for word in ("--env-arg", pair)]
    say(f"Next: {shlex.join(words)}")


def demo_command(
    output: Annotated[Path | None, Option("--output", "-o", help="Keep the run in this folder.")] = None,
    effort: Annotated[float, Option(help="A factor on the training steps.")] = 1.0,
) -> None:
    """Train an agent on Abilene, and compare it with the optimum.

    Example: sdncc demo
    """
    from tempfile import TemporaryDirectory

    from sdncc_agents import load_agent, train
    from sdncc_baselines import evaluate
    from sdncc_env.registration import task_of

    note("Training on Abilene, by imitation and then PPO. The first run also compiles its kernels.")
    with TemporaryDirectory() as scratch, progress_bar() as progress:
        agent = train(_TRAINED_ON, output or scratch, "demo", effort=effort, progress=progress)
    policies: dict[str, Any] = {name: name for name in task_of(_TRAINED_ON).default_baselines}
    policies |= {"agent, just trained": agent, "agent, shipped": load_agent("placement")}
    for title, env_id, exact in (
        (
            "With 5 servers, `exhaustive` lists every placement, and `paper` those with the paper's counts.",
            _TRAINED_ON,
            ("paper", "exhaustive"),
        ),
        (
            "With 11 servers there are too many to list, and the solver `optimal` proves the optimum.",
            "sdncc/Placement-Small-v0",
            ("optimal",),
        ),
    ):
        compared = policies | {name: name for name in exact}
        with progress_bar() as progress:
            evaluation = evaluate(compared, env_id, _EPISODES, progress=progress)
        say(f"\n{title}")
        print_table(*evaluation.table())
        say(evaluation.caption)
