import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import plain
from sdncc_env import InputError, Selection, instance_from_dict, load_instance, score, violations
from sdncc_env.model.solution import placement_violations
from strategies import small_documents
from support import CASES, named, read_case

BEST = [[1, 0], [0, 1]]
# Film from a and ocr from b, for both users.
FROM_COPIES = Selection(service=[0, 0, 1, 1], user=[0, 1, 0, 1], source=[0, 0, 1, 1], share=[1, 1, 1, 1])


@pytest.fixture(scope="module")
def line():
    return load_instance(CASES / "line.json")


def test_a_sound_solution_breaks_nothing(line):
    assert violations(line, BEST, FROM_COPIES) == []
    assert score(line, BEST, FROM_COPIES).cost == pytest.approx(9480)


@pytest.mark.parametrize(
    ("placement", "change", "message"),
    [
        (BEST, {"share": [0.5, 1, 1, 1]}, "C1: the shares of 'film' for user 'a' add up to 0.5, not 1"),
        (BEST, {"source": [0, 1, 1, 1]}, "C1: node 'b' is asked for 'film', and has no copy"),
        ([[1, 1], [0, 1]], {}, "C2: node 'b' is past its capacity: 'film' would take 1000000000 cache_bits"),
        ([[1, 0], [1, 1]], {}, "C3: node 'a' is past its capacity: 'ocr' would take 2 compute_units"),
        ([[0.5, 0], [0, 1]], {}, "C5: a placement holds only 0 and 1"),
        ([[np.nan, 0], [0, 1]], {}, "C5: a placement holds only 0 and 1"),
        (BEST, {"share": [-1, 1, 1, 1]}, "C5: every share"),
        (BEST, {"share": [np.nan, 1, 1, 1]}, "C5: every share"),
        (BEST, {"source": [0, 0, 1, 4]}, "the selection names a service, user or source"),
        ([[1, 0]], {}, "a placement must have shape (2, 2)"),
    ],
)
def test_each_broken_constraint_is_named_and_refused(line, placement, change, message):
    selection = FROM_COPIES._replace(**change)
    (found,) = violations(line, placement, selection)
    assert found.startswith(message)
    with pytest.raises(InputError) as refusal:
        score(line, placement, selection)
    assert str(refusal.value) == found


def test_c4_holds_in_each_direction_and_scoring_drops_the_excess():
    document = read_case("line")
    document["links"][0]["capacity_bps"] = 1e8  # exactly what flows each way
    instance = instance_from_dict(document)
    assert violations(instance, BEST, FROM_COPIES) == []
    instance = replace(instance, requests=instance.requests * [[1, 2], [1, 1]])
    assert violations(instance, BEST, FROM_COPIES) == [
        "C4: the link from 'a' to 'b' carries 200000000 bps, past its capacity of 100000000"
    ]
    assert score(instance, BEST, FROM_COPIES).unserved_bits == pytest.approx(1e10)


@pytest.mark.parametrize(("excess", "broken"), [(1e-10, []), (1e-8, ["C1", "C4", "C4"])])
def test_shares_and_links_are_forgiven_rounding_and_no_more(line, excess, broken):
    document = read_case("line")
    document["links"][0]["capacity_bps"] = 1e8 / (1 + excess)
    found = violations(line, BEST, FROM_COPIES._replace(share=[1 - excess, 1, 1, 1]))
    found += violations(instance_from_dict(document), BEST, FROM_COPIES)
    assert [words[:2] for words in found] == broken


def test_an_unserved_bit_may_cost_as_much_as_the_dearest_route_and_no_less(line):
    replace(line.setting, unserved_cost_per_bit=136e-9)
    with pytest.raises(InputError, match="below the dearest route"):
        replace(line.setting, unserved_cost_per_bit=135.9e-9)


@given(small_documents(link_limits=False))
def test_c2_and_c3_match_a_plain_count(document):
    instance = instance_from_dict(document)
    services, servers, _ = instance.setting.shape
    for server, held in itertools.product(range(servers), np.ndindex((2,) * services)):
        placement = instance.empty_placement()
        placement[:, server] = held
        assert any(placement_violations(instance, placement)) != plain.fits(
            document, named(instance, placement)
        )


def test_decimal_fractions_fit_and_a_real_excess_does_not(line):
    setting = replace(line.setting, is_compute=(False, False))
    instance = replace(line, setting=setting, size_bits=[0.1, 0.2], cache_bits=[0.3, 0.3 - 1e-10])
    assert score(instance, {"film": ["a"], "ocr": ["a"]}).placement.sum() == 2
    with pytest.raises(InputError, match="C2: node 'b'"):
        score(instance, {"film": ["b"], "ocr": ["b"]})


@pytest.mark.parametrize(
    ("placement", "selection", "message"),
    [
        ({"flim": ["a"]}, "optimal", "placement: unknown service 'flim'; did you mean 'film'"),
        ({"film": ["z"]}, "optimal", "placement.film: unknown node 'z'"),
        ({"film": ["o"]}, "optimal", "placement.film: node 'o' has no capacity"),
        ({"film": ["a", "a"]}, "optimal", "placement.film: duplicate node 'a'"),
        ({"film": "a"}, "optimal", "placement.film: should be a list of node ids"),
        ({"film": [0]}, "optimal", "placement.film: should be a list of node ids"),
        ([[1, 0], [1]], "optimal", "a placement must have rows of equal length"),
        (None, "optimal", "a placement must be an array of numbers, not None"),
        (BEST, "closest", "unknown selection 'closest'"),
        (BEST, FROM_COPIES._replace(user=[0.0, 1, 0, 1]), "selection.user must be an array of whole numbers"),
        (BEST, FROM_COPIES._replace(share=[1]), "must be equally long"),
    ],
)
def test_bad_placements_and_selections_are_named(line, placement, selection, message):
    with pytest.raises(InputError, match=message):
        score(line, placement, selection)


def test_a_solution_keeps_its_own_placement(line):
    placement = np.array(BEST, np.bool_)
    solution = score(line, placement)
    placement[:] = False
    assert solution.placement.tolist() == BEST
    assert not solution.placement.flags.writeable
