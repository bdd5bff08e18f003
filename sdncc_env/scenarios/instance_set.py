"""A fixed set of instances, and how any fixed series is split for training, validation and test."""

from dataclasses import dataclass

from sdncc_env.arrays import Keys
from sdncc_env.errors import InputError
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.scenarios.keys import SPLITS, seed_of
from sdncc_env.scenarios.sampler import Draw, Draws


def split_range(count: int, split: str) -> range:
    """The last fifth is for test, and the fifth before it for validation. Under three are all for test."""
    if count < len(SPLITS):
        return range(count if split == "test" else 0)
    held_out = max(1, count // 5)
    edges = 0, count - 2 * held_out, count - held_out, count
    return range(*edges[SPLITS.index(split) :][:2])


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


@dataclass(frozen=True)
class InstanceSet:
    """A sampler of given instances, which share one setting."""

    instances: tuple[Instance, ...]

    def bind(self, setting: Setting) -> Draw:
        return self._draw

    def _draw(self, keys: Keys) -> Draws:
        places = [pick(len(self.instances), key, "instances") for key in keys.tolist()]
        return Draws.of([self.instances[place] for place in places])
