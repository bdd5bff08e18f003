"""From a scenario and the environment's arguments to the day that each key draws."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import Field

from sdncc_env.arrays import Bools, Floats
from sdncc_env.dynamic.day import Day, Migration, transfer_routes
from sdncc_env.dynamic.demand import DAY_S, DailyDemand, Demand, periods_per_day, random_stream, utc_offset_s
from sdncc_env.dynamic.replay import MeasuredDemand, Replay, TrafficReplay
from sdncc_env.errors import InputError, require_integer, validated
from sdncc_env.files import PathLike, blame
from sdncc_env.model.fields import Figure, Strict
from sdncc_env.model.instance import Setting, frozen_figures
from sdncc_env.scenarios.keys import split_range
from sdncc_env.scenarios.readers import read_series
from sdncc_env.scenarios.scenario import Scenario

PERIOD_S = 900.0
_FAILURE_STREAM, _LINK_FAILURE_STREAM = 100, 101

_Options = TypeVar("_Options", bound=Strict)
Fields = Mapping[str, Any]


class Failures(Strict):
    """Each server or link is up and down in turn, for exponential times. All are up before the day starts.

    Attributes:
        mean_uptime_s: Seconds from a repair to the next failure.
        mean_repair_s: Seconds from a failure to its repair.
    """

    mean_uptime_s: Annotated[Figure, Field(gt=0)] = 172_800
    mean_repair_s: Annotated[Figure, Field(gt=0)] = 3600

    def draw(self, random: np.random.RandomState, periods: int, servers: int, period_s: float) -> Bools:
        """Draw an episode's failures.

        Args:
            random: The stream to draw from.
            periods: T.
            servers: How many servers or links there are.
            period_s: The length of a period, in seconds.

        Returns:
            Which are up in each period, (T, servers).
        """
        stays_up, stays_down = (math.exp(-period_s / s) for s in (self.mean_uptime_s, self.mean_repair_s))
        up = np.ones((periods + 1, servers), np.bool_)
        for t, luck in enumerate(random.random_sample((periods, servers))):
            up[t + 1] = np.where(up[t], luck < stays_up, luck >= stays_down)
        return up[1:]


def _options(name: str, kind: type[_Options], given: _Options | Fields | None) -> _Options:
    with blame(name):
        return validated(kind, {} if given is None else given)


def _failures(name: str, given: Failures | Fields | bool | None) -> Failures | None:
    if given is None or given is False:
        return None
    return _options(name, Failures, None if given is True else given)


class Calendar:
    """Draws days. The scenario gives each its sizes, capacities and mean demand."""

    def __init__(
        self,
        scenario: Scenario,
        period_s: float = PERIOD_S,
        periods: int | None = None,
        demand: Demand | Fields | PathLike | None = None,
        migration: Migration | Fields | None = None,
        failures: Failures | Fields | bool | None = None,
        link_failures: Failures | Fields | bool | None = None,
    ) -> None:
        if isinstance(period_s, bool) or not isinstance(period_s, Real) or not 1 <= float(period_s) <= DAY_S:
            raise InputError(f"period_s must be between 1 and {DAY_S} seconds, not {period_s!r}")
        self.scenario: Scenario = scenario
        self.link_failures: Failures | None = _failures(
            "link_failures", scenario.link_failures if link_failures is None else link_failures
        )
        edge = scenario.setting.edge
        if self.link_failures is not None:
            edge = edge.changed(links_down=edge.links_down or ())
        self.setting: Setting = replace(scenario.setting, duration_s=float(period_s), edge=edge)
        self.demand: Demand = self._demand_model(demand)
        self._require_effect(demand)
        if periods is None:
            periods = periods_per_day(period_s)
            if isinstance(self.demand, Replay):
                periods = min(periods, len(self.demand.requests))
        self.periods: int = require_integer("periods", periods, 1)
        self.migration: Migration = _options("migration", Migration, migration)
        self.failures: Failures | None = _failures("failures", failures)
        self._transfer_routes: tuple[Floats, Bools] = transfer_routes(self.setting)

    def _demand_model(self, demand: Demand | Fields | PathLike | None) -> Demand:
        scenario = self.scenario
        if demand is None and scenario.replay:
            return Replay.from_log(cast(PathLike, list(scenario.replay)), self.setting, scenario)
        if demand is None and scenario.series is not None:
            if callable(scenario.series):
                return MeasuredDemand(read_series(cast(PathLike, scenario.series())))
            return MeasuredDemand.from_folder(scenario.series)
        if demand is None and scenario.imported and scenario.imported.traffic:
            return TrafficReplay(scenario.imported.traffic, self.setting.duration_s)
        if isinstance(demand, str | os.PathLike) and Path(demand).is_dir():
            return MeasuredDemand.from_folder(demand)
        if isinstance(demand, str | os.PathLike) or hasattr(demand, "columns"):  # or a DataFrame
            return Replay.from_log(cast(PathLike, demand), self.setting, scenario)
        if scenario.flash_reach_s is not None and (demand is None or isinstance(demand, Mapping)):
            demand = {"flash_reach_s": scenario.flash_reach_s, **(demand or {})}
        return demand if isinstance(demand, Demand) else _options("demand", DailyDemand, demand)

    def _require_effect(self, given: object) -> None:
        """A key that these days have no use for is refused: a study of it would draw a flat line."""
        scenario, period_s = self.scenario, self.setting.duration_s
        is_logged = isinstance(self.demand, Replay) and not isinstance(self.demand, TrafficReplay)
        for key in scenario.stated:
            if key != "period" and is_logged:
                raise InputError(
                    f"{key} shapes drawn demand, but a replayed log gives these days' requests; "
                    "remove it from the scenario"
                )
            # A demand function may give counts for the scenario's period.
            if key == "period" and scenario.setting.duration_s != period_s and scenario.demand is None:
                raise InputError(
                    f"period has no effect on a day, whose periods last period_s = {period_s:g} s; remove it "
                    f"from the scenario, and give the environment period_s={scenario.setting.duration_s:g} "
                    "if you want periods of that length"
                )
        # 0 asks for no effect, and stored runs list every field, with its default.
        harmless = None, 0, DailyDemand().commute_depth
        if (
            isinstance(given, Mapping)
            and given.get("commute_depth") not in harmless
            and not self.setting.network.radio
        ):
            raise InputError(
                "demand: commute_depth moves demand between radio zones, but this scenario has none"
            )

    def recorded_days(self, split: str) -> int | None:
        """After how many seeds the split's record of demand or of prices comes round, if it has one."""
        records: list[range] = []
        if isinstance(self.demand, Replay):
            records.append(self.demand.episodes(self.periods, split))
        if isinstance(self.demand, MeasuredDemand):
            records.append(self.demand.episodes(self.periods, split, self.setting.duration_s))
        if self.scenario.prices is not None:
            records.append(split_range(len(self.scenario.prices.factors) // 24, split))
        return min(map(len, records), default=None)

    def draw(self, key: int) -> Day:
        drawn = self.scenario.draw(np.array([key], np.uint64))
        drawn.requests[:] *= self.setting.duration_s / self.scenario.setting.duration_s
        base = drawn.instance(self.setting, 0)
        timeline = self.demand.draw(base, self.periods, key)
        transfer_cost, reachable = self._transfer_routes
        up = np.tile(reachable, (self.periods, 1))
        if self.failures is not None:
            random = random_stream(key, _FAILURE_STREAM)
            up &= self.failures.draw(random, self.periods, len(reachable), self.setting.duration_s)
        links_up = None
        if self.link_failures is not None:
            random, links = random_stream(key, _LINK_FAILURE_STREAM), len(self.setting.network.links)
            links_up = self.link_failures.draw(random, self.periods, links, self.setting.duration_s)
        return Day(
            base,
            frozen_figures("demand: past", timeline.past, (len(timeline.past), *base.requests.shape)),
            frozen_figures("demand: requests", timeline.requests, (self.periods, *base.requests.shape)),
            up,
            self.migration.prices(base, transfer_cost),
            float(timeline.start_s),
            key,
            self._energy_prices(key, timeline.start_s, range(self.periods)),
            self.migration.scale * self.migration.vm_startup_j,
            links_up,
        )

    def _energy_prices(self, key: int, start_s: float, periods: range) -> Floats | None:
        if self.scenario.prices is None:
            return None
        utc_start_s = (start_s - utc_offset_s(self.setting.network)) % DAY_S
        return self.scenario.prices.draw(self.setting, key, utc_start_s, periods)

    def prices_since_yesterday(self, day: Day) -> Floats:
        """The energy prices of each period in the day before an episode, and then in the episode."""
        before = range(-periods_per_day(self.setting.duration_s), 0)
        past = None if day.key is None else self._energy_prices(day.key, day.start_s, before)
        own = [day.energy_price(t) for t in range(day.periods)]
        return np.concatenate([own[:1] * len(before) if past is None else past, own])
