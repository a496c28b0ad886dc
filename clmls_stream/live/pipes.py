"""One stream of the desktop's sound server, through pacat. It has its own process, so it never waits for ours."""

import os
import struct
import subprocess
import time
from contextlib import suppress

import numpy as np

from ..core.checks import Samples

_ATOMIC = 4096  # bytes; a write up to this size goes into a pipe whole or not at all


class Pipe:
    def __init__(self, device: str, plays: bool, channels: int, samplerate: int, latency_ms: int, tag: str) -> None:
        self.device, self._channels, self._rest, self._started = device, channels, b"", time.monotonic()
        command = ["pacat", "--playback" if plays else "--record", "--raw", "--format=float32ne", f"--device={device}"]
        command += [f"--rate={samplerate}", f"--channels={channels}", f"--latency-msec={latency_ms}"]
        command += [f"--client-name=clmls-stream {tag.rpartition('.')[2]}", f"--property={tag}"]
        theirs, self._pipe = os.pipe() if plays else os.pipe()[::-1]
        ends = (theirs, subprocess.DEVNULL) if plays else (subprocess.DEVNULL, theirs)
        # In a session of its own, so that Ctrl-C is ours to handle. It ends when its pipe does.
        self._process = subprocess.Popen(
            command, stdin=ends[0], stdout=ends[1], stderr=subprocess.DEVNULL, start_new_session=True
        )
        os.close(theirs)
        os.set_blocking(self._pipe, False)

    @property
    def age(self) -> float:
        return time.monotonic() - self._started

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    @property
    def backlog(self) -> int:
        """Frames in the pipe."""
        import fcntl
        import termios

        return int(struct.unpack("i", fcntl.ioctl(self._pipe, termios.FIONREAD, bytes(4)))[0] // (4 * self._channels))

    def read(self) -> Samples:
        with suppress(BlockingIOError):
            self._rest += os.read(self._pipe, 1 << 20)
        whole = len(self._rest) // (4 * self._channels) * 4 * self._channels
        data, self._rest = self._rest[:whole], self._rest[whole:]
        return np.frombuffer(data, np.float32).reshape(-1, self._channels)

    def write(self, frames: Samples) -> None:
        data = frames.tobytes()
        with suppress(BlockingIOError, BrokenPipeError):  # a stream that has stopped is noticed by its backlog
            for start in range(0, len(data), _ATOMIC):
                os.write(self._pipe, data[start : start + _ATOMIC])

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._pipe)
