"""Feed a block through the subband engine, frame by frame, in one compiled call."""

from typing import Any

import numpy as np

from ...core.bands import OVERLAP, analyse, feed, synthesise
from ...core.checks import Samples
from ...core.kernels.jit import inline, kernel, routine
from ...core.kernels.lanes import at, float_total, load_row, splat, store_row
from ...core.kernels.subnormals import flush_subnormals, restore_mode
from ...core.kernels.target import FLOATS
from ..path_gain import follow_gain
from .changes import KEEP_EVERY, follow_changes, keep, scout
from .combine import combine
from .filters import TEND_EVERY, filter_frame, follow_band_gains, tend
from .layout import POWER, SLOT, Band, Buffers, Step
from .suppressor import suppress
from .timing import absorb_lag, follow_drift, set_turn, slot_of, take_spectrum

_PEAK_DECAY = 0.99


@routine
def _take_primary(spectrum: Samples, v: Samples, steps: Samples) -> float:
    heard = zero = splat(v, 0)
    for band in range(0, v.shape[1], FLOATS):
        re, im = load_row(spectrum, 0, band), load_row(spectrum, 1, band)
        store_row(v, Band.d_real, band, re)
        store_row(v, Band.d_imaginary, band, im)
        heard += re * re + im * im
        for which in range(2):
            for row in (Step.y_real, Step.y_imaginary, Step.spread):
                store_row(steps[which], row, band, zero)
    return np.float64(float_total(heard))


@inline
def _power(spectra: Samples, slot: int) -> float:
    played = splat(spectra, 0)
    for group in range(len(spectra)):
        played += load_row(spectra, group, slot * SLOT + POWER)
    return np.float64(float_total(played))


@inline
def _shrink_estimates(steps: Samples, factor: float) -> None:
    """As `tend` is about to shrink the weights, and to sum the spreads again."""
    for which in range(2):
        for row, scale in (
            (Step.y_real, factor),
            (Step.y_imaginary, factor),
            (Step.noise, factor**2),
            (Step.spread, 0.0),
        ):
            for band in range(0, steps.shape[2], FLOATS):
                store_row(steps[which], row, band, load_row(steps[which], row, band) * scale)


@routine
def _cancel(t: Any, b: Buffers, index: int, frame: int, adapt: bool) -> Any:
    """One frame of one microphone, up to the linear estimate. Returns (its power, the drift's turn, its weight)."""
    s, m, v, steps = b.running[0], b.microphones[index], b.bands[index], b.steps[index]
    analyse(b.bank, b.lines[index], s.samples)
    heard, slot = _take_primary(b.bank.spectrum, v, steps), slot_of(b.spectra, frame)
    learn = adapt and heard > 0  # a muted primary says nothing about the path
    m.untended += learn
    for r in range(len(b.places)):
        track, gains, taps = b.tracks[index, r], b.gains[index, r], b.taps[index, r]
        if learn:
            share = 1.0 if b.places[r].aligned else np.float64(t.unaligned)
            rate = follow_gain(track, heard, _power(b.spectra[r], slot), 1.0, share)
            follow_band_gains(gains, v, b.spectra[r], slot, rate)
        filter_frame(steps, taps, b.spectra[r], b.lengths, slot, frame % 2 == 1)
    due = m.untended >= TEND_EVERY * (2 if m.fit > t.worth_keeping < m.steady_fit else 1) or m.shrink < 1
    for r in range(len(b.places)):
        track = b.tracks[index, r]
        due = due or not 0.5 * track.applied <= track.gain <= 2 * track.applied
    if due and learn:
        _shrink_estimates(steps, m.shrink)
        for r in range(len(b.places)):
            track, gains, taps = b.tracks[index, r], b.gains[index, r], b.taps[index, r]
            tend(t, m, track, v, steps, gains, taps, b.priors[r], b.lengths, b.spectra[r], slot)
        m.untended = 0
    turn, evidence = combine(t, m, v, steps, b.common, b.pending.shape[1] // 2 + 1, heard, adapt)
    fits = m.steady_fit > t.worth_keeping and 1 - m.fit < 2 * (1 - m.steady_fit)
    if learn and fits and frame % KEEP_EVERY == 0 and not s.settling:
        for r in range(len(b.places)):
            keep(v, b.taps[index, r])
        s.kept |= index == s.lead
    return heard, turn, evidence


@routine
def _frame(b: Buffers, longest: int, adapt: bool, suppressing: bool) -> None:
    t, s, size, microphones = b.tuning[0], b.running[0], b.pending.shape[1], len(b.pending)
    frame, bands = s.samples // (size // OVERLAP), size // 2 + 1
    set_turn(b.common, s.lag, size)
    for r in range(len(b.places)):
        analyse(b.bank, b.lines[microphones + r], s.samples - b.places[r].offset)
        take_spectrum(b.bank.spectrum, b.common, b.spectra[r], slot_of(b.spectra, frame))

    turn = evidence = 0.0
    for index in range(microphones):
        b.microphones[index].power, turned, certainty = _cancel(t, b, index, frame, adapt)
        turn, evidence = turn + turned, evidence + certainty
    played = scout(b, frame)
    s.reference_peak = max(played, _PEAK_DECAY * s.reference_peak)
    s.reference_level = max(s.reference_level, played) * (1 if s.quiet else 0.9999)
    s.quiet = 0 if played > 1e-3 * s.reference_level else s.quiet + 1

    for index in range(microphones):
        m, v = b.microphones[index], b.bands[index]
        if suppressing:
            suppress(t, s, m, v, b.steps[index], b.common, b.noise, bands, m.power, adapt)
        synthesise(b.bank, v[Band.out_real.value], v[Band.out_imaginary.value], b.pending[index])
    if adapt and b.microphones[s.lead].power:
        follow_drift(t, s, turn, evidence, bands)
        follow_changes(t, b, frame, longest)
    s.lag += s.drift
    if abs(s.lag) > 1:
        absorb_lag(s, b.places, longest, size)


@kernel
def run(
    b: Buffers, frames: Samples, primary: Samples, removed: Samples, longest: int, adapt: bool, suppressing: bool
) -> None:
    """(n, microphones + references) → the microphones a frame late, and what is to be taken from them."""
    mode = flush_subnormals()
    s, size, ring = b.running[0], b.pending.shape[1], b.lines.shape[1]
    hop, start = size // OVERLAP, 0
    while start < len(frames):
        filled, late = s.samples % hop, (s.samples + 1 - size) % ring
        stop = min(len(frames), start + hop - filled)
        for channel in range(len(b.lines)):
            feed(b.lines[channel], s.samples, frames[start:stop], channel)
        s.samples += stop - start
        for index in range(len(b.pending)):
            line, pending = b.lines[index], b.pending[index]
            for n in range(stop - start):
                primary[start + n, index] = at(line, late + n if late + n < ring else late + n - ring)
                removed[start + n, index] = at(pending, filled + n + 1)
        if s.samples % hop == 0:
            _frame(b, longest, adapt, suppressing)
            for index in range(len(b.pending)):
                removed[stop - 1, index] = b.pending[index, 0]
        start = stop
    restore_mode(mode)
