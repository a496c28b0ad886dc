"""The constrained step in whitened coordinates, which both beamformers take:

    w ← w - G · Σ conj(g(y))·u        G = P (P A P + Λ)⁻¹ P        A = Σ u uᴴ

G scales each direction by the power that has come from it, so a weak jammer is learnt as fast as a strong one. It
ends in P, so the constraints hold after every step. Between renewals, G follows A by the matrix inversion lemma.
"""

import numpy as np

from ..core.checks import Samples
from ..core.kernels.jit import routine
from ..core.kernels.lanes import at, load, load_row, product, splat, store, store_row, width
from ..core.kernels.rows import add_multiple, inner

WEIGHTS, SAMPLE, GRADIENT, GAIN, STEP, ROWS = range(6)  # of the vectors that `whitened_step` works on


def as_matrix(columns: Samples) -> Samples:
    """A view of a matrix that is stored, as the kernel wants it, one padded column to a row."""
    return columns[..., : columns.shape[-2]].swapaxes(-1, -2)


def loaded_inverse(covariance: Samples, projector: Samples, loading: Samples | float) -> Samples:
    """G, for one matrix or a stack."""
    least = 1e-13 * np.trace(covariance, axis1=-2, axis2=-1).real + 1e-280
    ridge = np.multiply.outer(loading + least, np.eye(covariance.shape[-1]))
    inverse = projector @ np.linalg.solve(projector @ covariance @ projector + ridge, projector)
    return np.asarray((inverse + inverse.conj().swapaxes(-1, -2)) / 2)


@routine
def whitened_step(covariance: Samples, inverse: Samples, vectors: Samples, energy: float) -> None:
    """Take the SAMPLE into A and G, and step against the GRADIENT of outputs that held this energy."""
    sample, gradient, gain, step = vectors[SAMPLE], vectors[GRADIENT], vectors[GAIN], vectors[STEP]
    for i in range(0, len(gain), width(gain)):
        gains = steps = splat(gain, 0)
        for j in range(len(inverse)):
            column = load_row(inverse, j, i)
            gains += product(splat(gain, at(sample, j)), column, splat(gain, 0))
            steps += product(splat(gain, at(gradient, j)), column, splat(gain, 0))
        store(gain, i, gains)
        store(step, i, steps)
    scale = 1 / (1 + max(0.0, inner(sample, gain).real))
    add_multiple(step, -scale * inner(gain, gradient), gain)
    for j in range(len(inverse)):
        lessen, add = splat(gain, -scale * at(gain, j).conjugate()), splat(gain, at(sample, j).conjugate())
        for i in range(0, len(gain), width(gain)):
            store_row(inverse, j, i, product(lessen, load(gain, i), load_row(inverse, j, i)))
            store_row(covariance, j, i, product(add, load(sample, i), load_row(covariance, j, i)))
    promised = inner(gradient, step).real  # a true Newton step cannot remove more than there was
    if promised > 0:
        add_multiple(vectors[WEIGHTS], -min(1.0, energy / promised) + 0j, step)
