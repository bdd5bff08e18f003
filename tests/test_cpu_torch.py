"""Where the Makefile takes torch from. pip and uname are stand-ins, so nothing is installed."""

import os
import subprocess

import pytest

from support import ROOT

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the Makefile needs a POSIX shell")

PIP = """
case "$*" in
    list*) echo "$INSTALLED" ;;
    *--dry-run*) test -n "$LOCAL_WHEEL" ;;
    *) echo "$*" ;;
esac
"""
INSTALL = "install --quiet --no-deps"
FROM_INDEX = f"{INSTALL} --index-url https://download.pytorch.org/whl/cpu torch==2.1.0+cpu"


@pytest.mark.parametrize(
    ("machine", "command"),
    [
        ({"LOCAL_WHEEL": "yes"}, f"{INSTALL} --no-index torch==2.1.0+cpu"),
        ({}, FROM_INDEX),
        ({"INSTALLED": "torch==2.0.0+cpu"}, FROM_INDEX),
        ({"TORCH_INDEX": "file:///mirror"}, f"{INSTALL} --index-url file:///mirror torch==2.1.0+cpu"),
        ({"INSTALLED": "torch==2.1.0+cu130"}, ""),
        ({"SYSTEM": "Darwin"}, ""),
    ],
)
def test_torch_comes_from_a_local_wheel_or_else_the_cpu_index(machine, command, tmp_path):
    for name, script in {"pip": PIP, "uname": 'echo "${SYSTEM:-Linux}"'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "pins.txt").write_text("torch==2.1.0\ntorchrl==0.1.0\n")
    done = subprocess.run(
        ["sh", ROOT / ".ci" / "cpu-torch.sh", tmp_path / "pip", tmp_path / "pins.txt"],
        env=machine | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.strip() == command
