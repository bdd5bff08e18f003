"""The batched core's interface, and what every task shares: its scenario, keys and results."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Floats, Ints, Keys
from sdncc_env.envs.graph import GraphDisplay, graph_bytes
from sdncc_env.envs.observation import (
    EdgeView,
    InstanceView,
    instance_observation,
    observation_bytes,
    show_costs,
    store,
)
from sdncc_env.errors import (
    InputError,
    UnknownArgumentError,
    require_choice,
    require_integer,
    require_switches,
)
from sdncc_env.model.capacity import Limits
from sdncc_env.model.cost import UNSERVED_BITS, Breakdown, Costs
from sdncc_env.model.instance import Instance
from sdncc_env.model.simplex.state import Simplex
from sdncc_env.model.solution import Solution
from sdncc_env.scenarios.keys import SPLITS, advance, key_of
from sdncc_env.scenarios.lookup import Instances, ScenarioLike, get_scenario, scenario_of_instances
from sdncc_env.scenarios.sampler import Draws

MAX_BATCH_BYTES = 8 * 2**30

Group = tuple[Costs, Limits, Ints]
"""Some rows, and the compiled period that they share."""


class Batch(ABC):
    """`size` episodes of one task, stepped together. `rows` arguments are int64 indices of episodes.

    A subclass keeps `observation`, `terms`, `cost`, `reward`, `terminated` and `truncated` current,
    in place. Whoever hands them to a user copies them.
    """

    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    observation: dict[str, Array]
    terms: Floats  # (size, TERM_COUNT)
    cost: Floats
    reward: Floats
    terminated: Bools
    truncated: Bools
    informs_each_step = False
    """Whether `info` holds something that a learner needs before the episode ends."""

    def __init__(
        self,
        size: int,
        scenario: ScenarioLike | None = None,
        instance: Instances | None = None,
        reward: str = "cost",
        split: str = "train",
        graph: bool = False,
        **unexpected: Any,
    ) -> None:
        if "signals" in unexpected:
            raise UnknownArgumentError(
                "signals is for Online and Dynamic; in this task, read env.unwrapped.solution.metrics"
            )
        if unexpected:
            name = next(iter(unexpected))
            raise UnknownArgumentError(f"unknown argument {name!r} (unexpected keyword argument {name!r})")
        if scenario is not None and instance is not None:
            raise InputError(
                "give scenario or instance, not both; an ID such as Placement-Small sets scenario"
            )
        require_choice("reward", reward, ("cost", "relative"))
        require_choice("split", split, SPLITS)
        require_switches(graph=graph)
        self.graph = graph
        self.size = require_integer("num_envs", size, 1)
        if instance is None:
            self.scenario = get_scenario("small" if scenario is None else scenario)
        else:
            self.scenario = scenario_of_instances(instance)
        self.setting = self.scenario.setting
        self.relative = reward == "relative"
        self.split = split
        self.all_rows = np.arange(self.size)
        self.keys = np.zeros(self.size, np.uint64)
        self.seed([secrets.randbits(62) for _ in range(self.size)])

    def require_memory(self, bytes_each: int) -> None:
        if self.size * bytes_each > MAX_BATCH_BYTES:
            raise InputError(
                f"{self.size:,} environments of this size need {self.size * bytes_each / 2**30:,.1f} GiB, "
                f"past the limit of {MAX_BATCH_BYTES // 2**30} GiB; use fewer"
            )

    def _allocate(self, compact: bool, more_bytes_each: int = 0) -> None:
        """Make the arrays that hold each row's period, and begin the observation with what shows it."""
        setting, size = self.setting, self.size
        more_bytes_each += graph_bytes(setting) if self.graph else 0
        self.require_memory(observation_bytes(setting, compact) + more_bytes_each)
        self._draws, self._view = Draws.zeros(setting, size), InstanceView.zeros(setting, size)
        self._edge_view = EdgeView.of(setting, size)
        self._varies = setting.compiler.varies or setting.compiler.links_down is not None
        self._compiled = [(setting.compiler.unpriced, setting.limits)] * size
        self.observation = instance_observation(setting, self._view, compact)
        self._graph = GraphDisplay(setting, size) if self.graph else None
        self.observation |= self._graph.entries if self._graph else {}

    def _compile(self, rows: Ints, energy_price: Floats, links_down: tuple[int, ...] = ()) -> None:
        """Take on these rows' `_draws`, at an (S + 1,) `energy_price`."""
        if self._varies:
            compiler = self.setting.without_links(links_down).compiler
            for row in rows.tolist():
                services = self._draws.size_bits[row], self._draws.workload_units[row]
                costs = compiler.costs(*services, energy_price)
                self._compiled[row] = costs, compiler.limits(*services)
                if self._graph is not None:  # a way that is cut still shows what it would use
                    self._graph.show_ways(row, costs, self.setting.compiler.limits(*services))

    def _show_graph(self, group: Group, load: Array | None = None) -> None:
        """Call it once `_view` is current. `load` is over capacity, (size, L)."""
        if self._graph is not None:
            load = np.zeros_like(self._view.link_capacity) if load is None else load
            self._graph.show_state(*group, self._draws, self._view, load)

    def _groups(self, rows: Ints) -> Sequence[Group]:
        """Unless throughput, prices or failures make periods differ, one call of a kernel serves all rows."""
        if not self._varies or len(rows) == 1:
            costs, limits = self._compiled[rows[0] if self._varies else 0]
            return ((costs, limits, rows),)
        sharing: dict[tuple[int, int], list[int]] = {}
        for row in rows.tolist():
            costs, limits = self._compiled[row]
            sharing.setdefault((id(costs), id(limits)), []).append(row)
        return [(*self._compiled[group[0]], np.array(group)) for group in sharing.values()]

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex.of(self.setting)

    def _load_draws(self, fresh: Draws, rows: Ints) -> None:
        """Give `rows` these instances, at the setting's energy prices."""
        store(fresh, rows, self._draws)
        self._compile(rows, self.setting.energy_price)
        if self._edge_view is not None:
            for group in self._groups(rows):
                show_costs(*group, self._draws, self._edge_view)

    def require_own(self, solution: Solution) -> None:
        if solution.instance.setting.shape != self.setting.shape:
            raise InputError(f"this solution is for another instance: {solution.instance}")

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Choose what each row draws next. None leaves a row's sequence as it is."""
        for row, seed in enumerate(seeds):
            if seed is not None:
                self.keys[row] = key_of(seed, self.split)

    def take_keys(self, rows: Ints) -> Keys:
        keys = self.keys[rows]
        following = keys.copy()
        advance(following)
        self.keys[rows] = following
        return keys

    def info(self, row: int) -> dict[str, Any]:
        *joules, unserved_bits = self.terms[row].tolist()
        breakdown = dict(zip(Breakdown._fields, joules, strict=True))
        return {"cost": self.cost.item(row), "unserved_bits": unserved_bits, "breakdown": breakdown}

    def infos(self) -> dict[str, Any]:
        """Every row's `info`, as arrays."""
        terms = self.terms.T.copy()
        breakdown = dict(zip(Breakdown._fields, terms, strict=False))
        return {"cost": self.cost.copy(), "unserved_bits": terms[UNSERVED_BITS], "breakdown": breakdown}

    @abstractmethod
    def reset(self, rows: Ints) -> None:
        """Start these rows' next episodes, with `reward` 0 and neither end flag set."""

    @abstractmethod
    def step(self, actions: Array, rows: Ints) -> None:
        """Apply `actions[row]` to each of `rows`."""

    def instance(self, row: int) -> Instance:
        """The instance that the row's observation shows."""
        return self._draws.instance(self.setting, row)

    @abstractmethod
    def solution(self, row: int) -> Solution:
        """What the row's actions have decided, scored."""
