"""The subband engine, for long acoustic tails."""

import math

import numpy as np

from ..core import checks
from ..core.bands import BandSplitter
from ..core.checks import Samples
from ..core.jit import kernel
from ..core.lanes import aligned_zeros, flush_subnormals, restore_mode
from ..core.processor import State, fields, nested
from . import path_gain
from . import subband_kernel as layout
from .alignment import MAX_DELAY
from .suppressor import Suppressor, spared_bands

FRAME = 0.016  # seconds, at most
_LEAD = 3  # taps kept ahead of the direct sound, which a frame smears out both ways
_DOUBT = 0.05  # the share of the prior that comes back when the delay jumps


@kernel
def _notch(frames: Samples, sections: Samples, memory: Samples) -> None:
    """Filter the references in place. Each section is (2·cos ω, pole radius), with its zeros exactly on ω."""
    mode = flush_subnormals()
    for index in range(len(sections)):
        bend, radius = sections[index, 0], sections[index, 1]
        for r in range(1, frames.shape[1]):
            first, second = memory[index, r - 1, 0], memory[index, r - 1, 1]
            for n in range(len(frames)):
                x = frames[n, r]
                frames[n, r] = y = x + first
                first, second = second + bend * (radius * y - x), x - radius * radius * y
            memory[index, r - 1, 0], memory[index, r - 1, 1] = first, second
    restore_mode(mode)


class SubbandEngine:
    def __init__(
        self, samplerate: float, references: int, tail: float, protect: tuple[float, ...], suppress: bool
    ) -> None:
        checks.number("samplerate, for the subband engine,", samplerate, 2000, 1e6)
        self._splitter = splitter = BandSplitter(int(FRAME * samplerate), 1 + references)
        self.hop, self.latency = splitter.hop, splitter.latency
        length = _LEAD + math.ceil(tail * samplerate / self.hop)
        groups = -(-splitter.bands // layout.LANES)
        self._longest_offset = math.ceil(1.1 * MAX_DELAY * samplerate / self.hop)
        slots = 1 << (self._longest_offset + length + 1).bit_length()

        self._running = np.zeros(1, layout.RUNNING)
        self._groups = aligned_zeros((groups, layout.GROUP), np.float32)
        omega = np.zeros(groups * layout.LANES)
        omega[: splitter.bands] = np.linspace(0, np.pi, splitter.bands)
        self._groups[:, layout.OMEGA : layout.OMEGA + layout.LANES] = omega.reshape(groups, -1)
        self._taps = aligned_zeros((references, groups, length * layout.TAP), np.float32)
        self._rings = aligned_zeros((references, groups, slots * 2 * layout.LANES), np.float32)
        self._priors = np.full((references, length), 1 / length, np.float32)
        self._tracks = np.zeros((references, path_gain.SIZE))
        self._places = np.zeros((references, 2), np.int64)
        self._delays = np.zeros(references, np.int64)
        self._by_tap()[:, :, :, :, 2] = layout.PRIOR / length

        # A zero in the reference is a zero in the whole response. It is as narrow as the tail could make one.
        radius = math.exp(-math.pi / (max(tail, 0.1) * samplerate))
        self._sections = np.array([(2 * math.cos(2 * math.pi * f / samplerate), radius) for f in protect]).reshape(
            -1, 2
        )
        self._notches = np.zeros((len(protect), references, 2))
        self._suppressor = (
            Suppressor(splitter.bands, spared_bands(protect, samplerate, splitter.bands)) if suppress else None
        )

    def _by_tap(self) -> Samples:
        """A view as (reference, group, tap, fast or slow, real or imaginary or uncertainty, lane)."""
        return self._taps.reshape(*self._taps.shape[:2], -1, 2, 3, layout.LANES)

    def state(self) -> State:
        names = ("groups", "taps", "rings", "priors", "tracks", "places", "delays", "notches")
        state = fields(self._running) | {name: getattr(self, "_" + name) for name in names}
        return (
            state
            | nested("bands", self._splitter.state())
            | nested("suppressor", self._suppressor.state() if self._suppressor else {})
        )

    @property
    def activity(self) -> float:
        return float(self._running["activity"][0])

    def process(self, frames: Samples, adapt: bool) -> tuple[Samples, Samples]:
        """Return the primary, late by `latency`, and what is to be taken from it."""
        if len(self._sections):
            frames = frames.copy()
            _notch(frames, self._sections, self._notches)
        spectra, primary = self._splitter.split(frames)
        removed = np.empty((len(spectra), self._splitter.bands), np.complex64)
        layout.estimate_echo(
            self._running,
            self._groups,
            self._taps,
            self._rings,
            self._priors,
            self._tracks,
            self._places,
            spectra,
            removed,
            adapt,
        )
        if self._suppressor:
            self._suppressor.apply(spectra, removed)
        return primary, self._splitter.join(removed, len(frames))

    def align(self, reference: int, delay: int) -> None:
        """Keep the direct sound near the start of the taps, and expect the echo to decay from there."""
        offset, aligned = self._places[reference]
        length, position = self._priors.shape[1], delay / self.hop - offset
        jumped = abs(delay - self._delays[reference]) > self.hop / 8
        self._delays[reference] = delay
        if (
            aligned
            and not jumped
            and (position >= _LEAD - 1.5 or not offset)
            and position <= _LEAD + min(3, length / 4)
        ):
            return
        wanted = min(max(0, round(delay / self.hop) - _LEAD), self._longest_offset)
        after = np.arange(length) - (delay / self.hop - wanted)
        prior = np.exp(-np.where(after < 0, -0.7, min(0.13, 8.5 / length)) * after.clip(-50, None)) + 1e-3
        prior /= prior.sum()

        taps, source = self._by_tap()[reference], np.arange(length) + wanted - offset
        kept = (source >= 0) & (source < length)
        taps[:] = taps[:, source.clip(0, length - 1)] * kept[:, None, None, None]
        if not aligned:
            taps[:, :, :, 2] *= (prior * length)[:, None, None]
        doubt = np.where(kept, _DOUBT, 1) * layout.PRIOR * prior * self._tracks[reference, path_gain.GAIN]
        taps[:, :, :, 2] += doubt[:, None, None]
        self._priors[reference], self._places[reference] = prior, (wanted, 1)

    def response(self) -> Samples:
        """The learnt path from each reference, found by passing an impulse through the bands."""
        bands, size, hop = self._splitter.bands, self._splitter.size, self.hop
        blend = self._groups[:, None, layout.BLEND : layout.BLEND + layout.LANES]
        length = self._priors.shape[1]
        count = (int(self._places[:, 0].max()) + length) * hop
        turn = np.exp(-2j * np.pi * self._running["lag"][0] * np.arange(bands) / size)
        columns = []
        for taps, (offset, _) in zip(self._by_tap(), self._places, strict=True):
            both = taps[..., 0, :] + 1j * taps[..., 1, :]
            weights = (
                (blend * both[:, :, 0] + (1 - blend) * both[:, :, 1]).transpose(1, 0, 2).reshape(length, -1)[:, :bands]
            )
            probe = BandSplitter(size, 1)
            impulse = probe.split(np.eye(count + 2 * size, 1))[0][:, 0]
            echo = np.zeros_like(impulse)
            for frame in range(size // hop):
                echo[offset + frame : offset + frame + length] += weights * impulse[frame] * turn
            columns.append(probe.join(echo, count + 2 * size)[probe.latency :][:count])
        return np.column_stack(columns)
