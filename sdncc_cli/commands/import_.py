from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from sdncc_cli.console import print_json, progress_bar, say


def _pairs(given: list[str] | None, flag: str, example: str) -> dict[str, str]:
    if any("=" not in pair for pair in given or ()):
        raise BadParameter(f"write it like {example}", param_hint=flag)
    return dict(pair.split("=", 1) for pair in given or ())


def command(
    topology: Annotated[
        str,
        Option(help="A graph, a list of links or sites, a latency matrix, or a name like topozoo/Surfnet."),
    ],
    output: Annotated[
        Path,
        Option(
            "--output", "-o", help="An instance (.json), or a scenario (.toml), which keeps measured days."
        ),
    ] = Path("instance.json"),
    requests: Annotated[
        list[Path] | None, Option(help="A log or table of requests, or a folder of them. May be repeated.")
    ] = None,
    services: Annotated[Path | None, Option(help="A table of service, kind, size and workload.")] = None,
    nodes: Annotated[Path | None, Option(help="A table of node, cache and compute.")] = None,
    traffic: Annotated[
        list[Path] | None,
        Option(help="Traffic matrices that weight the users: a file, folder or tar archive."),
    ] = None,
    top: Annotated[
        int | None, Option(metavar="N", help="Keep the N most requested objects. The rest cannot be cached.")
    ] = None,
    sites: Annotated[
        int | None, Option(metavar="N", help="Keep N of a list of sites or measured hosts.")
    ] = None,
    origin: Annotated[
        str | None, Option(help="Where the origin attaches. Default: the best-linked node.")
    ] = None,
    largest_component: Annotated[
        bool, Option("--largest-component", help="Keep the largest piece of a disconnected network.")
    ] = False,
    period: Annotated[
        str | None, Option(help="Such as '15 min'. Default: what the log covers, or 1 h.")
    ] = None,
    link_speed: Annotated[str | None, Option(help="For links with none, such as '10 Gbps'.")] = None,
    routing: Annotated[str, Option(help="latency, hops or ecmp.")] = "latency",
    paths: Annotated[int | None, Option(help="How many paths join a source to a user. Default: 1.")] = None,
    contents: Annotated[int | None, Option(help="How many to make up without tables. Default: 8.")] = None,
    computations: Annotated[int | None, Option(help="Likewise. Default: 4.")] = None,
    seed: Annotated[
        int | None, Option(help="Draws what the files leave out of an instance. Default: 0.")
    ] = None,
    unit: Annotated[
        list[str] | None, Option(metavar="COLUMN=UNIT", help="The unit of bare numbers, as in latency=ms.")
    ] = None,
    columns: Annotated[
        str | None, Option(metavar="TITLES", help="A table's columns by position, as in time,service,size.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="COLUMN=TITLE", help="A column's title, as in service=url, or none.")
    ] = None,
    decimal: Annotated[str | None, Option(help="point or comma, where 1,234 is in doubt.")] = None,
    date_order: Annotated[str | None, Option(help="dmy or mdy, where 01/02/2026 is in doubt.")] = None,
    files: Annotated[
        str | None, Option(help="consecutive or simultaneous, where the times of several logs start alike.")
    ] = None,
    skip_blank: Annotated[
        bool, Option("--skip-blank", help="Leave out requests that name no service.")
    ] = False,
    encoding: Annotated[str | None, Option(help="For files in neither Unicode nor Windows-1252.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary and the notes as JSON.")] = False,
) -> None:
    """Make an instance or a scenario file from your own topology and tables, and say what was assumed.

    Example: sdncc import --topology net.graphml --requests log.csv -o instance.json
    """
    options = dict(locals())  # most parameters are those of `import_scenario`
    from sdncc_env import import_instance, save_instance
    from sdncc_env.importing.scenario_writer import write_scenario_file

    for own in ("topology", "output", "seed", "as_json", "unit"):
        del options[own]
    if paths is None:
        del options["paths"]
    options |= {"requests": requests or None, "traffic": traffic or None}
    options["units"] = _pairs(unit, "--unit", "latency=ms")
    options["column"] = _pairs(column, "--column", "service=url")
    notes: list[str] = []
    with progress_bar() as progress:
        if output.suffix.lower() != ".toml":
            instance = import_instance(
                topology, seed=seed or 0, progress=progress, report=notes.append, **options
            )
            save_instance(instance, output)
            setting = instance.setting
        elif seed is None:
            setting = write_scenario_file(output, topology, options, progress, notes.append).setting
        else:
            raise BadParameter("a scenario draws anew for each episode; leave it out", param_hint="--seed")
    counts = dict(zip(("services", "servers", "users"), setting.shape, strict=True))
    if as_json:
        print_json({"output": str(output), **counts, "duration_s": setting.duration_s, "notes": notes})
        return
    for text in notes:
        say(f"- {text}")
    say("Wrote {}: {services} services, {servers} servers, {users} users.".format(output, **counts))
