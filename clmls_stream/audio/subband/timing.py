"""Hand the filters each reference late by its bulk delay: whole samples from the line, the rest as a turn."""

from typing import Any

import numpy as np

from ...core.bands import OVERLAP, analyse
from ...core.checks import Samples
from ...core.kernels.jit import inline, kernel, routine
from ...core.kernels.lanes import float_total, load_row, splat, store_row
from ...core.kernels.subnormals import flush_subnormals, restore_mode
from ...core.kernels.target import FLOATS
from .layout import IMAGINARY, POWER, REAL, SLOT, TAP, Buffers, Common

_LARGEST_DRIFT = 1e-3


@inline
def slot_of(spectra: Samples, frame: int) -> int:
    return int(-frame % (spectra.shape[-1] // SLOT))


@routine
def set_turn(shared: Samples, lag: float, size: int) -> None:
    step, phase = np.exp(-2j * np.pi * lag / size), 1 + 0j
    for band in range(FLOATS):
        shared[Common.turn_real.value, band], shared[Common.turn_imaginary.value, band] = phase.real, phase.imag
        phase *= step
    re, im = load_row(shared, Common.turn_real, 0), load_row(shared, Common.turn_imaginary, 0)
    for band in range(FLOATS, shared.shape[1], FLOATS):
        re, im = re * phase.real - im * phase.imag, re * phase.imag + im * phase.real
        store_row(shared, Common.turn_real, band, re)
        store_row(shared, Common.turn_imaginary, band, im)


@routine
def take_spectrum(spectrum: Samples, shared: Samples, spectra: Samples, slot: int) -> float:
    """Turn a reference's spectrum into its slot, and return its power."""
    played = splat(spectra, 0)
    for group in range(len(spectra)):
        band = group * FLOATS
        re, im = load_row(spectrum, 0, band), load_row(spectrum, 1, band)
        cosine, sine = load_row(shared, Common.turn_real, band), load_row(shared, Common.turn_imaginary, band)
        store_row(spectra, group, slot * SLOT + REAL, re * cosine - im * sine)
        store_row(spectra, group, slot * SLOT + IMAGINARY, re * sine + im * cosine)
        store_row(spectra, group, slot * SLOT + POWER, re * re + im * im)
        played += re * re + im * im
    return np.float64(float_total(played))


@kernel
def retake_spectra(b: Buffers) -> None:
    """Make the spectra that the taps cover again, for new offsets."""
    mode = flush_subnormals()
    s, size = b.running[0], b.pending.shape[1]
    hop = size // OVERLAP
    set_turn(b.common, s.lag, size)
    for r in range(len(b.places)):
        for frame in range(s.samples // hop - b.taps.shape[-1] // TAP, s.samples // hop + 1):
            analyse(b.bank, b.lines[len(b.pending) + r], frame * hop - b.places[r].offset)
            take_spectrum(b.bank.spectrum, b.common, b.spectra[r], slot_of(b.spectra, frame))
    restore_mode(mode)


@routine
def least_offset(places: Samples) -> int:
    least = places[0].offset
    for r in range(len(places)):
        least = min(least, places[r].offset)
    return int(least)


@routine
def absorb_lag(s: Any, places: Samples, longest: int, size: int) -> None:
    """Move the whole samples of the lag into the offsets, as far as those can go."""
    whole = max(int(np.rint(s.lag)), -least_offset(places))
    for r in range(len(places)):
        whole = min(whole, longest - places[r].offset)
    for r in range(len(places)):
        places[r].offset += whole
    s.lag -= whole
    s.lag -= size * np.rint(s.lag / size)  # a whole frame of lag turns every band full circle


@inline
def follow_drift(t: Any, s: Any, turn: float, evidence: float, bands: int) -> None:
    """A phase-locked loop on the slow filters' errors."""
    s.evidence += 0.01 * (evidence - s.evidence)
    late, limit = 2 * turn / (s.evidence + evidence + bands), _LARGEST_DRIFT * (bands - 1) / 2
    s.drift = max(-limit, min(limit, s.drift + t.drift_gain * late))
    s.lag += t.lag_gain * late
