"""Several scenarios, and which of them each key draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

from sdncc_env.errors import InputError
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.builtin import builtin_scenario
from sdncc_env.scenarios.keys import SPLITS, seed_of
from sdncc_env.scenarios.scenario import Scenario
from sdncc_env.scenarios.zoo import ZOO, ZOO_NETWORKS, ZOO_TEST_SIZE, on_topology


@dataclass(frozen=True, eq=False)
class Mix:
    name: str
    scenarios: tuple[Scenario, ...]
    splits: Mapping[str, Sequence[int]]
    """The places in `scenarios` that each split goes round."""
    test_size: int

    @classmethod
    def of(cls, listed: Sequence[Scenario]) -> "Mix":
        """Every split has them all, and the test set has each as often as it is listed."""
        scenarios = list({id(one): one for one in listed}.values())
        places = [list(map(id, scenarios)).index(id(one)) for one in listed]
        rounds = max(min(one.test_size for one in listed) // len(listed), 1)
        name = ", ".join(one.name for one in scenarios)
        return cls(name, tuple(scenarios), dict.fromkeys(SPLITS, places), rounds * len(listed))

    @cached_property
    def names(self) -> list[str]:
        """Those that several scenarios share are numbered."""
        names = [one.name for one in self.scenarios]
        return [name if names.count(name) == 1 else f"{name} #{i}" for i, name in enumerate(names)]

    @property
    def setting(self) -> Setting:
        raise needs_one_scenario()

    def choose(self, key: int) -> int:
        """A place in `scenarios`. Consecutive seeds go round their split's."""
        seed, split = seed_of(key)
        # A scenario goes round its own days by the same seed, and would be left with every nth of them.
        # The high bits, which all but the first of an environment's keys have, part the two choices.
        return self.splits[split][(seed + (seed >> 32)) % len(self.splits[split])]


def needs_one_scenario() -> InputError:
    return InputError(
        "this needs one scenario, and was given several. The environments, `evaluate`, the planner and "
        "stock recipes such as ppo take several"
    )


@cache
def zoo() -> Mix:
    networks = [(split, name) for split, names in ZOO_NETWORKS.items() for name in names.split()]
    scenarios = tuple(on_topology(builtin_scenario("congested"), f"topozoo/{name}") for _, name in networks)
    splits = {split: [i for i, (own, _) in enumerate(networks) if own == split] for split in SPLITS}
    return Mix(ZOO, scenarios, splits, ZOO_TEST_SIZE)
