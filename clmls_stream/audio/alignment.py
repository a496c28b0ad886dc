"""Find how late each reference's echo arrives, by whitened cross-correlation of the last second."""

import numpy as np

from ..core.checks import Samples
from ..core.kernels.jit import Direct, kernel
from ..core.kernels.lanes import at, float_total, load, put, splat, store, width
from ..core.kernels.layout import ZERO
from ..core.state import State, fields, record
from .correlation import Correlator, largest

AUDIO_RATES = (4000, 1e6)  # outside these, a bulk delay is not looked for
LONGEST_LEAD = 0.5  # seconds by which an echo may come early and still be noticed
LOOKAHEAD_MARGIN = 0.01  # seconds beyond an early echo's lead, so that its onset falls inside the taps
_RATE = 5333  # Hz after decimation: enough of the speech band, at a cost that does not grow with the rate
_WINDOW, _INTERVAL, _EDGE = 1.0, 0.125, 0.1  # seconds
_MEMORY = 0.75  # of the correlation, from one look to the next
_SIGNIFICANT = 8.0  # a peak, over the correlation's RMS
_HINT = 0.75  # of that
_STEADY = 10  # intervals; one coincidence can stay in the window and the memory for fewer
_EARLY_SHARE, _EARLY_REACH, _SAME = 0.4, 0.1, 0.0025  # a peak this high, within these seconds, is the direct sound
_STANDING_BACK = 3  # intervals
_EAGER_LOOKS, _LOOKS_FOR_A_CHANNEL = 16, 12
_RUNNING = record(whole="resting looks channel identical hinted")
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
def _find_peak(lags: Samples, lead: int, reach: int, near: int) -> tuple[int, int, float]:
    """The direct sound's place, the highest peak's, and how many times that peak is significant."""
    top, height = largest(lags, ZERO, len(lags))
    start, stop, squares = max(0, top - lead), min(len(lags), top + lead), splat(lags, 0)
    for i in range(start, stop - width(lags) + 1, width(lags)):
        squares += load(lags, i) * load(lags, i)
    energy = float_total(squares)
    for i in range(stop - (stop - start) % width(lags), stop):
        energy += at(lags, i) ** 2
    floor = _SIGNIFICANT * np.sqrt(energy / (stop - start))
    # Tones correlate at many lags on both sides, and are no proof that an echo comes early.
    if not height or (top < lead - 2 and height < 2 * largest(lags, lead, len(lags))[1]):
        return top, top, 0.0
    first = max(0, top - reach)
    while first < top and abs(lags[first]) < max(floor, _EARLY_SHARE * height):
        first += 1
    return largest(lags, first, min(len(lags), first + near))[0], top, height / floor


def longest_offset(max_delay: float, samplerate: float) -> int:
    """The samples by which an engine must be able to delay a reference, with room for drift."""
    return round(1.1 * max_delay * samplerate)


class DelayFinder:
    """Call `hear` with every `interval` samples. It listens to one microphone, `channel`, and chooses which."""

    def __init__(self, samplerate: float, channels: int, references: int, max_delay: float, hop: int) -> None:
        self._factor = factor = max(1, round(samplerate / _RATE))
        self._rate, self._channels, unit = samplerate / factor, channels, np.lcm(factor, hop)
        self.interval = int(unit * max(1, round(_INTERVAL * samplerate / unit)))
        self._length = max(round(_WINDOW * samplerate), 2 * self.interval) // factor
        self._reach, self._lead = (int(1.02 * seconds * self._rate) + 4 for seconds in (max_delay, LONGEST_LEAD))
        self._correlator = Correlator(self._length + self._reach + self._lead, int(_EDGE * self._rate))
        self._recent = np.zeros((1 + references, self._length + self._reach), np.float32)
        self._lags = np.zeros((references, self._lead + self._reach), np.float32)  # each one's running correlation
        self._running, self._references = np.zeros(1, _RUNNING), np.zeros(references, _REFERENCE)
        self._s, self._decimate, self._find_peak = self._running[0], Direct(_decimate), Direct(_find_peak)

    def state(self) -> State:
        lags = {"early": self._lags[:, : self._lead], "late": self._lags[:, self._lead :]}
        return fields(self._running) | fields(self._references) | {"recent": self._recent} | lags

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

    def delay(self, reference: int) -> int | None:
        return int(self._references["delay"][reference]) if self._references["found"][reference] else None

    def lead(self) -> int:
        """The samples by which an echo has steadily come before its reference, or 0."""
        lead = -int(self._references["delay"][self._references["streak"] >= _STEADY].min(initial=0))
        return lead if lead > 2 * self._factor else 0

    def forget(self) -> None:
        """What has been heard no longer holds."""
        self._recent[0] = self._lags[:] = self._references["streak"] = 0

    def stand_back(self) -> None:
        """The filters have followed a jump by themselves. A look at the little heard since could undo that."""
        self.forget()
        self._s["resting"] = -_STANDING_BACK

    def hear(self, frames: Samples, all_is_well: bool) -> list[int] | None:
        """Take (interval, microphones + references). If it is time to look, returns the references whose echo shows."""
        recent, s, edge = self._recent, self._s, self._correlator.edge
        for row, target in enumerate(recent):
            starts = not target[-1] and not target.any()
            self._decimate.call(frames, self._channels + row - 1 if row else self.channel, self._factor, target)
            if starts:  # the start of the stream is an edge too
                fresh = target[-(self.interval // self._factor) :][: len(edge)]
                fresh *= edge[: len(fresh)]
        elapsed = int(s["resting"]) + 1
        if elapsed < self._period(all_is_well):
            s["resting"], s["hinted"] = elapsed, 0
            return None
        s["resting"] = s["hinted"] = 0
        looked = enumerate(self._lags if self._look() else ())
        seen = [index for index, lags in looked if self._judge(self._references[index], lags, elapsed)]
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
        """Add the latest window to the correlations, unless it is silent."""
        primary, references, correlator = self._recent[0, -self._length :], self._recent[1:], self._correlator
        if not ((any(references[:, -1]) or references.any()) and correlator.hear(primary, self._reach)):
            return False
        self._s["looks"] += 1
        self._s["identical"] = any(primary.tobytes() == other[-self._length :].tobytes() for other in references)
        for known, lags, reference in zip(self._references, self._lags, references, strict=True):
            # A pause in the reference says nothing about the delay, so it counts for less.
            peak = correlator.play(reference)
            known["loudest"] = loudest = max(0.97 * float(known["loudest"]), peak)
            if peak:
                correlator.add_to(lags, self._lead, (1 - _MEMORY) * min(1, 4 * peak / loudest))
        return True

    def _judge(self, known: np.void, lags: Samples, elapsed: int) -> bool:
        near = max(2, int(_SAME * self._rate))
        first, top, significance = self._find_peak.call(lags, self._lead, int(_EARLY_REACH * self._rate), near)
        if significance > _HINT and top >= self._lead - 2:
            self._s["hinted"] = 1
        if significance <= 1:
            known["streak"] = 0
            return False
        delay = (first - self._lead) * self._factor
        agrees = known["streak"] and abs(delay - known["candidate"]) <= near * self._factor
        known["streak"], known["candidate"] = known["streak"] + min(elapsed, 2) if agrees else 1, delay
        is_sure = significance > 1.5 or known["streak"] > 2
        if known["streak"] >= _STEADY if delay < -2 * self._factor else is_sure:
            known["delay"], known["found"] = delay, 1
            return True
        return False
