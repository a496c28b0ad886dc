"""Keep a device's output fed: with the cleaned signal at a steady latency, or with a file to cancel."""

import numpy as np

from ..core.checks import Samples
from ..files.replay import Resampled
from ..stream.clocks import Governor, Resampler
from .rings import Rings


class Monitor:
    """Holds the frames in flight, from the input ring to the output ring, at the latency setting."""

    def __init__(self, device: Rings, latency: float) -> None:
        self._device, self._setting = device, max(1, round(latency * device.samplerate))
        self._resampler, self._governor = Resampler(1), Governor(0, 0)
        self.in_flight = float(self._setting)
        self.dropouts = self.lost = self.slipped = self._excess = 0
        self._balance = 0.0  # frames added less frames removed, and not yet counted
        self._dry = False
        device.restart(np.zeros((self._setting, 1)))

    def send(self, samples: Samples) -> None:
        device, governor, resampler = self._device, self._governor, self._resampler
        period, rate = device.period, device.samplerate
        target = max(self._setting, 2 * period)
        resampler.push(samples[:, None])
        before = resampler.ahead
        frames = resampler.pull(resampler.ready(governor.trim), governor.trim)
        self._balance += len(frames) - (before - resampler.ahead)
        self.slipped, self._balance = self.slipped + abs(int(self._balance)), self._balance - int(self._balance)
        if not device.playing:
            self._recover(frames, target - device.waiting, period)
            self.in_flight = target
            governor.start_window()
            return
        level = device.queued + device.waiting + len(frames)
        self.in_flight += 0.05 * (level - self.in_flight)
        governor.target, governor.slack, governor.tolerance = (
            target / rate,
            period / rate / 2,
            max(0.02, 2 * period / rate),
        )
        if error := round(governor.observe(level / rate, len(samples) / rate) * rate):  # the output lost time by itself
            self.dropouts, self.lost, self._excess = self.dropouts + 1, self.lost + abs(error), error
        frames, self._excess = frames[max(0, self._excess) :], self._excess - min(max(0, self._excess), len(frames))
        device.write(np.pad(frames, ((-self._excess, 0), (0, 0))) if self._excess < 0 else frames)
        self._excess = max(0, self._excess)

    def _recover(self, frames: Samples, room: int, period: int) -> None:
        """After a stall, play only the newest frames, or the delay would grow with every stall."""
        self.dropouts += not self._dry
        self._dry = room < max(1, period)
        if self._dry:
            self.lost += len(frames)
            return
        newest = np.pad(frames[-room:], ((max(0, room - len(frames)), 0), (0, 0)))
        self.lost += abs(len(frames) - room) + self._device.restart(newest)


class Player:
    """Plays a file, and hands back what was playing while each block of input was recorded."""

    _AHEAD = 0.5  # seconds queued; nothing waits on this, so it can be generous
    _RING_OUT = 0.5  # seconds of silence after the file, for its echo to die away
    _SLACK, _TOLERANCE = 0.002, 0.06  # seconds
    in_flight = 0.0

    def __init__(self, device: Rings, source: Resampled, references: int) -> None:
        self._device, self._source, self._references = device, source, references
        self._resampler, self._governor = Resampler(references), Governor(self._SLACK, self._TOLERANCE)
        self._silence, self._slip, self._is_aligned = 0, 0.0, False
        self.dropouts = self.lost = 0
        device.restart(self._more(int(self._AHEAD * device.samplerate)))

    @property
    def slipped(self) -> int:
        return int(self._slip)

    @property
    def finished(self) -> bool:
        return self._silence - self._resampler.ahead >= self._RING_OUT * self._device.samplerate

    def played_during(self, count: int) -> Samples:
        device, resampler, governor, rate = self._device, self._resampler, self._governor, self._device.samplerate
        room = int(self._AHEAD * rate)
        if not device.playing:  # it ran dry, and was silent for the rest of this block
            gap = max(0, round(count + device.waiting - resampler.ahead))
            self.dropouts, self.lost = self.dropouts + 1, self.lost + gap
            resampler.push(np.zeros((gap, self._references)))
            device.restart(self._more(room))
            governor.let_go()
            self._is_aligned = False
        elif (room := room - device.queued) > rate / 20:
            device.write(self._more(room))

        # Frames played beyond those recorded. Where that is positive, the reference could come after its echo.
        lead = resampler.ahead - device.queued - device.waiting - count
        if not self._is_aligned:
            resampler.skip(round(lead))
            self._is_aligned = True
        elif error := governor.observe(lead / rate, count / rate):
            resampler.skip(round(error * rate))
            self._slip += abs(error * rate)
        elif (governor.target or 0) > max(self._SLACK, device.period / rate / 2):  # the first window showed it late
            resampler.skip(round((governor.target or 0) * rate))
            governor.target = 0
        self._slip += abs(governor.trim) * count
        return resampler.pull(count, governor.trim)

    def _more(self, count: int) -> Samples:
        frames = np.nan_to_num(self._source.read(count), posinf=0, neginf=0)
        self._silence += count - len(frames)
        frames = np.pad(frames, ((0, count - len(frames)), (0, 0)))
        if frames.shape[1] != self._references:
            frames = frames.mean(axis=1, keepdims=True)
        self._resampler.push(frames.astype(np.float32))
        return frames if frames.shape[1] == self._device.outputs else frames.mean(axis=1, keepdims=True)
