"""A comparison as a table in LaTeX, with booktabs, and in Markdown."""

import math
import re
from collections.abc import Callable

from sdncc_bench.comparisons import Column, Comparison
from sdncc_env.rendering.text import escaped

_NOTE = (
    "Means, with half the width of their 95% intervals. Bold beats every other row in a paired test, which "
    "needs two or more training seeds for each learner."
)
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


def _latex(text: str) -> str:
    """pdfLaTeX stops at letters beyond Latin-1, so those without a command are spelt out, as in Python."""
    plain = escaped(
        text, lambda one: one in _LATEX or (one.isascii() and one.isprintable()) or _is_latin(one)
    )
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(letter, letter) for letter in plain))


def _is_latin(letter: str) -> bool:
    return "À" <= letter <= "ÿ" and letter not in "ÐðÞþ"


def _markdown(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", escaped(text))
    return text.replace("&", "&amp;").replace("<", "&lt;")


def _cell(column: Column, method: str) -> str:
    """All of a column's figures have the decimals that show three digits of its usual one."""
    if method not in column.estimates:
        return "-"
    sizes = sorted(abs(one.value) for one in column.estimates.values() if one.value) or [1]
    decimals = min(max(2 - math.floor(math.log10(sizes[len(sizes) // 2])), 0), 9)
    value, low, high = column.estimates[method]
    return f"{value:z,.{decimals}f}" + ("" if math.isnan(low) else f" ± {(high - low) / 2:,.{decimals}f}")


def _rows(comparison: Comparison, text: Callable[[str], str], bold: str) -> list[list[str]]:
    def cell(column: Column, method: str) -> str:
        return (bold if column.best == method else "%s") % text(_cell(column, method))

    header = [text(title) for title in ("method", *(column.title for column in comparison.columns))]
    return [header] + [
        [text(method), *(cell(column, method) for column in comparison.columns)]
        for method in comparison.methods
    ]


def latex_table(comparison: Comparison) -> str:
    header, *rows = (" & ".join(row) + r" \\" for row in _rows(comparison, _latex, r"\textbf{%s}"))
    lines = [
        *(r"\begin{table}", r"\centering\footnotesize"),
        rf"\caption{{{_latex(f'{comparison.caption}. {_NOTE}')}}}",
        rf"\begin{{tabular}}{{l{'r' * len(comparison.columns)}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"),
    ]
    return "\n".join(lines) + "\n"


def markdown_table(comparison: Comparison) -> str:
    header, *rows = _rows(comparison, _markdown, "**%s**")
    lines = (f"| {' | '.join(row)} |" for row in (header, ["---", *["---:"] * len(header[1:])], *rows))
    return "\n".join([_markdown(f"{comparison.caption}. {_NOTE}"), "", *lines]) + "\n"
