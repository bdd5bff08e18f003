"""Users' Python modules, which travel to workers as source."""

import importlib.util
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from sdncc_env import InputError
from sdncc_env.inputs import as_input

_RUN_FROM: dict[str, bytes] = {}


@dataclass(frozen=True)
class Module:
    name: str
    source: bytes | None = field(repr=False)
    """None if it is installed."""


def source_file(name: str, folder: Path) -> Path:
    return folder.joinpath(*name.split(".")).with_suffix(".py")


def is_dotted_name(name: str) -> bool:
    return all(part.isidentifier() for part in name.split("."))


def find_module(name: str, folder: Path) -> Module:
    """A file in `folder` comes before an installed module."""
    if not is_dotted_name(name):
        raise InputError("this is not a module's name")
    if (path := source_file(name, folder)).is_file():
        return Module(name, as_input(path).read_bytes())
    package = name.partition(".")[0]
    if package not in sys.modules and importlib.util.find_spec(package) is None:
        raise InputError(f"there is no file {path}, and no such module is installed")
    return Module(name, None)


def run_source(name: str, source: bytes, path: Path) -> ModuleType:
    """Make `source` the module `name`. No bytecode is cached, so an edit within the same second counts."""
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _is_imported(module: Module) -> bool:
    if module.name not in sys.modules:
        return False
    if module.name in _RUN_FROM:
        return _RUN_FROM[module.name] == module.source
    file = Path(getattr(sys.modules[module.name], "__file__", None) or "")
    if not (file.is_file() and file.read_bytes() == module.source):
        raise InputError(f"another module called {module.name!r} is already imported; rename yours")
    return True


def import_module(module: Module, path: Path) -> None:
    """Import it, unless this process has already run the same source. `path` is where that lies."""
    try:
        if module.source is None:
            importlib.import_module(module.name)
        elif not _is_imported(module):
            run_source(module.name, module.source, path)
            _RUN_FROM[module.name] = module.source
    except (ImportError, SyntaxError) as error:
        raise InputError(f"cannot import {module.name}: {error}") from None
