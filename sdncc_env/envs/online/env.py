"""`sdncc/Online-v0`: Dynamic's day, with one step for each period."""

import numpy as np

from sdncc_env.arrays import Array, Bools
from sdncc_env.envs.dynamic.env import DayEnv
from sdncc_env.envs.online.batch import OnlineBatch
from sdncc_env.envs.vector import BatchVectorEnv
from sdncc_env.model.solution import Solution


class OnlineEnv(DayEnv[OnlineBatch]):
    """Change a placement once in each period of a day, knowing only past demand and the time of day.

    Actions:
        One bit for each copy, at `service × number_of_servers + server`. A 1 adds that copy, or evicts it
        if it is there. With `actions="scores"`, a score above 0.5 asks for the copy, and one below −0.5
        evicts it. Zeros keep the placement. Every action is legal: new copies take a server's room first,
        and push out those that save least for their size.

    Observations:
        Past demand, local times, the placement and what a new copy costs. With `savings=True`, also what
        each copy would save; see docs/online.md.

    Rewards:
        −(f + migration) of the period.

    Episode end:
        Terminates after the last period.

    Args:
        render_mode: None, `"ansi"`, `"rgb_array"` or `"human"`.
        **arguments: Those of `DynamicEnv`, and the keywords below.

    Keyword Args:
        actions: `"changes"` or `"scores"`.
        savings: Observe what each change would have gained on past demand.
        reward_parts: Add the reward's parts by service and by server to `info`.
    """

    batch_type = OnlineBatch

    def encode(self, placement: Solution | Bools) -> Array:
        """Turn a placement into an action.

        Args:
            placement: A solution, or a (K, S) array of 0 and 1.

        Returns:
            The action that leads to it from the present placement, if it fits.
        """
        self._require_reset()
        change: Array = (self.batch.as_placement(placement).astype(np.int8) - self.batch.placement(0)).ravel()
        return change.astype(np.float32) if self.batch.actions == "scores" else np.abs(change)


class OnlineVectorEnv(BatchVectorEnv[OnlineBatch]):
    """Many days of `OnlineEnv`, stepped together. It takes the same arguments, and `num_envs`."""

    batch_type = OnlineBatch
