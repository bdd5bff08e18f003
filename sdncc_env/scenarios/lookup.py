"""From what a user passes as `scenario=` or `instance=` to a `Scenario`, or to instances."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sdncc_env.errors import InputError, unknown, validated
from sdncc_env.files import PathLike, blame, read_toml, require_format
from sdncc_env.model.document import as_instance, load_instance
from sdncc_env.model.instance import Instance
from sdncc_env.model.network import require_within
from sdncc_env.scenarios import changes, readers
from sdncc_env.scenarios.builtin import BUILTIN, builtin_scenario
from sdncc_env.scenarios.keys import split_range
from sdncc_env.scenarios.mix import Mix, needs_one_scenario, zoo
from sdncc_env.scenarios.networks import is_topohub_name
from sdncc_env.scenarios.sampler import DEMAND_KEYS, GivenSampler, InstanceSampler, ZipfSampler
from sdncc_env.scenarios.scenario import ImportRecord, Scenario
from sdncc_env.scenarios.zoo import ZOO

FORMAT = "sdncc-scenario/1"
MAX_BASES = 20

Instances = Instance | PathLike | Sequence[Instance | PathLike]
ScenarioLike = Scenario | PathLike

REGISTERED: dict[str, Scenario] = {}
"""Users' own scenarios, by name."""


def is_instance_set(given: object) -> bool:
    """Whether this is a list or a folder, and not one instance."""
    # Path.is_dir would take "" for ".".
    is_folder = isinstance(given, str | os.PathLike) and os.path.isdir(given)  # noqa: PTH112
    return is_folder or isinstance(given, list | tuple)


def list_instances(given: Instances) -> list[Instance | PathLike]:
    """Instances and their files, as given, with each folder's JSON files in name order."""
    if isinstance(given, list | tuple):
        if not given:
            raise InputError("instance: the list is empty")
        return [one for part in given for one in list_instances(part)]
    if not is_instance_set(given):
        return [given]  # type: ignore[list-item]
    with blame(folder := Path(str(given))):
        files = [path for path in folder.iterdir() if path.suffix.lower() == ".json" and path.name[0] != "."]
        if not files:
            raise InputError("this folder has no instance files (*.json)")
    return [*sorted(files)]


def name_instances(given: Instances) -> list[tuple[str, Instance]]:
    """Each instance, with its file or its place in the list."""
    return [
        (f"instance {place}" if isinstance(one, Instance) else str(one), as_instance(one))
        for place, one in enumerate(list_instances(given), 1)
    ]


def scenario_of_instances(given: Instances) -> Scenario:
    """A scenario that draws one instance always, or those of a set that belong to the split."""
    names, instances = zip(*name_instances(given), strict=True)
    if len(instances) == 1:
        return Scenario.from_instance(instances[0])
    for name, instance in zip(names, instances, strict=True):
        if instance.setting.digest != instances[0].setting.digest:
            raise InputError(
                f"{name} differs from {names[0]} in its network, users, services or constants; an "
                "environment needs these alike. `evaluate` takes any mix"
            )
    test_size = len(split_range(len(instances), "test"))
    name = f"{len(instances)} instances"
    return Scenario(name, instances[0].setting, InstanceSampler(instances), test_size=test_size)


def _is_scenario(listed: object) -> bool:
    """Whether a list's entry is a scenario, and not an instance, an instance file or a folder of them."""
    if not isinstance(listed, str | os.PathLike):
        return isinstance(listed, Scenario | Mix)
    suffix = Path(listed).suffix.lower()
    return listed in BUILTIN | REGISTERED or suffix == ".toml" or not (suffix or Path(listed).exists())


def _is_mix(given: object) -> bool:
    if isinstance(given, list | tuple):
        return any(map(_is_scenario, given))
    return isinstance(given, Mix) or (isinstance(given, str) and given == ZOO)


def find_mix(given: Any) -> Mix | None:
    """The scenarios that `scenario=` stands for, or None if it stands for one."""
    if not _is_mix(given):
        return None
    if isinstance(given, list | tuple):
        return Mix.of([get_scenario(one) for one in given])
    return given if isinstance(given, Mix) else zoo()


def get_scenario(scenario: ScenarioLike) -> Scenario:
    """Find a scenario.

    Args:
        scenario: Its name, its TOML file, a folder of like instances, or the `Scenario` itself.
    """
    return _find(scenario, ())


def _find(scenario: ScenarioLike, derived: tuple[Path, ...]) -> Scenario:
    """`derived` holds the files that led here through their `base`."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str) and scenario in BUILTIN:
        return builtin_scenario(scenario)
    if isinstance(scenario, str) and scenario in REGISTERED:
        return REGISTERED[scenario]
    if _is_mix(scenario):
        raise needs_one_scenario()
    if is_instance_set(scenario):
        return scenario_of_instances(scenario)
    if not isinstance(scenario, str | os.PathLike) or not (Path(scenario).suffix or Path(scenario).is_file()):
        raise unknown("scenario", scenario, [*BUILTIN, ZOO, *REGISTERED])
    if Path(scenario).suffix.lower() == ".json":
        raise InputError(
            f'{scenario}: a scenario file is TOML; to use an instance, name it there as instance = "…"'
        )
    return _read(scenario, derived)


def _read(path: PathLike, derived: tuple[Path, ...]) -> Scenario:
    """Paths in a scenario file are relative to it."""
    keys, file = read_toml(path), Path(path)
    with blame(path):
        require_format(keys, FORMAT)
        del keys["format"]
        changes.require_known(keys)
        if len(keys.keys() & {"base", "topology", "instance"}) != 1:
            raise InputError("give either topology or instance, or else a base")
        source_keys = ["base"] if "base" in keys else ["instance", *changes.TopologyKeys.model_fields]
        source = {key: keys.pop(key) for key in source_keys if key in keys}
        others = changes.read_changes({"name": file.stem, "description": ""} | keys)
        if "base" in source:
            scenario = _base(source["base"], file, derived)
        elif "instance" in source:
            scenario = _around_instance(source, file.parent)
        else:
            scenario = _on_topology(validated(changes.TopologyKeys, source), file.parent)
        return changes.apply_changes(scenario, others, file.parent)


def _around_instance(keys: Mapping[str, Any], folder: Path) -> Scenario:
    if extra := keys.keys() - changes.InstanceKeys.model_fields.keys():
        raise InputError(f"{min(extra)} goes with a topology; an instance has its own")
    given = validated(changes.InstanceKeys, keys)
    options = given.model_dump(exclude={"instance", "noise"})
    readers.require_table_options(options)
    scenario = Scenario.from_instance(load_instance(folder / given.instance), given.noise)
    return replace(scenario, imported=ImportRecord(options), stated=("noise",) if given.noise else ())


def _on_topology(given: changes.TopologyKeys, folder: Path) -> Scenario:
    if given.requests and (unused := DEMAND_KEYS.intersection(given.distributions)):
        raise InputError(f"distributions: {min(unused)} shapes drawn demand, but a requests table gives it")
    options = given.model_dump(exclude={"distributions"}, exclude_none=True)
    for key in ("topology", *changes.TABLE_KEYS):
        if names := options.get(key):
            options[key] = [folder / name for name in names] if isinstance(names, list) else folder / names
    if is_topohub_name(given.topology, folder):
        options["topology"] = given.topology
    zipf = changes.with_distributions(ZipfSampler(), given.distributions)
    scenario = readers.import_scenario(sampler=zipf, **options)
    assert isinstance(scenario.sampler, GivenSampler)
    if given.top is None:  # the figures of the objects past it may follow the distributions
        changes.require_kinds("distributions", given.distributions, scenario.setting)
        for key in given.distributions:
            changes.require_drawn(f"distributions.{key}", scenario.sampler, scenario.setting)
    return scenario


def _base(name: object, file: Path, derived: tuple[Path, ...]) -> Scenario:
    with blame("base"):
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f"should be a scenario's name or file, not {name!r:.60}")
        if file.resolve() in derived:
            raise InputError("these files are each other's bases")
        require_within("bases of bases", len(derived), MAX_BASES)
        beside = file.parent / name
        is_path = name and name not in BUILTIN | REGISTERED and (beside.suffix or beside.exists())
        return _find(beside if is_path else name, (*derived, file.resolve()))
