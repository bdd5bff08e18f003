"""A sweep's tables and charts, as files."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from sdncc_baselines.evaluation.references import checksum
from sdncc_baselines.evaluation.statistics import Estimate
from sdncc_baselines.tables import as_latex, as_markdown, write_rows
from sdncc_bench.charts import Axis, Line, LineChart, curve_chart, draw
from sdncc_bench.installation import INSTALLATION
from sdncc_bench.results import Sweep
from sdncc_bench.studies import comparisons
from sdncc_env import InputError
from sdncc_env.files import file_digest, own_files, read_json, write_json, write_text
from sdncc_env.rendering.figures import save_figure

_MOST_PANELS = 40
_LISTING = ".outputs.json"


def _write_spreadsheets(sweep: Sweep, folder: Path) -> None:
    write_rows(folder / "summary.csv", [row._asdict() for row in sweep.rows])
    write_rows(folder / "episodes.csv", sweep.episode_rows())
    profiles = []
    for method, profile in sweep.profiles.items():
        for gap, (share, interval) in zip(sweep.thresholds, profile, strict=True):
            low, high = interval or (None, None)
            profiles.append(
                {"method": method, "gap": gap, "share": share, "share_low": low, "share_high": high}
            )
    write_rows(folder / "profiles.csv", profiles)
    times = [
        {"scenario": scenario, "method": method, "seed": seed, "mean_gap": result.mean_gap}
        | {"seconds_per_decision": result.seconds_per_decision, "shared_time": result.shared_time}
        for scenario, method, seed, result in sweep.runs
        if result.has_gap
    ]
    write_rows(folder / "times.csv", times)
    curves = [
        {"scenario": scenario, "method": method, "seed": seed, **check.model_dump()}
        for (scenario, method, seed), curve in sweep.curves.items()
        for check in curve
    ]
    write_rows(folder / "curves.csv", curves)


def _overviews(sweep: Sweep) -> dict[str, LineChart]:
    profiles = [Line(method, sweep.thresholds, shares) for method, shares in sweep.profiles.items()]
    times = []
    for (scenario, method), runs in sweep.groups.items():
        if runs[0].result.has_gap:
            ms = 1e3 * float(np.mean([run.result.seconds_per_decision for run in runs]))
            gap = Estimate(sweep.estimate(scenario, method, "gap").mean)
            times.append(Line(method, [max(ms, 1e-6)], [gap], scenario))
    charts = {
        "profiles.png": LineChart(Axis("gap", "gap"), Axis("share of episodes within this gap"), profiles),
        "times.png": LineChart(Axis("time for a decision (ms)", "log"), Axis("mean gap", "gap"), times),
        "curves.png": curve_chart(sweep.curves),
        "curves-by-steps.png": curve_chart(sweep.curves, "steps"),
    }
    return {
        name: one
        for name, one in charts.items()
        if 0 < len({line.panel for line in one.lines}) <= _MOST_PANELS
    }


def _for_paper(sweep: Sweep, figures: Sequence[str]) -> Iterator[tuple[str, str | LineChart]]:
    """Names are cut down to what any file system and LaTeX's \\includegraphics take."""
    taken = Counter[str]()
    for comparison in comparisons(sweep):
        stem = re.sub("[^a-z0-9_]+", "-", comparison.name.lower())[:120].strip("-")
        taken[stem] += 1
        if taken[stem] > 1 or not stem:
            stem += f"--{taken[stem]}"
        yield f"tables/{stem}.tex", as_latex(comparison.table(), comparison.caption)
        yield f"tables/{stem}.md", as_markdown(comparison.table(), comparison.caption)
        if comparison.chart is not None:
            for kind in figures:
                yield f"figures/{stem}.{kind}", comparison.chart


def _save_chart(chart: LineChart, path: Path) -> None:
    save_figure(draw(chart), path)


def _digest(path: Path) -> str | None:
    return file_digest(path).hex() if path.is_file() else None


def write_outputs(sweep: Sweep, folder: Path, figures: Sequence[str]) -> None:
    """Write the tables and charts that are missing or out of date, and remove an earlier run's others.

    A listing keeps a hash of what each shows and of its file, so that nothing of the user's is removed.
    """
    _write_spreadsheets(sweep, folder)
    earlier, listing = {}, {}
    with own_files(), suppress(InputError):
        earlier = read_json(folder / _LISTING)
    for name, content in [*_overviews(sweep).items(), *_for_paper(sweep, figures)]:
        shows = checksum([INSTALLATION, repr(content)])
        if earlier.get(name) != [shows, _digest(folder / name)]:
            if isinstance(content, str):
                write_text(folder / name, content)
            else:
                _save_chart(content, folder / name)
        listing[name] = [shows, _digest(folder / name)]
    for path in [*folder.glob("*.png"), *folder.glob("tables/*"), *folder.glob("figures/*")]:
        name = path.relative_to(folder).as_posix()
        if name in earlier and name not in listing and earlier[name][1] == _digest(path):
            path.unlink()
    write_json(folder / _LISTING, listing)
