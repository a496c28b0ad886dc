"""Carry a reference from the clock that plays it to the clock that hears it."""

import threading
import time

import numpy as np

from ..core.checks import Samples
from .clocks import Governor, Resampler
from .ring import Ring

JITTER = 0.02  # seconds by which the playing side may be late
_PLENTY = 0.25  # seconds; with this much queued there is no need to wait for more
SLACK = 0.006  # seconds; callbacks that swap their order move the level, and that is not drift
_TOLERANCE = 0.06
_STUTTER = 0.25  # seconds; a gap shorter than this was an underrun, and not the end of a sound
_DEAF = 1.0  # seconds of playing with nobody taking, after which what has been played is stale


class Bridge:
    """One side puts frames at its own rate, from any thread, and never waits for the other, which takes them."""

    def __init__(self, channels: int, source_rate: float, rate: float, seconds: float, slack: float = SLACK) -> None:
        self._ring = Ring(max(1, int(seconds * source_rate)), channels, "float32")
        self._ring.skip(self._ring.put(np.zeros((self._ring.capacity, channels), "f4")))  # so that memory stays flat
        self._resampler, self._governor = Resampler(channels, source_rate / rate), Governor(slack, slack + _TOLERANCE)
        self._source_rate, self._rate, self._putting = source_rate, rate, threading.Lock()
        self._wait: int | None = None  # frames of silence before the queue starts to flow, or None while it is empty
        self._cut: tuple[int, int] | None = None  # the frames from and to which a `clear` skips
        self._clear_to = self._margin = 0
        self._untaken: tuple[float, float] | None = None  # when the first and the last put since a take were
        self._idle = np.inf
        self.underruns = self._stale = 0

    @property
    def queued(self) -> float:
        """In seconds."""
        return (self._ring.available + max(0.0, self._resampler.ahead - self._resampler.reach)) / self._source_rate

    @property
    def lost(self) -> int:
        """Frames that did not fit, or that went stale."""
        return self._ring.dropped + self._stale

    @property
    def trim(self) -> float:
        return self._governor.trim

    @property
    def is_flowing(self) -> bool:
        return self._wait is not None

    def keep_only(self, frames: int) -> None:
        """For the taking side: drop all but the newest."""
        self._ring.skip(max(0, self._ring.available - frames))
        self._governor.let_go()

    def put(self, frames: Samples) -> None:
        with self._putting:
            self._ring.write(frames)
            now = time.monotonic()
            self._untaken = (self._untaken or (now,))[0], now

    def clear(self) -> None:
        self._clear_to = self._ring.written

    def take(self, count: int, lead_in: int) -> Samples:
        """A sound that begins is held back for `lead_in` frames, which is the slack against jitter from then on."""
        ring, output = self._ring, np.zeros((count, self._ring.channels))
        self._drop_stale(count)
        if self._wait is None and ring.available:
            self.underruns += bool(self._idle < _STUTTER * self._rate)
            self._wait = self._margin = 0 if self.queued > _PLENTY + count / self._rate else lead_in
            self._governor.let_go()
        if self._wait is None:
            self._idle += count
            return output
        silent = min(count, self._wait)
        self._wait -= silent
        if self._feed(self._resampler.shortfall(count - silent, self.trim), count):
            if self._governor.observe(self.queued, count / self._rate):
                self._governor.let_go()
        else:
            self._wait, self._idle = None, 0
        output[silent:] = self._resampler.pull(count - silent, self.trim)
        return output

    def _feed(self, needed: int, count: int) -> bool:
        """Whether there was enough."""
        ring, clear_to = self._ring, self._clear_to
        if clear_to > ring.taken:  # what was handed over before the cut, but is held back here, did sound
            start = self._cut[0] if self._cut else ring.taken + int((self._margin + count) * self._resampler.step)
            self._cut = start, clear_to
        if self._cut and ring.taken + needed >= min(self._cut):
            before = ring.read(max(0, min(self._cut) - ring.taken))
            self._resampler.push(before)
            ring.skip(max(0, self._cut[1] - ring.taken))
            self._cut, needed = None, needed - len(before)
            self._governor.let_go()
        frames = ring.read(needed)
        self._resampler.push(frames)
        return len(frames) == needed

    def _drop_stale(self, count: int) -> None:
        """Playback that went on for a while before the capture started has long since been heard."""
        untaken, self._untaken = self._untaken, None
        if untaken and untaken[1] - untaken[0] > _DEAF + count / self._rate:
            stale = min(
                self._ring.available, int((time.monotonic() - untaken[0] - count / self._rate) * self._source_rate)
            )
            self._ring.skip(stale)
            self._stale, self._wait, self._idle = self._stale + stale, None, np.inf
