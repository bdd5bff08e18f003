"""The arrays that the simplex method works on."""

from typing import Annotated, NamedTuple

import numpy as np

from sdncc_env.arrays import Floats, Indices, Ints, zeros
from sdncc_env.model.capacity import Limits
from sdncc_env.model.instance import Setting

SERVICE, USER, SOURCE, KEY = range(4)
"""The columns of a table of splits."""
SLACK, ARTIFICIAL = -1, -2
"""In the column SERVICE, these mark a position that holds no split. A slack's link is in the column USER."""

JITTER = 1e-10
"""Each cost is raised by up to three times this share of the cheapest route's, so that ties cannot cycle."""
_MOST_ENTRIES = 2**24  # of the inverse. A solve that needs more ends in doubt


class Basis(NamedTuple):
    """All that one solve hands to the next. Any tolls of 0 or more will do; stale splits are ignored."""

    toll: Floats  # (L,) joules per bit: what one more bit of each link's capacity would save
    splits: Ints  # (L, 4)

    @classmethod
    def cold(cls, links: int, *leading: int) -> "Basis":
        """No tolls. With `leading` axes, `Basis(many.toll[i], many.splits[i])` is one of them."""
        return cls(np.zeros((*leading, links)), np.full((*leading, links, 4), SLACK, np.int64))


class Inverse(NamedTuple):
    """The working basis's inverse. Only the columns that differ from the identity's are stored."""

    columns: Annotated[Floats, "slots", "L"]  # by slot, then position
    link: Annotated[Indices, "L"]  # each slot's link
    slot: Annotated[Ints, "L"]  # each link's slot, or −1
    size: Annotated[Ints, 1]  # the slots in use
    row_norm: Annotated[Floats, "L"]  # squared, for the steepest edge


class Offers(NamedTuple):
    """The ways from the sources that hold each service, as rows of the tables by way. Nobody comes last."""

    source: Annotated[Indices, "K", "W"]  # the first `length` of each row
    length: Annotated[Indices, "K"]
    first: Annotated[Indices, "K"]  # the row at which the service's class starts
    source_jitter: Annotated[Floats, "K", "W"]  # times `user_jitter` is what a bit's cost is raised by
    user_jitter: Annotated[Floats, "U"]


class Ray(NamedTuple):
    """A direction in which the tolls move, and the steps at which demands would change their key."""

    route_rate: Annotated[Floats, "C × W", "U"]  # how fast each route's tolled cost rises; 0 between pivots
    link_rate: Annotated[Floats, "L"]  # how fast each toll does
    lowest_rate: Annotated[Floats, "C", "U"]
    step: Annotated[Floats, "breakpoints"]  # a heap
    demand: Annotated[Indices, "breakpoints"]
    """`service × U + user` of each step, or `K × U + link` where a link changes its segment."""
    successor: Annotated[Indices, "K", "U"]  # the source that takes over there


class Simplex(NamedTuple):
    """A setting's constants, the last solve's results, and scratch space. One serves any number of bases."""

    limits: Limits
    jitter: float  # joules per bit

    flow: Annotated[Floats, "C × W", "U"]  # bits, within every link's capacity
    load: Annotated[Floats, "L"]  # bits
    tolled: Annotated[Floats, "C × W", "U"]  # each route's cost per bit with the tolls
    cheapest: Annotated[Floats, "K", "U"]  # the lowest of `tolled` among each service's sources
    key: Annotated[Indices, "K", "U"]
    key_bits: Annotated[Floats, "K", "U"]  # what the key serves
    basic: Annotated[Ints, "L", 4]  # what each position holds
    value: Annotated[Floats, "L"]  # its bits
    segment: Annotated[Ints, "L"]  # the last of each link's segments that its toll pays for

    split_count: Annotated[Indices, "K", "U"]
    by_link: Annotated[Floats, "L"]  # a vector on its way through the inverse; 0 otherwise
    entering: Annotated[Floats, "L"]  # the entering column, by position
    inverse: Inverse
    offers: Offers
    ray: Ray

    @classmethod
    def of(cls, setting: Setting) -> "Simplex":
        route_cost, compiler = setting.coefficients.route_cost, setting.compiler
        cheapest = float(route_cost[route_cost > 0].min() if route_cost.any() else 1)
        return cls.for_tables(
            setting.limits, compiler.class_of, compiler.shape[0], compiler.shape[2], cheapest
        )

    @classmethod
    def for_tables(
        cls, limits: Limits, class_of: Ints, classes: int, users: int, cheapest_route: float
    ) -> "Simplex":
        services, ways, links = len(class_of), limits.ways, len(limits.capacity_bits)
        sizes = {"K": services, "U": users, "C": classes, "W": ways, "C × W": classes * ways, "L": links}
        sizes |= {
            "slots": min(links, _MOST_ENTRIES // max(links, 1)),
            "breakpoints": services * users + links,
        }
        servers, jitter = limits.nobody - 1, JITTER * cheapest_route
        offers, random = zeros(Offers, sizes), np.random.default_rng(0)
        offers.first[:] = class_of * ways
        # As in nearest-copy selection, a tie goes to the origin first and to nobody last.
        rank = np.resize([1] * servers + [0, 2], ways)
        offers.source_jitter[:] = jitter * (rank + random.random((services, ways)))
        offers.user_jitter[:] = random.uniform(0.5, 1, users)
        inverse, ray = zeros(Inverse, sizes), zeros(Ray, sizes)
        return zeros(cls, sizes, limits=limits, jitter=jitter, inverse=inverse, offers=offers, ray=ray)

    def within(self, limits: Limits) -> "Simplex":
        """The same scratch space, for the `limits` of one of the setting's instances."""
        return self if limits is self.limits else self._replace(limits=limits)
