"""Means and paired tests of any measure, and bootstrapped interquartile means and profiles of gaps."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sdncc_env.arrays import Floats, Ints

RESAMPLES = 2000
_AT_A_TIME = 50  # resamples; all at once would take gigabytes on the largest sweeps


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    def without_interval(self) -> "Estimate":
        return Estimate(self.value, math.nan, math.nan)


class Summary(NamedTuple):
    mean: Estimate
    interquartile_mean: Estimate
    profile: list[Estimate]
    """The share of gaps within each threshold."""

    def without_intervals(self) -> "Summary":
        profile = [share.without_interval() for share in self.profile]
        return Summary(self.mean.without_interval(), self.interquartile_mean.without_interval(), profile)


def _estimate(by_episode: Floats, *by_run: Floats) -> Estimate:
    """The variances of episodes and of training runs add up, with Welch and Satterthwaite's freedom."""
    mean = float(by_episode.mean())
    if len(by_episode) < 2:
        return Estimate(mean, math.nan, math.nan)
    samples = [sample for sample in (by_episode, *by_run) if len(sample) > 1]
    counts = np.array([len(sample) for sample in samples])
    variances = np.array([sample.var(ddof=1) for sample in samples]) / counts
    if not variances.any():
        return Estimate(mean, mean, mean)
    freedom = 1 / ((variances / variances.sum()) ** 2 / (counts - 1)).sum()
    half = float(stdtrit(freedom, 0.975) * math.sqrt(variances.sum()))
    return Estimate(mean, mean - half, mean + half)


def mean_estimate(table: Floats) -> Estimate:
    """Of a (runs, episodes) table, over the episodes in which every run's figure is finite."""
    table = table[:, np.isfinite(table).all(axis=0)]
    return _estimate(table.mean(axis=0), table.mean(axis=1))


def beats(table: Floats, other: Floats) -> bool:
    """Whether a two-sided paired t-test at 5% finds the first table's mean lower, beyond rounding."""
    if not (both := np.isfinite(table).all(axis=0) & np.isfinite(other).all(axis=0)).any():
        return False
    table, other = table[:, both], other[:, both]
    difference = _estimate(table.mean(axis=0) - other.mean(axis=0), table.mean(axis=1), other.mean(axis=1))
    return bool(difference.high < -1e-9 * abs(other.mean()))


def _weights(tables: Sequence[Floats], groups: Sequence[Ints]) -> Iterator[Floats]:
    """Rows of a weight for each gap: first the data's own, and then those of each resample."""
    yield np.concatenate([np.full(table.size, 1 / table.size) for table in tables])[None] / len(tables)
    random = np.random.default_rng(0)

    def resampled(table: Floats, group: Ints) -> Floats:
        counts = len(table), int(group.max()) + 1
        runs, drawn = (random.multinomial(n, np.full(n, 1 / n), _AT_A_TIME) / n for n in counts)
        episodes = drawn[:, group] / drawn[:, group].sum(axis=1, keepdims=True)
        return np.asarray(runs[:, :, None] * episodes[:, None, :]).reshape(_AT_A_TIME, -1)

    for _ in range(RESAMPLES // _AT_A_TIME):
        yield np.hstack(list(map(resampled, tables, groups))) / len(tables)


def _mean_between(gaps: Floats, share_below: Floats, first: float, last: float) -> Floats:
    weights = np.diff(np.clip(share_below, first, last), axis=1) / (last - first)
    counted = weights > 1e-10  # an infinite gap outside the range does not count
    return np.asarray((weights * np.where(counted, gaps, 0)).sum(axis=1))


def summarise(
    tables: Sequence[Floats], thresholds: Sequence[float] = (), groups: Sequence[Ints] = ()
) -> Summary:
    """The gaps of one method, from a (runs, episodes) table for each scenario.

    Scenarios weigh the same, as if the smaller tables were repeated to match. The interquartile mean is
    rliable's of all those gaps, which drops a quarter of them at each end, rounded down. Within a scenario,
    runs and episodes are both resampled: all runs meet the same episodes, so their gaps are not independent.
    Episodes with the same number in `groups` are drawn together.
    """
    groups = groups or [np.arange(table.shape[1]) for table in tables]
    count = len(tables) * math.lcm(*(table.size for table in tables))
    dropped = (count // 4) / count
    gaps = np.concatenate([table.ravel() for table in tables])
    order = np.argsort(gaps, kind="stable")
    gaps = gaps[order]
    batches = []
    within = np.searchsorted(gaps, thresholds, side="right")
    for weights in _weights(tables, groups):
        share_below = np.pad(weights[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        means = (_mean_between(gaps, share_below, *ends) for ends in ((0, 1), (dropped, 1 - dropped)))
        batches.append(np.column_stack([*means, share_below[:, within].round(10)]))
    own, *resamples = batches
    intervals = np.quantile(np.vstack(resamples), [0.025, 0.975], axis=0, method="nearest")
    mean, interquartile_mean, *profile = map(Estimate._make, np.vstack([own, intervals]).T.tolist())
    return Summary(mean, interquartile_mean, profile)
