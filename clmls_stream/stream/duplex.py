"""A canceller for an application in which playback and capture come from different callbacks."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Samples
from ..core.processor import Processor, warm_up
from .bridge import JITTER, Bridge

_LONGEST_QUEUE = 120.0  # seconds
_LONGEST_BLOCK = 0.04  # seconds of a captured block that count toward the lead-in


@dataclass(frozen=True)
class DuplexStats:
    """`queued` is the seconds of playback not yet used. `dropped` counts its frames that were lost, and `underruns`
    the short gaps in it. `drift_ppm` is how much faster the playback clock runs. `saturated` counts output samples
    that were held at full scale.
    """

    queued: float
    dropped: int
    underruns: int
    drift_ppm: float
    saturated: int


def _samples(name: str, block: Any, channels: int) -> Samples:
    if not checks.is_bytes(block):
        return checks.numeric(name, block, real=True)
    data = bytes(block)
    if len(data) % (2 * channels):
        raise ValueError(
            f"{name} has {len(data)} bytes, which is no whole number of 16-bit frames of {channels} channel(s)"
        )
    return np.frombuffer(data, "<i2").reshape(-1, channels)


def _full_scale(name: str, samples: Samples) -> float:
    if samples.dtype.kind == "f":
        return 1.0
    if samples.dtype.kind != "i" or samples.itemsize not in (2, 4):
        raise TypeError(f"{name} must be floats, int16, int32 or bytes of 16-bit samples, got {samples.dtype}")
    return float(2 ** (8 * samples.itemsize - 1))


class Duplex:
    """Give it what goes to the loudspeaker and what comes from the microphone, in any blocks and on any clocks.

    Blocks are floats, int16, or bytes of 16-bit samples, with the canceller's references and channels interleaved.
    `playback_samplerate` is the canceller's own unless given.

    >>> import clmls_stream as cs
    >>> duplex = Duplex(cs.Canceller(16000, suppress=True), playback_samplerate=24000)
    >>> duplex.played(bytes(48000))
    >>> len(duplex.heard(bytes(640))), round(duplex.stats.queued, 2)
    (640, 0.98)
    """

    def __init__(self, canceller: Any, playback_samplerate: float | None = None) -> None:
        self._canceller: Any = canceller
        if not isinstance(canceller, Processor) or not hasattr(canceller, "references"):
            raise TypeError(f"canceller must be a Canceller, got {type(canceller).__name__}")
        self._rate, self._references = self._canceller.samplerate, self._canceller.references
        rate = self._rate if playback_samplerate is None else playback_samplerate
        checks.number("playback_samplerate", rate, self._rate / 64, self._rate * 64)
        if np.iscomplexobj(warm_up(canceller, self._canceller.channels + self._references)):
            raise ValueError("Duplex is for sound, but this canceller is for IQ")
        seconds = min(_LONGEST_QUEUE, checks.MAX_MATRIX / rate / self._references)
        self._bridge = Bridge(self._references, rate, self._rate, seconds)
        self._hearing, self._saturated = threading.Lock(), 0

    def played(self, block: ArrayLike | bytes | bytearray | memoryview) -> None:
        """Queue what goes to the loudspeaker, as it is handed over. It is used as time passes, and this never waits."""
        samples = _samples("the played block", block, self._references)
        frames = checks.block("the played block", samples, self._references, np.dtype(float))
        if len(frames):
            frames = checks.zero_nonfinite(frames, checks.LARGEST_SOUND)[0] / _full_scale("the played block", samples)
            self._bridge.put(frames.reshape(-1, self._references))

    @overload
    def heard(self, block: bytes | bytearray | memoryview) -> bytes: ...  # type: ignore[overload-overlap]
    @overload
    def heard(self, block: ArrayLike) -> Samples: ...
    def heard(self, block: Any) -> Any:
        """The microphone's block less the echo: as long, of the same type, and late by the canceller's latency."""
        channels = self._canceller.channels
        samples = _samples("the heard block", block, channels)
        scale = _full_scale("the heard block", samples)
        frames = checks.block("the heard block", samples, channels, np.dtype(float)).reshape(-1, channels) / scale
        lead_in = int(min(len(frames), _LONGEST_BLOCK * self._rate) + JITTER * self._rate)
        with self._hearing:
            cleaned = (
                self._canceller.process(frames, self._bridge.take(len(frames), lead_in)) if len(frames) else frames
            )
            if scale > 1:
                exact = np.rint(cleaned * scale)
                cleaned = np.clip(exact, -scale, scale - 1)
                self._saturated += int(np.count_nonzero(cleaned != exact))
        cleaned = cleaned.astype(samples.dtype).reshape(samples.shape)
        if checks.is_bytes(block):
            return bytearray(cleaned) if isinstance(block, bytearray) else cleaned.tobytes()
        return cleaned

    def clear(self) -> None:
        """Playback was cut short: forget what is queued."""
        self._bridge.clear()

    @property
    def stats(self) -> DuplexStats:
        bridge = self._bridge
        return DuplexStats(bridge.queued, bridge.lost, bridge.underruns, 1e6 * bridge.trim, self._saturated)
