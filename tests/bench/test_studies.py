import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sdncc_baselines import evaluate
from sdncc_baselines.evaluation.statistics import Estimate, estimate, is_lower
from sdncc_baselines.tables import as_latex, as_markdown
from sdncc_bench import run_sweep
from sdncc_bench.charts import Axis, Line, LineChart, draw
from sdncc_bench.studies import Comparison, Condition, comparisons, parameter_axis, pareto_front
from sdncc_env import InputError
from sdncc_env.scenarios.variation import vary_scenario

VARY = {"scale": {"cache": [0.5, 2]}, "distributions.zipf_exponent": [0.6, 1.0, 1.4]}


def test_each_point_meets_the_same_seeds_with_its_own_reference_and_resumes(settings, computed, no_chart):
    study = settings(vary=VARY, policies=["origin", "greedy"])
    frame = run_sweep(study, "out").to_frame()
    assert len(frame) == 5 * 2 * 4 and len(computed) == 5 * 3
    alone = evaluate("origin", "sdncc/Placement-v0", 4, scenario=vary_scenario("tiny", {"scale.cache": 2}))
    rows = frame[(frame["scale.cache"] == 2) & (frame["method"] == "origin")]
    assert rows["gap"].tolist() == pytest.approx(alone.policies["origin"].gaps)
    assert rows["distributions.zipf_exponent"].isna().all() and (rows["hit_ratio"] == 0).all()
    pd.testing.assert_frame_equal(pd.read_csv("out/episodes.csv"), frame, check_dtype=False)

    wider = run_sweep(
        settings(vary=VARY | {"scale": {"cache": [0.5, 2, 4]}}, policies=["origin", "greedy"]), "out"
    )
    assert (wider.computed, wider.kept) == (3, 15)
    table = Path("out/tables/cost-by-scale-cache.md").read_text(encoding="utf-8")
    assert "| method | 0.5 | 2 | 4 |" in table and "| greedy | **" in table


def test_a_grid_of_environment_arguments_with_caches_that_have_no_gap(settings, computed):
    vary = {"migration.scale": [0, 4], "periods": [2, 3]}
    study = settings(
        task="Online",
        vary=vary,
        grid=True,
        policies=["lfu", "lru-lce"],
        episodes=2,
        metrics=["cost"],
        figures=["pdf", "png", "svg"],
    )
    sweep = run_sweep(study, "out")
    migration = sweep.to_frame().groupby(["migration.scale", "periods"])["migration_cost"].mean()
    assert len(migration) == 4 and not migration[0].any() and migration[4].all()
    assert {row.method for row in sweep.rows} == {"lfu"} and not sweep.failures
    assert {
        path.name for path in Path("out/figures").glob("cost-by-periods-on-tiny-migration-scale-4.*")
    } == {f"cost-by-periods-on-tiny-migration-scale-4.{kind}" for kind in ("pdf", "png", "svg")}
    assert len(tables := list(Path("out/tables").glob("*.tex"))) == 4 and "lru-lce &" in tables[0].read_text()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"vary": {"scale.cach": [1]}}, "unknown key 'cach'.*did you mean 'cache'"),
        ({"vary": {"zipf_exponent": [1]}}, "did you mean 'distributions.zipf_exponent'"),
        ({"vary": {"scale.cache": [1, -1]}}, "vary: tiny, scale.cache=-1: "),
        ({"vary": {"link_speed": ["1 Gbps", "3 furlongs"]}}, "furlongs"),
        ({"vary": {"colour": [1]}}, "unknown argument 'colour'"),
        ({"vary": {"scale.cache": 2}}, "scale.cache must list at least one value"),
        ({"vary": {"scale.cache": [2, 2]}}, "each value once"),
        ({"vary": {"split": ["train"]}}, "'split' cannot be chosen"),
        (
            {"vary": {key: list(range(10)) for key in "abcdef"}, "grid": True},
            "1,000,000 points, past the limit",
        ),
        ({"baseline": "gredy"}, "unknown baseline 'gredy'; did you mean 'greedy'"),
        ({"figures": ["jpg"]}, "figures"),
        ({"metrics": ["hits"]}, "unknown metric 'hits'"),
        ({"metrics": ["cost against hits"]}, "unknown metric 'hits'"),
        ({"metrics": ["cost against gap against cost"]}, "unknown metric 'gap against cost'"),
    ],
)
def test_a_bad_study_is_refused_before_anything_runs(settings, computed, changes, cause):
    with pytest.raises(InputError, match=cause):
        run_sweep(settings(**changes), "out")
    assert not computed and not Path("out").exists()


def test_intervals_and_tests_are_students_and_count_the_spread_of_runs():
    random = np.random.default_rng(0)
    days = 100 * random.random((1, 12))
    assert estimate(days).interval == pytest.approx(stats.ttest_1samp(days[0], 0).confidence_interval())
    verdicts = set()
    for shift in np.linspace(-2, 2, 30):
        other = days + shift + random.normal(size=12)
        test = stats.ttest_rel(days[0], other[0])
        verdicts.add(verdict := is_lower(days, other))
        assert verdict == (test.pvalue < 0.05 and test.statistic < 0)
    assert verdicts == {False, True} and not is_lower(days, days)
    assert is_lower(days - 1, days) and not is_lower(days + np.array([[-9], [0], [6]]), days)


ODD = ["[a]_$x^2$ & 100% #1 \\input{x} ~<b>|*`--é日本\n", "_second"]


def odd_table():
    estimates = dict(zip(ODD, [Estimate(1, (0.5, 1.5)), Estimate(2)], strict=True))
    return Comparison("n", ODD[0], [Condition(ODD[0], estimates, ODD[0])]).table()


def test_names_stay_text_in_tables_and_charts():
    row = as_markdown(odd_table(), ODD[0]).splitlines()[4]
    assert row == r"| \[a\]\_\$x^2\$ &amp; 100% #1 \\input{x} \~&lt;b>\|\*\`--é日本\\n | **1.00 ± 0.50** |"
    assert r"\input" not in (latex := as_latex(odd_table(), ODD[0])) and r"\_second & 2.00 \\" in latex
    assert r"{[}a{]}\_\$x\textasciicircum{}2\$ \& 100\% \#1 \textbackslash{}input\{x\}" in latex
    chart = LineChart(Axis(ODD[0]), Axis("cost"), [Line(name, [1], [Estimate(1)]) for name in ODD])
    assert draw(chart).legends[0].texts[1].get_text() == "_second"


def test_latex_prints_the_signs_of_units():
    latex = as_latex(odd_table(), "50 µs, 50 μs, γ × 2 kg of CO₂")
    assert r"50 $\mu$s, 50 $\mu$s, $\gamma$ $\times$ 2 kg of CO$_2$" in latex


def test_a_pareto_front_keeps_what_nothing_beats_in_each_measures_own_direction():
    points = [(3, 1), (1, 3), (2, 2), (2, 3), (4, 1), (4, 4)]
    assert pareto_front(points, "mean_latency_s", "cost") == [(1, 3), (2, 2), (3, 1)]
    assert pareto_front(points, "hit_ratio", "cost") == [(4, 1)]
    assert pareto_front(points, "cost", "hit_ratio") == [(1, 3), (4, 4)]
    assert pareto_front(points, "copies_held", "cost") == []  # neither direction is better


def test_one_metric_is_drawn_against_another_whatever_the_baseline(settings, computed, no_chart):
    metrics = ["energy_kwh against mean_latency_s", "co2_kg against cost"]  # `tiny` has no carbon
    study = {"policies": ["origin", "greedy"], "baseline": "origin", "metrics": metrics, "episodes": 2}
    sweep = run_sweep(settings(vary={"gamma": [1e-4, 0, 1e-5]}, **study), "out")
    means = sweep.to_frame().groupby(["method", "gamma"])[["mean_latency_s", "energy_kwh"]].mean()
    (comparison,) = comparisons(sweep)
    _, greedy = comparison.chart.lines
    assert comparison.chart.x.title == "mean latency (ms)"
    assert greedy.x == pytest.approx(1e3 * means["mean_latency_s"]["greedy"].to_numpy())
    assert [one.mean for one in greedy.y] == pytest.approx(means["energy_kwh"]["greedy"].to_numpy())
    assert comparison.chart.front[0] == (greedy.x[-1], greedy.y[-1].mean)  # the quickest
    assert draw(comparison.chart).legends[0].texts[-1].get_text() == "Pareto front"
    assert Path("out/tables/energy_kwh-against-mean_latency_s-by-gamma.md").exists()

    (unvaried,) = comparisons(run_sweep(settings(**study), "out"))
    assert [len(line.x) for line in unvaried.chart.lines] == [1, 1]


def test_a_baseline_shows_paired_differences(settings, computed, no_chart):
    study = settings(
        vary={"scale.cache": [1, 2]}, policies=["random", "greedy"], baseline="greedy", metrics=["gap"]
    )
    sweep = run_sweep(study, "out")
    gaps = 100 * sweep.to_frame().pivot_table("gap", ["scale.cache", "episode"], "method").loc[2]
    (comparison,) = comparisons(sweep)
    theirs, base = (line.y[1] for line in comparison.chart.lines)
    assert theirs.mean == pytest.approx((gaps["random"] - gaps["greedy"]).mean()) and base == (0, None)
    assert theirs.interval == pytest.approx(
        stats.ttest_rel(gaps["random"], gaps["greedy"]).confidence_interval()
    )
    assert (
        comparison.chart.y.title == "gap (%), minus greedy" and "minus that of greedy" in comparison.caption
    )


@pytest.mark.parametrize(
    ("parameter", "values", "title", "scale", "places"),
    [
        (
            "deadline.computations",
            ["2 ms", "5ms", 0.01, "0.03 s"],
            "deadline of computations (ms)",
            "linear",
            [2, 5, 10, 30],
        ),
        ("link_speed", ["100 Mbps", "1 Gbps", "10 Gbps"], "link speed (Gbps)", "log", [0.1, 1, 10]),
        ("link_speed", ["1 Gbps", "unlimited"], "link speed", "linear", [0, 1]),
        ("failures.mean_uptime_s", [3600, 7200], "mean uptime (h)", "linear", [1, 2]),
        ("work_per_s", [1, 2, 3], "work per s", "linear", [1, 2, 3]),
    ],
)
def test_a_parameter_lies_on_a_scale_with_its_unit(parameter, values, title, scale, places):
    axis, found = parameter_axis(parameter, values)
    assert (axis.title, axis.scale) == (title, scale) and found == pytest.approx(places)


def test_only_figures_that_are_asked_for_and_out_of_date_are_drawn(settings, computed, monkeypatch):
    drawn = []

    def save(chart, path):
        drawn.append(path.name)
        path.parent.mkdir(exist_ok=True)
        path.write_text(repr(chart))

    def figures_drawn(**changes):
        drawn.clear()
        run_sweep(settings(**{"vary": VARY, "metrics": ["cost"], "episodes": 2} | changes), "out")
        return [name for name in drawn if "-by-" in name]

    monkeypatch.setattr("sdncc_bench.outputs._save_chart", save)
    assert figures_drawn() == ["cost-by-scale-cache.pdf", "cost-by-distributions-zipf_exponent.pdf"]
    assert figures_drawn() == drawn == []
    assert figures_drawn(vary=VARY | {"scale": {"cache": [0.5, 4]}}) == ["cost-by-scale-cache.pdf"]
    assert figures_drawn(figures=[]) == list(Path("out/figures").iterdir()) == []


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(tmp_path):
    page = r"\documentclass{article}\usepackage{booktabs}\begin{document}%s\end{document}"
    (tmp_path / "page.tex").write_text(
        page % as_latex(odd_table(), ODD[0] + "µ × CO₂ ° € £ −"), encoding="utf-8"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, check=True, capture_output=True)
