"""Interquartile means and performance profiles of gaps, with stratified bootstrap intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdncc_env.arrays import Floats

RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


def _estimate(values: Floats) -> Estimate:
    """`values` has the data's own figure, then each resample's."""
    low, high = np.quantile(values[1:], [0.025, 0.975], method="nearest")
    return Estimate(float(values[0]), float(low), float(high))


def _weights(count: int, random: np.random.Generator) -> Floats:
    """Equal weights, then those of each resample with replacement, (1 + RESAMPLES, count)."""
    equal = np.full(count, 1 / count)
    return np.vstack([equal, random.multinomial(count, equal, RESAMPLES) / count])


class GapDistribution:
    """The gaps of one method, from a (runs, episodes) table for each scenario.

    Scenarios weigh the same, however many episodes they have. Within each, runs and episodes are both
    resampled: all runs meet the same episodes, so their gaps are not independent.
    """

    def __init__(self, tables: Sequence[Floats]) -> None:
        random, weights = np.random.default_rng(0), []
        for table in tables:
            runs, episodes = (_weights(count, random) for count in table.shape)
            weights.append((runs[:, :, None] * episodes[:, None, :]).reshape(1 + RESAMPLES, -1) / len(tables))
        gaps = np.concatenate([table.ravel() for table in tables])
        order = np.argsort(gaps, kind="stable")
        self._gaps = gaps[order]
        self._share_below = np.pad(np.hstack(weights)[:, order].cumsum(axis=1), ((0, 0), (1, 0)))

    def _mean_between(self, first: float, last: float) -> Estimate:
        weights = np.diff(np.clip(self._share_below, first, last), axis=1) / (last - first)
        counted = weights > 1e-12  # an infinite gap outside the range does not count
        return _estimate((weights * np.where(counted, self._gaps, 0)).sum(axis=1))

    @property
    def mean(self) -> Estimate:
        return self._mean_between(0, 1)

    @property
    def interquartile_mean(self) -> Estimate:
        return self._mean_between(0.25, 0.75)

    def share_within(self, gap: float) -> Estimate:
        """The performance profile at `gap`."""
        return _estimate(self._share_below[:, np.searchsorted(self._gaps, gap, side="right")].round(12))
