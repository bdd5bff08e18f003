"""Reference values by fingerprint: shipped with the package, or kept on disk once computed."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from platformdirs import user_cache_path

from sdncc_baselines.solvers.interface import INTERRUPTED
from sdncc_baselines.solving import solve
from sdncc_env import InputError, Instance, Solution
from sdncc_env.files import PathLike, own_files, read_json, require_format, write_text
from sdncc_env.model.solution import PROOF_TOLERANCE, relative_gap

FORMAT = "sdncc-references/1"
SHIPPED = Path(__file__).parent.parent / "references"
DEFAULT_SECONDS = 10.0


class Reference(NamedTuple):
    """The best known cost of an episode, and a bound that no policy can beat, in joules.

    Attributes:
        cost: That of the best known decisions.
        lower_bound: No policy costs less.
        time_limit: The seconds that the search for both was given.
        copies: The flat cells of the placement that costs `cost`, so that anyone can score it again.
    """

    cost: float
    lower_bound: float
    time_limit: float = DEFAULT_SECONDS
    copies: tuple[int, ...] = ()

    @property
    def proven(self) -> bool:
        """Whether `cost` is the optimum, to a relative 1e-6."""
        return relative_gap(self.cost, self.lower_bound) <= PROOF_TOLERANCE

    @property
    def value(self) -> float:
        """What gaps are measured against: the optimum if it is proven, or else the bound."""
        return self.cost if self.proven else self.lower_bound


def measured_against(references: Sequence[Reference]) -> str:
    """What gaps to these references are gaps to, in words."""
    unproven = [reference for reference in references if not reference.proven]
    if not unproven:
        return "the proven optimum"
    slack = np.mean([relative_gap(reference.cost, reference.lower_bound) for reference in unproven])
    bound = f"a certified lower bound (best known solutions are {slack:.2%} above it on average)"
    if proven := len(references) - len(unproven):
        return f"the proven optimum on {proven} episodes, and on {len(unproven)} {bound}"
    return bound


def cache_folder() -> Path:
    """Releases before 0.4 wrote to other folders, whose references can be wrong and are never used."""
    return Path(os.environ.get("SDNCC_CACHE") or user_cache_path("sdncc")) / "references-3"


def checksum(content: Any) -> str:
    """Stored references and sweep cells hold it, so it must never change."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def write_references(path: PathLike, references: dict[str, Reference]) -> None:
    entries = {
        fingerprint: reference._replace(time_limit=min(float(reference.time_limit), 1e9))._asdict()
        for fingerprint, reference in references.items()
    }
    lines = ",\n".join(
        f'"{key}":{json.dumps(entry, separators=(",", ":"))}' for key, entry in entries.items()
    )
    write_text(path, f'{{"format":"{FORMAT}","checksum":"{checksum(entries)}","entries":{{\n{lines}\n}}}}\n')


def read_references(path: PathLike) -> dict[str, Reference]:
    """A file's references; none if it is missing or damaged."""
    with suppress(InputError):
        document = read_json(path)
        require_format(document, FORMAT)
        if document.get("checksum") == checksum(entries := document.get("entries")):
            return {
                key: Reference(**entry | {"copies": tuple(entry["copies"])}) for key, entry in entries.items()
            }
    return {}


@cache
def _shipped() -> dict[str, Reference]:
    return {key: found for path in SHIPPED.glob("*.json") for key, found in read_references(path).items()}


@own_files()
def stored_reference(fingerprint: str, time_limit: float, compute: Callable[[], Reference]) -> Reference:
    """Look a reference up, or `compute` and keep it. One without a proof serves up to its own time limit."""
    path = cache_folder() / f"{fingerprint}.json"
    for found in (_shipped().get(fingerprint), read_references(path).get(fingerprint)):
        if found is not None and (found.proven or found.time_limit >= time_limit):
            return found
    reference = compute()
    try:
        write_references(path, {fingerprint: reference})
    except InputError:
        warnings.warn(f"cannot keep reference values in {path.parent}; set SDNCC_CACHE", stacklevel=1)
    return reference


def solve_uninterrupted(instance: Instance, solver: str, **options: Any) -> Solution:
    """`solve` within a longer job, which Ctrl-C has to stop as a whole."""
    solution = solve(instance, solver, **options)
    if INTERRUPTED in solution.notes:
        raise KeyboardInterrupt
    return solution


def _rebuilt(instance: Instance) -> Instance:
    """The instance with every table derived afresh. What is kept on disk must match its fingerprint, even
    if code that ignores numpy's read-only flag, such as a tensor's, has written to the old tables."""
    rebuilt = replace(instance, setting=replace(instance.setting, network=replace(instance.network)))
    if rebuilt.fingerprint != instance.fingerprint:
        raise InputError("this instance was changed in place: vary one with dataclasses.replace")
    return rebuilt


def compute_reference(instance: Instance, time_limit: float) -> Reference:
    solution = solve_uninterrupted(_rebuilt(instance), "optimal", time_limit=time_limit)
    copies = tuple(np.flatnonzero(solution.placement).tolist())
    return Reference(solution.cost, solution.lower_bound or 0.0, time_limit, copies)


def reference_of(instance: Instance, time_limit: float = DEFAULT_SECONDS) -> Reference:
    """Look up or compute what an instance's gaps are measured against.

    Args:
        instance: The problem.
        time_limit: Seconds for the solver `optimal`, if no reference is shipped or stored.

    Returns:
        The optimum, or else the best cost and bound found, in joules.
    """
    return stored_reference(instance.fingerprint, time_limit, lambda: compute_reference(instance, time_limit))
