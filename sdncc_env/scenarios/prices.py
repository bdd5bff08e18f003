"""Energy prices by node and hour, from which each day takes one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Floats, Keys, RebuiltOnCopy, frozen
from sdncc_env.errors import InputError
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.keys import pick, seed_of, split_range

HOUR_S = 3_600
CARBON = "g/kWh"


class Hourly(NamedTuple):
    """One region's figures."""

    first_hour: int
    """Since 1970, in UTC."""
    values: Floats
    """NaN in a gap."""
    unit: str


@dataclass(frozen=True, eq=False)
class PriceSeries(RebuiltOnCopy):
    """Whole days in UTC. They are split for training, validation and test as a list of instances is."""

    nodes: tuple[str, ...]
    factors: Floats  # (hours, nodes)
    carbon_g_per_kwh: float | None = None
    """What a factor of 1 stands for, if the series are of carbon."""
    mean_hours: int | None = None
    """Means are taken over this many hours at the start, where the factors average 1. None stands for all."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", frozen(self.factors))

    @classmethod
    def of(cls, series: Mapping[str, Hourly], is_made_up: bool = False) -> "PriceSeries":
        """Of the days that all of these nodes' series cover whole.

        Means are those of the training days, so that they tell nothing of the others. They are of all days
        if there are none to train on, or if a made-up grid draws every day alike.
        """
        if len(units := sorted({one.unit for one in series.values()})) > 1:
            raise InputError(
                f"the series must share one unit, but they are in {' and '.join(units)}; convert them, or "
                'give the unit of each file that lacks one, as in { file = …, unit = "EUR/MWh" }'
            )
        first = -(-max(one.first_hour for one in series.values()) // 24) * 24
        days = max(min(one.first_hour + len(one.values) - first for one in series.values()) // 24, 0)
        table = np.stack([one.values[first - one.first_hour :][: 24 * days] for one in series.values()], 1)
        by_day = table.reshape(days, 24, len(series))
        kept = by_day[~np.isnan(by_day).any(axis=(1, 2))].reshape(-1, len(series))
        if not len(kept):
            raise InputError(
                "there is no whole day, from midnight to midnight in UTC, that every series covers"
            )
        training_hours = 24 * len(split_range(len(kept) // 24, "train"))
        mean_hours = None if is_made_up or not training_hours else training_hours
        if not (mean := float(kept[:mean_hours].mean())):
            raise InputError("every figure of the series' first days, which set its scale, is 0 or less")
        return cls(tuple(series), kept / mean, mean if units == [CARBON] else None, mean_hours)

    def means(self) -> dict[str, float]:
        """Rounded, which hides the last bits of sums that differ between platforms."""
        means = self.factors[: self.mean_hours].mean(axis=0)
        return dict(zip(self.nodes, means.round(6).tolist(), strict=True))

    def day_of(self, key: int) -> int:
        """The day that a key draws. It refuses a split that has none."""
        return pick(len(self.factors) // 24, key, "whole days of prices")

    def require_days(self, keys: Keys) -> None:
        """If all days are for test, so are their means, which a single period uses."""
        if not split_range(len(self.factors) // 24, "train"):
            for key in keys.tolist():
                self.day_of(key)

    def draw(self, setting: Setting, key: int, utc_start_s: float, periods: range) -> Floats:
        """Each period's mean price at each server and the origin, (T, S + 1). Other nodes keep their own.

        Periods before the episode are negative. Before the record, its first hour holds.
        """
        days = len(self.factors) // 24
        start_h = 24 * self.day_of(key) + utc_start_s / HOUR_S
        edges_h = start_h + np.arange(periods.start, periods.stop + 1) * (setting.duration_s / HOUR_S)
        hours = np.arange(np.floor(edges_h[0]), np.ceil(edges_h[-1]) + 1)
        # An episode starts at local midnight, so it can pass its split's end. It then goes round within it.
        own = split_range(days, seed_of(key)[1])
        into = hours[:-1].astype(np.int64) - 24 * own.start
        factors = self.factors[np.maximum(24 * own.start + np.minimum(into, into % (24 * len(own))), 0)]
        area = np.vstack([np.zeros(len(self.nodes)), factors.cumsum(axis=0)])
        prices = np.tile(setting.energy_price, (len(periods), 1))
        for source, node in enumerate(setting.network.sources):
            if (name := setting.network.node_ids[node]) in self.nodes:
                at_edges = np.interp(edges_h, hours, area[:, self.nodes.index(name)])
                prices[:, source] = np.maximum(np.diff(at_edges) / np.diff(edges_h), 0).round(6)
        return prices
