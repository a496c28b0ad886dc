"""All that the grouped kernel's steps need and no weight decides, found first, for a vector of samples at a time.

Each row of the table has a value for each sample, newest first, as `line` has. `layout.py` names the rows.
"""

from typing import Any

from ...base import Samples
from ...compiler.jit import routine
from ...compiler.lanes import (
    at,
    conj_product,
    first_lane,
    float_largest,
    larger,
    load,
    power,
    product,
    put,
    real_like,
    reverse,
    running_sum,
    splat,
    store,
    total,
    totals,
    width,
)
from ...dsp.rows import inner
from .layout import ALONG, BASIS, GAIN, LAGS, ORIGIN, SPAN, THRESHOLD
from .step import LEVEL_RATE, gain_and_threshold, step_settings

FALL = 1 / 16  # below this share of its peak, a sum has lost something loud but not its rounding error
_OF_ORIGIN = SPAN - 1  # a constraint's row ends with fᴴq


@routine
def four_lags(line: Samples, i: int, inside: Samples, first: int) -> Any:
    """u(n-m)ᴴu(n) summed afresh, for the regressor at line[i] and for m from `first` on."""
    r0 = r1 = r2 = r3 = splat(line, 0)
    for j in range(0, len(inside), width(line)):
        u, older = load(line, i + j) * load(inside, j), i + j + first
        r0, r1 = conj_product(load(line, older), u, r0), conj_product(load(line, older + 1), u, r1)
        r2, r3 = conj_product(load(line, older + 2), u, r2), conj_product(load(line, older + 3), u, r3)
    return totals(r0, r1, r2, r3)


@routine
def _sum_afresh(line: Samples, i: int, size: int, inside: Samples, table: Samples) -> Any:
    """Every lag of one sample. Returns the energy of all the input that is in them."""
    for first in range(0, LAGS, 4):
        for m, value in enumerate(four_lags(line, i, inside, first)):
            put(table, (first + m) * SPAN + i, value)
    energy = at(table, i).real
    for j in range(i + size, i + size + LAGS - 1):
        energy += power(at(line, j))
    return energy


@routine
def slide_lags(line: Samples, count: int, size: int, inside: Samples, table: Samples) -> None:
    """u(n-m)ᴴu(n), at O(1) a sample, for the regressors that start at line[0] to line[count - 1]."""
    lanes, zeros = width(line), splat(line, 0)
    for j in range(count + size, count + size + LAGS):  # no save holds these, so even rounding must not depend on them
        put(line, j, 0)
    peak = _sum_afresh(line, count, size, inside, table)
    for i in range(count - lanes, -1, -lanes):
        new, old = load(line, i), 0 - load(line, i + size)
        for m in range(LAGS):
            changes = conj_product(load(line, i + m), new, conj_product(load(line, i + size + m), old, zeros))
            store(table, m * SPAN + i, running_sum(changes, 1) + splat(line, at(table, m * SPAN + i + lanes)))
        energies = load(table, i) * splat(line, 1)  # the real parts alone
        peak = larger(peak, float_largest(energies))
        if float_largest(splat(line, real_like(line, FALL) * peak) - energies) > 0:
            for j in range(i + lanes - 1, i - 1, -1):
                peak = _sum_afresh(line, j, size, inside, table)


@routine
def correlate(q: Samples, size: int, line: Samples, count: int, along: Samples) -> None:
    """along[i] = qᴴ line[i:]. Taps a vector apart share their loads, and two sets of sums take turns."""
    lanes, zeros = width(q), splat(q, 0)
    for i in range(0, count, 4 * lanes):
        b = others = (zeros, zeros, zeros, zeros)
        for first in range(min(lanes, size)):
            j = i + first
            x0, x1, x2 = load(line, j), load(line, j + lanes), load(line, j + 2 * lanes)
            for row in range(len(q) // lanes):
                tap, x3 = splat(q, at(q, first + row * lanes)), load(line, j + (row + 3) * lanes)
                b0, b1 = conj_product(tap, x0, b[0]), conj_product(tap, x1, b[1])
                b, others = others, (b0, b1, conj_product(tap, x2, b[2]), conj_product(tap, x3, b[3]))
                x0, x1, x2 = x1, x2, x3
        for k in range(4):
            store(along, i + k * lanes, b[k] + others[k])
    for i in range(count, count + LAGS):  # the steps before the first are zero, but what they multiply must be finite
        put(along, i, 0)


@routine
def size_steps(s: Any, vectors: Samples, d: Samples, table: Samples, adapt: bool) -> Any:
    """Project the lags' rows, and fill those of the steps' sizes. Moves the level on, and returns Σ‖Pu‖²."""
    lanes, zeros, rate = width(d), splat(d, 0), real_like(d, LEVEL_RATE)
    settings, level, energies = step_settings(s, d, adapt), real_like(d, s.level), zeros
    kept = 1 - running_sum(zeros + rate, 1 - LEVEL_RATE)  # of the level before a vector, at each of its samples
    for k in range(s.rank):
        put(table, ALONG + k * SPAN + _OF_ORIGIN, inner(vectors[ORIGIN], vectors[BASIS + k]))
    for n in range(0, len(d), lanes):
        i, unadapted = len(d) - lanes - n, zeros
        energy = whole = load(table, i)
        for row in range(ALONG, ALONG + s.rank * SPAN, SPAN):
            b = load(table, row + i)
            energy, unadapted = energy - power(b), product(splat(d, at(table, row + _OF_ORIGIN)), b, unadapted)
            for m in range(1, LAGS):
                store(table, m * SPAN + i, conj_product(load(table, row + i + m), 0 - b, load(table, m * SPAN + i)))
        energy, wanted = larger(energy, 0), power(reverse(load(d, n))) + power(unadapted)
        levels = running_sum(wanted * rate, 1 - LEVEL_RATE) + kept * level
        gain, threshold = gain_and_threshold(settings, d, levels, energy, whole, zeros + 1)
        store(table, GAIN + i, gain)
        store(table, THRESHOLD + i, threshold)
        level, energies = first_lane(levels).real, energies + energy
    s.level = level
    return total(energies).real
