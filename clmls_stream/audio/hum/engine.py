"""The hum canceller's buffers, and when it looks at the spectrum."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import checks
from ...core.checks import Samples
from ...core.kernels.allocation import aligned_zeros
from ...core.kernels.target import BYTES
from ...core.levels import decibels
from ...core.processor import Engine
from ...core.state import State, fields, fill, nested, passing
from .finding import AUDIO_RATE, Harmonics, Search, Spectrum, folded, refined
from .layout import CHANNEL, RUNNING, SETTINGS, Buffers, Line, Wave
from .subtracting import run

_HOP = 0.02  # seconds
_SEARCH_EVERY, _LOOK_EVERY = 0.2, 0.6  # seconds, before hum is found and after
_SEARCH_WINDOW, _WINDOW = 1.0, 2.0
_MOST_HARMONICS, _MOST_ALIASED = 64, 15
_RUMBLE_SECTIONS, _RUMBLE_CORNER = 4, 0.6  # first-order ones, and their corner over the mains frequency
_SEARCH_RATE = 2500  # Hz; the search needs no more, so it decimates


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


def _nominals(samplerate: float, mains: Any) -> list[float]:
    if isinstance(mains, str):
        if mains != "auto":
            raise ValueError(f"mains must be 'auto' or a frequency in Hz, got {mains!r}")
        if samplerate <= 2.05 * 50:
            raise ValueError(
                f"samplerate must be above 102.5 Hz to tell 50 from 60 Hz hum, got {samplerate:g}: give mains (--mains)"
            )
        return [nominal for nominal in (50.0, 60.0) if 2.05 * nominal < samplerate]
    nominal = checks.number("mains", mains, 5, 2000)
    place = float(abs(folded(nominal, samplerate)))
    if not 2 <= place <= samplerate / 2 - 0.01 * nominal:
        raise ValueError(
            f"at a samplerate of {samplerate:g} Hz, {nominal:g} Hz hum lands on {place:g} Hz, "
            "too near to 0 or to half the rate to be followed"
        )
    return [nominal]


class HumEngine(Engine):
    def __init__(self, samplerate: float, mains: Any, channels: int | None) -> None:
        super().__init__()
        self.samplerate = rate = checks.positive("samplerate", samplerate, 1e6)
        self.mains, self._nominals = mains, _nominals(rate, mains)
        self._hop = max(4, round(_HOP * rate))
        self._interval = self._hop * max(1, round(_SEARCH_EVERY * rate / self._hop))
        self._orders = np.arange(1, 1 + np.clip(int(rate / 2 / self._nominals[0]), _MOST_ALIASED, _MOST_HARMONICS))
        self._factor = max(1, int(rate / (3 * _MOST_HARMONICS * self._nominals[-1])))  # that keeps every harmonic
        self._search, self._retuned, self.warm_up_frames = (
            Search(rate, self._nominals, mains != "auto"),
            True,
            3 * self._interval,
        )
        self._allocate(0 if channels is None else checks.whole("channels", channels, 1, checks.MAX_CHANNELS))

    def _allocate(self, channels: int) -> None:
        rate, lanes = self.samplerate, BYTES // 8
        checks.whole("samplerate × channels", int(rate * channels), 0, checks.MAX_MATRIX // 4)
        self.channels, width = channels, -(-len(self._orders) // lanes) * lanes
        # A voice can rest on a harmonic for a moment, so in sound a change must last longer to be believed.
        # A rate of 5 a second makes a notch 1.6 Hz wide.
        slowest, *keeps = (3.0, 0.95, 0.7) if rate >= AUDIO_RATE else (5.0, 0.85, 0.25)
        pole = np.exp(-2 * np.pi * min(self._nominals[0], rate / 4) / rate)
        self._buffers = Buffers(
            settings=np.array(
                [(self._hop, rate, pole, pole**_RUMBLE_CORNER, slowest, 1 / max(8, 0.03 * rate), *keeps)], SETTINGS
            ),
            running=np.zeros(1, RUNNING),
            channels=np.zeros(channels, CHANNEL),
            rumble=np.zeros((channels, _RUMBLE_SECTIONS * (rate >= AUDIO_RATE))),
            lines=aligned_zeros((channels, len(Line), width), float),
            waves=aligned_zeros((len(Wave), width), float),
        )
        self._s = self._buffers.running[0]
        self._recent = np.zeros((max(round(_WINDOW * rate), self._interval), channels))  # a ring
        self._harmonics = Harmonics(rate, self._orders, channels)

    def process(self, x: Any, adapt: bool) -> Samples:
        given = checks.numeric("x", x, real=True)
        with self.lock:
            channels = self.channels or (given.shape[1] if given.ndim == 2 else 1)
            checks.whole("x's channels (time is the first axis)", channels, 1, checks.MAX_CHANNELS)
            frames = checks.block("x", given, channels, np.dtype(float)).reshape(-1, channels)
            if len(frames) and not self.channels:
                self._allocate(channels)
            frames, bad = checks.zero_nonfinite(frames, checks.LARGEST_SOUND)
            s, cleaned, start = self._s, np.empty_like(frames), 0
            s["nonfinite"] += bad
            while start < len(frames):
                stop = min(len(frames), start + self._interval - int(s["samples"]) % self._interval)
                run(self._buffers, frames[start:stop], cleaned[start:stop], adapt, self._retuned)
                self._remember(frames[start:stop])
                self._retuned = False
                if adapt and s["samples"] % self._interval == 0:
                    self._look()
                start = stop
        return cleaned.reshape(given.shape)

    def _remember(self, frames: Samples) -> None:
        """Those that have just been counted."""
        start = (int(self._s["samples"]) - len(frames)) % len(self._recent)
        fitting = min(len(frames), len(self._recent) - start)
        self._recent[start : start + fitting], self._recent[: len(frames) - fitting] = (
            frames[:fitting],
            frames[fitting:],
        )

    def _latest(self, count: int) -> Samples:
        seen = int(self._s["samples"])
        count, stop = min(count, seen), seen % len(self._recent)
        older = self._recent[len(self._recent) - max(0, count - stop) :]
        return np.concatenate([older, self._recent[max(0, stop - count) : stop]])

    def _spectrum(self, seconds: float, factor: int, oversampling: int) -> Spectrum:
        samples = self._latest(round(seconds * self.samplerate))
        return Spectrum(samples, self.samplerate, factor, oversampling * seconds, self._nominals[0])

    @property
    def _may_save_work(self) -> bool:
        """At high rates, once the hum is known well."""
        return self._factor > 1 and self._harmonics.is_settled

    def _look(self) -> None:
        s, elapsed, every = self._s, self._interval / self.samplerate, round(_LOOK_EVERY / _SEARCH_EVERY)
        every *= 1 + self._may_save_work
        if not s["frequency"]:
            factor = max(1, int(self.samplerate / max(_SEARCH_RATE, 10 * self._nominals[0])))
            if s["samples"] > self._interval and (
                found := self._search.look(self._spectrum(_SEARCH_WINDOW, factor, 3), elapsed)
            ):
                if self.samplerate >= AUDIO_RATE:
                    found = refined(self._spectrum(_WINDOW, factor, 3), found)
                s["frequency"], self._retuned = found, True
                self._harmonics.look(self._spectrum(_SEARCH_WINDOW, self._factor, 2), found, elapsed, is_first=True)
                self._choose_harmonics()
        elif s["samples"] // self._interval % every == 0:
            self._harmonics.look(
                self._spectrum(_WINDOW, self._factor, 1), s["frequency"], every * elapsed, is_first=False
            )
            self._choose_harmonics()

    def _choose_harmonics(self) -> None:
        b, wanted = self._buffers, self._harmonics.linger.T > 0
        if not wanted.any() or min(abs(self._s["frequency"] / nominal - 1) for nominal in self._nominals) > 0.03:
            wanted[:] = self._s["frequency"] = 0
            self._search.clear()
            self._harmonics.clear()
        lines = b.lines[..., : len(self._orders)]
        new = wanted & (lines[:, Line.active] == 0)
        lines *= wanted[:, None]
        lines[:, Line.active], lines[:, Line.colour][new] = wanted, 4
        b.channels["buried"], self._s["musical"] = self._harmonics.buried, self._harmonics.musical[0] > 0
        lines[:, Line.step] += (new & ~self._harmonics.buried[:, None]) * min(
            0.3 / self._hop, 0.25 / len(self._orders)
        )  # a quick start

    def _amplitudes(self) -> Samples:
        lines = self._buffers.lines[..., : len(self._orders)]
        return np.asarray(lines[:, Line.real] + 1j * lines[:, Line.imaginary]).T

    def phase(self) -> float:
        """That of the fundamental at the next sample."""
        s = self._s
        return float(s["phase"] + 2 * np.pi * s["frequency"] * (s["samples"] % self._hop) / self.samplerate)

    def turn_round(self) -> None:
        """Let time run the other way, from the last sample again. The counts start anew."""
        b, s = self._buffers, self._s
        with self.lock:
            s["phase"] = 2 * np.pi * s["frequency"] / self.samplerate - self.phase()
            s["samples"] = s["nonfinite"] = b.channels["error"] = b.channels["weights"] = b.channels[
                "variance"
            ] = b.lines[:, Line.gradient_real :] = 0
            b.lines[:, Line.imaginary] *= -1
            b.rumble[:] = 0
            self._retuned = True

    def prime(self, opening: Samples) -> None:
        """Learn from the start of a stream and then run back through it, to be ready for its first sample."""
        done, piece = 0, 5 * self._interval
        while done < len(opening) and not (done and self._may_save_work):
            done += len(self.process(opening[done : done + piece], True))
        self.turn_round()
        self.process(opening[:done][::-1], True)
        self.turn_round()

    def adopt(self, frequency: float, phase: float, amplitudes: Samples, noise: Samples) -> None:
        """Take hum that was learnt in another way: (harmonics, channels), with the phase at the start of this hop."""
        b, s = self._buffers, self._s
        s["frequency"], s["phase"], b.channels["noise"], b.channels["usual"] = frequency, phase, noise, noise
        self._harmonics.linger[: len(amplitudes)][amplitudes != 0] = 10
        self._choose_harmonics()
        b.lines[:, Line.real, : len(amplitudes)], b.lines[:, Line.imaginary, : len(amplitudes)] = (
            amplitudes.real.T,
            amplitudes.imag.T,
        )
        b.lines[:, Line.step] = 0
        # Walk from the start of the hop to now, which sets the waves and the error filter.
        hop_so_far = self._latest(int(s["samples"]) % self._hop)
        s["samples"] -= len(hop_so_far)
        before = self._latest(1)
        hum = np.exp(1j * (phase - 2 * np.pi * frequency / self.samplerate) * self._orders) @ self._amplitudes()
        b.channels["last_residual"] = b.channels["offset"] = before.sum(axis=0) - hum.real
        run(b, hop_so_far, np.empty_like(hop_so_far), False, True)
        self._retuned = False

    def waveform(self) -> Samples:
        with self.lock:
            count = max(2, round(self.samplerate / (self._s["frequency"] or self._nominals[0])))
            return np.asarray(
                (np.exp(2j * np.pi * np.outer(np.arange(count) / count, self._orders)) @ self._amplitudes()).real
            )

    @property
    def stats(self) -> HumStats:
        with self.lock:
            s, harmonics = self._s, tuple(self._orders[self._harmonics.linger.any(axis=1)].tolist())
            frequency, reduction = float(s["frequency"]) if harmonics else None, decibels(s["before"], s["after"])
            return HumStats(int(s["samples"]), int(s["nonfinite"]), frequency, harmonics, reduction, bool(harmonics))

    def arguments(self, frames: Samples) -> tuple[Samples, ...]:
        return (frames[:, 0] if frames.shape[1] == 1 else frames,)

    def settings(self) -> dict[str, Any]:
        return {"samplerate": self.samplerate, "mains": self.mains, "channels": self.channels or None}

    def state(self) -> State:
        b, count = self._buffers, len(self._orders)
        state = fields(b.running) | fields(b.channels) | {row.name: b.lines[:, row, :count] for row in Line}
        state |= {f"wave.{row.name}": b.waves[row, :count] for row in Wave}
        state |= passing({"rumble": b.rumble})
        state |= {"recent": np.roll(self._recent, -int(self._s["samples"]), axis=0)}
        return state | nested("search", self._search.state()) | nested("harmonics", self._harmonics.state())

    def restore(self, state: State) -> None:
        fill(self.state(), state)
        self._recent[:] = np.roll(state["recent"], int(self._s["samples"]), axis=0)
        self._retuned = bool(self._s["samples"] % self._hop == 0)
