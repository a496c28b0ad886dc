"""What the cancellers measure as they go: bad samples, clipping and reduction."""

import math

import numpy as np

from ..core.checks import LARGEST_SOUND, Samples
from ..core.jit import kernel
from ..core.lanes import flush_subnormals, restore_mode
from ..core.processor import State, fields

_RECORD = np.dtype(
    [
        *((name, "i8") for name in ("samples", "nonfinite", "clipped", "flat")),
        *((name, "f8") for name in ("peak", "last", "before", "after")),
    ]
)


@kernel
def _admit(record: Samples, primary: Samples, references: Samples, frames: Samples) -> None:
    s, count = record[0], frames.shape[1] - 1
    peak, last, flat = s.peak, s.last, s.flat
    for n in range(len(frames)):
        for channel in range(1 + count):
            value = references[n * count + channel - 1] if channel else primary[n]
            if not abs(value) < LARGEST_SOUND:
                value = 0.0
                s.nonfinite += 1
            frames[n, channel] = value if abs(value) > 1e-20 else 0.0  # the engines work in single precision

        # Clipping is a run that lands on the highest level yet and stays exactly there, or a sample at full scale.
        value = frames[n, 0]
        size = abs(value)
        if size > 1.01 * peak and not 0.999 <= peak <= size <= 1.3:
            s.clipped = 0
        peak = max(peak, size)
        if size < 0.99 * peak:
            flat = 0
        elif value != last:
            flat = 1 if abs(value - last) > 0.01 * size else 0
        elif flat:
            flat += 1
        s.clipped += flat >= 3 or 0.999 <= size <= peak <= 1.3
        last = value
    s.peak, s.last, s.flat = peak, last, flat
    s.samples += len(frames)


@kernel
def _subtract(record: Samples, rate: float, primary: Samples, removed: Samples, cleaned: Samples) -> None:
    mode = flush_subnormals()
    s = record[0]
    before, after = s.before, s.after
    for n in range(len(cleaned)):
        cleaned[n] = primary[n] - removed[n]
        before = (1 - rate) * before + rate * primary[n] ** 2
        after = (1 - rate) * after + rate * cleaned[n] ** 2
    s.before, s.after = before, after
    restore_mode(mode)


class Meter:
    def __init__(self, samplerate: float) -> None:
        self._record, self._rate = np.zeros(1, _RECORD), 1 / max(samplerate, 10)

    def state(self) -> State:
        return fields(self._record)

    def admit(self, primary: Samples, references: Samples, frames: Samples) -> None:
        """Lay flat input out as `frames`, with NaN and infinity as zero."""
        _admit(self._record, primary, references, frames)

    def subtract(self, primary: Samples, removed: Samples, cleaned: Samples) -> None:
        _subtract(self._record, self._rate, primary, removed, cleaned)

    def count(self, name: str) -> int:
        return int(self._record[name][0])

    @property
    def reduction_db(self) -> float:
        """Over about the last second."""
        return decibels(self._record["before"][0], self._record["after"][0])


def decibels(power: float, over: float) -> float:
    """A ratio of powers that is 0 for silence against silence, and within ±200."""
    floor = 1e-20 * max(power, over) + 1e-300
    return 10 * math.log10((power + floor) / (over + floor))
