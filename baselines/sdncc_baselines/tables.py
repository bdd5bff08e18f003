"""The one table writer: plain text, Markdown, LaTeX, CSV and pandas. A user's name stays text in each."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sdncc_env.files import PathLike, write_text
from sdncc_env.rendering.text import escaped

if TYPE_CHECKING:
    from pandas import DataFrame

Cells = Sequence[Sequence[str]]
"""A header, and then the rows."""

_GREEK = "αβγδεηθλμπρστφω"
_GREEK_NAMES = "alpha beta gamma delta epsilon eta theta lambda mu pi rho sigma tau phi omega"
_LATEX = {letter: "\\" + letter for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "°": r"\textdegree{}",
    "−": "$-$",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "€": r"\texteuro{}",
    "£": r"\pounds{}",
    "²": "$^2$",
    "₂": "$_2$",
    "µ": r"$\mu$",  # the micro sign, which is not the Greek letter below
    **{letter: f"$\\{name}$" for letter, name in zip(_GREEK, _GREEK_NAMES.split(), strict=True)},
    # In braces, these join no ligature, and are no argument of the line's end before them.
    **{letter: f"{{{letter}}}" for letter in "[]*`"},
}


class Bold(str):
    """A cell that Markdown and LaTeX set in bold."""


def as_text(table: Cells, text_columns: int = 1, width: int = 240) -> str:
    """The first `text_columns` are aligned left, and the others right. Cells fold to keep within `width`."""
    from rich.console import Console  # which is slow to import
    from rich.table import Table
    from rich.text import Text

    header, *rows = ([Text(escaped(cell)) for cell in row] for row in table)
    layout = Table(box=None, pad_edge=False)
    for column, title in enumerate(header):
        layout.add_column(title, justify="left" if column < text_columns else "right", overflow="fold")
    for row in rows:
        layout.add_row(*row)
    text = io.StringIO()
    Console(file=text, width=width, color_system=None, force_jupyter=False).print(layout)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _markdown(text: str) -> str:
    plain = re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", escaped(text)).replace("&", "&amp;").replace("<", "&lt;")
    return f"**{plain}**" if isinstance(text, Bold) else plain


def markdown_rows(table: Cells, text_columns: int = 1) -> str:
    """For cells that are Markdown already."""
    header, *rows = table
    rule = ["---" if column < text_columns else "---:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def as_markdown(table: Cells, caption: str) -> str:
    return f"{_markdown(caption)}\n\n{markdown_rows([list(map(_markdown, row)) for row in table])}\n"


def _is_in_latex(letter: str) -> bool:
    """pdfLaTeX stops at other letters, so those are spelt out, as in Python."""
    return letter in _LATEX or " " <= letter <= "~" or ("À" <= letter <= "ÿ" and letter not in "ÐðÞþ")


def _latex(text: str) -> str:
    plain = "".join(_LATEX.get(letter, letter) for letter in escaped(text, _is_in_latex))
    plain = re.sub("-(?=-)", "-{}", plain)
    return rf"\textbf{{{plain}}}" if isinstance(text, Bold) else plain


def as_latex(table: Cells, caption: str) -> str:
    """It needs the package booktabs."""
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in table)
    lines = [
        *(r"\begin{table}", r"\centering\footnotesize", rf"\caption{{{_latex(caption)}}}"),
        rf"\begin{{tabular}}{{l{'r' * (len(table[0]) - 1)}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"),
    ]
    return "\n".join(lines) + "\n"


def frame_of(rows: Sequence[Mapping[str, Any]]) -> "DataFrame":
    """None becomes NaN, so that a column of undefined figures is still numeric."""
    from pandas import DataFrame  # which is slow to import

    return DataFrame([{key: math.nan if one is None else one for key, one in row.items()} for row in rows])


def _inert(cell: Any) -> Any:
    """An apostrophe in front keeps text from being run as a formula."""
    if not isinstance(cell, str):
        return None if isinstance(cell, float) and math.isnan(cell) else cell
    is_formula = unicodedata.normalize("NFKC", cell).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{escaped(cell)}" if is_formula else escaped(cell)


def write_rows(path: PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    """There is a column for every key that any row has."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    buffer = io.StringIO()
    csv.writer(buffer).writerow(map(_inert, columns))
    cells = ([_inert(row.get(column)) for column in columns] for row in rows)
    csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC).writerows(cells)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which simpler readers trip on.
    write_text(path, text if text.isascii() else "\ufeff" + text)
