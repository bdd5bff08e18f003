"""Distributions for what the user's files leave out, scaled to what they do say."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from sdncc_env.arrays import Bools, Floats
from sdncc_env.errors import InputError
from sdncc_env.importing.context import ImportContext, counted
from sdncc_env.importing.demand.period import LoggedDemand
from sdncc_env.importing.demand.services import Service, with_mean_figures
from sdncc_env.importing.topology.graph import RawGraph, Site
from sdncc_env.model.instance import Setting
from sdncc_env.model.routing import crossings
from sdncc_env.scenarios.sampler import GivenSampler, Sampler, ZipfSampler
from sdncc_env.scenarios.units import spell

_LINK_SHARE = 0.25
"""Served from the origin, typical drawn demand takes at most this share of a link. A draw may be far more."""
_MOST_FOR_ONE_USER = 0.25, 0.5  # of all demand, among many users and among few
_LEVELLED_SHARE = 0.2


def fitted_sampler(
    base: Sampler,
    setting: Setting,
    graph: RawGraph,
    services: list[Service],
    logged: LoggedDemand | None,
    levels: bool,
    context: ImportContext,
) -> GivenSampler:
    """A capacity that some servers have is 0 at the others; one that none has is drawn."""
    if isinstance(base, ZipfSampler):
        base = _fit_capacities(base, services)
        if logged is None:
            base = _fit_demand(
                base, setting, [graph.sites[u] for u in setting.network.users], levels, context
            )
    if logged:
        services = services + [with_mean_figures(service, base) for service in logged.rest]
    servers = [graph.sites[node] for node in setting.network.servers]
    caches = np.array([server.cache_bits for server in servers], np.float64)
    computes = np.array([server.compute_units for server in servers], np.float64)
    given = GivenSampler(
        base,
        np.array([service.size_bits for service in services], np.float64),
        np.array([service.workload_units if service.is_compute else 0 for service in services], np.float64),
        caches if np.isnan(caches).all() else np.nan_to_num(caches),
        computes if np.isnan(computes).all() else np.nan_to_num(computes),
        logged.requests if logged else None,
    )
    if isinstance(base, ZipfSampler):
        _note_drawn(given, base, setting.coefficients.is_compute, context)
    return given


def _fit_capacities(zipf: ZipfSampler, services: Sequence[Service]) -> ZipfSampler:
    """Keep drawn sizes and capacities in proportion to the sizes and workloads that are given."""
    update: dict[str, Any] = {}
    if sizes := [service.size_bits for service in services if service.size_bits and not service.is_compute]:
        scale = fmean(sizes) / ZipfSampler().content_size_bits
        update |= {"content_size_bits": fmean(sizes), "cache_bits": tuple(b * scale for b in zipf.cache_bits)}
    if workloads := [service.workload_units for service in services if service.workload_units]:
        scale = fmean(workloads) / fmean(ZipfSampler().workload_units)
        update["compute_units"] = tuple(math.ceil(units * scale) for units in zipf.compute_units)
    return _unless_set(zipf, update)


def _fit_demand(
    zipf: ZipfSampler, setting: Setting, users: Sequence[Site], levels: bool, context: ImportContext
) -> ZipfSampler:
    """Weight the users as the files do, and keep their traffic within reach of their links."""
    weights = np.ones(len(users))
    update: dict[str, Any] = {}
    if zipf.user_weights is None and any(user.weight is not None for user in users):
        weights = np.array([user.weight or 0.0 for user in users])
        if not weights.any():
            raise InputError("every user has a weight of 0")
        weights /= weights.mean()
        update = {"user_weights": tuple(weights.tolist()), "user_spread": 0.0}
        context.note("weighted the users by the demands or weights given")
    rates = {name: getattr(zipf, name) for name in ("content_bps_per_user", "compute_bps_per_user")}
    if not zipf.model_fields_set & {*rates, "user_weights"}:
        share = _carried_share(setting, weights * sum(rates.values()))
        if (share < 1).any():
            share = _levelled(share) if levels and not update else share
            # Given weights stay in proportion.
            weights = weights * (share[weights > 0].min() if update else share)
            update |= {name: rate * float(weights.mean()) for name, rate in rates.items()}
            update["user_weights"] = tuple(weights.tolist())
            context.note(f"lowered the drawn demand to fit the links to {counted((share < 1).sum(), 'user')}")
    return _unless_set(zipf, update)


def _levelled(weights: Floats) -> Floats:
    """Users that no slow link holds back, as at the gateway, would otherwise have most of the demand."""
    count = np.count_nonzero(weights)
    if count < 2 or weights.max() <= np.clip(2 / count, *_MOST_FOR_ONE_USER) * weights.sum():
        return weights
    share = max(1 / count, min(_LEVELLED_SHARE, 2 / count))
    # Capping the n largest at a level that is this share of the new total, for each n.
    descending = np.sort(weights)[::-1]
    capped = np.arange(1, count)
    below = descending[::-1].cumsum()[::-1][capped]
    levels = share * below / np.maximum(1 - share * capped, 1e-12)
    level = float(levels[np.argmax(levels >= descending[capped] * (1 - 1e-9))])
    return np.minimum(weights, level)


def _carried_share(setting: Setting, wanted_bps: Floats) -> Floats:
    """The share of each user's traffic that the fullest link on its way from the origin has room for."""
    network, limited = setting.network, setting.limited_arcs
    carried = np.ones(len(wanted_bps))
    if len(limited):
        start, arc, split = crossings(network.arcs, network.routes, network.sources[-1:], limited)
        user = np.repeat(np.arange(len(wanted_bps)), np.diff(start))
        load_bps = np.bincount(arc, wanted_bps[user] * split, len(limited))
        room = _LINK_SHARE * network.arc_capacity_bps[limited] / np.maximum(load_bps, 1)
        np.minimum.at(carried, user, room[arc])
    return carried


def _unless_set(zipf: ZipfSampler, update: dict[str, Any]) -> ZipfSampler:
    return zipf.model_copy(update={name: update[name] for name in update.keys() - zipf.model_fields_set})


def _note_drawn(sampler: GivenSampler, zipf: ZipfSampler, is_compute: Bools, context: ImportContext) -> None:
    no_size = np.isnan(sampler.size_bits)
    workloads, computes = (
        "{:g} to {:g} units".format(*ends) for ends in (zipf.workload_units, zipf.compute_units)
    )
    caches = " to ".join(spell(bits, "size") for bits in zipf.cache_bits)
    for missing, noun, text in (
        (no_size & ~is_compute, "content", f"drew sizes around {spell(zipf.content_size_bits, 'size')}"),
        (no_size & is_compute, "computation", f"assumed {spell(zipf.compute_size_bits, 'size')} a request"),
        (np.isnan(sampler.workload_units), "computation", f"drew workloads of {workloads}"),
        (np.isnan(sampler.cache_bits), "server", f"drew caches of {caches}"),
        (np.isnan(sampler.compute_units) & is_compute.any(), "server", f"drew compute of {computes}"),
    ):
        if missing.any():
            flag = "--nodes" if noun == "server" else "--services"
            context.note(f"{text} for {counted(missing.sum(), noun)} ({flag})")
    if sampler.requests is None:
        rate = sum(zipf.compute_bps_per_user if kind else zipf.content_bps_per_user for kind in {*is_compute})
        context.note(
            f"drew requests with Zipf exponent {zipf.zipf_exponent:g}, "
            f"for {spell(rate, 'rate')} at the mean user (--requests)"
        )
