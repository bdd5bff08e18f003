"""How a fixed set of instances or days is split for training, validation and test."""

from sdncc_env.errors import InputError
from sdncc_env.scenarios.keys import SPLITS, seed_of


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
