"""The keys of a scenario file, and what those that change a scenario do."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

from sdncc_env.errors import InputError, unknown, validated
from sdncc_env.files import blame
from sdncc_env.model.cost import Energy
from sdncc_env.model.fields import Figure, Index, Name, Strict
from sdncc_env.model.instance import Setting
from sdncc_env.model.network import Network
from sdncc_env.model.routing import Routing
from sdncc_env.scenarios.edge_changes import AsList, EdgeChanges, FileName, renumbered, with_edge_changes
from sdncc_env.scenarios.networks import RadioCells, setting_on
from sdncc_env.scenarios.sampler import (
    GivenSampler,
    InstanceSampler,
    Sampler,
    ServerSubset,
    Spread,
    ZipfSampler,
)
from sdncc_env.scenarios.scenario import Scale, Scenario, stated_keys
from sdncc_env.scenarios.units import Dimension, positive_quantity, quantity

Count = Annotated[int, Field(ge=0, strict=True)]
Keyword = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)

TABLE_KEYS = ("requests", "services", "nodes", "traffic")
# The keys of `distributions` and `scale` that bear on one kind of service alone.
_OF_CONTENTS = {"content_bps_per_user", "content_size_bits", "size_spread", "cache_bits", "cache"}
_OF_COMPUTATIONS = {"compute_bps_per_user", "compute_size_bits", "workload_units", "compute_units", "compute"}


class TableOptions(Strict):
    """How tables are read. With an instance, that is for a log to replay."""

    encoding: str | None = None
    decimal: Annotated[str, Keyword] | None = None
    date_order: Annotated[str, Keyword] | None = None
    files: Annotated[str, Keyword] | None = None
    skip_blank: StrictBool = False
    units: dict[str, str] = Field(default_factory=dict)
    columns: str | list[str] = Field(default_factory=list)
    column: dict[str, str] = Field(default_factory=dict)


class InstanceKeys(TableOptions):
    instance: FileName
    noise: Spread = 0.0


class ImportOptions(Strict):
    """With a topology, the importer takes these, since it fits the rest to them."""

    origin: Name | None = None
    servers: list[Name] | None = None
    contents: Count | None = None
    computations: Count | None = None
    period: str | Figure | None = None
    link_speed: str | Figure | None = None
    routing: Annotated[Routing, Keyword] | None = None
    paths: Count | None = None
    noise: Spread | None = None
    distributions: dict[str, Any] = Field(default_factory=dict)


class TopologyKeys(TableOptions, ImportOptions):
    """The arguments of `import_scenario` that a file can give."""

    topology: FileName
    requests: FileName | list[FileName] | None = None
    traffic: FileName | list[FileName] | None = None
    services: FileName | None = None
    nodes: FileName | None = None
    largest_component: StrictBool = False
    sites: Count | None = None
    top: Count | None = None
    draws: str | None = None


class Changes(ImportOptions, EdgeChanges):
    """What is None or left out stays as it is."""

    name: Name | None = None
    description: str | None = None
    test_size: Annotated[Count, Field(ge=1)] | None = None
    series: FileName | None = None
    replay: Annotated[list[FileName], Field(min_length=1), AsList] | None = None
    gamma: Figure | None = None
    unserved_cost_per_bit: Figure | None = None
    energy: dict[str, Figure] = Field(default_factory=dict)
    scale: Scale = Scale()


KEYS = tuple(dict.fromkeys(["base", "instance", *TopologyKeys.model_fields, *Changes.model_fields]))
INNER_KEYS: dict[str, Iterable[str]] = {
    "distributions": ZipfSampler.model_fields,
    "energy": vars(Energy()),
    "scale": Scale.model_fields,
    "radio": RadioCells.model_fields,
}


def require_known(keys: Mapping[str, Any]) -> None:
    for key, value in keys.items():
        if key not in KEYS:
            if tables := [table for table, inner in INNER_KEYS.items() if key in inner]:
                raise InputError(f"unknown key {key!r}; did you mean '{tables[0]}.{key}'?")
            raise unknown("key", key, KEYS)
        if key in INNER_KEYS and isinstance(value, Mapping):
            for inner in value:
                if inner not in INNER_KEYS[key]:
                    raise unknown("key", inner, INNER_KEYS[key], key)


def read_changes(keys: Mapping[str, Any]) -> Changes:
    require_known(keys)
    if fixed := [key for key in keys if key not in Changes.model_fields]:
        raise InputError(
            f"{fixed[0]} says which files a scenario reads, or how, so it cannot change one that is "
            "already read; write a scenario file with its own topology"
        )
    return validated(Changes, keys)


def with_distributions(zipf: ZipfSampler, distributions: Mapping[str, Any]) -> ZipfSampler:
    """Sizes and rates may be text with a unit."""
    with blame("distributions"):
        figures = {key: _in_base_units(key, value) for key, value in distributions.items()}
        return validated(ZipfSampler, zipf.model_dump(exclude_unset=True) | figures)


def _in_base_units(key: str, value: Any) -> Any:
    dimension: Dimension | None = "size" if key.endswith("_bits") else "rate" if "_bps" in key else None
    if isinstance(value, list | tuple):
        return [_in_base_units(key, part) for part in value]
    with blame(key):
        return quantity(value, dimension) if dimension and isinstance(value, str) else value


def apply_changes(scenario: Scenario, changes: Changes, folder: Path) -> Scenario:
    """`folder` is what a path among the changes is relative to."""
    setting, radio = _changed_setting(scenario.setting, changes), scenario.radio
    if changes.radio is not None:
        with blame("radio"):
            setting, radio = changes.radio.applied_to(setting, radio)
    require_kinds("distributions", changes.distributions, setting)
    require_kinds("scale", changes.scale.model_dump(exclude_defaults=True), setting)
    sampler = _changed_sampler(scenario.sampler, scenario.setting, setting, changes)
    if setting.network.servers != scenario.setting.network.servers:
        sampler = ServerSubset(sampler, scenario.setting.network.servers)
    sampler.bind(setting)  # refuses bad weights now, rather than at the first draw
    fields = changes.model_dump(include={"name", "description", "test_size"}, exclude_none=True)
    factors = {key: old * getattr(changes.scale, key) for key, old in scenario.scale}
    fields["scale"] = Scale.model_construct(**factors)
    if changes.series and changes.replay:
        raise InputError("series and replay each give a day's demand; keep one")
    if changes.series or changes.replay:  # either takes the place of both of the base's
        fields["series"] = changes.series and (folder / changes.series).absolute()
        fields["replay"] = tuple((folder / name).absolute() for name in changes.replay or ())
    stated = {*scenario.stated, *stated_keys(changes.distributions, changes.noise, bool(changes.period))}
    if changes.noise == 0:
        stated.discard("noise")
    fields["stated"] = tuple(sorted(stated))
    changed = replace(scenario, setting=setting, sampler=sampler, radio=radio, **fields)
    return with_edge_changes(changed, changes, folder)


def _changed_setting(setting: Setting, changes: Changes) -> Setting:
    fields = changes.model_dump(include={"gamma", "unserved_cost_per_bit"}, exclude_none=True)
    if changes.energy:
        fields["energy"] = replace(setting.energy, **changes.energy)
    if changes.period is not None:
        fields["duration_s"] = positive_quantity("period", changes.period, "time")
    if (network := _changed_network(setting.network, changes)) is not setting.network:
        fields["network"] = network
    if (changes.contents, changes.computations) != (None, None):
        contents, computations = (setting.is_compute.count(kind) for kind in (False, True))
        if setting.service_ids != setting_on(network, contents, computations).service_ids:
            raise InputError("contents and computations count drawn services, but the scenario names its own")
        contents = contents if changes.contents is None else changes.contents
        computations = computations if changes.computations is None else changes.computations
        numbered = setting_on(network, contents, computations)
        fields |= {"service_ids": numbered.service_ids, "is_compute": numbered.is_compute}
        fields["edge"] = renumbered(setting, numbered)
    return replace(setting, **fields) if fields else setting


def _changed_network(network: Network, changes: Changes) -> Network:
    fields = changes.model_dump(include={"routing", "paths"}, exclude_none=True)
    links = list(network.links)
    uplinks = [i for i, link in enumerate(links) if network.origin in (link.source, link.target)]
    if changes.origin is not None:
        if len(uplinks) != 1 or network.origin in network.users:
            raise InputError("origin: this scenario's origin is inside its network, so it cannot be moved")
        gateway = Index("node", network.node_ids).find(changes.origin, "origin")
        if gateway == network.origin:
            raise InputError("origin: it cannot attach to itself")
        links[uplinks[0]] = links[uplinks[0]]._replace(source=network.origin, target=gateway)
    if changes.link_speed is not None:
        is_unlimited = str(changes.link_speed).strip().lower() == "unlimited"
        speed = math.inf if is_unlimited else positive_quantity("link_speed", changes.link_speed, "rate")
        links = [
            link if i in uplinks and math.isinf(link.capacity_bps) else link._replace(capacity_bps=speed)
            for i, link in enumerate(links)
        ]
    if (factor := changes.scale.link_speed) != 1:
        if all(math.isinf(link.capacity_bps) for link in links):
            raise InputError("scale.link_speed: this scenario's links are unlimited; give a link_speed")
        links = [link._replace(capacity_bps=link.capacity_bps * factor) for link in links]
    if tuple(links) != network.links:
        fields["links"] = tuple(links)
    if changes.servers is not None:
        if not changes.servers:
            raise InputError("servers: a network needs at least one server")
        kept = {Index("server", network.server_ids).find(name, "servers") for name in changes.servers}
        fields["servers"] = tuple(network.servers[server] for server in sorted(kept))
    return replace(network, **fields) if fields else network


def _changed_sampler(sampler: Sampler, old: Setting, new: Setting, changes: Changes) -> Sampler:
    """A key that could have no effect is refused: a study of it would draw a flat line."""
    if isinstance(sampler, ServerSubset):
        return replace(sampler, base=_changed_sampler(sampler.base, old, new, changes))
    given = sampler if isinstance(sampler, GivenSampler) else None
    zipf = given.base if given else sampler
    is_one_instance = isinstance(sampler, InstanceSampler) and len(sampler.instances) == 1
    has_requests = is_one_instance or (given is not None and given.requests is not None)
    if changes.noise is not None:
        if has_requests:
            sampler = replace(sampler, noise=changes.noise)  # type: ignore[type-var]
        elif changes.noise:
            raise InputError("noise varies the requests of one instance or table, but this scenario has none")

    keys = [f"distributions.{key}" for key in changes.distributions]
    if new.duration_s != old.duration_s:
        keys.append("period")
    if new.service_ids != old.service_ids:
        keys.append("contents or computations")
    if new.network.users != old.network.users and (has_requests or getattr(zipf, "user_weights", True)):
        raise InputError("radio.zones makes new users, but this scenario's files give each user's demand")
    if not keys:
        return sampler
    if not isinstance(zipf, ZipfSampler):
        raise InputError(f"{keys[0]} shapes what is drawn, but this scenario has no distributions; see scale")
    zipf = with_distributions(zipf, changes.distributions)
    if not isinstance(sampler, GivenSampler):
        return zipf
    for key in keys:
        require_drawn(key, sampler, old)
    if new.service_ids != old.service_ids:
        drawn = np.full(len(new.service_ids), np.nan)
        sampler = replace(sampler, size_bits=drawn, workload_units=np.where(new.is_compute, drawn, 0))
    return replace(sampler, base=zipf)


def require_kinds(table: str, keys: Iterable[str], setting: Setting) -> None:
    for key in keys:
        if key in _OF_CONTENTS | _OF_COMPUTATIONS and (key in _OF_COMPUTATIONS) not in setting.is_compute:
            kind = "computations" if key in _OF_COMPUTATIONS else "contents"
            raise InputError(f"{table}.{key} bears only on {kind}, but this scenario has none")


def require_drawn(key: str, given: GivenSampler, setting: Setting) -> None:
    name, is_size_drawn = key.removeprefix("distributions."), np.isnan(given.size_bits)
    if name in ("workload_units", "cache_bits", "compute_units"):
        is_drawn = np.isnan(getattr(given, name)).any()
    elif name in ("content_size_bits", "size_spread", "compute_size_bits"):
        is_of_kind = setting.coefficients.is_compute == (name == "compute_size_bits")
        is_drawn = is_size_drawn.all() or is_size_drawn[is_of_kind].any()
    else:
        is_drawn = given.requests is None and (key != "contents or computations" or is_size_drawn.all())
    if not is_drawn:
        raise InputError(f"{key} shapes what is drawn, but this scenario's tables give that; see scale")
