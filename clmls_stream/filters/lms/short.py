"""The same update for weights that fit in two vectors: one channel, with one dense constraint or none.

Here the time goes in waiting for the last error. So the weights stay in registers, and all that depends on the input
alone is summed first, a vector of samples at a time. Each output comes from weights that lack the last two steps, and
is corrected for each by conj(c(m)) · (Pu(m))ᴴu(n), which is exact.
"""

from typing import Any

from ...base import Samples
from ...compiler.jit import inline, routine
from ...compiler.lanes import at, conj_product, larger, load, power, product, put, real_like, splat, store, total, width
from .layout import BASIS, INSIDE, SPAN, WEIGHTS
from .step import coefficient, effect, step_factors, step_settings, step_size

# Rows of scratch: ‖u‖², ‖Pu‖², qᴴu, and (Pu(n-k))ᴴu(n) for k = 1 and 2.
_WHOLE, _ENERGY, _ALONG, _LAG_ONE, _LAG_TWO = range(0, 5 * SPAN, SPAN)


@inline
def is_short(w: Samples) -> bool:
    return bool(len(w) <= 2 * width(w))


@inline
def _sum_input(q: Samples, size: int, line: Samples, count: int, sums: Samples) -> None:
    """Fill the rows of `sums`, for the regressors that start at line[0] to line[count - 1]."""
    for i in range(0, count, width(q)):
        squares = lag_one = lag_two = along = splat(q, 0)
        u, older = load(line, i), load(line, i + 1)
        for j in range(size):
            oldest = load(line, i + j + 2)
            squares, along = squares + power(u), conj_product(splat(q, at(q, j)), u, along)
            lag_one, lag_two = conj_product(older, u, lag_one), conj_product(oldest, u, lag_two)
            u, older = older, oldest
        store(sums, _WHOLE + i, squares)
        store(sums, _ALONG + i, along)
        store(sums, _LAG_ONE + i, lag_one)
        store(sums, _LAG_TWO + i, lag_two)
    for i in range(0, count, width(q)):
        b, back = load(sums, _ALONG + i), 0 - load(sums, _ALONG + i)
        store(sums, _ENERGY + i, larger(load(sums, _WHOLE + i) - power(b), 0))
        store(sums, _LAG_ONE + i, conj_product(load(sums, _ALONG + i + 1), back, load(sums, _LAG_ONE + i)))
        store(sums, _LAG_TWO + i, conj_product(load(sums, _ALONG + i + 2), back, load(sums, _LAG_TWO + i)))


@inline
def _halves(row: Samples) -> Any:
    return load(row, 0), load(row, width(row)) if len(row) > width(row) else splat(row, 0)


@inline
def _stepped(w: Any, q: Any, inside: Any, line: Samples, sums: Samples, i: int, c: Any) -> Any:
    """w + c · Pu, for the regressor u at line[i]."""
    steps, back = splat(line, c), splat(line, -at(sums, _ALONG + i))
    return (
        product(steps, product(back, q[0], load(line, i) * inside[0]), w[0]),
        product(steps, product(back, q[1], load(line, i + width(line)) * inside[1]), w[1]),
    )


@routine
def run_short(s: Any, vectors: Samples, line: Samples, scratch: Samples, y: Samples, e: Samples, adapt: bool) -> None:
    """Filter samples whose newest regressor starts the line. `e` holds d on entry."""
    weights, lanes, count = vectors[WEIGHTS], width(line), len(e)
    # The first three steps are zero, but the sums that they multiply must be finite.
    _sum_input(vectors[BASIS], s.size, line, count + 3, scratch)

    w, q, inside = _halves(weights), _halves(vectors[BASIS]), _halves(vectors[INSIDE])
    settings, zero, zeros = step_settings(s, line, adapt), real_like(line, 0), splat(line, 0)
    level, origin_norm, energies = real_like(line, s.level), real_like(line, s.origin_norm), zero
    c2 = c3 = total(zeros)  # each number says how many samples ago
    step1 = c2, zero
    for n in range(count):
        i = count - 1 - n
        d, energy, whole = at(e, n), at(scratch, _ENERGY + i).real, at(scratch, _WHOLE + i).real
        wanted = power(d) + origin_norm * power(at(scratch, _ALONG + i))
        level, gain, threshold = step_size(settings, line, level, wanted, energy, whole)
        w = _stepped(w, q, inside, line, scratch, i + 3, c3)
        output = total(conj_product(w[1], load(line, i + lanes), conj_product(w[0], load(line, i), zeros)))
        residual = d - c2.conjugate() * at(scratch, _LAG_TWO + i) - output - effect(step1, at(scratch, _LAG_ONE + i))
        c2, c3, step1 = coefficient(step1), c2, step_factors(residual, gain, threshold)
        put(e, n, residual)
        put(y, n, d - residual)
        energies += energy

    for i, c in ((2, c3), (1, c2), (0, coefficient(step1))):
        w = _stepped(w, q, inside, line, scratch, i, c)
    store(weights, 0, w[0])
    if len(weights) > lanes:
        store(weights, lanes, w[1])
    s.level = level
    s.energy += energies
