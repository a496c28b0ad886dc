"""What the cancellers measure as they go: bad samples, clipping and reduction."""

from typing import Any

import numpy as np

from ..core.checks import LARGEST_SOUND, Samples
from ..core.kernels.jit import Direct, inline, kernel
from ..core.kernels.lanes import at, power
from ..core.kernels.subnormals import flush_subnormals, restore_mode
from ..core.levels import decibels
from ..core.state import State, fields, record

_OFFSET_SPEED = 2.0  # over that of the powers
_TOTALS = record(whole="samples nonfinite")
_LEVELS = record(real="before after offset_before offset_after")
_CLIPPING = record(whole="clipped flat unbounded", real="peak last")


@inline
def _copy(totals: Any, source: Samples, frames: Samples, first: Any) -> float:
    """Into the columns from `first` on. Returns the largest power."""
    count, largest = len(source) // max(1, len(frames)), 0.0
    for channel in range(count):
        for n in range(len(frames)):
            value = at(source, n * count + channel)
            size = power(value)
            if not 1e-40 < size < LARGEST_SOUND**2:  # the engines work in single precision
                totals.nonfinite += not size < 1
                value = size = 0.0
            frames[n, first + channel], largest = value, max(largest, size)
    return largest


@inline
def _count_clipping(s: Any, samples: Samples) -> None:
    """Clipping is a run that lands on the highest level yet and stays exactly there, or a sample at full scale."""
    peak, last, flat = s.peak, s.last, s.flat
    for sample in samples:
        value = sample.real
        size = abs(value)
        if size < 0.99 * peak:
            flat = 0
        else:
            if size > 1.01 * peak and not 0.999 <= peak <= size <= 1.3:
                s.clipped = 0
            peak = max(peak, size)
            if value != last:
                flat = 1 if abs(value - last) > 0.01 * size else 0
            elif flat:
                flat += 1
            s.clipped += flat >= 3 or (0.999 <= size <= peak <= 1.3 and not s.unbounded)
        last = value
    s.peak, s.last, s.flat = peak, last, flat


@kernel
def _admit(totals: Samples, clipping: Samples, primary: Samples, references: Samples, frames: Samples) -> None:
    s = totals[0]
    loudest = np.sqrt(_copy(s, primary, frames, np.int64(0)))
    _copy(s, references, frames, len(clipping))
    for channel in range(len(clipping) if frames.itemsize == 8 else 0):  # IQ has no one full scale
        is_low = loudest < 0.99 * clipping[channel].peak  # then only the last sample leaves a trace
        _count_clipping(clipping[channel], frames[is_low * (len(frames) - 1) :, channel])
    s.samples += len(frames)


@kernel
def _subtract(levels: Samples, rate: float, primary: Samples, removed: Samples, cleaned: Samples) -> None:
    mode = flush_subnormals()
    follow = _OFFSET_SPEED * rate if primary.itemsize == 8 else 0.0  # a real signal's offset is not loudness
    for channel in range(len(levels)):
        s = levels[channel]
        before, after, offset_before, offset_after = s.before, s.after, s.offset_before, s.offset_after
        for n in range(len(cleaned)):
            cleaned[n, channel] -= removed[n, channel]
            heard, left = primary[n, channel], primary[n, channel] - removed[n, channel]
            before = (1 - rate) * before + rate * power(heard - offset_before)
            after = (1 - rate) * after + rate * power(left - offset_after)
            offset_before = (1 - follow) * offset_before + follow * heard.real
            offset_after = (1 - follow) * offset_after + follow * left.real
        s.before, s.after, s.offset_before, s.offset_after = before, after, offset_before, offset_after
    restore_mode(mode)


class Meter:
    def __init__(self, samplerate: float, channels: int) -> None:
        self._totals, self._clipping = np.zeros(1, _TOTALS), np.zeros(channels, _CLIPPING)
        self._s, self._rate = self._totals[0], 1 / max(samplerate, 10)
        self._levels = np.zeros(channels, _LEVELS)
        self._admit, self._subtract = Direct(_admit), Direct(_subtract)

    def state(self) -> State:
        return fields(self._totals) | fields(self._clipping) | fields(self._levels)

    def admit(self, primary: Samples, references: Samples, frames: Samples) -> None:
        """Lay flat input out as `frames`, with NaN and infinity as zero."""
        self._admit.call(self._totals, self._clipping, primary, references, frames)

    def subtract(self, primary: Samples, removed: Samples, cleaned: Samples) -> None:
        """Take `removed` from `cleaned` in place. The reduction is measured on `primary`, which is centred."""
        self._subtract.call(self._levels, self._rate, primary, removed, cleaned)

    def clear(self) -> None:
        self._totals[:] = self._levels[:] = self._clipping["clipped"] = 0

    def ignore_full_scale(self) -> None:
        """The samples are volts or the like, for which 1 is nothing special."""
        self._clipping["unbounded"] = 1

    @property
    def samples(self) -> int:
        return int(self._s["samples"])

    @property
    def nonfinite(self) -> int:
        return int(self._s["nonfinite"])

    @property
    def clipped(self) -> int:
        """In the worst channel."""
        return int(self._clipping["clipped"].max())

    @property
    def primary_power(self) -> float:
        return self._mean("before")

    @property
    def reduction_db(self) -> float:
        """Over about the last second."""
        return decibels(self._mean("before"), self._mean("after"))

    def _mean(self, name: str) -> float:
        return float(sum(self._levels[name].tolist())) / len(self._levels)
