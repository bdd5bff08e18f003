import gzip
import re

import numpy as np
import pytest

from sdncc_env import InputError
from sdncc_env.importing.tables import text

CLEAN = "node,service,requests\nZürich,film,1200\nKöln,café,12.5\nZürich,film,3\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER = "node,service,requests\n"

SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "excel unicode": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1200", "1.200"),
    "thousands spaces": SEMICOLONS.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "letter case": CLEAN.replace(HEADER, HEADER.upper()).replace("Zürich,film,3", "ZÜRICH,Film,3"),
    "separate accents": CLEAN.replace("é", "e\u0301").replace("ö", "o\u0308"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "quotes and spaces": re.sub(r"[^,\n]+", r' "\g<0>" ', CLEAN),
    "blank rows": CLEAN.replace("\n", "\n,,\n\n  \n"),
    "title": "sep=,\nRequests, March\n,,\n" + CLEAN,
    "totals": CLEAN + "Total,,1215.5\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "two files joined": CLEAN.replace("Köln", f"\ufeff{HEADER}Köln"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "other columns": 'Count,remark,Content,Site\n1203,"two\nlines",film,Zürich\n12.5,,café,Köln',
}


@pytest.mark.parametrize("name", SAME)
def test_an_untidy_table_reads_as_the_clean_one(load, name):
    instance = load(requests=SAME[name])
    assert (instance.service_ids, instance.network.user_ids) == (("café", "film"), ("Zürich", "Köln"))
    assert instance.requests.tolist() == [[0, 12.5], [1203, 0]]


REFUSED = {
    "unknown node": (HEADER + "\nOsloo,film,1\n", "line 3: node: unknown node 'Osloo'; did you mean 'Oslo'"),
    "after two lines": (
        'x,node,service\n"a\nb",Oslo,film\n,Bonn,film\n',
        "line 4: node: unknown node 'Bonn'",
    ),
    "far down": (HEADER + "Oslo,film,1\n" * 12_000 + "Oslo,film,x\n", "line 12002: requests: 'x' is not a"),
    "no count": (HEADER + "Oslo,film\n", "line 2: requests: the cell is empty"),
    "no service": (HEADER + "Oslo,,1\n", "line 2: service: the cell is empty"),
    "negative": (HEADER + "Oslo,film,-1\n", "line 2: requests: '-1' is negative"),
    "bare decimal comma": (HEADER + "Oslo,film,12,5\n", "line 2: more cells than the header's 3"),
    "open quote": (HEADER + 'Oslo,film,1\nOslo,"film,1\nOslo,film,1\n', "line 3: .*quotation mark"),
    "two stray quotes": (HEADER + 'Oslo,"film,1\nOslo,film",1\n', "line 2: service: .*line break"),
    "doubtful point": ("node;service;requests\nOslo;film;1.200\n", "line 2: .*--decimal"),
    "doubtful comma": ("node\tservice\trequests\nOslo\tfilm\t1,200\n", "line 2: .*--decimal"),
    "doubtful count": (
        "node,service,requests/day\nOslo,film,5\n",
        "line 1: if 'requests/day' counts requests",
    ),
    "misspelt count": ("node,service,Reqests\n\nOslo,film,5\n", "line 1: if 'Reqests' counts requests"),
    "two counts": ("node,service,hits,count\nOslo,film,1,2\n", "line 1: 'hits', 'count' all mean requests"),
    "no header": ("Oslo,film,1\n", "found no header that names node and service: line 1 is 'Oslo,film,1'"),
    "no rows": (HEADER, "no rows below the header on line 1"),
    "cyrillic": ((HEADER + "Oslo,фильм,1\n").encode("cp1251"), "line 2 is not valid utf-8.*--encoding"),
    "mixed encodings": (CLEAN.encode() + b"K\xf6ln,film,1\n", "line 5 is not valid utf-8"),
    "workbook": (b"PK\x03\x04", "this is a spreadsheet"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "the gzip data is damaged"),
    "endless line": (HEADER + "x" * 2**21, "line 2 is longer than the limit"),
    "too many services": (HEADER + "".join(f"Oslo,{k},1\n" for k in range(10_001)), "line 10002: .*limit"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_wrong_or_ambiguous_is_named_with_its_line(load, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=f"requests.csv: {cause}"):
        load(requests=content)


def test_options_settle_what_is_ambiguous(load):
    doubtful = REFUSED["doubtful point"][0]
    assert [load(requests=doubtful, decimal=mark).requests.item() for mark in ("point", "comma")] == [
        1.2,
        1200,
    ]
    # The encoding is only for files that are not UTF-8, such as the requests here but not the nodes.
    instance = load(requests=REFUSED["cyrillic"][0], nodes="node,cache\nKöln,1 GB\n", encoding="cp1251")
    assert (instance.service_ids, instance.network.server_ids) == (("фильм",), ("Köln",))


@pytest.mark.parametrize("name", ["Malmö créé é", "5 €", "60°", "“café”", "×"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_the_first_accent_may_come_far_down(load, monkeypatch, name, encoding):
    table = HEADER + "Oslo,~,1\n" * 200 + f"Oslo,{name},1\n"
    monkeypatch.setattr(text, "_BLOCK", re.search("[^\0-~]", table).end())  # within its bytes
    assert set(load(requests=table.encode(encoding)).service_ids) == {"~", name}


def test_every_guess_is_told(load, notes):
    load(
        requests="Report\nnode;service;requests;ip\nKöln;film;1,200;x\nKöln;FILM;1;y\nTotal\n".encode(
            "cp1252"
        )
    )
    for told in ("Windows-1252", "above the header", "column 'ip'", "be a comma", "'FILM' to mean", "totals"):
        assert any(told in note for note in notes), told


def test_with_no_count_each_row_is_one_request(load):
    seen = []
    rows = "node,service\n" + "Oslo,film\nKöln,film\nOslo,film\n" * 5000
    assert load(requests=rows, progress=lambda *step: seen.append(step)).requests.tolist() == [[5000, 10_000]]
    assert seen[-1] == ("reading requests.csv", len(rows.encode()), len(rows.encode()))


def test_rows_and_columns_that_only_look_special_are_data(load):
    instance = load(requests="service,node,request\nfilm,Oslo,GET /film\nTotal,Oslo,GET /total\n")
    assert (instance.service_ids, instance.requests.tolist()) == (("Total", "film"), [[1], [1]])


def test_services_and_nodes_give_their_figures(load):
    instance = load(
        requests="node,service,requests\nOslo,OCR,7\n",
        services="Services\nservice,kind,size,workload\nfilm,Content,1.5 GB\nocr,,2 MB,3\nTotal,,,3\n",
        nodes="node,Cache (GiB),compute,lat,lon\nOslo,,4,60,10\nKöln,2,,51,7\n",
    )
    assert (instance.service_ids, instance.setting.is_compute) == (("film", "ocr"), (False, True))
    assert (instance.size_bits.tolist(), instance.workload_units.tolist()) == ([12e9, 16e6], [0, 3])
    assert instance.requests.tolist() == [[0], [7]]
    assert (instance.network.server_ids, instance.capacity.tolist()) == (
        ("Köln", "Oslo"),
        [[2**34, 0], [0, 4]],
    )
    assert instance.network.links[1].latency_s == pytest.approx(0.00509, abs=1e-5)


def test_a_row_below_the_titles_may_give_units(load, notes):
    instance = load(nodes="node;cache;compute\n;[GB];-\nOslo;1,5;4\nKöln;2 MB;1\n")
    assert instance.capacity.tolist() == [[16e6, 12e9], [1, 4]]
    assert "nodes.csv: took line 2 to be a row of units" in notes


def test_coordinates_as_typed_or_left_out(load):
    instance = load(nodes="node;lat;lon\nOslo;６０,5°;−10\nKöln;NaN;NaN\nZürich;;\n")
    assert instance.network.positions == (None, None, (-10, 60.5), None)


def test_drawn_figures_keep_in_proportion_to_given_ones(load):
    instance = load(services="service,size\nicon,1 kB\nlogo,3 kB\n")
    assert instance.demand_bits.sum() == pytest.approx(3 * 0.6e9 * 3600)
    assert np.all((instance.cache_bits >= 14_000) & (instance.cache_bits <= 42_000))


@pytest.mark.parametrize(
    ("table", "content", "cause"),
    [
        ("services", "service,size\nfilm,1 GB\nfilm,2 GB\n", "line 3: 'film' is already on line 2"),
        ("services", "service,size\nfilm,15\n", "line 2: size: '15' has no unit"),
        ("services", "service,Size Mb\nfilm,15\n", "line 2: size: 'Mb' is used for both bits and bytes"),
        ("services", "service,kind\nfilm,video\n", "line 2: kind: unknown kind 'video'"),
        ("services", "service,kind,workload\nfilm,content,2\n", "line 2: the content 'film' cannot have a"),
        ("services", "service,size\nfilm,1 GB\nSource: our CDN\n", "line 3: 'Source: our CDN' stands alone"),
        ("nodes", "node,cache\nOslo,1 GB\noslo,1 GB\n", "line 3: 'Oslo' is already on line 2"),
        ("nodes", "node,cache_MB\n,GB\nOslo,1\n", "line 2: cache is in GB, but its title says MB"),
        ("nodes", "node,cache\n,GB\nBonn,1\n", "line 3: node: unknown node 'Bonn'"),
        ("nodes", "node,disk\nOslo,1 GB\n", "line 1: expected one of the columns cache"),
        ("nodes", "node,lat,lon\nOslo,60,\n", "line 2: longitude None and latitude '60' are not a place"),
    ],
)
def test_bad_services_and_nodes(load, table, content, cause):
    with pytest.raises(InputError, match=f"{table}.csv: {cause}"):
        load(**{table: content})


def test_a_request_for_a_service_that_is_not_listed_is_refused(load):
    with pytest.raises(InputError, match="line 3: service: unknown service 'café'"):
        load(requests=CLEAN, services="service\nfilm\n")
