"""Writes a section's figures into a page of the manual, between its two markers."""

from pathlib import Path

from benchmarks.sections import ROOT
from sdncc_env.files import write_text

PAGE = ROOT / "docs" / "benchmarks.md"


def with_section(page: str, name: str, figures: str) -> str:
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise ValueError(f"the page needs the line {begin}, and then the line {end}")
    return f"{before}{begin}\n\n{figures}\n\n{end}{after}"


def write_section(name: str, figures: str, path: Path = PAGE) -> None:
    write_text(path, with_section(path.read_text(encoding="utf-8"), name, figures))
