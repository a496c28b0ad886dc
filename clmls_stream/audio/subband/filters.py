"""Filter every band, by a fast and a slow filter. Each tap has its own uncertainty p, as in a Kalman filter:

    y = Σ w·u      S = Σ p|u|²      w ← w + k·p·e·conj(u)      p ← p·(1 - c·k·p|u|²)

`steps.py` chooses k. A frame's step is taken in the pass that filters the next frame.
"""

from typing import NamedTuple, TypeAlias

from ...core.checks import Samples
from ...core.kernels.jit import inline, routine
from ...core.kernels.lanes import Vector, load, store
from ...core.kernels.target import FLOATS
from .align import IMAGINARY, POWER, REAL, SLOT
from .stage import Filter, Frame, fill_row

UNCERTAINTY, TAP = POWER, SLOT  # a tap is laid out as a slot is
FAST, SLOW, KEPT = range(3)

Triple: TypeAlias = tuple[Vector, Vector, Vector]  # (real, imaginary, power)


class Filters(NamedTuple):
    taps: Samples  # (microphones, references, fast or slow or kept, groups of bands, taps × TAP)
    lengths: Samples  # (groups of bands,): how many of the taps are in use
    sums: Samples  # (microphones, fast or slow, rows of Filter, bands)


@inline
def _tap(weights: Samples, tap: int, step: Triple, sums: Triple, old: Triple, new: Triple) -> Triple:
    """Step along the tap's `old` input, and add its share of the `new` one."""
    p = load(weights, tap + UNCERTAINTY)
    w_re = load(weights, tap + REAL) + p * (step[0] * old[0] + step[1] * old[1])
    w_im = load(weights, tap + IMAGINARY) + p * (step[1] * old[0] - step[0] * old[1])
    p -= p * (step[2] * old[2] * p)
    store(weights, tap + REAL, w_re)
    store(weights, tap + IMAGINARY, w_im)
    store(weights, tap + UNCERTAINTY, p)
    return sums[0] + (w_re * new[0] - w_im * new[1]), sums[1] + (w_re * new[1] + w_im * new[0]), sums[2] + p * new[2]


@inline
def _filter_group(one: Filter, band: int, weights: Samples, ring: Samples, slot: int, end: int) -> None:
    step = load(one.real, band), load(one.imaginary, band), load(one.shrink, band)
    sums = load(one.y_real, band), load(one.y_imaginary, band), load(one.spread, band)
    new, tap = (load(ring, slot + REAL), load(ring, slot + IMAGINARY), load(ring, slot + POWER)), 0
    while tap < end:  # in two stretches, either side of the ring's end
        slot = slot + SLOT if slot + SLOT < len(ring) else 0
        stop, shift = min(end, tap + len(ring) - slot), slot - tap
        while tap < stop:
            slot = tap + shift
            old = load(ring, slot + REAL), load(ring, slot + IMAGINARY), load(ring, slot + POWER)
            sums, new, tap = _tap(weights, tap, step, sums, old, new), old, tap + TAP
    store(one.y_real, band, sums[0])
    store(one.y_imaginary, band, sums[1])
    store(one.spread, band, sums[2])


@routine
def filter_frame(filters: Filters, frame: Frame, spectra: Samples, newest: int) -> None:
    """Take the last frame's steps, and make this frame's estimates.

    Every other frame goes back through the groups, and so starts with what is still in the cache.
    """
    for one in (frame.fast, frame.slow):
        for row in (one.y_real, one.y_imaginary, one.spread):
            fill_row(row, frame, 0.0)
    groups = len(filters.lengths)
    for reference in range(len(spectra)):
        taps = filters.taps[frame.microphone, reference]
        for turn in range(2 * groups):
            group, which = groups - 1 - turn // 2 if newest % 2 else turn // 2, turn % 2
            one, end = frame.slow if which == SLOW else frame.fast, filters.lengths[group] * TAP
            _filter_group(one, group * FLOATS, taps[which, group], spectra[reference, group], newest * SLOT, end)
