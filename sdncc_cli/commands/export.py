from pathlib import Path
from typing import Annotated

from typer import Option

from sdncc_cli.console import say


def command(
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
