"""Lists the commands, and turns bad input into a short message and exit code 2."""

import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from sdncc_cli.commands import evaluation, experiments, import_, instances, list_, training
from sdncc_cli.console import note, plain_warnings

_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": training.demo_command,
    "list": list_.list_command,
    "train": training.train_command,
    "evaluate": evaluation.evaluate_command,
    "bench": experiments.bench_command,
    "import": import_.command,
    "export": instances.export_command,
    "solve": instances.solve_command,
    "score": instances.score_command,
    "references": evaluation.references_command,
    "paper": experiments.paper_command,
}
# The extra that brings each optional library.
_EXTRAS = {
    "distributed": "cluster",
    "minari": "minari",
    "rl_zoo3": "zoo",
    "sb3_contrib": "agents",
    "stable_baselines3": "agents",
    "torch": "agents",
}
# What a user's module can add.
_REGISTERED = ("environment", "solver", "policy")


def _import_modules(
    context: typer.Context,
    modules: Annotated[
        list[str] | None,
        typer.Option("--import", metavar="MODULE", help="Import this first, for what it registers."),
    ] = None,
) -> None:
    # Users' modules are found in the working folder, but cannot hide a library.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    for module in modules or ():
        from sdncc_cli.policies import imported
        from sdncc_env.files import recording_inputs

        context.with_resource(recording_inputs())
        with redirect_stdout(sys.stderr):
            imported("module", f"{module.removesuffix('.py')}:")


def _sparing_inputs(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**options: Any) -> None:
        from sdncc_env.files import recording_inputs  # late, so that --help is quick

        with recording_inputs():
            command(**options)

    return run


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="A reinforcement-learning benchmark for software-defined networking, caching and computing.",
        epilog="Example: sdncc demo",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_import_modules)
    for name, command in _COMMANDS.items():
        app.command(name)(_sparing_inputs(command))
    return app


def _refuse(message: str) -> None:
    note(f"error: {message}")
    sys.exit(2)


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        with plain_warnings():
            build_app()(arguments, prog_name="sdncc")
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        _refuse(f'this needs {error.name}. In a clone of sdncc, run: pip install ".[{extra}]"')
    except ValueError as error:
        from sdncc_env.errors import InputError, UnknownNameError

        if not isinstance(error, InputError):
            raise
        if isinstance(error, UnknownNameError) and error.what in _REGISTERED and not error.suggestion:
            _refuse(f"{error}. To register your own, start with: sdncc --import MODULE")
        _refuse(str(error))
