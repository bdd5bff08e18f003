"""What a solver is asked, and what it answers."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from numba.core import event

from sdncc_env import Instance
from sdncc_env.arrays import Bools, Ints
from sdncc_env.model.solution import PROOF_TOLERANCE, relative_gap
from sdncc_env.progress import Progress, silent

DEFAULT_TIME_LIMIT_S = 60.0
INTERRUPTED = "interrupted: this is the best answer found so far"

MustStop = Callable[[], bool]

_compiling = event.TimingListener()
event.register("numba:compiler_lock", _compiling)


def clock() -> float:
    """Seconds that stand still while numba compiles, so that a first run searches as long as any other."""
    return time.monotonic() - float(_compiling.duration if _compiling.done else 0.0)


def checked_bound(bound: float, known_cost: float) -> float:
    """A bound, held against the cost of a solution that it covers.

    One that is above that cost by more than rounding is wrong by an unknown amount. Only 0 is then certain.
    """
    return min(float(bound), known_cost) if bound <= known_cost * (1 + PROOF_TOLERANCE) else 0.0


class SolverResult(NamedTuple):
    placement: Bools
    lower_bound: float | None = None


@dataclass
class SolverInput:
    instance: Instance
    start: Bools
    """A placement that is allowed: empty, or one with exactly `counts` copies."""
    counts: Ints | None = None
    time_limit: float | None = None
    target_gap: float = 0.0
    seed: int = 0
    progress: Progress = silent
    notes: list[str] = field(default_factory=list)
    started: float = field(default_factory=clock)
    interrupted: bool = False

    @property
    def seconds(self) -> float:
        return DEFAULT_TIME_LIMIT_S if self.time_limit is None else self.time_limit

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.interrupted else max(self.started + self.seconds - clock(), 0.0)

    def must_stop(self) -> bool:
        """Whether time is up. The answer then says that it was cut short."""
        if self.seconds_left > 0:
            return False
        self.note(INTERRUPTED if self.interrupted else f"stopped at the time limit of {self.seconds:g} s")
        return True

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def show(self, activity: str) -> None:
        """Report progress as the share of the time limit that is used."""
        total = self.seconds if math.isfinite(self.seconds) else None
        self.progress(activity, clock() - self.started, total)

    def report(self, cost: float, bound: float) -> None:
        gap = relative_gap(cost, bound)
        self.show(f"cost {cost:.7g}" + (f", certified gap {gap:.3%}" if math.isfinite(gap) else ""))

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Make the first Ctrl-C end the search as the time limit would. A second one interrupts as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
