"""Raising the bound with the volume algorithm (Barahona and Anbil): steps along averaged subgradients."""

from typing import NamedTuple

import numpy as np

from sdncc_baselines.solvers.lagrangian.relaxation import find_penalties, new_relaxation, relax
from sdncc_baselines.solvers.problem import ANY_COUNT, Problem, cheapest_sources
from sdncc_env.arrays import Array, Bools, Floats, kernel, simd_kernel

FIRST_STRIDE = 0.02


class Dual(NamedTuple):
    """Where an ascent stands. Passing it on continues the ascent."""

    multipliers: Floats  # prices, then tolls, then count prices
    direction: Floats
    usage: Floats  # (K, S) how often each copy was chosen lately: nearly a fractional solution
    chosen: Bools  # (K, S) at `multipliers`
    bound: float
    stride: float

    @classmethod
    def start(cls, problem: Problem, placement: Bools, price: Floats | None = None) -> "Dual":
        """By default, users are priced at what they pay under `placement`."""
        price = cheapest_sources(problem, placement) if price is None else price
        # Copies that have to be paid for anyway start out free.
        count_price = -problem.copy_cost.max(axis=1, initial=0) * (problem.counts != ANY_COUNT)
        multipliers = np.concatenate(
            [price.ravel(), np.zeros_like(problem.limits.capacity_bits), count_price]
        )
        return cls(multipliers, np.zeros(0), placement.astype(np.float64), placement, -np.inf, FIRST_STRIDE)

    def restarted(self) -> "Dual":
        """Ready to climb again, after cells have been decided."""
        return self._replace(stride=FIRST_STRIDE)

    def price(self, problem: Problem) -> Floats:
        return self.multipliers[: problem.demand.size].reshape(problem.demand.shape)

    def toll(self, problem: Problem) -> Floats:
        return self.multipliers[problem.demand.size : -len(problem.demand)]


def step_weights(problem: Problem) -> Floats:
    """Scales that make every multiplier move by about the same cost per bit."""
    demand = problem.demand
    per_price = np.divide(1, demand, out=np.zeros_like(demand), where=demand > 0)
    typical = demand.sum() / max(len(demand), 1) or 1
    per_toll = 3 / np.maximum(problem.limits.capacity_bits, typical)
    # A service that nobody asks for still has to bid for room.
    per_count = 0.3 * np.maximum(demand.sum(axis=1), 0.1 * typical) / np.maximum(problem.counts, 1) ** 2
    return np.concatenate([per_price.ravel(), per_toll, per_count])


@simd_kernel
def _weighted_dot(weight: Floats, a: Floats, b: Floats) -> float:
    dot = 0.0
    for i in range(len(a)):
        dot += weight[i] * a[i] * b[i]
    return dot


@simd_kernel
def _mix(out: Array, keep: float, base: Array, add: float, other: Array) -> None:
    for i in range(len(out)):
        out[i] = keep * base[i] + add * other[i]


@kernel
def ascend(
    problem: Problem, weight: Floats, decided: Array, dual: Dual, cutoff: float, steps: int, blend: float
) -> Dual:
    """Take up to `steps` steps, stopping once the bound reaches `cutoff`.

    `blend` is the newest subgradient's share of the direction: less is slower, and ends closer.
    """
    state = new_relaxation(problem, decided, dual.multipliers)
    bound, stride, failures = relax(problem, state), dual.stride, 0
    centre, chosen, usage = state.point.copy(), state.chosen.copy(), dual.usage.copy()
    direction = (dual.direction if len(dual.direction) else state.slope).copy()
    first_toll = problem.demand.size
    for _ in range(steps):
        for link in range(first_toll, first_toll + len(state.toll)):
            if centre[link] <= 0:
                direction[link] = max(direction[link], 0.0)
        length = _weighted_dot(weight, direction, direction)
        if bound >= cutoff or not length > 0 or stride < 1e-7:
            break
        step = stride * max(cutoff - bound, 1e-5 * abs(cutoff)) / length
        for i in range(len(centre)):
            state.point[i] = centre[i] + step * weight[i] * direction[i]
        reached = relax(problem, state)
        agrees = _weighted_dot(weight, direction, state.slope) >= 0
        _mix(direction, 1 - blend, direction, blend, state.slope)
        _mix(usage.reshape(-1), 1 - blend, usage.reshape(-1), blend, state.chosen.reshape(-1))
        if reached > bound:
            bound, failures, stride = reached, 0, min(stride * 1.1, 2.0) if agrees else stride
            centre, chosen = state.point.copy(), state.chosen.copy()
        else:
            failures += 1
            if failures * blend >= 1:
                failures, stride = 0, stride * 0.66
    return Dual(centre, direction, usage, chosen, bound, stride)


@kernel
def penalties(problem: Problem, decided: Array, dual: Dual) -> tuple[float, Bools, Floats]:
    """The bound, the copies chosen, and how much forcing each FREE cell the other way adds to the bound."""
    state, penalty = new_relaxation(problem, decided, dual.multipliers), np.zeros(decided.shape)
    bound = relax(problem, state)
    find_penalties(problem, state, penalty)
    return bound, state.chosen, penalty
