"""What holds for the command as a whole."""

import json
import shlex
import subprocess
import sys

import pytest
import typer

from sdncc_cli.main import build_app
from support import CASES

COMMANDS = typer.main.get_command(build_app()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_commands_help_has_an_example_that_parses(name, sdncc):
    code, out, _ = sdncc(name, "--help")
    assert code == 0
    program, command, *arguments = shlex.split(out.partition("Example:")[2].partition("\n\n")[0])
    assert (program, command) == ("sdncc", name)
    COMMANDS[name].make_context(name, arguments)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "sdncc_cli", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "torch", "gymnasium", "pydantic", "matplotlib", "sdncc_env"}
    assert all(name in run.stdout for name in COMMANDS)


@pytest.mark.parametrize("arguments", [["sovle"], ["solve"], ["solve", "a.json", "--time-limit", "soon"]])
def test_a_malformed_command_line_exits_2_with_its_usage(arguments, sdncc):
    code, out, err = sdncc(*arguments)
    assert (code, out) == (2, "")
    assert err.startswith("Usage: sdncc")


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def test_a_missing_extra_is_named(sdncc, monkeypatch):
    monkeypatch.setattr("sdncc_baselines.solve", raising(ModuleNotFoundError(name="torch.nn")))
    code, _, err = sdncc("solve", CASES / "line.json")
    assert code == 2
    assert 'pip install ".[agents]"' in err


@pytest.mark.parametrize("error", [ValueError("a bug"), ModuleNotFoundError(name="other")])
def test_a_bug_is_not_passed_off_as_bad_input(error, sdncc, monkeypatch):
    monkeypatch.setattr("sdncc_baselines.solve", raising(error))
    with pytest.raises(type(error)):
        sdncc("solve", CASES / "line.json")


@pytest.mark.slow
def test_nothing_but_json_reaches_standard_output_even_from_highs():
    command = [sys.executable, "-m", "sdncc_cli", "solve", CASES / "tiny-congested.json", "--solver", "milp"]
    run = subprocess.run([*command, "--json"], capture_output=True, text=True, check=True)
    assert json.loads(run.stdout)["status"] == "optimal"
