"""What a processor has learnt, as named arrays in the terms of the problem. These names are the saved format."""

from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from .checks import Samples

State: TypeAlias = dict[str, Samples]


class _Passing(np.ndarray[Any, Any]):
    pass


def passing(state: State) -> State:
    """Mark state that soon mends itself, such as a gate's. A file may lack it, so a new field needs no new version."""
    return {name: value.view(_Passing) for name, value in state.items()}


def only_passing(state: State) -> State:
    return {name: value for name, value in state.items() if isinstance(value, _Passing)}


def nested(prefix: str, state: State) -> State:
    return {f"{prefix}.{name}": value for name, value in state.items()}


def part(prefix: str, state: State) -> State:
    """Undo `nested`."""
    return {name.removeprefix(f"{prefix}."): value for name, value in state.items() if name.startswith(f"{prefix}.")}


def without(prefix: str, state: State) -> State:
    """What `part` leaves."""
    return {name: value for name, value in state.items() if not name.startswith(f"{prefix}.")}


def record(whole: str = "", real: str = "") -> np.dtype[np.void]:
    """The type of a record that kernels update, from the names of its integer and its real fields."""
    return np.dtype([(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()])


def rows(module: str, name: str, names: str) -> Any:
    """Names for the rows of a table that kernels update, which `module` must keep under `name`."""
    return IntEnum(name, names, start=0, module=module)


def records(kind: type, count: int, real: str = "f8") -> Samples:
    """Records with the fields that a class annotates, and its values for any that have one."""
    return _first_record(kind, real, tuple(map(vars(kind).get, kind.__annotations__))).repeat(count)


@lru_cache(256)
def _first_record(kind: type, real: str, values: tuple[float | None, ...]) -> Samples:
    layout = [(name, "i8" if annotation is int else real) for name, annotation in kind.__annotations__.items()]
    return np.array([tuple(value or 0 for value in values)], layout)


def fields(records: Samples, names: Iterable[str] | None = None) -> State:
    """Views of the fields of a record array."""
    return {name: records[name] for name in names or records.dtype.names or ()}


def check_finite(state: State) -> None:
    for name, value in state.items():
        if not np.isfinite(value).all():
            raise ValueError(f"{name} is not finite")


def fill(targets: State, state: State) -> None:
    """Copy `state` into `targets`, which it must fit exactly."""
    if targets.keys() != state.keys():
        raise ValueError(f"its state does not match: {', '.join(sorted(targets.keys() ^ state.keys()))}")
    for name, target in targets.items():
        value = state[name]
        if value.shape != target.shape or value.dtype.kind != target.dtype.kind:
            raise ValueError(f"{name} should be {target.dtype} {target.shape}, not {value.dtype} {value.shape}")
        target[...] = value
