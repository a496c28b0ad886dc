"""What a live run needs of a sound device, and how a reference from a second input joins the first."""

from typing import Protocol

import numpy as np

from ..core.checks import Samples
from ..stream.bridge import JITTER, Bridge

_EARLINESS = 0.01  # seconds by which two inputs may start apart, in either order


class DeviceError(OSError):
    """A sound device cannot be opened, or has stopped."""


class Rings(Protocol):
    """An input ring and an output ring, for one thread. Counts are frames."""

    name: str
    samplerate: float
    outputs: int
    lost_input: int
    delay: int  # by which the input is held back

    @property
    def waiting(self) -> int:
        """Recorded and not yet read."""

    @property
    def queued(self) -> int:
        """Written and not yet played."""

    @property
    def period(self) -> int:
        """In one callback, on the side where that is more."""

    @property
    def xruns(self) -> int:
        """Losses that the driver itself reported."""

    @property
    def playing(self) -> bool:
        """False once the output has run dry, until `restart`."""

    def start(self) -> None: ...

    def read(self) -> Samples: ...

    def write(self, frames: Samples) -> None:
        """One channel, or one for each output."""

    def restart(self, frames: Samples) -> int:
        """Play again, starting with `frames`. Returns how many stale frames were thrown away."""

    def close(self) -> None: ...


class SecondInput:
    """The reference is held back against jitter, and the microphone a little more, so that no echo comes first."""

    def __init__(self, microphones: int, references: int, samplerate: float, jitter: float = JITTER) -> None:
        earliness = max(_EARLINESS, jitter / 4)
        self._bridge = Bridge(references, samplerate, samplerate, 10, 0.8 * earliness)
        self._slack, self.delay = int(jitter * samplerate), int((jitter + earliness) * samplerate)
        self._held, self._samplerate = np.zeros((self.delay, microphones)), samplerate
        self._behind = 0  # frames for which the reference has had too much queued

    @property
    def underruns(self) -> int:
        return self._bridge.underruns

    def join(self, heard: Samples, played: Samples) -> Samples:
        """From all that has arrived at each input since the last call, the microphone's read first."""
        bridge, count = self._bridge, len(heard)
        if len(played):
            bridge.put(played)
        if not count:
            return np.zeros((0, heard.shape[1] + played.shape[1]))
        # The two arrive together, so a backlog that lasts is sound from before the microphone's, and must go.
        self._behind = self._behind + count if bridge.queued * self._samplerate > count + self.delay else 0
        if self._behind > self._samplerate / 4 or not bridge.is_flowing:
            bridge.keep_only(count + self._slack * bridge.is_flowing)
            self._behind = 0
        lead_in = self._slack + max(0, count - int(bridge.queued * self._samplerate))
        queue = np.concatenate([self._held, heard])
        self._held = queue[count:]
        return np.hstack([queue[:count], bridge.take(count, lead_in)])
