"""Damaged files give an instance or an InputError, and oversized ones are refused before they fill memory."""

import bz2
import gzip
import io
import lzma
import random
import re
import subprocess
import sys
import tarfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from sdncc_env import InputError, import_scenario
from sdncc_env.importing.demand.timeline import read_timeline
from sdncc_env.importing.tables import text_rows
from sdncc_env.importing.topology import documents

SAMPLES = Path(__file__).parent / "samples"
BROUGHT = {path.name: path.read_bytes() for path in sorted((SAMPLES / "brought").iterdir())}
LOGS = "access cache-trace case-matters functions invocations per-minute seconds series sized"
DEMANDS = (
    b"<network><meta><time>20040301-0000</time></meta><demands><demand><source>Oslo</source>"
    b"<target>Bergen</target><demandValue>1.5</demandValue></demand></demands></network>"
)


def archived(content):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as archive:
        member = tarfile.TarInfo("matrix.xml")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return data.getvalue()[:1024]


SEEDS = [
    *(
        ("requests" if name.startswith(tuple(LOGS.split())) else "topology", data)
        for name, data in BROUGHT.items()
    ),
    *(("topology", path.read_bytes()) for path in sorted(SAMPLES.glob("*.*"))),
    ("topology", b"source,destination,min,avg,max\n1,2,1,30,99\n2,3,1,2.5,9\n"),
    ("topology", b"0 1 2 3\n1 0 4 5\n2 4 0 6\n3 5 6 0\n"),
    (
        "requests",
        b"date,time,client,url,hits,total_bytes\n14/03/2026,20:00,a,/x,2,10\n15/03/2026,1:00,b,/y,1,5\n",
    ),
    ("requests", pd.read_csv(io.BytesIO(BROUGHT["sized-log.csv"]), parse_dates=[0]).to_parquet()),
    *(("requests", pack(BROUGHT["series.csv"])) for pack in (gzip.compress, bz2.compress, lzma.compress)),
    ("requests", pa.compress(BROUGHT["access.log"], "zstd", asbytes=True)),
    ("services", b"service,kind,size,workload\nclip,content,1 GB,\nocr,compute,2 MB,3\n"),
    ("nodes", b"node;cache;compute;weight;lat;lon\n;GB;-\nOslo;1,5;4;2;60;10\nBergen;2;1;1;60;5\n"),
    ("traffic", DEMANDS),
    ("traffic", archived(DEMANDS)),
    (
        "traffic",
        b"?SNDlib\nMETA (\ntime = 20040301-0000\n)\nDEMANDS (\n d ( Oslo Bergen ) 1 2.5 UNLIMITED\n)\n",
    ),
    ("traffic", BROUGHT["matrix.csv"]),
    ("traffic", b"time,src,dst,demand\n00:00,Oslo,Bergen,1\n00:05,Bergen,Oslo,2\n"),
    ("traffic", b"time,Oslo,Bergen_Trondheim\n1,2,3\n2,4,5\n"),
    ("traffic", b"0 1 2 3 0 4 5 6 0\n0 1 2 3 0 4 5 6 1\n"),
]
TOKENS = [
    b"",
    *rb'0 -1 1e999 1e-400 nan inf 1,234 1.234 99999999999999999999999 " [ ] { } , ; # - / : x none'.split(),
]
TOKENS += [
    b"\n",
    b" ",
    b"\t",
    b"\0",
    b"\xff",
    "é٣²".encode(),
    b"total",
    b"time",
    b"size",
    b"node",
    b"2026-02-30",
]
OPTIONS = [
    {},
    {"units": {"size": "bytes", "latency": "ms"}},
    {"units": {"size": "bytes"}, "columns": "time,service,size"},
    {"units": {"rtt": "s", "time": "5 min"}, "largest_component": True, "decimal": "comma"},
]


def damaged(data, chance):
    parts = re.findall(rb"[\w.]+|[^\w.]", data)
    for _ in range(chance.choice([1, 1, 1, 2, 4])):
        at = chance.randrange(len(parts) + 1)
        parts[at : at + chance.choice([0, 1, 1, 1, 3, 30])] = chance.choice(
            [[chance.choice(TOKENS)], [chance.choice(TOKENS)], chance.sample(parts, min(2, len(parts))), []]
        )
    return b"".join(parts)


def try_damaged(folder, seed):
    chance = random.Random(seed)
    role, data = SEEDS[seed % len(SEEDS)]
    (path := folder / "damaged").write_bytes(damaged(data, chance))
    options = {"topology": SAMPLES / "brought" / "triangle.csv", role: path, **chance.choice(OPTIONS)}
    if role != "requests":
        options.pop("columns", None)
    elif chance.random() < 0.3:
        options["top"] = 1
    with suppress(InputError):
        scenario = import_scenario(report=lambda _: None, **options)
        scenario.instance(0)
        if role == "requests":
            read_timeline(path, scenario.setting, 3600, scenario)
        return True
    return False


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seeds", [range(400), pytest.param(range(400, 5000), marks=pytest.mark.slow)])
def test_damaged_files_give_an_instance_or_an_input_error(tmp_path, monkeypatch, seeds):
    imported = 0
    for seed in seeds:
        monkeypatch.setattr(text_rows, "_LEAST_FOR_ARROW", seed % 2 * 2**14)
        imported += try_damaged(tmp_path, seed)
    assert 0.1 < imported / len(seeds) < 0.9


def test_gml_is_given_up_after_a_fixed_amount_of_junk(load, write, monkeypatch):
    monkeypatch.setattr(documents, "MAX_ATTRIBUTES", 1000)
    with pytest.raises(InputError, match="1,001 attributes and brackets is past the limit"):
        load(write("junk.gml", "graph [ " + "a 1 " * 10_000 + "]"))


CAPPED = """
import resource, sys
from sdncc_env import InputError, import_instance
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**29,) * 2)
for path in sys.argv[1:]:
    for role in ("topology", "requests", "traffic"):
        try:
            import_instance(**{"topology": "topozoo/Abilene", role: path})
        except InputError as error:
            print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_packed_files_of_20_gib_are_refused_within_half_a_gib_of_memory(write):
    packers = gzip.compress, bz2.compress, lzma.compress, lambda data: pa.compress(data, "zstd", asbytes=True)
    paths = [
        write(f"bomb{n}", pack(b"source,target,node,service\n") + pack(b"0" * (2**24 - 1) + b"\n") * 1280)
        for n, pack in enumerate(packers)
    ]
    errors = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True).splitlines()
    assert ["limit" in error for error in errors] == [True] * 12
