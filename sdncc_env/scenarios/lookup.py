"""From what a user passes as `scenario=` to a `Scenario`."""

from sdncc_env.errors import unknown
from sdncc_env.files import PathLike
from sdncc_env.scenarios.builtin import BUILTIN, builtin_scenario
from sdncc_env.scenarios.scenario import Scenario

ScenarioLike = Scenario | PathLike


def get_scenario(scenario: ScenarioLike) -> Scenario:
    """A scenario, given as itself or by name."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str) and scenario in BUILTIN:
        return builtin_scenario(scenario)
    raise unknown("scenario", scenario, BUILTIN)
