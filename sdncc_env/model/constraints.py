"""The constraints C1–C5 of problem 13, as checks that say what is wrong."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from sdncc_env.arrays import Array, Bools
from sdncc_env.errors import InputError
from sdncc_env.model.capacity import LINK_SLACK
from sdncc_env.model.instance import Instance
from sdncc_env.model.selection import Selection, load_of

_SHARE_TOLERANCE = 1e-9
_CAPACITIES = ("C2", "cache_bits"), ("C3", "compute_units")


def as_numbers(what: str, values: ArrayLike, whole: bool = False) -> Array:
    try:
        numbers = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} must have rows of equal length") from None
    if numbers.size and numbers.dtype.kind not in ("iu" if whole else "biuf"):
        wanted = "whole numbers" if whole else "numbers"
        raise InputError(f"{what} must be an array of {wanted}, not {values!r:.60}")
    return numbers


def as_selection(selection: Selection) -> Selection:
    """A user's selection, whose parts may be lists, as flat arrays."""
    service, user, source = (
        as_numbers(f"selection.{name}", getattr(selection, name), whole=True).astype(np.int64).ravel()
        for name in ("service", "user", "source")
    )
    share = as_numbers("selection.share", selection.share).astype(np.float64).ravel()
    if not len(service) == len(user) == len(source) == len(share):
        raise InputError("a selection's service, user, source and share must be equally long")
    return Selection(service, user, source, share)


def placement_violations(instance: Instance, placement: Array) -> Iterator[str]:
    shape = instance.setting.shape[:2]
    if placement.shape != shape:
        yield f"a placement must have shape {shape}, services by servers, not {placement.shape}"
        return
    if placement.dtype != np.bool_ and not np.isin(placement, (0, 1)).all():
        yield "C5: a placement holds only 0 and 1"
        return
    placement = placement.astype(np.bool_)
    # The margin forgives adding the same footprints in another order.
    full = instance.room(placement) < -1e-14 * instance.capacity
    for kind, (constraint, field) in enumerate(_CAPACITIES):
        held = placement & (instance.kind == kind)[:, None]
        for server in np.flatnonzero(full[kind] & held.any(axis=0)):
            names = ", ".join(repr(instance.service_ids[k]) for k in np.flatnonzero(held[:, server]))
            yield (
                f"{constraint}: node {instance.network.server_ids[server]!r} is past its capacity: "
                f"{names} would take {instance.used(placement)[kind, server]:.12g} {field}, "
                f"and it has {instance.capacity[kind, server]:.12g}"
            )


def share_violations(instance: Instance, placement: Bools, selection: Selection) -> Iterator[str]:
    services, servers, users = instance.setting.shape
    service, user, source, share = selection
    for indices, count in ((service, services), (user, users), (source, instance.network.way_count)):
        if ((indices < 0) | (indices >= count)).any():
            yield "the selection names a service, user or source that the instance does not have"
            return
    if not ((share >= 0) & (share <= 1 + _SHARE_TOLERANCE)).all():
        yield "C5: every share of a selection lies between 0 and 1"
        return
    source = source % (servers + 2)
    holds = np.concatenate([placement, np.ones((services, 2), np.bool_)], axis=1)
    for entry in np.flatnonzero((share > 0) & ~holds[service, source]):
        server, name = instance.network.server_ids[source[entry]], instance.service_ids[service[entry]]
        yield f"C1: node {server!r} is asked for {name!r}, and has no copy"
    sums = np.bincount(service * users + user, share, minlength=services * users).reshape(services, users)
    for k, u in np.argwhere((abs(sums - 1) > _SHARE_TOLERANCE) & (instance.demand_bits > 0)):
        name, asker = instance.service_ids[k], instance.network.user_ids[u]
        yield f"C1: the shares of {name!r} for user {asker!r} add up to {sums[k, u]:.12g}, not 1"


def link_violations(instance: Instance, selection: Selection) -> Iterator[str]:
    setting, limits = instance.setting, instance.limits
    load = load_of(instance, selection)
    for index in np.flatnonzero(load > limits.capacity_bits * LINK_SLACK * (1 + 1e-14)):
        resource, most = setting.compiler.resources[index], limits.capacity_bits[index]
        if resource.kind == "link":
            carried, capacity = load[index] / setting.duration_s, most / setting.duration_s
            excess = f"carries {carried:.12g} bps, past its capacity of {capacity:.12g}"
        elif most:
            excess = f"has {load[index] / most:.12g} times the load that it can take"
        else:
            excess = "has no capacity"
        yield f"C4: the {resource.kind} {resource.name} {excess}"


def violations(instance: Instance, placement: ArrayLike, selection: Selection) -> list[str]:
    """Check a solution against C1–C5. Later checks wait until the earlier ones pass.

    Args:
        instance: The problem.
        placement: (K, S), 1 where a server holds a service.
        selection: Who serves whom.

    Returns:
        Each broken constraint, in words. The list is empty for a feasible solution.
    """
    placement, selection = as_numbers("a placement", placement), as_selection(selection)
    return (
        list(placement_violations(instance, placement))
        or list(share_violations(instance, placement.astype(np.bool_), selection))
        or list(link_violations(instance, selection))
    )
