"""Averages of past demand, and the forecast that the controllers make from them."""

import math
from dataclasses import dataclass, field

import numpy as np

from sdncc_env.arrays import Floats, Ints
from sdncc_env.dynamic import Situation
from sdncc_env.dynamic.demand import periods_per_day

SLOW_HALF_LIFE = 32.0
_LOWEST_CYCLE = 0.2
_HALF_LIVES_READ = 24  # older periods weigh less than 1e-7 together


def faded(past: Floats, half_life: float | Floats) -> Floats:
    """The (K, U) average of past requests whose weights halve every `half_life` periods, one or (K,)."""
    weights = 0.5 ** (np.arange(len(past))[::-1, None] / np.broadcast_to(half_life, past.shape[1]))
    average: Floats = np.einsum("tk,tku->ku", weights / weights.sum(axis=0), past)
    return average


class RunningAverage:
    """`faded` for a day's situations in turn, each in constant time. Any other situation starts it afresh."""

    def __init__(self) -> None:
        self._expected: tuple[int, int, float, bytes] | None = None
        self._total: Floats = np.zeros(0)
        self._weight = 0.0

    def of(self, situation: Situation, half_life: float) -> Floats:
        past, left = situation.past, situation.periods_left
        if len(past) > 1 and self._expected == (len(past), left, half_life, past[-2:-1].tobytes()):
            kept = 0.5 ** (1 / np.float64(half_life))
            self._total, self._weight = kept * self._total + past[-1], kept * self._weight + 1
        else:
            weights = 0.5 ** (np.arange(len(past))[::-1] / half_life)
            self._total, self._weight = np.tensordot(weights, past, 1), weights.sum()
        self._expected = len(past) + 1, left - 1, half_life, past[-1:].tobytes()
        return self._total / (self._weight or 1)


@dataclass(frozen=True)
class Smoothing:
    """A forecast by exponential smoothing around a daily cycle, reverting to a slow average.

    The defaults are what benchmarks/dynamic_tuning.py finds for `mpc` on validation days of `small`.

    Args:
        horizon: How many periods to forecast.
        content_half_life: Of the fast average of a content's demand, in periods.
        compute_half_life: Likewise for a computation.
        reversion: How much of the way to the slow average the forecast goes in each period.
        follows_cycle: Whether to fit a daily cycle, once a day of demand has been seen.
        rates: The day's true rates, (T, K, U), which then are the forecast. No fair policy has them.
    """

    horizon: int = 8
    content_half_life: float = 1.0
    compute_half_life: float = 0.7
    reversion: float = 0.1
    follows_cycle: bool = True
    rates: Floats | None = field(default=None, kw_only=True, repr=False)

    def forecast(self, situation: Situation) -> Floats:
        """The requests of the coming periods, (at most `horizon`, K, U)."""
        if self.rates is not None:
            return self.rates[-situation.periods_left :][: self.horizon]
        past = self.recent(situation)
        cycle = self._cycle(situation, past)
        level = past / cycle[: len(past)]
        fast, slow = faded(level, self._half_lives(situation)), faded(level, SLOW_HALF_LIFE)
        kept = (1 - self.reversion) ** np.arange(1, len(cycle) - len(past) + 1)[:, None, None]
        forecast: Floats = (slow + kept * (fast - slow)) * cycle[len(past) :]
        return forecast

    def recent(self, situation: Situation, extra: int = 0) -> Floats:
        """The past that still counts, and `extra` periods more, so that a long episode does not slow down."""
        half_life = max(SLOW_HALF_LIFE, self.content_half_life, self.compute_half_life)
        periods = max(_HALF_LIVES_READ * half_life, periods_per_day(situation.instance.setting.duration_s))
        return situation.past[-math.ceil(min(periods, len(situation.past))) - extra :]

    def _cycle(self, situation: Situation, past: Floats) -> Floats:
        """A factor for each period of `past`, and each to forecast."""
        instance, ahead = situation.instance, min(self.horizon, situation.periods_left)
        day = periods_per_day(instance.setting.duration_s)
        if self.follows_cycle and len(past) >= day > 2:
            return _daily_cycle(past * instance.size_bits[:, None], instance.kind, day, ahead)
        return np.ones((len(past) + ahead, *past.shape[1:]))

    def _half_lives(self, situation: Situation) -> Floats:
        return np.where(situation.instance.kind, self.compute_half_life, self.content_half_life)


def _daily_cycle(bits: Floats, kind: Ints, day: int, ahead: int) -> Floats:
    """A sinusoid of mean 1 for each kind and user, fitted to the last day and carried `ahead` periods on."""
    turn = np.exp(2j * np.pi / day * np.arange(len(bits) + ahead))
    by_kind = np.einsum("tku,kc->tcu", bits[-day:], np.eye(2)[kind])
    wave = 2 * np.einsum("t,tcu->cu", turn[len(bits) - day : len(bits)].conj(), by_kind)
    wave /= np.maximum(by_kind.sum(axis=0), 1e-300)
    cycle: Floats = np.maximum(1 + (turn[:, None, None] * wave).real, _LOWEST_CYCLE)[:, kind]
    return cycle
