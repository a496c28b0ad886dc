"""Run snapshots through the whitened step at a cost that is linear in the number of elements.

The step costs elements², so once settled it is taken for a group of snapshots that grows with the array. Their
gradient is exact. For A, they are added up with random signs into one sample, which has the same expectation
and misses no burst.
"""

from typing import Any

import numpy as np

from ..core.checks import Samples
from ..core.kernels.jit import inline, kernel, routine
from ..core.kernels.lanes import (
    at,
    conj_product,
    load,
    load_row,
    power,
    product,
    put,
    real_like,
    scaled,
    splat,
    store,
    total,
    width,
)
from ..core.kernels.rows import inner
from ..core.kernels.step import ALPHA_SCALE, logarithmic_factor
from ..core.kernels.subnormals import flush_subnormals, restore_mode
from ..core.state import record
from .whitened import GRADIENT, ROWS, SAMPLE, STEP, WEIGHTS, whitened_step

LOOK, BIAS, GRADIENTS, STEPS, ALL_ROWS = range(ROWS, ROWS + 5)
RUNNING = record(
    whole="calm due group filled alarmed signs",
    real="level energy energies memory samples horizon loading chance added redundancy",
)
_WATCH = 512  # snapshots over which the gradients are added up, to tell a change from chance
_SURPRISE = 30.0  # an output with this much more power than usual ends its group at once
_REST = 32  # snapshots after an alarm in which there can be no other


@inline
def _watch(s: Any, vectors: Samples) -> None:
    """Steps that keep pointing the same way, more than chance explains, mean that a jammer is new or has moved."""
    keep = 1 - min(0.5, s.filled / _WATCH)
    gradients, steps = vectors[GRADIENTS], vectors[STEPS]
    for i in range(0, len(steps), width(steps)):
        store(gradients, i, load(gradients, i) * keep + load_row(vectors, GRADIENT, i))
        store(steps, i, load(steps, i) * keep + load_row(vectors, STEP, i) + load_row(vectors, BIAS, i) * s.filled)
    s.energies = keep * keep * s.energies + s.energy
    s.alarmed = s.calm > _REST and inner(gradients, steps).real * s.memory > s.chance * s.energies


@routine
def _end_group(s: Any, covariance: Samples, inverse: Samples, vectors: Samples, quick: Samples) -> None:
    size, weights = len(inverse), vectors[WEIGHTS]
    for i in range(size):
        for row in (SAMPLE, GRADIENT):
            vectors[row, i], quick[row, i] = quick[row, i], 0
    whitened_step(covariance, inverse, vectors, s.energy)
    gain = inner(vectors[LOOK], weights)
    if power(gain) > 1e-12:  # with a tolerance, the step holds the gain toward the signal and not that toward the look
        for i in range(0, len(weights), width(weights)):
            store(weights, i, product(splat(weights, 1 / gain), load(weights, i), splat(weights, 0)))
    for i in range(size):
        quick[WEIGHTS, i] = at(weights, i)
    s.memory, s.added, s.samples, s.calm = s.memory + s.filled, s.added + s.filled, s.samples + 1, s.calm + s.filled
    _watch(s, vectors)
    s.level += min(0.5, s.filled / 1024) * (min(s.energy / s.filled, _SURPRISE * s.level) - s.level)
    s.group = max(1, min(s.calm // (2 * size), int(s.memory) // (8 * size), min(max(32, 4 * size), 1024)))
    s.filled, s.energy = 0, 0.0


@kernel
def run(
    running: Samples,
    covariance: Samples,
    inverse: Samples,
    vectors: Samples,
    quick: Samples,
    snapshots: Samples,
    output: Samples,
    logarithmic: bool,
    one_group: bool,
) -> int:
    """Returns how many snapshots were done: fewer than all if a review is due, or after one group if so asked.

    `quick` has the first rows of `vectors` in the snapshots' own precision.
    """
    mode = flush_subnormals()
    s, w, sample, gradient = running[0], quick[WEIGHTS], quick[SAMPLE], quick[GRADIENT]
    lanes, n = width(w), 0
    while n < len(output) and not s.alarmed and s.calm < s.due:
        threshold, surprise = real_like(w, s.level / ALPHA_SCALE * logarithmic), real_like(w, _SURPRISE * s.level)
        filled, energy, signs, size = s.filled, s.energy, s.signs, real_like(w, 0)
        while n < len(output) and filled < s.group and not size > surprise:
            sums = splat(w, 0)
            for i in range(0, len(w), lanes):
                sums += conj_product(load(w, i), load_row(snapshots, n, i), splat(w, 0))
            y = total(sums)
            put(output, n, y)
            size = power(y)
            if size > 0:  # silence says nothing
                signs = (signs * 1103515245 + 12345) & 0x7FFFFFFF
                factor = logarithmic_factor(size, threshold)  # it weights the snapshot, in the gradient and in A alike
                sign, step = (
                    real_like(w, (signs >> 30) * 2 - 1) * np.sqrt(factor),
                    splat(w, scaled(y.conjugate(), factor)),
                )
                for i in range(0, len(w), lanes):
                    u = load_row(snapshots, n, i)
                    store(gradient, i, product(step, u, load(gradient, i)))
                    store(sample, i, load(sample, i) + u * sign)
                filled, energy = filled + 1, energy + size
            n += 1
        s.filled, s.energy, s.signs = filled, energy, signs
        if filled >= s.group or size > surprise:
            _end_group(s, covariance, inverse, vectors, quick)
            if one_group:
                break
    restore_mode(mode)
    return n
