"""What several test modules share."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"


def external_data(name):
    """A folder of data that cannot be shipped, under $SDNCC_DATA. Skips the test where it is absent."""
    folder = Path(os.environ.get("SDNCC_DATA", "")) / name
    if "SDNCC_DATA" not in os.environ or not folder.is_dir():
        pytest.skip(f"set SDNCC_DATA to a folder that holds {name}/")
    return folder


def read_case(name):
    return json.loads((CASES / f"{name}.json").read_text())
