"""Tables of sites: the nodes table, lists of masts or servers, and records of who connected where."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from sdncc_env.arrays import Floats, Ints
from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.importing.context import ImportContext, counted, listed
from sdncc_env.importing.names import Names, name_in, tidy
from sdncc_env.importing.tables.columns import Column, has_word
from sdncc_env.importing.tables.rows import Block
from sdncc_env.importing.tables.table import (
    MAX_SHORT_TABLE_BYTES,
    Layout,
    Source,
    Table,
    are_figures,
    label_of,
)
from sdncc_env.importing.topology.graph import (
    NODE_COLUMNS,
    SITE_FIELDS,
    RawGraph,
    Site,
    place_of,
    require_sites,
    weights_of,
)
from sdncc_env.model.edge import Position
from sdncc_env.model.network import require_within

MAX_SITE_ROWS = 100_000
_SITE_COLUMNS = {
    "node": Column(
        "",
        "nodes|nodeid|nodename site siteid id name label pop location city "
        "(server|host|station|basestation|bs|cell|tower|pop)(id)? sitename",
    ),
    **NODE_COLUMNS,
}
_NODES_FIELDS = SITE_FIELDS | {"workpers": "work_per_s", "energyprice": "energy_price"}
_NODES_COLUMNS = _SITE_COLUMNS | {"workpers": Column(), "energyprice": Column()}
_NODES_LAYOUT = Layout(_NODES_COLUMNS, [("node",)], max_bytes=MAX_SHORT_TABLE_BYTES)
_PLACE_COLUMNS = {
    "longitude": Column("lon lng long", "(site|geo|gps)?(lng|long?|longitude|long?titude)(deg(rees)?|°)?"),
    "latitude": Column("lat", "(site|geo|gps)?(lat|latitude)(deg|degrees|°)?"),
    "place": Column("", "(location)?lat(itude)?[/,]?(lon|lng)[a-z]*"),
}
SITE_LAYOUT = Layout(
    _SITE_COLUMNS | _PLACE_COLUMNS, [("latitude", "longitude"), ("place",)], "node,latitude,longitude"
)


def name_sites(graph: RawGraph, context: ImportContext) -> Names:
    """Make the names unique. What is returned also finds a node by its id in the file."""
    labels = [site.name for site in graph.sites]
    uses = Counter(labels)
    taken = set(labels)
    for site in graph.sites:
        if uses[site.name] > 1:
            while site.name in taken:
                site.name += f" ({tidy(site.id)})"
            taken.add(site.name)
    if renamed := [site.name for site, label in zip(graph.sites, labels, strict=True) if site.name != label]:
        context.note(f"told apart nodes that share a label, by their ids: {listed(renamed)}")
    aliases = [(alias, i) for i, site in enumerate(graph.sites) for alias in (site.id, labels[i])]
    return Names("node", [site.name for site in graph.sites], aliases)


def could_be_compute(title: str, cells: list[str]) -> bool:
    return has_word(title, "v?cpus?|cores|compute|workload|slots|units") and are_figures(cells)


def _refuse_unread_capacities(table: Table) -> None:
    def could_be_cache(title: str, cells: list[str]) -> bool:
        return has_word(title, "cache|disk|ssd|hdd|storage|capacity") and are_figures(cells)

    table.refuse_unread({"compute": "is the compute that VMs can take"}, could_be_compute)
    table.refuse_unread({"cache": "is the size of the cache"}, could_be_cache)


def _label_column(table: Table) -> None:
    """Read a column of names that stands beside the one of ids."""
    for title in ("name", "label", "title", "city"):
        for position in table.unread:
            if tidy(table.titles[position]).lower().removeprefix("site").strip(" _") == title:
                table.positions["label"] = position
                return


def apply_nodes_table(graph: RawGraph, source: Source, names: Names, context: ImportContext) -> Names:
    """Each column of the table takes the place of what the topology says. It may name measured hosts."""
    with blame(label_of(source)):
        table = Table(source, _NODES_LAYOUT, context)
        if graph.is_measured:
            _label_column(table)
        if not any(column in table for column in (*NODE_COLUMNS, *_NODES_FIELDS, "label")):
            raise table.header_error(f"expected one of the columns {', '.join(NODE_COLUMNS)} (--column)")
        if not any(site.cache_bits or site.compute_units for site in graph.sites):
            _refuse_unread_capacities(table)
        rows = table.whole(MAX_SITE_ROWS)
        is_known = [cell in names for cell in rows.texts("node")]
        if graph.is_measured and any(is_known) and not all(is_known):
            table.note(f"left out {counted(is_known.count(False), 'row')} for hosts outside the network")
            rows = rows.only(is_known)
        sites = [graph.sites[node] for node in rows.read("node", lambda cell: names.find(name_in(cell)))]
        rows.require_unique([site.name for site in sites])
        for column in [column for column in _NODES_FIELDS if column in table]:
            given = dict(zip((site.id for site in sites), table.figures(rows, column), strict=True))
            for site in graph.sites:
                setattr(site, _NODES_FIELDS[column], given.get(site.id))
        for site, place, label in zip(sites, _places(rows), rows.texts("label"), strict=True):
            site.place = place or site.place
            site.name = tidy(label) or site.name
    return name_sites(graph, context) if "label" in table else names


def _places(rows: Block) -> Iterator[Position | None]:
    cells = map(rows.texts, ("longitude", "latitude", "place"))
    for line, longitude, latitude, both in zip(rows.lines, *cells, strict=True):
        if both.strip() and not (longitude + latitude).strip():
            spaced = re.sub(r"\s*[/;]\s*|,\s*|\s+", " ", both.strip("() "), count=1)
            latitude, _, longitude = spaced.partition(" ")
        with blame(f"line {line}"):
            place = place_of(longitude.strip() or None, latitude.strip() or None)
        yield place


def _distinct_rows(table: Table) -> Iterator[tuple[Block, Ints]]:
    """Each block without its repeated rows, and how often each came."""
    for block in table.blocks():
        joined = pc.binary_join_element_wise(*block.cells.values(), "\0")
        codes = joined.dictionary_encode().indices.to_numpy()
        is_first = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
        yield block.only(is_first), np.bincount(codes)


def read_site_list(source: Source, keep: int | None, context: ImportContext) -> RawGraph:
    """Rows that repeat a site are records of its use, so their number is its weight."""
    table = Table(source, SITE_LAYOUT, context)
    _label_column(table)
    _refuse_unread_capacities(table)
    sites: dict[tuple[str, Position], Site] = {}
    uses: Counter[tuple[str, Position]] = Counter()
    unplaced = 0
    for rows, counts in _distinct_rows(table):
        figures = zip(*(table.figures(rows, column) for column in SITE_FIELDS), strict=True)
        names = map(rows.texts, ("node", "label"))
        for place, count, given, name, label in zip(_places(rows), counts, figures, *names, strict=True):
            if place is None:
                unplaced += count
                continue
            key = tidy(name), place
            if key not in sites:
                site_id = tidy(name) or str(len(sites))
                sites[key] = Site(site_id, tidy(label) or site_id, place, None, False, *given)
            uses[key] += int(count)
        require_within("sites", len(sites), 10 * MAX_SITE_ROWS)
    if not sites:
        raise InputError("no row has a latitude and a longitude")
    if unplaced:
        table.note(f"left out {counted(unplaced, 'row')} with no coordinates")
    if "weight" not in table and sum(uses.values()) >= 2 * len(sites):
        table.note(f"the rows repeat {counted(len(sites), 'site')}, so each is weighted by its rows")
        for key, site in sites.items():
            site.weight = uses[key]
    elif repeats := sum(uses.values()) - len(sites):
        table.note(f"left out {counted(repeats, 'row')} that repeat a site")
    found = list(sites.values())
    if keep and keep < len(found):
        table.note(f"kept {keep:,} of {len(found):,} sites, each with its neighbours' weight (--sites)")
        found = _representatives(found, keep)
    require_sites(len(found))
    taken: set[str] = set()
    for number, site in enumerate(found):  # two cities may share a name
        while site.id in taken:
            site.id += f" #{number}"
        taken.add(site.id)
    return RawGraph(found, [], directed=False)


def _cells(points: Floats, members: Ints, count: int) -> Iterator[Ints]:
    """Cut across the longer side, again and again, into `count` groups of like size."""
    if count == 1:
        yield members
        return
    order = members[np.argsort(points[members, np.ptp(points[members], axis=0).argmax()], kind="stable")]
    cut = len(members) * (count // 2) // count
    yield from _cells(points, order[:cut], count // 2)
    yield from _cells(points, order[cut:], count - count // 2)


def _representatives(sites: list[Site], count: int) -> list[Site]:
    points = np.array([site.place for site in sites])
    points[:, 0] *= np.cos(np.radians(np.median(points[:, 1])))
    weights = np.array(weights_of(sites))
    central = []
    for members in _cells(points, np.arange(len(sites)), count):
        offsets = points[members] - np.median(points[members], axis=0)
        central.append(int(members[(offsets**2).sum(axis=1).argmin()]))
        sites[central[-1]].weight = float(weights[members].sum())
    return [sites[number] for number in sorted(central)]
