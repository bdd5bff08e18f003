"""Where one scenario's observations and actions lie in spaces that are padded to fit several."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Ints, inner_kernel
from sdncc_env.envs.batch import Batch
from sdncc_env.envs.observation import CEILING, InstanceView
from sdncc_env.errors import InputError
from sdncc_env.model.cost import Costs

Shape = tuple[int, ...]
Sizes = Mapping[str, int]

MASKS = {"service_mask": "K", "server_mask": "S", "user_mask": "U"}
_WAYS = ("C", "A", "S + 2", "U")
_AXES = {
    **dict.fromkeys(("route_cost", "route_price"), ("S + 1", "U")),
    **dict.fromkeys(("route_links", "route_shares"), ("S + 1", "U", "R")),  # shown with two axes
    **dict.fromkeys(("delivery_cost", "delivery_price"), ("C", "S + 1", "U")),
    **dict.fromkeys(("way_resources", "way_shares"), (*_WAYS, "R")),
    "way_cost": _WAYS,
    "energy_price": ("S + 1",),
    "price_history": ("T", "S + 1"),
}
"""The entries with an axis of sources. Every other is padded at the end of each axis."""
_STAY_LAST = {"S + 1": 1, "S + 2": 2}  # the origin, and nobody
_AS_DEAR_AS_NOBODY = ("route_cost", "delivery_cost", "way_cost", "unserved_cost")
_FIXED = {"is_compute", "service_class", "route_cost", "unserved_cost", "route_links", "route_shares"}
_FIXED |= {"edge_index", "server_node", "user_node", "resource_edge", "resource_node", "way_resources"}
"""No step changes these."""
_COMPILED = {"way_cost", "way_shares", "resource_slopes"}
"""Nor these, unless the compiled period varies."""


def _sizes(batch: Batch) -> dict[str, int]:
    sizes = batch.setting.sizes
    return sizes | {"A": batch.setting.network.ways_per_source, "S + 2": sizes["S"] + 2}


def _shape(name: str, shown: Shape, sizes: Sizes) -> Shape:
    known = {"T": shown[0], "R": shown[-1], **sizes}
    return tuple(known[axis] for axis in _AXES[name]) if name in _AXES else shown


@lru_cache(4096)
def _places(axes: tuple[str, ...], own: Shape, padded: Shape) -> Ints:
    """The place of each of an array's cells in the padded one, both flat."""
    last = [_STAY_LAST.get(axis, 0) for axis in axes] or [0] * len(own)
    along = (np.r_[: n - kept, most - kept : most] for n, most, kept in zip(own, padded, last, strict=True))
    return np.arange(math.prod(padded)).reshape(padded)[np.ix_(*along)].ravel()


def _action_places(batch: Any, sizes: Sizes) -> tuple[Ints, int]:
    """The place of each of a batch's actions, or of an action's entries, and how many there are padded."""

    def places(*axes: str) -> tuple[Ints, int]:
        own, padded = (tuple(of[axis] for axis in axes) for of in (_sizes(batch), sizes))
        return _places(axes, own, padded), math.prod(padded)

    copies, count = places("K", "S")
    if isinstance(batch.action_space, spaces.Discrete):
        return np.append(copies, count), count + 1
    if not hasattr(batch, "selection"):
        return copies, count
    axes = {"agent": ("K", "U", "A", "S + 2"), "tolls": ("L",)}.get(batch.selection)
    entries, more = places(*axes) if axes else (copies[:0], 0)
    scores = max(count, 1)  # Joint keeps one where there is no copy to score
    return np.concatenate([copies if len(copies) else [0], scores + entries]), scores + more


def _require_alike(batches: Sequence[Batch], names: Sequence[str]) -> None:
    """Past these, entries differ only by those of shared resources, and a scenario can show it has none."""
    compilers = [batch.setting.compiler for batch in batches]
    traits = {
        "edge parts": [not one.is_plain for one in compilers],
        "energy prices": [bool(one.priced) for one in compilers],
    }
    for trait, has in traits.items():
        if len(set(has)) > 1:
            raise InputError(
                f"these scenarios cannot share a space: {names[has.index(True)]!r} has {trait} and "
                f"{names[has.index(False)]!r} has none, so their observations have different entries"
            )


class PaddedSpaces:
    """The padded spaces that some batches share, one batch for each scenario."""

    def __init__(self, batches: Sequence[Batch], names: Sequence[str]) -> None:
        _require_alike(batches, names)
        own = list(map(_sizes, batches))
        self.sizes = {axis: max(sizes[axis] for sizes in own) for axis in own[0]}
        self.shapes: dict[str, Shape] = {}
        self.dtypes: dict[str, np.dtype[Any]] = {}
        for batch in batches:
            for name, value in batch.observation.items():
                shape = _shape(name, value.shape[1:], self.sizes)
                self.shapes[name] = tuple(map(max, shape, self.shapes.get(name, shape)))
                self.dtypes[name] = value.dtype
        for name, axis in MASKS.items():
            self.shapes[name], self.dtypes[name] = (self.sizes[axis],), np.dtype(np.float32)
        space, count = batches[0].action_space, _action_places(batches[0], self.sizes)[1]
        if "action_mask" in self.shapes:
            self.shapes["action_mask"] = (count,)
        self.action_space: spaces.Space[Any] = spaces.Box(-1, 1, (count,), np.float32)
        if isinstance(space, spaces.Discrete | spaces.MultiBinary):
            self.action_space = type(space)(count)

    def observation(self, size: int) -> dict[str, Array]:
        entries = {name: np.zeros((size, *shape), self.dtypes[name]) for name, shape in self.shapes.items()}
        for name in entries.keys() & {"route_links", "route_shares"}:
            sources, users, longest = self.shapes[name]
            entries[name] = np.zeros((size, sources * users, longest), np.float32)
        return entries


@inner_kernel
def _spread(source: Array, places: Ints, target: Array, blank: Array, slots: Ints, rows: Ints) -> None:
    """Write `blank` to each of the target's `rows`, and then one of the source's `slots` to its `places`."""
    is_one_run = not len(places) or places[-1] == len(places) - 1
    for i in range(len(rows)):
        own, padded = source[slots[i]], target[rows[i]]
        for cell in range(len(blank)):
            padded[cell] = blank[cell]
        if is_one_run:  # this compiles to vector instructions
            for cell in range(len(places)):
                padded[cell] = own[cell]
        else:
            for cell in range(len(places)):
                padded[np.uint64(places[cell])] = own[cell]


def _nobody_cost(costs: Costs) -> float:
    return min(float(costs.route_cost[:, -1].max(initial=0)) / costs.unit, CEILING)


class Padding:
    """Copies a batch's observations, from some of its rows, the `slots`, to some `rows` of padded ones.

    It holds views of both, which a copy of it would not share.
    """

    def __init__(self, batch: Batch, layout: PaddedSpaces, padded: Mapping[str, Array]) -> None:
        self._batch, self._padded = batch, padded
        sizes, compiler = _sizes(batch), batch.setting.compiler
        self.actions = _action_places(batch, layout.sizes)[0]
        self._share_of_links = sizes["L"] / max(layout.sizes["L"], 1)
        self._repriced = [name for name in _AS_DEAR_AS_NOBODY if name in padded and compiler.priced]
        blanks: dict[str, Any] = dict.fromkeys(_AS_DEAR_AS_NOBODY, _nobody_cost(compiler.unpriced))
        blanks["size_to_room"] = 1
        blanks |= {name: np.arange(layout.sizes[axis]) < sizes[axis] for name, axis in MASKS.items()}
        fixed = _FIXED if batch._varies else _FIXED | _COMPILED
        if "progress" not in padded and "placement" in padded:  # Placement keeps its instance
            fixed = fixed | {*InstanceView._fields}
        self._at_start, self._at_step = [], []
        for name, target in padded.items():
            own = batch.observation.get(name)
            if own is None:
                own, places = np.zeros((batch.size, 0), target.dtype), np.arange(0)
            elif name == "action_mask":
                places = self.actions
            else:
                places = _places(_AXES.get(name, ()), _shape(name, own.shape[1:], sizes), layout.shapes[name])
            blank = np.zeros(target[0].size, target.dtype)
            blank[:] = -1 if target.dtype == np.int64 else blanks.get(name, 0)
            arrays = own.reshape(len(own), -1), places, target.reshape(len(target), -1)
            self._at_start.append((*arrays, blank[:0] if name in self._repriced else blank))
            if name in batch.observation and name not in fixed:
                self._at_step.append((*arrays, blank[:0]))

    def copy(self, slots: Ints, rows: Ints, is_start: bool = False) -> None:
        for name in self._repriced:  # with energy prices, nobody's cost depends on the instance
            for slot, row in zip(slots, rows, strict=True):
                self._padded[name][row] = _nobody_cost(self._batch._compiled[slot][0])
        for arrays in self._at_start if is_start else self._at_step:
            _spread(*arrays, slots, rows)
        if is_start and "route_links" in self._batch.observation:  # they hold (index + 1) / L
            self._padded["route_links"][rows] *= self._share_of_links
