"""A ring of frames between one producer and one consumer."""

import contextlib
import queue
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core import checks
from ..core.checks import Samples


class Bell:
    """Wakes one waiting thread. Ringing never blocks, which `threading.Event` does not promise."""

    def __init__(self) -> None:
        self._rings: queue.SimpleQueue[None] = queue.SimpleQueue()

    def ring(self) -> None:
        if self._rings.empty():
            self._rings.put(None)

    def wait(self, seconds: float) -> None:
        with contextlib.suppress(queue.Empty):
            self._rings.get(timeout=max(0.0, seconds))


class RingBuffer:
    """Fixed memory for `capacity` frames of `channels` channels.

    One thread may write while another reads, with no lock: each moves only its own counter, and only
    after the frames are copied. Neither waits unless it is given a `timeout`.

    >>> ring = RingBuffer(4, 1, "float32")
    >>> ring.write([1, 2, 3, 4, 5]), ring.dropped
    (4, 1)
    >>> ring.read(6, pad=True).ravel().tolist(), ring.padded
    ([1.0, 2.0, 3.0, 4.0, 0.0, 0.0], 2)
    """

    def __init__(self, capacity: int, channels: int = 1, dtype: DTypeLike = "float32") -> None:
        channels = checks.whole("channels", channels, 1, checks.MAX_CHANNELS)
        capacity = checks.whole("capacity", capacity, 1, 4 * checks.MAX_MATRIX // channels)
        self._frames = np.zeros((capacity, channels), checks.sample_type(dtype))
        self._written = self._read = self._dropped = self._padded = 0
        self._arrival, self._departure = Bell(), Bell()

    @property
    def capacity(self) -> int:
        return len(self._frames)

    @property
    def channels(self) -> int:
        return int(self._frames.shape[1])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self._frames.dtype)

    @property
    def available(self) -> int:
        """Frames waiting to be read."""
        return self._written - self._read

    @property
    def space(self) -> int:
        """Frames that fit."""
        return self.capacity - self.available

    @property
    def dropped(self) -> int:
        """Frames that `write` has thrown away because the ring was full."""
        return self._dropped

    @property
    def padded(self) -> int:
        """Frames of silence that `read` has made up because the ring was empty."""
        return self._padded

    def write(self, block: ArrayLike, *, timeout: float = 0) -> int:
        """Append frames, and return how many went in. The newest are dropped if no room comes in `timeout` seconds."""
        frames = self._as_frames(block)
        deadline, done = time.monotonic() + timeout, self._put(frames)
        while done < len(frames) and (left := deadline - time.monotonic()) > 0:
            self._departure.wait(min(left, 1))
            done += self._put(frames[done:])
        self._dropped += len(frames) - done
        return done

    def read(self, count: int | None = None, *, pad: bool = False, timeout: float = 0) -> Samples:
        """Take up to `count` frames, or all that wait, as (frames, channels). `pad` fills a shortfall with zeros."""
        count = self.available if count is None else checks.whole("count", count, 0, 1 << 40)
        if not (pad or timeout):
            count = min(count, self.available)
        frames = np.empty((count, self.channels), self.dtype)
        deadline, done = time.monotonic() + timeout, self._take(frames)
        while done < count and (left := deadline - time.monotonic()) > 0:
            self._arrival.wait(min(left, 1))
            done += self._take(frames[done:])
        if not pad:
            return frames[:done]
        frames[done:] = 0
        self._padded += count - done
        return frames

    def _as_frames(self, block: ArrayLike) -> Samples:
        return checks.block("block", block, self.channels, self.dtype).reshape(-1, self.channels)

    def _put(self, frames: Samples) -> int:
        count, start = min(len(frames), self.space), self._written % self.capacity
        first = min(count, self.capacity - start)
        self._frames[start : start + first] = frames[:first]
        self._frames[: count - first] = frames[first:count]
        self._written += count
        self._arrival.ring()
        return count

    def _take(self, frames: Samples) -> int:
        count, start = min(len(frames), self.available), self._read % self.capacity
        first = min(count, self.capacity - start)
        frames[:first] = self._frames[start : start + first]
        frames[first:count] = self._frames[: count - first]
        self._read += count
        self._departure.ring()
        return count
