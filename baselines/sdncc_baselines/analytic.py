"""The paper's analytic copy counts (equations 14–21)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdncc_env import Instance
from sdncc_env.arrays import Floats, Ints
from sdncc_env.model.network import Network


class HopLaw(NamedTuple):
    """Equation 14: with n copies on N servers, the nearest is A·(N/n)^α hops away."""

    scale: float  # A
    exponent: float  # α
    latency_per_hop_s: float  # η
    servers: int  # N

    def hops(self, copies: Floats) -> Floats:
        return self.scale * (self.servers / copies) ** self.exponent


def _server_routes(network: Network) -> tuple[Floats, Floats]:
    """Hops and latency, (U, S). A user who cannot reach a server goes to the origin instead."""
    hops, latency_s = (table[:, network.sources] for table in network.routes[:2])
    reachable = np.isfinite(hops[:, :-1])
    return np.where(reachable, hops[:, :-1], hops[:, -1:]), reachable * latency_s[:, :-1]


def measured_hops(network: Network) -> Floats:
    """The mean hops to the nearest of n = 1 … N copies, each added where it shortens that mean most."""
    hops, _ = _server_routes(network)
    if not hops.size:
        return np.zeros(hops.shape[1])
    nearest, means = np.full(len(hops), hops.max()), []
    saving = (nearest[:, None] - hops).sum(axis=0)
    for _ in range(hops.shape[1]):
        offered = hops[:, saving.argmax()]
        closer = offered < nearest
        before, after = (np.maximum(ends[closer, None] - hops[closer], 0) for ends in (nearest, offered))
        saving -= (before - after).sum(axis=0)
        nearest = np.minimum(nearest, offered)
        means.append(nearest.mean())
    return np.array(means)


@lru_cache(maxsize=8)
def fit_hop_law(network: Network) -> HopLaw:
    """Fit equation 14 to the hops that greedily placed copies leave on a network.

    By least squares: on logarithms for A and α, leaving out n = N, and through zero for η.

    Args:
        network: Such as `instance.network`.

    Returns:
        `scale` (A, in hops), `exponent` (α), `latency_per_hop_s` (η, in seconds) and `servers` (N).
    """
    measured, servers = measured_hops(network), len(network.servers)
    copies = np.flatnonzero(measured[:-1] > 0) + 1
    if len(copies) > 1:
        # Each doubling of n weighs the same, or the many points near N would decide the fit for small n.
        logs = np.log(servers / copies), np.log(measured[copies - 1])
        exponent, intercept = np.polyfit(*logs, 1, w=copies**-0.5)
        scale = np.exp(intercept)
    else:  # too few points for a slope
        exponent, scale = 1.0, measured[0] / servers if servers else 0.0
    hops, latency_s = _server_routes(network)
    latency_per_hop_s = (hops * latency_s).sum() / (hops**2).sum() if hops.any() else 0.0
    return HopLaw(float(scale), max(float(exponent), 0.0), float(latency_per_hop_s), servers)


def _cost_per_hop(instance: Instance, law: HopLaw) -> Floats:
    """What it costs to move all of each service's traffic one hop farther, (K,)."""
    setting, energy = instance.setting, instance.setting.energy
    per_bit = energy.link_j_per_bit + energy.node_j_per_bit + setting.gamma * law.latency_per_hop_s
    return np.asarray(instance.demand_bits.sum(axis=1) * per_bit)


def modelled_cost(instance: Instance, copies: Floats) -> Floats:
    """Each service's share of equation 18, without the terms that no count changes."""
    law = fit_hop_law(instance.network)
    return copies * instance.copy_cost + _cost_per_hop(instance, law) * law.hops(copies)


def real_copy_counts(instance: Instance) -> Floats:
    """Equations 19–21: the real numbers between 1 and N that minimise equation 18, (K,)."""
    law = fit_hop_law(instance.network)
    pull = law.scale * law.exponent * _cost_per_hop(instance, law)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(pull > 0, pull / instance.copy_cost, 0)
    ideal = ratio ** (1 / (law.exponent + 1)) * max(law.servers, 1) ** (law.exponent / (law.exponent + 1))
    return np.asarray(np.minimum(np.maximum(ideal, 1), law.servers))


def analytic_copy_counts(instance: Instance) -> Ints:
    """The paper's number of copies for each service (equations 19–21), whatever the servers' capacities.

    Args:
        instance: Its demand, costs and network decide the counts.

    Returns:
        (K,) whole numbers: of the two beside each real count, the cheaper under equation 18.
    """
    instance.setting.require_plain("the paper's analytic copy counts")
    real = real_copy_counts(instance)
    if not instance.network.servers:
        return real.astype(np.int64)
    down, up = np.floor(real), np.ceil(real)
    return np.where(modelled_cost(instance, up) < modelled_cost(instance, down), up, down).astype(np.int64)
