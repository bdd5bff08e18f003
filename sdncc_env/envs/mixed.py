"""A batch of episodes from several scenarios. Ordinary batches play them, and it pads what they show."""

import math
import re
import secrets
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from gymnasium import spaces

from sdncc_env.arrays import Array, Bools, Floats, Ints
from sdncc_env.dynamic.day import Day, Situation
from sdncc_env.envs.batch import Batch
from sdncc_env.envs.observation import space_of
from sdncc_env.envs.padding import PaddedSpaces, Padding
from sdncc_env.errors import InputError, UnknownArgumentError, require_integer
from sdncc_env.model.instance import Instance, Setting
from sdncc_env.model.solution import Solution, as_numbers
from sdncc_env.scenarios.lookup import find_mix
from sdncc_env.scenarios.mix import Mix, needs_one_scenario

BatchType = TypeVar("BatchType", bound=Batch)

_FREE = -1
_LEAST_SLOTS = 8  # so that a group of paired days usually shares a part
_INFO_AXES = {"reward_by_service": "K", "reward_by_server": "S"}


def new_batch(kind: type[BatchType], size: int, **arguments: Any) -> BatchType:
    """A batch of this kind or, where `scenario` is several, one that stands in for it."""
    if (mix := find_mix(arguments.get("scenario"))) is None:
        return kind(size, **arguments)
    return cast(BatchType, MixedBatch(kind, size, mix, arguments))


class _Part:
    """An ordinary batch of one scenario. Its rows are called slots, and `rows` says whose each is."""

    def __init__(self, batch: Any, layout: PaddedSpaces, padded: dict[str, Array]) -> None:
        self.batch, self._layout, self._padded = batch, layout, padded
        self.rows = np.full(batch.size, _FREE)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "padding"}

    @cached_property
    def padding(self) -> Padding:
        return Padding(self.batch, self._layout, self._padded)

    @cached_property
    def _own_action(self) -> Ints:
        """For each padded action that is one whole number, or −1."""
        own = np.full(self._layout.shapes["action_mask"], -1)
        own[self.padding.actions] = np.arange(len(self.padding.actions))
        return own

    def step(self, actions: Array, slots: Ints) -> None:
        batch = self.batch
        if actions.ndim > 1:
            batch.step(actions[self.rows].take(self.padding.actions, axis=1), slots)
            return
        own = self._own_action.take(actions[self.rows], mode="clip")  # a free slot's may be anything
        if not len(idle := slots[own[slots] < 0]):
            batch.step(own, slots)
            return
        # An action on padding is a masked one, which only uses up a step. The scenario may have none
        # to play in its place, so its first is masked for a moment. A new period brings a new mask.
        mask, steps = batch.observation["action_mask"], batch._state.steps
        was, before = mask[idle, 0], steps[idle]
        own[idle] = mask[idle, 0] = 0
        batch.step(own, slots)
        mask[idle, 0] = np.where(steps[idle] < before, mask[idle, 0], was)


class MixedBatch(Batch):
    """A row's episode is the one that its scenario gives for the row's key.

    Observations, actions, `placement` and `what_if` are padded. Instances, days and solutions are not.
    Costs are in `info` alone.
    """

    def __init__(self, kind: type[Batch], size: int, mix: Mix, arguments: dict[str, Any]) -> None:
        self.size = require_integer("num_envs", size, 1)
        self.mix, self._kind, self._arguments = mix, kind, arguments
        # Each scenario gets room for twice its share of the rows, and another part when that is full.
        fewest = min(len(set(places)) for places in mix.splits.values())
        self._slots = min(size, max(math.ceil(2 * size / fewest), _LEAST_SLOTS))
        batches = [self._new_batch(scenario) for scenario in range(len(mix.scenarios))]
        self._layout = layout = PaddedSpaces(batches, mix.names)
        for name, value in vars(batches[0]).items():  # the arguments, such as `split` and `savings`
            if isinstance(value, str | int) and not name.startswith("_") and name != "size":
                setattr(self, name, value)
        self.require_memory(sum(value.nbytes for value in layout.observation(1).values()))
        self.observation = layout.observation(size)
        self._parts = [[_Part(batch, layout, self.observation)] for batch in batches]
        self.observation_space, self.action_space = space_of(self.observation), layout.action_space
        self.reward = np.zeros(size)
        self.terminated, self.truncated = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
        self.all_rows, self.keys = np.arange(size), np.zeros(size, np.uint64)
        self.seed([secrets.randbits(62) for _ in range(size)])
        self._scenarios = np.zeros(size, np.int64)  # each row's
        self._playing: list[_Part] = []
        self._place = np.zeros(size, np.int64)  # each row's among the slots of `_playing`

    @property
    def scenario(self) -> Mix:  # type: ignore[override]
        return self.mix

    @property
    def setting(self) -> Setting:  # type: ignore[override]
        raise needs_one_scenario()

    def _new_batch(self, scenario: int) -> Batch:
        arguments: dict[str, Any] = self._arguments | {"scenario": self.mix.scenarios[scenario]}
        try:
            return self._kind(self._slots, **arguments)
        except UnknownArgumentError:
            raise
        except InputError as error:
            raise InputError(f"scenario {self.mix.names[scenario]!r}: {error}") from None

    def _chosen(self, rows: Ints) -> Iterator[tuple[_Part, Ints]]:
        """The parts that play any of these rows, and in which slots."""
        is_chosen = np.zeros(self.size + 1, np.bool_)  # the last is for `_FREE`
        is_chosen[rows] = True
        for part in self._playing:
            if len(slots := is_chosen[part.rows].nonzero()[0]):
                yield part, slots

    def _seat(self, scenario: int, rows: Ints) -> Iterator[tuple[_Part, Ints]]:
        """Give these rows free slots of a scenario."""
        parts = self._parts[scenario]
        for part in parts:
            if len(slots := (part.rows == _FREE).nonzero()[0][: len(rows)]):
                part.rows[slots], rows = rows[: len(slots)], rows[len(slots) :]
                yield part, slots
            if len(rows) and part is parts[-1]:
                parts.append(_Part(self._new_batch(scenario), self._layout, self.observation))

    def reset(self, rows: Ints) -> None:
        for part, slots in self._chosen(rows):
            part.rows[slots] = _FREE
        keys = self.keys.copy()
        for _ in range(getattr(self, "periods", 1)):  # Joint draws each period from a key of its own
            self.take_keys(rows)
        self._scenarios[rows] = chosen = np.array([self.mix.choose(key) for key in keys[rows].tolist()])
        seated = [one for each in set(chosen.tolist()) for one in self._seat(each, rows[chosen == each])]
        candidates = dict.fromkeys([*self._playing, *(part for part, _ in seated)])
        self._playing = []
        for part in candidates:
            if len(slots := (part.rows != _FREE).nonzero()[0]):
                self._place[part.rows[slots]] = len(self._playing) * self._slots + slots
                self._playing.append(part)
        for part, slots in seated:
            part.batch.keys[slots] = keys[part.rows[slots]]
            part.batch.reset(slots)
            part.padding.copy(slots, part.rows[slots], is_start=True)
        self.reward[rows] = self.terminated[rows] = self.truncated[rows] = 0

    def step(self, actions: Array, rows: Ints) -> None:
        self._require_in_space(actions, rows)
        for part, slots in self._chosen(rows):
            part.step(actions, slots)
            part.padding.copy(slots, part.rows[slots])
        for name in ("reward", "terminated", "truncated"):
            getattr(self, name)[:] = self._by_row([getattr(part.batch, name) for part in self._playing])

    def _require_in_space(self, actions: Array, rows: Ints) -> None:
        """No row may move before every action has been checked."""
        space = self.action_space
        kinds = "iu" if isinstance(space, spaces.Discrete) else "biuf"
        if actions.dtype.kind not in kinds or actions.shape != (self.size, *(space.shape or ())):
            given = f"{actions.dtype} {actions.shape[1:]}"
            raise InputError(f"each of {self.size} environments needs an action in {space}, not {given}")
        taken = actions[rows]
        if isinstance(space, spaces.Discrete):
            wrong = (taken < 0) | (taken >= space.n)
        else:
            wrong = ~np.isfinite(taken) if isinstance(space, spaces.Box) else (taken != 0) & (taken != 1)
        if wrong.any():
            raise InputError(f"an action in {space} cannot hold {taken[wrong][0]}")

    def _by_row(self, of_parts: Sequence[Any], name: str = "") -> Any:
        """From the playing parts' arrays, or dicts of them, to the mix's."""
        if isinstance(of_parts[0], dict):
            return {name: self._by_row([one[name] for one in of_parts], name) for name in of_parts[0]}
        if name in _INFO_AXES:
            of_parts = [self._padded(one, _INFO_AXES[name]) for one in of_parts]
        return np.concatenate(of_parts)[self._place]

    def _padded(self, values: Array, *axes: str) -> Array:
        """With zeros at the end of its last axes."""
        last = (self._layout.sizes[axis] for axis in axes)
        padded = np.zeros((*values.shape[: -len(axes)], *last), values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        return padded

    def _find(self, row: int) -> tuple[_Part, int]:
        number, slot = divmod(self._place.item(row), self._slots)
        return self._playing[number], slot

    def _ask(self, method: str, row: int) -> Any:
        part, slot = self._find(row)
        return getattr(part.batch, method)(slot)

    def info(self, row: int) -> dict[str, Any]:
        info: dict[str, Any] = self._ask("info", row)
        padded = {name: self._padded(info[name], axis) for name, axis in _INFO_AXES.items() if name in info}
        return info | padded | {"scenario": self._scenarios.item(row)}

    def infos(self) -> dict[str, Any]:
        infos = self._by_row([part.batch.infos() for part in self._playing])
        return {**infos, "scenario": self._scenarios.copy()}

    def instance(self, row: int) -> Instance:
        return cast(Instance, self._ask("instance", row))

    def solution(self, row: int) -> Solution:
        return cast(Solution, self._ask("solution", row))

    def day(self, row: int) -> Day:
        return cast(Day, self._ask("day", row))

    def situation(self, row: int) -> Situation:
        return cast(Situation, self._ask("situation", row))

    def plan(self, row: int) -> Bools:
        return cast(Bools, self._ask("plan", row))

    def toll_entries(self, row: int) -> Floats | None:
        return cast(Floats | None, self._ask("toll_entries", row))

    def placement(self, row: int) -> Bools:
        return self._padded(self._ask("placement", row), "K", "S")

    def as_placement(self, given: Any) -> Bools:
        """For the first row. It may be given padded or not, and comes back padded."""
        batch = self._find(0)[0].batch
        values = as_numbers("a placement", given.placement if isinstance(given, Solution) else given)
        if values.shape == self._layout.shapes["placement"]:
            self._require_no_copy_on_padding(values[None], self.all_rows[:1])
            values = values[tuple(map(slice, batch.setting.shape[:2]))]
        return self._padded(batch.as_placement(values), "K", "S")

    def encode(self, solution: Solution) -> Any:
        """For the first row: Placement's actions, or Joint's action."""
        if not self._playing:
            raise InputError("call reset() first: the actions depend on the episode's scenario")
        part = self._find(0)[0]
        own = part.batch.encode(solution)
        if isinstance(self.action_space, spaces.Discrete):
            return part.padding.actions[own].tolist()
        action = np.zeros(self.action_space.shape or (), np.float32)
        action[part.padding.actions] = own
        return action

    def _require_no_copy_on_padding(self, held: Array, rows: Ints) -> None:
        services, servers = self.observation["service_mask"][rows], self.observation["server_mask"][rows]
        for i, k, server in np.argwhere(np.logical_and(held, services[..., None] * servers[:, None] == 0)):
            raise InputError(
                f"environment {rows[i]} has {services[i].sum():.0f} services and {servers[i].sum():.0f} "
                f"servers, so a copy of service {k} on server {server} is on padding"
            )

    def what_if(
        self, placements: Any, periods: int | None = None, redraws: int | None = None, scaled: bool = False
    ) -> Floats:
        held = placements if isinstance(placements, np.ndarray) else as_numbers("placements", placements)
        services, servers = self._layout.shapes["placement"]
        if held.shape[:1] + held.shape[2:] != (self.size, services, servers):
            raise InputError(
                f"placements must be N by {services} services by {servers} servers, padding included, for "
                f"each of {self.size} environments, not {held.shape}"
            )
        self._require_no_copy_on_padding(np.asarray(held.any(axis=1)), self.all_rows)
        rows, joules = [], []
        for part, slots in self._chosen(self.all_rows):
            services, servers, _ = part.batch.setting.shape
            rows.append(part.rows[slots])
            own = held[rows[-1], :, :services, :servers]
            try:
                joules.append(part.batch.what_if(own, periods, redraws, scaled, rows=slots))
            except InputError as error:
                raise InputError(_renumbered(str(error), part.rows)) from None
        return np.concatenate(joules)[np.concatenate(rows).argsort()]


def _renumbered(message: str, rows: Ints) -> str:
    """A part calls its slots environments."""
    return re.sub(r"(?<=of environment )\d+", lambda slot: str(rows[int(slot[0])]), message)
