import io
import sys
from types import SimpleNamespace

import pytest

from sdncc_cli import console


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_piped_table_is_plain_even_where_colour_is_forced(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    console.print_table(["name", "cost"], [["a", "1"], ["longer", "20"]])
    assert capsys.readouterr().out == "name    cost\na          1\nlonger    20\n"


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_names_stay_text(stream, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream())
    console.print_table(["[b]name"], [["[red]a[/] :smile:"], ["b\x1b[2J\nc\u202e"]])
    console.say("d\x1b]0;title\x07")
    for text in ("[b]name", "[red]a[/] :smile:", r"b\x1b[2J\nc\u202e", r"d\x1b]0;title\x07"):
        assert text in sys.stdout.getvalue()


@pytest.mark.parametrize("on_terminal", [False, True])
def test_a_name_that_the_output_cannot_encode_is_escaped(on_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: on_terminal)
    console.say("Zürich")
    console.print_table(["name"], [["Zürich"]])
    assert sys.stdout.buffer.getvalue().count(rb"Z\xfcrich") == 2


def test_piped_progress_is_a_plain_line_now_and_then(capsys, monkeypatch):
    seconds = iter([0, 1, 16, 16, 17, 40, 40])
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=seconds.__next__))
    with console.progress_bar() as progress:
        for done, total in ((1, 4), (2, 4), (3, 4), (4, None)):
            progress("solving", done, total)
    assert capsys.readouterr() == ("", "solving: 50%\nsolving\n")


def test_a_terminal_gets_a_bar_and_results_stay_on_standard_output(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    with console.progress_bar() as progress:
        progress("[red]solving", 1, 4)
        console.say("a result")
    assert "[red]solving" in sys.stderr.getvalue()
    assert "25%" in sys.stderr.getvalue()
    assert sys.stdout.getvalue() == "a result\n"
