"""Fixed copy counts: what `copies=` means, and a placement that shows that they fit."""

import numpy as np

from sdncc_baselines.analytic import analytic_copy_counts, modelled_cost
from sdncc_baselines.solvers.interface import SolverInput
from sdncc_baselines.solvers.milp import find_any_packing
from sdncc_baselines.solvers.problem import FREE, Problem
from sdncc_env import InputError
from sdncc_env.arrays import Bools, Ints
from sdncc_env.errors import require_integer


def _pack_largest_first(problem: Problem, counts: Ints) -> Bools:
    """Put each service on the servers with most room. One that finds too few gets fewer copies."""
    placement, room = np.zeros(problem.copy_cost.shape, np.bool_), problem.room.copy()
    for k in np.argsort(-problem.footprint, kind="stable"):
        left = room[problem.kind[k]]
        servers = np.argsort(-left, kind="stable")[: counts[k]]
        servers = servers[left[servers] >= problem.footprint[k]]
        placement[k, servers] = True
        left[servers] -= problem.footprint[k]
    return placement


def _fitted_analytic(inputs: SolverInput, problem: Problem) -> Bools:
    """While a kind's copies do not fit, give up the one that equation 18 values least per unit of room."""
    instance, wanted = inputs.instance, analytic_copy_counts(inputs.instance)
    counts = np.minimum(wanted, (problem.undecided() == FREE).sum(axis=1))
    volume = instance.capacity.sum(axis=1) * (1 + 1e-9)
    while True:
        crowded = np.bincount(problem.kind, counts * problem.footprint, minlength=2) > volume
        if not crowded.any():
            placement = _pack_largest_first(problem, counts)
            crowded = np.bincount(problem.kind, placement.sum(axis=1) < counts, minlength=2) > 0
            if not crowded.any():
                break
        candidates = crowded[problem.kind] & (counts > 0) & (problem.footprint > 0)
        if (candidates & (counts > 1)).any():  # last copies go last
            candidates &= counts > 1
        fewer, now = (modelled_cost(instance, np.maximum(counts - less, 0.5)) for less in (1, 0))
        loss = (fewer - now)[candidates] / problem.footprint[candidates]
        counts[np.flatnonzero(candidates)[loss.argmin()]] -= 1
    if (counts < wanted).any():
        inputs.notes.append(
            f"the analytic counts were lowered from {wanted.sum()} copies to {counts.sum()} to fit"
        )
    return placement


def _exactly(inputs: SolverInput, problem: Problem, copies: int) -> Bools:
    hosts = (problem.undecided() == FREE).sum(axis=1)
    for name, n in zip(inputs.instance.service_ids, hosts, strict=True):
        if n < copies:
            raise InputError(f"copies: {copies} copies of {name!r} cannot fit: {n} servers have room for it")
    counts = np.full(len(hosts), copies)
    placement = _pack_largest_first(problem, counts)
    if (placement.sum(axis=1) == counts).all():
        return placement
    return find_any_packing(problem._replace(counts=counts), inputs)


def fix_counts(inputs: SolverInput, copies: int | str) -> None:
    """Set the input's `counts` and `start`."""
    problem = Problem.of(inputs.instance)
    if isinstance(copies, str):
        if copies != "analytic":
            raise InputError(f"copies must be a whole number or 'analytic', not {copies!r}")
        inputs.start = _fitted_analytic(inputs, problem)
    else:
        inputs.start = _exactly(inputs, problem, require_integer("copies", copies, 0))
    inputs.counts = inputs.start.sum(axis=1)
