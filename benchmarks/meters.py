"""CPU time without compilation, and peak memory."""

import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import event

from benchmarks.sections import Result


class _CompilerTime(event.Listener):
    """The CPU seconds that numba has spent compiling, or loading from its cache."""

    seconds, _depth, _started = 0.0, 0, 0.0

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._started = time.process_time()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.process_time() - self._started


COMPILER = _CompilerTime()
event.register("numba:compiler_lock", COMPILER)


def clock() -> float:
    return time.process_time() - COMPILER.seconds


def timed(function: Callable[..., Result], *arguments: Any, **keywords: Any) -> tuple[Result, float]:
    started = clock()
    return function(*arguments, **keywords), clock() - started


def peak_megabytes() -> float:
    """This process's largest resident size. `ru_maxrss` would start from its parent's."""
    return int(re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
