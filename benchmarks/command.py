"""Measure sdncc's speed on one core, beside its peers. docs/benchmarks.md has the method.

Exits with 1 if a target is missed or a section fails.
"""

import argparse
import os
import platform
import re
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.page import write_section
from benchmarks.sections import ROOT, Options, Skipped, Table, in_new_process

# Each is a function of that name in that module. Compilation is first, since it needs an empty cache.
SECTIONS = {
    "compilation": "compiling",
    **dict.fromkeys(("small", "medium", "large", "pmed", "exhaustive"), "certifying"),
    "link_limits": "link_limits",
    **dict.fromkeys(("peers", "single", "batches"), "stepping"),
    **dict.fromkeys(("online", "deciding", "servers", "requests"), "days"),
    **dict.fromkeys(("edge_stepping", "edge_certifying"), "edge"),
    "paths": "paths",
    "what_if": "what_if",
    "signals": "signals",
    "mixed": "mixed",
    "release": "release",
    "scaling": "scaling",
    "importing": "import_log",
}


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"default: {' '.join(SECTIONS)}")
    parser.add_argument("--pmed", type=Path, metavar="FOLDER", help="holds pmed1.txt, … and pmedopt.txt")
    peers = ROOT / "benchmarks/.venv/bin/python"
    parser.add_argument("--peers", type=Path, default=peers, metavar="PYTHON", help="has Jumanji and RL4CO")
    purpose = parser.add_mutually_exclusive_group()
    purpose.add_argument(
        "--quick", action="store_true", help="fewer instances and rounds, and shorter limits"
    )
    purpose.add_argument("--write", action="store_true", help="put the figures into docs/benchmarks.md")
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"unknown section {name!r}; choose from {', '.join(SECTIONS)}")
    if arguments.pmed and not arguments.pmed.is_dir():
        parser.error(f"{arguments.pmed} is not a folder")
    if sys.platform != "linux":
        parser.error("keeping to one core and reading peak memory need Linux")
    return arguments


def _keep_to_one_core() -> None:
    """Every process started from here inherits both."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", JAX_PLATFORMS="cpu")


def _measure(name: str, options: Options) -> Table:
    table: Table = getattr(import_module(f"benchmarks.{SECTIONS[name]}"), name)(options)
    return table


def _run(name: str, options: Options) -> tuple[Table, str]:
    """The section's table, and the conditions that it was measured in."""
    before, started = os.times(), time.monotonic()
    table = in_new_process(_measure, name, options)
    after, seconds = os.times(), time.monotonic() - started
    used = after.children_user + after.children_system - before.children_user - before.children_system
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    return table, f"{names[0]}, Python {platform.python_version()}, {used / seconds:.0%} of one core."


def main() -> int:
    arguments = _parse()
    options = Options(arguments.pmed, arguments.peers.absolute(), arguments.quick)
    chosen = [name for name in SECTIONS if name in (arguments.sections or SECTIONS)]
    _keep_to_one_core()
    skipped, faults, started = [], [], time.monotonic()
    with TemporaryDirectory() as empty_cache:
        if "compilation" in chosen:
            os.environ["NUMBA_CACHE_DIR"] = empty_cache
        for name in chosen:
            print(f"## {name}\n", flush=True)
            try:
                table, conditions = _run(name, options)
            except Skipped as reason:
                print(f"Skipped: {reason}.\n", flush=True)
                skipped.append(f"Skipped: {name}")
                continue
            except Exception:  # the other sections are still worth having
                traceback.print_exc()
                faults.append(f"Failed: {name}")
                continue
            print(table.markdown(), conditions, sep="\n\n", end="\n\n", flush=True)
            for target, measured, met in table.targets:
                print(f"{'Met' if met else 'Missed'}: {target}: {measured}", flush=True)
            faults += [f"Missed: {name}: {target}" for target, _, met in table.targets if not met]
            if arguments.write:
                write_section(name, table.markdown())
    print(*skipped, *faults, f"Done in {time.monotonic() - started:.0f} s.", sep="\n")
    return int(bool(faults))
