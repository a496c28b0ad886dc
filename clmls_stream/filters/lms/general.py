"""The update one sample at a time, for any channels and constraints.

    y = wᴴu      e = d - y      w ← w + μ · conj(g(e)) · Pu

`line[p:]` is the regressor u. Symmetry and fixed taps project in O(L); each dense constraint adds O(L).
The first of those, q, rides along in the passes that are needed anyway: Pu = z - q·(qᴴu).

A step is taken one sample late, in the pass that reads the next regressor, and that output is corrected
by conj(c)·(Pu)ᴴu. This is exact, and the pass need not wait for the previous error.
"""

from typing import Any

from ...base import Samples
from ...compiler.jit import inline, routine
from ...compiler.lanes import (
    at,
    conj_product,
    load,
    part_sum,
    power,
    product,
    put,
    real_like,
    splat,
    store,
    total,
    totals,
    width,
)
from ...dsp.rows import add_multiple
from .layout import BASIS, DIRECTION, INSIDE, ORIGIN, WEIGHTS
from .projection import confine, project, projection_settings
from .step import coefficient, step_factors, step_settings, step_size


@inline
def _take_step(vectors: Samples, c: Any, b: Any) -> None:
    add_multiple(vectors[WEIGHTS], c, vectors[DIRECTION])
    add_multiple(vectors[WEIGHTS], -c * b, vectors[BASIS])


@routine
def run_general(
    s: Any,
    vectors: Samples,
    line: Samples,
    p: int,
    stride: int,
    y: Samples,
    e: Samples,
    start: int,
    stop: int,
    adapt: bool,
) -> None:
    """Filter samples `start` to `stop`, whose regressors start at line[p], line[p + stride], …. `e` holds d."""
    w, z, q, inside = vectors[WEIGHTS], vectors[DIRECTION], vectors[BASIS], vectors[INSIDE]
    settings, level, energies = step_settings(s, w, adapt), real_like(w, s.level), real_like(w, 0)
    projection, radius, zeros = projection_settings(s, w), real_like(w, s.radius), splat(w, 0)
    c = b = no_step = total(zeros)

    for n in range(start, stop):
        steps, back = splat(w, c), splat(w, -b)
        outputs = crossed = along = squares = zeros
        for j in range(0, len(w), width(w)):
            u, weights, first = load(line, p + j) * load(inside, j), load(w, j), load(q, j)
            previous = product(back, first, load(z, j))
            # Conjugated, so that all three products share the shuffles of u.
            outputs, crossed = conj_product(u, weights, outputs), conj_product(u, previous, crossed)
            along, squares = conj_product(u, first, along), squares + u * u
            store(w, j, product(steps, previous, weights))
            store(z, j, u)
        output, cross, b, parts = totals(outputs, crossed, along, squares)
        estimate, whole, d = (output + c * cross).conjugate(), part_sum(parts), at(e, n)
        energy, unadapted, b = project(projection, s, vectors, line, p, whole, b.conjugate())

        level, gain, threshold = step_size(settings, w, level, power(d) + unadapted, energy, whole)
        c = coefficient(step_factors(d - estimate, gain, threshold))
        put(y, n, estimate)
        put(e, n, d - estimate)
        energies, p = energies + energy, p + stride
        if radius and adapt:
            _take_step(vectors, c, b)
            confine(w, vectors[ORIGIN], radius)
            c = no_step

    _take_step(vectors, c, b)
    s.level = level
    s.energy += energies
