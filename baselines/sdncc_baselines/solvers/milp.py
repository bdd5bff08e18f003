"""Problem 13 as a mixed-integer linear program on HiGHS. ρ ≤ h makes it exact."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sdncc_baselines.solvers.interface import SolverInput, SolverResult, checked_bound
from sdncc_baselines.solvers.moves import greedy_placement
from sdncc_baselines.solvers.problem import ANY_COUNT, IN, OUT, CostEvaluator, Problem
from sdncc_env import InputError
from sdncc_env.arrays import Array, Bools, Floats, Ints
from sdncc_env.model.capacity import NO_LIMITS
from sdncc_env.model.highs import new_highs, run, scale_flows

MAX_FLOWS = 1_500_000
# HiGHS's tolerances are absolute, so costs are scaled to put a good solution near this.
_SCALED_COST = 1e5
# With entries near its tolerance, HiGHS's presolve can cut off the optimum.
_LEAST_FOR_PRESOLVE = 1e-6
# With a good placement in hand, HiGHS's own heuristics and restarts take half of its time or more.
_FOR_A_PROOF = {
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 1,
}


def _add_rows(highs: Any, row: Ints, column: Ints, value: Array, lower: Array | float, upper: Array) -> None:
    matrix = sparse.csr_array((value, (row, column)), shape=(len(upper), highs.getNumCol()))
    if (np.abs(matrix.data[matrix.data != 0]) < _LEAST_FOR_PRESOLVE).any():
        highs.setOptionValue("presolve", "off")
    limits = np.full(len(upper), lower, np.float64), upper
    highs.addRows(len(upper), *limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


class _Flows(NamedTuple):
    """Each share of ρ that might be used."""

    service: Ints
    source: Ints
    user: Ints
    route: Ints
    cost: Floats  # of serving all of its demand


def count_flows(problem: Problem, decided: Array) -> int:
    """At most how many shares the MILP has that these decisions leave."""
    ways = problem.limits.ways // problem.route_cost.shape[1] if problem.limited else 1
    return int((decided != OUT).sum()) * int(problem.demand.shape[1]) * ways


def _flows(problem: Problem, decided: Array) -> _Flows:
    classes, sources, users = problem.route_cost.shape
    way_cost = problem.way_cost if problem.limited else problem.route_cost.reshape(classes * sources, users)
    ways = len(way_cost) // classes
    offered = np.tile(np.pad(decided != OUT, ((0, 0), (0, 2)), constant_values=True), ways // sources)
    service, way = np.nonzero(offered)
    row = problem.class_of[service] * ways + way
    if problem.limited:  # a way that is no cheaper than not serving only takes up resources
        useful = (way_cost[row] < way_cost[row - way + sources - 1]) | (way == sources - 1)[:, None]
    else:
        useful = way_cost[row] <= problem.cheapest_sources(decided == IN)[service]
    offer, user = np.nonzero(useful & (problem.demand[service] > 0))
    service, row = service[offer], row[offer]
    cost = problem.demand[service, user] * way_cost[row, user]
    return _Flows(service, way[offer] % sources, user, row * users + user, cost)


def _add_placement_rows(highs: Any, problem: Problem, decided: Array) -> None:
    """C2 and C3, each scaled to 1, and the copy counts. The first K × S columns are h."""
    servers = decided.shape[1]
    k, server = np.nonzero((decided != OUT) & (problem.footprint[:, None] > 0))
    fill = problem.footprint[k] / problem.room[problem.kind[k], server]
    row = problem.kind[k] * servers + server
    cells, counted = np.arange(decided.size), problem.counts != ANY_COUNT
    most = np.where(counted, problem.counts, np.inf)
    _add_rows(highs, row, k * servers + server, fill, -np.inf, np.ones(2 * servers))
    _add_rows(highs, cells // max(servers, 1), cells, np.ones(len(cells)), problem.counts, most)


def _add_flow_rows(highs: Any, problem: Problem, flows: _Flows, share: Floats) -> None:
    """C1, and ρ ≤ h for the sum over each copy's ways to a user. A column at 1 serves its `share`."""
    (service, source, user, _, _), (services, servers) = flows, problem.copy_cost.shape
    users, column = problem.demand.shape[1], services * servers + np.arange(len(user))
    wanted = (problem.demand > 0).ravel().astype(np.float64)
    copy = np.flatnonzero(source < servers)
    pairs, row = np.unique((service * servers + source)[copy] * users + user[copy], return_inverse=True)
    entries = np.append(row, np.arange(len(pairs))), np.append(column[copy], pairs // max(users, 1))
    values = np.append(share[copy], -np.ones(len(pairs)))
    _add_rows(highs, service * users + user, column, share, wanted, wanted)
    _add_rows(highs, *entries, values, -np.inf, np.zeros(len(pairs)))


def _model(problem: Problem, decided: Array, known_cost: float, cost_unit: float) -> Any:
    flows = _flows(problem, decided)
    bits = problem.demand[flows.service, flows.user]
    scaled = scale_flows(problem.limits, flows.route, bits, flows.cost, known_cost)
    cost = np.append(problem.copy_cost, scaled.cost) / cost_unit
    lower, upper = np.zeros(len(cost)), np.ones(len(cost))
    lower[: decided.size], upper[: decided.size] = decided.ravel() == IN, decided.ravel() != OUT
    highs = new_highs(mip_rel_gap=1e-7, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-8)
    columns = np.arange(len(cost), dtype=np.int32)
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), columns, cost)
    highs.changeColsIntegrality(decided.size, columns[: decided.size], np.ones(decided.size, np.uint8))
    highs.changeObjectiveOffset(problem.constant / cost_unit)
    _add_placement_rows(highs, problem, decided)
    _add_flow_rows(highs, problem, flows, scaled.share)
    used = scaled.matrix.tocoo()
    _add_rows(highs, used.row, decided.size + used.col, used.data, -np.inf, scaled.upper)
    return highs


def run_milp(
    problem: Problem,
    decided: Array,
    inputs: SolverInput,
    known_cost: float,
    warm: Bools | None = None,
    share: float = 1,
) -> tuple[Bools | None, float]:
    """Search the placements that agree with `decided`, for this `share` of the time that is left.

    One of them must cost `known_cost` or less. Returns the best found, and a bound, which is infinite if no
    placement is allowed.
    """
    cost_unit = known_cost / _SCALED_COST if known_cost > 0 else 1.0
    highs = _model(problem, decided, known_cost, cost_unit)
    cells = np.arange(decided.size, dtype=np.int32).reshape(decided.shape)
    if warm is not None and problem.limited:
        for name, value in _FOR_A_PROOF.items():
            highs.setOptionValue(name, value)

    def check_in(event: Any) -> None:
        found = event.data_out
        if warm is not None:  # HiGHS's figures are then those of a part
            inputs.show("HiGHS is searching the undecided copies")
        elif np.isfinite(found.mip_primal_bound):
            inputs.report(found.mip_primal_bound * cost_unit, found.mip_dual_bound * cost_unit)
        if inputs.interrupted:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(check_in)
    if inputs.target_gap:
        highs.setOptionValue("mip_rel_gap", inputs.target_gap / (1 + inputs.target_gap))
    while True:
        highs.setOptionValue("time_limit", inputs.seconds_left * share)
        if warm is not None:
            highs.setSolution(warm.size, cells.ravel(), warm.ravel().astype(np.float64))
        if (status := run(highs)) == "kInfeasible":
            return None, np.inf
        if status not in ("kOptimal", "kTimeLimit", "kInterrupt"):
            return None, 0.0
        if status == "kTimeLimit" and share < 1 and not inputs.must_stop():
            inputs.note("HiGHS was stopped at its share of the time limit")
        bound, answer = highs.getInfo().mip_dual_bound * cost_unit, highs.getSolution()
        if not answer.value_valid:
            return None, bound if np.isfinite(bound) else 0.0
        placement = np.array(answer.col_value[: decided.size]).reshape(decided.shape) > 0.5
        overfull = np.argwhere(problem.overfull(placement))
        if not len(overfull):
            return placement, max(bound, 0.0)
        # A server's load fits only within HiGHS's tolerance, so cut it off.
        k, server = overfull[0]
        load = np.flatnonzero(placement[:, server] & (problem.kind == problem.kind[k]))
        highs.addRow(-np.inf, len(load) - 1, len(load), cells[load, server], np.ones(len(load)))


def find_any_packing(problem: Problem, inputs: SolverInput) -> Bools:
    """A placement with the problem's copy counts, whatever it costs."""
    costless = problem._replace(demand=problem.demand * 0, copy_cost=problem.copy_cost * 0, limits=NO_LIMITS)
    placement, bound = run_milp(costless, problem.undecided(), inputs, 0.0)
    if placement is None:
        cause = "cannot fit in" if bound == np.inf else "were not fitted, within the time limit, into"
        raise InputError(f"copies: {problem.counts[0]} of every service {cause} the servers' capacities")
    return placement


def milp(inputs: SolverInput) -> SolverResult:
    """The plain MILP, on HiGHS."""
    problem = Problem.of(inputs.instance, inputs.counts)
    decided = problem.undecided()
    if (flows := count_flows(problem, decided)) > MAX_FLOWS:
        raise InputError(f"this MILP has {flows:,} variables, past the limit of {MAX_FLOWS:,}; use 'optimal'")
    evaluator = CostEvaluator(problem, inputs.instance)
    if not decided.size:
        return SolverResult(inputs.start, evaluator.cost(inputs.start))
    best, known_cost = inputs.start, evaluator.cost(greedy_placement(problem, inputs.start))
    while True:
        placement, bound = run_milp(problem, decided, inputs, known_cost)
        best = best if placement is None else placement
        scaled_to, known_cost = known_cost, min(known_cost, evaluator.cost(best))
        # HiGHS is precise only beside the cost that its model was scaled to.
        if known_cost >= scaled_to / 100:
            inputs.must_stop()
            return SolverResult(best, checked_bound(bound, known_cost))
        if inputs.must_stop():
            return SolverResult(best, 0.0)
