"""The sparse variants: w ← w + Δ + Ps/‖Ps‖² · (t - F(w) - Re(sᴴΔ)), with Δ = c·Pu as in the dense update.

Each sample has one pass for the output and another for s and F, since a single pass would run out of registers.
Where a pass is light, two sets of sums take turns, so that no addition waits for the last.
"""

from typing import Any

import numpy as np

from ...base import Samples
from ...compiler.bits import signum
from ...compiler.jit import ZERO, inline, routine
from ...compiler.lanes import (
    absolute,
    at,
    conj_product,
    float_largest,
    float_total,
    is_complex,
    larger,
    load,
    power,
    product,
    put,
    real_like,
    root,
    scaled,
    splat,
    store,
    total,
    width,
)
from ...dsp.rows import add_multiple, inner
from ..equations import NEGLIGIBLE
from .angles import capped, radians, turn
from .layout import BASIS, DIRECTION, FREE, INSIDE, L1_BUDGET, ORIGIN, SUBGRADIENT, WEIGHTS
from .projection import confine, project, project_rest, project_twice, projection_settings
from .step import coefficient, step_factors, step_settings, step_size


@routine
def _largest(g: Samples, factor: Any, q: Samples) -> Any:
    """max |g + factor·q|"""
    sizes = splat(g, 0)
    for j in range(0, len(g), width(g)):
        sizes = larger(sizes, power(product(splat(g, factor), load(q, j), load(g, j))))
    return np.sqrt(float_largest(sizes))


@routine
def _take_step(vectors: Samples, c: Any, move: Any, back: Any) -> None:
    add_multiple(vectors[WEIGHTS], c, vectors[DIRECTION])
    add_multiple(vectors[WEIGHTS], move, vectors[SUBGRADIENT])
    add_multiple(vectors[WEIGHTS], back, vectors[BASIS])


@inline
def _size(row: Samples, weights: Any) -> Any:
    return root(power(weights)) if is_complex(row) else absolute(weights)


@inline
def _filter_vector(vectors: Samples, j: int, u: Any, step: Any, sums: Any, is_constrained: bool) -> Any:
    (outputs, along, squares), q = sums, vectors[BASIS]
    weights = product(step[0], load(vectors[DIRECTION], j), load(vectors[WEIGHTS], j))
    weights += load(vectors[SUBGRADIENT], j) * step[1]
    if is_constrained:
        weights, along = product(step[2], load(q, j), weights), conj_product(load(q, j), u, along)
    store(vectors[WEIGHTS], j, weights)
    store(vectors[DIRECTION], j, u)
    return conj_product(weights, u, outputs), along, squares + u * u


@inline
def _step_and_filter(vectors: Samples, line: Samples, p: int, step: Any, is_constrained: bool) -> Any:
    """Take the last step, and copy u to z. Returns wᴴu, qᴴu and ‖u‖²."""
    zeros, last = splat(vectors, 0), vectors.shape[1] - width(vectors)
    steps = splat(vectors, step[0]), step[1], splat(vectors, step[2])
    u = load(line, p + last) * load(vectors[INSIDE], last)  # only this vector can run past the taps
    sums, others = (zeros, zeros, zeros), _filter_vector(vectors, last, u, steps, (zeros, zeros, zeros), is_constrained)
    for j in range(0, last, width(vectors)):
        sums, others = others, _filter_vector(vectors, j, load(line, p + j), steps, sums, is_constrained)
    return total(sums[0] + others[0]), total(sums[1] + others[1]), float_total(sums[2] + others[2])


@inline
def _keep_sign(vectors: Samples, j: int, sign: Any, sums: Any, is_constrained: bool) -> Any:
    """Put one vector of g in place, and add it to the sums gᴴz, qᴴg and ‖g‖²."""
    crossed, along, squares = sums
    crossed, squares = conj_product(sign, load(vectors[DIRECTION], j), crossed), squares + sign * sign
    along = conj_product(load(vectors[BASIS], j), sign, along) if is_constrained else along
    store(vectors[SUBGRADIENT], j, sign)
    return crossed, along, squares


@inline
def _plain_signs(vectors: Samples, least: Any, is_constrained: bool) -> Any:
    """g = sign(w). Returns its sums, and those of |w|, lane by lane."""
    w, zeros = vectors[WEIGHTS], splat(vectors, 0)
    sums = others = (zeros, zeros, zeros)
    sizes = other_sizes = zeros
    for j in range(0, len(w), width(w)):
        weights = load(w, j)
        size = _size(w, weights)
        sign = weights / larger(size, least) if is_complex(w) else signum(weights)
        sums, others = others, _keep_sign(vectors, j, sign, sums, is_constrained)
        sizes, other_sizes = other_sizes, sizes + size
    return (sums[0] + others[0], sums[1] + others[1], sums[2] + others[2]), sizes + other_sizes


@inline
def _reweigh(vectors: Samples, j: int, slope: Any, least: Any, sums: Any, is_constrained: bool) -> Any:
    weights = load(vectors[WEIGHTS], j)
    size = _size(vectors, weights)
    x = size * slope
    return _keep_sign(vectors, j, weights / (size * (x * x + 1) + least), sums, is_constrained), capped(x, vectors)


@inline
def _reweighted_signs(vectors: Samples, slope: Any, least: Any, is_constrained: bool) -> Any:
    """g = sign(w) / (1 + x²), where x = slope · |w|. Returns its sums, and those of arctan(x), lane by lane."""
    count, lanes, zeros = vectors.shape[1], width(vectors), splat(vectors, 0)
    sums, angle = (zeros, zeros, zeros), (zeros + 1, zeros, zeros)
    if count & lanes:
        sums, x = _reweigh(vectors, ZERO, slope, least, sums, is_constrained)
        angle = zeros + 1, x, zeros
    for j in range(count & lanes, count, 2 * lanes):
        sums, x = _reweigh(vectors, j, slope, least, sums, is_constrained)
        sums, y = _reweigh(vectors, j + lanes, slope, least, sums, is_constrained)
        angle = turn(angle, x, y)
    return sums, radians(angle, vectors)


@routine
def run_sparse(
    s: Any, vectors: Samples, line: Samples, p: int, stride: int, y: Samples, e: Samples, start: int, stop: int
) -> None:
    """As `run_general`, always adapting."""
    w, z, g, q = vectors[WEIGHTS], vectors[DIRECTION], vectors[SUBGRADIENT], vectors[BASIS]
    settings, zero = step_settings(s, w, True), real_like(w, 0)
    level, energies = real_like(w, s.level), zero
    projection, radius = projection_settings(s, w), real_like(w, s.radius)
    further, is_cramped, _ = projection
    slope, budget, tiny, plain = (
        real_like(w, s.slope),
        real_like(w, s.budget),
        real_like(w, s.tiny),
        s.penalty == L1_BUDGET,
    )
    least = np.sqrt(tiny) if is_complex(w) else tiny  # a complex weight's size comes from its square
    parts = 1 + is_complex(w)
    # The constant factors of the reweighted F and s are applied once a sample: s = unit·g.
    unit, price = (
        (real_like(w, 1), real_like(w, 1 / parts))
        if plain
        else (slope * real_like(w, 2 / np.pi), real_like(w, 2 / np.pi / parts))
    )
    allowed, unit_price = budget / unit, price / unit
    c = back = no_step = total(splat(w, 0))
    move, is_constrained = zero, s.rank > 0

    for n in range(start, stop):
        # With its choices as constants, each pass gets a loop of its own.
        if is_constrained:
            estimate, b, whole = _step_and_filter(vectors, line, p, (c, move, back), True)
        else:
            estimate, b, whole = _step_and_filter(vectors, line, p, (c, move, back), False)
        (energy, unadapted, b), d = project(projection, s, vectors, line, p, whole, b), at(e, n)
        level, gain, threshold = step_size(settings, w, level, power(d) + unadapted, energy, whole)
        c, move = coefficient(step_factors(d - estimate, gain, threshold)), zero

        if plain and is_constrained:
            sums, costs = _plain_signs(vectors, least, True)
        elif plain:
            sums, costs = _plain_signs(vectors, least, False)
        elif is_constrained:
            sums, costs = _reweighted_signs(vectors, slope, least, True)
        else:
            sums, costs = _reweighted_signs(vectors, slope, least, False)
        cross, sign_b, sign_whole = total(sums[0]), total(sums[1]), float_total(sums[2])
        cost, norm = float_total(costs), sign_whole
        if further:
            for j in range(0, len(w), width(w)):
                store(g, j, load(g, j) * load(vectors[FREE], j))
            norm = inner(g, g).real
            norm -= project_rest(vectors, g)
            cross = inner(g, z)
        norm -= power(sign_b)
        if is_cramped:
            norm, sign_b = project_twice(vectors, g), no_step
            cross = inner(g, z)

        if norm > real_like(w, NEGLIGIBLE) * sign_whole + tiny:
            move = (allowed - (c * (cross - sign_b.conjugate() * b)).real - cost * unit_price) * (
                real_like(w, 1) / norm
            )
            # Plain: no return to a budget that can be met is longer than this. Reweighted: no tap may move so far.
            limit = budget + price * cost if plain else real_like(w, 0.5) / slope
            if move * move * norm > limit * limit:
                limit = (
                    (limit + np.sqrt(power(c) * energy)) / np.sqrt(norm) if plain else limit / _largest(g, -sign_b, q)
                )
                move = max(-limit, min(limit, move))
        back = -(c * b + scaled(sign_b, move))
        put(y, n, estimate)
        put(e, n, d - estimate)
        energies, p = energies + energy, p + stride
        if radius:
            _take_step(vectors, c, move, back)
            confine(w, vectors[ORIGIN], radius)
            c, move, back = no_step, zero, no_step

    _take_step(vectors, c, move, back)
    s.level = level
    s.energy += energies
