"""A sweep shows nothing that its files no longer give."""

import shutil
from pathlib import Path

import pytest

from sdncc_bench import run_sweep
from sdncc_bench.plan import plan_cells
from sdncc_bench.settings import load_settings
from sdncc_env import InputError, get_scenario
from support import ROOT

HEAD = 'format = "sdncc-scenario/1"\nbase = "tiny"\n'
DAYS = {"task": "Online", "episodes": 1, "policies": ["lfu"], "env": {"period_s": 21600}}


def write_prices(path, first_day=40):
    level = [first_day, 40, 40, 40, 40]
    rows = (
        f"2024-01-0{1 + day}T{hour:02}:00Z,{level[day] + hour}\n" for day in range(5) for hour in range(24)
    )
    Path(path).write_text("time,price\n" + "".join(rows))


def keys():
    return {cell.method.name: cell.keys for cell in plan_cells(load_settings(Path("bench.toml")), Path())}


def stale_after(change):
    """The methods whose stored cell would be found under none of its keys."""
    before = keys()
    change()
    return [name for name, found in keys().items() if before[name][0] not in found]


def test_a_change_to_the_days_before_a_replayed_one(settings):
    setting = get_scenario("tiny").setting
    node, (first, second, *_) = setting.network.node_ids[setting.network.users[0]], setting.service_ids

    def write_log(earlier):
        rows = (f"2024-01-0{day} 23:50,{node},{earlier if day < 5 else first}\n" for day in range(1, 6))
        Path("log.csv").write_text("time,node,service\n" + "".join(rows))

    write_log(first)
    settings(**DAYS | {"env": {"demand": "log.csv"}})
    assert stale_after(lambda: write_log(second)) == ["lfu"]


@pytest.mark.parametrize("fields", [{}, DAYS], ids=["Placement", "Online"])
def test_a_change_to_the_carbon_factor(settings, computed, no_chart, fields):
    def co2_kg(factor):
        Path("carbon.toml").write_text(f"{HEAD}carbon_g_per_kwh = {factor}")
        return run_sweep(settings(scenarios=["carbon.toml"], **fields), "out").to_frame()["co2_kg"].sum()

    assert 3 * co2_kg(100) == pytest.approx(co2_kg(300))
    assert computed.count("references on carbon.toml") == 1


def test_a_change_to_the_order_of_the_training_days_prices(settings):
    def swap_two_hours():
        text = Path("prices.csv").read_text()
        Path("prices.csv").write_text(
            text.replace("01T00:00Z,40", "01T00:00Z,41").replace("01T01:00Z,41", "01T01:00Z,40")
        )

    write_prices("prices.csv")
    Path("priced.toml").write_text(HEAD + 'energy_price = { Denver = "prices.csv" }')
    settings(scenarios=["priced.toml"], algorithms=["online"], seeds=[0], **DAYS)
    assert stale_after(swap_two_hours) == ["lfu", "online (trained)"]


def test_a_change_to_a_file_that_a_policy_reads(settings, computed, no_chart):
    Path("reads.py").write_text(
        "from sdncc_env import get_scenario\nget_scenario('ring.toml')\n"
        "def first(observation):\n    return observation['action_mask'].argmax()\n"
    )
    run_sweep(settings(policies=["greedy", "reads:first"]), "out")
    assert run_sweep("bench.toml", "out").computed == 0
    computed.clear()
    Path("ring.csv").write_text(Path("ring.csv").read_text().replace("5 ms", "6 ms"))
    run_sweep("bench.toml", "out")
    assert computed == ["reads:first on tiny"]


def test_a_price_file_under_vary_lies_beside_the_settings(settings, monkeypatch):
    write_prices("cheap.csv")
    write_prices("dear.csv", first_day=400)
    settings(vary={"energy_price.Denver": ["cheap.csv", "dear.csv"]}, **DAYS)
    monkeypatch.chdir("..")
    cells = plan_cells(load_settings(Path("user/bench.toml")), Path("user"))
    cheap, dear = (cell.episode_set.env_arguments()["scenario"].prices.factors for cell in cells[::2])
    assert dear[0, 0] > 2 * cheap[0, 0]


def test_the_tables_and_figures_of_an_earlier_run_go_and_the_users_own_stay(settings, computed):
    def shown():
        return {path.name for folder in ("tables", "figures") for path in Path("out", folder).iterdir()}

    run_sweep(settings(vary={"scale.cache": [1, 2]}, metrics=["cost"], episodes=2), "out")
    shutil.copy("out/tables/cost-by-scale-cache.tex", "out/tables/final.tex")
    Path("out/tables/cost-by-scale-cache.md").write_text("edited by hand")
    assert "cost-by-scale-cache.pdf" in shown()
    run_sweep(settings(episodes=2), "out")
    assert shown() == {"tiny.tex", "tiny.md", "final.tex", "cost-by-scale-cache.md"}


def test_a_sweep_does_not_write_over_its_inputs(settings, computed, no_chart):
    Path("times.csv").write_text(links := Path("ring.csv").read_text())
    Path("ring.toml").write_text(Path("ring.toml").read_text().replace("ring.csv", "times.csv"))
    with pytest.raises(InputError, match="one of the input files"):
        run_sweep(settings(scenarios=["ring.toml"]), ".")
    assert Path("times.csv").read_text() == links


@pytest.mark.slow
def test_days_whose_energy_left_out_migration_are_played_again_by_the_stored_agent(
    settings, computed, no_chart, monkeypatch
):
    Path("day.toml").write_text(
        'format = "sdncc-recipe/1"\nlearner = "online"\nsteps = 200\n'
        "validation = { checks = 1, episodes = 1 }"
    )
    with monkeypatch.context() as release:
        release.setattr("sdncc_bench.store.VERSION", "0.3.0")
        release.setattr("sdncc_bench.store._could_be_wrong", lambda *_: False)
        before = run_sweep(settings(algorithms=["day.toml"], seeds=[0], **DAYS), "out")
    computed.clear()
    monkeypatch.setattr("sdncc_agents.train", None)
    after = run_sweep("bench.toml", "out")
    assert sorted(computed) == ["day.toml (trained) on tiny, seed 0", "lfu on tiny"]
    assert after.to_frame()["cost"].equals(before.to_frame()["cost"]) and after.curves == before.curves
    assert run_sweep("bench.toml", "out").computed == 0


def test_an_earlier_releases_cells_are_computed_again_only_where_its_bounds_could_be_false(
    settings, computed, no_chart, monkeypatch
):
    shutil.copy(ROOT / "tests/cases/tiny-requests-milp.json", "odd.json")
    Path("odd.toml").write_text('format = "sdncc-scenario/1"\ninstance = "odd.json"')
    with monkeypatch.context() as release:
        release.setattr("sdncc_bench.store.VERSION", "0.3.0")
        run_sweep(settings(scenarios=["congested", "odd.toml"], episodes=1), "out")
    computed.clear()
    assert run_sweep("bench.toml", "out").kept == 2
    assert computed == ["references on odd.toml", "greedy on odd.toml"]
