"""The keys of a scenario file that change a scenario, and what each of them does."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError

from sdncc_env.errors import InputError, from_validation, unknown
from sdncc_env.files import blame
from sdncc_env.model.cost import Energy
from sdncc_env.model.document import Figure, Name, Strict
from sdncc_env.model.instance import Setting, require_size
from sdncc_env.model.network import Network
from sdncc_env.model.routing import Routing
from sdncc_env.scenarios.cells import Cells
from sdncc_env.scenarios.edge_changes import EdgeChanges, ReadPrices, renumbered, with_edge_changes
from sdncc_env.scenarios.edge_changes import FileName as FileName
from sdncc_env.scenarios.given import GivenSampler
from sdncc_env.scenarios.networks import setting_on
from sdncc_env.scenarios.sampler import InstanceSampler, Sampler, Spread, ZipfSampler
from sdncc_env.scenarios.scaling import Scale, ServerSubset
from sdncc_env.scenarios.scenario import Scenario
from sdncc_env.scenarios.units import Dimension, positive_quantity, quantity

Count = Annotated[int, Field(ge=0, strict=True)]
Keyword = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
Factor = Annotated[Figure, Field(le=1e12)]
_Document = TypeVar("_Document", bound=Strict)

SOURCE_KEYS = ("base", "topology", "instance")
"""A file starts from one of these."""
TABLE_KEYS = ("requests", "services", "nodes", "traffic")
IMPORT_KEYS = (
    *TABLE_KEYS,
    *("largest_component", "sites", "top", "draws"),
    *("encoding", "decimal", "date_order", "files", "skip_blank", "units", "columns", "column"),
)
"""These say how files are read, so they cannot change a scenario that has been read."""

DEMAND_KEYS = (
    "content_bps_per_user",
    "compute_bps_per_user",
    "zipf_exponent",
    "user_spread",
    "locality_spread",
    "user_weights",
)
# The other distributions, and the array of `GivenSampler` that each fills in.
_FILLS = {
    "content_size_bits": "size_bits",
    "size_spread": "size_bits",
    "compute_size_bits": "size_bits",
    "workload_units": "workload_units",
    "cache_bits": "cache_bits",
    "compute_units": "compute_units",
}
# The keys that bear on one kind of service alone, and whether that is computations.
_KIND_OF = {
    "distributions.content_bps_per_user": False,
    "distributions.content_size_bits": False,
    "distributions.size_spread": False,
    "distributions.cache_bits": False,
    "scale.cache": False,
    "distributions.compute_bps_per_user": True,
    "distributions.compute_size_bits": True,
    "distributions.workload_units": True,
    "distributions.compute_units": True,
    "scale.compute": True,
}


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Factors(Strict):
    cache: Factor = 1.0
    compute: Factor = 1.0
    demand: Annotated[Factor, Field(gt=0)] = 1.0
    link_speed: Annotated[Factor, Field(gt=0)] = 1.0


class ImportOptions(Strict):
    """With a topology, the importer takes these, since it fits the rest to them."""

    origin: Name | None = None
    servers: list[Name] | None = None
    contents: Count | None = None
    computations: Count | None = None
    period: str | Figure | None = None
    link_speed: str | Figure | None = None
    routing: Annotated[Routing, Keyword] | None = None
    noise: Spread | None = None
    distributions: dict[str, Any] = Field(default_factory=dict)


class Changes(ImportOptions, EdgeChanges):
    """What is None or left out stays as it is."""

    name: Name | None = None
    description: str | None = None
    test_size: Annotated[Count, Field(ge=1)] | None = None
    series: FileName | None = None
    replay: Annotated[list[FileName], Field(min_length=1), BeforeValidator(_as_list)] | None = None
    gamma: Figure | None = None
    unserved_cost_per_bit: Figure | None = None
    energy: dict[str, Figure] = Field(default_factory=dict)
    scale: Factors = Factors()


KEYS = (*SOURCE_KEYS, *IMPORT_KEYS, *Changes.model_fields)
INNER_KEYS: dict[str, Iterable[str]] = {
    "distributions": ZipfSampler.model_fields,
    "energy": vars(Energy()),
    "scale": Factors.model_fields,
    "radio": Cells.model_fields,
}


def require_known(keys: Mapping[str, Any]) -> None:
    for key, value in keys.items():
        if key not in KEYS:
            if tables := [table for table, inner in INNER_KEYS.items() if key in inner]:
                raise InputError(f"unknown key {key!r}; did you mean '{tables[0]}.{key}'?")
            raise unknown("key", key, KEYS)
        for inner in value if key in INNER_KEYS and isinstance(value, Mapping) else ():
            if inner not in INNER_KEYS[key]:
                raise unknown("key", inner, INNER_KEYS[key], key)


def validated(document: type[_Document], keys: Mapping[str, Any]) -> _Document:
    try:
        return document(**keys)
    except ValidationError as error:
        raise from_validation(error) from None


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


def apply_changes(scenario: Scenario, changes: Changes, folder: Path, read_prices: ReadPrices) -> Scenario:
    """`folder` is what a path among the changes is relative to."""
    setting, radio = _changed_setting(scenario.setting, changes), scenario.radio
    if changes.radio is not None:
        with blame("radio"):
            setting, radio = changes.radio.applied_to(setting, radio)
    for key in changes.distributions:
        require_kind(f"distributions.{key}", setting)
    for key in changes.scale.model_dump(exclude_defaults=True):
        require_kind(f"scale.{key}", setting)
    sampler = _changed_sampler(scenario.sampler, scenario.setting, setting, changes)
    if setting.network.servers != scenario.setting.network.servers:
        sampler = ServerSubset(sampler, scenario.setting.network.servers)
    sampler.bind(setting)  # refuses bad weights now, rather than at the first draw
    changed = replace(
        scenario,
        setting=setting,
        sampler=sampler,
        scale=Scale(*(old * getattr(changes.scale, name) for name, old in scenario.scale._asdict().items())),
        radio=radio,
        stated=_stated(scenario, changes),
        **_measured_days(changes, folder),
        **changes.model_dump(include={"name", "description", "test_size"}, exclude_none=True),
    )
    return with_edge_changes(changed, changes, folder, read_prices)


def _measured_days(changes: Changes, folder: Path) -> dict[str, Any]:
    """Either kind of record takes the place of the base's."""
    if changes.series and changes.replay:
        raise InputError("series and replay each give a day's demand; keep one")
    if changes.series:
        return {"series": (folder / changes.series).absolute(), "replay": ()}
    if changes.replay:
        return {"series": None, "replay": tuple((folder / name).absolute() for name in changes.replay)}
    return {}


def _stated(scenario: Scenario, changes: Changes) -> tuple[str, ...]:
    keys = {
        *scenario.stated,
        *(f"distributions.{key}" for key in changes.distributions if key in DEMAND_KEYS),
    }
    if changes.period is not None:
        keys.add("period")
    if changes.noise is not None:
        keys = keys | {"noise"} if changes.noise else keys - {"noise"}
    return tuple(sorted(keys))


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
            raise InputError(
                "contents and computations count drawn services, but this scenario names its own"
            )
        contents = contents if changes.contents is None else changes.contents
        computations = computations if changes.computations is None else changes.computations
        if not contents + computations:
            raise InputError("contents and computations cannot both be 0")
        require_size(contents + computations, len(network.node_ids))
        numbered = setting_on(network, contents, computations)
        fields |= {"service_ids": numbered.service_ids, "is_compute": numbered.is_compute}
        fields["edge"] = renumbered(setting, numbered)
    return replace(setting, **fields) if fields else setting


def _changed_network(network: Network, changes: Changes) -> Network:
    fields = changes.model_dump(include={"routing"}, exclude_none=True)
    links = list(network.links)
    uplinks = [i for i, link in enumerate(links) if network.origin in (link.source, link.target)]
    if changes.origin is not None:
        if len(uplinks) != 1 or network.origin in network.users:
            raise InputError("origin: this scenario's origin is inside its network, so it cannot be moved")
        others = [node for node in range(len(network.node_ids)) if node != network.origin]
        gateway = _find("node", changes.origin, network, others, "origin")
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
        kept = {_find("server", name, network, network.servers, "servers") for name in changes.servers}
        fields["servers"] = tuple(node for node in network.servers if node in kept)
    return replace(network, **fields) if fields else network


def _find(what: str, name: str, network: Network, nodes: Iterable[int], key: str) -> int:
    choices = {network.node_ids[node]: node for node in nodes}
    if name not in choices:
        raise unknown(what, name, choices, key)
    return choices[name]


def _changed_sampler(sampler: Sampler, old: Setting, new: Setting, changes: Changes) -> Sampler:
    """A key that could have no effect is refused: a study of it would draw a flat line."""
    if isinstance(sampler, ServerSubset):
        return replace(sampler, base=_changed_sampler(sampler.base, old, new, changes))
    given = sampler if isinstance(sampler, GivenSampler) else None
    zipf = given.base if given else sampler
    has_requests = given.requests is not None if given else isinstance(sampler, InstanceSampler)
    if changes.noise is not None:
        if has_requests:
            sampler = replace(sampler, noise=changes.noise)  # type: ignore[type-var]
        elif changes.noise:
            raise InputError("noise varies the requests of one instance or table, but this scenario has none")

    keys = [f"distributions.{key}" for key in changes.distributions]
    keys += ["period"] * (new.duration_s != old.duration_s)
    keys += ["contents or computations"] * (new.service_ids != old.service_ids)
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


def require_kind(key: str, setting: Setting) -> None:
    if key in _KIND_OF and _KIND_OF[key] not in setting.is_compute:
        kind = "computations" if _KIND_OF[key] else "contents"
        raise InputError(f"{key} bears only on {kind}, but this scenario has none")


def require_drawn(key: str, given: GivenSampler, setting: Setting) -> None:
    array = _FILLS.get(key.removeprefix("distributions."))
    if array is not None:
        figures = getattr(given, array)
        if array == "size_bits" and not np.isnan(figures).all():
            figures = figures[setting.coefficients.is_compute == _KIND_OF[key]]
        is_given = not np.isnan(figures).any()
    elif key == "contents or computations":
        is_given = given.requests is not None or not np.isnan(given.size_bits).all()
    else:
        is_given = given.requests is not None
    if is_given:
        raise InputError(f"{key} shapes what is drawn, but this scenario's tables give that; see scale")
