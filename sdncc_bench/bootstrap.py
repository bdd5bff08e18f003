"""Interquartile means and profiles of gaps, with bootstrapped intervals, as rliable recommends."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdncc_baselines.evaluation.statistics import Estimate
from sdncc_env.arrays import Floats, Ints

RESAMPLES = 2000
_AT_A_TIME = 50  # resamples; all at once would take gigabytes on the largest sweeps


class Summary(NamedTuple):
    mean: Estimate
    interquartile_mean: Estimate
    profile: list[Estimate]
    """The share of gaps within each threshold."""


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
    found = np.vstack([own, intervals]).T.tolist()
    mean, interquartile_mean, *profile = (Estimate(value, (low, high)) for value, low, high in found)
    return Summary(mean, interquartile_mean, profile)
