"""Writes an import's options as a scenario file. Unlike an instance, it keeps the measured days."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sdncc_env.dynamic.calendar import PERIOD_S, Calendar
from sdncc_env.dynamic.replay import Replay
from sdncc_env.errors import InputError
from sdncc_env.files import write_text
from sdncc_env.importing.assembly import Report, import_scenario
from sdncc_env.importing.context import OF_DAYS, counted
from sdncc_env.progress import Progress
from sdncc_env.scenarios.changes import TABLE_KEYS
from sdncc_env.scenarios.keys import SPLITS
from sdncc_env.scenarios.lookup import FORMAT
from sdncc_env.scenarios.networks import is_topohub_name
from sdncc_env.scenarios.scenario import Scenario


def write_scenario_file(
    output: Path, topology: str, options: Mapping[str, Any], progress: Progress, report: Report
) -> Scenario:
    """`options` are those of `import_scenario`, with paths for tables. Nothing is written if they fail."""
    notes: list[str] = []
    scenario = import_scenario(topology, **options, progress=progress, report=notes.append)
    record, folder = scenario.imported, output.parent
    assert record is not None
    keys: dict[str, Any] = {
        "format": FORMAT,
        "topology": topology if is_topohub_name(topology) else Path(topology),
    }
    for key, value in options.items():
        if value is not None and value is not False and value != {}:
            keys[key] = value
    for key in ("topology", *TABLE_KEYS):
        if isinstance(keys.get(key), Path | list):
            keys[key] = _seen_from(folder, keys[key])
    if record.has_timed_log:
        keys["replay"] = keys["requests"]
        scenario = replace(scenario, replay=tuple(options["requests"]))
        notes = [note for note in notes if not note.startswith(OF_DAYS)]  # the log outranks any traffic
        notes.append(f"{OF_DAYS}demand replays the log")
    if record.has_series:
        notes.append(_describe_days(scenario))
    write_text(output, "".join(f"{key} = {_as_toml(value)}\n" for key, value in keys.items()))
    for note in notes:
        report(note)
    return scenario


def _describe_days(scenario: Scenario) -> str:
    """Cuts the series as an environment will, so that a file whose days cannot be played is not written."""
    if "period" in scenario.stated and scenario.setting.duration_s != PERIOD_S:
        raise InputError(
            "--period has no effect on the measured days, whose periods are set by the environment's "
            "argument period_s; leave it out"
        )
    calendar = Calendar(scenario)
    assert isinstance(calendar.demand, Replay)
    train, validation, test = (len(calendar.demand.episodes(calendar.periods, split)) for split in SPLITS)
    if not train:
        return f"the series gives only {counted(test, 'episode')}, for test: training needs 3 whole days"
    return f"split into {counted(train, 'day')} for training, {validation} for validation and {test} for test"


def _seen_from(folder: Path, given: Any) -> Any:
    """A path, or a list of them, relative to the folder. Links are followed, as `..` will follow them."""
    if isinstance(given, list):
        paths = [_seen_from(folder, path) for path in given]
        return paths[0] if len(paths) == 1 else paths
    path = given.parent.resolve() / given.name  # a link keeps its own name, which may name a series or a day
    with suppress(ValueError):  # on Windows, another drive has no relative path
        path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix()


def _as_toml(value: Any) -> str:
    """JSON's text, numbers and lists are TOML too."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_as_toml(key)} = {_as_toml(part)}" for key, part in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
