"""Speed beside that of the last release, whose source comes from this repository's history."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import gymnasium as gym

from benchmarks.rollouts import BATCH, Rollout, steps_per_second
from benchmarks.sections import ROOT, Options, Skipped, Table
from benchmarks.stepping import batch_rollout, single_rollout
from sdncc_baselines import solve
from sdncc_baselines.dynamic.mpc import ModelPredictive
from sdncc_env import get_scenario

RELEASE, VERSION = "463e146", "0.3.0"
_FOLDERS = ".", "baselines"
_LEAST_RATIO = 0.95


def _stepping(name: str, size: int, calls: int) -> Rollout:
    env_id = f"sdncc/{name}-v0"
    return (
        batch_rollout(gym.make_vec(env_id, size), calls)
        if size > 1
        else single_rollout(gym.make(env_id), calls)
    )


def _solving(scenario: str, solver: str, count: int, target_gap: float = 0.0) -> Rollout:
    instances = [get_scenario(scenario).instance(seed, "test") for seed in range(count)]
    return lambda: len([solve(instance, solver, target_gap=target_gap) for instance in instances])


def _planning(name: str) -> Rollout:
    env = gym.make(f"sdncc/{name}-v0").unwrapped
    env.reset(seed=0)
    return lambda: len([ModelPredictive().decide(env.situation)])


_CASES: dict[str, Callable[[], Rollout]] = {
    f"{BATCH} × `Placement-Small`": lambda: _stepping("Placement-Small", BATCH, 300),
    "One `Placement-Small`": lambda: _stepping("Placement-Small", 1, 1000),
    "64 × `Placement-Congested`": lambda: _stepping("Placement-Congested", 64, 40),
    "One `Placement-Congested`": lambda: _stepping("Placement-Congested", 1, 500),
    "4 × `Placement-MediumCongested`": lambda: _stepping("Placement-MediumCongested", 4, 120),
    f"{BATCH} × `Joint-Congested`": lambda: _stepping("Joint-Congested", BATCH, 8),
    "One `Joint-Small`": lambda: _stepping("Joint-Small", 1, 200),
    "16 × `Dynamic-Congested`": lambda: _stepping("Dynamic-Congested", 16, 2000),
    "`optimal` on `small`": lambda: _solving("small", "optimal", 20),
    "`optimal` on `congested`, to 0.5%": lambda: _solving("congested", "optimal", 5, 0.005),
    "`optimal` on `us64`, to 1%": lambda: _solving("us64", "optimal", 2, 0.01),
    "`local-search` on `congested`": lambda: _solving("congested", "local-search", 3),
    "`exhaustive` on `tiny`": lambda: _solving("tiny", "exhaustive", 20),
    "`mpc` on `congested`": lambda: _planning("Dynamic-Congested"),
}


def _serve() -> None:
    """Measure the cases that standard input names, with whichever sdncc the working folder holds."""
    rollouts = {}
    for name in map(str.strip, sys.stdin):
        if name not in rollouts:
            rollouts[name] = _CASES[name]()
            rollouts[name]()  # compiles
        print(steps_per_second(rollouts[name], 0.1), flush=True)


@contextmanager
def _server(source: Path) -> Iterator[Callable[[str], float]]:
    """A function from a case to its steps, answers or decisions a second."""
    command, pipe = [sys.executable, "-m", "benchmarks.release"], subprocess.PIPE
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(str(source / folder) for folder in _FOLDERS)}
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, encoding="utf-8", cwd=source, env=variables
    ) as server:

        def measure(name: str) -> float:
            print(name, file=server.stdin, flush=True)
            return float(server.stdout.readline())

        yield measure


@contextmanager
def released_source(commit: str) -> Iterator[Path]:
    command = ["git", "archive", commit, "sdncc_env", "baselines"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        raise Skipped(f"this copy has no history with commit {commit}")
    with TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        Path(folder, "benchmarks").symlink_to(ROOT / "benchmarks")
        yield Path(folder)


def release(options: Options) -> Table:
    table = Table(("Case", f"A second in {VERSION}", "Now", "Times as fast"))
    with released_source(RELEASE) as source, _server(source) as old, _server(ROOT) as new:
        for name in _CASES:
            turns = [(old(name), new(name)) for _ in range(3 if options.quick else 15)]
            rates = (f"{float(f'{median(one):.3g}'):,.10g}" for one in zip(*turns, strict=True))
            ratio = median(after / before for before, after in turns)
            table.add(name, *rates, f"{ratio:.2f}")
            table.check(f"{name}: at most 5% slower", f"{ratio:.2f}×", ratio >= _LEAST_RATIO)
    return table


if __name__ == "__main__":
    _serve()
