"""The commands `evaluate` and `references`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from sdncc_cli.console import note, print_json, print_table, progress_bar, say
from sdncc_cli.options import AsJson, EnvArgOption, EnvId, InstanceOption, ScenarioOption, env_arguments


def evaluate_command(
    env_id: EnvId,
    policy: Annotated[
        list[str] | None,
        Option(help="A solver, a shipped agent, a run's folder, an SB3 zip or module:name. May be repeated."),
    ] = None,
    episodes: Annotated[int | None, Option(help="The default is the scenario's standard test set.")] = None,
    seed: Annotated[int, Option(help="The first episode's seed.")] = 0,
    split: Annotated[str, Option(help="test, validation or train.")] = "test",
    scenario: ScenarioOption = None,
    instance: InstanceOption = None,
    env_arg: EnvArgOption = None,
    wrapper: Annotated[
        str | None, Option(metavar="MODULE:FUNCTION", help="Wraps the environment as in a model's training.")
    ] = None,
    vec_normalize: Annotated[Path | None, Option(help="The file that a model's VecNormalize saved.")] = None,
    samples: Annotated[int, Option(help="Agents keep their best of this many rollouts.")] = 1,
    time_limit: Annotated[float | None, Option(help="Seconds for each call of a solver.")] = None,
    reference_time_limit: Annotated[
        float | None, Option(help="Seconds for proving each optimum that is not stored. The default is 10.")
    ] = None,
    as_json: AsJson = False,
    report: Annotated[Path | None, Option(help="Write a self-contained HTML page.")] = None,
    csv: Annotated[Path | None, Option(help="Write a row for each policy and episode.")] = None,
    record: Annotated[
        Path | None, Option(help="A folder for the first policy's worst episode, as every policy played it.")
    ] = None,
) -> None:
    """Compare policies on unseen episodes, against the optimum.

    With no --policy, the quick baselines are compared.

    Example: sdncc evaluate sdncc/Placement-Small-v0 --policy greedy --policy placement
    """
    from sdncc_agents.catalogue import read_description
    from sdncc_baselines.evaluation.protocol import evaluate
    from sdncc_baselines.evaluation.references import DEFAULT_SECONDS
    from sdncc_baselines.tables import write_rows
    from sdncc_cli.policies import find_policy, imported, is_agent, is_model_file
    from sdncc_env import InputError
    from sdncc_env.registration import task_of

    task, where = task_of(env_id), env_arguments(evaluate, scenario, instance, env_arg)
    limit = DEFAULT_SECONDS if reference_time_limit is None else reference_time_limit
    names = policy or task.default_baselines
    if vec_normalize or any(map(is_model_file, names)):
        note("Loading a zip or its statistics runs code from the file: use only those that you trust.")
    # What a user's policy prints must not land in the results.
    with redirect_stdout(sys.stderr), progress_bar() as progress:
        policies = {name: find_policy(name, task.baselines, samples) for name in names}
        if samples != 1 and not any(hasattr(one, "samples") for one in policies.values()):
            raise InputError("--samples needs an agent among the policies")
        evaluation = evaluate(
            policies if policy else None,
            env_id,
            episodes,
            seed=seed,
            split=split,
            time_limit=time_limit,
            reference_time_limit=limit,
            progress=progress,
            wrapper=None if wrapper is None else imported("wrapper", wrapper),
            vec_normalize=vec_normalize,
            **where,
        )
    if as_json:
        print_json(evaluation.to_dict())
    else:
        if evaluation.scenarios:
            print_table(*evaluation.scenario_table())
            say("")
        print_table(*evaluation.table())
        say(evaluation.caption)
    if csv is not None:
        write_rows(csv, evaluation.episode_rows())
    if record is not None:
        from sdncc_baselines.evaluation.record import write_records
        from sdncc_cli.reports.day import worst_episode

        if not (records := worst_episode(evaluation, limit)):
            raise InputError("--record needs a policy that chooses a placement for each period")
        write_records(records, record)
    if report is not None:
        from sdncc_cli.reports.day import worst_episode
        from sdncc_cli.reports.html import write_report

        runs = {name: read_description(name) for name in policies if is_agent(name, task.baselines)}
        curves = {("", name, run.seed): run.curve for name, run in runs.items() if run.curve}
        day = [] if task.static else worst_episode(evaluation, limit)
        write_report(evaluation, curves, report, day)


def references_command(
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
