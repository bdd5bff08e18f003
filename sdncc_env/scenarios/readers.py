"""The core's only calls to the importer. Each loads it late, since it brings networkx and pyarrow."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sdncc_env.arrays import Floats
from sdncc_env.files import PathLike
from sdncc_env.model.instance import Setting
from sdncc_env.scenarios.prices import Hourly
from sdncc_env.scenarios.scenario import Scenario


def import_scenario(topology: PathLike, **options: Any) -> Scenario:
    """Its notes go to the log."""
    from sdncc_env.importing import assembly, context

    return assembly.import_scenario(topology, report=context.LOGGER.info, **options)


def require_table_options(options: Mapping[str, Any]) -> None:
    from sdncc_env.importing.context import ImportContext

    ImportContext(**options)


def read_timeline(log: Any, setting: Setting, period_s: float, scenario: Scenario | None = None) -> Floats:
    """A log's requests by period, service and user. It is read as the tables of `scenario` were."""
    from sdncc_env.importing.demand import timeline

    return timeline.read_timeline(log, setting, period_s, scenario)


def read_series(folder: PathLike) -> dict[str, tuple[Floats, Floats]]:
    """The times in seconds and the values of each `timestamp,value` file, by its name."""
    from sdncc_env.importing.demand import timeline

    return timeline.read_series(folder)


def read_prices(path: Path, **options: Any) -> Hourly:
    """A file of energy prices or carbon intensities."""
    from sdncc_env.importing import prices

    return prices.read_prices(path, **options)
