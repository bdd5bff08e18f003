"""What the agent learns from: sets of instances, each with a solver's placement."""

import math
import re
import zlib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sdncc_agents.placement.cells import partly_placed, with_placement
from sdncc_agents.training.learner import OWN, Plan, Source, pick
from sdncc_agents.training.recipe import Size
from sdncc_agents.weights import read_arrays, write_arrays
from sdncc_baselines.evaluation.references import solve_uninterrupted
from sdncc_env import Scenario, get_scenario
from sdncc_env.arrays import Array, Bools, Floats, Ints
from sdncc_env.envs.joint.env import JointBatch
from sdncc_env.envs.placement.env import PlacementBatch
from sdncc_env.scenarios.networks import Map, network_on, setting_on, topohub_map
from sdncc_env.scenarios.sampler import Draws, ZipfSampler

_MOST_NODES = 48

_WORST_GAP = 0.2
_GAP_UNIT = 0.02


def is_held_out(name: str) -> bool:
    """Whether training never sees this Topology Zoo network: Geant, and about a quarter of the others."""
    # One operator's networks, such as its snapshots from different years, are much alike.
    operator = name[0] + re.split("[^a-z]", name[1:])[0]
    return operator == "Geant" or (operator != "Abilene" and zlib.crc32(operator.encode()) % 4 == 0)


def zoo_names() -> list[str]:
    return sorted(entry.name.removesuffix(".json") for entry in (files("topohub") / "data/topozoo").iterdir())


@cache
def _training_maps() -> list[Map]:
    maps = (topohub_map(f"topozoo/{name}") for name in zoo_names() if not is_held_out(name))
    return [places for places in maps if len(places.names) <= _MOST_NODES]


def varied_scenario(random: np.random.Generator, *, limited: bool) -> Scenario:
    """A random training network, catalogue, capacities and load."""

    def around(value: float, factor: float) -> float:
        return float(value * factor ** random.uniform(-1, 1))

    maps = [places for places in _training_maps() if not limited or len(places.names) <= 20]
    places = maps[random.integers(len(maps))]
    nodes = len(places.names)
    load = around(1, 1.8)
    servers = np.flatnonzero(random.random(nodes) < random.choice([0.5, 1, 1, 1])).tolist() or [0]
    capacity_bps = around(1e9 * load, 1.4) if limited else math.inf
    network = network_on(places, int(random.integers(nodes)), servers, capacity_bps)
    services = max(around(len(servers), 2), 2)
    cache_bits = around(18e9 if limited else 15e9, 1.7)
    compute_units = random.integers(2, 4).item()
    sampler = ZipfSampler(
        content_bps_per_user=0.6e9 * load,
        compute_bps_per_user=around(0.4e9 * load, 1.3),
        zipf_exponent=random.uniform(0.5, 1.1),
        user_spread=random.uniform(0.2, 0.4 if limited else 0.7),
        size_spread=random.uniform(0.15, 0.35 if limited else 0.65),
        cache_bits=(0.5 * cache_bits, 1.5 * cache_bits),
        compute_units=(compute_units, compute_units + random.integers(2, 5).item()),
    )
    return Scenario("varied", setting_on(network, round(0.72 * services), round(0.28 * services)), sampler)


class Demonstrations(NamedTuple):
    """Instances of one setting, and the teacher's answers."""

    scenario: Scenario
    draws: Draws
    observations: dict[str, Array]
    placements: Bools  # (N, K, S)
    costs: Floats

    @classmethod
    def prepare(
        cls, scenario: Scenario, random: np.random.Generator, cells: int, kept: Path
    ) -> "Demonstrations":
        """Instances with about `cells` cells in all. Answers are `kept`, so a resumed run solves nothing."""
        services, servers, _ = scenario.setting.shape
        batch = JointBatch(max(cells // max(services * servers, 15), 1), "nearest", scenario=scenario)
        batch.seed(random.integers(2**62, size=batch.size).tolist())
        batch.reset(batch.all_rows)
        instances = [batch.instance(row) for row in range(batch.size)]
        if not kept.exists():
            # Neither solver is given a time limit, so a seed repeats on any machine.
            quick = services * servers > 200 or scenario.setting.resource_count > 0
            solver, target_gap = ("lagrangian", 1.5e-3) if quick else ("optimal", 0.0)
            answers = [
                solve_uninterrupted(one, solver, time_limit=math.inf, target_gap=target_gap)
                for one in instances
            ]
            placements, costs = [one.placement for one in answers], [one.cost for one in answers]
            write_arrays(kept, {"placements": np.array(placements), "costs": np.array(costs)})
        stored = read_arrays(kept)
        return cls(scenario, Draws.of(instances), batch.observation, stored["placements"], stored["costs"])

    def _played(self, rows: Ints, placed: Bools) -> dict[str, Array]:
        """Placement's own observations, for the prices that these copies lead to."""
        batch, cells = PlacementBatch(len(rows), scenario=self.scenario), placed.reshape(len(rows), -1)
        batch.load(Draws(*(part[rows] for part in self.draws)), batch.all_rows)
        copies, in_order = cells.sum(axis=1), np.argsort(~cells, axis=1, kind="stable")
        for step in range(copies.max()):
            batch.step(in_order[:, step], batch.all_rows[copies > step])
        return batch.observation

    def examples(self, random: np.random.Generator, cells: int) -> tuple[dict[str, Array], Bools]:
        """About `cells` cells of observations with some of the teacher's copies, and the copies missing."""
        rows = random.integers(len(self.costs), size=max(cells // max(self.placements[0].size, 15), 1))
        placed = partly_placed(self.placements[rows], random)
        if "resource_capacity" in self.observations:
            seen = self._played(rows, placed)
        else:
            seen = with_placement({name: values[rows] for name, values in self.observations.items()}, placed)
        return seen, self.placements[rows] & ~placed


class LessonSource(Source):
    """Its scenario may also be `varied` or `varied-limited`."""

    weight: Annotated[float, Field(gt=0, le=1e9)] = 1.0
    lessons: Size = 100
    """How many sets of demonstrations it has."""
    cells: Size = 15_000
    """The size of a set: services × servers, summed over its instances."""


class Curriculum:
    """Sets of demonstrations, each solved when it is first needed."""

    def __init__(self, sources: Sequence[LessonSource], plan: Plan) -> None:
        self._sources = sources or [LessonSource()]
        self._plan = plan
        self._fixed = {source.scenario: self._fixed_scenario(source.scenario) for source in self._sources}
        self._sets: dict[tuple[int, int], Demonstrations] = {}

    def _fixed_scenario(self, name: str) -> Scenario | None:
        if name == OWN:
            own: Scenario = self._plan.env.unwrapped.scenario
            return own
        return None if name in ("varied", "varied-limited") else get_scenario(name)

    def pick(self, random: np.random.Generator) -> Demonstrations:
        index = pick([source.weight for source in self._sources], random)
        source = self._sources[index]
        key = index, int(random.integers(source.lessons))
        if key not in self._sets:
            # The trailing 1 keeps these streams apart from those of the training steps.
            own_random = np.random.default_rng([self._plan.seed, *key, 1])
            limited = source.scenario == "varied-limited"
            scenario = self._fixed[source.scenario] or varied_scenario(own_random, limited=limited)
            kept = self._plan.scratch / "lesson-{}-{}.npz".format(*key)
            self._sets[key] = Demonstrations.prepare(scenario, own_random, source.cells, kept)
        return self._sets[key]


class GapRewardBatch(PlacementBatch):
    """PPO's task after imitation: solved instances, rewarded at the end by the gap to the teacher.

    The best policy is the same as under −f. But f varies between instances by far more than between good
    placements, and no critic predicts it well enough to show differences of 0.1%.
    """

    def __init__(self, size: int, solved: Demonstrations) -> None:
        super().__init__(size, scenario=solved.scenario)
        self._solved = solved
        self._target = np.ones(size)

    def reset(self, rows: Ints) -> None:
        picked = (self.take_keys(rows) % len(self._solved.costs)).astype(np.int64)
        self._target[rows] = np.maximum(self._solved.costs[picked], 1e-300)
        self.load(Draws(*(part[picked] for part in self._solved.draws)), rows)

    def step(self, actions: Array, rows: Ints) -> None:
        super().step(actions, rows)
        gap = np.clip(self.cost / self._target - 1, -_WORST_GAP, _WORST_GAP)
        self.reward[:] = -gap / _GAP_UNIT * self.terminated
