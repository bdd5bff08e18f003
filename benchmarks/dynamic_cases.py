"""The cases that the controllers are tuned on."""

import os
from pathlib import Path

from sdncc_bench.settings import SHIPPED

ENV_ID = "sdncc/Dynamic-v0"


def cases():
    """The environment's arguments for drawn demand, by row."""
    return {
        "small": {"scenario": "small"},
        "congested": {"scenario": "congested"},
        "congested, failures": {"scenario": "congested", "failures": True},
        "medium": {"scenario": "medium"},
        "nsfnet": {"scenario": SHIPPED / "online/nsfnet.toml"},
    }


def measured_cases():
    """Those for measured demand, which need the folder `nab` under $SDNCC_DATA."""
    series = Path(os.environ.get("SDNCC_DATA", "")) / "nab"
    return {f"{name}, measured": {"scenario": name, "demand": series} for name in ("small", "congested")}
