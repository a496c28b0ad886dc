"""The same update, four samples to a pass over the weights: one channel, with dense constraints or none.

A pass sums one group's outputs, and takes the steps of the group before the last, so it waits for no error.
The weights w₀ that it used then give y(n) = w₀ᴴu(n) + Σ conj(c(m)) · u(m)ᴴPu(n) over the steps m that they lack,
which is exact. The projection is deferred: the true weights are w - Qa, and a holds one number for each constraint.
"""

from typing import Any

from ...base import Samples
from ...compiler.jit import ZERO, inline, routine
from ...compiler.lanes import (
    at,
    is_complex,
    joined,
    load,
    parts,
    put,
    real_like,
    splat,
    store,
    total,
    totals,
    width,
)
from ...compiler.target import BYTES
from ...dsp.rows import add_multiple, clear
from .dealt import add_row, collect, deal, lane_mask
from .layout import ALONG, BASIS, CHUNK, GAIN, GROUP, INSIDE, LAGS, SPAN, STEP, THRESHOLD, WEIGHTS
from .step import coefficient, effect, step_factors
from .table import correlate, size_steps, slide_lags

_HAS_32_REGISTERS = BYTES == 64  # enough to keep the window from row to row, beside two sets of sums
_LONGEST_PIECE = 16 if _HAS_32_REGISTERS else 8  # rows that take as long as one step does
_DEFERRED = SPAN - 2  # where in a constraint's row its part of a is kept


@inline
def _window(x: Samples, j: int) -> Any:
    """The input that the weights' row at j shares with the row before: three rows for outputs, and three for steps."""
    lanes = width(x)
    x0, x1, x2 = load(x, j), load(x, j + lanes), load(x, j + 2 * lanes)
    return x0, x1, x2, load(x, j + 8 * lanes), load(x, j + 9 * lanes), load(x, j + 10 * lanes)


@inline
def _row(w: Samples, x: Samples, j: int, c: Any, carried: Any) -> Any:
    """Take the four steps c in one row of weights, add that row to four outputs, and move the window on.

    The outputs have two sets of sums. Complex weights give each part a set, so that no input has to be shuffled.
    """
    y, z, (x0, x1, x2, x8, x9, x10) = carried
    x3, x11 = load(x, j + 3 * width(w)), load(x, j + 11 * width(w))
    (a0, b0), (a1, b1), (a2, b2), (a3, b3) = c
    row = joined(load(w, j) + a0 * x11 + a1 * x10 + a2 * x9 + a3 * x8, b0 * x11 + b1 * x10 + b2 * x9 + b3 * x8)
    store(w, j, row)
    a, b = parts(row)
    y = y[0] + a * x3, y[1] + a * x2, y[2] + a * x1, y[3] + a * x0
    if is_complex(w):
        z = z[0] - b * x3, z[1] - b * x2, z[2] - b * x1, z[3] - b * x0
    elif _HAS_32_REGISTERS:  # the sets take turns, so that neither waits for the last row
        y, z = z, y
    return y, z, (x1, x2, x3, x9, x10, x11)


@inline
def _reloaded(x: Samples, j: int, carried: Any) -> Any:
    return carried if _HAS_32_REGISTERS else (carried[0], carried[1], _window(x, j))


@inline
def _sweep(w: Samples, x: Samples, first: int, last: int, c: Any, carried: Any) -> Any:
    """`_row` from first to last. After four rows, the window is back in the registers that it started in."""
    lanes = width(w)
    j, end = first * lanes, last * lanes
    while _HAS_32_REGISTERS and j + 3 * lanes < end:
        carried = _row(w, x, j + lanes, c, _row(w, x, j, c, carried))
        carried = _row(w, x, j + 3 * lanes, c, _row(w, x, j + 2 * lanes, c, carried))
        j += 4 * lanes
    while j + lanes < end:
        carried = _row(w, x, j + lanes, c, _row(w, x, j, c, _reloaded(x, j, carried)))
        j += 2 * lanes
    return _row(w, x, j, c, _reloaded(x, j, carried)) if j < end else carried


@inline
def _outputs(w: Samples, y: Any, z: Any) -> Any:
    """From the two sets of sums."""
    if is_complex(w):
        return totals(joined(y[0], z[0]), joined(y[1], z[1]), joined(y[2], z[2]), joined(y[3], z[3]))
    return totals(y[0] + z[0], y[1] + z[1], y[2] + z[2], y[3] + z[3])


@inline
def _masked(c: Any, mask: Any) -> Any:
    """The parts of four steps, in the lanes that hold a tap."""
    return parts(c[0] * mask), parts(c[1] * mask), parts(c[2] * mask), parts(c[3] * mask)


@inline
def _find_step(table: Samples, i: int, m: int, last: Any, y: Samples, e: Samples) -> Any:
    """Finish the sample at `i`, which is number m of its group. y holds its output from weights that lack some steps.

    Returns, as `last` has them for the sample before, its step's factors and the next d less what older steps add.
    """
    n, (factors, wanted) = len(e) - 1 - i, last
    coming = at(e, min(n + 1, len(e) - 1))
    for lag in range(LAGS - 1, 1, -1):
        if lag <= GROUP or lag <= GROUP + (m + 1) % GROUP:  # the first test only spares the processor the second
            coming -= at(table, STEP + i - 1 + lag).conjugate() * at(table, lag * SPAN + i - 1)
    residual = wanted - at(y, n) - effect(factors, at(table, SPAN + i))
    factors = step_factors(residual, at(table, GAIN + i).real, at(table, THRESHOLD + i).real)
    put(table, STEP + i, coefficient(factors))
    put(y, n, at(e, n) - residual)
    put(e, n, residual)
    return factors, coming


@routine
def run_grouped(s: Any, vectors: Samples, line: Samples, scratch: Samples, y: Samples, e: Samples, adapt: bool) -> None:
    """Filter whole groups and vectors of samples, whose newest regressor starts the line. `e` holds d on entry."""
    weights, inside, table = vectors[WEIGHTS], vectors[INSIDE], scratch
    size, padded, lanes, count, rank = s.size, len(weights), width(weights), len(e), s.rank
    rows, constraints = padded // lanes, range(ALONG, ALONG + rank * SPAN, SPAN)
    slide_lags(line, count, size, inside, table)
    for k in range(rank):
        correlate(vectors[BASIS + k], size, line, count, table[ALONG + k * SPAN :])
        put(table, ALONG + k * SPAN + _DEFERRED, 0)
    s.energy += size_steps(s, vectors, e, table, adapt)

    w = scratch[ALONG + rank * SPAN :]
    x = w[padded:]  # the regressor at line[i] starts at its row LAGS + i
    spare = x[padded + (CHUNK + 2 * LAGS) * lanes :]
    deal(weights, rows, w, spare)
    deal(line[count:], rows, x[(LAGS + count) * lanes :], spare)
    clear(x[(LAGS + count + rows) * lanes : (2 * LAGS + count + rows) * lanes])
    split = size % rows or rows
    wide, narrow = lane_mask(inside, size, rows, ZERO), lane_mask(inside, size, rows, rows - 1)
    zeros, piece = splat(w, 0), min(split // (2 * GROUP) * 2, _LONGEST_PIECE)
    no_sums, step = (zeros, zeros, zeros, zeros), ((total(zeros), real_like(w, 0)), at(e, 0))
    for i in range(count, count + LAGS):
        put(table, STEP + i, 0)

    for i in range(count - GROUP, -LAGS - GROUP, -GROUP):  # the last two rounds only take the last steps
        if i >= 0:
            for m in range(GROUP):
                add_row(x, LAGS + i + GROUP - 1 - m, rows, at(line, i + GROUP - 1 - m))
        j = STEP + i + LAGS
        c0, c1, c2, c3 = at(table, j + 3), at(table, j + 2), at(table, j + 1), at(table, j)
        c, inputs = (splat(w, c0), splat(w, c1), splat(w, c2), splat(w, c3)), x[(LAGS + i) * lanes :]
        steps, carried, first = _masked(c, wide), (no_sums, no_sums, _window(inputs, ZERO)), ZERO
        # One of the last group's steps goes before each piece of the pass: a processor cannot overlap more.
        for m in range(GROUP):
            if -GROUP <= i < count - GROUP:
                step = _find_step(table, i + LAGS - 1 - m, m, step, y, e)
            last = split if m == GROUP - 1 else first + piece
            carried, first = _sweep(w, inputs, first, last, steps, carried), last
        if split < rows:
            carried = _sweep(w, inputs, split, rows, _masked(c, narrow), carried)
        y0, y1, y2, y3 = _outputs(w, carried[0], carried[1])
        for row in constraints:
            j, a = row + i + LAGS, at(table, row + _DEFERRED)
            a += c0 * at(table, j + 3) + c1 * at(table, j + 2) + c2 * at(table, j + 1) + c3 * at(table, j)
            put(table, row + _DEFERRED, a)
            j, a = row + i, a.conjugate()
            y0, y1 = y0 - a * at(table, j + 3), y1 - a * at(table, j + 2)
            y2, y3 = y2 - a * at(table, j + 1), y3 - a * at(table, j)
        if i >= 0:
            for m, output in enumerate((y0, y1, y2, y3)):
                put(y, count - GROUP - i + m, output)

    collect(w, rows, weights, spare)
    for k in range(rank):
        add_multiple(weights, -at(table, ALONG + k * SPAN + _DEFERRED), vectors[BASIS + k])
