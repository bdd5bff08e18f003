from pathlib import Path
from typing import Annotated

from typer import Option

from sdncc_cli.console import progress_bar, say
from sdncc_cli.env_options import EnvArgOption, EnvId, env_arguments


def command(
    env_id: EnvId,
    output: Annotated[Path, Option("--output", "-o", help="The JSON file to write.")],
    time_limit: Annotated[float, Option(help="Seconds for each episode.")] = 30.0,
    episodes: Annotated[int | None, Option(help="The default is the standard test set.")] = None,
    env_arg: EnvArgOption = None,
) -> None:
    """Compute a standard test set's reference values, as shipped.

    Example: sdncc references sdncc/Placement-Small-v0 -o small.json
    """
    from sdncc_baselines.evaluation.protocol import open_evaluator, standard_references
    from sdncc_baselines.evaluation.references import write_references
    from sdncc_env.files import replacing

    where = env_arguments(standard_references, None, None, env_arg)
    open_evaluator(env_id, **where)  # reads the inputs, so that `replacing` knows them
    with replacing(output) as scratch, progress_bar() as progress:
        scratch.touch()  # fails now, and not after an hour of solving
        references = standard_references(env_id, time_limit, progress, episodes, **where)
        write_references(scratch, references)
    proven = sum(reference.proven for reference in references.values())
    say(f"Wrote {output}: {len(references)} references, {proven} of them proven optimal.")
