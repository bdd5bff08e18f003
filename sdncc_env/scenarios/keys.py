"""Keys: the 64-bit numbers that instances are drawn from, and how they pick among fixed instances or days.

A key's top two bits name its split, so no training seed or episode can reach a test instance.
The generator is SplitMix64, which gives the same draws on every platform and numpy version.
"""

import numpy as np

from sdncc_env.arrays import Keys, inner_kernel
from sdncc_env.errors import InputError, require_choice, require_integer

SPLITS = ("train", "validation", "test")

_SEED_BITS = 62
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""SplitMix64's stride: `scramble(state)`, `scramble(state + GOLDEN)`, … is a random stream."""


def key_of(seed: int, split: str = "train") -> int:
    require_choice("split", split, SPLITS)
    return SPLITS.index(split) << _SEED_BITS | require_integer("seed", seed, 0) & ((1 << _SEED_BITS) - 1)


def seed_of(key: int) -> tuple[int, str]:
    """The seed and split that `key_of` made this key from."""
    return key & ((1 << _SEED_BITS) - 1), SPLITS[key >> _SEED_BITS]


@inner_kernel
def scramble(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inner_kernel
def advance(keys: Keys) -> None:
    """Replace each key by that of the following episode, in the same split."""
    for i in range(len(keys)):
        split = keys[i] >> np.uint64(_SEED_BITS) << np.uint64(_SEED_BITS)
        keys[i] = split | scramble(keys[i] + GOLDEN) >> np.uint64(64 - _SEED_BITS)


def split_range(count: int, split: str) -> range:
    """The last fifth is for test, and the fifth before it for validation. Under three are all for test."""
    if count < len(SPLITS):
        return range(count if split == "test" else 0)
    held_out = max(1, count // 5)
    edges = 0, count - 2 * held_out, count - held_out, count
    return range(edges[SPLITS.index(split)], edges[SPLITS.index(split) + 1])


def pick(count: int, key: int, what: str = "episodes") -> int:
    """Which of `count` a key draws: seed n takes the nth of its split, counting round.

    `what` names the things counted, in the plural.
    """
    seed, split = seed_of(key)
    if not (choices := split_range(count, split)):
        raise InputError(
            f"the {split} split is empty: it takes {len(SPLITS)} or more {what} to keep training, validation "
            f"and test apart, and with only {count}, all are for test. Give more, or use the test split, "
            "as evaluate does"
        )
    return choices[seed % len(choices)]
