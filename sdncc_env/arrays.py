"""Array types, read-only arrays, and the decorators that compile loops over arrays."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields
from functools import cache
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Floats32 = NDArray[np.float32]
Ints16 = NDArray[np.int16]
Mask = NDArray[np.int8]
Indices = NDArray[np.uint32]
"""Unsigned, which spares compiled code a test for negative indices."""

_DTYPES: dict[Any, str] = {
    Bools: "bool",
    Floats: "float64",
    Floats32: "float32",
    Ints: "int64",
    Ints16: "int16",
    Mask: "int8",
    Indices: "uint32",
}

NEWEST_TESTED_NUMBA = (0, 68)
_OPTIONS = {"nopython": True, "error_model": "numpy", "nogil": True}

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Parts = TypeVar("_Parts", bound=tuple[Any, ...])


@cache
def _layout(kind: Any) -> dict[str, tuple[Any, ...]]:
    """Each field's type, followed by its axes."""
    hints = get_type_hints(kind, include_extras=True)
    return {
        name: get_args(hint) if get_origin(hint) is Annotated else (hint,) for name, hint in hints.items()
    }


def zeros(kind: type[_Parts], sizes: Mapping[str, int], *leading: int, **given: Any) -> _Parts:
    """A named tuple of new arrays, as its fields declare them, but for those that are `given`.

    `room: Annotated[Floats, 2, "S"]` has the shape `(*leading, 2, sizes["S"])`.
    """
    for name, (array_type, *axes) in _layout(kind).items():
        if name not in given:
            shape = [sizes[axis] if isinstance(axis, str) else axis for axis in axes]
            given[name] = np.zeros((*leading, *shape), _DTYPES[array_type])
    return kind(**given)


def frozen(values: Array) -> Array:
    """A read-only copy. It lies in a `bytes` object, so that not even its flag can be set back."""
    return np.ndarray(values.shape, values.dtype, values.tobytes())


def frozen_parts(parts: _Parts) -> _Parts:
    """A named tuple like `parts`, whose arrays are `frozen`."""
    return type(parts)(*(frozen(part) if isinstance(part, np.ndarray) else part for part in parts))


def frozen_as(kind: Callable[..., _Parts], *parts: Any) -> _Parts:
    return frozen_parts(kind(*parts))


class RebuiltOnCopy:
    """For a dataclass that holds read-only arrays, which numpy would copy or unpickle as writable ones.

    A copy goes through the constructor instead, and takes no cached property along.
    """

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self) if field.init)


@cache
def _own_compiler() -> Callable[..., Any] | None:
    """None if numba's private classes have changed, so that one small kernel cannot call another."""
    with suppress(Exception):  # a changed class can fail in any way, and so can the import
        from sdncc_env.kernel_compiler import cached_kernel

        doubled = cached_kernel(lambda x: 2 * x, _nrt=False, forceinline=True, **_OPTIONS)
        trial = cached_kernel(lambda x: doubled(x) + 1, **_OPTIONS)
        if numba.version_info.short <= NEWEST_TESTED_NUMBA or trial(20) == 41:
            return cached_kernel
    tested = "{}.{}".format(*NEWEST_TESTED_NUMBA)
    warnings.warn(
        f"sdncc cannot keep compiled code with numba {numba.__version__}, so each process compiles anew. "
        f"To start quickly, upgrade sdncc or install numba {tested}",
        RuntimeWarning,
        stacklevel=1,
    )
    return None


def _compile(function: _Function, fastmath: bool = False, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT or (own := _own_compiler()) is None:
        # With no cache: numba's would keep the old code of whatever the kernel calls in other files.
        return cast(_Function, numba.jit(function, fastmath=fastmath, **_OPTIONS))
    return cast(_Function, own(function, fastmath=fastmath, **options, **_OPTIONS))


def kernel(function: _Function) -> _Function:
    """Compile on first call, and again for each new mix of read-only and writable arguments."""
    return _compile(function)


def inner_kernel(function: _Function) -> _Function:
    """Compile a function that allocates no array.

    It then counts no references, which otherwise costs more than a short loop's arithmetic.
    """
    return _compile(function, _nrt=False)


def simd_kernel(function: _Function) -> _Function:
    """An `inner_kernel` whose sums may be reordered into vector instructions. Inputs must be finite."""
    return _compile(function, _nrt=False, fastmath=True)


def inlined_simd_kernel(function: _Function) -> _Function:
    """Both a `simd_kernel` and an `inlined_kernel`."""
    return _compile(function, _nrt=False, fastmath=True, forceinline=True)


def inlined_kernel(function: _Function) -> _Function:
    """An `inner_kernel` compiled into its callers: a call would copy every array of its named tuples."""
    return _compile(function, _nrt=False, forceinline=True)
