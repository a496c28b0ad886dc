"""Keep a device's output fed: with the cleaned signal at a steady latency, or with a file to cancel."""

import numpy as np

from ..core.checks import Samples
from .device import Device
from .replay import Resampled


class Monitor:
    """Holds the frames in flight, from the input ring to the output ring, at the latency setting."""

    def __init__(self, device: Device, latency: float) -> None:
        self._device, self._setting = device, max(1, round(latency * device.samplerate))
        self.in_flight = float(self._setting)
        self.dropouts = self.lost = self.slipped = 0
        self._dry = False
        device.restart(np.zeros((self._setting, 1)))

    def send(self, samples: Samples) -> None:
        device = self._device
        period = device.period
        target = max(self._setting, 2 * period)
        if not device.playing:
            self._recover(samples, target - device.waiting, period)
            self.in_flight = target
            return
        self.in_flight += 0.05 * (device.queued + device.waiting + len(samples) - self.in_flight)
        # With one clock this never happens. With two, stretching by a sample now and then follows the drift.
        if abs(self.in_flight - target) > period / 2 and len(samples) > 1:
            change = (1 + len(samples) // 1000) * (1 if self.in_flight < target else -1)
            samples = np.interp(
                np.linspace(0, len(samples) - 1, len(samples) + change), np.arange(len(samples)), samples
            )
            self.slipped += abs(change)
        device.write(samples[:, None])

    def _recover(self, samples: Samples, room: int, period: int) -> None:
        """After a stall, play only the newest frames, or the delay would grow with every stall."""
        self.dropouts += not self._dry
        self._dry = room < max(1, period)
        if self._dry:
            self.lost += len(samples)
            return
        newest = np.pad(samples[-room:], (max(0, room - len(samples)), 0))
        self.lost += abs(len(samples) - room) + self._device.restart(newest[:, None])


class Player:
    """Plays a file, and hands back what was playing while each block of input was recorded."""

    _AHEAD = 0.5  # seconds queued; nothing waits on this, so it can be generous
    _RING_OUT = 0.5  # seconds of silence after the file, for its echo to die away

    def __init__(self, device: Device, source: Resampled, references: int) -> None:
        self._device, self._source, self._references = device, source, references
        self._sent = np.zeros((0, references))  # written to the device, and not yet paired with input
        self._silence = 0
        self.dropouts = self.lost = self.slipped = 0
        self.in_flight = 0.0
        device.restart(self._more(int(self._AHEAD * device.samplerate)))

    @property
    def finished(self) -> bool:
        return self._silence - len(self._sent) >= self._RING_OUT * self._device.samplerate

    def played_during(self, count: int) -> Samples:
        device = self._device
        stalled = not device.playing
        # Frames played beyond those recorded: zero on one clock, until the output runs dry.
        lead = len(self._sent) - device.queued - device.waiting - count
        if stalled or abs(lead) > 3 * max(device.period, 1):
            self._sent = np.pad(self._sent, ((0, -lead), (0, 0))) if stalled and lead < 0 else self._shifted(lead)
            self.lost, self.slipped = (
                self.lost + stalled * abs(lead),
                self.slipped + (not stalled) * abs(lead),
            )
        room = int(self._AHEAD * device.samplerate)
        if stalled:
            self.dropouts += 1
            self._sent = self._sent[: len(self._sent) - device.queued]
            device.restart(self._more(room))
        elif (room := room - device.queued) > device.samplerate / 20:
            device.write(self._more(room))
        played, self._sent = self._sent[:count], self._sent[count:]
        return np.pad(played, ((0, count - len(played)), (0, 0)))

    def _shifted(self, lead: int) -> Samples:
        return self._sent[lead:] if lead >= 0 else np.pad(self._sent, ((-lead, 0), (0, 0)))

    def _more(self, count: int) -> Samples:
        frames = np.nan_to_num(self._source.read(count), posinf=0, neginf=0)
        self._silence += count - len(frames)
        frames = np.pad(frames, ((0, count - len(frames)), (0, 0)))
        if frames.shape[1] != self._references:
            frames = frames.mean(axis=1, keepdims=True)
        self._sent = np.concatenate([self._sent, frames.astype(np.float32)])
        return frames if frames.shape[1] == self._device.outputs else frames.mean(axis=1, keepdims=True)
