import base64
import csv
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from sdncc_agents.catalogue import Check
from sdncc_baselines import evaluate
from sdncc_baselines.evaluation.references import Reference
from sdncc_baselines.tables import write_rows
from sdncc_bench.charts import curve_chart, draw
from sdncc_cli.reports.html import breakdown_chart, gap_chart, write_report

ODD = '=1+<b>"$x^$",'
CURVE = [
    Check(stage="imitation", steps=10, seconds=1, gap=0.5),
    Check(stage="ppo", steps=30, seconds=3, gap=0.1),
]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def evaluation():
    return evaluate({"origin": "origin", ODD: "greedy"}, "sdncc/Placement-Tiny-v0", 3, seed=5)


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_page_stands_alone_and_names_stay_text(evaluation, tmp_path):
    write_report(evaluation, {("", ODD, 0): CURVE}, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"b", "script", "link"}
    assert {cell for row in evaluation.table()[1] for cell in row} <= set(page.texts)
    assert [link.partition(",")[0] for link in page.links] == ["data:image/svg+xml;base64"] * 3
    assert all(b"$x^$" in base64.b64decode(link.partition(",")[2]) for link in page.links)


def test_a_page_with_no_curves_and_an_infinite_gap(evaluation, tmp_path):
    free = replace(evaluation.policies["origin"], references=(Reference(0, 0),) * 3)
    write_report(replace(evaluation, policies={"origin": free}), {}, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert len(page.links) == 2 and "Learning curves" not in page.texts


def test_the_charts_plot_the_results(evaluation):
    origin = evaluation.policies["origin"]
    assert gap_chart(evaluation).axes[0].collections[0].get_offsets()[:, 0].tolist() == origin.gaps.tolist()
    last = breakdown_chart(evaluation).axes[0].containers[-1][0]
    assert last.get_x() + last.get_width() == pytest.approx(origin.mean_cost)
    (line,) = draw(curve_chart({("", "run", 0): CURVE})).axes[0].lines
    assert line.get_xydata().tolist() == [[1, 0.5], [3, 0.1]]


def test_the_csv_has_a_row_for_each_policy_and_episode(evaluation, tmp_path):
    write_rows(tmp_path / "episodes.csv", evaluation.episode_rows())
    rows = read_rows(tmp_path / "episodes.csv")
    expected = [(name, seed) for name in ("origin", "'" + ODD) for seed in "567"]
    assert [(row["policy"], row["seed"]) for row in rows] == expected
    greedy = evaluation.policies[ODD]
    assert [float(row["gap"]) for row in rows[3:]] == greedy.gaps.tolist()
    terms = [[float(row[term]) for term in greedy.mean_breakdown] for row in rows[3:]]
    assert np.sum(terms, axis=1) == pytest.approx(greedy.costs)


def test_no_cell_is_a_formula(tmp_path):
    kept = {
        "+1": "'+1",
        "-a": "'-a",
        "@a": "'@a",
        " =a": "' =a",
        "\t=a": r"'\t=a",
        "a\r=b": r"a\r=b",
        "é": "é",
    }
    write_rows(tmp_path / "a.csv", [{"name": name, "number": -1.5} for name in kept])
    assert read_rows(tmp_path / "a.csv") == [{"name": name, "number": "-1.5"} for name in kept.values()]


def test_the_report_of_a_day_names_its_causes_and_the_record_is_written(sdncc, tmp_path):
    options = "--policy lru-lce --policy lfu --policy mpc --episodes 2 --env-arg periods=4"
    outputs = "--report", tmp_path / "day.html", "--record", tmp_path / "day"
    assert sdncc("evaluate", "sdncc/Online-Tiny-v0", *options.split(), *outputs).code == 0
    texts = Page(tmp_path / "day.html").texts
    assert [texts.count(title) for title in ("Worst periods", "Worst services", "mean latency (ms)")] == [
        2,
        2,
        1,
    ]
    rows = read_rows(tmp_path / "day" / "periods.csv")
    assert [row["policy"] for row in rows] == ["lfu"] * 4 + ["mpc"] * 4 and f"Day {rows[0]['seed']}" in texts
