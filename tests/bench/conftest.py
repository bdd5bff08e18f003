import json
import pickle
from pathlib import Path

import pytest

from sdncc_bench.cells import run_cell

POLICIES = """
import os
import sys
from pathlib import Path

def first(observation):
    return observation["action_mask"].argmax()

def fatal(observation):
    os.kill(os.getpid(), 9)

def fragile(observation):
    fault = Path(os.environ.get("FAULT_FILE", "none"))
    if fault.exists():
        kind = fault.read_text()
        if kind == "raise":
            raise RuntimeError("out of luck")
        if kind == "exit":
            sys.exit("giving up")
        fault.unlink()
        print("last words", flush=True)
        os.kill(os.getpid(), 9)
    return first(observation)
"""
RECIPE = """
format = "sdncc-recipe/1"
learner = "placement"
network = { width = 8, layers = 1 }
sources = [{ scenario = "own", lessons = 1, cells = 200 }]
imitation = { steps = 20, cells = 200, learning_rate = 0.01 }
validation = { checks = 1, episodes = 2 }
"""
SCENARIO = """
format = "sdncc-scenario/1"
topology = "ring.csv"
contents = 3
computations = 1

[distributions]
zipf_exponent = 0.9
"""


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """Writes bench.toml in the current folder, beside the files that it may name."""
    (tmp_path / "user").mkdir()
    monkeypatch.chdir(tmp_path / "user")
    monkeypatch.setenv("FAULT_FILE", str(tmp_path / "fault"))
    Path("mine.py").write_text(POLICIES)
    Path("short.toml").write_text(RECIPE)
    Path("ring.toml").write_text(SCENARIO)
    Path("ring.csv").write_text("source,target,latency\na,b,5 ms\nb,c,3 ms\nc,a,7 ms\n")

    def write(**changes):
        fields = {"format": "sdncc-bench/1", "scenarios": ["tiny"], "policies": ["greedy"], "episodes": 4}
        lines = (f"{key} = {as_toml(value)}\n" for key, value in (fields | changes).items())
        Path("bench.toml").write_text("".join(lines))
        return "bench.toml"

    return write


@pytest.fixture
def computed(monkeypatch):
    """The cells that ran. They run in this process, which spares starting workers."""
    names = []

    def run_here(cells, workers):
        for cell in cells:
            names.append(str(cell))
            yield cell, run_cell(pickle.loads(pickle.dumps(cell)))

    monkeypatch.setattr("sdncc_bench.sweep.run_locally", run_here)
    return names


@pytest.fixture
def no_chart(monkeypatch):
    monkeypatch.setattr("sdncc_bench.outputs._save_chart", lambda *_: None)


@pytest.fixture
def fault(tmp_path):
    """What `mine:fragile` does is written here: raise, exit, or die (once)."""
    return tmp_path / "fault"
