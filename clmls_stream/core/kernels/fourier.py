"""A fast Fourier transform for convolutions inside a kernel, which cannot call an FFT library.

It works in place on complex values whose count is a power of two. The spectrum is left with its frequencies' bits
reversed, which a product of two spectra does not mind and `inverse` undoes.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ..checks import Samples
from .allocation import aligned_zeros
from .jit import inline, routine
from .lanes import conj_product, load, partners, product, splat, store
from .target import BYTES

_LANES = BYTES // 16


@lru_cache(4)
def twiddles(size: int) -> Samples:
    """The factors of the stage that pairs values `half` apart are at [half : 2 * half].

    Four vectors follow, for the stages within one vector: two of signs, the factors between them, and -i.
    """
    table, lane = aligned_zeros((size + 4 * _LANES,), complex), np.arange(_LANES)
    for half in 1 << np.arange(size.bit_length() - 1):
        table[half : 2 * half] = np.exp(-1j * np.pi * np.arange(half) / half)
    signs = [np.where(lane & distance, -1 - 1j, 1 + 1j) for distance in (1, 2)]
    table[size:] = np.concatenate([*signs, np.where(lane == 3, -1j, 1), np.full(_LANES, 1 - 1j)])
    return table


def places(size: int) -> Samples:
    """Where `forward` leaves each frequency."""
    order = np.zeros(1, int)
    while len(order) < size:
        order = np.r_[2 * order, 2 * order + 1]
    return order


@inline
def _constants(table: Samples, size: int) -> Any:
    return load(table, size), load(table, size + _LANES), load(table, size + 2 * _LANES), load(table, size + 3 * _LANES)


@routine
def forward(values: Samples, table: Samples) -> None:
    size, zero = len(values), splat(values, 0)
    near_signs, far_signs, turns, minus_i = _constants(table, size)
    span = size
    while span >= 4 * _LANES:  # two stages to a pass
        q = span // 4
        for block in range(0, size, span):
            for j in range(0, q, _LANES):
                i, near, far = block + j, load(table, q + j), load(table, 2 * q + j)
                a, b, c, d = load(values, i), load(values, i + q), load(values, i + 2 * q), load(values, i + 3 * q)
                a, b, c, d = a + c, b + d, a - c, partners(b - d, 1) * minus_i
                store(values, i, a + b)
                store(values, i + q, product(near, a - b, zero))
                store(values, i + 2 * q, product(far, c + d, zero))
                store(values, i + 3 * q, product(near, product(far, c - d, zero), zero))
        span = q
    near = load(table, _LANES)
    for i in range(0, size, 2 * _LANES):
        a, b = load(values, i), load(values, i + _LANES)
        if span > _LANES:
            a, b = a + b, product(near, a - b, zero)
        if _LANES > 2:
            a = product(turns, partners(a, 4) + a * far_signs, zero)
            b = product(turns, partners(b, 4) + b * far_signs, zero)
        if _LANES > 1:
            a, b = partners(a, 2) + a * near_signs, partners(b, 2) + b * near_signs
        store(values, i, a)
        store(values, i + _LANES, b)


@routine
def inverse(values: Samples, table: Samples) -> None:
    """Undo `forward`, stage by stage."""
    size, zero = len(values), splat(values, 0)
    near_signs, far_signs, turns, minus_i = _constants(table, size)
    q = size
    while q >= 4 * _LANES:
        q //= 4
    near = load(table, _LANES)
    for i in range(0, size, 2 * _LANES):
        a, b = load(values, i) * (1 / size), load(values, i + _LANES) * (1 / size)
        if _LANES > 1:
            a, b = partners(a, 2) + a * near_signs, partners(b, 2) + b * near_signs
        if _LANES > 2:
            a, b = conj_product(turns, a, zero), conj_product(turns, b, zero)
            a, b = partners(a, 4) + a * far_signs, partners(b, 4) + b * far_signs
        if q > _LANES:
            b = conj_product(near, b, zero)
            a, b = a + b, a - b
        store(values, i, a)
        store(values, i + _LANES, b)
    while q < size:
        for block in range(0, size, 4 * q):
            for j in range(0, q, _LANES):
                i, near, far = block + j, load(table, q + j), load(table, 2 * q + j)
                a, b = load(values, i), conj_product(near, load(values, i + q), zero)
                c = conj_product(far, load(values, i + 2 * q), zero)
                d = conj_product(near, conj_product(far, load(values, i + 3 * q), zero), zero)
                a, b, c, d = a + b, a - b, c + d, partners(d - c, 1) * minus_i
                store(values, i, a + c)
                store(values, i + q, b + d)
                store(values, i + 2 * q, a - c)
                store(values, i + 3 * q, b - d)
        q *= 4
