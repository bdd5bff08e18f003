"""The paper's two results, and three checks of its approximations. See docs/paper.md.

Each experiment yields the rows of one table, and has a chart. `certified_gap` says how near its optimum a
row is.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, StrMethodFormatter
from pandas import DataFrame

from sdncc_baselines.analytic import analytic_copy_counts, fit_hop_law, measured_hops, real_copy_counts
from sdncc_baselines.evaluation.references import solve_uninterrupted
from sdncc_baselines.tables import write_rows
from sdncc_env import Instance, Scenario, Solution, get_scenario, score
from sdncc_env.errors import require_integer
from sdncc_env.files import PathLike, blame
from sdncc_env.model.solution import relative_gap
from sdncc_env.progress import Progress, silent
from sdncc_env.rendering.figures import BLUE, GREY, INK, ORANGE, house_style, save_figure

__all__ = ["reproduce"]

Row = dict[str, Any]

SERVICE_BPS = 1e9
"""The paper's "1 Gbps" is taken as the traffic of one service."""
NODE_COUNTS = (1, 2, 4, 8, 16, 32, 48)
POPULARITIES = (30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)
GAMMAS = (0.0, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4)
KINDS = ("content", "computation")
CATALOGUE_GAP = 0.005
_TRAFFIC = "traffic per second (bits in flight)"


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


def _optimum(instance: Instance, copies: int | str | None = None, gap: float = CATALOGUE_GAP) -> Solution:
    """Proven for one service. A catalogue is too large to prove within the minute."""
    if len(instance.service_ids) == 1:
        return solve_uninterrupted(instance, "optimal", copies=copies)
    return solve_uninterrupted(instance, "lagrangian", copies=copies, target_gap=gap)


def _traditional(instance: Instance) -> Solution:
    return score(instance, instance.empty_placement())


def _rates(solution: Solution) -> Row:
    """Power, and the paper's traffic f_tr (bits × latency) per second, which is the bits in flight."""
    instance, seconds = solution.instance, solution.instance.setting.duration_s
    traffic = score(with_gamma(instance, 1), solution.placement, solution.selection).breakdown.usage
    return {
        "traffic_bits": traffic / seconds,
        "power_w": (solution.cost - solution.breakdown.usage) / seconds,
        "copies": int(solution.placement.sum()),
        "certified_gap": solution.gap,
    }


def traffic_against_nodes(scenario: Scenario, seed: int) -> Iterator[Row]:
    """Figure 2. The n nodes are the best n for one service, and then the catalogue has to fit on them."""
    lone, full = lone_service(scenario, POPULARITIES[-1]), catalogue(scenario, seed)
    law = fit_hop_law(lone.network)
    for workload, instance in (("one service", lone), ("catalogue", full)):
        yield {"workload": workload, "nodes": 0, **_rates(_traditional(instance))}
    for nodes in (*(count for count in NODE_COUNTS if count < law.servers), law.servers):
        best = _optimum(lone, copies=nodes)
        modelled = SERVICE_BPS * law.latency_per_hop_s * float(law.hops(np.array(nodes)))
        yield {"workload": "one service", "nodes": nodes, **_rates(best), "equation_16_bits": modelled}
        kept = best.placement[0]
        fewer = replace(full, cache_bits=full.cache_bits * kept, compute_units=full.compute_units * kept)
        yield {"workload": "catalogue", "nodes": nodes, **_rates(_optimum(fewer))}


def copies_against_popularity(scenario: Scenario, seed: int) -> Iterator[Row]:
    """Figure 3, by equations 19–21 and by the true optimum."""
    for kind in KINDS:
        for requests in POPULARITIES:
            instance = lone_service(scenario, requests, kind == "computation")
            best = _optimum(instance)
            yield {
                "kind": kind,
                "requests": requests,
                "size_bits": instance.size_bits.item(),
                "analytic_copies": real_copy_counts(instance).item(),
                "optimal_copies": int(best.placement.sum()),
                "certified_gap": best.gap,
            }


def hop_law(scenario: Scenario, seed: int) -> Iterator[Row]:
    """Equation 14 beside the distances that it was fitted to."""
    network = scenario.setting.network
    law = fit_hop_law(network)
    for copies, measured in enumerate(measured_hops(network).tolist(), 1):
        fitted = float(law.hops(np.array(copies)))
        yield {"copies": copies, "measured_hops": measured, "fitted_hops": fitted, **law._asdict()}


def analytic_against_optimal(scenario: Scenario, seed: int) -> Iterator[Row]:
    """Each service's copies in the catalogue. The last columns, the same in every row, cost the whole."""
    instance = catalogue(scenario, seed)
    best, held = _optimum(instance, gap=CATALOGUE_GAP / 5), _optimum(instance, copies="analytic")
    analytic = analytic_copy_counts(instance)
    for k, name in enumerate(instance.service_ids):
        yield {
            "service": name,
            "kind": KINDS[instance.kind[k]],
            "analytic_copies": int(analytic[k]),
            "analytic_copies_that_fit": int(held.placement[k].sum()),
            "optimal_copies": int(best.placement[k].sum()),
            "optimal_cost": best.cost,
            "optimal_lower_bound": best.lower_bound,
            "certified_gap": best.gap,
            "analytic_cost": held.cost,
            "analytic_lower_bound": held.lower_bound,
        }


def energy_against_traffic(scenario: Scenario, seed: int) -> Iterator[Row]:
    """The catalogue's optimum at each γ, after the traditional network, which has none."""
    instance = catalogue(scenario, seed)
    yield {"gamma": None, **_rates(_traditional(instance))}
    for gamma in GAMMAS:
        yield {"gamma": gamma, **_rates(_optimum(with_gamma(instance, gamma)))}


def _one_chart(figure: Figure, title: str, **settings: Any) -> Axes:
    figure.set_size_inches(6.4, 3.8)
    axes: Axes = figure.add_subplot(title=title, **settings)
    axes.grid()
    return axes


def _plain_numbers(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,g}"))


def draw_traffic(figure: Figure, table: DataFrame) -> None:
    figure.set_size_inches(9.6, 3.8)
    titles = {"one service": "One service, on every such node", "catalogue": "A catalogue, within capacities"}
    for column, (workload, title) in enumerate(titles.items(), 1):
        axes = figure.add_subplot(1, 2, column, title=title, xlabel="caching and computing nodes")
        rows = table[table.workload == workload].reset_index()
        nodes, traffic = rows.nodes, rows.traffic_bits
        axes.axhline(traffic[0], color=ORANGE, label="traditional network")
        axes.plot(nodes[1:], traffic[1:], "o-", color=BLUE, label="SD-NCC", clip_on=False)
        if workload == "one service":
            axes.plot(nodes, rows.equation_16_bits, "--", color=GREY, label="equation 16")
        axes.set(ylabel=_TRAFFIC, xlim=(0, None), ylim=(0, 1.08 * traffic[0]))
        axes.yaxis.set_major_formatter(EngFormatter())
        axes.grid()
        axes.legend(loc="center right")


def draw_copies(figure: Figure, table: DataFrame) -> None:
    axes = _one_chart(figure, "Copies of a 1 Gbps service", xlabel="requests per period", ylabel="copies")
    for kind, colour in zip(KINDS, (BLUE, ORANGE), strict=True):
        rows = table[table.kind == kind]
        axes.plot(rows.requests, rows.analytic_copies, "--", color=colour, label=f"{kind}, equations 19–21")
        axes.plot(rows.requests, rows.optimal_copies, "o-", color=colour, label=f"{kind}, true optimum")
    axes.set_xscale("log")
    _plain_numbers(axes)
    axes.legend()


def draw_hop_law(figure: Figure, table: DataFrame) -> None:
    axes = _one_chart(figure, "Hops to the nearest copy", xlabel="copies, n", ylabel="mean hops")
    law = "equation 14: A = {scale:.2f}, α = {exponent:.2f}".format(**table.iloc[0])
    axes.plot(table.copies, table.measured_hops, ".", label="measured")
    axes.plot(table.copies, table.fitted_hops, "--", color=GREY, label=law)
    axes.set_xscale("log")
    axes.set_yscale("log", nonpositive="mask")
    _plain_numbers(axes)
    axes.legend()


def draw_counts(figure: Figure, table: DataFrame) -> None:
    # Neither cost is proven, so the difference is given between its certified ends.
    least = relative_gap(table.analytic_lower_bound[0], table.optimal_cost[0])
    most = relative_gap(table.analytic_cost[0], table.optimal_lower_bound[0])
    title = f"Keeping to the analytic counts costs {max(least, 0):.1%} to {most:.1%} more"
    axes = _one_chart(figure, title, xlabel="copies by equations 19–21", ylabel="copies in the optimum")
    axes.axline((0, 0), slope=1, color=GREY, linestyle="--", label="equal")
    for kind, colour, shift in zip(KINDS, (BLUE, ORANGE), (-0.08, 0.08), strict=True):
        pairs = table.loc[table.kind == kind, ["analytic_copies", "optimal_copies"]].T
        (analytic, optimal), services = np.unique(pairs, axis=1, return_counts=True)
        axes.scatter(analytic + shift, optimal, 25 * services, colour, alpha=0.7, linewidth=0)
        axes.scatter([], [], 25, colour, label=f"{kind}s (area: how many)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper left")


def draw_trade_off(figure: Figure, table: DataFrame) -> None:
    axes = _one_chart(figure, "Energy against traffic", xlabel=_TRAFFIC, ylabel="power")
    traffic, power = table.traffic_bits, table.power_w
    axes.plot(traffic[1:], power[1:], "o-", label="SD-NCC's optimum")
    axes.plot(traffic[0], power[0], "s", color=ORANGE, label="traditional network")
    for row in table[1:].itertuples():
        point = row.traffic_bits, row.power_w
        axes.annotate(f"γ = {row.gamma:g}", point, (7, 3), textcoords="offset points", color=INK, size=8)
    axes.set_xlim(0, None)
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.yaxis.set_major_formatter(EngFormatter("W"))
    axes.legend(loc="lower right")


EXPERIMENTS = {
    "figure2-traffic": (traffic_against_nodes, draw_traffic),
    "figure3-copies": (copies_against_popularity, draw_copies),
    "hop-law": (hop_law, draw_hop_law),
    "analytic-counts": (analytic_against_optimal, draw_counts),
    "trade-off": (energy_against_traffic, draw_trade_off),
}


def reproduce(folder: PathLike, seed: int = 0, progress: Progress = silent) -> list[Path]:
    """Write a CSV and a PNG for each experiment on `us64`.

    Args:
        folder: Where the files go. It is made if it is missing.
        seed: Picks the test instance that serves as the catalogue.
        progress: Called with an experiment's name, how many are done, and how many there are.

    Returns:
        The paths that were written.
    """
    require_integer("seed", seed, 0)
    with blame(folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
    written = []
    for done, (name, (run, draw)) in enumerate(EXPERIMENTS.items()):
        rows = []
        progress(name, done, len(EXPERIMENTS))
        for row in run(get_scenario("us64"), seed):
            rows.append(row)
            progress(name, done, len(EXPERIMENTS))
        table, picture = Path(folder, f"{name}.csv"), Path(folder, f"{name}.png")
        write_rows(table, rows)
        with house_style():
            figure = Figure(layout="constrained")
            draw(figure, DataFrame(rows))
        save_figure(figure, picture)
        written += [table, picture]
    return written
