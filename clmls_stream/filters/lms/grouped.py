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
    conj_product,
    load,
    product,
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

_HAS_32_REGISTERS = BYTES == 64  # enough for four rows at once, and for two sets of sums that take turns
_LONGEST_PIECE = 16 if _HAS_32_REGISTERS else 8  # rows that take as long as one step does
_DEFERRED = SPAN - 2  # where in a constraint's row its part of a is kept


@inline
def _row(w: Samples, x: Samples, j: int, c: Any, y: Any) -> Any:
    """One row of weights after the four steps c, and the sums y of four outputs with that row in them."""
    lanes, row = width(w), load(w, j)
    row = product(c[1], load(x, j + 10 * lanes), product(c[0], load(x, j + 11 * lanes), row))
    row = product(c[3], load(x, j + 8 * lanes), product(c[2], load(x, j + 9 * lanes), row))
    y0, y1 = conj_product(row, load(x, j + 3 * lanes), y[0]), conj_product(row, load(x, j + 2 * lanes), y[1])
    return row, (y0, y1, conj_product(row, load(x, j + lanes), y[2]), conj_product(row, load(x, j), y[3]))


@inline
def _sweep(w: Samples, x: Samples, first: int, last: int, c: Any, sums: Any) -> Any:
    """`_row` from first to last. Neighbours share their loads if they are stored together."""
    lanes, (even, odd) = width(w), sums
    j, end = first * lanes, last * lanes
    while _HAS_32_REGISTERS and j + 3 * lanes < end:
        w0, even = _row(w, x, j, c, even)
        w1, odd = _row(w, x, j + lanes, c, odd)
        w2, even = _row(w, x, j + 2 * lanes, c, even)
        w3, odd = _row(w, x, j + 3 * lanes, c, odd)
        store(w, j, w0)
        store(w, j + lanes, w1)
        store(w, j + 2 * lanes, w2)
        store(w, j + 3 * lanes, w3)
        j += 4 * lanes
    while j + lanes < end:
        w0, even = _row(w, x, j, c, even)
        w1, even = _row(w, x, j + lanes, c, even)
        store(w, j, w0)
        store(w, j + lanes, w1)
        j += 2 * lanes
    if j < end:
        w0, even = _row(w, x, j, c, even)
        store(w, j, w0)
    return even, odd


@inline
def _masked(c: Any, mask: Any) -> Any:
    return c[0] * mask, c[1] * mask, c[2] * mask, c[3] * mask


@inline
def _find_step(table: Samples, i: int, m: int, last: Any, y: Samples, e: Samples) -> Any:
    """Finish the sample at `i`, which is number m of its group. y holds its output from weights that lack some steps.

    Returns, as `last` has them for the sample before, its step's factors and the next d less what older steps add.
    """
    n, (factors, wanted) = len(e) - 1 - i, last
    residual, coming = wanted - at(y, n) - effect(factors, at(table, SPAN + i)), at(e, min(n + 1, len(e) - 1))
    for lag in range(LAGS - 1, 1, -1):
        if lag <= GROUP or lag <= GROUP + (m + 1) % GROUP:  # the first test only spares the processor the second
            coming -= at(table, STEP + i - 1 + lag).conjugate() * at(table, lag * SPAN + i - 1)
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
        c = _masked((splat(w, c0), splat(w, c1), splat(w, c2), splat(w, c3)), wide)
        outputs, first, inputs = (no_sums, no_sums), ZERO, x[(LAGS + i) * lanes :]
        # One of the last group's steps goes before each piece of the pass: a processor cannot overlap more.
        for m in range(GROUP):
            if -GROUP <= i < count - GROUP:
                step = _find_step(table, i + LAGS - 1 - m, m, step, y, e)
            last = split if m == GROUP - 1 else first + piece
            outputs, first = _sweep(w, inputs, first, last, c, outputs), last
        even, odd = _sweep(w, inputs, split, rows, _masked(c, narrow), outputs)
        y0, y1, y2, y3 = totals(even[0] + odd[0], even[1] + odd[1], even[2] + odd[2], even[3] + odd[3])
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
