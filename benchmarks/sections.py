"""What a section of the benchmark is given, and the table that it answers with."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent

Result = TypeVar("Result")


@dataclass(frozen=True)
class Options:
    pmed: Path | None
    peers: Path
    quick: bool


class Skipped(Exception):
    """The section lacks something that is not in the repository."""


@dataclass
class Table:
    columns: Sequence[str]
    rows: list[Sequence[str]] = field(default_factory=list)
    targets: list[tuple[str, str, bool]] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        self.rows.append([str(cell) for cell in cells])

    def check(self, target: str, measured: str, met: bool) -> None:
        self.targets.append((target, measured, bool(met)))

    def markdown(self) -> str:
        from sdncc_baselines.tables import markdown_rows  # the released source lacks it

        return markdown_rows([self.columns, *self.rows], len(self.columns))


def duration(seconds: float) -> str:
    if seconds >= 0.9995:
        return f"{seconds:.3g} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 0.9995e-3 else f"{seconds * 1e6:.3g} µs"


def percent(gap: float) -> str:
    return f"{gap:.3%}" if math.isfinite(gap) else "no bound"


def in_new_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """So that one measurement's memory and loaded code are not another's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
