"""Link speeds in labels, directions, lists of sites, latency matrices and traffic matrices."""

import io
import math
import tarfile
from itertools import combinations

import gymnasium as gym
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from sdncc_env import InputError, import_scenario
from sdncc_env.importing.topology import mesh
from sdncc_env.importing.topology.speeds import speed_in
from sdncc_env.scenarios.networks import gabriel_pairs

INF = math.inf
TRIANGLE = {("a", "b"): (5, INF), ("a", "c"): (4, INF), ("b", "c"): (6, INF)}
MS = {"units": {"latency": "ms"}}

EXACT_MBPS = {
    "OC-192c": 9953.28,
    "OC12/STM4": 622.08,
    "2.5G (STM-16)": 2488.32,
    "2xSTM-1 (155M)": 311.04,
    "OC-48c x 2": 4976.64,
    "STM 64 + 2*GE": 11_953.28,
    "2 × 10 Gbps (20 Gbps)": 20_000,
    "1 Gbps & 100 Mbps": 1100,
    "10GE": 10_000,
    "2 STM-1 + STM-4 (x2)": 1555.2,
    "10 GigE": 10_000,
    "3x10Gbit/s": 30_000,
    "10GBase-LR": 10_000,
    "Gigabit Ethernet": 1000,
    "Fast Ethernet": 100,
    "DS-3": 44.736,
    "4xE1": 8.192,
    "T1": 1.544,
    "56 kbps": 0.056,
    "2,5 Gb/s": 2500,
    "2,488 Mbps": 2488,
    "24 MB/s": 24,
    "Peering, 622M POS, 80 km": 622,
}
LOWEST_MBPS = {
    "34-155 Mbps": 34,
    "100M - 1G": 100,
    "<10 Gbps": 10_000,
    "n x 10G": 10_000,
    "OC-3 or OC-12": 155.52,
}


@pytest.mark.parametrize("label", [*EXACT_MBPS, *LOWEST_MBPS])
def test_speeds_in_labels(label):
    speed = speed_in(label)
    assert (speed.bps / 1e6, speed.is_exact) == (
        pytest.approx((EXACT_MBPS | LOWEST_MBPS)[label]),
        label in EXACT_MBPS,
    )


@pytest.mark.parametrize(
    "label", ["Dark Blue", "800m of fibre", "12 km", "Planned for 2012", "GEANT", "Route 1 to Graz"]
)
def test_labels_with_no_speed(label):
    assert speed_in(label) is None


def test_ranges_and_unread_labels_get_a_note(load, links, told):
    graph = nx.path_graph("abcdef")
    attributes = [
        {"LinkLabel": "34-155 Mbps"},
        {"LinkLabel": "Dark Fibre"},
        {"LinkLabel": "2x10G", "LinkSpeedRaw": 1e10},
        {"label": "E1"},
        {"capacity": "4x10G"},
    ]
    nx.set_edge_attributes(graph, dict(zip(graph.edges, attributes, strict=True)))
    assert [mbps for _, mbps in links(load(graph)).values()] == [34, INF, 20_000, INF, 40_000]
    assert told("the lowest figure of a range or bound from the label of 1 link: '34-155 Mbps'")
    assert told("no speed in the label of 1 link: 'Dark Fibre'")


def test_direction_is_what_the_graph_or_the_link_says(load, links, write):
    nodes = "node [ id 0 ] node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ]"
    pair = 'edge [ source 0 target 1 speed "1G" ] edge [ source 1 target 0 speed "1G" ]'
    for start, mbps in [("directed\n1", 1000), ('comment "\ndirected 1"', 2000), ("# directed 1\n", 2000)]:
        assert links(load(write("g.gml", f"graph [ {start} {nodes} {pair} ]")))["0", "1"][1] == mbps
    edge = '<edge source="{}" target="{}" {}><data key="speed">1G</data></edge>'
    edges = edge.format("a", "b", "") + edge.format("b", "a", "") + edge.format("a", "b", 'directed="false"')
    text = f'<graphml><graph edgedefault="directed"><node id="a"/><node id="b"/>{edges}</graph></graphml>'
    assert links(load(write("g.graphml", text)))["a", "b"][1] == 2000


@pytest.mark.parametrize("count", [3, 12, 60])
def test_drawn_demand_does_not_pile_up_at_the_gateway(count):
    graph = nx.star_graph(count - 1)
    nx.set_edge_attributes(graph, {edge: f"{2 * edge[1]} Mbps" for edge in graph.edges}, "capacity")
    scenario = import_scenario(graph, origin="0")
    traffic = sum(scenario.instance(seed).demand_bits.sum(axis=0) for seed in range(60))
    assert traffic[0] / traffic.sum() == pytest.approx(max(1 / count, min(0.2, 2 / count)), rel=0.2)


SAME_TRIANGLE = {
    "averages": ("from,to,avg_latency_ms\na,b,5\na,c,4\nb,c,6\n", {}),
    "round trips both ways": ("src,dst,RTT (ms)\na,b,9\nb,a,11\na,c,8\nb,c,12\n", {}),
    "pings": (
        '"source","destination","timestamp","min","avg","max","mdev"\n'
        '"a","b","2020-07-19 00:00:00","1","9","99","1"\n'
        + "".join(
            f'"{a}","{b}","2020-07-19 01:00:00","1","{ms}","99","1"\n'
            for a, b, ms in [*zip("aabb", "bccc", (11, 8, 12, -1), strict=True)]
        ),
        {},
    ),
    "pings under two spellings": ("src,dst,rtt_ms\na,b,9\nA,b,11\na,c,8\nb,c,12\n", {}),
    "spaces and a header": ("u v delay_ms\na b 5\na c 4\nb c 6\n", {}),
    "no header": ("a,b,5\na,c,4\nb,c,6\n", {"columns": "source,target,latency_ms"}),
    "a chosen title": ("source,target,avg\na,b,10\na,c,8\nb,c,12\n", {"column": {"rtt": "avg"}, **MS}),
    "networkx": (
        "# by hand\na b {'delay': '5 ms', 'x': [1]}\na c {'rtt_ms': np.float64(8.0)}\nb,c,{'length': 1200}\n",
        {},
    ),
    "matrix with a title": ("Pings, March\n\nRTT (ms);a;b;c\na;0;10,0;8\nb;10;0;12\nc;8;12;0\n", {}),
    "matrix with columns in another order": (",c,a,b\na,4,0,5\nb,6,5,0\nc,0,4,6\n", MS),
    "matrix saved with an index": (",Site,A ,B,C\n0.0,a,0,5,4\n1,b,5,0,6\n2,c,4,6,0\n", MS),
    "matrix with a title and R's index": (
        'Pings\n"";"ms";"c";"a";"b"\n"1";"a";4;0;5\n"2";"b";6;5;0\n"3";"c";0;4;6\n',
        {},
    ),
    "matrix with names above": ("a\tb\tc\n0\t5\t4\n5\t0\t6\n4\t6\t0\n", MS),
    "matrix with names beside": ("a 0 5 4\nb 5 0 6\nc 4 6 0\n", MS),
    "matrix with no corner": ("a b c\na 0 5 4\nb 5 0 6\nc 4 6 0\n", MS),
    "upper triangle": ("ms,a,b,c\na,0,5,4\nb,0,6\nc,0\n", {}),
    "lower triangle": ("ms,a,b,c\na,0\nb,5,0\nc,4,6,0\n", {}),
    "units in the cells": (",a,b,c\na,1 ms,4 ms,4 ms\nb,6 ms,1 ms,-\nc,4 ms,6 ms,1 ms\n", {}),
    "distances": ("km,a,b,c\na,,1000,800\nb,,,1200\nc,,,\n", {}),
}


@pytest.mark.parametrize("name", SAME_TRIANGLE)
def test_latencies_in_any_layout(load, links, write, name):
    content, options = SAME_TRIANGLE[name]
    assert links(load(write("net.txt", content), **options)) == TRIANGLE


@pytest.mark.parametrize(
    "content",
    [
        "0 10000 8000\n10000 0 -1\n8000 12000 0\n",
        ",0,1,2\n0,,1e4,8e3\n1,1e4,,12e3\n2,8e3,12e3,\n",
        "0,1,2\n0,1e4,8e3\n1e4,0,12e3\n8e3,12e3,0\n",
        ",1e4,8e3\n1e4,,12e3\n8e3,12e3,\n",
    ],
)
def test_a_matrix_with_no_names_needs_a_unit(load, links, write, content):
    with pytest.raises(InputError, match=r"gives no unit; pass --unit latency=ms .* --unit rtt=ms"):
        load(write("king", content))
    found = links(load(write("king", content), units={"rtt": "us"}))
    assert found == {("0", "1"): (5, INF), ("0", "2"): (4, INF), ("1", "2"): (6, INF)}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("?!,5.5,4,3\n5.5,0,6,2\n4,6,0,1\n3,2,1,0\n", "a square matrix of numbers"),
        ("0,5,4,3\n5,0,6,2\n4,6,0,oops\n3,2,1,0\n", "line 3: this looks like a matrix, but a cell"),
        (",a,b,c,Oslo\na,0,5,4,3\nb,5,0,6,2\nc,4,6,0,1\nOlso,3,2,1,0\n", "no column has the name 'Olso'"),
        (",a,b,Oslo\na,0,5,4\nb,5,0,6\nOlso,4,6,0\n", "no column has the name 'Olso'"),
        ("x,y,z\n1,2,5\n2,3,5\n3,4,5\n", "--columns source,target"),
    ],
)
def test_what_is_nearly_a_matrix_is_refused(load, write, content, cause):
    with pytest.raises(InputError, match=cause):
        load(write("net.csv", content), **MS)


def test_numbered_hosts_are_not_taken_for_an_index(load, links, write):
    found = links(load(write("net.csv", ",1,2,3\n1,,5,4\n2,5,,6\n3,4,6,\n"), **MS))
    assert found == {("1", "2"): (5, INF), ("1", "3"): (4, INF), ("2", "3"): (6, INF)}


def test_a_frame_is_a_matrix_too(load, links, tmp_path):
    frame = pd.DataFrame([[0, 5, 4], [5, 0, 6], [4, 6, 0]], index=[*"abc"], columns=[*"abc"])
    frame.to_parquet(tmp_path / "matrix.parquet")
    assert links(load(frame, **MS)) == links(load(tmp_path / "matrix.parquet", **MS)) == TRIANGLE


@pytest.mark.parametrize(
    ("title", "flag"), [("avg", "rtt=avg"), ("value", "latency=value"), ("throughput", "capacity=throughput")]
)
def test_an_unread_figure_of_links_stops_the_import_only_if_one_would_be_made_up(load, write, title, flag):
    path = write("net.csv", f"source,target,{title},cost,weight,link_id\na,b,7,1,1,1\n")
    with pytest.raises(InputError, match=f"net.csv: if '{title}'.*--column {flag}"):
        load(path)
    load(path, column={flag.partition("=")[0]: "none"})
    load(path, nodes="node,lat,lon\na,0,0\nb,1,1\n", link_speed="1G")


def test_a_mesh_past_the_limit_keeps_its_routes_short(load, monkeypatch, told):
    points = np.random.default_rng(0).normal(size=(60, 2)) + 20 * (np.arange(60) % 3)[:, None]
    ms = np.linalg.norm(points[:, None] - points, axis=2)
    monkeypatch.setattr(mesh, "MAX_LINKS", 600)
    network = load(pd.DataFrame(ms), **MS).network
    assert (len(network.links) <= 600, told("of 1,770 pairs as links")) == (True, True)
    stretch = network.routes.latency_s[:, :60][ms > 0] * 1e3 / ms[ms > 0]
    assert stretch.min() > 1 - 1e-6
    assert np.percentile(stretch, 95) < 1.15
    assert load(pd.DataFrame(ms), sites=4, **MS).network.user_ids == ("0", "15", "30", "45")


SERVERS = (
    '"id","name","title","location","state","country","state_abbv","continent","latitude","longitude"\n'
    '"1","Oslo","Oslo","Oslo","","Norway","","3","59.9","10.7"\n'
    '"2","Bern","Bern","Bern","","Switzerland","","3","46.9","7.4"\n'
    '"3","Graz","Graz","Graz","","Austria","","3","47.1","15.4"\n'
)


def test_a_list_of_servers_names_pinged_hosts_or_stands_alone(load, links, write):
    pings = write("pings.csv", "source,destination,min,avg,max\n1,2,1,30,99\n")
    assert links(load(pings, nodes=SERVERS, origin="Bern")) == {("Oslo", "Bern"): (15, INF)}
    assert load(write("servers.csv", SERVERS)).network.server_ids == ("Oslo", "Bern", "Graz")


@pytest.mark.parametrize("place", ["latitude,longitude", "location(latitude/lontitude)"])
def test_records_of_use_give_sites_and_their_weights(load, write, place):
    places = ["31.2/121.4"] * 5 + ["31.3/121.5"] * 3 + ["/"]
    rows = "".join(
        f"6,1,{at.replace('/', ',') if ',' in place else at.strip('/')},u{n}\n" for n, at in enumerate(places)
    )
    instance = load(
        write("use.csv", f"month,date,{place},user id\n{rows}"), requests="service,requests\nfilm,8\n"
    )
    assert (instance.network.positions[:2], instance.requests.tolist()) == (
        ((121.4, 31.2), (121.5, 31.3)),
        [[5, 3]],
    )


def test_too_many_sites_can_be_thinned(load):
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 1, (2400, 2)), columns=["lat", "lon"])
    with pytest.raises(InputError, match=r"2,400 nodes is past the limit.*--sites"):
        load(sites)
    instance = load(sites, sites=4, requests="service,requests\nfilm,2400\n")
    assert instance.requests.tolist() == [[600] * 4]
    quarters = {(x > 0.5, y > 0.5) for x, y in instance.network.positions[:4]}
    assert len(quarters) == 4


def test_sites_in_one_place_or_in_a_line_are_joined(load, links):
    sites = pd.DataFrame({"name": [*"abcd"], "lat": [0, 0, 0, 0], "lon": [0, 1, 1, 2]})
    assert set(links(load(sites))) == {("a", "b"), ("b", "c"), ("b", "d")}


def test_gabriel_pairs_follow_their_definition():
    points = np.random.default_rng(1).normal(size=(70, 2))
    km = np.linalg.norm(points[:, None] - points, axis=2)
    plain = [
        (a, b) for a, b in combinations(range(70), 2) if not (km[a] ** 2 + km[b] ** 2 < km[a, b] ** 2).any()
    ]
    assert gabriel_pairs(km) == plain


def sndlib_xml(time, a_to_b):
    demand = "<demand id='d'><source>{}</source><target>{}</target><demandValue> {} </demandValue></demand>"
    demands = demand.format("a", "b", a_to_b) + demand.format("c", "a", 1)
    body = f"<meta><time>{time}</time></meta><demands>{demands}</demands>"
    return f'<network xmlns="http://sndlib.zib.de/network">{body}</network>'


def sndlib_native(time, a_to_b):
    return (
        f"?SNDlib native format\nMETA (\n  time = {time}\n)\nNODES (\n)\nLINKS (\n)\n"
        f"DEMANDS (\n  a_b ( a b ) 1 {a_to_b} UNLIMITED\n  c_a ( c a ) 1 1 UNLIMITED\n)\n"
    )


def flat(a_to_b, copies=1):
    return " ".join(f"{value}" + " 9" * (copies - 1) for value in (0, a_to_b, 0, 0, 0, 0, 1, 0, 0)) + "\n"


# From a to b, 3 or else 2 and then 4. From c to a, 1.
TRAFFIC = {
    "sndlib": sndlib_xml("", 3),
    "sndlib native": sndlib_native("", 3),
    "totem": '<TrafficMatrixFile><IntraTM><src id="a"><dst id="b">3</dst></src>'
    '<src id="c"><dst id="a">1</dst></src>'
    "</IntraTM></TrafficMatrixFile>",
    "matrix": ",c,b,a\nc,0,0,1\nb,0,0,0\na,0,3,0\n",
    "matrix with an index": ",from,c,b,a\n0,c,0,0,1\n1,b,0,0,0\n2,a,0,3,0\n",
    "no names": "0 3 0\n0 0 0\n1 0 0\n",
    "pairs": "src,dst,demand_mbps\na,b,3\nc,a,1\n",
    "rates": "src,dst,traffic\na,b,3 Gbps\nc,a,1000 Mbps\n",
    "series of pairs": "time,source,target,value\n00:05,a,b,4\n00:00,a,b,2\n00:00,c,a,1\n00:05,c,a,1\n",
    "series of nodes": "time,a,b,c\n00:00,3,2,1\n00:05,5,4,1\n",
    "series of titled pairs": "time,a_b,c->a\n00:00,2,1\n00:05,4,1\n",
    "series of lines": flat(2) + flat(4),
    "series as in abilene": flat(2, 5) + flat(4, 5),
}
FACTORS = np.array([[3 / 4, 2 / 3, 1], [5 / 4, 4 / 3, 1]])


@pytest.mark.parametrize("name", TRAFFIC)
def test_traffic_matrices_weight_the_users(write, name):
    scenario = import_scenario(nx.path_graph("abc"), traffic=write("traffic", TRAFFIC[name]))
    assert scenario.sampler.base.user_weights == pytest.approx(np.array([4, 3, 1]) * 3 / 8)
    if name.startswith("series"):
        series = scenario.imported.traffic
        assert (series.start_s, series.step_s, series.factors) == (0, 300, pytest.approx(FACTORS))
    else:
        assert scenario.imported.traffic is None


@pytest.mark.parametrize("spell", [sndlib_xml, sndlib_native])
def test_a_series_comes_as_a_folder_or_an_archive_and_may_have_gaps(tmp_path, spell):
    files = {"z": spell("20040301-0600", 2), "y": spell("20040301-0605", 3), "x": spell("20040311-0610", 4)}
    (tmp_path / "all").mkdir()
    with tarfile.open(tmp_path / "all.tgz", "w:gz") as archive:
        for name, text in files.items():
            (tmp_path / "all" / name).write_text(text)
            member = tarfile.TarInfo(f"all/{name}")
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    for name in ("all", "all.tgz"):
        series = import_scenario(nx.path_graph("abc"), traffic=tmp_path / name).imported.traffic
        assert (series.start_s, series.factors[:, 1]) == (21_600, pytest.approx([2 / 3, 1, 4 / 3]))
        assert series.per_period(450)[:, 1] == pytest.approx([7 / 9, 11 / 9])


def test_dynamic_follows_a_scenario_files_traffic(write):
    write("net.txt", "a b\nb c\n")
    write("traffic.csv", TRAFFIC["series of pairs"])
    path = write("own.toml", 'format = "sdncc-scenario/1"\ntopology = "net.txt"\ntraffic = "traffic.csv"\n')
    env = gym.make("sdncc/Dynamic-v0", scenario=str(path), period_s=300, split="test")
    env.reset(seed=0)
    day = env.unwrapped.day
    assert day.requests.sum(axis=1) / day.base.requests.sum(axis=0) == pytest.approx(FACTORS, rel=0.02)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("src,dst,demand\na,z,1\n", "line 2: target: unknown node 'z'"),
        ("0 1\n1 0\n", "no names and 2 rows, but there are 3 nodes"),
        ("src,dst,demand\na,b,0\n", "hold no traffic"),
        (sndlib_xml("", -1), "0 or more"),
        (flat(1) + "1 2\n", "line 2: expected 9 numbers"),
    ],
)
def test_bad_traffic(load, content, cause):
    with pytest.raises(InputError, match=f"traffic.csv: .*{cause}"):
        load(nx.path_graph("abc"), traffic=content)
