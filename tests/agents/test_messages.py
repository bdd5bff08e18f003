"""The compiled messages, against plain versions."""

import gymnasium as gym
import numpy as np
import pytest

from sdncc_agents.placement import messages as said
from sdncc_agents.placement.cells import CandidateCells
from sdncc_agents.placement.messages import expect, savings_alone
from sdncc_env.model.capacity import load_resources
from sdncc_env.model.selection import select_nearest


def cells_after(scenario, steps):
    env = gym.make("sdncc/Placement-v0", scenario=scenario).unwrapped
    observation, _ = env.reset(seed=3)
    for action in np.random.default_rng(0).integers(env.action_space.n - 1, size=steps):
        observation, *_ = env.step(action)
    return env, CandidateCells.of({name: value[None] for name, value in observation.items()})


def expected(features, belief, charge):
    servers, services = belief.shape
    saving, flow, work = (
        np.zeros(shape, np.float32) for shape in [belief.shape, charge.shape, (servers + 1, services)]
    )
    expect(features, 0, belief, np.float32(charge), saving, flow, work)
    return saving, flow


def test_expected_savings_match_a_sum_over_all_outcomes():
    features = cells_after("tiny", 1)[1].features
    servers, services = features.room.shape[2], features.demand.shape[2]
    belief = np.random.default_rng(0).random((servers, services), np.float32)

    def delivery(held):
        offered = np.where(held[:, None], features.route_cost[0, :-1, :, None], np.inf).min(axis=0)
        return (np.minimum(offered, features.cost_now[0]) * features.demand[0]).sum(axis=0)

    def savings_beside(held):
        alone = np.eye(servers, dtype=bool)[:, :, None]
        return np.array([delivery(held & ~one) - delivery(held | one) for one in alone])

    outcomes = [np.array(bits, bool)[:, None] for bits in np.ndindex((2,) * servers)]
    chances = [np.where(held, belief, 1 - belief).prod(axis=0) for held in outcomes]
    pairs = list(zip(chances, outcomes, strict=True))
    saving, flow = expected(features, belief, features.route_cost[0])
    np.testing.assert_allclose(saving, sum(p * savings_beside(held) for p, held in pairs), 1e-4, 1e-5)
    np.testing.assert_allclose(flow.sum(axis=0), features.demand[0].sum(axis=1), rtol=1e-5)
    assert (flow * features.route_cost[0]).sum() == pytest.approx(
        sum(p @ delivery(held) for p, held in pairs), rel=1e-4
    )
    np.testing.assert_allclose(savings_alone(features)[0], savings_beside(outcomes[0]), 1e-4, 1e-5)


def plain_link_terms(features, belief):
    """Each copy's relief of busy links and of excess, and the fullest link."""
    if not features.link_capacity.size:
        return 0 * belief, 0 * belief, 0
    _, flow = expected(features, belief, features.route_cost[0])
    crossed = features.route_links[0][..., None] == 1 + np.arange(features.link_capacity.size)
    usage = (crossed * features.route_shares[0][..., None]).sum(axis=1)
    fill = np.minimum(flow.ravel() @ usage / (flow.shape[1] * features.link_capacity[0]), 3)
    charges = usage @ np.minimum(fill, 1.2) ** 3, usage @ np.clip(fill - 0.95, 0, 1)
    return *(expected(features, belief, charge.reshape(flow.shape))[0] for charge in charges), fill.max()


def plain_messages(cells, belief):
    features, at = cells.features, (cells.server, cells.service)
    _, users, services = features.demand.shape
    grid = np.zeros((features.room.shape[2], services), np.float32)
    grid[at] = belief
    saving = expected(features, grid, features.route_cost[0])[0][at]
    busy_relief, excess_relief, fullest = plain_link_terms(features, grid)
    size, kind = features.size[0, cells.service], features.kind[0, cells.service]
    room = features.room[0, kind, cells.server]
    upkeep = users * features.copy_cost[0, cells.server, cells.service]
    worth = saving - upkeep + 0.3 * excess_relief[at]

    def alike(values):
        return values[:, None] == values

    def best(values, among):
        return np.where(among, values, 0).max(axis=1, initial=0)

    others = ~np.eye(len(belief), dtype=bool)
    here = alike(cells.server) & alike(kind)
    left = room * (1 + 1e-6) - size
    companions = here & others & (size <= left[:, None])
    rivals = here & others & ~companions
    siblings = alike(cells.service) & others
    weights = alike(kind) * (belief + 0.02)
    unit = weights @ (abs(worth) + 0.3 * upkeep) / weights.sum(axis=1)
    pair = worth + best(worth, companions)
    filled = worth + best(worth / size, companions) * left
    softened = {
        said.WORTH: worth / unit,
        said.MARGIN: 8 * (saving - upkeep) / (saving + upkeep),
        said.LEAD_IN_SERVICE: 3 * (worth - best(worth, siblings)) / unit,
        said.LEAD_AT_SERVER: 3 * (worth - best(worth, here & others)) / unit,
        said.PAIR_LEAD: 3 * (pair - best(pair, here)) / unit,
        said.FILLED_LEAD: 3 * (filled - best(filled, here)) / unit,
        said.DENSITY_LEAD: 3 * (worth - best(worth / size, here) * size) / unit,
        said.PAIR_LEAD_OVER_RIVAL: 3 * (pair - best(worth, rivals)) / unit,
        said.COMPANION_WORTH: best(worth, companions) / unit,
        said.RIVAL_WORTH: best(worth, rivals) / unit,
        said.RIVAL_BELIEF: rivals @ belief,
        said.ROOM_CLAIMED: (here & others) @ (belief * size) / room,
        said.COMPANION_BELIEF: companions @ belief,
        said.SERVICE_BELIEF: siblings @ belief,
        said.UPKEEP: upkeep / unit,
        said.BUSY_RELIEF: 0.5 * busy_relief[at] / unit,
        said.EXCESS_RELIEF: excess_relief[at] / unit,
    }
    return {index: value / np.sqrt(1 + abs(value)) for index, value in softened.items()} | {
        said.OWN_BELIEF: belief,
        said.SCALE: np.log(users * services / len(grid) / unit) / 4,
        said.FULLEST_LINK: np.full(len(belief), fullest / 2),
    }


@pytest.mark.parametrize(("scenario", "steps"), [("small", 0), ("small", 9), ("congested", 9)])
def test_every_message_matches_its_definition(scenario, steps):
    _, cells = cells_after(scenario, steps)
    belief = np.random.default_rng(1).random(len(cells.server), np.float32) ** 6
    plain, compiled = plain_messages(cells, belief), cells.messages(belief)
    assert sorted(plain) == list(range(said.MESSAGES))
    for index, values in plain.items():
        np.testing.assert_allclose(compiled[:, index], values, 1e-3, 1e-4, err_msg=f"message {index}")


def test_the_fullest_link_is_the_models_own():
    env, cells = cells_after("congested", 40)
    limits, instance = env.instance.setting.limits, env.instance
    load = np.empty_like(limits.capacity_bits)
    load_resources(limits, select_nearest(instance, env.solution.placement).flow(instance), load)
    fullest = (load / limits.capacity_bits).max()
    assert 0.5 < fullest < 3
    heard = cells.messages(np.zeros(len(cells.server), np.float32))
    assert 2 * heard[0, said.FULLEST_LINK] == pytest.approx(fullest, rel=1e-4)
