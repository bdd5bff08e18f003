"""Fewer than three episodes cannot be split, so they are all for test."""

import numpy as np
import pytest

from sdncc_baselines import evaluate
from sdncc_env import InputError, get_scenario
from sdncc_env.dynamic import MeasuredDemand, Replay
from sdncc_env.scenarios.keys import SPLITS, split_range
from support import make

HOURS = np.arange(72)
RECORDS = {
    "recorded episodes": {"scenario": "tiny", "demand": Replay(HOURS[:48, None, None] * np.ones((3, 11)))},
    "measured episodes": {"scenario": "tiny", "demand": MeasuredDemand({"a": (3600 * HOURS, 1 + HOURS)})},
    "instances": {"instance": [get_scenario("tiny").instance(seed) for seed in range(2)]},
}


def test_every_item_is_in_exactly_one_split():
    for count in range(1, 30):
        assert [item for split in SPLITS for item in split_range(count, split)] == list(range(count))
        assert split_range(count, "test")


@pytest.mark.parametrize("what", RECORDS)
def test_a_short_record_is_evaluated_and_never_trained_on(what):
    arguments = RECORDS[what] | {"period_s": 3600}
    found = evaluate("static", "sdncc/Online-v0", 2, reference_time_limit=0.1, **arguments)
    assert len(set(found.policies["static"].costs)) == 2
    for split in ("train", "validation"):
        with pytest.raises(InputError, match=f"{split} split is empty: it takes 3 or more {what}.* only 2"):
            make("Online", split=split, **arguments).reset(seed=0)
