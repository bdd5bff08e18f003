"""The `graph=True` observation in PyTorch Geometric. Needs `pip install torch_geometric`."""

import gymnasium as gym
import torch
from torch_geometric.data import Batch, Data
from torch_geometric.nn import GATv2Conv

import sdncc_env  # noqa: F401  (registers the IDs)


def as_graph(observation):
    """One environment's. With several scenarios, indices are padded with -1, and padded nodes come last."""
    seen = {name: torch.as_tensor(value) for name, value in observation.items()}
    is_edge, servers = seen["edge_index"][0] >= 0, seen["server_node"]
    nodes = 1 + max(seen[name].max() for name in ("edge_index", "server_node", "user_node"))
    return Data(
        x=seen["node_features"][:nodes],
        edge_index=seen["edge_index"][:, is_edge],
        edge_attr=seen["edge_features"][is_edge],
        server_index=servers[servers >= 0],  # a batch renumbers every entry that has "index" in its name
    )


def as_batch(observations):
    rows = zip(*observations.values(), strict=True)
    return Batch.from_data_list([as_graph(dict(zip(observations, row, strict=True))) for row in rows])


one = as_graph(gym.make("sdncc/Online-Small-v0", graph=True).reset(seed=0)[0])
envs = gym.make_vec("sdncc/Online-v0", 4, scenario=["tiny", "small"], graph=True)
many = as_batch(envs.reset(seed=0)[0])

layer = GATv2Conv(one.num_node_features, 16, edge_dim=one.num_edge_features)
for name, graph in {"one": one, "batch": many}.items():
    of_servers = layer(graph.x, graph.edge_index, graph.edge_attr)[graph.server_index]
    print(f"{name}: {graph.num_nodes} nodes, {graph.num_edges} edges, embedded {len(of_servers)} servers")
