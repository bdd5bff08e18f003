"""How `evaluate` runs baselines and policies on a day, and where its references come from."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sdncc_baselines.dynamic.catalogue import BASELINES, ON_PATH
from sdncc_baselines.dynamic.controllers import Controller
from sdncc_baselines.dynamic.history import DayMetrics
from sdncc_baselines.dynamic.on_path import simulate_caches
from sdncc_baselines.dynamic.planner import clairvoyant
from sdncc_baselines.evaluation.base import Evaluator, Runner, require_whole
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.evaluation.references import Reference, stored_reference
from sdncc_baselines.solvers.interface import clock
from sdncc_env.arrays import Bools
from sdncc_env.dynamic import Day
from sdncc_env.files import blame


def _compute_reference(day: Day, time_limit: float) -> Reference:
    best = clairvoyant(day, time_limit)
    return Reference(best.cost, best.lower_bound, time_limit)


def _episode(batch: Any, row: int, seconds: float) -> Episode:
    day, info = batch.day(row), batch.info(row)
    require_whole(info["period"], day.periods)
    demand_bits = float(day.requests.sum(axis=(0, 2)) @ day.base.size_bits)
    figures = info["cost"], info["breakdown"], info["unserved_bits"], demand_bits, seconds / day.periods
    return Episode(*figures, metrics=DayMetrics(day, batch.plan(row).copy(), batch.toll_entries(row)))


class DynamicEvaluator(Evaluator):
    """Every baseline plays through the environment, so it meets the rules and costs that an agent does."""

    cost_unit = "J"

    def problem(self, seed: int) -> Day:
        self.env.reset(seed=seed)
        day: Day = self.env.day
        return day

    def fingerprint(self, seed: int) -> str:
        return self.problem(seed).fingerprint

    def group(self, seed: int) -> str:
        recorded = self.env.batch.calendar.recorded_days(self.env.split)
        return f"recorded day {seed % recorded}" if recorded else self.fingerprint(seed)

    def reference(self, seed: int, time_limit: float) -> Reference:
        day = self.problem(seed)
        return stored_reference(day.fingerprint, time_limit, lambda: _compute_reference(day, time_limit))

    def fresh_references(self, seed: int, time_limit: float) -> dict[str, Reference]:
        day = self.problem(seed)
        return {day.fingerprint: _compute_reference(day, time_limit)}

    def runner(self, policy: Any, time_limit: float | None) -> Runner | None:
        if isinstance(policy, str):
            return lambda seed: self.run_solver(policy, seed, time_limit)
        if not hasattr(policy, "decide"):
            return None
        return partial(self.control, policy if isinstance(policy, type) else lambda: policy)

    def run_solver(self, name: str, seed: int, time_limit: float | None) -> Episode:
        episode = self.control(lambda: BASELINES[name].new(self.env, seed, time_limit), seed)
        if name not in ON_PATH:
            return episode
        day = self.env.day
        vms = self.env.batch.plan(0) & day.base.setting.coefficients.is_compute[:, None]
        return simulate_caches(day, name, vms, seed=seed)

    def control(self, new_controller: Callable[[], Controller], seed: int) -> Episode:
        """Play a day with a fresh controller."""
        env, periods, started = self.env, self.problem(seed).periods, clock()
        controller, refused = new_controller(), 0
        for _ in range(periods):
            decided = controller.decide(env.situation)
            with blame("what decide returned"):
                wanted = env.batch.as_placement(decided)
            self._commit(wanted, controller)
            refused += int((wanted & ~env.batch.plan(0)[-1]).sum())
        return _episode(env.batch, 0, clock() - started)._replace(masked_actions=refused)

    def _commit(self, placement: Bools, controller: Controller) -> None:
        for action in self.env.encode(placement):
            self.env.step(action)

    def episode(self, records: list[Any], seconds: float) -> Episode:
        return _episode(self.env.batch, 0, seconds)

    def row_scorer(self) -> Callable[[Any, int, float], Episode]:
        return _episode


class OnlineEvaluator(DynamicEvaluator):
    """The same days, baselines and references, where a placement is one action."""

    def _commit(self, placement: Bools, controller: Controller) -> None:
        env, tolls = self.env, None
        if env.batch.selection == "tolls" and hasattr(controller, "tolls"):
            tolls = controller.tolls(env.situation, placement)
        env.step(env.encode(placement, tolls))
