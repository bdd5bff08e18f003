"""A sweep's settings file, `sdncc-bench/1`, and the points of its study."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from sdncc_baselines.evaluation.references import DEFAULT_SECONDS
from sdncc_env.errors import InputError, require_choice, unknown, validated
from sdncc_env.files import PathLike, blame, read_toml, require_format
from sdncc_env.model.fields import Strict
from sdncc_env.model.metrics import METRICS, Metric

FORMAT = "sdncc-bench/1"
SHIPPED = Path(__file__).parent / "protocols"
MEASURES = {"cost": Metric("cost", "J", "lower"), "gap": Metric("gap", "", "lower"), **METRICS}
AGAINST = " against "
MAX_POINTS = 500
USUAL_MEASURES = ("cost", "gap", "hit_ratio", "mean_latency_s", "peak_link_utilisation")


def _distinct(values: list[Any]) -> list[Any]:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"should list {value!r} once")
    return values


def _some(values: list[Any]) -> list[Any]:
    if not values:
        raise ValueError("should list at least one")
    return values


Name = Annotated[str, Field(pattern=r"^[^\x00]+$")]
Names = Annotated[list[Name], AfterValidator(_distinct)]
Folders = Annotated[
    Names, BeforeValidator(lambda one: [one] if isinstance(one, str) else one), AfterValidator(_some)
]
Seeds = Annotated[list[Annotated[int, Field(ge=0, strict=True)]], AfterValidator(_distinct)]
Seed = Annotated[int, Field(ge=0, lt=2**61, strict=True)]
Episodes = Annotated[int, Field(ge=1, le=10_000, strict=True)]
Positive = Annotated[float, Field(gt=0, lt=1e6, strict=True)]


class Track(Strict):
    """Recipes that learn under the same rules."""

    algorithms: Annotated[Names, AfterValidator(_some)]
    steps: Annotated[int, Field(ge=1, strict=True)]
    """The environment steps that each may take."""
    teacher: bool = False
    task: str | None = None
    scenarios: Names = Field(default_factory=list)
    """Some of the sweep's. By default, all."""


class Entry(Strict):
    """What holds on one entry of `scenarios` alone."""

    scenario: Name = ""
    """What the entry stands for, if its name is only a title."""
    env: dict[str, Any] = Field(default_factory=dict)
    episodes: Episodes | None = None
    first_seed: Seed = 0
    without: Names = Field(default_factory=list)
    """Methods that do not play, by their names in the table."""


class Settings(Strict):
    format: str = FORMAT
    imports: Names = Field(default_factory=list)
    task: str = "Placement"
    scenarios: Annotated[Names, AfterValidator(_some)]
    on: dict[str, Entry] = Field(default_factory=dict)
    env: dict[str, Any] = Field(default_factory=dict)
    """Arguments of every environment."""
    vary: dict[str, Any] = Field(default_factory=dict)
    """The values to try for each scenario key or environment argument."""
    grid: Annotated[bool, Field(strict=True)] = False
    """Try every combination, and not one parameter at a time."""
    metrics: Names = Field(default_factory=lambda: list(USUAL_MEASURES))
    """Those that get tables and charts. `"cost against mean_latency_s"` draws one against another."""
    baseline: str | None = None
    """The method that tables and charts show the others relative to."""
    figures: list[Literal["pdf", "png", "svg"]] = Field(default_factory=lambda: ["pdf"])  # type: ignore[arg-type]
    policies: Names = Field(default_factory=list)
    algorithms: Names = Field(default_factory=list)
    untrained: Names = Field(default_factory=list)
    """Recipes whose agents are played as they are before training."""
    runs: dict[str, Folders] = Field(default_factory=dict)
    """For an algorithm's name, the finished runs that stand in for its training."""
    tracks: dict[str, Track] = Field(default_factory=dict)
    seeds: Annotated[Seeds, AfterValidator(_some)] = Field(default_factory=lambda: [0, 1, 2])
    episodes: Episodes | None = None
    first_seed: Seed = 0
    """Of the test episodes."""
    effort: Positive = 1.0
    time_limit: Positive | None = None
    reference_time_limit: Positive = DEFAULT_SECONDS

    def entry(self, name: str) -> Entry:
        """That of a name in `scenarios`, with the sweep's settings wherever it has none of its own."""
        own = self.on.get(name, Entry())
        common = {"scenario": name, "episodes": self.episodes, "first_seed": self.first_seed}
        return validated(Entry, common | own.model_dump(exclude_unset=True) | {"env": self.env | own.env})


def settings_path(name_or_file: PathLike) -> Path:
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}
    path = shipped.get(str(name_or_file), Path(name_or_file))
    if not path.suffix and not path.exists():
        raise unknown("protocol or settings file", str(name_or_file), shipped)
    return path


def load_settings(path: Path) -> Settings:
    document = read_toml(path)
    with blame(path):
        require_format(document, FORMAT)
        for key in document:
            require_choice("key", key, Settings.model_fields)
        settings = validated(Settings, document)
        with blame("on"):
            for name in settings.on:
                require_choice("scenario", name, settings.scenarios)
        for entry in settings.metrics:
            for name in entry.split(AGAINST, 1):
                require_choice("metric", name, MEASURES)
        if not any(
            (settings.policies, settings.algorithms, settings.untrained, settings.runs, settings.tracks)
        ):
            raise InputError("there is nothing to compare: give policies or algorithms")
    return settings


class Point(NamedTuple):
    """A scenario with some parameters changed. A sweep without `[vary]` changes none."""

    scenario: str
    changes: dict[str, Any]

    @property
    def name(self) -> str:
        return ", ".join([self.scenario, *(f"{key}={written(one)}" for key, one in self.changes.items())])

    def without(self, parameter: str) -> "Point":
        return Point(self.scenario, {key: one for key, one in self.changes.items() if key != parameter})


def written(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _lists(table: Mapping[str, Any], prefix: str = "") -> list[tuple[str, list[Any]]]:
    """TOML reads `scale.cache = [...]` as a table within a table."""
    found = []
    for key, values in table.items():
        name = prefix + key
        if isinstance(values, Mapping):
            found += _lists(values, f"{name}.")
        elif not (isinstance(values, list) and values):
            raise InputError(f"vary: {name} must list at least one value, not {written(values)}")
        elif len(set(map(written, values))) < len(values):
            raise InputError(f"vary: {name} must list each value once")
        else:
            found.append((name, values))
    return found


def points_of(settings: Settings) -> list[Point]:
    listed = _lists(settings.vary)
    if len(lists := dict(listed)) < len(listed):
        raise InputError("vary: a key is given twice, with and without quotation marks")
    sizes = list(map(len, lists.values()))
    count = len(settings.scenarios) * (math.prod(sizes) if settings.grid else sum(sizes))
    if lists and count > MAX_POINTS:
        raise InputError(f"vary: this study has {count:,} points, past the limit of {MAX_POINTS}")
    if settings.grid or not lists:
        changes = [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]
    else:
        changes = [{key: value} for key, values in lists.items() for value in values]
    return [Point(scenario, one) for scenario in settings.scenarios for one in changes]
