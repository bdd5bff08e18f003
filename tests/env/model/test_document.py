import copy
import json
import math
import pickle
from dataclasses import replace
from functools import reduce
from operator import getitem

import pytest
from hypothesis import given

from sdncc_env import InputError, instance_from_dict, instance_to_dict, load_instance, save_instance
from sdncc_env.model.instance import DRAWN_FIELDS
from strategies import small_instances
from support import CASES, read_case

ABSENT = object()
NUMBERS = {
    "duration_s": ("duration_s",),
    "gamma": ("gamma",),
    "unserved_cost_per_bit": ("unserved_cost_per_bit",),
    **{f"energy.{name}": ("energy", name) for name in read_case("line")["energy"]},
    "nodes[0].cache_bits": ("nodes", 0, "cache_bits"),
    "nodes[1].compute_units": ("nodes", 1, "compute_units"),
    **{f"links[0].{name}": ("links", 0, name) for name in ("latency_s", "hops", "capacity_bps")},
    **{f"services[1].{name}": ("services", 1, name) for name in ("size_bits", "workload_units")},
    "requests.film.a": ("requests", "film", "a"),
}


def line_with(path, value):
    document = read_case("line")
    parent = reduce(getitem, path[:-1], document)
    if value is ABSENT:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return document


def refusal(read, source):
    with pytest.raises(InputError) as raised:
        read(source)
    return str(raised.value)


@pytest.mark.parametrize("place", NUMBERS)
def test_every_number_is_checked(place):
    causes = [
        (-1, "greater than or equal to"),
        (math.nan, "finite"),
        (math.inf, "finite"),
        (1e300, "less than or equal to"),
        (10**400, "valid number"),
        ("1", "valid number"),
        (True, "valid number"),
    ]
    for value, cause in causes:
        message = refusal(instance_from_dict, line_with(NUMBERS[place], value))
        assert message.startswith(f"{place}: ")
        assert cause in message


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("origin",), "z", "origin: unknown node 'z'"),
        (("links", 1, "target"), "z", "links[1].target: unknown node 'z'"),
        (("requests", "film", "z"), 1, "requests.film: unknown node 'z'"),
        (("requests", "flim"), {}, "requests: unknown service 'flim'; did you mean 'film'?"),
        (("colour",), 1, "colour: unknown field"),
        (("energy", "fan_w"), 1, "energy.fan_w: unknown field"),
        (("nodes", 0, "cache"), 1, "nodes[0].cache: unknown field"),
        (("links", 0, "km"), 1, "links[0].km: unknown field"),
        (("services", 0, "rank"), 1, "services[0].rank: unknown field"),
        (("links", 0, "latency_s"), ABSENT, "links[0].latency_s: this field is required"),
        (("nodes", 1, "id"), "a", "nodes[1]: duplicate id 'a'"),
        (("nodes", 1, "id"), 7, "nodes[1].id: should be a valid string, not 7"),
        (("nodes", 1), "b", "nodes[1]: should be an object with named fields"),
        (("services", 1, "id"), "film", "services[1]: duplicate id 'film'"),
        (("services", 0, "kind"), "video", "services[0].kind: should be 'content' or 'compute', not 'video'"),
        (("services", 0, "workload_units"), 1, "services[0]: the content 'film' cannot have workload_units"),
        (
            ("services", 1, "workload_units"),
            ABSENT,
            "services[1]: the computation 'ocr' needs workload_units",
        ),
        (("links", 0), ABSENT, "user 'a' cannot reach the origin 'o'"),
        (("links", 0, "target"), "a", "links[0]: joins 'a' to itself"),
        (("links", 0, "hops"), 1.5, "links[0].hops: should be a multiple of 1"),
        (("routing",), "ospf", "routing: should be 'latency', 'hops' or 'ecmp', not 'ospf'"),
        (("unserved_cost_per_bit",), 1e20, "unserved_cost_per_bit: 1e+20 is over 1e+13 times the dearest"),
        (("duration_s",), 0, "duration_s must be more than 0"),
        (
            ("unserved_cost_per_bit",),
            1e-7,
            "unserved_cost_per_bit: 1e-07 is below the dearest route's 1.36e-07",
        ),
        (
            ("format",),
            "sdncc-instance/2",
            "format: 'sdncc-instance/2' is newer than 'sdncc-instance/1'; upgrade",
        ),
        (("format",), "sdncc-solution/1", "format: expected 'sdncc-instance/1', found 'sdncc-solution/1'"),
        (("format",), ABSENT, "format: expected 'sdncc-instance/1', found none"),
    ],
)
def test_a_fault_is_named_with_its_place(path, value, message):
    assert refusal(instance_from_dict, line_with(path, value)).startswith(message)


@pytest.mark.parametrize(
    ("nodes", "links", "services", "message"),
    [
        (1998, 0, 0, "2,001 nodes is past the limit of 2,000"),
        (0, 19_999, 0, "20,001 links is past the limit of 20,000"),
        (0, 0, 9_999, "10,001 services is past the limit of 10,000"),
        (997, 0, 1_999, "2,001,000 services × nodes is past the limit of 2,000,000"),
    ],
)
def test_sizes_past_the_stated_limits_are_refused(nodes, links, services, message):
    document = read_case("line")
    document["nodes"] += [{"id": str(i)} for i in range(nodes)]
    document["links"] += document["links"][:1] * links
    document["services"] += [{"id": str(i), "kind": "content", "size_bits": 1} for i in range(services)]
    assert refusal(instance_from_dict, document) == message


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "No such file"),
        (b"", "the file is empty"),
        (b'{"format": ', "not valid JSON: Expecting value: line 1 column 12"),
        (b"[]", "format: expected"),
        (b'{"gamma": 1, "gamma": 2}', "duplicate key 'gamma'"),
        (b'{\n"origin": "Z\xfcrich"}', "line 2 is not valid text"),
        (b"[" * 101 + b"]" * 101, "nested too deeply"),
        (b"[" * 100_000, "nested too deeply"),
        (json.dumps(line_with(("gamma",), math.nan)).encode(), "gamma: should be a finite number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named(tmp_path, data, cause):
    path = tmp_path / "bad.json"
    if data is not None:
        path.write_bytes(data)
    message = refusal(load_instance, path)
    assert message.startswith(f"{path}: ")
    assert cause in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_in_any_unicode_encoding(tmp_path, encoding):
    text = (CASES / "line.json").read_text().replace('"a"', '"Zürich"')
    (tmp_path / "line.json").write_text(text, encoding, newline="\r\n")
    assert load_instance(tmp_path / "line.json") == instance_from_dict(json.loads(text))


@given(small_instances())
def test_an_instance_survives_json(instance):
    assert instance_from_dict(json.loads(json.dumps(instance_to_dict(instance)))) == instance


def test_a_failed_save_leaves_the_old_file_and_no_scratch(tmp_path, monkeypatch):
    path, line = tmp_path / "instance.json", load_instance(CASES / "line.json")
    save_instance(line, path)

    def fill_the_disk(scratch, text, **_):
        scratch.write_bytes(text[:10].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "write_text", fill_the_disk)
    with pytest.raises(InputError, match="cannot write: No space left"):
        save_instance(replace(line, requests=line.requests * 2), path)
    assert list(tmp_path.iterdir()) == [path]
    assert load_instance(path) == line


def test_the_fingerprint_follows_every_figure_and_no_name():
    line = read_case("line")
    changed = [
        line_with(path, reduce(getitem, path, line_with(("links", 0, "hops"), 1)) * 2)
        for path in NUMBERS.values()
    ]
    changed += [line, line_with(("routing",), "hops"), line_with(("origin",), "b")]
    assert len({instance_from_dict(document).fingerprint for document in changed}) == len(changed)
    renamed = json.loads(json.dumps(line_with(("nodes", 0, "position"), [1, 2])).replace('"a"', '"z"'))
    assert instance_from_dict(renamed).fingerprint == instance_from_dict(line).fingerprint


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_an_instance_and_its_copies_are_read_only(clone):
    line = load_instance(CASES / "line.json")
    assert clone(line) == line
    assert not any(getattr(one, name).flags.writeable for one in (line, clone(line)) for name in DRAWN_FIELDS)


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("instance", {"requests": [[1, 2]]}, r"requests must have shape \(2, 2\), not \(1, 2\)"),
        ("instance", {"requests": [[1, 2], [-3, 4]]}, r"requests\[1, 0\] must be a finite number, 0 or more"),
        ("instance", {"size_bits": [1, math.nan]}, r"size_bits\[1\] must be a finite number"),
        ("instance", {"cache_bits": "many"}, "cache_bits must be an array of numbers"),
        ("setting", {"gamma": math.inf}, "gamma must be a finite number"),
        ("setting", {"service_ids": ("film", "film")}, "duplicate service id 'film'"),
        ("setting", {"is_compute": (True,)}, "is_compute must have one entry for each of 2 services"),
    ],
)
def test_an_instance_varied_in_python_is_checked(part, change, message):
    line = load_instance(CASES / "line.json")
    with pytest.raises(InputError, match=message):
        replace(line if part == "instance" else line.setting, **change)
