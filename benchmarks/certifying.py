"""How soon the solvers certify an answer, and how fast `exhaustive` enumerates."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.meters import peak_megabytes, timed
from benchmarks.pmed import pmed_instance, published_optima
from benchmarks.sections import Options, Skipped, Table, duration, percent
from sdncc_baselines import solve
from sdncc_env import Instance, Solution, get_scenario, load_instance
from sdncc_env.model.solution import PROOF_TOLERANCE
from sdncc_env.scenarios.networks import setting_on

_CASE_GAP = 0.003
_MILP_CAP_S = 45.0
_SMALL_CAP_S = 10.0
_PMED_PROBLEMS = [f"pmed{number}" for number in range(1, 11)]


def warm_up() -> None:
    """Pay for what is imported on first use."""
    for solver in "optimal", "milp":
        solve(get_scenario("tiny").instance(0, "validation"), solver)


def gap_of(solution: Solution) -> float:
    return math.inf if solution.gap is None else solution.gap


def _file_in(folder: Path | None, name: str, option: str) -> Path:
    if folder is None:
        raise Skipped(f"{name} is not in the repository; give its folder with {option}")
    if not (folder / name).is_file():
        raise Skipped(f"there is no {name} in {folder}")
    return folder / name


def cases(options: Options) -> Table:
    large, medium = (
        load_instance(_file_in(options.cases, name, "--cases")) for name in ("large.json", "medium.json")
    )
    table = Table(("Instance", "Solver", "Time limit", "Certified gap", "Time"))

    def run(name: str, instance: Instance, solver: str, limit: float) -> tuple[float, float]:
        solution, seconds = timed(solve, instance, solver, time_limit=limit, target_gap=_CASE_GAP)
        table.add(f"`{name}`", f"`{solver}`", duration(limit), percent(gap_of(solution)), duration(seconds))
        return gap_of(solution), seconds

    warm_up()
    gap, seconds = run("large.json", large, "optimal", 10)
    met = gap <= _CASE_GAP and seconds <= 10
    table.check("`large.json`: 0.3% within 10 s", f"{percent(gap)} in {duration(seconds)}", met)
    gap, seconds = run("medium.json", medium, "optimal", 10)
    milp_gap, milp_seconds = run("medium.json", medium, "milp", 10 if options.quick else _MILP_CAP_S)
    ratio = milp_seconds / seconds
    measured = f"{'more than ' * (milp_gap > _CASE_GAP)}{math.floor(ratio)}×"
    met = gap <= _CASE_GAP and ratio >= 30
    table.check("`medium.json`: 0.3% 30 times sooner than `milp`", measured, met)
    return table


def large(options: Options) -> Table:
    warm_up()
    table, gaps, times = Table(("Test seed", "Certified gap", "Time")), [], []
    for seed in range(1 if options.quick else 5):
        instance = get_scenario("large").instance(seed, "test")
        solution, seconds = timed(solve, instance, time_limit=60, target_gap=0.01)
        gaps.append(gap_of(solution))
        times.append(seconds)
        table.add(seed, percent(gaps[-1]), duration(seconds))
    met = max(gaps) <= 0.01 and max(times) <= 60
    table.check("1% within 60 s", f"at worst {percent(max(gaps))} and {duration(max(times))}", met)
    table.check("Peak memory under 2 GB", f"{peak_megabytes():,.0f} MB", peak_megabytes() < 2000)
    return table


def small(options: Options) -> Table:
    warm_up()
    scenario, solvers = get_scenario("small"), ("optimal", "milp")
    count = 10 if options.quick else scenario.test_size
    times: dict[str, list[float]] = {solver: [] for solver in solvers}
    proofs = dict.fromkeys(solvers, 0)
    for seed in range(count):
        instance, answers = scenario.instance(seed, "test"), []
        for solver in solvers:
            solution, seconds = timed(solve, instance, solver, time_limit=_SMALL_CAP_S)
            times[solver].append(seconds)
            proofs[solver] += gap_of(solution) <= PROOF_TOLERANCE
            answers.append(solution)
        bound, cost = max(one.lower_bound or 0 for one in answers), min(one.cost for one in answers)
        if bound > cost * (1 + PROOF_TOLERANCE):
            raise RuntimeError(f"test seed {seed}: one solver's bound {bound} is above the other's {cost}")
    table = Table(("Solver", "Proven optimal", "Total time", "Median", "Longest"))
    for solver in solvers:
        spread = (duration(pick(times[solver])) for pick in (sum, median, max))
        table.add(f"`{solver}`", f"{proofs[solver]} of {count}", *spread)
    ratio = sum(times["milp"]) / sum(times["optimal"])
    measured = f"{'more than ' * (proofs['milp'] < count)}{ratio:.1f}×"
    table.check(
        "Every proof, 3 times sooner than `milp`", measured, proofs["optimal"] == count and ratio >= 3
    )
    return table


def pmed(options: Options) -> Table:
    published = published_optima(_file_in(options.pmed, "pmedopt.txt", "--pmed").parent)
    files = [_file_in(options.pmed, f"{name}.txt", "--pmed") for name in _PMED_PROBLEMS]
    warm_up()
    table, reached, longest = Table(("Problem", "Nodes", "p", "Published", "Cost", "Bound", "Time")), 0, 0.0
    for path in files:
        instance, p = pmed_instance(path)
        solution, seconds = timed(solve, instance, copies=p, time_limit=7)
        reached += math.isclose(solution.cost, published[path.stem])
        longest = max(longest, seconds)
        figures = published[path.stem], f"{solution.cost:.0f}", f"{solution.lower_bound or 0:.1f}"
        table.add(path.stem, len(instance.cache_bits), p, *figures, duration(seconds))
    measured = f"{reached} of {len(files)}, at worst {duration(longest)}"
    table.check("Every published optimum, within 7 s each", measured, reached == len(files) and longest <= 7)
    return table


def exhaustive(options: Options) -> Table:
    warm_up()
    abilene, rates = get_scenario("small"), []
    table = Table(("Contents + computations", "Test seeds", "Placements", "Time", "Million a second"))
    for contents, computations, seeds in (1, 1, 20), (2, 1, 3):
        scenario = replace(abilene, setting=setting_on(abilene.setting.network, contents, computations))
        instances = map(partial(scenario.instance, split="test"), range(seeds))
        runs = [timed(solve, instance, "exhaustive") for instance in instances]
        visited, seconds = sum(_visited(solution) for solution, _ in runs), sum(each for _, each in runs)
        rates.append(visited / seconds / 1e6)
        figures = f"{visited:,}", duration(seconds), f"{rates[-1]:.1f}"
        table.add(f"{contents} + {computations}", f"0–{seeds - 1}", *figures)
    table.check("5 million placements a second", f"at worst {min(rates):.1f} million", min(rates) >= 5)
    return table


def _visited(solution: Solution) -> int:
    return int(re.findall(r"visited ([\d,]+) placements", " ".join(solution.notes))[0].replace(",", ""))
