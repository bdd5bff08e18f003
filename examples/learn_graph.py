"""A plain graph network for Online, trained on what-if costs. One file, to copy and change.

The network looks at a draft placement, and says what each copy is worth beside the others. The policy takes
some copies away, adds the most promising, and keeps the result if the network prefers it. In training, the
environment says what such trials would really have saved, and the worths are fitted to that.

    python examples/learn_graph.py sdncc/Online-Congested-v0
"""

import argparse
import time
from typing import Any

import gymnasium as gym
import numba
import numpy as np
import torch
from torch import Tensor, nn

from sdncc_baselines import evaluate

STEPS = 2000
DAYS = 32  # played at once
WIDTH = 32
LEVELS = 3  # of demand and of prices. The first is the mean demand, at no toll
CLOSE = 0.02  # a small difference in cost, in the observation's unit
NOISES = CLOSE * np.float32([0, 0.25, 0.5, 0.5, 1, 1, 2, 4])  # on the worths, for each trial
LATER = 0.8 ** np.arange(1, 4) * 2  # what each of the following periods counts for


class Seen:
    """A batch of observations as tensors. B counts days, K services, S servers, U users, and E edges."""

    def __init__(self, observation: dict[str, np.ndarray]) -> None:
        self.arrays = observation
        self.entries = entries = {name: torch.as_tensor(value) for name, value in observation.items()}
        nodes, edges = (torch.arange(entries[name].shape[1]) for name in ("node_features", "edge_features"))
        # Matrices of 0 and 1 carry the messages. Padding has the index −1, so its rows are all 0.
        self.tails, self.heads = (entries["edge_index"][..., None] == nodes).float().unbind(1)
        self.servers = (entries["server_node"][..., None] == nodes).float()
        self.users = (entries["user_node"][..., None] == nodes).float()
        self.user_share = self.users.sum(2) / self.users.sum((1, 2))[:, None]
        latency, self.capacity = entries["edge_features"][..., :1], entries["edge_features"][..., 4:5]
        nearness = torch.exp(-5 * latency)
        self.neighbours = self.users @ self.tails.mT @ (nearness * self.heads) @ self.users.mT
        # A route leads from a server or the origin to a user. It has a cost, and crosses edges with limits.
        self.cost = entries["way_cost"][:, 0, 0, :-1]
        self.crossings = torch.zeros(*self.cost.shape, len(edges))
        if "way_resources" in entries:
            links, shares = (entries[name][:, 0, 0, :-1] for name in ("way_resources", "way_shares"))
            crossed = entries["resource_edge"].gather(1, links.flatten(1).relu()).view_as(links)
            self.crossings.scatter_add_(3, crossed.relu(), shares)
        self.is_remote = self.crossings.sum(3) > 0

    def __getitem__(self, name: str) -> Tensor:
        return self.entries[name]


def mlp(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.SiLU(), nn.Linear(WIDTH, outputs))


def join(*parts: Tensor) -> Tensor:
    """Features side by side, each repeated along the axes that it lacks."""
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return torch.cat([part.expand(*shape, -1) for part in parts], dim=-1)


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.read_past, self.predict_demand = mlp(27, WIDTH // 2), mlp(3 * WIDTH // 2, LEVELS)
        self.read_edge, self.read_node = mlp(6 + LEVELS, WIDTH), mlp(7 + LEVELS, WIDTH)
        self.update_nodes = nn.ModuleList(mlp(3 * WIDTH, WIDTH) for _ in range(2))
        self.update_edges = nn.ModuleList(mlp(3 * WIDTH, WIDTH) for _ in range(2))
        self.toll, self.describe_server = nn.Linear(WIDTH, LEVELS - 1), nn.Linear(WIDTH, 8)
        self.weigh_copy = mlp(2 * LEVELS + 12, LEVELS + 2)

    def forecast(self, seen: Seen) -> Tensor:
        """The logarithm of the coming demand, (B, LEVELS, K, U)."""
        past = torch.cat([seen["demand"][:, None], seen["history"]], dim=1).movedim(1, -1)
        past = past + seen["request_size"][..., None, None] / 2 + 0.01
        everywhere = (seen.user_share[:, None, None] @ past).log()
        around = (past + seen.neighbours[:, None] @ past).log()
        logs = [past.log(), around, everywhere, past.mean(1, keepdim=True).log()]
        # The fifth entry is the 8-period average. The forecast is a factor on it.
        level, angle = logs[0][..., 4:5], 2 * torch.pi * seen["local_time"][:, None, :, None]
        clock = (2 * seen["is_compute"][..., None, None] - 1) * join(angle.sin(), angle.cos())
        own = self.read_past(join(*(2 * (log - log[..., 4:5]) for log in logs), level / 2, clock))
        heard = join(own, seen.neighbours[:, None] @ own, seen.user_share[:, None, None] @ own)
        return (level + self.predict_demand(heard).clamp(-5, 5)).movedim(-1, 1)

    def prices(self, seen: Seen, forecast: Tensor, draft: np.ndarray) -> tuple[Tensor, Tensor]:
        """What a bit costs on each route with its tolls, (B, LEVELS, S + 1, U), and each server's state."""
        demand = forecast.exp() * seen.user_share[:, None, None]

        # Each user asks its nearest copy, which puts a load on the edges.
        nearest = (seen.cost[:, None] + absence(draft)).min(2, keepdim=True).indices
        flow = demand.new_zeros(len(draft), LEVELS, *seen.cost.shape[1:])
        flow = flow.scatter_add(2, nearest.transpose(1, 2).expand_as(demand), demand)
        crossings = seen.crossings.flatten(1, 2)
        load = crossings.mT @ flow.flatten(2).mT / (seen.capacity + 1e-6)
        fetched = seen.users.mT @ (flow * seen.is_remote[:, None]).sum(2).mT
        inflow = seen.heads.mT @ seen.capacity

        # Edges and nodes pass messages, and each edge sets its tolls.
        edges = self.read_edge(join(seen["edge_features"], load).asinh())
        nodes = self.read_node(join(seen["node_features"], fetched / (inflow + 1e-3)).asinh())
        for update_nodes, update_edges in zip(self.update_nodes, self.update_edges, strict=True):
            nodes = nodes + update_nodes(join(nodes, seen.heads.mT @ edges, seen.tails.mT @ edges))
            edges = edges + update_edges(join(edges, seen.heads @ nodes, seen.tails @ nodes))
        tolls = nn.functional.pad(self.toll(edges).clamp(max=4).exp() / 4, (1, 0))
        price = seen.cost[:, None] + (crossings @ tolls).mT.view_as(flow)
        return price, seen.servers @ self.describe_server(nodes)

    def worth(self, seen: Seen, forecast: Tensor, price: Tensor, servers: Tensor, held: np.ndarray) -> Tensor:
        """What each copy saves beside the others that are held, (B, K, S)."""
        # Each user tells each copy how much cheaper it is than the best other source.
        offers = price[:, :, None] + absence(held)[:, None]
        best = offers.amin(3, keepdim=True)
        is_best = offers == best
        other = torch.where(is_best, (offers + 1e3 * is_best).amin(3, keepdim=True), best)
        demand = forecast.exp() * seen.user_share[:, None, None]
        saved = ((other - price[:, :, None])[:, :, :, :-1].relu() * demand[:, :, :, None]).sum(4)

        terms = join(
            saved.movedim(1, -1), seen["copy_cost"][..., None, None], seen["migration_cost"][..., None]
        )
        state = join(seen["placement"][..., None], seen["is_compute"][..., None, None])
        local = seen.servers[:, None] @ seen.users.mT[:, None] @ forecast.movedim(1, -1) / 2
        weights = self.weigh_copy(join((terms / CLOSE + 1).log(), state, local, servers[:, None]))
        return (weights * terms).sum(3)


def absence(held: np.ndarray) -> Tensor:
    """A prohibitive price at each source that lacks a service, (B, K, S + 1, 1). The origin has all."""
    return nn.functional.pad(1e3 * torch.as_tensor(~held), (0, 1))[..., None]


@numba.njit
def change_copies(
    held: np.ndarray, worth: np.ndarray, size: np.ndarray, kind: np.ndarray, capacity: np.ndarray
) -> None:
    """Add and evict one day's copies, the most promising first. Each service changes at most once."""
    promise, is_free = np.where(held, -worth, worth), size > 0
    for cell in np.argsort(-promise.ravel())[: (promise > 0).sum()]:
        k, server = divmod(cell, held.shape[1])
        if not is_free[k]:
            continue
        load, is_rival = held[:, server].copy(), kind == kind[k]
        load[k], gain = not load[k], promise[k, server]
        room = capacity[int(kind[k]), server] * (1 + 4e-7) - size[load & is_rival].sum()  # sizes are rounded
        for other in np.argsort(worth[:, server] / (size + 1e-9)):
            if room < 0 and other != k and load[other] and is_rival[other] and is_free[other]:
                load[other], room, gain = False, room + size[other], gain - worth[other, server]
        if room >= 0 and gain > 0:
            is_free &= load == held[:, server]
            held[:, server] = load


def changed(seen: Seen, held: np.ndarray, worth: np.ndarray) -> np.ndarray:
    held = held.copy()
    limits = (seen.arrays[name] for name in ("size", "is_compute", "capacity"))
    for day in zip(held, worth, *limits, strict=True):
        change_copies(*day)
    return held


def thinned(draft: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Half of the services lose one copy each, which lets it move."""
    luck = random.random(draft.shape) * draft
    return draft & ~((luck == luck.max(2, keepdims=True)) & (random.random(draft.shape[:2]) < 0.5)[..., None])


class Policy:
    """With `for_env` and `predict`, `evaluate` plays many days at once."""

    def __init__(self, network: Network, rounds: int = 12) -> None:
        self.network, self.rounds, self.random = network, rounds, np.random.default_rng(0)

    def for_env(self, env: gym.Env) -> "Policy":
        return self

    @torch.no_grad()
    def choose(self, seen: Seen, forecast: Tensor, rounds: int) -> np.ndarray:
        draft = seen.arrays["placement"] > 0
        for _ in range(rounds):
            rest, prices = thinned(draft, self.random), self.network.prices(seen, forecast, draft)
            worth = self.network.worth(seen, forecast, *prices, rest).numpy()
            trial = changed(seen, rest, worth)
            draft = np.where((worth * trial - worth * draft).sum((1, 2), keepdims=True) > 0, trial, draft)
        return draft

    @torch.no_grad()
    def predict(self, observation: dict[str, np.ndarray]) -> tuple[np.ndarray, None]:
        is_single = observation["size"].ndim == 1
        seen = Seen({name: value[None] if is_single else value for name, value in observation.items()})
        actions = action_for(seen, self.choose(seen, self.network.forecast(seen), self.rounds))
        return actions[0] if is_single else actions, None


def action_for(seen: Seen, placement: np.ndarray) -> np.ndarray:
    return (placement != seen.arrays["placement"]).reshape(len(placement), -1).astype(np.int8)


def true_gains(envs: Any, seen: Seen, draft: np.ndarray, trials: np.ndarray) -> Tensor:
    """What each of (B, N, K, S) trials would save beside the draft, (B, N)."""
    placements = np.concatenate([draft[:, None], trials], axis=1)
    now = envs.what_if(placements, redraws=4, scaled=True).mean(2)
    later = envs.what_if(placements, periods=1 + len(LATER), scaled=True)[..., 1:] @ LATER
    # A migration could undo the change, so later periods gain or lose at most that much.
    moving = seen.arrays["migration_cost"][:, None] * (1.0 * trials - draft[:, None])
    least, most = moving.clip(max=0).sum((2, 3)), moving.clip(min=0).sum((2, 3))
    return torch.as_tensor(now[:, :1] - now[:, 1:] + (later[:, :1] - later[:, 1:]).clip(least, most)).float()


def forecast_error(seen: Seen, forecast: Tensor, following: Seen, ended: np.ndarray) -> Tensor:
    """Poisson's loss for the mean demand. The unit of demand changes from one period to the next."""
    came = following["demand"] * (seen["request_size"] / (following["request_size"] + 1e-12))[..., None]
    return (forecast[:, 0].exp() - came * forecast[:, 0])[~ended].mean()


def train(env_id: str, steps: int = STEPS, seed: int = 0) -> Network:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # numbers near 0 would slow the processor down
    torch.manual_seed(seed)
    network = Network()
    envs = gym.make_vec(env_id, DAYS, graph=True, autoreset_mode="SameStep").unwrapped
    optimizer = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    seen, random = Seen(envs.reset(seed=seed * 10**6)[0]), np.random.default_rng(seed)
    policy = Policy(network)
    for step in range(steps):
        forecast = network.forecast(seen)
        draft = policy.choose(seen, forecast, rounds=step % 3)
        rest = thinned(draft, random)
        worth = network.worth(seen, forecast, *network.prices(seen, forecast, draft), rest)
        noise = NOISES[:, None, None, None] * random.standard_normal((len(NOISES), *draft.shape), np.float32)
        trials = np.stack([changed(seen, rest, noisy) for noisy in worth.detach().numpy() + noise], axis=1)
        gains = (worth[:, None] * torch.as_tensor(1.0 * trials - draft[:, None]).float()).sum((2, 3))
        # Close calls matter most.
        error = (gains - true_gains(envs, seen, draft, trials)).square() / (CLOSE + gains.detach().abs())

        best = np.where(gains.amax(1)[:, None, None] > 0, trials[np.arange(DAYS), gains.argmax(1)], draft)
        observation, _, ended, _, _ = envs.step(action_for(seen, best))
        loss = 3 * error.mean() + forecast_error(seen, forecast, Seen(observation), ended)
        optimizer.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.param_groups[0]["lr"] = 5e-3 * min(step / 50, 1 - step / steps)
        optimizer.step()
        if step < 3 * DAYS:  # so that the days are at different hours
            observation, _ = envs.reset(options={"reset_mask": 3 * np.arange(DAYS) == step})
        seen = Seen(observation)
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("env_id", nargs="?", default="sdncc/Online-Small-v0")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--episodes", type=int, default=30, help="to evaluate on")
    parser.add_argument("--split", default="validation", help="to evaluate on; keep test for the end")
    args = parser.parse_args()

    started = time.process_time()
    network = train(args.env_id, args.steps, args.seed)
    print(f"Trained in {time.process_time() - started:.0f} s.")
    policies = {"learned": Policy(network), "untrained": Policy(Network()), "mpc": "mpc"}
    print(evaluate(policies, args.env_id, args.episodes, split=args.split, graph=True))


if __name__ == "__main__":
    main()
