"""The projection P onto the constraints, for the kernels that take one sample at a time."""

from typing import Any

import numpy as np

from ...base import Samples
from ...compiler.jit import inline, routine
from ...compiler.lanes import float_total, load, power, real_like, reverse, splat, store, width
from ...dsp.rows import add_multiple, inner
from .layout import BASIS, DIRECTION, FREE, ORIGIN


@routine
def project_rest(vectors: Samples, row: Samples) -> Any:
    """Take every dense constraint but the first out of `row`, and return the power removed."""
    removed = real_like(row, 0)
    for k in range(BASIS + 1, len(vectors)):
        along = inner(vectors[k], row)
        add_multiple(row, -along, vectors[k])
        removed += power(along)
    return removed


@routine
def _project_further(s: Any, vectors: Samples, line: Samples, p: int, whole: Any) -> Any:
    """Apply symmetry, fixed taps and later dense constraints to the copy z of u. Returns (‖z‖², |fᴴu|²)."""
    z, free, last = vectors[DIRECTION], vectors[FREE], s.size - width(line)
    unadapted = power(inner(vectors[ORIGIN], z))
    if s.mirror or s.pinned:
        squares = splat(z, 0)
        for j in range(0, len(z), width(z)):
            u = load(z, j)
            if s.mirror:
                u = (u + reverse(load(line, p + last - j)) * s.mirror) * 0.5
            u *= load(free, j)
            squares += u * u
            store(z, j, u)
        whole = float_total(squares)
    return whole - project_rest(vectors, z), unadapted


@routine
def project_twice(vectors: Samples, row: Samples) -> Any:
    """Take every dense constraint out of `row`, and return its energy.

    With one free weight so little can be left that a difference of energies loses it.
    """
    for k in range(2 * (len(vectors) - BASIS)):
        q = vectors[BASIS + k % (len(vectors) - BASIS)]
        add_multiple(row, -inner(q, row), q)
    return inner(row, row).real


@inline
def projection_settings(s: Any, w: Samples) -> Any:
    """(whether there is more to P than one dense constraint, whether to project twice, ‖f‖²), read once."""
    return bool(s.mirror or s.pinned or s.rank > 1), s.is_cramped != 0, real_like(w, s.origin_norm)


@inline
def project(settings: Any, s: Any, vectors: Samples, line: Samples, p: int, whole: Any, b: Any) -> Any:
    """From z = u, ‖u‖² and b = qᴴu, make z and b such that Pu = z - q·b. Returns (‖Pu‖², |fᴴu|², b)."""
    further, is_cramped, origin_norm = settings
    energy, unadapted = _project_further(s, vectors, line, p, whole) if further else (whole, origin_norm * power(b))
    if is_cramped:
        return project_twice(vectors, vectors[DIRECTION]), unadapted, b - b
    return max(energy - power(b), real_like(line, 0)), unadapted, b


@routine
def confine(w: Samples, f: Samples, radius: Any) -> None:
    """Pull w back to within `radius` of f."""
    squares = splat(w, 0)
    for j in range(0, len(w), width(w)):
        away = load(w, j) - load(f, j)
        squares += away * away
    distance = np.sqrt(float_total(squares))
    if distance > radius:
        for j in range(0, len(w), width(w)):
            store(w, j, load(f, j) + (load(w, j) - load(f, j)) * (radius / distance))
