"""A beamformer for microphone arrays: the constrained update in every frequency band."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.bands import BandSplitter
from ..core.checks import Samples
from ..core.jit import kernel, routine
from ..core.kernels.step import ALPHA_SCALE
from ..core.lanes import flush_subnormals, power, restore_mode
from ..core.processor import Processor, State, nested
from .beamformer import BeamStats
from .geometry import DEAD, Array, check_array, check_direction, unit_vector

_FRAME = 0.096  # seconds; long enough to hold an interferer's early reflections
_STEP = 0.2
_REACH = 1.25  # ‖w - f‖ is at most this times ‖f‖: reverberation always looks like mis-steering
_BATCH = 1 << 14


@routine
def _find_dead(spectrum: Samples, powers: Samples, live: Samples, offsets: Samples) -> None:
    """Left in, a dead element would be given all the gain, since that makes the quietest output."""
    mean = 0.0
    for m in range(len(powers)):
        heard = 0.0
        for value in spectrum[m]:
            heard += power(value + 0j)
        powers[m] += 0.02 * (heard - powers[m])
        mean += powers[m] / len(powers)
    for m in range(len(powers)):
        # The two thresholds keep an element on the edge from going in and out.
        if live[m] != (powers[m] >= (DEAD if live[m] else 4 * DEAD) * mean):
            live[m] = 1 - live[m]
            offsets[:] = 0


@kernel
def _steer_bands(
    spectra: Samples,
    steering: Samples,
    offsets: Samples,
    levels: Samples,
    powers: Samples,
    live: Samples,
    output: Samples,
    adapt: bool,
) -> None:
    """w = a/M + v over the live elements. In each band, v ← v - μ·conj(g(y))·Pu/‖u‖², and ‖v‖ is bounded."""
    mode = flush_subnormals()
    for frame in range(len(spectra)):
        if adapt:
            _find_dead(spectra[frame], powers, live, offsets)
        elements = live.sum()
        for band in range(len(steering)):
            u, a, v = spectra[frame, :, band], steering[band], offsets[band]
            fixed, y, energy = 0j, 0j, 0.0
            for m in range(len(live)):
                fixed += a[m].conjugate() * u[m] * (live[m] / elements)
                y += v[m].conjugate() * u[m]
                energy += power(u[m] + 0j)
            y += fixed
            output[frame, band] = y
            if not adapt or not energy:
                continue
            levels[band, 0] += 0.05 * (power(fixed) - levels[band, 0])
            levels[band, 1] += 0.05 * (energy - levels[band, 1])
            # Normalising by all of u, not by Pu, slows the step where the wanted sound dominates.
            step = _STEP * power(y) / (power(y) + levels[band, 0] / ALPHA_SCALE + 1e-300)
            c, norm = -step * y.conjugate() / max(energy, levels[band, 1]), 0.0
            for m in range(len(live)):
                v[m] += c * (u[m] - a[m] * fixed) * live[m]
                norm += power(v[m])
            if norm * elements > _REACH**2:
                for m in range(len(live)):
                    v[m] *= _REACH / np.sqrt(norm * elements)
    restore_mode(mode)


class WidebandBeamformer(Processor):
    """Keep the sound from one direction and minimise the rest. Before it adapts, it is delay-and-sum.

    `speed` is that of the wave, in m/s. The output is the sound at the array's centre, `latency` samples late.

    >>> beam = WidebandBeamformer(Array.line(4, 0.05), 16000)
    >>> beam.process(np.zeros((160, 4))).shape
    (160,)
    """

    def __init__(
        self,
        array: Array,
        samplerate: float,
        azimuth: float = 0,
        elevation: float = 0,
        *,
        speed: float = 343.0,
    ) -> None:
        self._array, self._speed = check_array(array), checks.positive("speed", speed)
        self._samplerate = checks.positive("samplerate", samplerate, checks.MAX_SAMPLERATE)
        self._positions = array.positions - array.positions.mean(axis=0)
        # A phase in each band stands in for a delay only if the frame is much longer than the delay.
        crossing = 2 * np.linalg.norm(self._positions, axis=1).max() / speed
        frame = max(16, int(samplerate * max(_FRAME, 16 * crossing)))
        checks.whole(
            "the frame length × elements (from samplerate and the array's size)",
            frame * len(array),
            1,
            1 << 24,
        )
        self._splitter = BandSplitter(frame, len(array))
        self._warm_up_frames = self._splitter.hop
        self._offsets = np.zeros((self._splitter.bands, len(array)), complex)
        self._levels, self._powers = np.zeros((self._splitter.bands, 2)), np.zeros(len(array))
        self._live, self._counts = np.ones(len(array), np.int64), np.zeros(2, np.int64)
        self.steer(azimuth, elevation)
        self._remember_construction()

    def steer(self, azimuth: float, elevation: float = 0) -> None:
        """Look elsewhere from the next frame on."""
        self._look = check_direction(azimuth, elevation)
        lead = self._positions @ unit_vector(*self._look) / self._speed
        a = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(self._splitter.size, 1 / self._samplerate), lead))
        self._offsets -= a * self._live * np.sum(a.conj() * self._offsets, axis=1, keepdims=True) / self._live.sum()
        self._steering = a

    def process(self, x: ArrayLike, adapt: bool = True) -> Samples:
        """(n, elements) real → (n,). `adapt=False` holds the weights."""
        frames, bad = checks.zero_nonfinite(self._array._frames("x", x, np.dtype(float)), checks.LARGEST_SOUND)
        self._counts += len(frames), bad
        output = np.empty(len(frames))
        for start in range(0, len(frames), _BATCH):
            part = frames[start : start + _BATCH]
            spectra = self._splitter.split(part)[0]
            beam = np.empty((len(spectra), self._splitter.bands), np.complex64)
            _steer_bands(
                spectra, self._steering, self._offsets, self._levels, self._powers, self._live, beam, bool(adapt)
            )
            output[start : start + _BATCH] = self._splitter.join(beam, len(part))
        return checks.like_input(output, x)

    @property
    def samplerate(self) -> float:
        return self._samplerate

    @property
    def latency(self) -> int:
        return self._splitter.latency

    @property
    def weights(self) -> Samples:
        """A copy of the weights, as (bands, elements), for bands evenly spaced from 0 Hz to half the sample rate."""
        return np.asarray(self._steering * self._live / self._live.sum() + self._offsets)

    @property
    def stats(self) -> BeamStats:
        return BeamStats(int(self._counts[0]), int(self._counts[1]), tuple(np.flatnonzero(self._live == 0).tolist()))

    def _process_frames(self, frames: Samples) -> Samples:
        return self.process(frames)

    def _settings(self) -> dict[str, Any]:
        look = {"azimuth": self._look[0], "elevation": self._look[1]}
        return {"array": self._array, "samplerate": self._samplerate, "speed": self._speed} | look

    def _state(self) -> State:
        own = {name: getattr(self, "_" + name) for name in ("offsets", "levels", "powers", "live", "counts")}
        return own | nested("bands", self._splitter.state())
