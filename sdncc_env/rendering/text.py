"""How full a solution's servers, links and stations are, and all that as text: the `ansi` render mode."""

from collections.abc import Callable, Sequence

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.model.selection import flow_of, load_of
from sdncc_env.model.solution import Solution


def server_fill(solution: Solution) -> Floats:
    """The share of each server's cache and compute that is taken, (2, S). NaN where it has none."""
    capacity = solution.instance.capacity
    return solution.instance.used(solution.placement) / np.where(capacity > 0, capacity, np.nan)


def air_loads(solution: Solution) -> tuple[Floats, Floats]:
    """Each radio link's bit/s, and the share of its station's usable airtime that all of its users take."""
    instance, network = solution.instance, solution.instance.network
    compiler, radio = instance.setting.compiler, network.radio
    sent = (flow_of(instance, solution.selection).reshape(compiler.shape) * compiler.served).sum(axis=0)
    ends, column = network.end_of_ways(), {user: u for u, user in enumerate(network.users)}
    bits = [
        sent[ends[:, column[user]] == station, column[user]].sum() if user in column else 0
        for station, user, *_ in radio
    ]
    stations = [share for kind, _, share in resource_loads(solution) if kind == "station"]
    order = np.unique([link.station for link in radio], return_inverse=True)[1]
    return np.array(bits) / instance.setting.duration_s, np.array(stations)[order]


def resource_loads(solution: Solution) -> list[tuple[str, str, float]]:
    """The kind and name of each shared resource, and its load as a share of what it may take."""
    instance = solution.instance
    most, load = instance.limits.capacity_bits, load_of(instance, solution.selection)
    shares = np.divide(load, most, out=np.ones_like(load), where=most > 0).tolist()
    return [
        (one.kind, one.name, share)
        for one, share in zip(instance.setting.compiler.resources, shares, strict=True)
    ]


def link_loads(solution: Solution) -> tuple[Floats, Floats]:
    """Each link's busier direction, in bit/s and as a share of what it may take. NaN without a limit."""
    setting = solution.instance.setting
    bps = solution.link_bits.max(axis=1) / setting.duration_s
    share = np.full(2 * len(bps), np.nan)
    share[setting.limited_arcs] = [load for kind, _, load in resource_loads(solution) if kind == "link"]
    return bps, share.reshape(-1, 2).max(axis=1)


_BAR_WIDTH = 10
_LINKS_LISTED = 5
_PREFIXES = ("", "k", "M", "G", "T", "P")


def escaped(name: str, shown: Callable[[str], bool] = str.isprintable) -> str:
    return "".join(letter if shown(letter) else letter.encode("unicode_escape").decode() for letter in name)


def shortened(text: str, longest: int) -> str:
    """Cut in the middle, since names often differ only at their end."""
    return text if len(text) <= longest else text[: longest - 6] + "…" + text[-5:]


def quantity(value: float, unit: str) -> str:
    """Four digits with an SI prefix: `12.35 MJ`."""
    value = float(f"{value:.4g}")
    power = sum(abs(value) >= 1000**step for step in range(1, len(_PREFIXES)))
    return f"{value / 1000**power:.4g} {_PREFIXES[power]}{unit}"


def headline(solution: Solution) -> str:
    copies = int(solution.placement.sum())
    parts = [f"Cost {quantity(solution.cost, 'J')}", f"{copies:,} {'copy' if copies == 1 else 'copies'}"]
    if solution.status != "feasible":
        parts.append(solution.status)
    elif solution.gap is not None and solution.copies is None and np.isfinite(solution.gap):
        parts.append(f"certified gap {solution.gap:.2%}")
    if solution.unserved_bits:
        parts.append(f"{quantity(solution.unserved_bits, 'bit')} unserved")
    return ", ".join(parts)


def _bar(share: float) -> str:
    if np.isnan(share):
        return "-"
    return f"[{'#' * round(share * _BAR_WIDTH):.<{_BAR_WIDTH}}] {share:4.0%}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def describe(solution: Solution) -> str:
    """A solution as text: its cost, each server's fill and copies, and the busiest links.

    Args:
        solution: What `solve` or `score` gave, or an environment's `solution`.
    """
    network = solution.instance.network
    nodes = [escaped(name) for name in network.node_ids]
    services = np.array([escaped(name) for name in solution.instance.service_ids], object)
    terms = [f"{term} {quantity(cost, 'J')}" for term, cost in solution.breakdown._asdict().items() if cost]
    servers = [
        (nodes[node], *map(_bar, fill), ", ".join(services[held]))
        for node, fill, held in zip(
            network.servers, server_fill(solution).T, solution.placement.T, strict=True
        )
    ]
    bps, share = link_loads(solution)
    busiest = np.lexsort((-bps, -np.nan_to_num(share)))[:_LINKS_LISTED]
    links = [
        (" - ".join(nodes[end] for end in network.links[i][:2]), quantity(bps[i], "bit/s"), _bar(share[i]))
        for i in busiest
    ]
    lines = [
        headline(solution),
        ", ".join(terms),
        "",
        *_aligned([("server", "cache", "compute", "copies"), *servers]),
        "",
        *_aligned([("busiest links", "load", "of capacity"), *links]),
    ]
    if down := solution.instance.setting.edge.links_down:
        ends = (" - ".join(nodes[end] for end in network.links[i][:2]) for i in down)
        lines += ["", f"links down: {', '.join(ends)}"]
    others = [
        (escaped(f"{kind} {name}"), share) for kind, name, share in resource_loads(solution) if kind != "link"
    ]
    if busiest_others := sorted(others, key=lambda other: -other[1])[:_LINKS_LISTED]:
        rows = [(name, _bar(share)) for name, share in busiest_others]
        lines += ["", *_aligned([("busiest other resources", "of capacity"), *rows])]
    return "\n".join(lines) + "\n"
