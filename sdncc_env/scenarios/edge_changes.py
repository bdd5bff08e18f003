"""The keys of a scenario file that add, change or remove edge parts."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.model.edge import Edge, RouteFilter, SharedParts
from sdncc_env.model.fields import Figure, Index, Name, Strict
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.networks import InSeconds, RadioCells
from sdncc_env.scenarios.prices import Hourly, PriceSeries
from sdncc_env.scenarios.readers import read_prices
from sdncc_env.scenarios.scenario import Scenario

FileName = Annotated[Name, Field(pattern=r"^[^\x00]*$")]
AsList = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_NONE, _ALL = "none", "all"
_NO_SOURCE = "neither a server nor the origin"
_Removable = BeforeValidator(lambda value: None if value == _NONE else value)
_Table = BeforeValidator(lambda value: value if isinstance(value, Mapping) else {_ALL: value})


class PriceSource(Strict):
    """A constant factor, or a file's series."""

    factor: Figure | None = None
    file: FileName | None = None
    column: Name | None = None
    unit: Name | None = None
    where: dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]] | None = None
    zone: Name | None = None
    time: Annotated[tuple[Name, ...], Field(max_length=2), AsList] = ()
    time_zone: Name | None = None
    stamps: Literal["start", "end"] | None = None
    encoding: Name | None = None
    decimal: Name | None = None
    date_order: Name | None = None


def _source(value: Any) -> Any:
    if value is None or isinstance(value, Mapping):
        return value
    return {"file" if isinstance(value, str) else "factor": value}


def _by_node(value: Any) -> Any:
    """`vary_scenario` gives a node's table as keys such as `Denver.file` and `Denver.where.Name`."""
    if not isinstance(value, Mapping):
        return {_ALL: value}
    plain, tables = {}, defaultdict[str, dict[str, Any]](dict)
    for key, entry in value.items():
        node, _, field = key.rpartition(".")
        if ".where." in key:
            node, _, title = key.partition(".where.")
            tables[node].setdefault("where", {})[title] = entry
        elif node and field in PriceSource.model_fields:
            tables[node][field] = entry
        else:
            plain[key] = entry
    if both := plain.keys() & tables.keys():
        raise InputError(f"{min(both)} is given both as a value and as a table")
    return plain | tables


_Price = Annotated[PriceSource | None, BeforeValidator(_source), _Removable]


class EdgeChanges(SharedParts):
    """What is left out stays as it is, and "none" removes a figure."""

    late_cost_per_bit: Annotated[Figure | None, _Removable] = None
    queue_cost_per_s: Annotated[Figure | None, _Removable] = None
    deadline: Annotated[dict[str, Annotated[Figure | None, InSeconds, _Removable]], _Table] | None = None
    work_per_s: Annotated[dict[str, Annotated[Figure | None, _Removable]], _Table] | None = None
    energy_price: Annotated[dict[str, _Price], BeforeValidator(_by_node)] | None = None
    radio: RadioCells | None = None


def _updated(
    figures: Mapping[str, Any], changes: Mapping[str, Any], index: Index, groups: Mapping[str, Sequence[str]]
) -> dict[str, Any]:
    """A key names one id or a group of them. Wider groups come first, and an id has the last word."""
    updated, ids = dict(figures), list(dict.fromkeys([*index.positions, *groups]))
    choices = Index(index.what, ids)
    for group, members in groups.items():
        if group in changes and group not in index.positions:
            if not members and changes[group] is not None:
                raise _no_effect(f"{group!r} stands for no {index.what} of this scenario")
            updated |= dict.fromkeys(members, changes[group])
    for name in changes:
        if name not in groups or name in index.positions:
            updated[ids[choices.find_alike(name, "")]] = changes[name]
    return {name: figure for name, figure in updated.items() if figure is not None}


def _no_effect(cause: str) -> InputError:
    return InputError(f"{cause}, so this would have no effect")


def _require_among(names: Iterable[str] | None, known: Sequence[str], what: str, place: str) -> None:
    for name in names or ():
        if name not in known:
            raise _no_effect(f"{place}: {name!r} is {what}")


def _require_effect(changes: EdgeChanges, setting: Setting) -> None:
    """Refuses a key that the changed setting has no use for. What is left over from the base may stay."""
    network, edge = setting.network, setting.edge
    if changes.late_cost_per_bit is not None and not edge.deadline_s:
        raise _no_effect("late_cost_per_bit: no service has a deadline")
    has_queues = len(setting.limited_arcs) or edge.work_per_s or network.radio
    if changes.queue_cost_per_s is not None and not has_queues:
        raise _no_effect("queue_cost_per_s: nothing waits without a link_speed, a work_per_s or radio")
    origin = network.node_ids[network.origin]
    if not any(setting.is_compute):
        if any(limit is not None for limit in (changes.work_per_s or {}).values()):
            raise _no_effect("work_per_s: there are no computations")
        if (changes.energy_price or {}).get(origin) and origin not in network.server_ids:
            raise _no_effect("energy_price: the origin pays only for computations, and there are none")
    for i, copies in enumerate(changes.extra_copy_costs):
        _require_among(copies.node, network.server_ids, "not a server", f"extra_copy_costs[{i}].node")
    terms: dict[str, RouteFilter] = {
        f"extra_route_costs[{i}]": one for i, one in enumerate(changes.extra_route_costs)
    }
    for i, resource in enumerate(changes.resources):
        terms |= {f"resources[{i}].uses[{j}]": use for j, use in enumerate(resource.uses)}
        if any(tier.from_per_s >= resource.capacity_per_s for tier in resource.tiers):
            raise _no_effect(f"resources[{i}].tiers: one starts at or above capacity_per_s")
    sources = [*network.server_ids, origin]
    for place, routes in terms.items():
        _require_among(routes.source, sources, "not a server or the origin", f"{place}.source")
        _require_among(routes.user, network.user_ids, "not a user", f"{place}.user")


def _of_kind(setting: Setting, is_compute: bool) -> list[str]:
    return [
        name for name, kind in zip(setting.service_ids, setting.is_compute, strict=True) if kind == is_compute
    ]


def renumbered(old: Setting, new: Setting) -> Edge:
    """The parts of `old` for another number of drawn services. They take the old deadlines in turn."""
    deadlines = {
        name: old.edge.deadline_s[model]
        for kind in (False, True)
        for name, model in zip(_of_kind(new, kind), cycle(_of_kind(old, kind)))
        if model in old.edge.deadline_s
    }
    return old.edge.changed(deadline_s=deadlines)


def with_edge_changes(scenario: Scenario, changes: EdgeChanges, folder: Path) -> Scenario:
    """`folder` is what a price file is relative to."""
    setting, network = scenario.setting, scenario.setting.network
    nodes, sources = Index("node", network.node_ids), [network.node_ids[node] for node in network.sources]
    fields = {name: getattr(changes, name) for name in changes.model_fields_set & {*SharedParts.model_fields}}
    if changes.deadline is not None:
        kinds = {"contents": _of_kind(setting, False), "computations": _of_kind(setting, True)}
        with blame("deadline"):
            services, groups = Index("service", setting.service_ids), {_ALL: setting.service_ids, **kinds}
            fields["deadline_s"] = _updated(setting.edge.deadline_s, changes.deadline, services, groups)
    if changes.work_per_s is not None:
        with blame("work_per_s"):
            servers = {_ALL: network.server_ids}
            fields["work_per_s"] = _updated(setting.edge.work_per_s, changes.work_per_s, nodes, servers)
        _require_among(_updated({}, changes.work_per_s, nodes, servers), sources, _NO_SOURCE, "work_per_s")
    prices = None
    if changes.energy_price is not None:
        with blame("energy_price"):
            by_node = _updated({}, changes.energy_price, nodes, {_ALL: sources})
            fields["energy_price"], prices = _prices(by_node, folder)
        _require_among(by_node, sources, _NO_SOURCE, "energy_price")
        scenario = replace(scenario, prices=None)
    if prices is not None:
        if prices.carbon_g_per_kwh is not None and changes.carbon_g_per_kwh is not None:
            raise InputError("carbon_g_per_kwh: the files of carbon give this already, so leave it out")
        fields["carbon_g_per_kwh"] = changes.carbon_g_per_kwh  # the base's went with the base's prices
    if fields:
        scenario = replace(scenario, setting=replace(setting, edge=setting.edge.changed(**fields)))
    if prices is not None:
        scenario = with_prices(scenario, prices)
    _require_effect(changes, scenario.setting)
    return scenario


def with_prices(scenario: Scenario, prices: PriceSeries) -> Scenario:
    """Its days follow the series, and a single period has their means."""
    edge = scenario.setting.edge
    edge = edge.changed(energy_price={**edge.energy_price, **prices.means()})
    if prices.carbon_g_per_kwh is not None:
        edge = edge.changed(carbon_g_per_kwh=prices.carbon_g_per_kwh)
    return replace(scenario, setting=replace(scenario.setting, edge=edge), prices=prices)


def _prices(sources: Mapping[str, PriceSource], folder: Path) -> tuple[dict[str, float], PriceSeries | None]:
    """The constant factors, and the series."""
    constants, series = {}, {}
    already_read: dict[str, Hourly] = {}
    for name, source in sources.items():
        if (source.file is None) == (source.factor is None):
            raise InputError(f"{name}: give either a factor or a file")
        options = source.model_dump(exclude={"factor", "file"}, exclude_defaults=True)
        if source.file is None:
            if options:
                raise _no_effect(f"{name}.{min(options)}: there is no file to read")
            constants[name] = source.factor or 0.0
            continue
        if repr(source) not in already_read:
            already_read[repr(source)] = read_prices(folder / source.file, **options)
        series[name] = already_read[repr(source)]
    return constants, PriceSeries.of(series) if series else None
