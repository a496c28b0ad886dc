"""The sparse variants: w ← w + Δ + Ps/‖Ps‖² · (t - F(w) - Re(sᴴΔ)), with Δ = c·Pu as in the dense update.

One pass takes the previous sample's step, and sums all that this sample's step needs.
"""

from typing import Any

import numpy as np

from ..checks import Samples
from ..equations import NEGLIGIBLE
from .jit import inline, routine
from .lanes import (
    absolute,
    at,
    conj_product,
    float_largest,
    if_negative,
    is_complex,
    larger,
    load,
    part_sum,
    power,
    product,
    put,
    real_like,
    root,
    rough_reciprocal,
    scaled,
    smaller,
    splat,
    store,
    total,
    totals,
    width,
)
from .layout import BASIS, DIRECTION, FREE, INSIDE, L1_BUDGET, ORIGIN, SUBGRADIENT, WEIGHTS
from .rows import add_multiple, confine, inner, project_further, project_rest
from .step import coefficient, step_factors, step_settings, step_size


def _arctan_series(terms: int) -> tuple[float, ...]:
    """arctan(t)/t as a polynomial in t² on [0, 1], highest power first."""
    series = np.polynomial.Chebyshev.interpolate(lambda x: np.arctan(x**0.5) / x**0.5, terms - 1, [0, 1])
    powers = series.convert(kind=np.polynomial.Polynomial).coef
    powers[0] += np.pi / 4 - powers.sum()  # exact at t = ±1, so that a zero weight costs zeros
    return tuple(float(value) for value in powers[::-1])


# The library's arctan does not vectorise. These are good to the rounding of each precision.
_SINGLE, _DOUBLE = _arctan_series(9), _arctan_series(18)


@inline
def _polynomial(series: Any, x: Any) -> Any:
    result = x * series[0] + series[1]
    for i in range(2, len(series)):
        result = result * x + series[i]
    return result


@inline
def _size_and_sign(w: Samples, value: Any, tiny: Any) -> Any:
    if is_complex(w):
        size = root(power(value))
        return size, value / larger(size, tiny)
    return absolute(value), larger(smaller(value * (real_like(w, 1) / tiny), 1), -1)


@inline
def _turn(angle: Any, x: Any) -> Any:
    """Add arctan(x) to an angle held as (a, b, quarter turns) by multiplying a + ib by 1 + ix."""
    a, b, quarters = angle
    scale = rough_reciprocal(a + b)  # only the ratio matters, so any scale will do against overflow
    a, b = (a - b * x) * scale, (b + a * x) * scale
    a, b, quarters = if_negative(a, b, a), if_negative(a, 0 - a, b), if_negative(a, quarters + 1, quarters)
    return a, b, quarters


@inline
def _radians(angle: Any, single: bool) -> Any:
    a, b, quarters = angle
    t = (b - a) / (b + a)  # the tangent of the angle less π/4
    return (
        t * (_polynomial(_SINGLE, t * t) if single else _polynomial(_DOUBLE, t * t))
        + np.pi / 4
        + quarters * (np.pi / 2)
    )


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
def _pass(vectors: Samples, line: Samples, p: int, step: Any, shape: Any, plain: bool, is_constrained: bool) -> Any:
    """Take the last step. Returns (wᴴu, qᴴu, sᴴu, qᴴs) and (‖u‖², F(w), ‖s‖², 0), without their constant factors."""
    w, z, g, q, inside = vectors[WEIGHTS], vectors[DIRECTION], vectors[SUBGRADIENT], vectors[BASIS], vectors[INSIDE]
    steps, move, backs, (slope, tiny, single) = splat(w, step[0]), step[1], splat(w, step[2]), shape
    outputs = along = squares = spent = signs = crossed = signs_along = zeros = splat(w, 0)
    angle = other_angle = (zeros + 1, zeros, zeros)  # two by turns, so that neither waits for the last
    for j in range(0, len(w), width(w)):
        u = load(line, p + j) * load(inside, j)
        weights = product(steps, load(z, j), load(w, j)) + load(g, j) * move
        if is_constrained:
            weights = product(backs, load(q, j), weights)
        size, sign = _size_and_sign(w, weights, tiny)
        if plain:
            spent += size
        else:
            x = size * slope
            angle, other_angle, sign = other_angle, _turn(angle, smaller(x, 1e15)), sign / (x * x + 1)
        outputs, crossed = conj_product(weights, u, outputs), conj_product(sign, u, crossed)
        squares, signs = squares + u * u, signs + sign * sign
        if is_constrained:
            along, signs_along = conj_product(load(q, j), u, along), conj_product(load(q, j), sign, signs_along)
        store(w, j, weights)
        store(z, j, u)
        store(g, j, sign)
    spent = spent if plain else _radians(angle, single) + _radians(other_angle, single)
    return totals(outputs, along, crossed, signs_along), totals(squares, spent, signs, zeros)


@routine
def run_sparse(
    s: Any, vectors: Samples, line: Samples, p: int, stride: int, y: Samples, e: Samples, start: int, stop: int
) -> None:
    """As `run_general`, always adapting."""
    w, z, g, q = vectors[WEIGHTS], vectors[DIRECTION], vectors[SUBGRADIENT], vectors[BASIS]
    settings, zero = step_settings(s, w, True), real_like(w, 0)
    level, energies = real_like(w, s.level), zero
    further, radius, origin_norm = (
        s.mirror or s.pinned or s.rank > 1,
        real_like(w, s.radius),
        real_like(w, s.origin_norm),
    )
    slope, budget, tiny, plain = (
        real_like(w, s.slope),
        real_like(w, s.budget),
        real_like(w, s.tiny),
        s.penalty == L1_BUDGET,
    )
    shape, parts = (slope, tiny, real_like(w, 1 + 1e-12) == 1), 1 + is_complex(w)
    # The constant factors of the reweighted F and s are applied once a sample: s = unit·g.
    unit, price = (
        (real_like(w, 1), real_like(w, 1 / parts))
        if plain
        else (slope * real_like(w, 2 / np.pi), real_like(w, 2 / np.pi / parts))
    )
    c = back = no_step = total(splat(w, 0))
    move, is_constrained = zero, s.rank > 0

    for n in range(start, stop):
        # With its choices as constants, each gets a loop of its own.
        if plain and is_constrained:
            sums = _pass(vectors, line, p, (c, move, back), shape, True, True)
        elif plain:
            sums = _pass(vectors, line, p, (c, move, back), shape, True, False)
        elif is_constrained:
            sums = _pass(vectors, line, p, (c, move, back), shape, False, True)
        else:
            sums = _pass(vectors, line, p, (c, move, back), shape, False, False)
        (estimate, b, cross, sign_b), (squared, cost, signs_squared, _) = sums
        whole, penalty, sign_whole = part_sum(squared), price * part_sum(cost), part_sum(signs_squared)
        energy, unadapted, norm = whole, origin_norm * power(b), sign_whole
        if further:
            energy, unadapted = project_further(s, vectors, line, p, whole)
            for j in range(0, len(w), width(w)):
                store(g, j, load(g, j) * load(vectors[FREE], j))
            norm = inner(g, g).real
            norm -= project_rest(vectors, g)
            cross = inner(g, z)
        energy, norm, d = max(energy - power(b), zero), norm - power(sign_b), at(e, n)

        level, gain, threshold = step_size(settings, w, level, power(d) + unadapted, energy, whole)
        c, move = coefficient(step_factors(d - estimate, gain, threshold)), zero
        if norm > real_like(w, NEGLIGIBLE) * sign_whole + tiny:
            move = ((budget - penalty) * (real_like(w, 1) / unit) - (c * (cross - sign_b.conjugate() * b)).real) * (
                real_like(w, 1) / norm
            )
            # Plain: no return to a budget that can be met is longer than this. Reweighted: no tap may move so far.
            limit = budget + penalty if plain else real_like(w, 0.5) / slope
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
