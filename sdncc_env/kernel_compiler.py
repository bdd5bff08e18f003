"""Numba's compiler without the work that kernels do not need, and a cache of what it compiles.

Plain numba takes nearly twice as long over a first use. Its own cache watches only the file that a kernel
stands in, so it keeps the old code of whatever the kernel calls in other files. Ours goes by a hash of
everything that was compiled in. Both build on numba's private classes, which any new version may change.
"""

import gc
import hashlib
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher
from platformdirs import user_cache_path

from sdncc_env.errors import InputError
from sdncc_env.files import replacing

_UNUSED_VERSION_LIFE_S = 30 * 86_400
_CHECKSUM_BYTES = 32


@cache
def _announce_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("sdncc: compiling for this first use. Later runs will start at once.", file=sys.stderr)


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _ingredients(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[object]:
    """What numba freezes into a kernel that refers to `value`, and to attributes called `names`."""
    if isinstance(value, ModuleType):
        yield value.__name__
        if value is not np and id(value) not in seen:
            for name in filter(vars(value).__contains__, names):
                yield from _ingredients(vars(value)[name], names, seen | {id(value)})
    elif function := getattr(value, "py_func", None):
        yield function.__module__, function.__qualname__, function.__defaults__, value.targetoptions
        if id(value) not in seen:
            seen.add(id(value))
            yield from _function_ingredients(function, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif callable(value):
        yield getattr(value, "__name__", None), getattr(value, "_fields", None)
    else:
        yield value


def _function_ingredients(function: Any, seen: set[int]) -> Iterator[object]:
    for cell in function.__closure__ or ():
        yield from _ingredients(cell.cell_contents, (), seen)
    for code in _code_objects(function.__code__):
        constants = [None if one is function.__doc__ else one for one in code.co_consts]
        yield code.co_code, code.co_names, [one for one in constants if not isinstance(one, CodeType)]
        for name in filter(function.__globals__.__contains__, code.co_names):
            yield from _ingredients(function.__globals__[name], code.co_names, seen)


def _layout(kind: Any) -> object:
    """An argument's type. The name of a named tuple's type leaves out its home and its fields' order."""
    if not isinstance(kind, numba.types.BaseNamedTuple):
        return str(kind)
    return kind.instance_class.__module__, str(kind), kind.fields, [_layout(part) for part in kind.types]


def _checksum(path: Path, pickled: bytes) -> bytes:
    """It covers the name too, so that one kernel's file does not pass for another's."""
    return hashlib.sha256(path.name.encode() + pickled).digest()


def _read(path: Path, context: Any) -> Any:
    """The compiled kernel, or None. Damaged machine code would crash the process, so it is checked first."""
    with suppress(Exception):  # such as a missing file, or a pickled class that has since moved
        stored = path.read_bytes()
        pickled, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
        if checksum == _checksum(path, pickled):
            return compiler.CompileResult._rebuild(context, *pickle.loads(pickled))
    return None


class KernelCache(NullCache):  # type: ignore[misc]
    """Takes the place of a numba dispatcher's cache. A file that is damaged or out of reach is a miss."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def _path(self, signature: Any, context: Any) -> Path:
        machine = sys.version, numba.__version__, np.__version__, context.codegen().magic_tuple()
        switches = numba.config.BOUNDSCHECK, int(numba.config.OPT), numba.config.DEBUGINFO_DEFAULT
        arguments = [_layout(kind) for kind in getattr(signature, "args", signature)]
        key = repr((machine, switches, arguments, list(_ingredients(self._dispatcher, (), set()))))
        function = self._dispatcher.py_func
        digest = hashlib.sha256(key.encode()).hexdigest()[:32]
        folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("sdncc"))
        return folder / "kernels" / f"{function.__module__}.{function.__name__}-{digest}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context)
        if (compiled := _read(path, context)) is None:
            _announce_compiling()
            return None
        with suppress(OSError):
            path.touch()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses in this process
            return
        path = self._path(signature, compiled.target_context)
        pickled = serialize.dumps(compiled._reduce())
        with suppress(InputError, OSError):
            with replacing(path) as scratch:
                scratch.write_bytes(pickled + _checksum(path, pickled))
            for other in path.parent.glob(path.name.rpartition("-")[0] + "-*.nbc"):
                if time.time() - other.stat().st_mtime > _UNUSED_VERSION_LIFE_S:
                    other.unlink()


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Each caller links this code in, and optimises and assembles it as its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper
        library = _CalleeLibrary if state.flags.no_compile else JITCodeLibrary
        state.library = library(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        # Compiling makes millions of objects, which the collector would scan again and again.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class Callee(CPUDispatcher):  # type: ignore[misc]
    """A kernel as other kernels call it. It has no machine code of its own, and so no cache."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile it again for each constant that it is passed.
        return super().get_call_template([numba.types.unliteral(kind) for kind in args], kws)

    def add_overload(self, compiled: Any) -> None:
        # Callers look the code up by its entry point, for which any unique key will do.
        self.targetctx.insert_user_function(compiled.fndesc, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=compiled.fndesc)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it. Unpacking named tuples for that can take longer to compile than the
    kernel itself, so other kernels call a twin that has no such wrapper."""

    callee: Callee

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.callee)


def cached_kernel(function: Callable[..., Any], **options: Any) -> Kernel:
    # An option that is left out would be inherited from whichever caller happens to be compiled first.
    options = {"_nrt": True, "fastmath": False, "no_cfunc_wrapper": True} | options
    compiled = Kernel(function, targetoptions=options, pipeline_class=KernelCompiler)
    compiled._cache = KernelCache(compiled)
    options = options | {"no_cpython_wrapper": True}
    compiled.callee = Callee(function, targetoptions=options, pipeline_class=KernelCompiler)
    return compiled
