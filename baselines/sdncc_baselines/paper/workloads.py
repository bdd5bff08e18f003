"""The instances of the experiments. The paper's "1 Gbps" is taken as the traffic of one service."""

from dataclasses import replace

import numpy as np

from sdncc_env import Instance, Scenario

SERVICE_BPS = 1e9


def lone_service(scenario: Scenario, requests: float, is_compute: bool = False) -> Instance:
    """One service that all users ask for alike, with room everywhere. More requests are smaller ones."""
    setting = replace(scenario.setting, service_ids=("service",), is_compute=(is_compute,))
    _, servers, users = setting.shape
    size_bits = SERVICE_BPS * setting.duration_s / requests
    return Instance(
        setting,
        size_bits=np.array([size_bits]),
        workload_units=np.array([float(is_compute)]),
        requests=np.full((1, users), requests / users),
        cache_bits=np.full(servers, size_bits),
        compute_units=np.ones(servers),
    )


def catalogue(scenario: Scenario, seed: int) -> Instance:
    """A test instance, scaled so that the mean content and the mean computation each carry 1 Gbps."""
    drawn = scenario.instance(seed, "test")
    bps = drawn.demand_bits.sum(axis=1) / drawn.setting.duration_s
    mean_bps = np.array([bps[drawn.kind == kind].mean() for kind in drawn.kind])
    return replace(drawn, requests=drawn.requests * (SERVICE_BPS / mean_bps)[:, None])


def with_gamma(instance: Instance, gamma: float) -> Instance:
    return replace(instance, setting=replace(instance.setting, gamma=gamma))
