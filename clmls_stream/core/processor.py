"""What all processors share: copying, pickling, saving and resetting, all from one account of their state."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import Any, Self, TypeAlias

import numpy as np

from . import saving
from .atomic import PathLike
from .checks import Samples

State: TypeAlias = dict[str, Samples]


class Processor(ABC):
    _warm_up_frames = 1  # how much input it takes to reach every kernel

    @property
    def latency(self) -> int:
        """How many samples late the output is."""
        return 0

    @abstractmethod
    def _process_frames(self, frames: Samples) -> Samples:
        """Process a (time, channels) block, as streams and devices carry it: any primary comes first."""

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """Constructor arguments that give the present settings."""

    @abstractmethod
    def _state(self) -> State:
        """Writable views of everything that carries from call to call. The names are the saved format."""

    def _restore(self, state: State) -> None:
        own = self._state()
        if own.keys() != state.keys():
            raise ValueError(f"its state does not match: {', '.join(sorted(own.keys() ^ state.keys()))}")
        for name, target in own.items():
            value = state[name]
            if value.shape != target.shape or value.dtype.kind != target.dtype.kind:
                raise ValueError(f"{name} should be {target.dtype} {target.shape}, not {value.dtype} {value.shape}")
            if not np.isfinite(value).all():
                raise ValueError(f"{name} is not finite")
            target[...] = value

    def _warm_up(self, channels: int) -> None:
        """Compile or load every kernel now, on a copy, so that a live stream never waits for one."""
        twin = copy.deepcopy(self)
        twin._process_frames(np.random.default_rng(0).standard_normal((self._warm_up_frames, channels)))

    def _remember_construction(self) -> None:
        self._initial = self._settings()

    def reset(self) -> None:
        """Return to the state, and the settings, at construction."""
        vars(self).update(vars(type(self)(**self._initial)))

    def save(self, path: PathLike) -> None:
        """Write the processor to a file, atomically. `clmls_stream.load` continues from it."""
        saving.save(self, path)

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
