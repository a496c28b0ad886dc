"""The sparse variants' step: w ← w + Δ + Ps/‖Ps‖² · (t - F(w) - Re(sᴴΔ))."""

from typing import Any

import numpy as np

from ..checks import Samples
from ..jit import inline
from ..lanes import (
    BYTES,
    absolute,
    conj_product,
    float_largest,
    float_total,
    larger,
    load,
    power,
    product,
    real_like,
    root,
    scaled,
    signum,
    smaller,
    splat,
    store,
    total,
    width,
)
from .layout import BASIS, DIRECTION, FREE, L1_BUDGET, SUBGRADIENT, WEIGHTS, project_rest

NEGLIGIBLE = 1e-5  # of ‖Ps‖² against ‖s‖²; single precision cannot tell less from zero


def _arctan_series(terms: int) -> tuple[float, ...]:
    """arctan(t)/t as a polynomial in t² on [0, 1], highest power first."""
    series = np.polynomial.Chebyshev.interpolate(lambda x: np.arctan(x**0.5) / x**0.5, terms - 1, [0, 1])
    powers = series.convert(kind=np.polynomial.Polynomial).coef
    powers[0] += np.pi / 4 - powers.sum()  # exact at t = ±1, so that a zero weight costs nothing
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
def _size_and_sign(value: Any, tiny: Any, parts: int) -> Any:
    if parts == 2:
        size = root(power(value))
        return size, value / larger(size, tiny)
    return absolute(value), signum(value)


@inline
def step_within_budget(s: Any, vectors: Samples, c: Any, b: Any, energy: Any) -> None:
    """Take the step Δ = c·(z - q·b) together with the correction that returns F(w) to its budget."""
    w, z, g, free, q = (
        vectors[WEIGHTS],
        vectors[DIRECTION],
        vectors[SUBGRADIENT],
        vectors[FREE],
        vectors[BASIS],
    )
    slope, budget, tiny = real_like(w, s.slope), real_like(w, s.budget), real_like(w, s.tiny)
    single = real_like(w, 1 + 1e-12) == 1
    parts = BYTES // width(w) // (4 if single else 8)
    plain, pinned = s.penalty == L1_BUDGET, s.pinned

    spent = squares = crossed = along_first = splat(w, 0)
    for j in range(0, len(w), width(w)):
        size, sign = _size_and_sign(load(w, j), tiny, parts)
        if not plain:
            # With x = slope·|w|, arctan(x) = π/4 + arctan((x-1)/(x+1)); one division serves both quotients.
            x = smaller(size * slope, 1e12)
            above, below = x + 1, x * x + 1
            both = 1 / (above * below)
            t = (x - 1) * below * both
            size = t * (_polynomial(_SINGLE, t * t) if single else _polynomial(_DOUBLE, t * t)) + np.pi / 4
            sign *= above * both
        if pinned:
            sign *= load(free, j)
        spent += size
        squares += sign * sign
        crossed = conj_product(sign, load(z, j), crossed)
        along_first = conj_product(load(q, j), sign, along_first)
        store(g, j, sign)

    # The constant factors of the reweighted F and s are applied here, once: s = unit·g.
    unit = real_like(w, 1) if plain else slope * real_like(w, 2 / np.pi)
    penalty = float_total(spent) * real_like(w, (1 if plain else 2 / np.pi) / parts)
    along, whole = total(along_first), float_total(squares)
    norm = whole - power(along)
    if len(vectors) > BASIS + 1:
        norm -= project_rest(vectors, g)

    move = real_like(w, 0)
    if norm > real_like(w, NEGLIGIBLE) * whole + tiny:
        move = ((budget - penalty) / unit - (c * (total(crossed) - along.conjugate() * b)).real) / norm
        # Plain: no return to a budget that can be met is longer than this. Reweighted: no tap may move so far.
        limit = budget + penalty if plain else real_like(w, 0.5) / slope
        if move * move * norm > limit * limit:
            if plain:
                limit = (limit + np.sqrt(power(scaled(c, np.sqrt(energy))))) / np.sqrt(norm)
            else:
                limit /= _largest(g, -along, q)
            move = max(-limit, min(limit, move))
    steps, back = splat(w, c), splat(w, -(c * b + scaled(along, move)))
    for j in range(0, len(w), width(w)):
        store(w, j, product(back, load(q, j), product(steps, load(z, j), load(w, j)) + load(g, j) * move))


@inline
def _largest(g: Samples, factor: Any, q: Samples) -> Any:
    """max |g + factor·q|"""
    sizes = splat(g, 0)
    for j in range(0, len(g), width(g)):
        sizes = larger(sizes, power(product(splat(g, factor), load(q, j), load(g, j))))
    return np.sqrt(float_largest(sizes))
