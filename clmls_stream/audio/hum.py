"""Cancel mains hum with no reference: the core filter, fed with sines and cosines of the harmonics."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Samples
from ..core.filter import CLMLS
from ..core.processor import Processor, State, fields, nested
from .mains import FREQUENCY, LARGEST_GAP, PHASE, Clock, Spectrum
from .meter import decibels

_HOP, _LOOK_EVERY, _WINDOW = 0.02, 20, 100  # seconds; then hops
_MOST_HARMONICS = 64
_SETTLING = 0.3  # seconds: the weights' time constant, which makes each notch 1 Hz wide
_CAUTION = 4.0  # on the variance of a phase measurement, since the residual is not white
_LINGER = 25  # looks for which a harmonic that was seen again and again stays cancelled
_RUNNING = np.dtype(
    [
        *((name, "i8") for name in ("samples", "nonfinite", "nominal", "age")),
        *((name, "f8") for name in ("tuned", "candidate", "before", "after")),
    ]
)


@dataclass(frozen=True)
class HumStats:
    """`frequency` is the measured mains frequency, or None until hum is found. `harmonics` are the orders being
    cancelled in any channel. `reduction_db` is the fall in total power, offset aside, over about the last second.
    """

    samples: int
    nonfinite: int
    frequency: float | None
    harmonics: tuple[int, ...]
    reduction_db: float
    adapting: bool


class HumCanceller(Processor):
    """Remove mains hum and its harmonics, with no latency. Offsets and everything else pass.

    `mains` is 50, 60 or "auto". The number of channels is that of the first block, unless `channels` says.

    >>> time = np.arange(5000) / 1000
    >>> hum = HumCanceller(1000)
    >>> cleaned = hum.process(2000 + 50 * np.sin(2 * np.pi * 59.9 * time))
    >>> round(hum.stats.frequency, 1), round(float(abs(cleaned[-500:] - 2000).max()))
    (59.9, 0)
    """

    def __init__(
        self, samplerate: float, mains: Literal["auto", 50, 60] = "auto", *, channels: int | None = None
    ) -> None:
        checks.choice("mains", mains, ("auto", 50, 60))
        self._samplerate, self._mains = checks.positive("samplerate", samplerate, 1e6), mains
        wanted = (50, 60) if mains == "auto" else (int(mains),)
        self._nominals = [nominal for nominal in wanted if 2.05 * nominal < samplerate]
        if not self._nominals:
            raise ValueError(
                f"samplerate must be above {2.05 * wanted[0]:g} Hz to hold {wanted[0]} Hz hum, got {samplerate:g}"
            )
        self._hop = max(4, round(_HOP * samplerate))
        self._orders = np.arange(1, min(_MOST_HARMONICS, int(samplerate / 2 / self._nominals[0])) + 1)
        self._running, self._evidence = np.zeros(1, _RUNNING), np.zeros(len(self._nominals))
        self._clock = Clock(self._hop / samplerate)
        self._allocate(0 if channels is None else checks.whole("channels", channels, 1, checks.MAX_CHANNELS))
        self._remember_construction()

    def _allocate(self, channels: int) -> None:
        checks.whole("samplerate × channels", _WINDOW * self._hop * channels // 2, 0, checks.MAX_MATRIX // 4)
        self._channels = channels
        self._filters = [CLMLS(1, channels=2 * len(self._orders), normalize=False) for _ in range(channels)]
        self._recent = np.zeros((_WINDOW, self._hop, channels))  # a ring of hops
        self._amplitudes = np.zeros((len(self._orders), channels), complex)  # of the hum that is being subtracted
        self._seen = np.zeros((len(self._orders), channels), np.int64)
        self._means, self._scatter = (
            np.zeros_like(self._amplitudes),
            np.zeros(self._seen.shape),
        )  # of the weights
        self._quiet = np.zeros(channels)
        self._tune()

    def process(self, x: ArrayLike, adapt: bool = True) -> Samples:
        """(n,) or (n, channels) → the same shape. `adapt=False` holds the hum's frequency and shape."""
        given = checks.numeric("x", x, real=True)
        channels = self._channels or (given.shape[1] if given.ndim == 2 else 1)
        frames = checks.block(
            "x",
            given,
            checks.whole("x's channels (time is the first axis)", channels, 1, checks.MAX_CHANNELS),
            np.dtype(float),
        )
        if not len(frames):
            return checks.like_input(np.zeros(given.shape), x)
        if not self._channels:
            self._allocate(channels)
        frames, bad = checks.zero_nonfinite(frames.reshape(-1, channels), checks.LARGEST_SOUND)
        s, hop, cleaned, start = self._running[0], self._hop, np.empty_like(frames), 0
        s["nonfinite"] += bad
        while start < len(frames):
            hops, filled = divmod(int(s["samples"]), hop)
            part = frames[start : start + hop - filled]
            span = slice(filled, filled + len(part))
            self._recent[hops % _WINDOW, span] = part
            cleaned[start : start + len(part)] = part - (self._waves[span] @ self._amplitudes).real
            start, s["samples"] = start + len(part), s["samples"] + len(part)
            if span.stop == hop:
                self._end_hop(hops, adapt)
        return checks.like_input(cleaned.reshape(given.shape), x)

    def _tune(self) -> None:
        """Tabulate each harmonic over one hop."""
        omega = 2 * np.pi * self._running["tuned"][0] / self._samplerate * self._orders
        self._table = np.exp(1j * np.outer(np.arange(self._hop), omega)) * (omega < np.pi)
        self._slope_gain = np.where(omega > 0, 1 - np.exp(-1j * omega), 1)
        self._turn()

    def _turn(self) -> None:
        self._waves = self._table * np.exp(1j * self._clock.phase * self._orders)

    def _end_hop(self, index: int, adapt: bool) -> None:
        s, heard = self._running[0], self._recent[index % _WINDOW]
        for name, samples in (("before", heard), ("after", heard - (self._waves @ self._amplitudes).real)):
            s[name] += _HOP * (samples.var(axis=0).sum() - s[name])
        if adapt and s["nominal"]:
            self._learn(np.diff(heard, axis=0, prepend=self._recent[(index - 1) % _WINDOW, -1:]))
        self._clock.advance()
        if adapt and (index + 1) % _LOOK_EVERY == 0:
            self._look(index + 1)
        self._turn()

    def _learn(self, slopes: Samples) -> None:
        """Learn from the differences between samples, in which an offset or a wandering baseline has no part."""
        s, references = self._running[0], self._waves.view(float)
        s["age"] += 1
        step = 2 / (self._samplerate * min(_SETTLING, _HOP * (2 + s["age"] / 2)))
        lead = certainty = 0.0
        for channel, (lms, slope) in enumerate(zip(self._filters, slopes.T, strict=True)):
            weights, seen = lms._live_weights.view(complex), self._seen[:, channel] > 0
            residual = slope - references @ lms._live_weights
            error, quiet = residual @ residual / len(slope) + 1e-200, self._quiet[channel]
            self._quiet[channel] = quiet = error if quiet < 1e-190 else min(0.8 * quiet + 0.2 * error, 1.02 * quiet)
            # How the hum would change if it came a little earlier.
            earlier = references @ (-1j * self._orders * weights * seen).view(float)
            lead, certainty = (
                lead + residual @ earlier / max(error, quiet),
                certainty + earlier @ earlier / max(error, quiet),
            )
            # A heartbeat or a word is no news about the hum, so a loud hop gets a small step.
            lms.mu, lms.alpha = min(step, 1 / len(self._orders)) * min(1, 1.5 * quiet / error), 300 / quiet
            lms.process(references, slope)
            self._amplitudes[:, channel] = weights.conj() / self._slope_gain * seen
            self._means[:, channel] += 0.015 * (weights - self._means[:, channel])
            self._scatter[:, channel] += 0.015 * (
                abs(weights - self._means[:, channel]) ** 2 - self._scatter[:, channel]
            )
        if certainty and s["age"] > _LOOK_EVERY:  # by then the weights have a shape to compare with
            self._clock.correct(PHASE, lead / certainty, _CAUTION / certainty)

    def _keep_steady_harmonics(self) -> None:
        """Speech can hide a line from the spectrum, but its weight, which learns in the pauses, still holds still."""
        steady = abs(self._means) ** 2 > 4 * self._scatter
        last = 0
        for order, (row, seen) in enumerate(zip(steady, self._seen, strict=True), 1):
            if order <= last + LARGEST_GAP:
                seen[row] = np.minimum(seen[row] + 3, _LINGER)
            last = order if seen.any() else last

    def _window(self, hops: int) -> Samples:
        return self._recent[np.arange(max(0, hops - _WINDOW), hops) % _WINDOW].reshape(-1, self._channels)

    def _look(self, hops: int) -> None:
        s, samples = self._running[0], self._window(hops)
        spectrum = Spectrum(samples - samples.mean(axis=0), self._samplerate, 2 * _WINDOW * self._hop)
        fits = [spectrum.fit(nominal, len(self._orders)) for nominal in self._nominals]
        self._evidence[:] = 0.85 * self._evidence + [evidence for _, evidence, _ in fits]
        best = int(self._evidence.argmax())
        frequency, evidence, present = fits[best]
        locked = self._seen.any()
        self._seen[:] = np.maximum(self._seen - 1, 0)
        if locked:
            self._keep_steady_harmonics()
        if not evidence:
            return
        # A voice can sit on 100 or 120 Hz for a moment, but does not hold its pitch.
        steady, s["candidate"] = abs(frequency - s["candidate"]) < 0.1, frequency
        if self._nominals[best] != s["nominal"] or not locked:
            if not (steady and self._evidence[best] > 1) and evidence < 3:
                return
            s["nominal"], s["age"], self._seen[:], self._quiet[:] = self._nominals[best], 0, 0, 0
            for lms in self._filters:
                lms.weights = np.zeros(lms.channels)
        elif not steady and evidence < 3:
            return
        if hops <= _WINDOW or s["age"] <= _LOOK_EVERY or abs(frequency - self._clock.frequency) > 0.2:
            self._clock.restart(frequency)
        self._clock.correct(FREQUENCY, frequency - self._clock.frequency, 0.01**2)
        self._seen[present] = np.minimum(self._seen[present] + (2 if hops < _WINDOW else 8), _LINGER)
        s["tuned"] = self._clock.frequency
        self._tune()

    @property
    def samplerate(self) -> float:
        return self._samplerate

    @property
    def waveform(self) -> Samples:
        """One cycle of the hum that is being subtracted, as (samples, channels)."""
        count = round(self._samplerate / (self._clock.frequency or self._nominals[0]))
        return np.asarray(
            (np.exp(2j * np.pi * np.outer(np.arange(count) / count, self._orders)) @ self._amplitudes).real
        )

    @property
    def stats(self) -> HumStats:
        s = self._running[0]
        harmonics = tuple(self._orders[self._seen.any(axis=1)].tolist())
        frequency = self._clock.frequency if harmonics else None
        return HumStats(
            int(s["samples"]),
            int(s["nonfinite"]),
            frequency,
            harmonics,
            decibels(s["before"], s["after"]),
            bool(harmonics),
        )

    def _warm_up(self, channels: int) -> None:
        CLMLS(1).process([0], [0])

    def _process_frames(self, frames: Samples) -> Samples:
        return self.process(frames[:, 0] if frames.shape[1] == 1 else frames)

    def _settings(self) -> dict[str, Any]:
        return {"samplerate": self._samplerate, "mains": self._mains, "channels": self._channels or None}

    def _state(self) -> State:
        names = ("evidence", "recent", "amplitudes", "seen", "means", "scatter", "quiet")
        state = fields(self._running) | {name: getattr(self, "_" + name) for name in names}
        state |= nested("clock", self._clock.state())
        for channel, lms in enumerate(self._filters):
            state |= nested(f"filter{channel}", lms._state())
        return state

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._tune()
