"""`solve`: check the request, run a solver, and score its answer with the model's own code."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import NamedTuple, Protocol

from sdncc_baselines.solvers import heuristics
from sdncc_baselines.solvers.counts import fix_counts
from sdncc_baselines.solvers.exhaustive import exhaustive
from sdncc_baselines.solvers.interface import INTERRUPTED, SolverInput, SolverResult, checked_bound
from sdncc_baselines.solvers.lagrangian.solver import lagrangian, optimal
from sdncc_baselines.solvers.milp import milp
from sdncc_env import InputError, Instance, Solution, score
from sdncc_env.errors import require_choice, require_integer
from sdncc_env.files import PathLike
from sdncc_env.model.document import as_instance
from sdncc_env.model.solution import Placement
from sdncc_env.progress import Progress, silent


class HasSolve(Protocol):
    def solve(self, instance: Instance, /) -> Placement | Solution: ...


OwnSolver = Callable[[Instance], Placement | Solution] | HasSolve


class Solver(NamedTuple):
    """An entry of `SOLVERS`."""

    run: Callable[[SolverInput], SolverResult | Solution]
    description: str
    certifies: bool = False
    """It gives a lower bound, takes `copies`, and answers Ctrl-C with its best so far."""
    copies: str | None = None
    """The counts that it always keeps to."""


def _copies_first(inputs: SolverInput) -> SolverResult:
    setting = inputs.instance.setting
    one_path = replace(setting, network=replace(setting.network, paths=1))
    inputs.instance = replace(inputs.instance, setting=one_path)
    with inputs.catching_interrupt():
        placement, _ = optimal(inputs)
    return SolverResult(placement)


SOLVERS = {
    "origin": Solver(heuristics.origin, "No copies: the paper's traditional network"),
    "random": Solver(heuristics.random, "Each server fills up in a random order"),
    "popularity": Solver(heuristics.popularity, "Each server holds the most requested services"),
    "analytic": Solver(heuristics.analytic, "The paper's copy counts, placed greedily", copies="analytic"),
    "greedy": Solver(heuristics.greedy, "Adds the copy that saves most, until none saves"),
    "local-search": Solver(heuristics.local_search, "Greedy, then add, drop, move and swap"),
    "copies-first": Solver(_copies_first, "The best copies for one path, and only then a choice of paths"),
    "exhaustive": Solver(exhaustive, "Visits every placement", certifies=True),
    "paper": Solver(exhaustive, "Visits every placement with the paper's copy counts", True, "analytic"),
    "milp": Solver(milp, "The plain MILP, on HiGHS", certifies=True),
    "lagrangian": Solver(lagrangian, "A near-optimal placement and a tight bound, quickly", certifies=True),
    "optimal": Solver(optimal, "The fastest way to the best certified answer", certifies=True),
}
"""Every solver by name, those from `register_solver` included."""

BUILTIN_SOLVERS = tuple(SOLVERS)


def _run_own(name: str, function: Callable[..., Placement | Solution], inputs: SolverInput) -> Solution:
    """Of what a user's solver returns, only the decisions are believed."""
    # A copy, since `torch.from_numpy` lets a solver write even to read-only arrays.
    answer = function(replace(inputs.instance))
    try:
        if isinstance(answer, Solution):
            return score(inputs.instance, answer.placement, answer.selection)
        return score(inputs.instance, answer)
    except InputError as error:
        raise InputError(f"the answer of the solver {name!r}: {error}") from None


def _own_solver(name: str, solver: object, description: str = "") -> Solver:
    """It can be pickled if `solver` can."""
    if isinstance(solver, type):
        raise InputError(f"the solver {solver.__name__} is a class: give an object of it")
    function = getattr(solver, "solve", solver)
    if not callable(function):
        raise InputError(
            f"unknown solver {solver!r:.60}: give a name, a function of the instance, "
            "or an object with solve(instance)"
        )
    return Solver(partial(_run_own, name, function), description)


def register_solver(name: str, solver: OwnSolver, description: str = "") -> None:
    """Make a solver of your own known by name to `solve`, `evaluate`, sweeps and `sdncc list`.

    The model checks and costs its answer again. A cost or a lower bound that it states is ignored.

    Args:
        name: Not that of a built-in solver. Registering a name again replaces its solver.
        solver: A function from an `Instance`, or an object with `solve(instance)`. It returns a placement
            as `score` takes it, for which servers are then selected optimally, or a `Solution`, whose
            selection is kept. It is given no time limit and no seed.
        description: One line for `sdncc list`.
    """
    if not isinstance(name, str) or not name.strip() or ":" in name:
        raise InputError(f"a solver's name must be text without a colon, not {name!r:.60}")
    if name in BUILTIN_SOLVERS:
        raise InputError(f"{name!r} is a built-in solver: choose another name")
    if not isinstance(description, str):
        raise InputError(f"a solver's description must be text, not {description!r:.60}")
    SOLVERS[name] = _own_solver(name, solver, description)


def require_seconds(what: str, seconds: float) -> None:
    if not (isinstance(seconds, Real) and seconds > 0):
        raise InputError(f"{what} must be a number of seconds above 0, not {seconds!r}")


def check_limits(time_limit: float | None, target_gap: float = 0.0) -> None:
    if time_limit is not None:
        require_seconds("time_limit", time_limit)
    if not (isinstance(target_gap, Real) and 0 <= target_gap <= 1):
        raise InputError(f"target_gap must be a fraction from 0 to 1, not {target_gap!r}")


def solve(
    instance: Instance | PathLike,
    solver: str | OwnSolver = "optimal",
    copies: int | str | None = None,
    time_limit: float | None = None,
    *,
    target_gap: float = 0.0,
    seed: int = 0,
    progress: Progress = silent,
) -> Solution:
    """Place copies with a solver, and select servers optimally.

    The same arguments give the same answer, unless a note says that the time limit cut something short.

    Args:
        instance: An instance, or the path of its file.
        solver: A name in `SOLVERS`, or a solver of your own as `register_solver` takes it.
        copies: Hold every service to exactly this many copies, or to the paper's `"analytic"` counts.
        time_limit: Seconds, after which the best answer so far is returned with a note. The default is 60,
            except that an enumeration runs to its end. `math.inf` means no limit. Compiling is not counted.
        target_gap: Stop once the certified gap is this fraction or less.
        seed: For the solvers that draw at random.
        progress: Called with an activity, how much of it is done, and the total or None.

    Returns:
        The solution, with its cost in joules, and a lower bound if the solver certifies one.
    """
    if isinstance(solver, str):
        require_choice("solver", solver, SOLVERS)
        name, chosen = solver, SOLVERS[solver]
    else:
        name = str(getattr(solver, "__name__", type(solver).__name__))
        chosen = _own_solver(name, solver)
    check_limits(time_limit, target_gap)
    instance = as_instance(instance)
    if copies is not None and str(copies) != chosen.copies and (chosen.copies or not chosen.certifies):
        takers = ", ".join(key for key, other in SOLVERS.items() if other.certifies and not other.copies)
        raise InputError(f"the solver {name!r} cannot be given copies; {takers} can")
    seed = require_integer("seed", seed, 0)
    inputs = SolverInput(instance, instance.empty_placement(), None, time_limit, target_gap, seed, progress)
    copies = chosen.copies or copies
    if copies is not None:
        fix_counts(inputs, copies)
    with inputs.catching_interrupt() if chosen.certifies else nullcontext():
        result = chosen.run(inputs)
    if isinstance(result, Solution):
        return replace(result, solver=name)
    placement, bound = result
    if inputs.interrupted:
        inputs.note(INTERRUPTED)
    counts = None if inputs.counts is None else tuple(inputs.counts.tolist())
    solution = replace(score(instance, placement), solver=name, copies=counts, notes=tuple(inputs.notes))
    return solution if bound is None else _with_bound(solution, bound)


def _with_bound(solution: Solution, bound: float) -> Solution:
    checked = checked_bound(bound, solution.cost)
    if bound and not checked:
        note = "no bound is given: rounding errors put it above the cost"
        return replace(solution, notes=(*solution.notes, note))
    return replace(solution, lower_bound=checked)


def certify(solution: Solution, time_limit: float | None = None, progress: Progress = silent) -> Solution:
    """The same solution, with a lower bound that is within 0.1% of the optimum if time allows (10 s)."""
    seconds = 10.0 if time_limit is None else time_limit
    bound = solve(solution.instance, time_limit=seconds, target_gap=1e-3, progress=progress).lower_bound
    return _with_bound(solution, bound or 0.0)
