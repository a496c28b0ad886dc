"""Find how late each reference's echo arrives, by whitened cross-correlation of the last second."""

import itertools

import numpy as np
from numpy import fft

from ..core.checks import Samples
from ..core.kernels.jit import kernel
from ..core.kernels.lanes import at, load, power, put, real_like, scaled, store, width
from ..core.state import State, fields, record

AUDIO_RATES = (4000, 1e6)  # outside these, a bulk delay is not looked for
LONGEST_LEAD = 0.5  # seconds by which an echo may come early and still be noticed
LOOKAHEAD_MARGIN = 0.01  # seconds beyond an early echo's lead, so that its onset falls inside the taps
_RATE = 5333  # Hz after decimation: enough of the speech band, at a cost that does not grow with the rate
_WINDOW, _INTERVAL, _EDGE, _PAUSE = 1.0, 0.125, 0.1, 0.0101  # seconds
_MEMORY = 0.75  # of the correlation, from one look to the next
_SIGNIFICANT = 8.0  # a peak, over the correlation's RMS
_HINT = 0.75  # of that
_STEADY = 10  # intervals; one coincidence can stay in the window and the memory for fewer
_EARLY_SHARE, _EARLY_REACH, _SAME = 0.4, 0.1, 0.0025  # a peak this high, within these seconds, is the direct sound
_EAGER_LOOKS, _LOOKS_FOR_A_CHANNEL = 16, 12
_RUNNING = record(whole="resting looks channel identical hinted unjudged")
_REFERENCE = record(whole="candidate delay found streak", real="loudest")


@kernel
def _decimate(frames: Samples, channel: int, factor: int, target: Samples) -> None:
    """Move `target` on, and fill its end with the sums of `factor` samples."""
    fresh = len(frames) // factor
    for i in range(0, len(target) - fresh - width(target) + 1, width(target)):
        store(target, i, load(target, i + fresh))
    for i in range((len(target) - fresh) // width(target) * width(target), len(target) - fresh):
        put(target, i, at(target, i + fresh))
    for i in range(fresh):
        value = 0.0
        for j in range(factor):
            value += frames[i * factor + j, channel]
        target[len(target) - fresh + i] = value


@kernel
def add_whitened(cross: Samples, first: Samples, second: Samples, rate: float) -> None:
    """Move `cross` toward the phase of first · conj(second), which is left in `second` unwhitened.

    The floor keeps empty parts, which hold only leakage, from being lifted.
    """
    sizes = 0.0
    for i in range(len(cross)):
        put(second, i, at(first, i) * at(second, i).conjugate())
        sizes += np.sqrt(power(at(second, i)))
    floor, share = real_like(cross, 1e-4 * sizes / len(cross) + 1e-30), real_like(cross, rate)
    for i in range(len(cross)):
        value = at(second, i)
        put(
            cross,
            i,
            scaled(at(cross, i), real_like(cross, 1) - share) + scaled(value, share / (np.sqrt(power(value)) + floor)),
        )


def longest_offset(max_delay: float, samplerate: float) -> int:
    """The samples by which an engine must be able to delay a reference, with room for drift."""
    return round(1.1 * max_delay * samplerate)


def fast_size(least: int) -> int:
    """The next size with no prime factor above 5. Importing SciPy's would slow every command's start."""
    return next(size for size in itertools.count(least) if pow(30, 64, size) == 0)


class DelayFinder:
    """Call `hear` with every `interval` samples, and `judge` once `pause` more have come.

    It listens to one microphone, `channel`, and chooses which.
    """

    def __init__(self, samplerate: float, channels: int, references: int, max_delay: float, hop: int) -> None:
        self._factor = factor = max(1, round(samplerate / _RATE))
        self._rate, self._channels, unit = samplerate / factor, channels, np.lcm(factor, hop)
        self.interval = int(unit * max(1, round(_INTERVAL * samplerate / unit)))
        self.pause = min(round(_PAUSE * samplerate), self.interval // 2)
        self._length = max(round(_WINDOW * samplerate), 2 * self.interval) // factor
        self._reach, self._lead = (int(1.02 * seconds * self._rate) + 4 for seconds in (max_delay, LONGEST_LEAD))
        self._size = fast_size(self._length + self._reach + self._lead)
        # Square edges would correlate with each other, and win once the spectrum is whitened.
        self._edge = np.sin(np.linspace(0, np.pi / 2, int(_EDGE * self._rate) + 1)[1:], dtype=np.float32) ** 2
        self._recent = np.zeros((1 + references, self._length + self._reach), np.float32)
        self._cross = np.zeros((references, self._size // 2 + 1), np.complex64)
        self._running, self._references = np.zeros(1, _RUNNING), np.zeros(references, _REFERENCE)
        self._s = self._running[0]

    def state(self) -> State:
        return fields(self._running) | fields(self._references) | {"recent": self._recent, "cross": self._cross}

    @property
    def channel(self) -> int:
        return int(self._s["channel"]) % self._channels

    @property
    def identical(self) -> bool:
        return bool(self._s["identical"])

    @property
    def has_hint(self) -> bool:
        """Whether the last look saw what may yet turn out to be an echo."""
        return bool(self._s["hinted"])

    @property
    def has_looked(self) -> bool:
        """Whether there is something to `judge`."""
        return bool(self._s["unjudged"])

    def delay(self, reference: int) -> int | None:
        return int(self._references["delay"][reference]) if self._references["found"][reference] else None

    def lead(self) -> int:
        """The samples by which an echo has steadily come before its reference, or 0."""
        lead = -int(self._references["delay"][self._references["streak"] >= _STEADY].min(initial=0))
        return lead if lead > 2 * self._factor else 0

    def forget(self) -> None:
        """What has been heard no longer holds."""
        self._recent[0] = self._cross[:] = self._references["streak"] = self._s["unjudged"] = 0

    def hear(self, frames: Samples, all_is_well: bool) -> None:
        """Take (interval, microphones + references), and look at them if it is time."""
        recent, s = self._recent, self._s
        for row, target in enumerate(recent):
            starts = not target[-1] and not target.any()
            _decimate(frames, self._channels + row - 1 if row else self.channel, self._factor, target)
            if starts:  # the start of the stream is an edge too
                fresh = target[-(self.interval // self._factor) :][: len(self._edge)]
                fresh *= self._edge[: len(fresh)]
        s["resting"], s["hinted"] = s["resting"] + 1, 0
        if s["resting"] >= self._period(all_is_well):
            s["unjudged"], s["resting"] = s["resting"] * self._look(), 0
            if not s["unjudged"]:
                self._choose_channel(frames[:, : self._channels])

    def judge(self, frames: Samples) -> list[int]:
        """The references whose echo the last look saw. This is apart from `hear` so that no one call is slow."""
        elapsed, self._s["unjudged"] = int(self._s["unjudged"]), 0
        seen = self._judge_all(elapsed)
        if not seen:
            self._choose_channel(frames[:, : self._channels])
        return seen

    def _period(self, all_is_well: bool) -> int:
        if min(self._references["streak"].tolist()) >= (2 if all_is_well else 6):
            return 32 if all_is_well else 4
        return 1 if self._s["looks"] < _EAGER_LOOKS else 2

    def _choose_channel(self, microphones: Samples) -> None:
        """Move on from a microphone that is dead, or that has shown no echo."""
        if self._channels > 1:
            powers, s = microphones.var(axis=0), self._s
            fruitless = (
                s["looks"] % _LOOKS_FOR_A_CHANNEL == _LOOKS_FOR_A_CHANNEL - 1 and not self._references["found"].any()
            )
            if powers[self.channel] < 1e-3 * np.median(powers) or fruitless:
                s["channel"] = self.channel + 1
                self.forget()
            elif not powers[self.channel] and powers.any():
                s["channel"] = powers.argmax()

    def _look(self) -> bool:
        """Add the latest window to the cross-spectra, unless it is silent."""
        recent, edge, length, known = self._recent, self._edge, self._length, self._references
        window = np.zeros((len(recent), self._size), np.float32)
        window[0, self._reach : self._reach + length], window[1:, : recent.shape[1]] = recent[0, -length:], recent[1:]
        peaks = np.maximum(window.max(axis=1), -window.min(axis=1))
        if not peaks[0] or not peaks[1:].any():
            return False
        self._s["looks"] += 1
        self._s["identical"] = any(recent[0, -length:].tobytes() == other[-length:].tobytes() for other in recent[1:])
        window[0, self._reach :][: len(edge)] *= edge
        window[1:, : len(edge)] *= edge
        window[:, recent.shape[1] - len(edge) : recent.shape[1]] *= edge[::-1]
        window *= 1 / np.maximum(peaks, 1e-30)[:, None]
        spectra = fft.rfft(window)
        # A pause in the reference says nothing about the delay, so it counts for less.
        known["loudest"] = np.maximum(0.97 * known["loudest"], peaks[1:])
        rates = (1 - _MEMORY) * np.minimum(1, 4 * peaks[1:] / (known["loudest"] + 1e-300))
        for cross, spectrum, rate in zip(self._cross, spectra[1:], rates, strict=True):
            add_whitened(cross, spectra[0], spectrum, rate)
        return True

    def _judge_all(self, elapsed: int) -> list[int]:
        known = self._references
        return [
            index
            for index, correlation in enumerate(fft.irfft(self._cross, self._size))
            if self._judge(
                known[index], abs(np.concatenate([correlation[-self._lead :], correlation[: self._reach]])), elapsed
            )
        ]

    def _judge(self, known: np.void, correlation: Samples, elapsed: int) -> bool:
        top = int(correlation.argmax())
        around = correlation[max(0, top - self._lead) : top + self._lead]
        height, floor = correlation[top], _SIGNIFICANT * np.sqrt(around @ around / len(around))
        self._s["hinted"] |= bool(height > _HINT * floor and top >= self._lead - 2)
        # Tones correlate at many lags on both sides, and are no proof that an echo comes early.
        if height <= floor or (top < self._lead - 2 and height < 2 * correlation[self._lead :].max()):
            known["streak"] = 0
            return False
        start, near = max(0, top - int(_EARLY_REACH * self._rate)), max(2, int(_SAME * self._rate))
        first = start + int((correlation[start : top + 1] >= max(floor, _EARLY_SHARE * height)).argmax())
        first += int(correlation[first : first + near].argmax())
        delay = (first - self._lead) * self._factor
        agrees = known["streak"] and abs(delay - known["candidate"]) <= near * self._factor
        known["streak"], known["candidate"] = known["streak"] + min(elapsed, 2) if agrees else 1, delay
        is_sure = height > 1.5 * floor or known["streak"] > 2
        if known["streak"] >= _STEADY if delay < -2 * self._factor else is_sure:
            known["delay"], known["found"] = delay, 1
            return True
        return False
