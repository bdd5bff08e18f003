"""Dynamic's episodes, stepped together."""

from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Ints
from sdncc_env.envs.dynamic import rules
from sdncc_env.envs.dynamic.day_batch import DayBatch
from sdncc_env.envs.observation import space_of
from sdncc_env.errors import InputError
from sdncc_env.model.solution import Solution, score


class DynamicBatch(DayBatch):
    def __init__(self, size: int, foresight: bool = False, compact: bool = False, **arguments: Any) -> None:
        super().__init__(size, foresight, compact, **arguments)
        services, servers, _ = self.setting.shape
        self._due = np.zeros(size, np.int64)
        self.observation_space = space_of(self.observation)
        self.action_space = spaces.Discrete(services * servers + 1)

    def step(self, actions: Array, rows: Ints) -> None:
        if actions.dtype.kind not in "iu" or actions.shape != (self.size,):
            raise InputError(f"an action must be one whole number, not {actions.dtype} {actions.shape[1:]}")
        arrays = self._usual.is_compute, self._draws, self._state, self._seen
        count = rules.edit(*arrays, actions.astype(np.int64, copy=False), rows, self._due)
        if count < 0:
            raise InputError(f"action {actions[-1 - count]} is not in {self.action_space}")
        if count:
            self._commit(self._due[:count])

    def solution(self, row: int) -> Solution:
        """While a period is edited, or once its demand is shown, that period with its edits so far."""
        if self._state.steps[row] or self.foresight:
            return score(self.instance(row), self.placement(row))
        return super().solution(row)

    def encode(self, row: int, placement: Bools) -> list[int]:
        """Actions that turn the row's placement into this one, evictions first, and commit it."""
        held = self._state.held[row]
        edits = np.flatnonzero(held & ~placement), np.flatnonzero(placement & ~held)
        return [*np.concatenate(edits).tolist(), held.size]
