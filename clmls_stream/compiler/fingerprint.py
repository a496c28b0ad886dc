"""A hash of all that a kernel's machine code depends on. numba's own cache looks at the kernel's file alone."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

KIND = "compiled_as"  # the attribute in which a function holds the name of its decorator
_HERE = Path(__file__).parent
_FOREIGN = ("numpy", "numba", "math", "cmath", "operator", __package__)  # known by their versions, or by their files


@cache
def of_sources(folder: Path) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))).hexdigest()


def of_kernel(function: Callable[..., Any]) -> bytes:
    """Of the code and constants that it reaches, however they were imported, and of this folder's files."""
    return hashlib.sha256("\0".join([of_sources(_HERE), *_describe(function, set())]).encode()).digest()


def _describe(value: Any, seen: set[int], attributes: Iterable[str] = ()) -> Iterator[str]:
    if isinstance(value, ModuleType):
        yield value.__name__
        if not value.__name__.startswith(_FOREIGN):
            yield from _look_up(attributes, vars(value), seen)
    elif isinstance(value, tuple):
        yield repr(getattr(value, "_fields", len(value)))
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, type):
        yield repr((value.__name__, list(value) if issubclass(value, Enum) else getattr(value, "_fields", None)))
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, int | float | complex | str | np.generic | np.dtype | Enum):
        yield repr((type(value).__name__, value))
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames))
        yield from _describe(value.co_consts, seen)
    elif isinstance(function := getattr(value, "py_func", value), FunctionType):
        yield repr((function.__qualname__, getattr(function, KIND, None)))
        if id(function) not in seen and not function.__module__.startswith(_FOREIGN):
            seen.add(id(function))
            cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
            yield from _describe((function.__code__, function.__defaults__, cells), seen)
            yield from _look_up(function.__code__.co_names, function.__globals__, seen)
    else:
        yield str(getattr(value, "__name__", type(value).__name__))


def _look_up(names: Iterable[str], space: dict[str, Any], seen: set[int]) -> Iterator[str]:
    for name in filter(space.__contains__, names):
        others = [other for other in names if other != name] if isinstance(space[name], ModuleType) else ()
        yield from _describe(space[name], seen, others)
