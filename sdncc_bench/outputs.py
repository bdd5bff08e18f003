"""A sweep's tables and charts, as files."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from sdncc_baselines.spreadsheet import write_rows
from sdncc_bench.charts import MOST_PANELS, curve_chart, profile_chart, time_chart
from sdncc_bench.comparisons import Comparison, comparisons
from sdncc_bench.line_chart import line_chart
from sdncc_bench.results import Sweep
from sdncc_bench.tables import latex_table, markdown_table
from sdncc_env.files import file_digest, read_text, write_text
from sdncc_env.inputs import own_files
from sdncc_env.rendering.figures import save_figure


def _save_chart(chart: Callable[[Sweep], Figure], sweep: Sweep, path: Path) -> None:
    save_figure(chart(sweep), path)


def _save_line_chart(comparison: Comparison, methods: list[str], paths: list[Path]) -> None:
    figure = line_chart(comparison, methods)
    for path in paths:
        save_figure(figure, path)


def _write_for_paper(sweep: Sweep, folder: Path) -> Iterator[Path]:
    """Names are cut down to what any file system and LaTeX's \\includegraphics take."""
    methods, taken = list(dict.fromkeys(run.method for run in sweep.runs)), Counter[str]()
    for comparison in comparisons(sweep):
        stem = re.sub("[^a-z0-9_]+", "-", comparison.name.lower())[:120].strip("-")
        taken[stem] += 1
        stem += f"--{taken[stem]}" if taken[stem] > 1 or not stem else ""
        for kind, table in (("tex", latex_table), ("md", markdown_table)):
            write_text(path := folder / "tables" / f"{stem}.{kind}", table(comparison))
            yield path
        if comparison.parameter:
            paths = [folder / "figures" / f"{stem}.{kind}" for kind in ("pdf", "svg", "png")]
            _save_line_chart(comparison, methods, paths)
            yield from paths


def _write_summaries(sweep: Sweep, folder: Path) -> Iterator[Path]:
    write_rows(folder / "summary.csv", [row._asdict() for row in sweep.rows])
    write_rows(folder / "episodes.csv", sweep.episode_rows())
    profiles = [
        {"method": method, "gap": gap, "share": share, "share_low": low, "share_high": high}
        for method, profile in sweep.profiles.items()
        for gap, (share, low, high) in zip(sweep.thresholds, profile, strict=True)
    ]
    write_rows(folder / "profiles.csv", profiles)
    times = [
        {"scenario": scenario, "method": method, "seed": seed, "mean_gap": result.mean_gap}
        | {"seconds_per_decision": result.seconds_per_decision, "shared_time": result.shared_time}
        for scenario, method, seed, result in sweep.runs_with_gaps
    ]
    write_rows(folder / "times.csv", times)
    curves = [
        {"scenario": scenario, "method": method, "seed": seed, **check.model_dump()}
        for (scenario, method, seed), curve in sweep.curves.items()
        for check in curve
    ]
    write_rows(folder / "curves.csv", curves)
    charts = (
        (profile_chart, profiles, "profiles"),
        (time_chart, times, "times"),
        (curve_chart, curves, "curves"),
        (partial(curve_chart, along="steps"), curves, "curves-by-steps"),
    )
    for chart, rows, name in charts:
        if rows and len({row.get("scenario") for row in rows}) <= MOST_PANELS:
            _save_chart(chart, sweep, folder / f"{name}.png")
            yield folder / f"{name}.png"


@own_files()
def _remove_earlier(written: list[Path], folder: Path) -> None:
    """An earlier run's tables and charts would mislead. One that the user has edited or added stays."""
    listing, earlier = folder / ".outputs", set()
    if listing.is_file():
        earlier = set(read_text(listing).splitlines())

    def line(path: Path) -> str:
        return f"{file_digest(path).hex()} {path.relative_to(folder).as_posix()}"

    for pattern in ("*.png", "tables/*", "figures/*"):
        for path in set(folder.glob(pattern)) - set(written):
            if path.is_file() and line(path) in earlier:
                path.unlink()
    write_text(listing, "".join(f"{line(path)}\n" for path in written if path.is_file()))


def write_outputs(sweep: Sweep, folder: Path) -> None:
    _remove_earlier([*_write_summaries(sweep, folder), *_write_for_paper(sweep, folder)], folder)
