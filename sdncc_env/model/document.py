"""The file format `sdncc-instance/1`."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from sdncc_env.errors import InputError, validated
from sdncc_env.files import PathLike, blame, read_json, require_format, write_json
from sdncc_env.model.cost import Energy
from sdncc_env.model.description import require_size
from sdncc_env.model.edge import NODE_FIELDS, Channel, Edge, SharedParts
from sdncc_env.model.fields import Coordinate, Figure, Index, Name, Strict
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.model.network import Link, Network, RadioLink
from sdncc_env.model.routing import Routing

FORMAT = "sdncc-instance/1"


class EnergyEntry(Strict):
    link_j_per_bit: Figure
    node_j_per_bit: Figure
    cache_w_per_bit: Figure
    vm_static_w: Figure
    vm_active_j_per_unit: Figure


class NodeEntry(Strict):
    id: Name
    cache_bits: Figure | None = None
    compute_units: Figure | None = None
    position: tuple[Coordinate, Coordinate] | None = None
    work_per_s: Figure | None = None
    energy_price: Figure | None = None
    transmit_w: Figure | None = None


class LinkEntry(Strict):
    source: Name
    target: Name
    latency_s: Figure
    hops: Annotated[Figure, Field(ge=1, le=1e9, multiple_of=1)] = 1
    capacity_bps: Figure | None = None
    down: StrictBool = False


class ServiceEntry(Strict):
    id: Name
    kind: Literal["content", "compute"]
    size_bits: Figure
    workload_units: Figure | None = None
    deadline_s: Figure | None = None
    origin_only: StrictBool = False


class RadioEntry(Strict):
    station: Name
    user: Name
    rate_bps: Annotated[Figure, Field(gt=0)] | None = None
    latency_s: Figure = 0.0


class InstanceDocument(SharedParts):
    format: str
    duration_s: Figure
    gamma: Figure
    unserved_cost_per_bit: Figure | None = None
    routing: Routing = "latency"
    paths: Annotated[Figure, Field(ge=1, le=1e9, multiple_of=1)] = 1
    energy: EnergyEntry
    origin: Name
    nodes: list[NodeEntry]
    links: list[LinkEntry]
    services: list[ServiceEntry]
    requests: dict[str, dict[str, Figure]]
    radio: list[RadioEntry] = Field(default_factory=list)
    channel: Channel = Channel()


def _link(entry: LinkEntry, nodes: Index, place: str) -> Link:
    source, target = nodes.find(entry.source, f"{place}.source"), nodes.find(entry.target, f"{place}.target")
    if source == target:
        raise InputError(f"{place}: joins {entry.source!r} to itself")
    capacity_bps = math.inf if entry.capacity_bps is None else entry.capacity_bps
    return Link(source, target, entry.latency_s, int(entry.hops), capacity_bps)


def _radio_link(document: InstanceDocument, nodes: Index, position: int) -> RadioLink:
    entry, place = document.radio[position], f"radio[{position}]"
    station, user = nodes.find(entry.station, f"{place}.station"), nodes.find(entry.user, f"{place}.user")
    if entry.rate_bps is not None:
        return RadioLink(station, user, entry.rate_bps, entry.latency_s)
    here, there = document.nodes[station].position, document.nodes[user].position
    if here is None or there is None or any(abs(x) > 180 or abs(y) > 90 for x, y in (here, there)):
        raise InputError(f"{place}: needs rate_bps, or else a longitude and latitude as both nodes' position")
    return RadioLink(station, user, document.channel.rate_bps(here, there), entry.latency_s)


def _edge(document: InstanceDocument) -> Edge:
    def by_id(entries: list[Any], field: str) -> dict[str, float]:
        return {entry.id: getattr(entry, field) for entry in entries if getattr(entry, field) is not None}

    of_nodes: dict[str, Any] = {field: by_id(document.nodes, field) for field in NODE_FIELDS}
    down = tuple(i for i, link in enumerate(document.links) if link.down)
    deadlines = by_id(document.services, "deadline_s")
    return Edge(**document.shared(), **of_nodes, deadline_s=deadlines, links_down=down or None)


def _network(document: InstanceDocument) -> Network:
    nodes = Index("node", (node.id for node in document.nodes))
    users = {
        nodes.find(user, f"requests.{service}") for service, row in document.requests.items() for user in row
    }
    positions = tuple(node.position for node in document.nodes)
    return Network(
        node_ids=tuple(nodes.positions),
        links=tuple(_link(link, nodes, f"links[{i}]") for i, link in enumerate(document.links)),
        origin=nodes.find(document.origin, "origin"),
        servers=tuple(
            i
            for i, node in enumerate(document.nodes)
            if (node.cache_bits, node.compute_units) != (None, None)
        ),
        users=tuple(sorted(users)),
        routing=document.routing,
        positions=positions if any(positions) else None,
        radio=tuple(_radio_link(document, nodes, i) for i in range(len(document.radio))),
        paths=int(document.paths),
    )


def instance_from_dict(data: Any) -> Instance:
    """Build the instance that a document describes.

    Args:
        data: A `sdncc-instance/1` document, as `json.load` gives it.

    Returns:
        The instance.

    Raises:
        InputError: The document is not valid. The message names the field.
    """
    require_format(data, FORMAT)
    document = validated(InstanceDocument, data)
    require_size(len(document.services), len(document.nodes))
    services = Index("service", (service.id for service in document.services))
    for position, service in enumerate(document.services):
        if service.kind == "compute" and service.workload_units is None:
            raise InputError(f"services[{position}]: the computation {service.id!r} needs workload_units")
        if service.kind == "content" and service.workload_units:
            raise InputError(f"services[{position}]: the content {service.id!r} cannot have workload_units")

    network = _network(document)
    column = {user: u for u, user in enumerate(network.user_ids)}
    requests = np.zeros((len(document.services), len(column)))
    for name, row in document.requests.items():
        requests[services.find(name, "requests"), [column[user] for user in row]] = list(row.values())
    servers = [document.nodes[node] for node in network.servers]
    setting = Setting(
        network,
        service_ids=tuple(services.positions),
        is_compute=tuple(service.kind == "compute" for service in document.services),
        duration_s=document.duration_s,
        gamma=document.gamma,
        energy=Energy(**document.energy.model_dump()),
        unserved_cost_per_bit=document.unserved_cost_per_bit,
        edge=_edge(document),
        origin_only=tuple(service.id for service in document.services if service.origin_only),
    )
    return Instance(
        setting,
        size_bits=np.array([service.size_bits for service in document.services]),
        workload_units=np.array([service.workload_units or 0 for service in document.services]),
        requests=requests,
        cache_bits=np.array([server.cache_bits or 0 for server in servers]),
        compute_units=np.array([server.compute_units or 0 for server in servers]),
    )


def _present(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def instance_to_dict(instance: Instance) -> dict[str, Any]:
    """Write an instance as a document.

    Args:
        instance: Any instance.

    Returns:
        Its `sdncc-instance/1` document, ready for `json.dump`.
    """
    setting, network = instance.setting, instance.network
    nodes: list[dict[str, Any]] = [{"id": name, **setting.edge.of_node(name)} for name in network.node_ids]
    for node, (cache, compute) in zip(network.servers, instance.capacity.T.tolist(), strict=True):
        # A server with no capacity at all keeps one field, and so its place among the actions.
        nodes[node] |= _present(
            cache_bits=cache if cache or not compute else None, compute_units=compute or None
        )
    for entry, position in zip(nodes, network.positions or (), strict=False):
        entry |= _present(position=position and list(position))
    return _present(
        format=FORMAT,
        duration_s=setting.duration_s,
        gamma=setting.gamma,
        unserved_cost_per_bit=setting.unserved_cost_per_bit,
        routing=network.routing,
        paths=network.paths if network.paths > 1 else None,
        energy=dict(vars(setting.energy)),
        origin=network.node_ids[network.origin],
        nodes=nodes,
        links=[
            _present(
                source=network.node_ids[link.source],
                target=network.node_ids[link.target],
                latency_s=link.latency_s,
                hops=link.hops if link.hops != 1 else None,
                capacity_bps=link.capacity_bps if math.isfinite(link.capacity_bps) else None,
                down=i in (setting.edge.links_down or ()) or None,
            )
            for i, link in enumerate(network.links)
        ],
        services=[
            _present(
                id=name,
                kind="compute" if is_compute else "content",
                size_bits=float(instance.size_bits[k]),
                workload_units=float(instance.workload_units[k]) if is_compute else None,
                deadline_s=setting.edge.deadline_s.get(name),
                origin_only=name in setting.origin_only or None,
            )
            for k, (name, is_compute) in enumerate(zip(setting.service_ids, setting.is_compute, strict=True))
        ],
        requests={
            name: dict(zip(network.user_ids, row, strict=True))
            for name, row in zip(setting.service_ids, instance.requests.tolist(), strict=True)
        },
        radio=[
            link._asdict() | {"station": network.node_ids[link.station], "user": network.node_ids[link.user]}
            for link in network.radio
        ]
        or None,
        **setting.edge.shared(),
    )


def load_instance(path: PathLike) -> Instance:
    """Read an instance.

    Args:
        path: A `sdncc-instance/1` JSON file.

    Returns:
        The instance.

    Raises:
        InputError: The file cannot be read, or is not valid.
    """
    data = read_json(path)
    with blame(path):
        return instance_from_dict(data)


def save_instance(instance: Instance, path: PathLike) -> None:
    """Write an instance as a `sdncc-instance/1` JSON file.

    Args:
        instance: Any instance.
        path: The file, which is replaced whole or not at all.
    """
    write_json(path, instance_to_dict(instance))


def as_instance(instance: Instance | PathLike) -> Instance:
    """An instance, given as itself or as its file."""
    if isinstance(instance, Instance):
        return instance
    if not isinstance(instance, str) and not hasattr(instance, "__fspath__"):
        raise InputError(f"instance must be an Instance or a path, not {type(instance).__name__}")
    return load_instance(instance)
