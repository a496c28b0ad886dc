"""Feed a block to the update chunk by chunk, and keep the weights sound in between."""

from typing import Any

import numpy as np

from ..checks import Samples
from .folded import run_folded
from .general import run_general
from .grouped import run_grouped
from .jit import kernel, routine
from .lanes import at, float_largest, float_total, larger, load, power, put, real_like, reverse, splat, store, width
from .layout import BASIS, CHECKPOINT, CHUNK, DENSE, DIRECTION, GROUP, ORIGIN, SUBGRADIENT, WEIGHTS, ZERO
from .rows import add_multiple, inner
from .short import is_short, run_short
from .sparse import run_sparse
from .step import HELD_RATE
from .subnormals import flush_subnormals, restore_mode
from .sums import add_outputs

MARGIN = 96  # unused elements at each end of the delay line, for vectors that overrun
_PIECE = 1024  # input values copied at a time, so that they stay in the first-level cache
SHORTEST_GROUPED = 16  # fewer samples do not repay dealing out the weights
DIVERGED = 1e10  # residual power over the largest that the input could explain
SOUND = 4.0  # the same ratio, up to which the weights are worth keeping


@routine
def _admit(s: Any, source: Samples, target: Samples) -> float:
    """Copy `source`, with NaN, infinity and whatever would overflow as zero. Return about its peak power."""
    lanes, huge = width(source), real_like(source, s.huge)
    whole = len(source) - len(source) % lanes
    peaks = probe = splat(source, 0)
    for i in range(0, whole, lanes):
        values = load(source, i)
        peaks = larger(peaks, values * values)
        probe += values * values
        store(target, i, values)
    peak = float_largest(peaks)
    if not float_total(probe) < huge:
        whole, peak = 0, real_like(source, 0)
    for i in range(whole, len(source)):
        value = at(source, i)
        if power(value) < huge:
            peak = max(peak, power(value))
            put(target, i, value)
        else:
            s.nonfinite += 1
            put(target, i, 0)
    return float(peak)


@routine
def _turn_round(frames: Samples, channels: int) -> None:
    """Put the newest frame first."""
    lanes, low, high = width(frames), 0, len(frames)
    while channels == 1 and high - low >= 2 * lanes:
        high -= lanes
        first, last = load(frames, low), load(frames, high)
        store(frames, low, reverse(last))
        store(frames, high, reverse(first))
        low += lanes
    whole = channels - channels % lanes
    while high - low > channels:
        high -= channels
        for j in range(0, whole, lanes):
            first, last = load(frames, low + j), load(frames, high + j)
            store(frames, low + j, last)
            store(frames, high + j, first)
        for j in range(whole, channels):
            value = at(frames, low + j)
            put(frames, low + j, at(frames, high + j))
            put(frames, high + j, value)
        low += channels


@routine
def _copy(source: Samples, target: Samples) -> None:
    for i in range(len(source)):
        put(target, i, at(source, i))


@routine
def _hold(w: Samples, line: Samples, p: int, stride: int, y: Samples, e: Samples) -> None:
    """Filter with the weights as they are. `e` holds d."""
    for n in range(len(y)):
        put(y, n, 0)
    add_outputs(w, line, p, stride, y)
    for n in range(len(y)):
        put(e, n, at(e, n) - at(y, n))


@routine
def _end_chunk(s: Any, vectors: Samples, adapt: bool) -> None:
    """Restore Cᴴw = z, and follow the levels that regularise the step, unless the input is silent."""
    w = vectors[WEIGHTS]
    for k in range(BASIS, len(vectors) if adapt else 0):
        add_multiple(w, inner(vectors[k], vectors[ORIGIN]) - inner(vectors[k], w), vectors[k])
    energy = s.energy / CHUNK
    rate = HELD_RATE * (1.0 if energy > s.held_energy else np.sqrt(energy / (s.held_energy + s.tiny)))
    if energy and not s.held_energy:
        rate = 1.0
    s.held_energy += rate * (energy - s.held_energy)
    s.held_level += rate * (s.level - s.held_level)
    s.energy = 0.0


@kernel
def run(
    state: Samples,
    vectors: Samples,
    line: Samples,
    scratch: Samples | None,
    x: Samples,
    d: Samples,
    y: Samples,
    e: Samples,
    adapt: bool,
) -> bool:
    """Filter a block. False means that the step diverged, and that the weights are back at their checkpoint."""
    mode = flush_subnormals()
    s, w = state[0], vectors[WEIGHTS]
    channels, size = s.channels, s.size
    adapt = adapt and not s.whitened  # then the weights are learnt elsewhere
    groupable = not (s.pinned or s.radius or s.whitened) and s.penalty == DENSE
    if s.mirror:
        groupable = groupable and s.rank == 0 and size > 1
    cannot_diverge = not adapt or (s.normalize and s.mu < 2)
    start, sound = ZERO, True

    while start < len(d) and sound:
        count = min(len(d) - start, CHUNK - s.samples % CHUNK, max(1, _PIECE // channels))
        stop = start + count
        if s.head - count * channels < MARGIN:
            top = len(line) - MARGIN - size
            _copy(line[s.head : s.head + size], line[top:])
            s.head = top
        arrivals = line[s.head - count * channels : s.head]
        x_peak = _admit(s, x[start * channels : stop * channels], arrivals)
        head = s.head - count * channels
        if size > channels or channels == 1:
            _turn_round(arrivals, channels)
        d_peak = _admit(s, d[start:stop], e[start:stop])
        s.scale = max(s.scale, d_peak + s.start_norm * size * x_peak)

        done = start
        # Several channels come with no scratch, and then the kernels that need it are not compiled.
        if scratch is not None and groupable and count >= SHORTEST_GROUPED:
            done = stop - count % GROUP
            if s.mirror:
                run_folded(s, vectors, line, scratch, y, e, start, done, adapt)
            elif s.rank <= 1 and is_short(w):
                done = stop
                run_short(s, vectors, line, scratch, y, e, start, done, adapt)
            else:
                run_grouped(s, vectors, line, scratch, y, e, start, done, adapt)
        p, stride = s.head - channels, -channels
        if size == channels > 1:  # one tap has no history, so its frames can stay in the order that they came
            p, stride, head = head, channels, s.head
        if s.whitened:
            _hold(w, line, p, stride, y[start:stop], e[start:stop])
        elif adapt and s.penalty != DENSE:
            run_sparse(s, vectors, line, p, stride, y, e, done, stop)
        elif done < stop:
            run_general(s, vectors, line, p, stride, y, e, done, stop, adapt)
        s.head = head
        s.samples += count

        excess = 0.0 if cannot_diverge else power(e[stop - 1]) / (s.scale + s.tiny)
        sound = excess < DIVERGED and (not adapt or inner(w, w).real < s.huge)
        if not sound:
            _copy(vectors[CHECKPOINT], w)
            for row in (DIRECTION, SUBGRADIENT):  # the next pass multiplies these by zero
                vectors[row][:] = 0
        if s.samples % CHUNK == 0:
            _end_chunk(s, vectors, adapt)
            if excess < SOUND:
                _copy(w, vectors[CHECKPOINT])
        start = stop

    restore_mode(mode)
    return sound
