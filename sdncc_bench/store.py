"""Finished cells on disk, as `sdncc-cell/1`."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sdncc_agents.catalogue import DESCRIPTION_FILE, Check, read_description
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.evaluation.references import Reference, checksum
from sdncc_bench.cells import Cell, CellResult, agent_files
from sdncc_bench.installation import VERSION
from sdncc_env import InputError
from sdncc_env.files import file_digest, own_files, read_json, replacing, require_format, write_json
from sdncc_env.model.solution import PROOF_TOLERANCE

FORMAT = "sdncc-cell/1"
_WITHOUT_CHECKSUMS = ("0.1.0", "0.2.0")
_ROUNDING = 1e-9


class StoredCell(NamedTuple):
    records: tuple[Any, ...]
    """An `Episode` or a `Reference` for each test seed."""
    version: str
    """Of the sdncc that computed it."""
    curve: tuple[Check, ...] = ()
    """Of the agent that was trained."""


def _stems(cell: Cell) -> list[str]:
    name = re.sub("[^A-Za-z0-9]+", "-", str(cell))[:80].strip("-")
    return [f"{name}-{key}" for key in cell.keys]


def _checksum(stem: str, document: dict[str, Any]) -> str:
    """It covers the file's name too, so that no cell passes for another."""
    content = {name: value for name, value in document.items() if name != "checksum"}
    return checksum([stem, content])


@own_files()
def save_cell(folder: Path, cell: Cell, outcome: CellResult) -> None:
    """The cell's own file comes last, so that a cell counts as finished only once its agent is saved."""
    stem = _stems(cell)[0]
    for name, data in outcome.files.items():
        with replacing(folder / "runs" / stem / name) as scratch:
            scratch.write_bytes(data)
    document: dict[str, Any] = {
        "format": FORMAT,
        "cell": str(cell),
        "version": VERSION,
        "episodes": outcome.episodes,
    }
    if outcome.inputs:
        document["inputs"] = outcome.inputs
    if outcome.files:
        document["curve"] = json.loads(outcome.files[DESCRIPTION_FILE])["curve"]
    write_json(folder / "cells" / f"{stem}.json", document | {"checksum": _checksum(stem, document)})


def _curve(document: dict[str, Any], run: Path) -> tuple[Check, ...]:
    """A cell without a checksum left its curve in the run's folder, which may be gone."""
    if "checksum" in document:
        return tuple(map(Check.model_validate, document.get("curve", ())))
    with suppress(InputError):
        return tuple(read_description(run).curve)
    return ()


def _is_consistent(record: Episode | Reference) -> bool:
    """All that can be checked without a checksum: whether the figures agree with each other."""
    if isinstance(record, Reference):
        return math.isfinite(record.cost) and record.lower_bound <= record.cost * (1 + PROOF_TOLERANCE)
    terms = dict(record.breakdown)
    adds_up = math.isclose(sum(terms.values()), record.cost, rel_tol=_ROUNDING)
    has_own_terms = "transport" not in terms and "cost" not in terms  # a user's task need not list them all
    within_demand = -_ROUNDING <= record.unserved_bits <= record.demand_bits * (1 + _ROUNDING)
    return (adds_up or has_own_terms) and within_demand and record.seconds_per_decision >= 0


def _could_be_wrong(cell: Cell, stored: StoredCell) -> bool:
    """Up to 0.3.0, HiGHS was given badly scaled rows. In 0.3.0, a day's energy left out migration."""
    if stored.version in (*_WITHOUT_CHECKSUMS, "0.3.0") and cell.episode_set.is_lopsided:
        return True
    first = stored.records[0]
    return stored.version == "0.3.0" and isinstance(first, Episode) and "migration" in first.breakdown


def _read_cell(folder: Path, stem: str, cell: Cell) -> StoredCell | None:
    document = read_json(folder / "cells" / f"{stem}.json")
    require_format(document, FORMAT)
    is_reference = cell.method.kind == "references"
    records = tuple(
        Reference(**one) if is_reference else Episode.from_dict(one) for one in document["episodes"]
    )
    version = str(document.get("version", "0.1.0"))  # which stored none
    if "checksum" in document:
        is_whole = document["checksum"] == _checksum(stem, document)
    else:
        is_whole = version in _WITHOUT_CHECKSUMS and all(map(_is_consistent, records))
    if not is_whole or len(records) != cell.episode_set.episodes:
        return None
    # A worker on another machine may have read a file that is not here.
    inputs = {Path(name): digest for name, digest in document.get("inputs", {}).items()}
    if any(path.is_file() and file_digest(path).hex() != digest for path, digest in inputs.items()):
        return None
    return StoredCell(records, version, _curve(document, folder / "runs" / stem))


@own_files()
def _find_cell(folder: Path, cell: Cell) -> tuple[str, StoredCell] | None:
    for stem in _stems(cell):
        with suppress(ValueError, KeyError, TypeError, OverflowError):
            if found := _read_cell(folder, stem, cell):
                return stem, found
    return None


def load_cell(folder: Path, cell: Cell) -> StoredCell | None:
    """None if it is missing, damaged or out of date."""
    found = _find_cell(folder, cell)
    return None if found is None or _could_be_wrong(cell, found[1]) else found[1]


@own_files()
def with_kept_agent(folder: Path, cell: Cell) -> Cell:
    """If only the figures of a recipe's cell are out of date, its agent plays again without training."""
    if found := _find_cell(folder, cell):
        with suppress(FileNotFoundError):
            return replace(cell, trained=agent_files(folder / "runs" / found[0]))
    return cell
