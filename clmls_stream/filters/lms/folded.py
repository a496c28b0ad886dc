"""The update under linear phase alone, on half the weights, two samples to a pass.

With v = u ± Ju over the first half of the taps, y = hᴴv, h ← h + c·v/2 and u(m)ᴴPu(n) = v(m)ᴴv(n)/2.
The middle tap of an odd symmetric filter is its own mirror image, and is kept apart.
"""

from typing import Any

from ...base import Samples
from ...compiler.jit import ZERO, inline, routine
from ...compiler.lanes import (
    at,
    conj_product,
    float_total,
    larger,
    load,
    part_sum,
    power,
    product,
    put,
    real_like,
    reverse,
    scaled,
    shift_in,
    splat,
    store,
    total,
    totals,
    width,
)
from .dealt import add_row, collect, deal, lane_mask
from .layout import CHUNK, INSIDE, WEIGHTS
from .step import coefficient, effect, step_factors, step_settings, step_size
from .table import FALL, four_lags


@inline
def _sweep(h: Samples, x: Samples, mirrored: Samples, row: int, rows: Any, mask: Any, c: Any, sums: Any) -> Any:
    """Apply the previous pair's steps, and sum this pair's outputs and its u(m)ᴴPu(n)."""
    lanes, mask = width(h), mask * 0.5
    c0, c1 = splat(h, c[0]) * mask, splat(h, c[1]) * mask
    y0, y1, g00, g01, g11 = sums
    h00 = h01 = h11 = splat(h, 0)
    ahead, behind = (row + rows[0]) * lanes, (row + rows[2] - rows[0]) * lanes
    a0, a1, a2 = load(x, ahead), load(x, ahead + lanes), load(x, ahead + 2 * lanes)
    b1, b2, b3 = (
        load(mirrored, behind + lanes),
        load(mirrored, behind + 2 * lanes),
        load(mirrored, behind + 3 * lanes),
    )
    for j in range(rows[0] * lanes, rows[1] * lanes, lanes):
        a3, b0 = load(x, ahead + 3 * lanes), load(mirrored, behind)
        weights = product(c1, a2 + b2, product(c0, a3 + b3, load(h, j)))
        v0, v1 = a1 + b1, a0 + b0
        y0, y1 = conj_product(weights, v0, y0), conj_product(weights, v1, y1)
        h00, h01, h11 = h00 + v0 * v0, conj_product(v0, v1, h01), h11 + v1 * v1
        store(h, j, weights)
        a0, a1, a2, b1, b2, b3 = a1, a2, a3, b0, b1, b2
        ahead, behind = ahead + lanes, behind - lanes
    return y0, y1, g00 + h00 * mask, g01 + h01 * mask, g11 + h11 * mask


@inline
def _slide_energy(sums: Any, line: Samples, i: int, size: int, inside: Samples) -> Any:
    """Move (‖u‖², its peak since it was summed afresh) on to the regressor at line[i]."""
    energy = sums[0] + (power(at(line, i)) - power(at(line, i + size)))
    if energy < real_like(line, FALL) * sums[1]:
        energy = four_lags(line, i, inside, ZERO)[0].real
        return energy, energy
    return energy, larger(sums[1], energy)


@routine
def run_folded(s: Any, vectors: Samples, line: Samples, scratch: Samples, y: Samples, e: Samples, adapt: bool) -> None:
    """Filter an even number of samples, whose newest regressor starts the line. `e` holds d on entry."""
    weights, inside = vectors[WEIGHTS], vectors[INSIDE]
    size, lanes, count, sign = s.size, width(weights), len(e), real_like(line, s.mirror)
    taps = size // 2
    rows = (taps + lanes - 1) // lanes

    # For the regressor at line[i], row j is x's row 2+i+j, and its mirror image is row 2+i+rows-j.
    h, x = scratch, scratch[rows * lanes :]
    mirrored = x[(CHUNK + rows + 4) * lanes :]
    spare, split = mirrored[(CHUNK + rows + 4) * lanes :], taps % rows
    wide, narrow = lane_mask(inside, taps, rows, ZERO), lane_mask(inside, taps, rows, rows - 1)
    deal(weights, rows, h, spare)
    for j in range(rows):
        store(h, j * lanes, load(h, j * lanes) * (wide if j < split else narrow))
    deal(line[count:], rows, x[(2 + count) * lanes :], spare)
    store(x, (2 + count + rows) * lanes, splat(x, 0))
    store(mirrored, (3 + count + rows) * lanes, splat(x, 0))
    deal(line[count + size - rows * lanes :], rows, mirrored[(3 + count) * lanes :], spare)
    for j in range((3 + count) * lanes, (3 + count + rows) * lanes, lanes):
        store(mirrored, j, reverse(load(mirrored, j)) * sign)

    settings = step_settings(s, h, adapt)
    level, energies = real_like(h, s.level), real_like(h, 0)
    energy = four_lags(line, count, inside, ZERO)[0].real
    whole = energy, energy
    zeros, no_step = splat(h, 0), total(splat(h, 0))
    has_middle = real_like(h, size % 2 == 1 and s.mirror > 0)
    middle, c = scaled(at(weights, taps), has_middle), (no_step, no_step)

    n = 0
    for i in range(count - 2, -4, -2):  # the last round only applies the last steps
        if i >= 0:
            for m in range(2):
                row = i + 1 - m
                add_row(x, 2 + row, rows, at(line, row))
                newest = splat(x, scaled(at(line, row + size - lanes * rows), sign))
                older = reverse(load(mirrored, (3 + row + rows) * lanes))
                store(mirrored, (3 + row) * lanes, reverse(shift_in(older, newest)))
        sums = (zeros, zeros, zeros, zeros, zeros)
        if split:
            sums = _sweep(h, x, mirrored, 2 + i, (ZERO, split, rows), wide, c, sums)
        sums = _sweep(h, x, mirrored, 2 + i, (split, rows, rows), narrow, c, sums)
        if i < 0:
            break

        m0, m1 = (
            scaled(at(line, i + 1 + taps), has_middle),
            scaled(at(line, i + taps), has_middle),
        )
        first, second, first_squares, products, second_squares = sums
        y0, y1, squares, crossed = totals(first, second, first_squares, products)
        g00, g11 = part_sum(squares) + power(m0), float_total(second_squares) + power(m1)
        g01 = crossed + m0.conjugate() * m1
        energies += g00 + g11
        d0, d1 = at(e, n), at(e, n + 1)

        whole = _slide_energy(whole, line, i + 1, size, inside)
        level, gain, threshold = step_size(settings, h, level, power(d0), g00, whole[0])
        e0 = d0 - middle.conjugate() * m0 - y0
        step0 = step_factors(e0, gain, threshold)
        whole = _slide_energy(whole, line, i, size, inside)
        level, gain, threshold = step_size(settings, h, level, power(d1), g11, whole[0])
        e1 = d1 - middle.conjugate() * m1 - y1 - effect(step0, g01)
        step1 = step_factors(e1, gain, threshold)

        c = (coefficient(step0), coefficient(step1))
        middle += c[0] * m0 + c[1] * m1
        for residual, d in ((e0, d0), (e1, d1)):
            put(e, n, residual)
            put(y, n, d - residual)
            n += 1

    collect(h, rows, weights, spare)
    put(weights, taps, middle)
    for j in range(taps):
        put(weights, size - 1 - j, scaled(at(weights, j), sign))
    s.level = level
    s.energy += energies
