"""The optional parts of a setting, as data. `parts` says what each means, and docs/edge.md explains them.

A `Channel` gives the rate of a radio link from its length, by path loss and Shannon's capacity.
"""

import json
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sdncc_env.model.fields import Figure, FiguresByName, Index, Name, Strict

ByName = Annotated[Mapping[str, Figure], AfterValidator(FiguresByName)]
Names = Annotated[
    Annotated[tuple[Name, ...], Field(min_length=1)] | None,
    BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
]
"""One id or several. None stands for all."""

_NONE = FiguresByName({})
NODE_FIELDS = ("work_per_s", "energy_price", "transmit_w")


class CopyCost(Strict):
    service: Names = None
    node: Names = None
    cost_per_s: Figure


class RouteFilter(Strict):
    """The bits that these sources send to these users for these services."""

    service: Names = None
    source: Names = None
    user: Names = None


class RouteCost(RouteFilter):
    cost_per_bit: Figure


class Use(RouteFilter):
    units_per_bit: Figure = 1.0


class Tier(Strict):
    from_per_s: Figure
    cost_per_unit: Figure


class OwnResource(Strict):
    id: Name
    capacity_per_s: Figure
    uses: Annotated[tuple[Use, ...], Field(min_length=1)]
    tiers: Annotated[tuple[Tier, ...], Field(max_length=100)] = ()

    @model_validator(mode="after")
    def _convex(self) -> Self:
        for low, high in pairwise(self.tiers):
            if high.from_per_s <= low.from_per_s or high.cost_per_unit < low.cost_per_unit:
                raise ValueError("each of its tiers must start above the last, and cost no less")
        return self


class SharedParts(Strict):
    """The parts that instance and scenario files both give at their top level."""

    late_cost_per_bit: Figure | None = None
    queue_cost_per_s: Figure | None = None
    carbon_g_per_kwh: Figure | None = None
    extra_copy_costs: tuple[CopyCost, ...] = ()
    extra_route_costs: tuple[RouteCost, ...] = ()
    resources: tuple[OwnResource, ...] = ()

    def shared(self) -> dict[str, Any]:
        """Those that are set, as they stand in a file."""
        return self.model_dump(mode="json", include=set(SharedParts.model_fields), exclude_defaults=True)


class Edge(SharedParts):
    """Services and nodes go by their ids. The default has no part."""

    deadline_s: ByName = _NONE
    work_per_s: ByName = _NONE
    energy_price: ByName = _NONE
    transmit_w: ByName = _NONE
    links_down: tuple[int, ...] | None = None
    """Their places among the network's links. None says that links never fail."""

    def changed(self, **fields: Any) -> "Edge":
        return Edge(**dict(self) | fields)

    def of_node(self, name: str) -> dict[str, float]:
        return {field: getattr(self, field)[name] for field in NODE_FIELDS if name in getattr(self, field)}

    def by_position(self, services: Index, nodes: Index) -> bytes:
        """All that decides costs, with positions in place of ids. It refuses an id that is not known."""

        def numbered(value: Any, place: str) -> Any:
            if isinstance(value, list):
                return [numbered(entry, f"{place}[{i}]") for i, entry in enumerate(value)]
            if not isinstance(value, dict):
                return value
            known = {"service": services, "node": nodes, "source": nodes, "user": nodes}
            return {
                key: sorted(known[key].find(name, f"{place}.{key}") for name in part)
                if key in known
                else numbered(part, f"{place}.{key}")
                for key, part in value.items()
                if key != "id"
            }

        parts = {name: numbered(value, name) for name, value in self.shared().items()}
        parts.pop("carbon_g_per_kwh", None)
        for field, index in {"deadline_s": services, **dict.fromkeys(NODE_FIELDS, nodes)}.items():
            if figures := getattr(self, field):
                parts[field] = sorted((index.find(name, field), figure) for name, figure in figures.items())
        if self.links_down:
            parts["links_down"] = sorted(set(self.links_down))
        return json.dumps(parts, sort_keys=True).encode() if parts else b""


EARTH_RADIUS_KM = 6371
_THERMAL_NOISE_DBM_PER_HZ = -174
_NEAREST_KM = 0.035  # the path loss model does not hold below this

Position = tuple[float, float]
Positive = Annotated[Figure, Field(gt=0)]


def great_circle_km(a: Position, b: Position) -> float:
    """The distance between two (longitude, latitude) points."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(math.sin((lat_b - lat_a) / 2) ** 2 + across)))


class Channel(Strict):
    """The path loss is that of 3GPP TR 36.814 for a macro cell at 2 GHz: 128.1 + 37.6 log₁₀(km) dB."""

    bandwidth_hz: Positive = 1e8
    power_w: Positive = 40.0
    antenna_gain_db: Annotated[Figure, Field(le=100)] = 15.0
    margin_db: Annotated[Figure, Field(le=100)] = 12.0
    """The receiver's noise figure, and an allowance for interference."""
    streams: Positive = 2.0
    most_bits_per_hz: Positive = 7.4
    """For each stream. This is what 256-QAM carries."""

    def signal_to_noise_db(self, station: Position, user: Position) -> float:
        loss_db = 128.1 + 37.6 * math.log10(max(great_circle_km(station, user), _NEAREST_KM))
        received_dbm = 10 * math.log10(1000 * self.power_w) + self.antenna_gain_db - loss_db
        noise_dbm = _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz) + self.margin_db
        return received_dbm - noise_dbm

    def rate_bps(self, station: Position, user: Position) -> float:
        bits_per_hz = math.log1p(10 ** (self.signal_to_noise_db(station, user) / 10)) / math.log(2)
        rate = self.streams * self.bandwidth_hz * min(bits_per_hz, self.most_bits_per_hz)
        return float(f"{rate:.4g}")  # hides the last bits of log and pow, which differ between platforms
