import json

import pytest

from support import CASES, read_case

LINE = CASES / "line.json"


def test_json_is_alone_on_standard_output_and_scores_the_same(sdncc, tmp_path):
    code, out, _ = sdncc("solve", LINE, "--json")
    solution = json.loads(out)
    assert (code, solution["status"], solution["unserved_bits"]) == (0, "optimal", 0)
    assert solution["placement"] == {"film": ["a"], "ocr": ["b"]}
    assert solution["selection"]["film"] == {"a": {"a": 1}, "b": {"a": 1}}
    for figure in (solution["cost"], solution["lower_bound"], sum(solution["breakdown"].values())):
        assert figure == pytest.approx(9480)
    (tmp_path / "solution.json").write_text(out)
    scored = json.loads(sdncc("score", LINE, tmp_path / "solution.json", "--json").out)
    assert (scored["cost"], scored["lower_bound"]) == (solution["cost"], None)


@pytest.mark.parametrize(
    ("case", "options", "said"),
    [
        ("line", "", "Proven optimal."),
        ("line", "--time-limit inf", "9,480.00"),
        ("line", "--copies 1", "Proven best with these copy counts."),
        ("tiny", "--solver milp --copies analytic", "Proven best with these copy counts."),
        ("tiny", "--solver exhaustive", "Note: visited"),
        ("overloaded", "--target-gap 0.1", "Certified gap"),
        ("overloaded", "--solver origin", "Unserved: 2.584e+13 bits"),
        ("small", "--solver milp --time-limit 1e-9", "No gap is certified"),
    ],
)
def test_the_summary_says_what_is_known_in_plain_text(case, options, said, sdncc):
    code, out, _ = sdncc("solve", CASES / f"{case}.json", *options.split())
    assert code == 0
    assert said in out
    assert out.isascii()
    assert "\x1b" not in out


def line_with(service=(), link=(), origin=(), **parts):
    line = read_case("line")
    for key, change in ("services", service), ("links", link), ("nodes", origin):
        line[key][-1].update(change)
    return line | parts


RADIO = {
    "nodes": [{"id": name} for name in "aboz"],
    "radio": [{"station": "a", "user": "z", "rate_bps": 1.0}],
    "requests": {"film": {"z": 10}},
}


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (line_with(link={"capacity_bps": 1.0}), "link limits"),
        (line_with(link={"capacity_bps": 1e9}, queue_cost_per_s=1e9), "link limits"),
        (line_with(service={"deadline_s": 0.0}, link={"capacity_bps": 1e15}), "deadlines"),
        (line_with(service={"deadline_s": 0.0}, late_cost_per_bit=1.0), "deadlines"),
        (line_with(origin={"work_per_s": 1e-3}, link={"capacity_bps": 1e15}), "servers' throughput"),
        (line_with(**RADIO), "radio airtime"),
        (line_with(resources=[{"id": "quota", "capacity_per_s": 1.0, "uses": [{}]}]), "your own resources"),
        (
            line_with(extra_route_costs=[{"cost_per_bit": 1.0}]),
            "routes that cost more than the unserved price",
        ),
        (line_with(service={"deadline_s": 0.0}, link={"capacity_bps": 1.0}), "deadlines and link limits"),
    ],
)
def test_the_summary_names_what_left_demand_unserved(document, cause, sdncc, tmp_path):
    (tmp_path / "instance.json").write_text(json.dumps(document))
    out = sdncc("solve", tmp_path / "instance.json", "--solver", "origin").out
    assert f"of the demand, because of {cause}." in out


def test_a_function_of_the_users_solves_and_its_prints_stay_out_of_the_document(sdncc, tmp_path, monkeypatch):
    source = "def place(instance):\n    print('thinking')\n    return {'film': ['a'], 'ocr': ['b']}\n"
    (tmp_path / "talking_solver.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    solution = json.loads(sdncc("solve", LINE, "--solver", "talking_solver:place", "--json").out)
    assert (solution["solver"], solution["status"]) == ("place", "feasible")
    assert solution["cost"] == pytest.approx(9480)


def test_a_heuristic_claims_no_proof_even_at_the_optimum(sdncc):
    out = sdncc("solve", LINE, "--solver", "greedy").out
    assert out.split()[-1] == "9,480.00"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.json"], "missing.json: No such file"),
        ([CASES / "README.md"], "not valid JSON"),
        ([CASES / "expected.json"], "expected 'sdncc-instance/1'"),
        ([LINE, "--solver", "gredy"], "did you mean 'greedy'"),
        ([LINE, "--solver", "json:missing"], "has no attribute 'missing'"),
        ([LINE, "--solver", "math:pi"], "unknown solver 3.14"),
        ([LINE, "--copies", "2"], "2 copies of 'film' cannot fit"),
        ([LINE, "--copies", "-1"], "at least 0, not -1"),
        ([LINE, "--copies", "1.5"], "a whole number or 'analytic'"),
        ([LINE, "--time-limit", "nan"], "time_limit must be"),
        ([LINE, "--target-gap", "5"], "a fraction from 0 to 1"),
        ([LINE, "--samples", "4"], "--samples needs --agent"),
        ([LINE, "--agent", "placement", "--solver", "greedy"], "cannot be combined"),
        ([CASES / "small.json", "--solver", "exhaustive"], "use the solver 'optimal'"),
    ],
)
def test_bad_input_exits_2_with_one_line(arguments, cause, sdncc):
    code, out, err = sdncc("solve", *arguments, "--json")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err
