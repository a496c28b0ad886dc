"""The canceller's update in every band, sixteen bands to a vector. docs/algorithms.md has the reasoning.

Each band runs a fast and a slow filter. Every tap has its own uncertainty p:

    S = Σ p|u|²      k = γ / (S + N)      w ← w + k·p·e·conj(u)      p ← (1-q)·p·(1 - c·k·p|u|²) + q|w|² + floor

γ is the logarithmic cost's factor and N the recent error power. A frame's step is taken in the pass that
filters the next frame. Complex values are held as separate real and imaginary vectors.
"""

from typing import Any

import numpy as np

from ..core.checks import Samples
from ..core.jit import inline, kernel, routine
from ..core.lanes import (
    at,
    float_total,
    flush_subnormals,
    if_negative,
    larger,
    load,
    put,
    restore_mode,
    root,
    smaller,
    splat,
    store,
)
from .path_gain import GAIN, follow_gain

LANES = 16
# The vectors of one tap.
FAST_RE, FAST_IM, FAST_P, SLOW_RE, SLOW_IM, SLOW_P = range(0, 6 * LANES, LANES)
TAP = 6 * LANES
# The vectors of one group of bands. FAST and SLOW each start a filter's block of seven.
STEP_RE, STEP_IM, STEP_P, Y_RE, Y_IM, SPREAD, NOISE = range(0, 7 * LANES, LANES)
FAST, SLOW = 0, 7 * LANES
D_RE, D_IM, LEVEL, BLEND, BLEND_TOP, BLEND_BOTTOM, TRUST_TOP, TRUST_BOTTOM, OMEGA, OUT_RE, OUT_IM = range(
    14 * LANES, 25 * LANES, LANES
)
TONE_RE, TONE_IM, SPIN_RE, SPIN_IM, TONALITY = range(25 * LANES, 30 * LANES, LANES)
GROUP = 30 * LANES

RUNNING = np.dtype(
    [
        ("frames", "i8"),
        *((name, "f8") for name in ("lag", "drift", "evidence", "error", "heard", "shrink", "activity")),
    ]
)

PRIOR = 0.3  # the path's expected power gain, as a share of the primary's level over the reference's
UNALIGNED = 0.05  # that share is cut by this until a delay has been found
_ALPHA = 4000.0  # over the band's level
_FAST_Q, _FAST_FLOOR, _FAST_FLOOR_LEADING, _FAST_SHRINK = 4e-3, 5e-5, 2.5e-4, 0.8
_SLOW_Q, _SLOW_FLOOR, _SLOW_SHRINK = 1e-6, 4e-9, 0.4
_FAST_NOISE_RATE, _FAST_CAUTION, _SLOW_NOISE_RATE, _SLOW_CAUTION = 0.12, 0.6, 0.5, 3.0
_BLEND_RATE, _BLEND_PUSH, _BLEND_POOLING = 0.01, 8.0, 8.0
_SHARE_EVERY, _TO_SLOW, _TO_FAST = 8, 0.05, 0.008
_TRUST_RATE, _TRUST_PUSH, _TRUST_POOLING = 0.04, 1.5, 0.25
_LAG_GAIN, _DRIFT_GAIN, _LARGEST_DRIFT = 0.02, 2.5e-4, 1e-3
_TONE_RATE, _SPIN_RATE, _TONALITY_RATE, _TONAL = 0.1, 0.05, 0.01, 0.5
_TINY = 1e-32


@inline
def _follow(v: Samples, index: int, value: Any, rate: float) -> Any:
    """Move a running mean toward `value`, and return it."""
    mean = load(v, index)
    mean += (value - mean) * rate
    store(v, index, mean)
    return mean


@inline
def _unit(value: Any) -> Any:
    return smaller(larger(value, 0), 1)


@routine
def _filter_group(
    v: Samples,
    taps: Samples,
    ring: Samples,
    newest: int,
    prior: Samples,
    gain: float,
    ratio: float,
    learn: float,
) -> None:
    """For one reference and one group of bands: take the last frame's step, and add to this frame's estimates."""
    fast_re, fast_im, fast_k = load(v, FAST + STEP_RE), load(v, FAST + STEP_IM), load(v, FAST + STEP_P)
    slow_re, slow_im, slow_k = load(v, SLOW + STEP_RE), load(v, SLOW + STEP_IM), load(v, SLOW + STEP_P)
    y_re, y_im, spread = load(v, FAST + Y_RE), load(v, FAST + Y_IM), load(v, FAST + SPREAD)
    z_re, z_im, slow_spread = load(v, SLOW + Y_RE), load(v, SLOW + Y_IM), load(v, SLOW + SPREAD)
    one, blend = splat(v, 1), load(v, BLEND)
    fast_q, slow_q = one * (learn * _FAST_Q), one * (learn * _SLOW_Q)
    fast_keep, slow_keep = (1 - fast_q) * ratio, (1 - slow_q) * ratio
    fast_floor = (blend * blend * _FAST_FLOOR_LEADING + _FAST_FLOOR) * (learn * gain)
    slow_floor = one * (learn * gain * _SLOW_FLOOR)

    wrap, slot = len(ring) - 1, newest * 2 * LANES
    u_re, u_im = load(ring, slot & wrap), load(ring, (slot & wrap) + LANES)
    u_power = u_re * u_re + u_im * u_im
    for j in range(len(prior)):
        slot, tap = (slot + 2 * LANES) & wrap, j * TAP
        old_re, old_im = load(ring, slot), load(ring, slot + LANES)  # this tap's input one frame ago
        old_power = old_re * old_re + old_im * old_im

        p = load(taps, tap + FAST_P)
        w_re = load(taps, tap + FAST_RE) + p * (fast_re * old_re + fast_im * old_im)
        w_im = load(taps, tap + FAST_IM) + p * (fast_im * old_re - fast_re * old_im)
        p = p * fast_keep * (1 - fast_k * p * old_power) + (
            fast_q * (w_re * w_re + w_im * w_im) + fast_floor * at(prior, j)
        )
        y_re, y_im, spread = (
            y_re + w_re * u_re - w_im * u_im,
            y_im + w_re * u_im + w_im * u_re,
            spread + p * u_power,
        )
        store(taps, tap + FAST_RE, w_re)
        store(taps, tap + FAST_IM, w_im)
        store(taps, tap + FAST_P, p)

        p = load(taps, tap + SLOW_P)
        w_re = load(taps, tap + SLOW_RE) + p * (slow_re * old_re + slow_im * old_im)
        w_im = load(taps, tap + SLOW_IM) + p * (slow_im * old_re - slow_re * old_im)
        p = p * slow_keep * (1 - slow_k * p * old_power) + (
            slow_q * (w_re * w_re + w_im * w_im) + slow_floor * at(prior, j)
        )
        z_re, z_im, slow_spread = (
            z_re + w_re * u_re - w_im * u_im,
            z_im + w_re * u_im + w_im * u_re,
            slow_spread + p * u_power,
        )
        store(taps, tap + SLOW_RE, w_re)
        store(taps, tap + SLOW_IM, w_im)
        store(taps, tap + SLOW_P, p)
        u_re, u_im, u_power = old_re, old_im, old_power

    for field, value in ((FAST + Y_RE, y_re), (FAST + Y_IM, y_im), (FAST + SPREAD, spread)):
        store(v, field, value)
    for field, value in ((SLOW + Y_RE, z_re), (SLOW + Y_IM, z_im), (SLOW + SPREAD, slow_spread)):
        store(v, field, value)


@routine
def _share(v: Samples, taps: Samples, shrink: float) -> None:
    """Move each filter a little toward the other where the other is winning, and scale the weights by `shrink`."""
    blend = load(v, BLEND)
    to_slow, to_fast = blend * blend * _TO_SLOW, (1 - blend) * (1 - blend) * _TO_FAST
    for tap in range(0, len(taps), TAP):
        for field, scale in ((FAST_RE, shrink), (FAST_IM, shrink), (FAST_P, 1.0)):
            fast, slow = load(taps, tap + field), load(taps, tap + field + SLOW_RE)
            store(taps, tap + field, (fast - to_fast * (fast - slow)) * scale)
            store(taps, tap + field + SLOW_RE, (slow + to_slow * (fast - slow)) * scale)


@inline
def _error(v: Samples, block: int) -> Any:
    e_re, e_im = load(v, D_RE) - load(v, block + Y_RE), load(v, D_IM) - load(v, block + Y_IM)
    return e_re, e_im, e_re * e_re + e_im * e_im


@inline
def _less_tone(v: Samples, error: Any) -> Any:
    """Take a steady tone out of the error. Counted as noise, a wanted tone would stop its band from learning."""
    e_re, e_im, size = error
    tone_re, tone_im, spin_re, spin_im = load(v, TONE_RE), load(v, TONE_IM), load(v, SPIN_RE), load(v, SPIN_IM)
    unit = 1 / root(spin_re * spin_re + spin_im * spin_im + _TINY)
    next_re, next_im = (tone_re * spin_re - tone_im * spin_im) * unit, (tone_re * spin_im + tone_im * spin_re) * unit
    rest_re, rest_im = e_re - next_re, e_im - next_im
    rest = rest_re * rest_re + rest_im * rest_im
    store(v, TONE_RE, next_re + rest_re * _TONE_RATE)
    store(v, TONE_IM, next_im + rest_im * _TONE_RATE)
    weight = 1 / (size + tone_re * tone_re + tone_im * tone_im + _TINY)
    _follow(v, SPIN_RE, weight * (e_re * tone_re + e_im * tone_im), _SPIN_RATE)
    _follow(v, SPIN_IM, weight * (e_im * tone_re - e_re * tone_im), _SPIN_RATE)
    plain = _TONAL - _follow(v, TONALITY, (size - rest) / (size + rest + _TINY), _TONALITY_RATE)
    return if_negative(plain, rest_re, e_re), if_negative(plain, rest_im, e_im), if_negative(plain, rest, size)


@inline
def _plan_step(
    v: Samples, block: int, error: Any, level: Any, rate: float, caution: float, shrink: float, learn: float
) -> None:
    e_re, e_im, size = error
    noise = _follow(v, block + NOISE, size, rate)
    k = size / (size + level * (1 / _ALPHA) + _TINY) * learn / (load(v, block + SPREAD) + noise * caution + _TINY)
    store(v, block + STEP_RE, k * e_re)
    store(v, block + STEP_IM, k * e_im)
    store(v, block + STEP_P, k * shrink)


@routine
def _combine(s: Any, groups: Samples, bands: int, heard: float, learn: float) -> float:
    """Plan the steps, blend the two estimates, and follow the clock. Returns a scale that keeps the frame harmless."""
    zero = splat(groups[0], 0)
    blend_top = blend_bottom = trust_top = trust_bottom = zero
    for v in groups:
        blend_top, blend_bottom = blend_top + load(v, BLEND_TOP), blend_bottom + load(v, BLEND_BOTTOM)
        trust_top, trust_bottom = trust_top + load(v, TRUST_TOP), trust_bottom + load(v, TRUST_BOTTOM)
    blend_top, blend_bottom = (
        zero + float_total(blend_top) * (_BLEND_POOLING / bands),
        zero + float_total(blend_bottom) * (_BLEND_POOLING / bands),
    )
    trust_top, trust_bottom = (
        zero + float_total(trust_top) * (_TRUST_POOLING / bands),
        zero + float_total(trust_bottom) * (_TRUST_POOLING / bands),
    )

    errors = estimates = overlap = turn = evidence = spreads = zero
    for v in groups:
        d_re, d_im = load(v, D_RE), load(v, D_IM)
        d_size = d_re * d_re + d_im * d_im
        level = _follow(v, LEVEL, d_size, 0.004)
        (f_re, f_im, f_size), (s_re, s_im, s_size) = fast, slow = _error(v, FAST), _error(v, SLOW)
        toneless = _less_tone(v, slow)
        _plan_step(v, FAST, fast, level, _FAST_NOISE_RATE, _FAST_CAUTION, _FAST_SHRINK, learn)
        _plan_step(v, SLOW, toneless, level, _SLOW_NOISE_RATE, _SLOW_CAUTION, _SLOW_SHRINK, learn)

        # Least squares, with each cell weighted down by its own power so that a talker cannot swamp it.
        best = (load(v, BLEND_TOP) + blend_top) / (load(v, BLEND_BOTTOM) + blend_bottom + _TINY)
        blend = _unit((best - 0.5) * _BLEND_PUSH + 0.5)
        store(v, BLEND, blend)
        gap_re, gap_im, weight = s_re - f_re, s_im - f_im, 1 / (f_size + s_size + _TINY)
        _follow(v, BLEND_TOP, weight * (s_re * gap_re + s_im * gap_im), learn * _BLEND_RATE)
        _follow(v, BLEND_BOTTOM, weight * (gap_re * gap_re + gap_im * gap_im), learn * _BLEND_RATE)

        # In the same way, an estimate that does not explain the primary is faded out.
        slow_re, slow_im = load(v, SLOW + Y_RE), load(v, SLOW + Y_IM)
        y_re, y_im = slow_re + blend * gap_re, slow_im + blend * gap_im
        y_size, common = y_re * y_re + y_im * y_im, d_re * y_re + d_im * y_im
        e_size = (d_re - y_re) * (d_re - y_re) + (d_im - y_im) * (d_im - y_im)
        weight = 1 / (d_size + e_size + _TINY)
        rate = _TRUST_RATE if heard else 0.0
        top, bottom = (
            _follow(v, TRUST_TOP, weight * common, rate),
            _follow(v, TRUST_BOTTOM, weight * y_size, rate),
        )
        trust = _unit((top + trust_top) * _TRUST_PUSH / (bottom + trust_bottom + _TINY))
        store(v, OUT_RE, trust * y_re)
        store(v, OUT_IM, trust * y_im)
        errors, estimates, overlap = (
            errors + e_size,
            estimates + trust * trust * y_size,
            overlap + trust * common,
        )
        spreads += load(v, FAST + SPREAD)

        # A lag shows as a turn of the error against the estimate that grows with frequency.
        omega, slow_size = load(v, OMEGA), slow_re * slow_re + slow_im * slow_im
        weight = omega / (load(v, SLOW + NOISE) + slow_size * 0.06 + _TINY)
        turn, evidence = (
            turn + weight * (toneless[0] * slow_im - toneless[1] * slow_re),
            evidence + weight * omega * slow_size,
        )

    s.shrink = 1.0
    if learn:
        s.evidence += 0.01 * (float_total(evidence) - s.evidence)
        late = 2 * float_total(turn) / (s.evidence + float_total(evidence) + bands)
        limit = _LARGEST_DRIFT * (bands - 1) / 2
        s.drift = max(-limit, min(limit, s.drift + _DRIFT_GAIN * late))
        s.lag += _LAG_GAIN * late
        s.error += 0.1 * (float_total(errors) - s.error)
        s.heard += (0.1 if heard > s.heard else 0.02) * (heard - s.heard)
        if s.error > 4 * s.heard:  # the weights were learnt from a reference that was only noise
            s.shrink, s.error = np.sqrt(4 * s.heard / s.error), 4 * s.heard
    spread = float_total(spreads)
    s.activity += 0.02 * (learn * spread / (spread + float_total(errors) + _TINY) - s.activity)
    s.lag = (s.lag + s.drift) % (2 * (bands - 1))  # a whole frame of lag turns every band full circle

    # Whatever else happens, no frame comes out with more than twice the power that went in.
    size, shared = np.float64(float_total(estimates)), np.float64(float_total(overlap))
    return float((shared + np.sqrt(shared**2 + size * heard)) / size) if size - 2 * shared > heard else 1.0


@routine
def _spread_out(spectrum: Samples, turn: complex, rows: Samples, offset: Any) -> float:
    """Deal band b, turned by turn**b, into the vectors at `offset` of each row. Returns the power."""
    phase, heard = 1 + 0j, 0.0
    for band in range(len(spectrum)):
        value = at(spectrum, band) * phase
        row, lane = rows[band // LANES], offset + band % LANES
        put(row, lane, value.real)
        put(row, lane + LANES, value.imag)
        heard += value.real**2 + value.imag**2
        phase *= turn
    return heard


@kernel
def estimate_echo(
    running: Samples,
    groups: Samples,
    taps: Samples,
    rings: Samples,
    priors: Samples,
    tracks: Samples,
    places: Samples,
    spectra: Samples,
    echo: Samples,
    adapt: bool,
) -> None:
    """spectra (frames, 1 + references, bands) → echo (frames, bands). places[r] is (frames of delay, aligned)."""
    mode = flush_subnormals()
    s, bands, slots = running[0], echo.shape[1], rings.shape[2] // (2 * LANES)
    for frame in range(len(echo)):
        s.frames += 1
        newest = -s.frames % slots
        heard = _spread_out(spectra[frame, 0], np.complex128(1), groups, np.int64(D_RE))
        learn = 1.0 if adapt and heard > 0 else 0.0  # a muted primary says nothing about the path
        turn = np.exp(-1j * np.pi * s.lag / (bands - 1))
        for v in groups:
            for field in (Y_RE, Y_IM, SPREAD):
                store(v, FAST + field, splat(v, 0))
                store(v, SLOW + field, splat(v, 0))
        for r in range(len(taps)):
            played = _spread_out(spectra[frame, 1 + r], turn, rings[r], newest * 2 * LANES)
            ratio = follow_gain(tracks[r], heard, played, 1.0, 1.0 if places[r, 1] else UNALIGNED) if learn else 1.0
            for g in range(len(groups)):
                _filter_group(
                    groups[g],
                    taps[r, g],
                    rings[r, g],
                    newest + places[r, 0],
                    priors[r],
                    tracks[r, GAIN],
                    ratio,
                    learn,
                )

        scale = _combine(s, groups, bands, heard, learn)
        for band in range(bands):
            v, lane = groups[band // LANES], band % LANES
            echo[frame, band] = complex(scale * at(v, OUT_RE + lane), scale * at(v, OUT_IM + lane))
        if s.shrink < 1 or (learn and s.frames % _SHARE_EVERY == 0):
            for g in range(len(groups)):
                for r in range(len(taps)):
                    _share(groups[g], taps[r, g], s.shrink)
                for block in (FAST, SLOW):
                    for field in (STEP_RE, STEP_IM, NOISE, NOISE):  # a power shrinks twice over
                        store(groups[g], block + field, load(groups[g], block + field) * s.shrink)
    restore_mode(mode)
