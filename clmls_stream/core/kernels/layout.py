"""What the filter and its kernels agree on: the state record, the rows of weights, and the step."""

from typing import Any

import numpy as np

from ..checks import Samples
from ..jit import inline, routine
from ..lanes import (
    conj_product,
    float_total,
    load,
    power,
    product,
    real_like,
    reverse,
    scaled,
    splat,
    store,
    total,
    width,
)

ZERO: Any = np.int64(0)  # a literal 0 would compile a second copy of the routine that it is passed to
CHUNK = 512  # samples between restorations of the constraints, counted from the start of the stream
GROUP = 4  # samples that the grouped kernel takes in one pass over the weights

# Rows of `vectors`, each padded with zeros to whole vectors. The constraints' basis fills the rest; with
# no dense constraint it is one row of zeros.
WEIGHTS, CHECKPOINT, ORIGIN, FREE, INSIDE, DIRECTION, SUBGRADIENT, BASIS = range(8)
DENSE, L1_BUDGET, REWEIGHTED_BUDGET = range(3)

ALPHA_SCALE = 300.0  # the automatic alpha is this over the level
LEVEL_RATE = 1 / 1024
# The normaliser's regularisation, term by term; docs/algorithms.md gives the reasons.
HELD_SHARE = 1e-2
HELD_RATE = 1 / 8
TOTAL_SHARE = 1e-5
LEVEL_SHARE = 1e-14

SETTINGS = [
    *[
        (name, "i8")
        for name in (
            "size",
            "channels",
            "rank",
            "mirror",
            "pinned",
            "penalty",
            "normalize",
            "head",
            "alarmed",
        )
    ],
    *[
        (name, "f8")
        for name in (
            "mu",
            "threshold",
            "threshold_share",
            "held_share",
            "budget",
            "slope",
            "origin_norm",
            "radius",
            "alarm",
        )
    ],
    *[(name, "f8") for name in ("tiny", "huge")],
]
RUNNING = [
    *[(name, "i8") for name in ("samples", "nonfinite")],
    *[(name, "f8") for name in ("level", "energy", "residual", "held_level", "held_energy", "scale", "start_norm")],
]
STATE = np.dtype(SETTINGS + RUNNING, align=True)


@inline
def step_settings(s: Any, w: Samples, adapt: bool) -> Any:
    """The numbers that `step_size` needs, read once and in the weights' precision."""
    return (
        real_like(w, s.mu if adapt else 0.0),
        real_like(w, s.threshold + s.tiny),
        real_like(w, s.threshold_share),
        real_like(w, s.held_share * s.held_energy / (s.held_level + s.tiny)),
        real_like(w, s.held_level),
        real_like(w, s.tiny),
        s.normalize != 0,
    )


@inline
def step_size(settings: Any, w: Samples, level: Any, news: Any, energy: Any, whole: Any) -> Any:
    """Return (level, μ or μ/‖Pu‖², 1/α), given this sample's |d|² + |fᴴu|², ‖Pu‖² and ‖u‖²."""
    mu, threshold, share, held_ratio, held_level, tiny, normalize = settings
    level = real_like(w, 1 - LEVEL_RATE) * level + real_like(w, LEVEL_RATE) * news
    if normalize:
        floor = held_ratio * min(level, held_level) + real_like(w, LEVEL_SHARE) * level + tiny
        mu /= energy + real_like(w, TOTAL_SHARE) * whole + floor
    return level, mu, threshold + share * level


@inline
def step_factors(e: Any, gain: Any, threshold: Any) -> Any:
    """(gain · conj(e), |e|² / (1/α + |e|²)), whose product is the step's coefficient c = gain · conj(g(e))."""
    size = power(e)
    return scaled(e.conjugate(), gain), size / (size + threshold)


@inline
def coefficient(factors: Any) -> Any:
    return scaled(factors[0], factors[1])


@inline
def effect(factors: Any, overlap: Any) -> Any:
    """conj(c) · overlap: what a step adds to a later output. The quotient is slow to come, so it goes in last."""
    return scaled(factors[0].conjugate() * overlap, factors[1])


@inline
def inner(a: Samples, b: Samples) -> Any:
    """aᴴb, for two padded rows."""
    result = splat(a, 0)
    for j in range(0, len(a), width(a)):
        result = conj_product(load(a, j), load(b, j), result)
    return total(result)


@inline
def add_multiple(target: Samples, factor: Any, source: Samples) -> None:
    factors = splat(target, factor)
    for j in range(0, len(target), width(target)):
        store(target, j, product(factors, load(source, j), load(target, j)))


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
def project_further(s: Any, vectors: Samples, line: Samples, p: int, whole: Any) -> Any:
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
