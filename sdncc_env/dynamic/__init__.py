"""A day of periods, with shifting demand and a cost for every new copy."""

from sdncc_env.dynamic.calendar import Failures
from sdncc_env.dynamic.day import Day, Migration, Situation
from sdncc_env.dynamic.demand import DailyDemand
from sdncc_env.dynamic.replay import MeasuredDemand, Replay

__all__ = ["DailyDemand", "Day", "Failures", "MeasuredDemand", "Migration", "Replay", "Situation"]
