"""The imitation loss."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from sdncc_agents.agent import IMPOSSIBLE
from sdncc_agents.placement.network import PolicyOutput
from sdncc_env.arrays import Bools

_CHOICE_WEIGHT = 0.25


def imitation_loss(output: PolicyOutput, missing: Bools) -> Tensor:
    """Any of the teacher's `missing` copies is a right action, and every layer should believe in them all."""
    cells = output.cells
    device = output.logits.device
    wanted = missing[cells.observation, cells.service, cells.server]
    right = np.zeros(output.logits.shape, np.bool_)
    right[cells.observation, cells.action] = wanted
    right[:, -1] = ~right.any(axis=1)
    log_chances = output.logits.log_softmax(dim=1)
    choice = (
        -log_chances.masked_fill(~torch.as_tensor(right, device=device), IMPOSSIBLE).logsumexp(dim=1).mean()
    )
    logits = torch.stack(output.belief_logits)
    errors = binary_cross_entropy_with_logits(
        logits, torch.as_tensor(wanted, device=device).float().expand_as(logits), reduction="none"
    )
    later_count_more = torch.linspace(0, 1, len(logits) + 1, device=device)[1:] ** 2
    belief = errors.sum(dim=1) @ later_count_more / later_count_more.sum()
    return _CHOICE_WEIGHT * choice + belief / (int(wanted.sum()) + 1)
