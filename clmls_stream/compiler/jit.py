"""The one set of compiler options that every kernel uses."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from . import fingerprint
from .announcing import announce_compilation
from .internals import HAS_CACHE, HAS_OPTIONS, HAS_PIPELINE
from .target import BYTES

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # The full fast-math set would let the compiler drop the checks for NaN.
    "fastmath": {"contract", "nsz"},
}
_NO_WRAPPER: dict[str, Any] = {}
_PIPELINES: dict[str, type] = {}
if HAS_OPTIONS:
    _OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}  # kernels never allocate, so they count no references
    _NO_WRAPPER["no_cpython_wrapper"] = True
if HAS_OPTIONS and HAS_PIPELINE:
    from .pipeline import PIPELINES

    _PIPELINES |= PIPELINES
if HAS_CACHE:
    from .cache import KernelCache

ZERO: Any = np.int64(0)  # a literal would compile a second copy of the routine that it is passed to
ONE: Any = np.int64(1)
_ENTRIES: dict[object, Callable[..., Any]] = {}
announce_compilation()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler keeps most of the millions of objects that it makes, so looking through them only costs time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # count them as old, without a look
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()


def _options(function: Callable[..., Any], kind: str) -> dict[str, Any]:
    """For a function of that kind. It is marked with it, so that another decorator gives another fingerprint."""
    vars(function)[fingerprint.KIND] = kind
    return _OPTIONS | ({"pipeline_class": _PIPELINES[kind]} if kind in _PIPELINES else {})


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and cache it on disk where any folder is writable."""
    return _entry_point(function, _options(function, "kernel"))


def compact_kernel(function: Function) -> Function:
    """Like `kernel`, with no loop unrolled: half the machine code, for a large kernel that is no slower for it."""
    return _entry_point(function, _options(function, "compact_kernel"))


def _entry_point(function: Function, options: dict[str, Any]) -> Function:
    compiled = numba.njit(**options)(function)
    with suppress(OSError, RuntimeError):  # the sources cannot be read, or no folder can be written
        if HAS_CACHE and hasattr(compiled, "_cache"):
            fingerprint.of_sources(Path(__file__).parent)  # now: the files may change while we run
            compiled._cache = KernelCache(function)
        else:  # numba files the code under this name, and would not notice an edit in another file
            function.__qualname__ += f"_{BYTES}_{fingerprint.of_sources(Path(__file__).parents[1])[:12]}"
            compiled = numba.njit(cache=True, **options)(function)
    compiled.compile = _collector_paused()(compiled.compile)
    return cast(Function, compiled)


def kind_of(value: object) -> object:
    """All that decides a value's type in a kernel. numba's own look takes long enough to slow a processor's start."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(kind_of, value)
    return getattr(value, "_numba_type_", type(value))


class Direct:
    """Call a kernel without the look at its arguments' types, which can cost more than a short block's work.

    Every call must have the types of the first, layouts included: nothing checks them.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        key = self._compiled, kind_of(arguments)
        if key not in _ENTRIES:
            entry = self._compiled.compile(tuple(map(numba.typeof, arguments)))
            _ENTRIES[key] = entry if callable(entry) else self._compiled
        self.call = _ENTRIES[key]
        return self.call(*arguments)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. Left unsaid, it would be inlined if its first caller was."""
    return cast(Function, numba.njit(forceinline=False, **_NO_WRAPPER, **_options(function, "routine"))(function))


def unrolled(function: Function) -> Function:
    """Like `routine`, with its loops unrolled even in a `compact_kernel`."""
    return cast(Function, numba.njit(forceinline=False, **_NO_WRAPPER, **_options(function, "unrolled"))(function))


def inline(function: Function) -> Function:
    """Like `routine`, for a small function inside a hot loop."""
    return cast(Function, numba.njit(forceinline=True, **_NO_WRAPPER, **_options(function, "inline"))(function))


def expanded(function: Function) -> Function:
    """Paste a function into its caller before typing, for results that a call cannot return, such as records."""
    return cast(Function, numba.njit(inline="always", **_options(function, "expanded"))(function))


def shared(function: Function) -> Function:
    """Like `inline`, but it stays a plain function to Python, so that both can use one definition."""
    return cast(Function, register_jitable(forceinline=True, **_options(function, "shared"))(function))
