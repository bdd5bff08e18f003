"""Time and memory at ten times `us64`'s services and nodes."""

from collections.abc import Callable
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from scipy.spatial import Delaunay, KDTree

from benchmarks.certifying import gap_of, warm_up
from benchmarks.meters import peak_megabytes, timed
from benchmarks.rollouts import steps_per_second
from benchmarks.sections import Options, Table, duration, in_new_process, percent
from benchmarks.stepping import single_rollout
from sdncc_baselines import solve
from sdncc_env import Scenario
from sdncc_env.arrays import Floats
from sdncc_env.model.edge import great_circle_km
from sdncc_env.scenarios.builtin import BUILTIN
from sdncc_env.scenarios.networks import Map, network_on, setting_on, us64_map

_US64 = BUILTIN["us64"]
_GAP = 0.01
# The larger sizes outgrow the processor's cache, and one short timing is noisy.
_ALLOWANCE = 2


class Usage(NamedTuple):
    shape: tuple[int, int, int]
    set_up_s: float
    step_s: float
    greedy_s: float
    optimal_s: float
    gap: float
    added_mb: float
    peak_mb: float


def _denser(places: Map, factor: int) -> Map:
    """The same places, and random ones between them, as a Gabriel graph."""
    given = np.array(places.positions)
    count = len(given) * (factor - 1)
    added = np.random.default_rng(0).uniform(given.min(axis=0), given.max(axis=0), (count, 2))
    points = np.concatenate([given, added])
    positions, nearby = [(x, y) for x, y in points.tolist()], KDTree(points)
    triangles = np.sort(Delaunay(points).simplices).tolist()
    sides = sorted({side for a, b, c in triangles for side in ((a, b), (a, c), (b, c))})
    spans = [
        (a, b, great_circle_km(positions[a], positions[b]))
        for a, b in sides
        if nearby.query((points[a] + points[b]) / 2)[1] in (a, b)
    ]
    return Map([*places.names, *(f"town{i}" for i in range(count))], positions, spans)


def _scenario(places: Map, factor: int) -> Scenario:
    network = network_on(places, places.names.index(_US64.gateway))
    setting = setting_on(network, _US64.contents * factor, _US64.computations * factor)
    return Scenario("scaled", setting, _US64.sampler)


def _usage(service_factor: int, node_factor: int, time_limit: float) -> Usage:
    places = _denser(us64_map(), node_factor) if node_factor > 1 else us64_map()
    warm_up()
    single_rollout(gym.make("sdncc/Placement-Small-v0"), 2)
    loaded_mb = peak_megabytes()
    scenario, set_up_s = timed(_scenario, places, service_factor)
    step_s = 1 / steps_per_second(single_rollout(gym.make("sdncc/Placement-v0", scenario=scenario), 100), 0.3)
    instance = scenario.instance(0, "test")
    _, greedy_s = timed(solve, instance, "greedy")
    solution, optimal_s = timed(solve, instance, time_limit=time_limit, target_gap=_GAP)
    memory = peak_megabytes() - loaded_mb, peak_megabytes()
    return Usage(scenario.setting.shape, set_up_s, step_s, greedy_s, optimal_s, gap_of(solution), *memory)


def scaling(options: Options) -> Table:
    limit = 10 if options.quick else 60
    usages = [in_new_process(_usage, *factors, limit) for factors in ((1, 1), (10, 1), (1, 10))]
    table = Table(("", "`us64`", "10 × services", "10 × nodes"))

    def add(label: str, values: list[float], show: Callable[[float], str] = duration) -> Floats:
        """Add a row, and return its growth over `us64`."""
        growth = np.array(values[1:]) / values[0]
        grown = (f"{show(value)} ({factor:.1f}×)" for value, factor in zip(values[1:], growth, strict=True))
        table.add(label, show(values[0]), *grown)
        return growth

    shapes, count, megabytes = [usage.shape for usage in usages], "{:,}".format, "{:,.0f} MB".format
    table.add("Services K × servers S × users U", *(" × ".join(map(str, shape)) for shape in shapes))
    routes = add("**Routes**, S·U", [s * u for _, s, u in shapes], count)
    routing = add("Finding and pricing them", [usage.set_up_s for usage in usages])
    state = add("**State**, K·S + K·U + S·U", [k * s + k * u + s * u for k, s, u in shapes], count)
    step = add("One Placement step, observed", [usage.step_s for usage in usages])
    memory = add("Memory above the loaded program", [max(usage.added_mb, 1) for usage in usages], megabytes)
    table.add("Peak memory", *(megabytes(usage.peak_mb) for usage in usages))
    flows = add("**Flows**, K·S·U", [k * s * u for k, s, u in shapes], count)
    greedy = add("`greedy`", [usage.greedy_s for usage in usages])
    optimal = add(f"`optimal`, to {_GAP:.0%} or for {limit} s", [usage.optimal_s for usage in usages])
    table.add("Its certified gap", *(percent(usage.gap) for usage in usages))

    for label, excess, finished in (
        ("Routing grows as the routes do", routing / routes, True),
        ("A step grows as the state does", step / state, True),
        ("Memory grows as the state does", memory / state, True),
        ("`greedy` grows as the flows do", greedy / flows, True),
        ("`optimal` grows as the flows do", optimal / flows, all(usage.gap <= _GAP for usage in usages)),
    ):
        measured = f"{'at worst' if finished else 'cut short at'} {excess.max():.1f} times as fast"
        table.check(label, measured, finished and excess.max() <= _ALLOWANCE)
    return table
