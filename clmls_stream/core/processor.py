"""What all processors share: copying, pickling, saving and resetting, all from one account of their state."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from typing import Any, Self, TypeAlias

import numpy as np

from .checks import Samples

State: TypeAlias = dict[str, Samples]


class Processor(ABC):
    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """Constructor arguments that give the present settings."""

    @abstractmethod
    def _state(self) -> State:
        """Writable views of everything that carries from call to call. The names are the saved format."""

    def _build(self, **settings: Any) -> None:
        type(self).__init__(self, **settings)

    def _restore(self, state: State) -> None:
        own = self._state()
        if own.keys() != state.keys():
            raise ValueError(f"its state does not match: {', '.join(sorted(own.keys() ^ state.keys()))}")
        for name, target in own.items():
            value = state[name]
            if value.shape != target.shape or value.dtype.kind != target.dtype.kind:
                raise ValueError(
                    f"{name} should be {target.dtype} {target.shape}, not {value.dtype} {value.shape}"
                )
            if not np.isfinite(value).all():
                raise ValueError(f"{name} is not finite")
            target[...] = value

    def _remember_construction(self) -> None:
        self._initial = self._settings()

    def reset(self) -> None:
        """Return to the state, and the settings, at construction."""
        self._build(**self._initial)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the processor to a file, atomically. `clmls_stream.load` continues from it."""
        from .saving import save

        save(self, path)

    @classmethod
    def _rebuild(cls, initial: dict[str, Any], settings: dict[str, Any], state: State) -> Self:
        processor = cls(**settings)
        processor._restore(state)
        processor._initial = initial
        return processor

    def __reduce__(self) -> tuple[Any, ...]:
        return self._rebuild, (self._initial, self._settings(), self._state())


def nested(prefix: str, state: State) -> State:
    return {f"{prefix}.{name}": value for name, value in state.items()}


def fields(record: Samples, names: Any = None) -> State:
    """Views of the fields of a one-element record array."""
    return {name: record[name] for name in names or record.dtype.names or ()}
