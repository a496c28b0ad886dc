"""Turn down the echo that the filters leave, and put the room's own background in its place.

Each band is turned down by the echo that is expected in it. All bands are, while echo explains most of what is
heard, and while the filter is unsure and the reference says that it could be echo.
"""

from typing import Any

import numpy as np

from ...core.checks import Samples
from ...core.kernels.jit import inline, routine
from ...core.kernels.lanes import float_total, if_negative, larger, load_row, root, smaller, splat, store_row
from ...core.kernels.target import FLOATS
from .layout import FAST, SLOW, TINY, Band, Common, Step, follow, within_unit

NOISE_OFFSETS = 4096
PAUSE = 250  # frames of silence in the reference, after which its delay may have changed
_SMOOTHING = 0.1
_FIRST_FRAMES, _FIRST_RISE = 500, 0.025  # of the background, so that it is known within two seconds
_ABSENCE = 1 / 750  # the rate at which an echo that is not seen is forgotten


@inline
def _misfit(t: Any, m: Any) -> Any:
    """An error that runs with or against the estimate is not a talker: the share of the estimate to expect back."""
    quick, steady = max(0.0, abs(m.size_error) - t.quick_misfit), max(0.0, abs(m.steady_size_error) - t.steady_misfit)
    m.misfit = max(t.misfit_decay * m.misfit, t.misfit_share * quick**2, t.steady_misfit_share * steady**2)
    return np.float32(m.misfit)


@inline
def _is_guarding(t: Any, s: Any, m: Any, heard: float) -> bool:
    """Whether all must be held back, because it could be echo and the filter has yet to show that it knows."""
    could_be_echo = s.reference_peak * t.loudest_echo > heard
    m.floor = min(1.01 * m.floor, heard) if m.floor and s.samples > 1024 else heard
    if m.steady_fit > 0.2:
        m.presence = 1.0
    elif not s.quiet:
        m.presence = max(0.0, m.presence - _ABSENCE)
    if s.quiet > PAUSE and m.presence:
        m.patience = max(m.patience, t.resumed_patience)
    elif could_be_echo and m.patience:
        spent = (
            8.0 if m.steady_fit > t.convincing else 1.0 if heard > min(8 * m.floor, 0.003 * s.reference_peak) else 0.25
        )
        m.patience = max(0.0, m.patience - spent)
    return bool(could_be_echo and m.patience and s.quiet <= PAUSE)


@inline
def _learn_leaks(t: Any, v: Samples, band: int, own: Any, stray: Any, residual: Any, rise: Any) -> None:
    """Follow a quantile of the residual over the estimate, rising only slowly while a talker may be the cause."""
    background, expected = load_row(v, Band.background, band), own + stray
    zero = splat(v, 0)
    change = if_negative(expected + t.gate_noise * background - residual, zero + rise, zero - t.leak_fall)
    change = change / (expected + background + TINY)
    store_row(v, Band.leak, band, larger(smaller(load_row(v, Band.leak, band) * (1 + change * own), 4), 1e-5))
    store_row(v, Band.splatter, band, larger(smaller(load_row(v, Band.splatter, band) * (1 + change * stray), 4), 1e-7))


@inline
def _follow_background(t: Any, v: Samples, band: int, size: Any, rise: Any) -> Any:
    """The steady part of the residual, approached from below so that echo is never taken for it."""
    smoothed, background = follow(v, Band.smoothed, band, size, _SMOOTHING), load_row(v, Band.background, band)
    risen = smaller(smoothed, larger(background * (1 + rise), smoothed * 1e-5))
    background = if_negative(smoothed - background, background + (smoothed - background) * t.background_fall, risen)
    store_row(v, Band.background, band, background)
    return background


@routine
def _expect(t: Any, m: Any, v: Samples, steps: Samples, shared: Samples, bands: int, lift: Any, adapt: bool) -> float:
    """Leave the echo that is expected in each band, and return the share of the residual that it explains."""
    echoes = residuals = zero = splat(v, 0)
    for band in range(0, v.shape[1], FLOATS):
        echo = larger(load_row(v, Band.estimate, band), load_row(v, Band.echo, band) * t.echo_decay)
        store_row(v, Band.echo, band, echo)
        echoes += echo
        residuals += load_row(v, Band.residual, band) * load_row(shared, Common.audible, band)
    mean_echo, mean_residual = float_total(echoes) / np.float32(bands), float_total(residuals) / np.float32(bands)
    misfit, presence = _misfit(t, m), np.float32(min(1.0, 4 * m.presence))
    rise = np.float32(t.leak_rise * (1 - m.gate + t.leak_creep * max(0.0, m.steady_fit)))
    # A loudspeaker distorts in bursts. Until somebody has talked, it takes more than such a burst to open the gate.
    wary = np.float32(t.wariness * (1 - m.talking) * presence)
    # Nor does the background open it between words, or it would be heard to pump.
    m.echoing = 1.0 if m.steady_fit > 0.5 else m.echoing * (1 - t.hold_rate)
    hold = np.float32(t.hold * m.echoing * (1 - m.talking))

    explained = heard = backgrounds = zero
    for band in range(0, v.shape[1], FLOATS):
        e_re = load_row(v, Band.d_real, band) - load_row(v, Band.out_real, band)
        e_im = load_row(v, Band.d_imaginary, band) - load_row(v, Band.out_imaginary, band)
        gap_re = load_row(steps[FAST], Step.y_real, band) - load_row(steps[SLOW], Step.y_real, band)
        gap_im = load_row(steps[FAST], Step.y_imaginary, band) - load_row(steps[SLOW], Step.y_imaginary, band)
        size, echo = e_re * e_re + e_im * e_im, load_row(v, Band.echo, band)
        residual = follow(v, Band.residual, band, size, t.residual_rate)
        # Distortion splatters echo into bands where the estimate has none.
        own, stray = load_row(v, Band.leak, band) * echo, load_row(v, Band.splatter, band) * mean_echo
        unlearnt = t.spread_share * load_row(steps[SLOW], Step.spread, band)
        unlearnt += t.disagreement_share * (gap_re * gap_re + gap_im * gap_im)
        expected = (own + stray + unlearnt + misfit * echo) * presence
        store_row(v, Band.expected, band, expected)
        background = _follow_background(t, v, band, size, lift)
        backgrounds += background * load_row(shared, Common.audible, band)
        if adapt:
            _learn_leaks(t, v, band, own, stray, residual, rise)

        steady = if_negative(t.tonal - load_row(v, Band.tonality, band), residual, t.gate_noise * background)
        weight = load_row(shared, Common.audible, band) / (residual * t.gate_whitening + mean_residual + TINY)
        doubtful = wary * (t.wary_own * echo + mean_echo) + hold * background
        echo_part = smaller(t.gate_margin * expected + doubtful, residual)
        explained += weight * echo_part
        heard += weight * larger(echo_part, residual - steady * smaller(expected / (background + TINY), 1))
    m.typical = float_total(backgrounds) / bands
    return float(float_total(explained) / (float_total(heard) + TINY))


@inline
def _move_gate(t: Any, m: Any, explained: float, guarding: bool) -> None:
    target = min(1.0, max(0.0, (t.shut_above - explained) / (t.shut_above - t.open_below)))
    m.gate = 0.0 if guarding else m.gate + (t.opening_rate if target > m.gate else t.shutting_rate) * (target - m.gate)
    m.talking += (t.talking_rate if m.gate > m.talking else t.silent_rate) * (m.gate - m.talking)


@routine
def suppress(
    t: Any,
    s: Any,
    m: Any,
    v: Samples,
    steps: Samples,
    shared: Samples,
    noise: Samples,
    bands: int,
    heard: float,
    adapt: bool,
) -> None:
    """The `out` rows hold the estimate on entry, and all that is to be taken from the primary on exit."""
    is_new = s.samples < _FIRST_FRAMES * (bands - 1) // 2
    lift = t.background_rise * (3 if s.quiet else 1) + _FIRST_RISE * is_new
    guarding = _is_guarding(t, s, m, heard)
    _move_gate(t, m, _expect(t, m, v, steps, shared, bands, np.float32(lift), adapt), guarding)
    gate, start, typical = np.float32(m.gate), (s.samples * 2654435761 >> 13) % NOISE_OFFSETS, np.float32(m.typical)
    levelling = np.float32(t.levelling * m.echoing)  # so that the background does not jump as the gate opens

    for band in range(0, v.shape[1], FLOATS):
        background, before = load_row(v, Band.background, band), load_row(v, Band.gain, band)
        unwanted = t.margin * load_row(v, Band.expected, band) + levelling * background
        gain = within_unit(1 - unwanted / (load_row(v, Band.residual, band) + TINY))
        gain = smaller(gain, before + (gain - before) * t.gain_recovery)
        store_row(v, Band.gain, band, gain)
        gain = larger(larger(gain * gate, t.least_gain), load_row(shared, Common.spared, band))
        gain = if_negative(t.tonal - load_row(v, Band.tonality, band), splat(v, 1), gain)
        shaped = smaller(background + t.comfort_floor * typical, t.comfort_peak * typical)
        comfort = root((1 - gain * gain) * t.comfort * shaped)
        for heard_row, out_row, part in ((Band.d_real, Band.out_real, 0), (Band.d_imaginary, Band.out_imaginary, 1)):
            removed = load_row(v, heard_row, band) * (1 - gain) + load_row(v, out_row, band) * gain
            store_row(v, out_row, band, removed + comfort * load_row(noise, part, start + band))
