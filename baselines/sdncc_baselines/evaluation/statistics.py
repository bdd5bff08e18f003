"""The one interval behind every mean that is reported, and the paired test that rests on it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sdncc_env.arrays import Floats, Ints


class Estimate(NamedTuple):
    """A figure over the episodes in which it is defined.

    Attributes:
        mean: NaN if there are no such episodes.
        interval: Its 95% interval. None without two independent episodes.
    """

    mean: float
    interval: tuple[float, float] | None = None

    def within(self, least: float, most: float) -> "Estimate":
        """The same, with the interval cut to the values that the figure can take."""
        if self.interval is None:
            return self
        low, high = np.clip(self.interval, least, most).tolist()
        return Estimate(self.mean, (low, high))


UNDEFINED = Estimate(math.nan)


def _half_width(samples: list[Floats]) -> float:
    """The variances of the samples' means add up, with Welch and Satterthwaite's degrees of freedom."""
    counts = np.array([len(sample) for sample in samples])
    variances = np.array([sample.var(ddof=1) for sample in samples]) / counts
    if not variances.any():
        return 0.0
    freedom = 1 / ((variances / variances.sum()) ** 2 / (counts - 1)).sum()
    return float(stdtrit(freedom, 0.975) * math.sqrt(variances.sum()))


def estimate(table: Floats, groups: Ints | None = None, baseline: Floats | None = None) -> Estimate:
    """The mean of a (runs, episodes) table, with Student's interval over episodes and training runs.

    Episodes with the same number in `groups` count once. With a `baseline`, which is another table of the
    same episodes, it is the mean of their paired differences.
    """
    table = np.atleast_2d(table)
    baseline = np.zeros_like(table[:1]) if baseline is None else baseline
    groups = np.arange(table.shape[1]) if groups is None else groups
    defined = ~np.isnan(np.vstack([table, baseline])).any(axis=0)
    if not defined.any():
        return UNDEFINED
    table, baseline = table[:, defined], baseline[:, defined]
    mean = float(table.mean()) - float(baseline.mean())
    _, group = np.unique(groups[defined], return_inverse=True)
    if not (group.any() and math.isfinite(mean)):
        return Estimate(mean)
    by_group = np.bincount(group, table.mean(axis=0) - baseline.mean(axis=0)) / np.bincount(group)
    by_run = [runs.mean(axis=1) for runs in (table, baseline) if len(runs) > 1]
    middle, half = float(by_group.mean()), _half_width([by_group, *by_run])
    return Estimate(mean, (middle - half, middle + half))


def is_lower(table: Floats, other: Floats, groups: Ints | None = None) -> bool:
    """Whether a two-sided paired t-test at 5% finds the first table's mean lower, beyond rounding."""
    interval = estimate(table, groups, baseline=other).interval
    return interval is not None and interval[1] < -1e-9 * abs(estimate(other).mean)
