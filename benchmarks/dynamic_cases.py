"""The cases that the controllers are tuned on."""

from dataclasses import replace

from sdncc_bench.settings import SHIPPED
from sdncc_env import get_scenario

ENV_ID = "sdncc/Dynamic-v0"


def cases():
    """The environment's arguments, by row."""
    return {
        **{
            name: {"scenario": name}
            for name in ("small", "congested", "medium", "edge", "bursty", "backbone")
        },
        "congested, failures": {"scenario": "congested", "failures": True},
        "nsfnet": {"scenario": SHIPPED / "online/nsfnet.toml"},
        "small, measured": {"scenario": replace(get_scenario("small"), series=get_scenario("bursty").series)},
    }
