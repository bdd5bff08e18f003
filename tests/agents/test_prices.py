"""The link prices that the placement network works out, and the route tables that it needs for them."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from sdncc_agents import PlacementPolicy, load_agent, make_vec_env, train
from sdncc_agents.placement import prices
from sdncc_agents.placement.cells import CandidateCells
from sdncc_agents.placement.network import PlacementNetwork
from sdncc_agents.training.recipe import load_recipe, recipe_from_dict
from sdncc_agents.weights import weights_of
from sdncc_baselines import evaluate
from sdncc_env import InputError

CONGESTED = "sdncc/Placement-Congested-v0"


def plain_prices(features, chance):
    cost, demand = features.route_cost[0], features.demand[0]
    users = len(demand)
    crossed = features.route_links[0][..., None] == 1 + np.arange(features.link_capacity.size)
    usage = (crossed * features.route_shares[0][..., None]).sum(axis=1).reshape(*cost.shape, -1)
    price = np.zeros(usage.shape[2])
    for _ in range(prices.ROUNDS):
        flow = np.zeros(cost.shape)
        for u, order in enumerate((cost + usage @ price).argsort(axis=0).T):
            covered = np.minimum(chance[order].cumsum(axis=0), 1)
            flow[order, u] = np.diff(covered, axis=0, prepend=0) @ demand[u]
        fill = np.tensordot(flow, usage) / (users * features.link_capacity[0])
        excess = np.clip(fill - prices.TARGET_FILL, -prices.LARGEST_EXCESS, prices.LARGEST_EXCESS)
        moved = (price + prices.PRICE_OFFSET) * np.exp(prices.PACE * excess) - prices.PRICE_OFFSET
        price = np.clip(moved, 0, prices.HIGHEST)
    return price, cost + usage @ price


def test_prices_match_a_plain_version():
    env = gym.make(CONGESTED)
    env.reset(seed=1)
    for action in (3, 40, 77):
        observation, *_ = env.step(action)
    cells = CandidateCells.of({name: value[None] for name, value in observation.items()})
    beliefs = np.random.default_rng(0).random(len(cells.server), np.float32) ** 7
    chance = np.vstack([observation["placement"].T, np.ones(len(observation["size"]))])
    chance[cells.server, cells.service] = beliefs
    price, cost = plain_prices(cells.features, chance)
    assert 0 < np.count_nonzero(price) < len(price)

    found = prices.LinkPrices(cells)
    found.adjust(beliefs)
    priced = found.cells.features
    np.testing.assert_allclose(found.price[0], price, 1e-3, 1e-6)
    np.testing.assert_allclose(priced.route_cost[0], cost, 1e-3)
    np.testing.assert_array_equal(priced.by_distance[0], cost[:-1].argsort(axis=0).T)
    held = np.vstack([observation["placement"].T, np.ones(len(observation["size"]))])
    np.testing.assert_allclose(
        priced.cost_now[0], np.where(held[:, None], cost[..., None], np.inf).min(0), 1e-3
    )
    np.testing.assert_array_equal(cells.features.route_cost[0], observation["route_cost"])


@pytest.mark.parametrize(("scenario", "differs"), [("small", False), ("congested", True)])
def test_prices_change_nothing_without_link_limits(scenario, differs):
    observations = make_vec_env("sdncc/Placement-v0", 2, 0, scenario=scenario).reset()
    shipped, without = load_agent("placement").network, PlacementNetwork(32, 8)
    without.load_state_dict(shipped.state_dict())
    assert torch.equal(shipped(observations).logits, without(observations).logits) != differs


def test_a_compact_observation_gets_its_routes_from_the_environment():
    agent = load_agent("placement")
    full, compact = (evaluate(agent, CONGESTED, 2, compact=flag).policies["policy"] for flag in (False, True))
    np.testing.assert_array_equal(full.costs, compact.costs)
    with pytest.raises(InputError, match="compact=False"):
        agent.predict(gym.make(CONGESTED, compact=True).reset(seed=0)[0])
    with pytest.raises(InputError, match="compact=False"):
        PPO(PlacementPolicy, make_vec_env(CONGESTED, compact=True))


def test_normalised_observations_are_refused():
    with pytest.raises(InputError, match="norm_obs=False"):
        PPO(PlacementPolicy, VecNormalize(make_vec_env("sdncc/Placement-Tiny-v0", 2)), n_steps=32).learn(1)


def test_a_run_starts_from_its_base_and_trains_on_a_compact_environment(tmp_path):
    recipe = recipe_from_dict(load_recipe("placement-links").model_dump() | {"validation": {"episodes": 1}})
    agent = train(CONGESTED, tmp_path, recipe, compact=True)
    np.testing.assert_equal(weights_of(agent.network), weights_of(load_agent("placement").network))
