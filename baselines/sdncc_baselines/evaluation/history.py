"""What a policy decided in an episode, kept so that metrics and records cost nothing until they are read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sdncc_baselines.evaluation.references import reference_of
from sdncc_env import Instance, Solution, score
from sdncc_env.arrays import Bools, Floats
from sdncc_env.model.metrics import Tally, metrics_of
from sdncc_env.model.selection import Selection, select_nearest

# A selection with more entries is worth comparing with the nearest one, which need not be kept.
_MANY_ENTRIES = 2_000

Problem = TypeVar("Problem")


class Period(NamedTuple):
    """One period of an episode, as it was charged."""

    solution: Solution
    before: Bools  # (K, S) the copies that the period started with
    migration: Floats  # (K,) joules for each service's new copies
    up: Bools  # (S,) the servers that worked

    def tally(self) -> Tally:
        return self.solution.tally(self.before)


class History(ABC, Generic[Problem]):
    """An episode's problem and decisions, from which its periods can be scored again."""

    def __init__(self, problem: Problem) -> None:
        self.problem: Callable[[], Problem] = lambda: problem
        """`evaluate` swaps this for one that draws it again, since many problems would fill the memory."""

    @abstractmethod
    def periods(self) -> Iterator[Period]:
        """Each period, in order."""

    @abstractmethod
    def fingerprint(self) -> str:
        """That of the problem which was played, as `Evaluator.fingerprint` gives it."""

    @abstractmethod
    def best(self, time_limit: float) -> "History[Problem]":
        """The best known decisions for the same problem, found within these seconds."""


Decision = tuple[Bools, Selection | str]
"""A placement and a selection, as `score` takes them."""


def _decision(solution: Solution) -> Decision:
    if len(solution.selection.share) > _MANY_ENTRIES:
        nearest = select_nearest(solution.instance, solution.placement.copy())
        if all(map(np.array_equal, solution.selection, nearest)):
            return solution.placement, "nearest"
    return solution.placement, solution.selection


class StaticHistory(History[Sequence[Instance]]):
    """Periods that are independent instances, each of which starts with no copies."""

    def __init__(self, instances: Sequence[Instance], decisions: Sequence[Decision]) -> None:
        super().__init__(instances)
        self._decisions = decisions

    @classmethod
    def of(cls, solutions: Sequence[Solution]) -> "StaticHistory":
        return cls([solution.instance for solution in solutions], list(map(_decision, solutions)))

    def periods(self) -> Iterator[Period]:
        for instance, decision in zip(self.problem(), self._decisions, strict=True):
            services, servers, _ = instance.setting.shape
            before, up = instance.empty_placement(), np.ones(servers, np.bool_)
            yield Period(score(instance, *decision), before, np.zeros(services), up)

    def fingerprint(self) -> str:
        return "".join(instance.fingerprint for instance in self.problem())

    def best(self, time_limit: float) -> "StaticHistory":
        instances = self.problem()
        placements = [instance.empty_placement() for instance in instances]
        for instance, placement in zip(instances, placements, strict=True):
            placement.flat[list(reference_of(instance, time_limit).copies)] = True
        return StaticHistory(instances, [(placement, "optimal") for placement in placements])


class EpisodeMetrics(Mapping[str, float]):
    """A history's metrics by name, worked out when the first is read. A pickled copy is a plain dict."""

    def __init__(self, history: History[Any]) -> None:
        self.history = history

    def _tally(self) -> Tally:
        return reduce(add, map(Period.tally, self.history.periods()))

    @cached_property
    def _values(self) -> dict[str, float]:
        return metrics_of(self._tally())

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._values,)
