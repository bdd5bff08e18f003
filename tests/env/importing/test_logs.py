import bz2
import gzip
import lzma
from collections import Counter

import gymnasium as gym
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sdncc_env import InputError, get_scenario, import_scenario, save_instance
from sdncc_env.importing.demand import tally
from sdncc_env.importing.demand.timeline import read_series, read_timeline
from sdncc_env.importing.tables import text, text_rows

CITIES = ["Zürich", "Köln", "Oslo"]
BYTES = {"units": {"size": "bytes"}}


def summary(instance):
    """Each service's requests and size in bytes."""
    figures = zip(instance.requests.sum(axis=1).round(9), instance.size_bits / 8, strict=True)
    return dict(zip(instance.service_ids, figures, strict=True))


# In the layouts of public traces, each with two requests for a (100 bytes) and one for b (50), in 3 s.
TRACES = {
    "webcachesim": ("1 a 100\n2 b 50\n3 a 100\n", {"columns": ["time", "service", "size_bytes"]}),
    "lrb": (
        "# t id size\n1  a 100 7 0\n2\tb  50 7 1 \n 3 a 100 7 0\n",
        {"columns": "time,service,size", **BYTES},
    ),
    "spaces and a header": ("time id size\n1 a 100\n2 b 50\n3 a 100\n", BYTES),
    "its own header replaced": ("t,o,z\n1,a,100\n2,b,50\n3,a,100\n", {"columns": "time,service,bytes"}),
    "by title": (
        "t,o,z\n1,a,100\n2,b,50\n3,a,100\n",
        {"column": {"time": "t", "service": "O", "size": "z"}, **BYTES},
    ),
    "twitter": (
        "0,a,17,100,4,get,0\n1,b,17,50,5,gets,300\n2,a,17,0,4,get,0\n",
        {"columns": "time,service,-,size,client,operation,ttl", **BYTES},
    ),
    "wikimedia": (
        "relative_unix\thashed_path_query\timage_type\tresponse_size\ttime_firstbyte\n"
        "0\ta\tjpeg\t100\t0.000193\n1\tb\tpng\t50\t1.9e-4\n2\ta\tjpeg\t100\t0.001\n",
        {},
    ),
    "w3c": (
        "#Version: 1.0\n#Fields: date time c-ip cs-uri-stem sc-status sc-bytes\n"
        "2026-03-14 20:00:00 ::1 a 200 100\n#Date: later\n2026-03-14 20:00:01 ::1 b 200 50\n"
        "2026-03-14 20:00:02 ::2 a 206 30\n",
        {},
    ),
    "squid": (
        "1773518400.000     12 192.0.2.1 TCP_HIT/200 100 GET a - NONE/- text/html\n"
        "1773518401.000    120 192.0.2.2 TCP_MISS/200 50 GET b - DIRECT/x text/html\n"
        "1773518402.000      1 192.0.2.1 TCP_HIT/200 100 GET a - NONE/- text/html\n",
        {"columns": "time,-,client,-,bytes,-,service"},
    ),
    "worldcup": (
        '1 - - [30/Apr/1998:21:30:17 +0000] "GET a HTTP/1.0" 200 100\n'
        '2 - - [30/Apr/1998:21:30:18 +0000] "GET b HTTP/1.0" 200 50\n'
        '1 - - [30/Apr/1998:21:30:19 +0000] "GET a HTTP/1.0" 304 -\n',
        {},
    ),
    "nasa": (
        b'a.example.org - - [01/Jul/1995:00:00:01 -0400] "GET a" 200 100\n'
        b'b.example.org - - [01/Jul/1995:00:00:02 -0400] "GET b "x" HTTP/1.0" 404 50\n'
        b'192.0.2.1 - - [01/Jul/1995:00:00:02 -0400] "k\xfb\x03t" 400 -\n\n'
        b'b.example.org - jo smith [01/Jul/1995:00:00:03 -0400] "HEAD  a HTTP/1.0" 200 0\nalyssa.p',
        {},
    ),
    "totals of bytes": (
        "time,url,hits,total_bytes\n0,a,1,120\n1,b,1,50\n2,a,1,80\n",
        {},
    ),
}


@pytest.mark.parametrize("name", TRACES)
def test_public_layouts(load, name):
    content, options = TRACES[name]
    instance = load(requests=content, **options)
    assert (summary(instance), instance.setting.duration_s) == ({"a": (2, 100), "b": (1, 50)}, 3)


def test_a_web_log_tells_what_it_skips_and_refuses_to_skip_much(load, told):
    load(requests=TRACES["nasa"][0])
    assert told("skipped 1 line not in the log's format, from line 6")
    assert told("skipped 1 line with no URL")
    with pytest.raises(InputError, match="line 4 and 9 more are not in the common"):
        load(requests=TRACES["worldcup"][0] + "something else\n" * 10)


def test_virtual_hosts_have_their_own_objects(load):
    line = '{}:443 192.0.2.1 - - [14/Mar/2026:20:00:00 +0100] "GET / HTTP/2" 200 5 "-" "a [b] \\"c\\""\n'
    assert load(requests=line.format("a.example") + line.format("b.example")).service_ids == (
        "a.example/",
        "b.example/",
    )


def test_functions_of_two_apps_stay_apart(load):
    rows = "app,func,end_timestamp,duration\nx,f,0.5,0.1\ny,f,1.5,0.2\ny,g,2.5,0.2\n"
    instance = load(requests=rows)
    assert (instance.service_ids, instance.setting.is_compute) == (("g", "x/f", "y/f"), (True,) * 3)


@pytest.mark.parametrize(
    ("titles", "options", "period_s"),
    [
        ("0,1,2", {}, 180),
        ("0,5,10", {}, 900),
        ("3.0,2,1E+00", {}, 180),
        ("h1,h2,h3", {}, 10_800),
        ("1,2,3", {"units": {"time": "15 min"}}, 2700),
        ("20:00,20:10,20:20", {}, 1800),
        ("2026-03-01,2026-03-02,2026-03-03", {}, 259_200),
    ],
)
def test_a_column_for_each_time(load, titles, options, period_s):
    instance = load(requests=f"node,service,{titles}\nOslo,a,0,2,\nOslo,b,0,0,0\nKöln,a,0,4,0\n", **options)
    assert (instance.requests.tolist(), instance.setting.duration_s) == ([[4, 2], [0, 0]], period_s)


@pytest.mark.parametrize(
    ("title", "cell", "flag"),
    [
        ("qty", "5", "--column requests=qty"),
        ("Anzahl Abrufe", "5", "--column 'requests=Anzahl Abrufe'"),
        ("rps", "0.5", "--column requests=rps"),
        ("2025,2026", "5,6", "--column requests=2025"),
        ("length", "500", "--column size=length"),
        ("weight_on_disk", "5 MB", "--column size=weight_on_disk"),
        ("requests,bytes", "5,500", "--column volume=bytes"),
    ],
)
def test_a_column_that_could_be_a_missing_figure_stops_the_import(load, title, cell, flag):
    table = f"node,service,{title}\nOslo,film,{cell}\n"
    with pytest.raises(InputError, match=f"line 1: if .*{flag}.*; if not, pass --column .*=none"):
        load(requests=table)
    assert load(requests=table, column={"requests": "none", "size": "none"}).requests.item() == 1


def test_a_damaged_title_among_the_times_loses_no_counts(load):
    with pytest.raises(InputError, match="'#REF!' stands beside the counts by time"):
        load(requests="node,service,#REF!,2,3\nOslo,a,1,2,4\n")
    assert load(requests="node,service,1,2,Total\nOslo,a,1,2,3\n").requests.item() == 3


def test_columns_that_are_plainly_something_else_stay_ignored(load):
    titles = "status,http_code,user_id,port,ttl,response_time_ms,duration,cacheHit,asn,price,note,size"
    instance = load(
        requests=f"node,service,{titles}\nOslo,film,200,200,17,443,60,12,3,1,64500,5,fine,large\n"
    )
    assert instance == load(requests="node,service\nOslo,film\n")


def test_a_logs_sizes_count_only_where_the_services_table_has_none(load):
    log = "node,service,size\nOslo,a,7\nOslo,b,9\n"
    assert load(requests=log, services="service,size\na,1 B\nb,2 B\n").size_bits.tolist() == [8, 16]
    mixed = load(requests=log, services="service,kind,size\na,content,1 B\nb,content,\n", **BYTES)
    assert mixed.size_bits.tolist() == [8, 72]


def test_an_object_with_no_size_gets_the_median(load, told):
    instance = load(requests="url,bytes\na,10\nb,-\nc,20\nd,90\n")
    assert (instance.size_bits / 8).tolist() == [10, 20, 20, 90]
    assert told("found no size for 1 object")


def test_a_table_with_no_service_names_its_candidates(load):
    with pytest.raises(InputError, match="--column service=asset"):
        load(requests="time,asset\n1,x\n2,y\n")
    with pytest.raises(InputError, match="--column service=movie_id"):
        load(requests="time,movie_id\n1,7\n2,8\n")
    assert load(requests="time,mentions\n1,7\n2,8\n").requests.sum() == pytest.approx(15)


@pytest.mark.parametrize(
    ("ids", "count"), [("Film film", 1), ("/a.PNG /a.png", 2), ("xq XQ", 2), ("3f2a 3F2A", 2)]
)
def test_case_is_spelling_in_words_but_not_in_ids(load, ids, count):
    assert len(load(requests="service\n" + ids.replace(" ", "\n")).service_ids) == count


@pytest.mark.parametrize(
    ("header", "times", "period_s"),
    [
        ("time", "43200 43201 43203", 4),
        ("time (s)", "43200.137 43200.138", 0.002),
        ("time (d)", "46095.8333 46095.875", 7205.76),
        ("date", "46095 46096", 172_800),
        ("day", "1 2 3", 259_200),
        ("hour", "0 1 2", 10_800),
    ],
)
def test_small_numbers_are_seconds_unless_the_title_says_otherwise(load, header, times, period_s):
    rows = "".join(f"{time},Oslo,film\n" for time in times.split())
    assert load(requests=f"{header},node,service\n{rows}").setting.duration_s == period_s


def test_times_that_could_be_seconds_or_days_need_a_unit(load):
    table = "time,node,service,requests\n46095,Oslo,film,5\n46096,Oslo,film,5\n"
    with pytest.raises(InputError, match="--unit time=s or --unit time=d"):
        load(requests=table)
    assert load(requests=table, units={"time": "d"}).setting.duration_s == 172_800


def test_clients_keep_their_user_and_follow_the_weights(load, told):
    weights = "node,weight\nZürich,3\nKöln,0\nOslo,1\n"
    rows = [f"10.0.{n // 250}.{n % 250},{name}\n" for name in "ab" for n in range(4000)]
    instance = load(requests="client,url\n" + "".join(rows), nodes=weights)
    assert instance.network.user_ids == ("Zürich", "Oslo")
    assert instance.requests.tolist() == [[2961, 1039]] * 2  # pinned: the hash must not change
    assert instance.requests[0] / 4000 == pytest.approx([0.75, 0.25], abs=0.02)
    assert told("a stable hash deals the clients to the users, by their weights")
    backwards = load(
        nx.path_graph(CITIES[::-1]), requests="client,url\n" + "".join(rows[::-1]), nodes=weights
    )
    assert backwards.requests[:, ::-1].tolist() == instance.requests.tolist()


def test_with_no_clients_requests_are_spread_by_weight(load, told):
    instance = load(requests="service,requests\nfilm,8\n", nodes="node,weight\nZürich,3\nOslo,1\n")
    assert instance.requests.tolist() == [[6, 2]]
    assert told("spread over the users, by their weights")


def test_a_column_of_node_names_is_the_node(load):
    assert load(requests="region,service\nOslo,film\n").network.user_ids == ("Oslo",)
    with pytest.raises(InputError, match="--column node=server"):
        load(nx.path_graph(3), requests="server,service\n2,film\n")


def test_one_series_to_a_file(load, write, tmp_path):
    write("news.csv.gz", gzip.compress(b"timestamp,value\n2026-03-14 00:05,2\n2026-03-14 00:00,1\n"))
    write("sport.tsv", "timestamp\tvalue\n2026-03-14 00:10\t6\n")
    write("README.md", "Two series.")
    instance = load(requests=tmp_path)
    assert (instance.service_ids, instance.setting.duration_s) == (("news", "sport"), 900)
    assert instance.requests.tolist() == [[1, 1, 1], [2, 2, 2]]
    time_s, values = read_series(tmp_path)["news"]
    assert ((time_s % 86_400).tolist(), values.tolist()) == ([0, 300], [1, 2])


@pytest.fixture(scope="module")
def trace():
    """Two days of Zipf requests for objects of very unlike sizes."""
    random, count = np.random.default_rng(0), 3000
    objects = random.zipf(1.3, count) % 400
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2026-03-14") + pd.to_timedelta(np.arange(count) * 57, "s"),
            "node": random.choice(CITIES, count),
            "service": [f"/v/{k}" for k in objects],
            "size_bytes": 1 + objects * 7919 % 100_000,
        }
    )


@pytest.mark.parametrize("nodes", [None, "node,cache\nOslo,3 GB\n", "node,cache\nOslo,1 kB\n"])
def test_top_keeps_each_users_traffic_and_the_rest_fits_nowhere(load, trace, nodes):
    whole, cut = (load(requests=trace, nodes=nodes, top=top) for top in (None, 20))
    counts = Counter(trace.service)
    assert set(cut.service_ids[:-1]) == set(sorted(counts, key=lambda name: (-counts[name], name))[:20])
    assert cut.demand_bits.sum(axis=0) == pytest.approx(whole.demand_bits.sum(axis=0), rel=1e-12)
    assert cut.demand_bits.sum() == pytest.approx(8 * trace.size_bytes.sum())
    assert (cut.service_ids[-1], cut.footprint[-1] > cut.cache_bits.max()) == ("(other contents)", True)
    assert load(requests=trace, nodes=nodes, top=1000) == whole


def test_the_rest_of_each_kind_keeps_its_traffic_and_work(load):
    services = "service,size,workload\na,1 MB,\nb,2 MB,\nf,1 kB,2\ng,3 kB,1\nh,5 kB,4\n"
    tables = {
        "requests": "node,service,requests\nOslo,a,9\nOslo,b,1\nOslo,f,8\nOslo,g,2\nKöln,h,3\n",
        "services": services,
    }
    whole, cut = load(**tables), load(top=2, **tables)
    assert cut.service_ids == ("a", "f", "(other contents)", "(other computations)")
    assert cut.demand_bits.sum(axis=0) == pytest.approx(whole.demand_bits.sum(axis=0))
    assert (cut.workload_units @ cut.requests).sum() == pytest.approx(
        (whole.workload_units @ whole.requests).sum()
    )
    assert (cut.footprint[2:] > cut.capacity.max(axis=1)).all()


def test_too_many_services_suggest_top(load):
    log = "service\n" + "".join(f"{k}\n" for k in range(10_001))
    with pytest.raises(InputError, match=r"line 10002: 10,001 services is past the limit.*--top 200"):
        load(requests=log)
    assert len(load(requests=log, top=3).service_ids) == 4


def test_objects_keep_their_numbers_and_first_lines_from_batch_to_batch(load, write, trace, monkeypatch):
    whole = load(requests=trace, top=20)
    monkeypatch.setattr(text, "_BLOCK", 500)
    monkeypatch.setattr(tally, "_BATCH_BYTES", 1)
    logs = [write(f"{n}.csv", part.to_csv(index=False)) for n, part in enumerate((trace[:900], trace[900:]))]
    assert load(requests=logs, top=20) == whole
    late = trace.service.drop_duplicates().index[-1]
    services = trace.loc[: late - 1, ["service"]].drop_duplicates()
    with pytest.raises(InputError, match=f"1.csv: line {late - 900 + 2}: service: unknown service"):
        load(requests=logs, services=services)


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd])
def test_packed_files_are_read_and_kept_within_limits(load, write, trace, monkeypatch, pack):
    data = trace[:300].to_csv(index=False).encode()
    assert load(requests=pack(data)) == load(requests=data)
    with pytest.raises(InputError, match="data is damaged or cut short"):
        load(requests=pack(data)[:-20])
    monkeypatch.setattr(text, "ANY_RATIO_BYTES", 2**20)
    with pytest.raises(InputError, match="the limit of 250 times its size"):
        load(requests=pack(b"node,service\n" + b"Oslo,film\n" * 200_000))


def test_frames_and_parquet_read_as_their_csv(load, trace, tmp_path):
    expected = load(requests=trace.to_csv(index=False))
    typed = trace.astype({"node": "category", "size_bytes": float}).set_index("time").rename_axis(None)
    trace.to_parquet(tmp_path / "log.parquet", row_group_size=1000)
    zoned = trace.assign(time=trace.time.dt.tz_localize("Europe/Oslo"))
    elapsed = trace.assign(time=trace.time - trace.time[0])
    for table in (
        trace,
        typed,
        zoned,
        elapsed,
        pa.table(trace),
        tmp_path / "log.parquet",
        [trace[:9], trace[9:]],
    ):
        assert load(requests=table) == expected


def test_frames_serve_as_every_table(load):
    instance = load(
        pd.DataFrame({"source": [1, 2], "target": [2, 3], "latency_ms": [1.234, None]}),
        requests=pd.DataFrame({"node": [3], "service": ["film"], "requests": [1.234]}),
        services=pd.DataFrame({"size": ["1 GB"]}, index=pd.Index(["film"], name="service")),
        nodes=pd.DataFrame({"node": [1, 2], "cache": ["2 GB", None]}),
        decimal="comma",
    )
    assert (instance.network.links[0].latency_s, instance.requests.item()) == (0.001234, 1.234)
    assert (instance.size_bits.item(), instance.cache_bits.item()) == (8e9, 16e9)
    with pytest.raises(InputError, match="DataFrame: line 3: service: the cell is empty"):
        load(requests=pd.DataFrame({"service": ["film", None]}))
    with pytest.raises(InputError, match="a path or a DataFrame, not dict"):
        load(requests={"service": ["film"]})


UNTIDY = [
    "\n",
    ",,,\n",
    "time,node,service,size_bytes\n",
    '2026-03-14 10:00:00,"Oslo", "two, words",5\n',
    '2026-03-14 10:00:00,Oslo,"say ""hi""",5\n',
    '2026-03-14 10:00:00,oslo ,/v/1,"5\n"\n',
    "14.03.2026 10:00,Oslo,/v/1,1e3\n",
    "2026-03-14 10:00:00,Oslo,/v/1\n",
]


@pytest.mark.parametrize("seed", range(4))
def test_long_tables_read_the_same_by_the_fast_and_the_careful_way(load, trace, monkeypatch, seed):
    random = np.random.default_rng(seed)
    lines = trace[:600].to_csv(index=False, quoting=seed % 2).splitlines(keepends=True)
    for odd in UNTIDY:
        lines.insert(random.integers(2, len(lines)), odd)
    table = "".join(lines) + "Total,,,9\n"
    monkeypatch.setattr(text_rows, "_LEAST_FOR_ARROW", 10**9)
    careful = load(requests=table)
    monkeypatch.setattr(text_rows, "_LEAST_FOR_ARROW", 0)
    monkeypatch.setattr(text, "_BLOCK", 500 + seed)
    assert (load(requests=table), careful.requests.sum()) == (careful, 605)
    with pytest.raises(InputError, match=f"line {''.join(lines[:400]).count(chr(10)) + 1}: node: unknown"):
        load(requests="".join([*lines[:400], "2026-03-14,Bonn,a,1\n", *lines[400:]]))


@pytest.mark.parametrize("dropped", [[], ["node"], ["size_bytes"]])
def test_a_replay_adds_up_to_the_imported_period(trace, dropped):
    log = trace.drop(columns=dropped).assign(client=np.arange(len(trace)) % 50)
    weights = pd.DataFrame({"node": CITIES, "weight": [5, 1, 2]})
    scenario = import_scenario(nx.path_graph(CITIES), requests=log, nodes=weights, top=10)
    timeline = read_timeline(log, scenario.setting, 3600, scenario)
    assert timeline.shape == (48, 11, 3)
    assert timeline.sum(axis=0) == pytest.approx(scenario.instance(0).requests)


def test_a_scenario_file_reads_and_replays_a_headerless_trace(write, trace, tmp_path):
    seconds = (trace.time - trace.time[0]).dt.total_seconds().astype(int)
    log = write(
        "trace.tr", trace.assign(time=seconds).drop(columns="node").to_csv(sep=" ", index=False, header=False)
    )
    reading = (
        'format = "sdncc-scenario/1"\ncolumns = ["time", "service", "size"]\nunits = { size = "bytes" }\n'
    )
    by_log = write("log.toml", reading + 'topology = "topozoo/Abilene"\nrequests = "trace.tr"\ntop = 5')
    save_instance(get_scenario(by_log).instance(0), tmp_path / "once.json")
    for scenario in (by_log, write("once.toml", reading + 'instance = "once.json"')):
        env = gym.make(
            "sdncc/Dynamic-v0", scenario=str(scenario), demand=str(log), period_s=3600, split="test"
        )
        env.reset(seed=0)
        day = env.unwrapped.day
        bits = (day.requests * day.base.size_bits[:, None]).sum(axis=(1, 2))
        assert bits == pytest.approx(8 * trace.size_bytes.groupby(seconds // 3600).sum().to_numpy()[:24])
