"""From the network's logits to the copies that are added next."""

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from sdncc_agents.agent import Move, noisy_scores
from sdncc_env.arrays import Array

_CELLS_PER_COPY = 2500
_NEARLY_AS_GOOD = 1.0


def scores_of(logits: Tensor, temperature: Array, random: np.random.Generator) -> Array:
    """The action with the highest score is the one to take: at temperature 1, a sample from the policy.

    Whether to stop is decided first, against all copies together. Where many servers would do equally well,
    each alone is less likely than stopping, and the likeliest action would end the episode far too early.
    """
    scores = noisy_scores(logits, temperature, random)
    going_on = logits[:, :-1].logsumexp(dim=1).cpu().numpy() + temperature * random.logistic(size=len(scores))
    best = scores[:, :-1].max(axis=1, initial=-np.inf)
    scores[:, -1] = np.where(going_on > 0, np.minimum(best - _NEARLY_AS_GOOD, 0), np.inf)
    return scores


def next_copies(
    logits: Tensor, shape: tuple[int, ...], temperature: Array, random: np.random.Generator
) -> Iterator[Move]:
    """The best action of each row and, on instances of 5,000 cells or more, the next best copies too.

    Scoring all cells again after every copy would take time quadratic in the instance's size. Copies that
    are added together share neither service nor server, so each still fits after the others.
    """
    batch, services, servers = shape
    scores, rows = scores_of(logits, temperature, random), np.arange(batch)
    for rank in range(max(services * servers // _CELLS_PER_COPY, 1)):
        actions = scores[rows].argmax(axis=1)
        adding = actions < services * servers
        if rank == 0:
            yield rows, actions
        elif adding.any():
            yield rows[adding], actions[adding]
        rows = rows[adding]
        for row, action in zip(rows, actions[adding], strict=True):
            grid = scores[row, :-1].reshape(services, servers)
            grid[action // servers] = grid[:, action % servers] = -np.inf
