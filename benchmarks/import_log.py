"""Time `sdncc import` on a long request log, and measure its peak memory.

python benchmarks/import_log.py [ROWS] [iso|european|unix]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import topohub

TOPOLOGY = "topozoo/Geant2012"
SERVICES = 1_000
START_S = 1_772_409_600  # 2 March 2026
LOG_S = 14 * 86_400
BLOCK = 100_000

# Each row has its own time, so that no reader gains by remembering earlier ones.
SPELLINGS = {
    "iso": lambda seconds: datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds"),
    "european": lambda seconds: f"{datetime.fromtimestamp(seconds, UTC):%d/%m/%Y %H:%M:%S.%f}"[:-3],
    "unix": "{:.3f}".format,
}


def write_log(path, rows, spell):
    random = np.random.default_rng(0)
    nodes = [node["name"] for node in topohub.get(TOPOLOGY)["nodes"]]
    with path.open("w") as file:
        file.write("time,node,service\n")
        for first in range(0, rows, BLOCK):
            times = START_S + np.arange(first, min(first + BLOCK, rows)) * (LOG_S / rows)
            at, asked = (random.integers(count, size=len(times)).tolist() for count in (len(nodes), SERVICES))
            cells = zip(times.tolist(), at, asked, strict=True)
            file.writelines(f"{spell(seconds)},{nodes[node]},video{k}\n" for seconds, node, k in cells)


def main(rows=10_000_000, spelling="iso"):
    with tempfile.TemporaryDirectory() as folder:
        log, output = Path(folder, "log.csv"), Path(folder, "instance.json")
        write_log(log, int(rows), SPELLINGS[spelling])
        started = time.perf_counter()
        options = "--topology", TOPOLOGY, "--requests", log, "-o", output
        subprocess.run([sys.executable, "-m", "sdncc_cli", "import", *options], check=True)
        wall_s, usage = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
        counted = sum(sum(row.values()) for row in json.loads(output.read_text())["requests"].values())
        assert counted == int(rows), counted
        print(
            f"{int(rows):,} rows, {spelling} times, {log.stat().st_size / 1e6:.0f} MB: {wall_s:.1f} s, "
            f"{usage.ru_utime + usage.ru_stime:.1f} CPU s, {usage.ru_maxrss * 1024 / 1e6:.0f} MB at peak"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
