import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=HealthCheck,
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Keep tests away from the user's stored reference values, and from downloading data."""
    os.environ["SDNCC_DATA"] = os.environ.get("SDNCC_DATA") or str(tmp_path_factory.mktemp("no-data"))
    os.environ["SDNCC_CACHE"] = str(tmp_path_factory.mktemp("cache"))


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def sdncc(capsys):
    """Run the command in this process."""
    from sdncc_cli.main import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
