import numpy as np
import torch

from sdncc_agents.placement.network import next_copies, scores_of


def moves(logits, shape):
    chosen = next_copies(torch.tensor(logits), shape, np.zeros(shape[0]), np.random.default_rng(0))
    return [(rows.tolist(), actions.tolist()) for rows, actions in chosen]


def test_a_small_instance_gets_one_action_for_each_look():
    assert moves([[1.0, 3, 2, 2, 0], [-2, -2, -2, -2, 0]], (2, 2, 2)) == [([0, 1], [1, 4])]


def test_it_goes_on_while_all_copies_together_are_likelier_than_stopping():
    assert moves([[-1.0, -0.9, -1, -1, 0]], (1, 2, 2)) == [([0], [1])]


def test_temperature_one_samples_from_the_policy():
    logits = torch.tensor([-1.0, 1.0, -2.0, 0.0])
    actions = scores_of(logits.repeat(20_000, 1), np.ones(20_000), np.random.default_rng(0)).argmax(axis=1)
    np.testing.assert_allclose(np.bincount(actions) / 20_000, logits.softmax(dim=0), atol=0.01)


def test_copies_added_together_share_neither_service_nor_server():
    grids = np.full((3, 100, 100), -20.0)
    grids[0, 0, 0], grids[0, 0, 1], grids[0, 1, 0], grids[0, 1, 1], grids[0, 2, 5] = 9, 8, 7, 6, 5
    grids[2, 7, 7] = 1
    logits = np.pad(grids.reshape(3, -1), ((0, 0), (0, 1)))
    assert moves(logits, grids.shape) == [([0, 1, 2], [0, 10_000, 707]), ([0], [101]), ([0], [205])]
