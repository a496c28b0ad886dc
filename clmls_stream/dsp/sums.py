"""Sums over rows that lie evenly spaced in one flat array: the regressors in a delay line, or a matrix's rows.

Row n starts at source[first + n·stride]. Whole vectors are read, so `source` needs a vector to spare at its end.
"""

from typing import Any

from ..base import Samples
from ..compiler.jit import inline, routine, unrolled
from ..compiler.lanes import (
    at,
    conj_product,
    is_complex,
    load,
    narrowed,
    product,
    put,
    reverse,
    splat,
    store,
    total,
    totals,
    width,
)

_TILE = 128  # vectors of weights that stay in the first-level cache, with their input


@unrolled  # or the inputs move from register to register at every weight
def _slide(weights: Samples, source: Samples, first: int, stride: int, outputs: Samples) -> None:
    """Eight vectors of outputs, for rows that are one value apart.

    Weights a vector apart meet the same vectors of input, so each of those is read once, and not eight times.
    """
    lanes, p = width(weights), first if stride > 0 else first + 1 - 8 * width(weights)
    y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = splat(weights, 0)
    for tile in range(0, len(weights), _TILE * lanes):
        for phase in range(tile, tile + lanes):
            i = p + phase
            x0, x1, x2 = load(source, i), load(source, i + lanes), load(source, i + 2 * lanes)
            x3, x4 = load(source, i + 3 * lanes), load(source, i + 4 * lanes)
            x5, x6 = load(source, i + 5 * lanes), load(source, i + 6 * lanes)
            for j in range(phase, min(len(weights), tile + _TILE * lanes), lanes):
                w, x7 = splat(weights, at(weights, j)), load(source, p + j + 7 * lanes)
                y0, y1, y2 = conj_product(w, x0, y0), conj_product(w, x1, y1), conj_product(w, x2, y2)
                y3, y4, y5 = conj_product(w, x3, y3), conj_product(w, x4, y4), conj_product(w, x5, y5)
                y6, y7 = conj_product(w, x6, y6), conj_product(w, x7, y7)
                x0, x1, x2, x3, x4, x5, x6 = x1, x2, x3, x4, x5, x6, x7
    n = 0 if stride > 0 else 7 * lanes
    for y in (y0, y1, y2, y3, y4, y5, y6, y7):
        store(outputs, n, load(outputs, n) + (y if stride > 0 else reverse(y)))
        n += stride * lanes


@routine
def add_outputs(weights: Samples, source: Samples, first: int, stride: int, outputs: Samples) -> None:
    """outputs[n] += weightsᴴ · row n. The weights are padded with zeros to whole vectors."""
    zero, count, block = splat(weights, 0), len(outputs), 8 * width(weights)
    slid = count - count % block if abs(stride) == 1 else 0
    for n in range(0, slid, block):
        _slide(weights, source, first + n * stride, stride, outputs[n:])
    for n in range(slid, count - 3, 4):
        a = b = c = d = zero
        p = first + n * stride
        for j in range(0, len(weights), width(weights)):
            w = load(weights, j)
            a += conj_product(w, load(source, p + j), zero)
            b += conj_product(w, load(source, p + stride + j), zero)
            c += conj_product(w, load(source, p + 2 * stride + j), zero)
            d += conj_product(w, load(source, p + 3 * stride + j), zero)
        sums = totals(a, b, c, d)
        for k in range(4):
            put(outputs, n + k, at(outputs, n + k) + sums[k])
    for n in range(count - (count - slid) % 4, count):
        a = zero
        for j in range(0, len(weights), width(weights)):
            a += conj_product(load(weights, j), load(source, first + n * stride + j), zero)
        put(outputs, n, at(outputs, n) + total(a))


@routine
def add_rows(factors: Samples, source: Samples, first: int, stride: int, target: Samples) -> None:
    """target += Σ factors[n] · row n. The target is whole vectors long."""
    zero, lanes, count = splat(target, 0), width(target), len(factors)
    wide = len(target) - len(target) % (4 * lanes)
    for j in range(0, wide, 4 * lanes):
        a, b, c, d = load(target, j), load(target, j + lanes), load(target, j + 2 * lanes), load(target, j + 3 * lanes)
        for n in range(count):
            factor, p = splat(target, at(factors, n)), first + n * stride + j
            a += product(factor, load(source, p), zero)
            b += product(factor, load(source, p + lanes), zero)
            c += product(factor, load(source, p + 2 * lanes), zero)
            d += product(factor, load(source, p + 3 * lanes), zero)
        store(target, j, a)
        store(target, j + lanes, b)
        store(target, j + 2 * lanes, c)
        store(target, j + 3 * lanes, d)
    for j in range(wide, len(target), lanes):
        a, b = load(target, j), zero
        for n in range(count):  # two sums by turns, so that neither waits for the last
            a, b = b, a + product(splat(target, at(factors, n)), load(source, first + n * stride + j), zero)
        store(target, j, a + b)


@inline
def _add_parts(sums: Any, values: Any, source: Samples, index: int) -> Any:
    """Multiply by the two parts of a factor apart, which takes no shuffles."""
    factor = at(source, index)
    return sums[0] + values * factor.real, sums[1] + values * factor.imag if is_complex(source) else sums[1]


@routine
def add_products(source: Samples, count: int, stride: int, j: int, sign: float, target: Samples) -> None:
    """target's rows j to j + 3 += sign · Σ conj(row[j]) · row, over `count` rows, from the diagonal's vector on."""
    zero, signs = splat(source, 0), splat(source, sign)
    for i in range(j - j % width(source), stride, width(source)):
        a = b = c = d = (zero, zero)
        for row in range(0, count * stride, stride):
            values = load(source, row + i)
            a, b = _add_parts(a, values, source, row + j), _add_parts(b, values, source, row + j + 1)
            c, d = _add_parts(c, values, source, row + j + 2), _add_parts(d, values, source, row + j + 3)
        cell = j * stride + i
        for sums, by_imaginary in (a, b, c, d):
            if is_complex(source):
                sums = product(splat(source, narrowed(source, -1j)), by_imaginary, sums)
            store(target, cell, product(signs, sums, load(target, cell)))
            cell += stride
