"""The benchmarks take too long to run in a test, but each has to import."""

from importlib import import_module

import pytest

from benchmarks.command import SECTIONS
from support import ROOT

MODULES = sorted(path.stem for path in (ROOT / "benchmarks").glob("[!_]*.py"))


@pytest.mark.parametrize("name", MODULES)
def test_a_module_imports_and_has_its_sections(name):
    module = import_module(f"benchmarks.{name}")
    assert all(hasattr(module, section) for section, home in SECTIONS.items() if home == name)
