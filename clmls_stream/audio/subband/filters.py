"""The update in every band. Each runs a fast and a slow filter, and every tap has its own uncertainty p:

    S = Σ p|u|²      k = γ / (S + N)      w ← w + k·p·e·conj(u)      p ← p·(1 - c·k·p|u|²)

γ is the logarithmic cost's factor and N the recent error power. A frame's step is taken in the pass that filters
the next frame. Every few frames, `tend` lets the uncertainty grow again.
"""

from typing import Any

from ...core.checks import Samples
from ...core.kernels.jit import inline, routine
from ...core.kernels.lanes import at, float_total, if_negative, larger, load, load_row, smaller, splat, store, store_row
from ...core.kernels.step import logarithmic_factor
from ...core.kernels.target import FLOATS
from ..path_gain import SMOOTHING
from .layout import FAST, IMAGINARY, POWER, REAL, SLOT, SLOW, TAP, TINY, UNCERTAINTY, Band, Gain, Step, follow

TEND_EVERY = 8  # frames, and twice that while the estimate fits


@inline
def _begin(steps: Samples, band: int) -> Any:
    """The step that was planned, and the sums so far."""
    step = load_row(steps, Step.real, band), load_row(steps, Step.imaginary, band), load_row(steps, Step.shrink, band)
    y_re, y_im = load_row(steps, Step.y_real, band), load_row(steps, Step.y_imaginary, band)
    return step, (y_re, y_im, load_row(steps, Step.spread, band))


@inline
def _tap(weights: Samples, tap: int, step: Any, sums: Any, old: Any, new: Any) -> Any:
    """Step along the tap's `old` input, and add its share of the `new` one. Each is (real, imaginary, power)."""
    p = load(weights, tap + UNCERTAINTY)
    w_re = load(weights, tap + REAL) + p * (step[0] * old[0] + step[1] * old[1])
    w_im = load(weights, tap + IMAGINARY) + p * (step[1] * old[0] - step[0] * old[1])
    p -= p * (step[2] * old[2] * p)
    store(weights, tap + REAL, w_re)
    store(weights, tap + IMAGINARY, w_im)
    store(weights, tap + UNCERTAINTY, p)
    return sums[0] + (w_re * new[0] - w_im * new[1]), sums[1] + (w_re * new[1] + w_im * new[0]), sums[2] + p * new[2]


@routine
def filter_frame(steps: Samples, taps: Samples, spectra: Samples, lengths: Samples, newest: int, back: bool) -> None:
    """For one reference: take the last frame's steps, and add to this frame's estimates.

    Every other frame goes `back` through the groups, and so starts with what is still in the cache.
    """
    wrap, groups = spectra.shape[1], len(spectra)
    for turn in range(2 * groups):
        group, which = groups - 1 - turn // 2 if back else turn // 2, turn % 2
        band, weights, ring, slot = group * FLOATS, taps[which, group], spectra[group], newest * SLOT
        step, sums = _begin(steps[which], band)
        new = load(ring, slot + REAL), load(ring, slot + IMAGINARY), load(ring, slot + POWER)
        tap, end = 0, lengths[group] * TAP
        while tap < end:  # in two stretches, either side of the ring's end
            slot = slot + SLOT if slot + SLOT < wrap else 0
            stop, shift = min(end, tap + wrap - slot), slot - tap
            while tap < stop:
                slot = tap + shift
                old = load(ring, slot + REAL), load(ring, slot + IMAGINARY), load(ring, slot + POWER)
                sums, new, tap = _tap(weights, tap, step, sums, old, new), old, tap + TAP
        store_row(steps[which], Step.y_real, band, sums[0])
        store_row(steps[which], Step.y_imaginary, band, sums[1])
        store_row(steps[which], Step.spread, band, sums[2])


@inline
def plan_step(steps: Samples, band: int, error: Any, threshold: Any, settings: Any, learn: Any) -> None:
    (e_re, e_im, size), (rate, caution, confidence, least) = error, settings
    noise = follow(steps, Step.noise, band, size, rate)
    k = logarithmic_factor(size, threshold) * learn / (load_row(steps, Step.spread, band) + noise * caution + least)
    store_row(steps, Step.real, band, k * e_re)
    store_row(steps, Step.imaginary, band, k * e_im)
    store_row(steps, Step.shrink, band, k * confidence)


@routine
def follow_band_gains(gains: Samples, bands: Samples, spectra: Samples, newest: int, rate: float) -> None:
    """The spectra of the primary and the reference, over the stretches that count for the path's gain."""
    for group in range(len(spectra)):
        band = group * FLOATS
        d_re, d_im = load_row(bands, Band.d_real, band), load_row(bands, Band.d_imaginary, band)
        primary = follow(gains, Gain.primary, band, d_re * d_re + d_im * d_im, SMOOTHING)
        reference = follow(gains, Gain.reference, band, load_row(spectra, group, newest * SLOT + POWER), SMOOTHING)
        follow(gains, Gain.heard, band, primary, rate)
        follow(gains, Gain.played, band, reference, rate)


@inline
def _exchange(fast: Samples, slow: Samples, index: int, f: Any, s: Any, to_fast: Any, to_slow: Any) -> Any:
    f, s = f - to_fast * (f - s), s + to_slow * (f - s)
    store(fast, index, f)
    store(slow, index, s)
    return f, s


@routine
def tend(
    t: Any,
    m: Any,
    track: Any,
    bands: Samples,
    steps: Samples,
    gains: Samples,
    taps: Samples,
    prior: Samples,
    lengths: Samples,
    spectra: Samples,
    newest: int,
) -> None:
    """Rescale the uncertainty to each band's gain and let it grow, and draw the losing filter toward the winner.

    It adds to the spreads afresh, because a step must be planned with the uncertainty that it will be taken with.
    """
    heard = played = splat(gains, 0)
    for band in range(0, gains.shape[1], FLOATS):
        heard, played = heard + load_row(gains, Gain.heard, band), played + load_row(gains, Gain.played, band)
    all_heard, all_played = float_total(heard) + TINY, float_total(played) + TINY
    frames, shrink = m.untended, splat(gains, m.shrink)
    fast_wander, slow_wander = splat(gains, frames * t.fast_wander), splat(gains, frames * t.slow_wander)

    for group in range(taps.shape[1]):
        band, fast, slow = group * FLOATS, taps[FAST, group], taps[SLOW, group]
        shape = load_row(gains, Gain.heard, band) / all_heard / (load_row(gains, Gain.played, band) / all_played + 1e-9)
        is_plain = t.nearly_tonal - load_row(bands, Band.tonality, band)  # a wanted tone is no resonance of the path
        shape = if_negative(is_plain, smaller(shape, 1), smaller(shape, 1e4))
        gain = (shape * (1 - t.broadband) + t.broadband) * (track.gain or 1.0)
        ratio = gain / larger(load_row(gains, Gain.prior, band), TINY)
        store_row(gains, Gain.prior, band, gain)

        blend = load_row(bands, Band.blend, band)
        fast_floor = (blend * blend * t.leading_floor + t.fast_floor) * gain * frames
        slow_floor = gain * (frames * t.slow_floor)
        to_slow = blend * blend * (t.to_slow * frames / TEND_EVERY)
        to_fast = (1 - blend) * (1 - blend) * (t.to_fast * frames / TEND_EVERY)
        fast_keep, slow_keep = (1 - fast_wander) * ratio, (1 - slow_wander) * ratio
        fast_spread, slow_spread = load_row(steps[FAST], Step.spread, band), load_row(steps[SLOW], Step.spread, band)
        slot = newest * SLOT
        for j in range(lengths[group]):
            tap = j * TAP
            f_re, f_im = load(fast, tap + REAL) * shrink, load(fast, tap + IMAGINARY) * shrink
            s_re, s_im = load(slow, tap + REAL) * shrink, load(slow, tap + IMAGINARY) * shrink
            f_p = load(fast, tap + UNCERTAINTY) * fast_keep + fast_wander * (f_re * f_re + f_im * f_im)
            s_p = load(slow, tap + UNCERTAINTY) * slow_keep + slow_wander * (s_re * s_re + s_im * s_im)
            f_p, s_p = f_p + fast_floor * at(prior, j), s_p + slow_floor * at(prior, j)
            _exchange(fast, slow, tap + REAL, f_re, s_re, to_fast, to_slow)
            _exchange(fast, slow, tap + IMAGINARY, f_im, s_im, to_fast, to_slow)
            f_p, s_p = _exchange(fast, slow, tap + UNCERTAINTY, f_p, s_p, to_fast, to_slow)
            power = load_row(spectra, group, slot + POWER)
            fast_spread, slow_spread = fast_spread + f_p * power, slow_spread + s_p * power
            slot = slot + SLOT if slot + SLOT < spectra.shape[1] else 0
        store_row(steps[FAST], Step.spread, band, fast_spread)
        store_row(steps[SLOW], Step.spread, band, slow_spread)
    track.applied = track.gain
