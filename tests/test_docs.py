"""Runs each block of the manual that follows `<!-- tested -->`, and checks the manual's links."""

import inspect
import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sdncc_env import InputError
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED = re.compile(r"^<!-- tested -->\n```(\w+)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_page(page):
    """In a process of its own, since pages register scenarios and solvers."""
    from sdncc_cli.main import build_app

    namespace = {"__name__": "__main__"}
    for language, file_name, code in TESTED.findall(text_of(page)):
        if file_name:
            Path(file_name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if words := shlex.split(line, comments=True):
                    assert words[0] == "sdncc"
                    assert not build_app()(words[1:], standalone_mode=False)


@pytest.mark.slow
@each_page([page for page in PAGES if "<!-- tested -->" in text_of(page)])
def test_the_code_runs(page, tmp_path):
    assert len(TESTED.findall(text_of(page))) == text_of(page).count("<!-- tested -->\n")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    subprocess.run([sys.executable, __file__, page], cwd=tmp_path, check=True)


@each_page(PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", text_of(page), flags=re.MULTILINE | re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(
        re.findall(r"docs/[\w-]+\.md", text_of(PAGES[0]))
    )


def is_ours(thing):
    return thing.__module__.startswith("sdncc")


def is_another_librarys_hook(thing):
    """Such as `forward` or `step_wait`, whose parameters that library explains."""
    # Imported here, since each page's code runs through this file.
    from stable_baselines3.common.policies import ActorCriticPolicy

    from sdncc_agents.policy import NetworkPolicy

    owner, _, name = thing.__qualname__.rpartition(".")
    bases = pkgutil.resolve_name(f"{thing.__module__}:{owner}").__mro__ if owner else ()
    if NetworkPolicy in bases:  # it is mixed into one of SB3's actor-critic policies
        bases += (ActorCriticPolicy,)
    return any(name in vars(base) for base in bases if not is_ours(base))


def callables_in(thing):
    """The public functions, classes and methods that the API reference shows for a module or class."""
    if inspect.ismodule(thing):
        for name in thing.__all__:
            yield from callables_in(getattr(thing, name))
    elif callable(thing) and thing is not InputError:  # it has no signature of its own
        yield thing
        if inspect.isclass(thing):
            names = (name for base in thing.__mro__ if is_ours(base) for name in vars(base))
            members = (getattr(thing, name) for name in names if not name.startswith("_"))
            yield from filter(inspect.isroutine, members)


@pytest.mark.parametrize(
    "path",
    re.findall(r"^::: (\S+)", text_of(ROOT / "docs/api.md"), re.M),
)
def test_the_api_reference_documents_every_parameter(path):
    missing = [
        f"{thing.__qualname__}: {name}"
        for thing in callables_in(pkgutil.resolve_name(path))
        if is_ours(thing) and not is_another_librarys_hook(thing)
        for name in inspect.signature(thing).parameters
        if name != "self"
        and name[0] != "_"
        and not re.search(rf"^ +\**{name}:", inspect.getdoc(thing) or "", re.MULTILINE)
    ]
    assert not missing, missing


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
