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
from sdncc_env import Solution, get_scenario
from sdncc_env.model.solution import PROOF_TOLERANCE
from sdncc_env.scenarios.networks import setting_on

_CASE_GAP = 0.003
_MILP_CAP_S = 30.0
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


def medium(options: Options) -> Table:
    warm_up()
    instance, limit = get_scenario("medium").instance(0, "test"), 10 if options.quick else _MILP_CAP_S
    table = Table(("Solver", "Certified gap", "Time"))
    runs = {
        solver: timed(solve, instance, solver, time_limit=limit, target_gap=_CASE_GAP)
        for solver in ("optimal", "milp")
    }
    for solver, (solution, seconds) in runs.items():
        ratio = f"{'more than ' * (gap_of(solution) > _CASE_GAP)}{seconds / runs['optimal'][1]:.0f}×"
        table.add(f"`{solver}`", percent(gap_of(solution)), duration(seconds))
    met = gap_of(runs["optimal"][0]) <= _CASE_GAP and runs["milp"][1] >= 30 * runs["optimal"][1]
    table.check("0.3% 30 times sooner than `milp`", ratio, met)
    return table


def large(options: Options) -> Table:
    warm_up()
    instances = [get_scenario("large").instance(seed, "test") for seed in range(1 if options.quick else 5)]
    runs = [timed(solve, instance, time_limit=60, target_gap=0.01) for instance in instances]
    gap, times = max(gap_of(solution) for solution, _ in runs), [seconds for _, seconds in runs]
    memory = f"{peak_megabytes():,.0f} MB"
    table = Table(("Test seeds", "Widest certified gap", "Median time", "Longest", "Peak memory"))
    table.add(f"0–{len(runs) - 1}", percent(gap), duration(median(times)), duration(max(times)), memory)
    met = gap <= 0.01 and max(times) <= 60
    table.check("1% within 60 s", f"at worst {percent(gap)} and {duration(max(times))}", met)
    table.check("Peak memory under 2 GB", memory, peak_megabytes() < 2000)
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
        table.add(
            f"`{solver}`",
            f"{proofs[solver]} of {count}",
            *spread,
        )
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
    reached, proven, times = 0, 0, []
    for path in files:
        instance, p = pmed_instance(path)
        solution, seconds = timed(solve, instance, copies=p, time_limit=7)
        reached += math.isclose(solution.cost, published[path.stem])
        proven += gap_of(solution) <= PROOF_TOLERANCE
        times.append(seconds)
    table = Table(("Problems", "Published optimum reached", "Proven", "Median time", "Longest"))
    table.add(len(files), reached, proven, duration(median(times)), duration(max(times)))
    measured = f"{reached} of {len(files)}, at worst {duration(max(times))}"
    met = reached == len(files) and max(times) <= 7
    table.check("Every published optimum, within 7 s each", measured, met)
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
