import json

from sdncc_baselines import SOLVERS
from sdncc_env import env_ids


def test_list_names_everything_that_a_command_takes(sdncc):
    listed = json.loads(sdncc("list", "--json").out)
    assert list(listed["environments"]) == list(env_ids())
    assert listed["solvers"].keys() == SOLVERS.keys()
    assert listed["agents"].keys() == {"dynamic", "joint", "online", "placement", "planner"}
    assert {"tiny", "large"} <= listed["scenarios"].keys() and "quick" in listed["recipes"]
    for kind in ("environments", "scenarios", "solvers", "agents", "recipes"):
        described = sdncc("list", kind).out
        assert all(name in described and text in described for name, text in listed[kind].items())


def test_the_list_fits_on_a_screen_and_names_each_thing_once(sdncc):
    listed, plain = json.loads(sdncc("list", "--json").out), sdncc("list").out
    assert len(plain.splitlines()) < 24 and max(map(len, plain.splitlines())) <= 80
    words = plain.replace(",", " ").split()
    assert all(name in words for kind in listed.keys() - {"environments"} for name in listed[kind])
    assert words.count("robust-mpc") == 1 and "did you mean 'solvers'" in sdncc("list", "solver").err
