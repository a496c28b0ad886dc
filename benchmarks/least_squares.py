"""Recursive least squares, the peer of the whitened step."""

import numba
import numpy as np
from scipy import linalg


def regressors(x: np.ndarray, taps: int) -> np.ndarray:
    """One row for each sample, in the order of the filter's weights."""
    x = x.reshape(len(x), -1)
    padded = np.concatenate([np.zeros((taps - 1, x.shape[1]), x.dtype), x])
    return np.hstack([padded[taps - 1 - lag : len(padded) - lag] for lag in range(taps)])


@numba.njit(fastmath=True)
def _recurse(rows, wanted, weights, spread, keep, errors):
    for n in range(len(rows)):
        u = rows[n]
        errors[n] = wanted[n] - u @ weights
        gain = spread @ u
        share = 1 / (keep + gain @ u)
        weights += share * errors[n] * gain
        for i in range(len(u)):
            for j in range(len(u)):
                spread[i, j] = (spread[i, j] - share * (gain[i] * gain[j])) / keep


@numba.njit
def _recurse_complex(rows, wanted, weights, spread, keep, errors):
    """Rounding would soon leave the matrix not Hermitian, so one half of it is copied from the other."""
    for n in range(len(rows)):
        u = rows[n]
        errors[n], gain = wanted[n] - np.vdot(weights, u), spread @ u
        share = 1 / (keep + np.vdot(u, gain).real)
        weights += share * np.conj(errors[n]) * gain
        for i in range(len(u)):
            spread[i, i] = (spread[i, i].real - share * abs(gain[i]) ** 2) / keep
            for j in range(i):
                spread[i, j] = (spread[i, j] - share * gain[i] * np.conj(gain[j])) * (1 / keep)
                spread[j, i] = np.conj(spread[i, j])


class LeastSquares:
    """With a memory in samples. Under real constraints Cᵀw = z it runs in the directions that are left free."""

    def __init__(self, size: int, memory: float, power: float = 1.0, constraints=None, dtype=float) -> None:
        self._free, self._origin = None, np.zeros(size)
        if constraints is not None:
            self._free, self._origin = linalg.null_space(constraints.C.T), linalg.pinv(constraints.C.T) @ constraints.z
            size = self._free.shape[1]
        self._learnt, self._spread, self._keep = (
            np.zeros(size, dtype),
            np.eye(size, dtype=dtype) / power,
            1 - 1 / memory,
        )

    @property
    def weights(self) -> np.ndarray:
        return self._learnt.copy() if self._free is None else self._origin + self._free @ self._learnt

    def process(self, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Returns the residual."""
        if self._free is not None:
            rows, wanted = rows @ self._free, wanted - rows @ self._origin
        errors = np.empty(len(rows), self._learnt.dtype)
        recurse = _recurse_complex if np.iscomplexobj(errors) else _recurse
        recurse(
            np.ascontiguousarray(rows), np.asarray(wanted, errors.dtype), self._learnt, self._spread, self._keep, errors
        )
        return errors
