"""Find how late each reference's echo arrives, by whitened cross-correlation of the last second."""

import numpy as np
from scipy import fft

from ..core.checks import LARGEST_SOUND, Samples, zero_nonfinite
from ..core.jit import kernel
from ..core.processor import State

AUDIO_RATES = (4000, 1e6)  # outside these, a bulk delay is not looked for
MAX_DELAY = 0.5  # seconds, either way
LOOKAHEAD_MARGIN = 0.01  # seconds beyond an early echo's lead, so that its onset falls inside the taps
_RATE = 5333  # Hz after decimation: enough of the speech band, at a cost that does not grow with the rate
_WINDOW = 1.0  # seconds
_MEMORY = 0.75  # of the correlation, from one look to the next
_SIGNIFICANT = 8.0  # a peak, over the correlation's RMS
_STEADY = 5  # looks; one coincidence can stay in the window and the memory for fewer
_EARLY_SHARE = 0.4  # an earlier peak this high is the direct sound


@kernel
def _decimate(frames: Samples, channel: int, factor: int, target: Samples) -> None:
    for i in range(len(target)):
        value = 0.0
        for j in range(factor):
            value += frames[i * factor + j, channel]
        target[i] = value


class DelayFinder:
    """Call `look` with every `interval` samples. `delays` then holds samples, where `found` is set."""

    def __init__(self, samplerate: float, references: int, hop: int) -> None:
        self._factor = factor = max(1, round(samplerate / _RATE))
        unit = np.lcm(factor, hop)
        self.interval = int(unit * max(1, round(0.25 * samplerate / unit)))
        length = max(round(_WINDOW * samplerate), 2 * self.interval) // factor
        self._reach = max(1, int(1.02 * MAX_DELAY * samplerate / factor))
        self._size = fft.next_fast_len(length + self._reach, real=True)
        # Square edges would correlate with each other, and win once the spectrum is whitened.
        ramp = np.minimum(1, np.minimum(np.arange(length) + 1, length - np.arange(length)) / (0.1 * length))
        self._taper = (np.sin(np.pi / 2 * ramp) ** 2).astype(np.float32)
        self._recent = np.zeros((1 + references, length), np.float32)
        self._cross = np.zeros((references, self._size // 2 + 1), np.complex64)
        self._loudest = np.zeros(references)
        self._candidates = np.zeros(references, np.int64)
        self.delays = np.zeros(references, np.int64)
        self.found = np.zeros(references, np.int64)
        self._streak = np.zeros(references, np.int64)  # looks in a row that saw the same delay
        self._resting = np.zeros(1, np.int64)
        self.identical = np.zeros(1, np.int64)

    def state(self) -> State:
        names = ("_recent", "_cross", "_loudest", "_candidates", "delays", "found", "_streak", "_resting", "identical")
        return {name.lstrip("_"): getattr(self, name) for name in names}

    def look(self, frames: Samples) -> None:
        """`frames` is (interval, 1 + references): the primary first."""
        recent, fresh = self._recent, self.interval // self._factor
        recent[:, :-fresh] = recent[:, fresh:]
        for channel, target in enumerate(recent):
            _decimate(frames, channel, self._factor, target[-fresh:])
        if not recent[:, :-fresh].any():  # the start of the stream is an edge too
            recent[:, -fresh:] *= self._taper[:fresh]
        # While the delay stands still, every other look is enough.
        self._resting[0] = not self._resting[0] and self._streak.min() >= 3
        if self._resting[0]:
            return
        peaks = abs(recent).max(axis=1)
        if not peaks[0] or not peaks[1:].any():
            return
        self.identical[0] = any(np.array_equal(recent[0], other) for other in recent[1:])
        spectra = fft.rfft(recent * self._taper / np.maximum(peaks, 1e-30)[:, None], self._size)
        cross = spectra[0] * spectra[1:].conj()
        sizes = abs(cross)
        # A pause in the reference says nothing about the delay, so it counts for less.
        self._loudest[:] = np.maximum(0.97 * self._loudest, peaks[1:])
        rates = (1 - _MEMORY) * np.minimum(1, 4 * peaks[1:] / (self._loudest + 1e-300))[:, None].astype(np.float32)
        # The floor keeps empty parts of the spectrum, which hold only leakage, from being whitened up.
        cross *= rates / (sizes + (1e-4 * sizes.mean(axis=1, keepdims=True) + 1e-30))
        self._cross *= 1 - rates
        self._cross += cross
        for index, correlation in enumerate(fft.irfft(self._cross, self._size)):
            self._judge(index, abs(np.concatenate([correlation[-self._reach :], correlation[: self._reach + 1]])))

    @property
    def is_steady(self) -> bool:
        return bool((self._streak >= _STEADY).all())

    def lead(self) -> int:
        """The samples by which an echo has steadily come before its reference, or 0."""
        lead = -int(self.delays[self._streak >= _STEADY].min(initial=0))
        return lead if lead > 2 * self._factor else 0

    def _judge(self, index: int, correlation: Samples) -> None:
        top = int(correlation.argmax())
        height, floor = correlation[top], _SIGNIFICANT * np.sqrt(correlation @ correlation / len(correlation))
        # Tones correlate at many lags on both sides, and are no proof that an echo comes early.
        if height <= floor or (top < self._reach - 2 and height < 2 * correlation[self._reach :].max()):
            self._streak[index] = 0
            return
        start = max(0, top - self._reach // 5)
        first = start + int((correlation[start : top + 1] >= max(floor, _EARLY_SHARE * height)).argmax())
        near = max(2, self._reach // 200)
        first += int(correlation[first : first + near].argmax())
        delay = (first - self._reach) * self._factor
        agrees = abs(delay - self._candidates[index]) <= near * self._factor
        self._streak[index] = self._streak[index] + 1 if agrees else 1
        self._candidates[index] = delay
        if height > 1.5 * floor or self._streak[index] > 1:
            self.delays[index], self.found[index] = delay, 1


def echo_lead(frames: Samples, samplerate: float) -> float:
    """The seconds by which the echo in (time, 1 + references) comes before its reference, or 0."""
    if not AUDIO_RATES[0] <= samplerate <= AUDIO_RATES[1]:
        return 0.0
    finder = DelayFinder(samplerate, frames.shape[1] - 1, 1)
    for stop in range(finder.interval, len(frames) + 1, finder.interval):
        finder.look(zero_nonfinite(np.array(frames[stop - finder.interval : stop], float, order="C"), LARGEST_SOUND)[0])
        if finder.is_steady:
            break
    return finder.lead() / samplerate
