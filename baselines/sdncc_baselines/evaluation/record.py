"""One episode by period, service, link and node, beside the best known decisions for it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdncc_baselines.evaluation.history import Period
from sdncc_baselines.tables import write_rows
from sdncc_env.arrays import Array, Floats, Ints, frozen, kernel
from sdncc_env.errors import InputError, require_integer
from sdncc_env.files import PathLike, blame
from sdncc_env.model.capacity import Limits, charged_per_bit
from sdncc_env.model.metrics import KINDS, link_utilisation, metrics_of, route_figures
from sdncc_env.model.parts import QUEUE_KNOTS
from sdncc_env.model.selection import load_of, nearest_ways, rows_of
from sdncc_env.model.solution import Solution
from sdncc_env.rendering.text import server_fill

TABLES = ("periods", "services", "links", "nodes")
_FULL = 1 - 1e-6

Columns = dict[str, Any]


def _ratio(part: Array, whole: Array) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, np.nan))


def _requests(solution: Solution) -> Floats:
    """By service, way and user, (K, W, U)."""
    services = len(solution.placement)
    return solution.deliveries.by_group(solution.instance.setting, np.arange(services), services)


@kernel
def _charged_per_bit(limits: Limits, way_cost: Floats, load: Floats, rows: Ints, users: Ints) -> Floats:
    return np.array([charged_per_bit(limits, way_cost, load, rows[i], users[i]) for i in range(len(rows))])


def _services(period: Period) -> Columns:
    instance, placement = period.solution.instance, period.solution.placement
    setting, requests = instance.setting, _requests(period.solution)
    asked, copies = instance.requests.sum(axis=1), placement.sum(axis=1)
    selection, costs = period.solution.selection, instance.costs
    load = load_of(instance, selection)
    bits = selection.share * instance.demand_bits[selection.service, selection.user]
    rows, users = rows_of(instance, selection), selection.user
    per_bit = _charged_per_bit(instance.limits, costs.way_cost, load, rows, users)
    joules = (instance.holding_cost * placement).sum(axis=1) + period.migration
    joules += asked * instance.workload_units * costs.is_compute * costs.work_cost
    joules += np.bincount(selection.service, bits * per_bit, len(asked))
    return {
        "service": setting.service_ids,
        "kind": np.array(KINDS)[instance.kind],
        "requests": asked,
        "cost": joules,
        "copies": copies,
        "copies_added": (placement & ~period.before).sum(axis=1),
        "hit_ratio": _ratio((requests * route_figures(setting.network).hit).sum(axis=(1, 2)), asked),
        "unserved_bits": requests[:, placement.shape[1] + 1].sum(axis=1) * instance.size_bits,
    }


def _blocked_cost(solution: Solution, blocking: Array) -> Floats:
    """Each unserved demand's cost, shared by the blocking arcs on its cheapest copy's route, (arcs,)."""
    setting, blamed = solution.instance.setting, np.zeros(len(blocking))
    costs, limits = solution.instance.costs, solution.instance.limits
    joules = _requests(solution)[:, limits.nobody] * solution.instance.size_bits[:, None]
    joules *= costs.route_cost[costs.class_of, -1]
    if not joules.any():
        return blamed
    intact = solution.instance
    if setting.edge.links_down:
        intact = replace(intact, setting=replace(setting, edge=setting.edge.changed(links_down=())))
    nearest, arcs = nearest_ways(intact.costs, solution.placement.copy()), frozen(np.flatnonzero(blocking))
    route, place, _ = setting.network.crossings(arcs)
    for k, u in zip(*np.nonzero(joules), strict=True):
        if intact.setting.compiler.served[costs.class_of[k], nearest[k, u], u]:
            met = arcs[place[route == nearest[k, u] * joules.shape[1] + u]]
            blamed[met] += joules[k, u] / max(len(met), 1)
    return blamed


def _links(period: Period) -> Columns:
    solution, edge = period.solution, period.solution.instance.setting.edge
    network, names = solution.instance.network, np.array(solution.instance.network.node_ids, object)
    utilisation = link_utilisation(solution.instance.setting, solution.link_bits).ravel()
    most = 1.0 if edge.queue_cost_per_s is None else QUEUE_KNOTS[-1]
    full = (utilisation >= _FULL * most) | (network.arc_capacity_bps == 0)
    down = np.isin(np.arange(len(full)) // 2, edge.links_down or ())
    return {
        "source": names[network.arcs.head[np.arange(len(full)) ^ 1]],
        "target": names[network.arcs.head],
        "bits": solution.link_bits.ravel(),
        "utilisation": utilisation,
        "full": full,
        "down": down,
        "unserved_cost": _blocked_cost(solution, full | down),
    }


def _nodes(period: Period) -> Columns:
    instance, placement = period.solution.instance, period.solution.placement
    network, by_service = instance.network, _requests(period.solution)
    requests, routes = by_service.sum(axis=0), route_figures(network)

    def at(nodes: Iterable[int], values: Array, elsewhere: float = np.nan) -> Floats:
        figures = np.full(len(network.node_ids), elsewhere)
        figures[list(nodes)] = values
        return figures

    cache_fill, compute_fill = server_fill(period.solution)
    latency_s = _ratio((requests * routes.latency_s).sum(axis=0), (requests * routes.served).sum(axis=0))
    by_source = requests.sum(axis=1).reshape(network.ways_per_source, -1).sum(axis=0)
    return {
        "node": network.node_ids,
        "down": at(network.servers, ~period.up, 0) > 0,
        "copies": at(network.servers, placement.sum(axis=0), 0).astype(np.int64),
        "cache_fill": at(network.servers, cache_fill),
        "compute_fill": at(network.servers, compute_fill),
        "requests_answered": np.bincount(network.sources, by_source[:-1], len(network.node_ids)),
        "requests": at(network.users, requests.sum(axis=0), 0),
        "unserved_bits": at(network.users, instance.size_bits @ by_service[:, len(network.sources)], 0),
        "mean_latency_s": at(network.users, latency_s),
    }


def _summary(period: Period, links: Columns) -> Columns:
    solution, metrics = period.solution, metrics_of(period.tally())
    figures = {
        "requests": solution.instance.requests.sum(),
        "demand_bits": solution.instance.demand_bits.sum(),
        "cost": solution.cost + period.migration.sum(),
        **solution.breakdown._asdict(),
        "migration": period.migration.sum(),
        "unserved_bits": solution.unserved_bits,
        "copies": solution.placement.sum(),
        "copies_added": (solution.placement & ~period.before).sum(),
        "servers_down": (~period.up).sum(),
        "full_links": links["full"].sum(),
        "links_down": links["down"].sum() // 2,
        **{name: metrics[name] for name in ("hit_ratio", "mean_latency_s", "peak_link_utilisation")},
    }
    return {name: [figure] for name, figure in figures.items()}


def _frames(periods: Iterable[Period]) -> dict[str, pd.DataFrame]:
    parts = [
        (_summary(period, links := _links(period)), _services(period), links, _nodes(period))
        for period in periods
    ]
    frames = {}
    for table, columns in zip(TABLES, zip(*parts, strict=True), strict=True):
        joined = {name: np.concatenate([one[name] for one in columns]) for name in columns[0]}
        rows = len(next(iter(columns[0].values())))
        frames[table] = pd.DataFrame({"period": np.repeat(np.arange(len(parts)), rows), **joined})
    return frames


@dataclass(frozen=True, eq=False)
class Record:
    """One episode, as tidy pandas frames. `Evaluation.record` makes it; docs/metrics.md lists the columns.

    A column that starts with `best_` is of the best known decisions, and `excess` is `cost - best_cost`.

    Attributes:
        policy: Its name.
        seed: The episode's.
        periods: A row for each period.
        services: A row for each period and service.
        links: A row for each period and direction of a link.
        nodes: A row for each period and node.
    """

    policy: str
    seed: int
    periods: pd.DataFrame
    services: pd.DataFrame
    links: pd.DataFrame
    nodes: pd.DataFrame

    @classmethod
    def of(cls, policy: str, seed: int, played: Iterable[Period], best: Iterable[Period]) -> "Record":
        """Tabulate an episode.

        Args:
            policy: Its name.
            seed: The episode's.
            played: Each period as the policy decided it.
            best: The same periods under the best known decisions.
        """
        frames, ideal = _frames(played), _frames(best)
        for table, frame in frames.items():
            for name in frame.columns.intersection(["cost", "copies", "bits", "unserved_cost"]):
                frame[f"best_{name}"] = ideal[table][name]
            if "cost" in frame:
                frame["excess"] = frame["cost"] - frame["best_cost"]
        return cls(policy, seed, **frames)

    def causes(self, count: int = 5) -> dict[str, pd.DataFrame]:
        """Find what made most of the gap.

        Args:
            count: How many to name of each kind.

        Returns:
            The "periods", "services" and "links", worst first. `share` is the part of the episode's whole
            excess. A link's excess is that of the demand which it blocked, so it is 0 if all was served.
        """
        periods = self.periods[["period", "excess", "unserved_bits", "servers_down", "full_links"]]
        services = self.services.groupby("service", sort=False, as_index=False).agg(
            {"excess": "sum", "unserved_bits": "sum", "copies": "mean", "best_copies": "mean"}
        )
        links = self.links.assign(
            excess=self.links["unserved_cost"] - self.links["best_unserved_cost"],
            extra_bits=self.links["bits"] - self.links["best_bits"],
            periods_full=self.links["full"],
        ).groupby(["source", "target"], sort=False, as_index=False)
        whole, worst = self.periods["excess"].sum(), require_integer("count", count, 1)
        found = {"periods": periods, "services": services}
        found["links"] = links[["excess", "extra_bits", "periods_full"]].sum()
        return {
            name: frame.assign(share=frame["excess"] / (whole if whole > 0 else np.nan))
            .nlargest(worst, ["excess", "extra_bits"] if name == "links" else "excess")
            .reset_index(drop=True)
            for name, frame in found.items()
        }

    def to_csv(self, folder: PathLike) -> None:
        """Write `periods.csv`, `services.csv`, `links.csv` and `nodes.csv`.

        Args:
            folder: It is made if it is missing. Only an earlier record in it is replaced.
        """
        write_records([self], folder)


def _require_replaceable(path: Path) -> None:
    """The user did not choose these names, and a network's own tables often have them."""
    if path.is_file():
        with blame(path), path.open(encoding="utf-8-sig", errors="replace") as file:
            if not file.readline().startswith("policy,seed,period,"):
                raise InputError("this is not an earlier record, so it stays; choose another folder")


def write_records(records: Iterable[Record], folder: PathLike) -> None:
    listed = list(records)
    paths = {table: Path(folder) / f"{table}.csv" for table in TABLES}
    for path in paths.values():
        _require_replaceable(path)
    for table, path in paths.items():
        rows = [
            {"policy": record.policy, "seed": record.seed, **row}
            for record in listed
            for row in getattr(record, table).to_dict("records")
        ]
        write_rows(path, rows)
