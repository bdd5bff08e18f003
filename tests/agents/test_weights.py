import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from sdncc_agents import load_agent
from sdncc_agents.catalogue import SHIPPED
from sdncc_agents.weights import read_arrays
from sdncc_env import InputError


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(SHIPPED / "placement", tmp_path / "run")


def test_loading_unpickles_nothing(run, tmp_path):
    np.savez(run / "weights.npz", weight=np.array([TouchesWhenUnpickled(tmp_path / "ran")]))
    with pytest.raises(InputError, match="plain arrays"):
        load_agent(run)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [(lambda bias: bias[1:], "do not fit"), (lambda bias: bias * np.nan, "not all finite")],
)
def test_wrong_weights_are_refused(run, damage, cause):
    weights = read_arrays(run / "weights.npz")
    np.savez(run / "weights.npz", **weights | {"embed.bias": damage(weights["embed.bias"])})
    with pytest.raises(InputError, match=cause):
        load_agent(run)


@pytest.mark.parametrize("name", ["weights.npz", "agent.json"])
def test_a_file_that_is_cut_short_or_missing_is_named(run, name):
    (run / name).write_bytes((run / name).read_bytes()[:500])
    with pytest.raises(InputError, match=name):
        load_agent(run)
    (run / name).unlink()
    with pytest.raises(InputError, match=name):
        load_agent(run)


def test_a_newer_format_is_refused(run):
    description = json.loads((run / "agent.json").read_text())
    (run / "agent.json").write_text(json.dumps(description | {"format": "sdncc-agent/2"}))
    with pytest.raises(InputError, match="newer"):
        load_agent(run)


def test_an_unknown_name_lists_the_shipped_agents():
    with pytest.raises(InputError, match="placement"):
        load_agent("placment")
