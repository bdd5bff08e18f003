"""`sdncc/Dynamic-v0`: keep a placement through a day, knowing only past demand."""

from typing import TypeVar

import numpy as np

from sdncc_env.arrays import Bools
from sdncc_env.dynamic.day import Day
from sdncc_env.dynamic.situation import Situation
from sdncc_env.envs.dynamic.batch import DynamicBatch
from sdncc_env.envs.dynamic.day_batch import DayBatch
from sdncc_env.envs.single import SingleEnv
from sdncc_env.envs.vector import BatchVectorEnv
from sdncc_env.model.solution import Solution

DayBatchType = TypeVar("DayBatchType", bound=DayBatch)


class DayEnv(SingleEnv[DayBatchType]):
    """What the environments that play a day have in common."""

    @property
    def day(self) -> Day:
        """The whole episode, its future included: for references, not for policies."""
        self._require_reset()
        return self.batch.day(0)

    @property
    def situation(self) -> Situation:
        """What the observation summarises, in full and in the model's units."""
        self._require_reset()
        return self.batch.situation(0)


class DynamicEnv(DayEnv[DynamicBatch]):
    """Keep a placement through a day of periods, knowing only past demand and the time of day.

    Actions:
        `service × number_of_servers + server` adds that copy, or evicts it if it is there. The last action
        commits the placement for the coming period. The mask hides copies that do not fit, and those
        already edited in this period. A masked action changes nothing.

    Observations:
        Past demand, local times, the placement, what a new copy costs, and `action_mask`;
        see docs/online.md.

    Rewards:
        −(f + migration) for a commit, and 0 for an edit.

    Episode end:
        Terminates on the last period's commit. A period commits itself after as many steps as there are
        actions.

    Args:
        render_mode: None, `"ansi"`, `"rgb_array"` or `"human"`.
        **arguments: Those of `PlacementEnv` but for `savings` and `prices`, and the keywords below.

    Keyword Args:
        period_s: The length of a period, by default 900 s.
        periods: How many an episode has, by default a day's.
        demand: A `Demand` model, the fields of `DailyDemand`, a folder of series or a request log.
        migration: A `Migration`, or its fields.
        failures: True, a `Failures`, or its fields. By default no server fails.
        foresight: Show each period's demand before its placement is chosen.
    """

    batch_type = DynamicBatch

    def action_masks(self) -> Bools:
        """Which actions change something, (K × S + 1,)."""
        return np.array(self.batch.observation["action_mask"][0], np.bool_)

    def encode(self, placement: Solution | Bools) -> list[int]:
        """Turn a placement into actions.

        Args:
            placement: A solution, or a (K, S) array of 0 and 1.

        Returns:
            The edits that lead to it from the start of a period, and the commit.
        """
        self._require_reset()
        return self.batch.encode(0, self.batch.as_placement(placement))


class DynamicVectorEnv(BatchVectorEnv[DynamicBatch]):
    """Many days of `DynamicEnv`, stepped together. It takes the same arguments, and `num_envs`."""

    batch_type = DynamicBatch

    def action_masks(self) -> Bools:
        """Which actions change something, (num_envs, K × S + 1)."""
        return self.batch.observation["action_mask"].astype(np.bool_)
