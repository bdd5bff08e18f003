"""How stepping is timed. Both virtual environments import this, so it needs only numpy."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

BATCH = 256

Rollout = Callable[[], int]
"""Resets, replays recorded actions, and returns how many steps that took. No policy is timed."""


def random_allowed(mask: Any, random: np.random.Generator) -> Any:
    """An index that `mask` allows, along its last axis."""
    return ((1 + random.random(mask.shape)) * np.asarray(mask)).argmax(axis=-1)


def steps_per_second(rollout: Rollout, seconds: float) -> float:
    """Per second of CPU time, over whole rollouts that last at least `seconds`."""
    steps, started = 0, time.process_time()
    while (spent := time.process_time() - started) < seconds or not steps:
        steps += rollout()
    return steps / spent
