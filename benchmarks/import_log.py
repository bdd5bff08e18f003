"""Importing long logs beside the last release, and refusing junk. A figure is the best of three processes."""

import bz2
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import topohub

from benchmarks.release import RELEASE, VERSION, released_source
from benchmarks.sections import ROOT, Options, Table, duration

TOPOLOGY = "topozoo/Geant2012"
START = np.datetime64("2026-03-02", "ms")
LOG_MS = 14 * 86_400_000
BLOCK = 100_000
TOP = 200

_IMPORT = """
import json, re, sys, time
from sdncc_env import InputError, import_instance
started, bits = time.process_time(), None
try:
    bits = import_instance(report=len, **json.loads(sys.argv[1])).demand_bits.sum()
except InputError:
    pass
peak_kb = int(re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0])
print(json.dumps([time.process_time(), time.process_time() - started, peak_kb * 1024 / 1e6, bits]))
"""


class Run(NamedTuple):
    cpu_s: float
    importing_s: float
    """Without the start of Python and the loading of modules."""
    peak_mb: float
    bits: float | None
    """The instance's traffic, or None if the files were refused."""


def run_import(source: Path, **options: Any) -> Run:
    command = sys.executable, "-c", _IMPORT, json.dumps({"topology": TOPOLOGY, **options}, default=str)
    printed = subprocess.check_output(command, cwd=source, env=os.environ | {"PYTHONPATH": str(source)})
    return Run(*json.loads(printed))


def write_log(path: Path, rows: int, objects: int, has_sizes: bool) -> float:
    """A different ISO time on each row, and the bits of all rows. Without sizes, it is the release's log.

    With sizes, every tenth row asks for the next object, so that all appear, and the rest follow Zipf's law.
    """
    random = np.random.default_rng(0)
    nodes = pa.array([node["name"] for node in topohub.get(TOPOLOGY)["nodes"]])
    bits = 0.0
    with path.open("wb") as file:
        file.write(b"time,node,service" + b",size_bytes" * has_sizes + b"\n")
        for first in range(0, rows, BLOCK):
            row = np.arange(first, min(first + BLOCK, rows))
            times = pc.replace_substring(pa.array(START + row * LOG_MS // rows).cast(pa.string()), " ", "T")
            asked = random.integers(objects, size=len(row))
            if has_sizes:
                popular = (objects * random.random(len(row)) ** 5).astype(np.int64)  # an exponent of 0.8
                asked = np.where(row % 10, popular, row // 10 % objects)
            columns = {
                "time": pc.binary_join_element_wise(times, "+00:00", ""),
                "node": nodes.take(random.integers(len(nodes), size=len(row))),
                "service": pc.binary_join_element_wise("video", pa.array(asked).cast(pa.string()), ""),
            }
            if has_sizes:
                columns["size"] = 1000 + asked * 7919 % 1_000_000
                bits += 8.0 * columns["size"].sum()
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)
    return bits


def importing(options: Options) -> Table:
    rows = 1_000_000 if options.quick else 10_000_000
    table = Table(("Input", "Read by", "CPU time", "Of that, importing", "Peak memory"))

    def measure(what: str, source: Path, **arguments: Any) -> Run:
        run = min(run_import(source, **arguments) for _ in range(1 if options.quick else 3))
        reader = "now" if source == ROOT else VERSION
        table.add(what, reader, duration(run.cpu_s), duration(run.importing_s), f"{run.peak_mb:,.0f} MB")
        return run

    with released_source(RELEASE) as release, TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        write_log(log, 1000, 10, has_sizes=False)
        for source in (release, ROOT):  # so that neither is timed while it compiles
            run_import(source, requests=log)
        write_log(log, rows, 1000, has_sizes=False)
        what = f"{rows:,} rows, 1,000 objects"
        old, same = (measure(what, source, requests=log) for source in (release, ROOT))
        assert old.bits == same.bits is not None
        runs = []
        for count in (rows // 10, rows):
            bits = write_log(log, count, count // 10, has_sizes=True)
            what = f"{count:,} rows, {count // 10:,} objects with sizes, `--top {TOP}`"
            runs.append(measure(what, ROOT, requests=log, top=TOP))
            assert np.isclose(runs[-1].bits, bits, rtol=1e-9)
        short, long = runs
        old_long = measure(what, release, requests=log, top=TOP)

        junk, packed = Path(folder, "junk.gml"), Path(folder, "log.bz2")
        junk.write_text("graph [ " + "a 1 " * (2**22 - 3) + "]")
        packed.write_bytes(bz2.compress(b"node,service\n") + bz2.compress(b"DE,film\n" * 2**19) * 5120)
        gml = measure("16 MiB of junk GML, refused", ROOT, topology=junk)
        bomb = measure("20 GiB of rows in bzip2, refused", ROOT, requests=packed)
        assert gml.bits is bomb.bits is None

    for what, before, after in (("Few objects", old, same), ("Many objects", old_long, long)):
        ratio = after.cpu_s / before.cpu_s
        table.check(f"{what} take at most a fifth longer than in {VERSION}", f"{ratio:.3g}×", ratio <= 1.2)
    growth = long.importing_s / short.importing_s
    table.check("In under 1 GB", f"{long.peak_mb:,.0f} MB", long.peak_mb < 1000)
    table.check("Ten times the rows in at most 12 times as long", f"{growth:.3g}×", growth <= 12)
    table.check("Junk GML is refused within 2 s", duration(gml.importing_s), gml.importing_s <= 2)
    return table
