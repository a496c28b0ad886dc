"""The update one sample at a time, for any channels, constraints and penalty.

    y = wᴴu      e = d - y      w ← w + μ · conj(g(e)) · Pu

`line[p:]` is the regressor u. Symmetry and fixed taps project in O(L); each dense constraint adds O(L).
The first of those, q, rides along in the passes that are needed anyway: Pu = z - q·(qᴴu).
"""

from typing import Any

import numpy as np

from ..checks import Samples
from ..jit import inline, routine
from ..lanes import (
    at,
    conj_product,
    float_total,
    load,
    power,
    product,
    put,
    real_like,
    reverse,
    splat,
    store,
    total,
    width,
)
from .budget import step_within_budget
from .layout import (
    BASIS,
    DENSE,
    DIRECTION,
    FREE,
    INSIDE,
    ORIGIN,
    WEIGHTS,
    coefficient,
    project_rest,
    step_settings,
    step_size,
)


@inline
def _confine(w: Samples, f: Samples, radius: Any) -> None:
    """Pull w back to within `radius` of f."""
    squares = splat(w, 0)
    for j in range(0, len(w), width(w)):
        away = load(w, j) - load(f, j)
        squares += away * away
    distance = np.sqrt(float_total(squares))
    if distance > radius:
        for j in range(0, len(w), width(w)):
            store(w, j, load(f, j) + (load(w, j) - load(f, j)) * (radius / distance))


@routine
def run_general(
    s: Any, vectors: Samples, line: Samples, y: Samples, e: Samples, start: int, stop: int, adapt: bool
) -> None:
    """Filter samples `start` to `stop`. `e` holds d on entry."""
    w, f, z = vectors[WEIGHTS], vectors[ORIGIN], vectors[DIRECTION]
    free, inside = vectors[FREE], vectors[INSIDE]
    settings = step_settings(s, w, adapt)
    level, energies, zero = real_like(w, s.level), real_like(w, 0), real_like(w, 0)
    residuals = zero
    p, channels, mirror, penalty, radius = s.head, s.channels, s.mirror, s.penalty, real_like(w, s.radius)
    q, structured, last = vectors[BASIS], s.mirror or s.pinned, s.size - width(w)

    for n in range(start, stop):
        p -= channels
        output = unadapted = along_first = squares = splat(w, 0)
        for j in range(0, len(w), width(w)):
            u = load(line, p + j) * load(inside, j)
            output = conj_product(load(w, j), u, output)
            unadapted = conj_product(load(f, j), u, unadapted)
            along_first = conj_product(load(q, j), u, along_first)
            squares += u * u
            store(z, j, u)
        whole = energy = float_total(squares)
        if structured:
            squares = splat(w, 0)
            for j in range(0, len(w), width(w)):
                u = load(z, j)
                if mirror:
                    u = (u + reverse(load(line, p + last - j)) * mirror) * 0.5
                u *= load(free, j)
                squares += u * u
                store(z, j, u)
            energy = float_total(squares)
        b = total(along_first)
        energy -= power(b)
        if len(vectors) > BASIS + 1:
            energy -= project_rest(vectors, z)
        energy = max(energy, zero)
        energies += energy

        d, estimate = at(e, n), total(output)
        news = power(d) + power(total(unadapted))
        level, gain, threshold = step_size(settings, w, level, news, energy, whole)
        residuals += power(d - estimate)
        put(y, n, estimate)
        put(e, n, d - estimate)
        if adapt:
            c = coefficient(d - estimate, gain, threshold)
            if penalty == DENSE:
                steps, back = splat(w, c), splat(w, -b)
                for j in range(0, len(w), width(w)):
                    store(w, j, product(steps, product(back, load(q, j), load(z, j)), load(w, j)))
            else:
                step_within_budget(s, vectors, c, b, energy)
            if radius:
                _confine(w, f, radius)

    s.head, s.level = p, level
    s.energy += energies
    s.residual += residuals
