"""Who is near what: the tables along which the planner's network passes messages."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from sdncc_agents.agent import Observations
from sdncc_env.envs.graph import LATENCY

_READ = "edge_index", "user_node", "way_cost", "way_resources", "way_shares", "resource_edge", "resource_node"


class Places(NamedTuple):
    """With a leading batch axis. The last two are empty where no resource is shared."""

    user_share: Tensor  # (U,) equal for all users, and 0 on padding
    route_cost: Tensor  # (C, S + 2, U) by each source's cheapest way
    neighbours: Tensor  # (U, U) how much each user hears of each other
    customers: Tensor  # (S, U) the users whom each server would chiefly serve
    uses: Tensor  # (C × A × (S + 2) × U, L) how much of each resource a bit takes
    contacts: Tensor  # (3, U, L) the resources that leave a user's node, that reach it, and that its ways use


@dataclass(frozen=True)
class _Tables:
    content: tuple[tuple[tuple[int, ...], bytes], ...]
    seen: dict[str, Tensor] = field(compare=False)


def shares(weights: Tensor) -> Tensor:
    return weights / (weights.sum(-1, keepdim=True) + 1e-30)


def places_of(seen: Observations) -> Places:
    """They seldom change within a day, and making them takes a tenth of a decision, so they are kept."""
    arrays = {name: seen[name] for name in _READ if name in seen}
    arrays["latency"] = seen["edge_features"][..., LATENCY]
    content = tuple((array.shape, array.tobytes()) for array in arrays.values())
    return _places(_Tables(content, {name: torch.from_numpy(array) for name, array in arrays.items()}))


@lru_cache(8)
@torch.inference_mode(False)  # training may meet the same tables
def _places(tables: _Tables) -> Places:
    seen = {name: table.clone() for name, table in tables.seen.items()}
    user_share, route_cost = shares((seen["user_node"] >= 0).float()), seen["way_cost"].amin(2)
    cost, share = route_cost[:, :, :-2].amin(1), user_share[:, None]
    above = cost - (cost + 1e6 * (share == 0)).amin(2, keepdim=True)
    customers = shares(share * torch.exp(-4 * above.relu() / ((above * share).sum(2, keepdim=True) + 1e-9)))
    resources = _resources(seen) if "way_resources" in seen else torch.zeros(2, 0)
    return Places(user_share, route_cost, _neighbours(seen), customers, *resources)


def _neighbours(seen: dict[str, Tensor]) -> Tensor:
    """Users who are two links apart still hear a little, as those of one base station do."""
    ends, user_node, latency = seen["edge_index"], seen["user_node"], seen["latency"]
    nodes = torch.arange(int(torch.cat([ends.flatten(), user_node.flatten()]).max()) + 1)
    (tails, heads), users = (
        (ends[..., None] == nodes).float().unbind(1),
        (user_node[..., None] == nodes).float(),
    )
    usual = latency.sum(1, keepdim=True) / tails.sum((1, 2)).clamp(min=1)[:, None]
    reach = users + users @ tails.mT @ (torch.exp(-latency / (usual + 1e-9))[..., None] * heads) / 2
    return shares(reach @ reach.mT)


def _resources(seen: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    edge, user = seen["resource_edge"][:, None], seen["user_node"][:, None, :, None]
    resources, amounts = (seen[name].flatten(1, 4) for name in ("way_resources", "way_shares"))
    uses = amounts.new_zeros(*amounts.shape[:2], edge.shape[2]).scatter_add_(2, resources.relu(), amounts)
    # One more column serves the resources that lie on no edge.
    ends = torch.nn.functional.pad(seen["edge_index"], (1, 0)).gather(2, edge.expand(-1, 2, -1) + 1)
    ends = torch.where(edge >= 0, ends, seen["resource_node"][:, None])
    on_ways = uses.unflatten(1, (-1, user.shape[2])).sum(1)
    on_ways = on_ways / (on_ways.amax(2, keepdim=True) + 1e-9)
    return uses, torch.cat([(ends[:, :, None] == user) & (user >= 0), on_ways[:, None].square()], dim=1)
