"""The messages with no learning: the scoreboard's measure of what a network adds to them."""

import numpy as np

from sdncc_agents.agent import Observations
from sdncc_agents.placement.cells import CandidateCells
from sdncc_agents.placement.messages import LEAD_IN_SERVICE, WORTH


def act(observation: Observations) -> int:
    """A Placement policy: adds the copy whose messages score best, while any is worth its upkeep."""
    cells = CandidateCells.of({name: value[None] for name, value in observation.items()})
    heard = cells.messages(np.zeros(len(cells.action), np.float32))
    score = heard[:, WORTH] + 4 * heard[:, LEAD_IN_SERVICE]  # the best of 17 such sums on validation seeds
    worthwhile = heard[:, WORTH] > 0
    if not worthwhile.any():
        return int(cells.placement.size)  # the action that stops
    return int(cells.action[worthwhile][score[worthwhile].argmax()])
