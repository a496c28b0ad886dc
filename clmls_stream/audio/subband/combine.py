"""Make one estimate out of the two filters', and judge it: blend, trust, fit, drift and limit."""

from typing import Any

import numpy as np

from ...core.checks import Samples
from ...core.kernels.jit import inline, routine
from ...core.kernels.lanes import float_total, if_negative, load_row, root, smaller, splat, store_row
from ...core.kernels.target import FLOATS
from .filters import plan_step
from .layout import FAST, SLOW, TINY, Band, Common, Step, follow, within_unit

_LEVEL_RATE = 0.004


@inline
def _error(v: Samples, steps: Samples, band: int) -> Any:
    e_re = load_row(v, Band.d_real, band) - load_row(steps, Step.y_real, band)
    e_im = load_row(v, Band.d_imaginary, band) - load_row(steps, Step.y_imaginary, band)
    return e_re, e_im, e_re * e_re + e_im * e_im


@inline
def _less_tone(t: Any, v: Samples, band: int, error: Any) -> Any:
    """Take a steady tone out of the error. Counted as noise, a wanted tone would stop its band from learning."""
    e_re, e_im, size = error
    tone_re, tone_im = load_row(v, Band.tone_real, band), load_row(v, Band.tone_imaginary, band)
    spin_re, spin_im = load_row(v, Band.spin_real, band), load_row(v, Band.spin_imaginary, band)
    unit = 1 / root(spin_re * spin_re + spin_im * spin_im + TINY)
    next_re, next_im = (tone_re * spin_re - tone_im * spin_im) * unit, (tone_re * spin_im + tone_im * spin_re) * unit
    rest_re, rest_im = e_re - next_re, e_im - next_im
    rest = rest_re * rest_re + rest_im * rest_im
    store_row(v, Band.tone_real, band, next_re + rest_re * t.tone_rate)
    store_row(v, Band.tone_imaginary, band, next_im + rest_im * t.tone_rate)
    weight = 1 / (size + tone_re * tone_re + tone_im * tone_im + TINY)
    follow(v, Band.spin_real, band, weight * (e_re * tone_re + e_im * tone_im), t.spin_rate)
    follow(v, Band.spin_imaginary, band, weight * (e_im * tone_re - e_re * tone_im), t.spin_rate)
    plain = t.tonal - follow(v, Band.tonality, band, (size - rest) / (size + rest + TINY), t.tonality_rate)
    return if_negative(plain, rest_re, e_re), if_negative(plain, rest_im, e_im), if_negative(plain, rest, size)


@routine
def _pooled(v: Samples, row: Any, share: float) -> Any:
    total = splat(v, 0)
    for band in range(0, v.shape[1], FLOATS):
        total += load_row(v, row, band)
    return np.float32(float_total(total) * share)


@inline
def _blend(t: Any, v: Samples, band: int, fast: Any, slow: Any, pooled: Any, least: Any, margin: Any, rate: Any) -> Any:
    """The residual of the best mix, by least squares. Each cell is weighted down by its own power, against talkers."""
    (f_re, f_im, f_size), (s_re, s_im, s_size), (top, bottom) = fast, slow, pooled
    best = (load_row(v, Band.blend_top, band) + top) / (load_row(v, Band.blend_bottom, band) + bottom + TINY)
    blend = within_unit((best - 0.5) * t.blend_push + 0.5)
    store_row(v, Band.blend, band, blend)
    gap_re, gap_im, weight = s_re - f_re, s_im - f_im, 1 / (f_size + s_size + least)
    follow(v, Band.blend_top, band, weight * (s_re * gap_re + s_im * gap_im), rate)
    follow(v, Band.blend_bottom, band, weight * (gap_re * gap_re + gap_im * gap_im + margin * s_size), rate)
    return s_re - blend * gap_re, s_im - blend * gap_im


@inline
def _trust(t: Any, v: Samples, band: int, common: Any, estimate: Any, pooled: Any, rate: Any) -> Any:
    """In the same way, how much of the estimate explains the primary."""
    top, bottom = follow(v, Band.trust_top, band, common, rate), follow(v, Band.trust_bottom, band, estimate, rate)
    return within_unit((top + pooled[0]) * t.trust_push / (bottom + pooled[1] + TINY))


@inline
def _lateness(slow: Samples, band: int, omega: Any, error: Any) -> Any:
    """A lag shows as a turn of the error against the estimate that grows with frequency: (turn, its weight)."""
    y_re, y_im = load_row(slow, Step.y_real, band), load_row(slow, Step.y_imaginary, band)
    size = y_re * y_re + y_im * y_im
    weight = omega / (load_row(slow, Step.noise, band) + size * 0.06 + TINY)
    return weight * (error[0] * y_im - error[1] * y_re), weight * omega * size


@inline
def _judge_fit(t: Any, m: Any, common: float, estimated: float, whole: float) -> None:
    """`fit` is 1 where the estimate is the primary, and 0 where they are unrelated. `size_error` is 0 under a talker,
    -1 for an estimate of an echo that is not there, and 1 for one of half the size."""
    m.common += t.quick_rate * (common - m.common)
    m.estimated += t.quick_rate * (estimated - m.estimated)
    m.whole += t.quick_rate * (whole - m.whole)
    m.fit, m.size_error = (
        2 * m.common / (m.whole + 1e-3),
        (m.common - m.estimated) / (m.estimated + 0.02 * m.whole + 0.5),
    )
    m.steady_common += t.steady_rate * (common - m.steady_common)
    m.steady_estimated += t.steady_rate * (estimated - m.steady_estimated)
    m.steady_whole += t.steady_rate * (whole - m.steady_whole)
    m.steady_fit = 2 * m.steady_common / (m.steady_whole + 1e-3)
    m.steady_size_error = (m.steady_common - m.steady_estimated) / (m.steady_estimated + 0.02 * m.steady_whole + 0.5)


@inline
def _limit(m: Any, v: Samples, heard: float, estimate: float, common: float) -> None:
    """Whatever else happens, no frame comes out with more than twice the power that went in.

    That can be chance, under a talker. If all bands agree that the estimate is too large, it is cut to what fits.
    """
    is_too_large = m.size_error < -0.45 and estimate > max(2 * common, 2 * heard)
    if is_too_large or estimate - 2 * common > heard:
        scale = (
            max(0.0, common / estimate) if is_too_large else (common + np.sqrt(common**2 + estimate * heard)) / estimate
        )
        for band in range(0, v.shape[1], FLOATS):
            store_row(v, Band.out_real, band, load_row(v, Band.out_real, band) * scale)
            store_row(v, Band.out_imaginary, band, load_row(v, Band.out_imaginary, band) * scale)


@routine
def combine(t: Any, m: Any, v: Samples, steps: Samples, shared: Samples, bands: int, heard: float, adapt: bool) -> Any:
    """Plan both filters' steps, and leave the estimate in the `out` rows. Returns `_lateness`, summed."""
    fast, slow, learn = steps[FAST], steps[SLOW], np.float32(adapt and heard > 0)
    blend_share, trust_share = t.blend_pooling / bands, t.trust_pooling / bands
    blends = _pooled(v, Band.blend_top, blend_share), _pooled(v, Band.blend_bottom, blend_share)
    trusts = _pooled(v, Band.trust_top, trust_share), _pooled(v, Band.trust_bottom, trust_share)
    faint = np.float32(t.fit_floor * (heard / bands + _pooled(v, Band.level, 0.03 / bands)) + TINY)
    m.least_misfit = min(m.least_misfit * (1 + t.gating_rise * learn), max(1 - m.steady_fit, 1e-5))
    most = np.float32(t.gating_limit * m.least_misfit)
    # Overlapping frames let the fast filter predict a little of any error. That helps against distortion, and harms a
    # talker. On a path that has fitted cleanly, a large error is a talker, so there it must win by a margin.
    margin = np.float32(t.blend_margin / (1 + (m.least_misfit / t.clean_misfit) ** 4))
    trust_rate = np.float32(t.trust_rate if heard else 0)

    errors = estimates = overlap = turns = evidence = spreads = fit_common = fit_estimated = fit_whole = splat(v, 0)
    for band in range(0, v.shape[1], FLOATS):
        d_re, d_im = load_row(v, Band.d_real, band), load_row(v, Band.d_imaginary, band)
        d_size = d_re * d_re + d_im * d_im
        level = follow(v, Band.level, band, d_size, _LEVEL_RATE)
        threshold = level * (1 / t.alpha) + TINY
        fast_error, slow_error = _error(v, fast, band), _error(v, slow, band)
        toneless = _less_tone(t, v, band, slow_error)
        usual = smaller(load_row(v, Band.usual_error, band), level * most)
        plan_step(
            fast,
            band,
            fast_error,
            threshold,
            (t.fast_noise_rate, t.fast_caution, t.fast_confidence, usual * t.fast_gating + TINY),
            learn,
        )
        plan_step(
            slow,
            band,
            toneless,
            threshold,
            (t.slow_noise_rate, t.slow_caution, t.slow_confidence, usual * t.slow_gating + TINY),
            learn,
        )

        e_re, e_im = _blend(
            t, v, band, fast_error, slow_error, blends, usual * t.blend_gating + TINY, margin, learn * t.blend_rate
        )
        y_re, y_im, e_size = d_re - e_re, d_im - e_im, e_re * e_re + e_im * e_im
        y_size, common, weight = (
            y_re * y_re + y_im * y_im,
            d_re * y_re + d_im * y_im,
            1 / (d_size + e_size + usual * t.trust_gating + TINY),
        )
        follow(v, Band.usual_error, band, toneless[2], _LEVEL_RATE)
        trust = _trust(t, v, band, weight * common, weight * y_size, trusts, trust_rate)
        store_row(v, Band.estimate, band, y_size)
        store_row(v, Band.out_real, band, trust * y_re)
        store_row(v, Band.out_imaginary, band, trust * y_im)

        errors, estimates, overlap = errors + e_size, estimates + trust * trust * y_size, overlap + trust * common
        spreads, weight = spreads + load_row(fast, Step.spread, band), 1 / (d_size + y_size + faint)
        fit_common, fit_estimated = fit_common + weight * common, fit_estimated + weight * y_size
        fit_whole += weight * (d_size + y_size)
        turn, certainty = _lateness(slow, band, load_row(shared, Common.omega, band), toneless)
        turns, evidence = turns + turn, evidence + certainty

    _judge_fit(t, m, float_total(fit_common), float_total(fit_estimated), float_total(fit_whole))
    _limit(m, v, heard, np.float64(float_total(estimates)), np.float64(float_total(overlap)))
    error, spread, m.shrink = float_total(errors), float_total(spreads), 1.0
    m.activity += 0.02 * (learn * spread / (spread + error + TINY) - m.activity)
    if learn:
        m.error += 0.1 * (error - m.error)
        m.heard += (0.1 if heard > m.heard else t.heard_release) * (heard - m.heard)
        if m.error > t.shrink_above * m.heard:  # the weights were learnt from a reference that was only noise
            m.shrink, m.error = np.sqrt(t.shrink_above * m.heard / m.error), t.shrink_above * m.heard
    return np.float64(float_total(turns)), np.float64(float_total(evidence))
