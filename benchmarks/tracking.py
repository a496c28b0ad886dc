"""A channel whose every tap fades, as on a moving radio, and recursive least squares at its best on it."""

import numpy as np
from scipy import signal

from .least_squares import LeastSquares, regressors
from .signals import noise

_PATHS = 16  # that reach each tap, from all around


def fading_channel(seed: int, taps: int, doppler: float, count: int, pole: float = 0) -> tuple[np.ndarray, ...]:
    """(QPSK input, the channel's output, that with noise 30 dB down). `doppler` is in cycles a sample."""
    rng = np.random.default_rng(seed)
    x = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], 1j ** rng.integers(4, size=count))
    y = np.zeros(count, complex)
    for column in regressors(x, taps).T:
        turns = np.outer(np.arange(count), doppler * np.cos(rng.uniform(0, 2 * np.pi, _PATHS))) + rng.random(_PATHS)
        y += column * np.exp(2j * np.pi * turns).sum(axis=1) / np.sqrt(_PATHS * taps)
    return x, y, y + 0.03 * noise(rng, count, complex)


def best_rls(x: np.ndarray, y: np.ndarray, d: np.ndarray, taps: int, scored: slice) -> np.ndarray:
    """The estimate that is nearest to y, of eight memories."""
    rows = regressors(x, taps)
    estimates = [d - LeastSquares(taps, 0.75 * taps * 2**k, 0.01, dtype=complex).process(rows, d) for k in range(8)]
    return min(estimates, key=lambda estimate: np.nan_to_num(np.mean(abs(estimate - y)[scored] ** 2), nan=np.inf))
