from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sdncc_cli.console import progress_bar, say


def command(
    env_id: Annotated[str, Argument(help="An environment ID; see `sdncc list`.")],
    output: Annotated[Path, Option("--output", "-o", help="The JSON file to write.")],
    time_limit: Annotated[float, Option(help="Seconds for each episode.")] = 30.0,
) -> None:
    """Compute a standard test set's reference values, as shipped.

    Example: sdncc references sdncc/Placement-Small-v0 -o small.json
    """
    from sdncc_baselines.evaluation.protocol import standard_references
    from sdncc_baselines.evaluation.references import write_references
    from sdncc_env.files import replacing

    with replacing(output) as scratch, progress_bar() as progress:
        scratch.touch()  # fails now, and not after an hour of solving
        references = standard_references(env_id, time_limit, progress)
        write_references(scratch, references)
    proven = sum(reference.proven for reference in references.values())
    say(f"Wrote {output}: {len(references)} references, {proven} of them proven optimal.")
