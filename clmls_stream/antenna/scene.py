"""The simulated source: emitters around an array, with the truth kept for scoring."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Samples
from ..core.pacing import paced
from .geometry import Array, check_array, check_direction

_FOREVER = 1 << 62
_BATCH = 1 << 20  # values made at a time


@dataclass(frozen=True)
class Emitter:
    """A narrowband source. `power_db` is its power at each element, over the sensor noise.

    `kind` is "noise", "qpsk" (one symbol a snapshot) or "tone" (at `frequency` cycles a snapshot). It is on
    from snapshot `start` until `stop`, and its azimuth moves by `drift` degrees a snapshot. Each of
    `reflections` is a coherent copy from a fixed direction: (azimuth, elevation, gain in dB, phase in degrees).
    """

    azimuth: float = 0
    elevation: float = 0
    _: KW_ONLY
    power_db: float = 0
    kind: Literal["noise", "qpsk", "tone"] = "noise"
    frequency: float = 0.05
    start: int = 0
    stop: int | None = None
    drift: float = 0
    reflections: Sequence[Sequence[float]] = ()

    def __post_init__(self) -> None:
        check_direction(self.azimuth, self.elevation)
        checks.number("power_db", self.power_db, -200, 200)
        checks.choice("kind", self.kind, ("noise", "qpsk", "tone"))
        checks.number("frequency", self.frequency, -0.5, 0.5)
        checks.number("drift", self.drift)
        checks.whole("start", self.start, 0, _FOREVER)
        if self.stop is not None:
            checks.whole("stop", self.stop, self.start, _FOREVER)
        paths = checks.finite("reflections", self.reflections, real=True)
        if paths.size and paths.shape[1:] != (4,):
            raise ValueError(f"each reflection is (azimuth, elevation, gain in dB, phase), got {self.reflections!r}")
        object.__setattr__(self, "reflections", tuple(map(tuple, paths.tolist())))

    def _amplitude(self, times: Samples | int) -> Samples:
        on = (times >= self.start) & (times < (_FOREVER if self.stop is None else self.stop))
        return np.asarray(on * 10 ** (self.power_db / 20))

    def _waveform(self, times: Samples, rng: np.random.Generator) -> Samples:
        if self.kind == "noise":
            return _complex_noise(rng, len(times), 1)[:, 0]
        cycles = self.frequency * times % 1 if self.kind == "tone" else (np.floor(4 * rng.random(len(times))) + 0.5) / 4
        return np.asarray(np.exp(2j * np.pi * cycles))


def _complex_noise(rng: np.random.Generator, count: int, channels: int) -> Samples:
    return np.asarray(rng.standard_normal((count, 2 * channels)).view(complex) * np.sqrt(0.5))


class Scene:
    """An endless, seeded stream of snapshots, the same however it is read. The first emitter is the wanted one.

    The sensor noise has unit power. `gain_error_db` and `phase_error` (degrees) are the standard
    deviations of each element's fixed error.

    >>> scene = Scene(Array.line(10, 0.5), 1.0, [Emitter(0, kind="qpsk")])
    >>> scene.read(3).shape, round(scene.optimum_sinr(), 1)
    ((3, 10), 10.0)
    """

    def __init__(
        self,
        array: Array,
        wavelength: float,
        emitters: Sequence[Emitter],
        seed: int = 0,
        *,
        gain_error_db: float = 0,
        phase_error: float = 0,
    ) -> None:
        self.array, self.wavelength = check_array(array), checks.positive("wavelength", wavelength)
        self.emitters = tuple(emitters)
        if not all(isinstance(emitter, Emitter) for emitter in self.emitters):
            raise TypeError(f"emitters must be Emitter objects, got {emitters!r}")
        self._seed = checks.whole("seed", seed, 0, _FOREVER)
        spread_db, spread = (
            checks.number("gain_error_db", gain_error_db, 0, 40),
            checks.number("phase_error", phase_error, 0),
        )
        gains, phases = np.random.default_rng([seed, 0]).standard_normal((2, len(array)))
        self._errors = 10 ** (spread_db * gains / 20) * np.exp(1j * np.radians(spread * phases))
        self.reset()

    def reset(self) -> None:
        """Go back to the first snapshot."""
        self._position = 0
        self._noise, *self._sources = (
            np.random.default_rng([self._seed, 1 + i]) for i in range(1 + len(self.emitters))
        )

    @property
    def position(self) -> int:
        """How many snapshots have been read."""
        return self._position

    def read(self, count: int) -> Samples:
        """The next `count` snapshots, as complex128 (count, elements)."""
        size = len(self.array)
        snapshots = np.empty((checks.whole("count", count, 0, 4 * checks.MAX_MATRIX // size), size), complex)
        for start in range(0, count, _BATCH // size):
            batch = snapshots[start : start + _BATCH // size]
            times = self._position + np.arange(len(batch))
            batch[:] = _complex_noise(self._noise, len(batch), size)
            for emitter, rng in zip(self.emitters, self._sources, strict=True):
                batch += (emitter._amplitude(times) * emitter._waveform(times, rng))[:, None] * self._signature(
                    emitter, times
                )
            self._position += len(batch)
        return snapshots

    def blocks(self, size: int, count: int | None = None, *, pace: float | None = None) -> Iterator[Samples]:
        """`count` snapshots, or no end of them, in blocks of `size`: flat out, or at `pace` snapshots a second."""
        size = checks.whole("size", size, 1, _FOREVER)
        total = _FOREVER if count is None else checks.whole("count", count, 0, _FOREVER)
        return paced((self.read(min(size, total - start)) for start in range(0, total, size)), pace)

    def sinr(self, weights: ArrayLike, at: int | None = None) -> float:
        """The wanted emitter over all else at the output of `weights`, in dB, at snapshot `at` or now."""
        w = self.array._weights(weights)
        wanted, rest = self._truth(at)
        return _decibels(abs(np.vdot(w, wanted)) ** 2 / max(np.vdot(w, rest @ w).real, 1e-300))

    def optimum_sinr(self, at: int | None = None) -> float:
        """The most that any weights could reach, in dB."""
        wanted, rest = self._truth(at)
        return _decibels(np.vdot(wanted, np.linalg.solve(rest, wanted)).real)

    def _signature(self, emitter: Emitter, times: Samples | int) -> Samples:
        azimuth = emitter.azimuth + emitter.drift * times if emitter.drift else emitter.azimuth
        signature = self.array.steering(self.wavelength, azimuth, emitter.elevation)
        for turn, rise, gain_db, phase in emitter.reflections:
            signature += (
                10 ** (gain_db / 20) * np.exp(1j * np.radians(phase)) * self.array.steering(self.wavelength, turn, rise)
            )
        return np.asarray(signature * self._errors)

    def _truth(self, at: int | None) -> tuple[Samples, Samples]:
        """The wanted emitter's signature, and the covariance of everything else."""
        if not self.emitters:
            raise ValueError("the scene has no emitter, so it has no SINR")
        time = self._position if at is None else checks.whole("at", at, 0, _FOREVER)
        arrivals = np.array([emitter._amplitude(time) * self._signature(emitter, time) for emitter in self.emitters])
        return arrivals[0], np.eye(len(self.array)) + arrivals[1:].T @ arrivals[1:].conj()


def _decibels(ratio: float | np.floating) -> float:
    return float(10 * np.log10(max(float(ratio), 1e-30)))
