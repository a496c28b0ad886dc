"""Follow a jump in the delay or the volume. The room is the same, so the path is kept, and looked for again.

While the estimate fits, the weights are copied aside. Their echo of the undelayed reference is predicted in the
search bands. When the fit is lost, the latest frames of the primary are compared with that echo at every delay.
"""

from typing import Any

import numpy as np

from ...core.bands import OVERLAP, analyse
from ...core.checks import Samples
from ...core.kernels.jit import inline, routine
from ...core.kernels.lanes import at, float_largest, float_total, load, load_row, splat, store, store_row
from ...core.kernels.target import FLOATS
from .layout import (
    FAST,
    IMAGINARY,
    KEPT,
    REAL,
    SEARCH_BANDS,
    SEARCH_FRAMES,
    SEARCH_STEPS,
    SLOT,
    SLOW,
    TAP,
    TINY,
    UNCERTAINTY,
    Band,
    Buffers,
    Common,
    Gain,
    Step,
)
from .timing import absorb_lag, least_offset, retake_spectra, slot_of

KEEP_EVERY = 32  # frames
_SCOUTED = 32  # taps; later ones hold too little of an echo to help find it
_SETTLING = 40  # frames after a move for which it may still be refined, as the old echo dies away
_WEIGHTS, _PRODUCTS = SEARCH_FRAMES, SEARCH_FRAMES + 1  # the spare rows of `recent`
_LOUDEST_CHANGE = 30.0


@routine
def keep(v: Samples, taps: Samples) -> None:
    for group in range(taps.shape[1]):
        fast, slow, kept = taps[FAST, group], taps[SLOW, group], taps[KEPT, group]
        blend = load_row(v, Band.blend, group * FLOATS)
        for i in range(0, len(kept), FLOATS):
            store(kept, i, load(slow, i) + blend * (load(fast, i) - load(slow, i)))


@routine
def scout(b: Buffers, frame: int) -> float:
    """Note this frame of the lead microphone and of its kept path's echo. Returns the undelayed references' power."""
    s, least, slot = b.running[0], least_offset(b.places), slot_of(b.scouts, frame)
    v, predicted, recent = b.bands[s.lead], b.predicted[frame % len(b.predicted)], b.recent[frame % SEARCH_FRAMES]
    played, width, wrap = splat(v, 0), b.scouts.shape[1] * FLOATS, b.scouts.shape[2]
    for i in range(0, len(predicted), FLOATS):
        store(predicted, i, splat(v, 0))
    for r in range(len(b.places)):
        analyse(b.bank, b.lines[len(b.pending) + r], s.samples - b.places[r].offset + least)
        for band in range(0, v.shape[1], FLOATS):
            re, im = load_row(b.bank.spectrum, 0, band), load_row(b.bank.spectrum, 1, band)
            played += re * re + im * im
        for band in range(0, width, FLOATS):
            ring, kept = b.scouts[r, band // FLOATS], b.taps[s.lead, r, KEPT, band // FLOATS]
            store(ring, slot * SLOT + REAL, load_row(b.bank.spectrum, 0, band))
            store(ring, slot * SLOT + IMAGINARY, load_row(b.bank.spectrum, 1, band))
            y_re, y_im, i = load(predicted, band), load(predicted, SEARCH_BANDS + band), slot * SLOT
            for tap in range(0, min(len(kept), _SCOUTED * TAP), TAP):
                w_re, w_im = load(kept, tap + REAL), load(kept, tap + IMAGINARY)
                u_re, u_im = load(ring, i + REAL), load(ring, i + IMAGINARY)
                y_re, y_im = y_re + (w_re * u_re - w_im * u_im), y_im + (w_re * u_im + w_im * u_re)
                i = i + SLOT if i + SLOT < wrap else 0
            store(predicted, band, y_re)
            store(predicted, SEARCH_BANDS + band, y_im)
    for band in range(0, width, FLOATS):
        d_re, d_im = load_row(v, Band.d_real, band), load_row(v, Band.d_imaginary, band)
        e_re, e_im = d_re - load_row(v, Band.out_real, band), d_im - load_row(v, Band.out_imaginary, band)
        store(recent, band, d_re)
        store(recent, SEARCH_BANDS + band, d_im)
        store(recent, 2 * SEARCH_BANDS + band, e_re * e_re + e_im * e_im)
    return np.float64(float_total(played))


@routine
def _whiten(recent: Samples, shared: Samples) -> Any:
    """Weight each band down by its power. Returns the weighted powers of the primary and of the residual."""
    powers = heard = left = splat(recent, 0)
    for band in range(0, SEARCH_BANDS, FLOATS):
        power = splat(recent, 0)
        for n in range(SEARCH_FRAMES):
            re, im = load_row(recent, n, band), load_row(recent, n, SEARCH_BANDS + band)
            power += re * re + im * im
        store_row(recent, _WEIGHTS, band, power)
        powers += power
    floor = float_total(powers) * np.float32(0.02 / SEARCH_BANDS) + np.float32(TINY)
    for band in range(0, min(SEARCH_BANDS, shared.shape[1]), FLOATS):
        power = load_row(recent, _WEIGHTS, band)
        weight = load_row(shared, Common.audible, band) / (power + floor)
        store_row(recent, _WEIGHTS, band, weight)
        heard += weight * power
        for n in range(SEARCH_FRAMES):
            left += weight * load_row(recent, n, 2 * SEARCH_BANDS + band)
    return float_total(heard), float_total(left)


@routine
def _correlate(recent: Samples, predicted: Samples, frame: int, hops: int) -> Any:
    """Leave each band's product of the primary and the echo `hops` frames before it.

    Returns that echo's power, and the sum of the products' powers.
    """
    power = strength = splat(recent, 0)
    newest = (frame - hops) % len(predicted)
    for band in range(0, SEARCH_BANDS, FLOATS):
        re = im = size = splat(recent, 0)
        for age in range(SEARCH_FRAMES):
            n, row = (frame - age) % SEARCH_FRAMES, newest - age if newest >= age else newest - age + len(predicted)
            d_re, d_im = load_row(recent, n, band), load_row(recent, n, SEARCH_BANDS + band)
            y_re, y_im = load_row(predicted, row, band), load_row(predicted, row, SEARCH_BANDS + band)
            re, im = re + (d_re * y_re + d_im * y_im), im + (d_im * y_re - d_re * y_im)
            size += y_re * y_re + y_im * y_im
        weight = load_row(recent, _WEIGHTS, band)
        re, im = re * weight, im * weight
        store_row(recent, _PRODUCTS, band, re)
        store_row(recent, _PRODUCTS, SEARCH_BANDS + band, im)
        power, strength = power + size * weight, strength + re * re + im * im
    return float_total(power), float_total(strength)


@routine
def _best_step(products: Samples, phases: Samples) -> Any:
    """(the highest correlation within half a hop either way, its delay in hops)"""
    best, place = np.float32(0), 0
    for step in range(0, SEARCH_STEPS, FLOATS):
        even = odd = splat(products, 0)
        for i in range(SEARCH_BANDS):
            even += load_row(phases, i, step) * at(products, i)
            odd += load_row(phases, SEARCH_BANDS + i, step) * at(products, SEARCH_BANDS + i)
        store(products, 2 * SEARCH_BANDS + step, even + odd)
        best = max(best, float_largest(even + odd))
    for step in range(SEARCH_STEPS):
        if at(products, 2 * SEARCH_BANDS + step) == best:
            place = step
    return best, place / SEARCH_STEPS - 0.5


@routine
def _refine(products: Samples, delay: float) -> Any:
    """Newton's method on the correlation, from a delay in hops: (correlation, delay)."""
    height = 0.0
    for _ in range(3):
        step, phase, height, slope, bend = np.exp(2j * np.pi * delay / OVERLAP), 1 + 0j, 0.0, 0.0, 0.0
        for band in range(SEARCH_BANDS):
            value, omega = (
                complex(at(products, band), at(products, SEARCH_BANDS + band)) * phase,
                2 * np.pi * band / OVERLAP,
            )
            height, slope, bend = height + value.real, slope - omega * value.imag, bend + omega**2 * value.real
            phase *= step
        delay += max(-0.02, min(0.02, slope / bend)) if bend > 0 else 0.0
    return height, delay


@routine
def _search(t: Any, b: Buffers, frame: int, present: float) -> Any:
    """The (delay in hops, gain) at which the kept path explains the primary clearly better, or a gain of 0."""
    heard, left = _whiten(b.recent, b.common)
    needed = max(t.likeness * heard, heard - t.improvement * left)
    best, best_hops, best_part = 0.5 * needed, -1, 0.0
    for hops in range(len(b.predicted) - SEARCH_FRAMES):
        power, strength = _correlate(b.recent, b.predicted, frame, hops)
        if strength * SEARCH_BANDS > best * power > 0:  # or no delay within this hop could win
            height, part = _best_step(b.recent[_PRODUCTS], b.phases)
            plausible = abs(hops + part - present) < 0.1 or 0.4 * power < height < 2.5 * power
            if height * height > best * power and plausible:
                best, best_hops, best_part = height * height / power, hops, part
    if best_hops < 0:
        return 0.0, 0.0
    power = _correlate(b.recent, b.predicted, frame, best_hops)[0]
    height, part = _refine(b.recent[_PRODUCTS], best_part)
    good = height * height > needed * power and 1 / _LOUDEST_CHANGE < height / power < _LOUDEST_CHANGE
    return best_hops + part, height / power if good else 0.0


@routine
def _scale(values: Samples, factor: float) -> None:
    for i in range(0, len(values), FLOATS):
        store(values, i, load(values, i) * factor)


@routine
def _bring_back(b: Buffers, microphone: int, gain: float) -> None:
    """Start both filters from the kept path, at its new volume."""
    v, m = b.bands[microphone], b.microphones[microphone]
    for r in range(len(b.places)):
        taps, track = b.taps[microphone, r], b.tracks[microphone, r]
        for group in range(taps.shape[1]):
            fast, slow, kept = taps[FAST, group], taps[SLOW, group], taps[KEPT, group]
            for tap in range(0, len(kept), TAP):
                for field, factor in ((REAL, gain), (IMAGINARY, gain), (UNCERTAINTY, gain * gain)):
                    value = load(kept, tap + field) * factor
                    store(kept, tap + field, value)
                    store(fast, tap + field, value)
                    store(slow, tap + field, value)
        track.crossed, track.gain, track.applied = (
            track.crossed * gain**2,
            track.gain * gain**2,
            track.applied * gain**2,
        )
        _scale(b.gains[microphone, r, Gain.prior.value], gain * gain)
    for which in range(2):
        for row in (Step.real.value, Step.imaginary.value, Step.shrink.value):
            _scale(b.steps[microphone, which, row], 0.0)
    for row in (Band.blend_top.value, Band.trust_top.value, Band.trust_bottom.value):
        _scale(v[row], 0.0)
    m.error, m.shrink = 0.0, 1.0


@inline
def _is_lost(t: Any, s: Any, m: Any, gain: float) -> bool:
    could_be_echo = s.reference_peak * gain * _LOUDEST_CHANGE > m.heard
    # As a word dies away the fit falters with nothing amiss, but then the error is small beside the echo of late.
    falters = (abs(m.size_error) > t.suspicious or m.fit < 0.2) and m.error > t.least_loss * m.heard
    return bool(could_be_echo and (s.settling or falters))


@routine
def follow_changes(t: Any, b: Buffers, frame: int, longest: int) -> None:
    s, size = b.running[0], b.pending.shape[1]
    m, hop = b.microphones[s.lead], size // OVERLAP
    s.wait, s.settling = max(0, s.wait - 1), max(0, s.settling - 1)
    if m.steady_fit > t.worth_keeping or s.quiet:
        s.fruitless = 0
    if s.wait or not (s.kept and _is_lost(t, s, m, b.tracks[s.lead, 0].gain)):
        return
    present = least_offset(b.places) + s.lag
    hops, gain = _search(t, b, frame, present / hop)
    s.fruitless += 1
    s.wait = min(2 + s.fruitless // 16, 16)  # a talker can keep the fit low for long
    if gain:
        s.lag += hops * hop - present
        absorb_lag(s, b.places, longest, size)
        retake_spectra(b)
        for microphone in range(len(b.bands)):
            _bring_back(b, microphone, gain)
        for row in range(len(b.predicted)):
            _scale(b.predicted[row], gain)
        s.wait, s.settling, s.moves = SEARCH_FRAMES, _SETTLING, s.moves + (abs(hops * hop - present) > hop / 8)
