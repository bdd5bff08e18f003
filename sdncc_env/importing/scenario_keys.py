"""The keys of a scenario file that name a topology and tables, or an instance."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictBool

from sdncc_env.errors import InputError
from sdncc_env.importing.assembly import import_scenario
from sdncc_env.importing.context import LOGGER, ImportContext
from sdncc_env.model.document import Strict, load_instance
from sdncc_env.scenarios.changes import (
    DEMAND_KEYS,
    TABLE_KEYS,
    Count,
    FileName,
    ImportOptions,
    Keyword,
    require_drawn,
    require_kind,
    validated,
    with_distributions,
)
from sdncc_env.scenarios.given import GivenSampler, ImportRecord
from sdncc_env.scenarios.networks import is_topohub_name
from sdncc_env.scenarios.sampler import Spread, ZipfSampler
from sdncc_env.scenarios.scenario import Scenario


class _TableOptions(Strict):
    """How tables are read. With an instance, that is for a log to replay."""

    encoding: str | None = None
    decimal: Annotated[str, Keyword] | None = None
    date_order: Annotated[str, Keyword] | None = None
    files: Annotated[str, Keyword] | None = None
    skip_blank: StrictBool = False
    units: dict[str, str] = Field(default_factory=dict)
    columns: str | list[str] = Field(default_factory=list)
    column: dict[str, str] = Field(default_factory=dict)


class _FromInstance(_TableOptions):
    instance: FileName
    noise: Spread = 0.0


class _FromTopology(_TableOptions, ImportOptions):
    topology: FileName
    requests: FileName | list[FileName] | None = None
    traffic: FileName | list[FileName] | None = None
    services: FileName | None = None
    nodes: FileName | None = None
    largest_component: StrictBool = False
    sites: Count | None = None
    top: Count | None = None
    draws: str | None = None


def scenario_of_keys(keys: Mapping[str, Any], folder: Path) -> Scenario:
    """Paths among the keys are relative to `folder`."""
    if "topology" in keys:
        return _from_topology(validated(_FromTopology, keys), folder)
    if extra := sorted(keys.keys() - _FromInstance.model_fields.keys()):
        raise InputError(f"{extra[0]} goes with a topology; an instance has its own")
    document = validated(_FromInstance, keys)
    options = document.model_dump(include=set(_TableOptions.model_fields))
    ImportContext(**options)  # refuses bad ones now
    scenario = Scenario.from_instance(load_instance(folder / document.instance), document.noise)
    return replace(scenario, imported=ImportRecord(options), stated=("noise",) if document.noise else ())


def _from_topology(document: _FromTopology, folder: Path) -> Scenario:
    if document.requests and (unused := [key for key in document.distributions if key in DEMAND_KEYS]):
        raise InputError(f"distributions: {unused[0]} shapes drawn demand, but a requests table gives it")
    options = document.model_dump(exclude={"topology", "distributions"}, exclude_none=True)
    for table in TABLE_KEYS:
        if given := options.get(table):
            options[table] = [folder / name for name in given] if isinstance(given, list) else folder / given
    scenario = import_scenario(
        document.topology if is_topohub_name(document.topology, folder) else folder / document.topology,
        sampler=with_distributions(ZipfSampler(), document.distributions),
        report=LOGGER.info,
        **options,
    )
    assert isinstance(scenario.sampler, GivenSampler)
    if document.top is None:  # the figures of the objects past it may follow the distributions
        for key in document.distributions:
            require_kind(f"distributions.{key}", scenario.setting)
            require_drawn(f"distributions.{key}", scenario.sampler, scenario.setting)
    return scenario
