"""Files that could be misread without an error, or refused though they are ordinary."""

from pathlib import Path

import pytest

from sdncc_env import InputError

FILES = Path(__file__).parent / "samples" / "pitfalls"
NET = FILES / "net.csv"


@pytest.mark.parametrize(
    ("name", "options", "objects", "requests", "size_bytes"),
    [
        ("vhost-no-port.log", {}, 2, 12, 3_608_000),
        ("escaped-quote.log", {}, 2, 2, 3000),
        ("header-wider-than-rows.csv", {}, 3, 4, 24_030),
        ("reads-and-writes.csv", {}, 2, 3, 2500),
        ("reads-and-writes.csv", {"column": {"operation": "none"}}, 2, 5, 4000),
        ("two-column-key.csv", {"column": {"service": "lba", "requests": "none", "app": "asu"}}, 3, 3, 1536),
        ("pageviews-quote.txt", {"columns": "-,service,requests,-"}, 3, 90, None),
        ("blank-service.csv", {"column": {"service": "model"}, "skip_blank": True}, 2, 2, None),
        ("double-colon.dat", {"columns": "client,service,-,time"}, 3, 4, None),
        ("log.jsonl", {}, 2, 2, 3000),
    ],
)
def test_logs(load, name, options, objects, requests, size_bytes):
    instance = load(NET, requests=FILES / name, **options)
    assert (len(instance.service_ids), instance.requests.sum()) == (objects, pytest.approx(requests))
    assert size_bytes is None or instance.demand_bits.sum() == pytest.approx(8 * size_bytes)


@pytest.mark.parametrize("prefix", ["www.example.com ", "web_1  | ", "Mar  1 10:00:00 web nginx: "])
def test_fields_before_a_web_logs_client_are_not_the_client(load, prefix):
    lines = [f'192.0.2.{n} - - [01/Mar/2026:10:00:{n:02} +0000] "GET / HTTP/1.1" 200 9\n' for n in range(20)]
    plain, prefixed = (load(NET, requests="".join(start + line for line in lines)) for start in ("", prefix))
    assert (plain.requests == prefixed.requests).all() and plain.requests.shape == (1, 4)


@pytest.mark.parametrize("separator", " ,")
def test_double_colons_in_addresses_separate_nothing(load, separator):
    row = separator.join(["fe80::1", "2001:db8::2", "film\n"])
    assert load(NET, requests=row, columns="client,-,service").service_ids == ("film",)


def test_skipped_rows_are_counted_in_a_note(load, told):
    load(NET, requests=FILES / "reads-and-writes.csv")
    load(NET, requests=FILES / "blank-service.csv", column={"service": "model"}, skip_blank=True)
    assert told("skipped 2 rows with writes or deletions") and told("skipped 1 row with no service")


@pytest.mark.parametrize(
    ("requests", "options", "cause"),
    [
        (FILES / "blank-service.csv", {"column": {"service": "model"}}, "line 3.*--skip-blank"),
        (FILES / "unread-time.csv", {"column": {"service": "request_type"}}, "--column time=timestamp_anon"),
        ("time,region,key,size_bytes\n0,k1,8000\n1,k2,30\n", {}, "has 4 titles, but the rows have 3 cells"),
        ("time,key,op\n0,k1,set\n", {}, "no request is left after 1 row with writes"),
        (FILES / "double-colon.dat", {}, "or by position, as in --columns"),
        ('{"url": "/a"}\n{"url": \n', {}, "line 2: this is JSON Lines"),
    ],
)
def test_logs_that_are_refused_with_a_way_on(load, requests, options, cause):
    with pytest.raises(InputError, match=cause):
        load(NET, requests=requests, **options)


@pytest.mark.parametrize("title", ["", "Unnamed: 0", "index"])
def test_an_index_column_counts_nothing(load, title):
    instance = load(NET, requests=f"{title},service,node\n0,x,A\n1,y,B\n2,x,B\n")
    assert (instance.service_ids, instance.requests.sum()) == (("x", "y"), 3)


def test_files_numbered_by_day_follow_one_another(load):
    instance = load(NET, requests=[FILES / "invocations.d01.csv", FILES / "invocations.d02.csv"])
    assert (instance.requests.sum(), instance.setting.duration_s) == (pytest.approx(8640), 2 * 86_400)


def test_other_files_whose_times_start_alike_need_an_answer(load, write):
    logs = [write(name, "time,service\n0,x\n10,x\n20,y\n") for name in ("a.csv", "b.csv")]
    with pytest.raises(InputError, match="start alike; pass --files consecutive"):
        load(NET, requests=logs)
    periods = [
        load(NET, requests=logs, files=how).setting.duration_s for how in ("consecutive", "simultaneous")
    ]
    assert periods == [60, 30]
    by_node = [write(f"{node}.csv", f"time,node,service\n0,{node},x\n10,{node},x\n") for node in "AB"]
    assert load(NET, requests=by_node).setting.duration_s == 20


def test_topologies(load, told):
    with pytest.raises(InputError, match="BRITE's format"):
        load(FILES / "tiny.brite", columns="-,source,target,-,latency_ms", largest_component=True)
    network = load(FILES / "matrix-rows-differ.csv", units={"rtt": "ms"}).network
    assert set(network.server_ids) == {"North", "South", "East", "West"} and told("left out 'Old', 'New'")
    network = load(FILES / "as-rel-long-preamble.txt", columns="source,target,-").network
    assert (len(network.servers), len(network.links) - 1) == (3, 2)
