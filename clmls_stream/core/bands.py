"""Split a stream into frequency bands and join it again, at any block length.

Frames overlap by three quarters. The analysis window is a Hann window, whose main lobe just fits the band
rate, so that little aliases; the synthesis window makes the pair reconstruct exactly.
"""

import numpy as np
from scipy import fft

from .checks import Samples
from .jit import kernel
from .lanes import at, flush_subnormals, put, restore_mode
from .processor import State

OVERLAP = 4


def smooth_length(limit: int) -> int:
    """The largest length up to `limit` with no prime factor above 7, which FFTs are fast at."""
    return next(length for length in range(max(1, limit), 0, -1) if pow(210, 64, length) == 0)


@kernel
def _cut(history: Samples, seen: int, block: Samples, window: Samples, frames: Samples, delayed: Samples) -> None:
    """Each row of `history` is a ring, written twice over so that a frame is always contiguous."""
    mode = flush_subnormals()
    size = len(window)
    hop = size // OVERLAP
    for channel in range(len(history)):
        ring, index, left, frame = history[channel], seen % size, hop - seen % hop, 0
        for n in range(len(block)):
            put(ring, index, block[n, channel])
            put(ring, index + size, block[n, channel])
            index = index + 1 if index + 1 < size else 0
            if channel == 0:
                put(delayed, n, at(ring, index))
            left -= 1
            if not left:
                target = frames[frame, channel]
                for j in range(size):
                    put(target, j, at(ring, index + j) * at(window, j))
                left, frame = hop, frame + 1
    restore_mode(mode)


@kernel
def _overlap_add(pending: Samples, seen: int, frames: Samples, window: Samples, output: Samples) -> None:
    mode = flush_subnormals()
    size = len(window)
    hop = size // OVERLAP
    index, frame = (seen + 1) % hop, 0
    for n in range(len(output)):
        if not index:
            source = frames[frame]
            for j in range(size - hop):
                put(pending, j, at(pending, j + hop) + at(source, j) * at(window, j))
            for j in range(size - hop, size):
                put(pending, j, at(source, j) * at(window, j))
            frame += 1
        put(output, n, at(pending, index))
        index = index + 1 if index + 1 < hop else 0
    restore_mode(mode)


class BandSplitter:
    """Call `split` on a block, then `join` on its frames. The output is `latency` samples late."""

    def __init__(self, longest_frame: int, channels: int) -> None:
        self.hop = smooth_length(longest_frame // OVERLAP)
        self.size = OVERLAP * self.hop
        self.bands, self.latency = self.size // 2 + 1, self.size - 1
        sine = np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size)
        self._analysis = sine**2
        # Both transforms divide by the size, and this makes up for one.
        self._synthesis = self.size * sine / np.tile((sine**3).reshape(OVERLAP, -1).sum(axis=0), OVERLAP)
        self._history, self._pending = np.zeros((channels, 2 * self.size)), np.zeros(self.size)
        self._seen = np.zeros(1, np.int64)

    def state(self) -> State:
        return {"history": self._history, "pending": self._pending, "seen": self._seen}

    def split(self, block: Samples) -> tuple[Samples, Samples]:
        """Float64 (n, channels) → complex64 (frames, channels, bands), and channel 0 late by `latency`."""
        seen = int(self._seen[0])
        frames = np.empty(((seen % self.hop + len(block)) // self.hop, len(self._history), self.size), np.float32)
        delayed = np.empty(len(block))
        _cut(self._history, seen, block, self._analysis, frames, delayed)
        return fft.rfft(frames, norm="forward"), delayed

    def join(self, spectra: Samples, count: int) -> Samples:
        """Complex64 (frames, bands) → the `count` samples that go with the block just split."""
        output = np.empty(count)
        _overlap_add(self._pending, int(self._seen[0]), fft.irfft(spectra, self.size), self._synthesis, output)
        self._seen[0] += count
        return output
