import json

import pytest

from sdncc_env import get_scenario, import_instance, load_instance, score
from support import ROOT

EXAMPLE = ROOT / "examples" / "own_network"
TOPOLOGY = EXAMPLE / "alps.graphml"


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_only_the_topology_is_required_and_the_rest_is_told(sdncc):
    outcome = sdncc("import", "--topology", "topozoo/Surfnet")
    assert outcome.code == 0
    for told in ("attached the origin at", "made up 8 contents", "drew caches", "drew requests", "unlimited"):
        assert told in outcome.out
    assert load_instance("instance.json") == import_instance("topozoo/Surfnet")


def test_the_command_gives_what_python_gives(sdncc):
    options = {table: EXAMPLE / f"{table}.csv" for table in ("requests", "services", "nodes")}
    options |= {"origin": "Wien", "period": "15 min", "routing": "hops"}
    flags = (word for name, value in options.items() for word in (f"--{name}", value))
    summary = json.loads(sdncc("import", "--topology", TOPOLOGY, *flags, "-o", "alps.json", "--json").out)
    assert (summary["services"], summary["duration_s"]) == (9, 900)
    assert "requests.csv: 597,397 requests in 180 rows" in summary["notes"]
    assert load_instance("alps.json") == import_instance(TOPOLOGY, **options)
    assert load_instance("alps.json").requests.sum() == 597_397 / 4


def test_messages_offer_flags_that_work(sdncc, tmp_path):
    (tmp_path / "edges.csv").write_text("source,target,delay\na,b,5\nb,c,5\nx,y,5\n")
    flags = []
    for offered in ("--unit latency=ms", "--largest-component"):
        outcome = sdncc("import", "--topology", "edges.csv", *flags)
        assert (outcome.code, offered in outcome.err) == (2, True)
        flags += offered.split()
    assert sdncc("import", "--topology", "edges.csv", *flags).code == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--requests", "log.csv"), "log.csv: line 3: node: unknown node 'Paris'"),
        (("--requests", "gone.csv"), "gone.csv: No such file"),
        (("--services", EXAMPLE), "not a regular file"),
        (("--column", "url"), "service=url"),
        (("--column", "servce=url"), "no file that takes a servce"),
        (("--top", "5"), "there is no requests table"),
        (("--unit", "ms"), "latency=ms"),
        (("--unit", "latency=GB"), "not a unit of time"),
        (("--encoding", "klingon"), "unknown encoding"),
        (("--routing", "fast"), "unknown routing"),
        (("--period", "0 s"), "period: must be more than 0"),
        (("--seed", "-1"), "seed must be"),
    ],
)
def test_a_failed_import_leaves_the_output_as_it_was(sdncc, tmp_path, flags, cause):
    (tmp_path / "kept.json").write_text("precious")
    (tmp_path / "log.csv").write_text("node,service\nLyon,film\nParis,film\n")
    outcome = sdncc("import", "--topology", TOPOLOGY, *flags, "-o", "kept.json")
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err
    assert (tmp_path / "kept.json").read_text() == "precious"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept.json", "log.csv"]


def test_names_stay_text(sdncc, tmp_path):
    name = "[red]\x1b[2J$x^{$=1+1"
    (tmp_path / "edges.csv").write_text(f"source,target\na,{name}\n{name},b\n")
    (tmp_path / "log.csv").write_text(f"node,service,requests\n{name},{name},1000\n")
    imported = sdncc("import", "--topology", "edges.csv", "--requests", "log.csv")
    solved = sdncc("solve", "instance.json", "--solver", "origin")
    for outcome in (imported, solved):
        assert r"[red]\x1b[2J$x^{$=1+1" in outcome.out
    assert load_instance("instance.json").service_ids == (name,)


def test_export_takes_a_scenario_file(sdncc):
    assert sdncc("export", "--scenario", EXAMPLE / "alps.toml", "--seed", 3, "-o", "drawn.json").code == 0
    assert load_instance("drawn.json") == get_scenario(EXAMPLE / "alps.toml").instance(3)


@pytest.mark.slow
def test_evaluate_takes_a_scenario_file(sdncc):
    flags = "--scenario", EXAMPLE / "alps.toml", "--episodes", 1, "--policy", "origin", "--json"
    reported = json.loads(sdncc("evaluate", "sdncc/Placement-v0", *flags).out)
    instance = get_scenario(EXAMPLE / "alps.toml").instance(0, "test")
    expected = score(instance, instance.empty_placement()).cost
    assert reported["policies"]["origin"]["mean_cost"] == pytest.approx(expected)


@pytest.mark.slow
def test_an_agent_trained_on_a_scenario_file_places_its_instance(sdncc, tmp_path):
    (tmp_path / "brief.toml").write_text(
        'format = "sdncc-recipe/1"\nlearner = "placement"\nsources = [{ scenario = "own", lessons = 1 }]\n'
        "imitation = { steps = 5 }\nppo = { steps = 0 }\nvalidation = { checks = 1, episodes = 2 }\n"
    )
    scenario = EXAMPLE / "alps.toml"
    flags = "--scenario", scenario, "--recipe", "brief.toml", "-o", "run"
    trained = sdncc("train", "sdncc/Placement-v0", *flags)
    assert (trained.code, "On alps, gaps are to" in trained.out) == (0, True), trained
    sdncc("export", "--scenario", scenario, "-o", "drawn.json")
    placed = json.loads(sdncc("solve", "drawn.json", "--agent", "run", "--json").out)
    assert "match-replay" in placed["placement"]
    assert 0 < placed["lower_bound"] <= placed["cost"]


@pytest.mark.parametrize("target", ["mine.toml", "edges.csv", "logs/monday.csv"])
def test_export_overwrites_nothing_that_its_scenario_reads(sdncc, tmp_path, target):
    files = {
        "mine.toml": 'format = "sdncc-scenario/1"\ntopology = "edges.csv"\nrequests = "logs"\n',
        "edges.csv": "source,target\na,b\n",
        "logs/monday.csv": "node,service\na,film\n",
    }
    (tmp_path / "own" / "logs").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "own" / name).write_text(text)
    outcome = sdncc("export", "--scenario", "own/mine.toml", "-o", f"own/../own/{target}")
    assert (outcome.code, "one of the input files" in outcome.err) == (2, True)
    assert (tmp_path / "own" / target).read_text() == files[target]
