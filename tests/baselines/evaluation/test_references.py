import ctypes
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from sdncc_baselines import evaluate, reference_of, solve
from sdncc_baselines.evaluation import references
from sdncc_baselines.evaluation.references import (
    DEFAULT_SECONDS,
    SHIPPED,
    Reference,
    cache_folder,
    read_references,
    stored_reference,
    write_references,
)
from sdncc_baselines.solvers.interface import INTERRUPTED
from sdncc_env import InputError, get_scenario, load_instance, score
from sdncc_env.scenarios.builtin import BUILTIN
from support import CASES

LINE = load_instance(CASES / "line.json")


def test_a_second_evaluation_solves_nothing(solved):
    first, second = (evaluate("greedy", "sdncc/Placement-Tiny-v0", 3, split="validation") for _ in range(2))
    assert len(solved) == 3
    assert first.references == second.references


def test_the_standard_test_set_solves_nothing_at_all(solved):
    assert len(evaluate("origin", "sdncc/Joint-Congested-v0", None).seeds) == 100
    assert solved == []


def test_another_instance_gets_another_reference(solved):
    assert reference_of(LINE).cost == pytest.approx(9480)
    assert reference_of(replace(LINE, requests=LINE.requests * 2)).cost == pytest.approx(13710)


@pytest.mark.parametrize("folder", ["references", "references-2"])
def test_what_earlier_releases_cached_is_left_alone_and_not_believed(folder, solved, tmp_path):
    earlier, wrong = tmp_path / folder / f"{LINE.fingerprint}.json", Reference(1.0, 1.0)
    write_references(earlier, {LINE.fingerprint: wrong})
    assert reference_of(LINE).cost == pytest.approx(9480)
    assert read_references(earlier) == {LINE.fingerprint: wrong}


def zero_despite_the_flag(array):
    """As `torch.from_numpy(array).zero_()` does."""
    ctypes.memset(array.ctypes.data, 0, array.nbytes)


def test_writing_past_the_read_only_flag_stores_no_wrong_reference(solved):
    instance = load_instance(CASES / "line.json")
    zero_despite_the_flag(instance.copy_cost)
    zero_despite_the_flag(instance.setting.coefficients.route_cost)
    assert reference_of(instance).cost == pytest.approx(9480)
    busier = replace(LINE, requests=LINE.requests * 2)
    fingerprint = busier.fingerprint
    zero_despite_the_flag(busier.requests)
    with pytest.raises(InputError, match="changed in place"):
        reference_of(busier)
    assert not (cache_folder() / f"{fingerprint}.json").exists()


def test_a_solver_that_writes_past_the_read_only_flag_is_scored_on_the_true_instance():
    def shrinking(instance):
        zero_despite_the_flag(instance.footprint)
        return ~instance.empty_placement()

    with pytest.raises(InputError, match="past its capacity"):
        solve(get_scenario("small").instance(3), shrinking)


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[:-9],
    "another figure": lambda data: data.replace(b'"cost":9', b'"cost":8'),
    "not text": lambda data: b"\x80\xff" * 9,
    "other JSON": lambda data: b"[1]",
    "no entries": lambda data: b'{"format": "sdncc-references/1"}',
    "newer": lambda data: data.replace(b"references/1", b"references/2"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_computed_again_and_repaired(damage, solved):
    reference = reference_of(LINE)
    (path,) = cache_folder().iterdir()
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert reference_of(LINE) == reference_of(LINE) == reference
    assert len(solved) == 2


def test_only_a_proof_serves_past_its_own_time_limit(solved):
    loose, tight, proven = Reference(110, 90, 5), Reference(102, 99, 20), Reference(100, 100, math.inf)
    assert stored_reference("x", 5, lambda: loose) == loose
    assert stored_reference("x", 5, pytest.fail) == loose
    assert stored_reference("x", 20, lambda: tight) == tight
    assert stored_reference("x", 5, pytest.fail) == tight
    assert stored_reference("x", math.inf, lambda: proven) == proven
    assert stored_reference("x", math.inf, pytest.fail).value == 100


def test_a_store_that_cannot_be_written_only_warns(solved):
    cache_folder().write_text("a file where the folder should be")
    with pytest.warns(UserWarning, match="set SDNCC_CACHE"):
        assert reference_of(LINE).proven


def test_an_interrupted_search_is_not_kept(solved, monkeypatch):
    monkeypatch.setattr(references, "solve", lambda *_, **__: replace(solve(LINE), notes=(INTERRUPTED,)))
    with pytest.raises(KeyboardInterrupt):
        reference_of(LINE)
    assert not cache_folder().exists()


def write_and_read_back(path, writer):
    """Each writer's entry has its own length, so a mix of two would fail the checksum."""
    for _ in range(50):
        write_references(path, {"x": Reference(writer, writer, 1.0, (writer,) * 500 * writer)})
        found = read_references(path)["x"]
        assert len(found.copies) == 500 * found.cost


def test_threads_that_write_one_entry_never_show_half_of_it(tmp_path):
    path = tmp_path / "new" / "x.json"
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write_and_read_back, [path] * 4, range(1, 5)))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_processes_share_a_store(solved):
    code = "import sdncc_baselines as b; b.evaluate('origin', 'sdncc/Joint-Tiny-v0', 40, split='validation')"
    writers = [subprocess.Popen([sys.executable, "-W", "error::UserWarning", "-c", code]) for _ in range(2)]
    assert [writer.wait() for writer in writers] == [0, 0]
    evaluate("origin", "sdncc/Joint-Tiny-v0", 40, split="validation")
    assert solved == []
    assert len(list(cache_folder().iterdir())) == 40


@pytest.mark.parametrize("name", [name for name in BUILTIN if name != "bursty"])
def test_shipped_references_are_those_of_the_standard_test_set(name):
    scenario, shipped = get_scenario(name), read_references(SHIPPED / f"{name}.json")
    instances = [scenario.instance(seed, "test") for seed in range(scenario.test_size)]
    assert list(shipped) == [instance.fingerprint for instance in instances]
    for instance, reference in zip(instances, shipped.values(), strict=True):
        placement = instance.empty_placement()
        placement.flat[list(reference.copies)] = True
        assert score(instance, placement).cost == pytest.approx(reference.cost, rel=1e-9)
        assert reference.cost / 1.01 <= reference.lower_bound <= reference.cost
        assert reference.proven or name in ("us64", "large", "medium-congested", "us64-congested", "edge")
        assert reference.time_limit >= DEFAULT_SECONDS


@pytest.mark.parametrize(
    ("name", "solver", "count"),
    [
        ("tiny", "exhaustive", 100),
        ("small", "milp", 3),
        pytest.param("small", "milp", 20, marks=pytest.mark.slow),
        pytest.param("congested", "milp", 5, marks=pytest.mark.slow),
    ],
)
def test_shipped_optima_are_confirmed_by_another_solver(name, solver, count, solved):
    for seed in range(count):
        instance = get_scenario(name).instance(seed, "test")
        assert solve(instance, solver, time_limit=math.inf).cost == pytest.approx(
            reference_of(instance).cost, rel=1e-6
        )
    assert solved == []
