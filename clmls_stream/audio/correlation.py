"""The whitened cross-correlation of two signals, in which an echo is one sharp peak whatever the sound's colour."""

import numpy as np

from ..core.checks import Samples
from ..core.kernels import fourier
from ..core.kernels.allocation import aligned_zeros
from ..core.kernels.fourier import forward, inverse
from ..core.kernels.jit import Direct, kernel, routine
from ..core.kernels.lanes import (
    absolute,
    at,
    conj_product,
    float_largest,
    float_total,
    larger,
    load,
    power,
    put,
    root,
    splat,
    store,
    width,
)
from ..core.kernels.layout import ZERO

_FLOOR = 8e-5  # of the mean size; it keeps empty parts of the spectrum, which hold only leakage, from being lifted


@routine
def largest(values: Samples, start: int, stop: int) -> tuple[int, float]:
    """The place and the size of the largest of these, whatever its sign."""
    sizes, whole = splat(values, 0), stop - (stop - start) % width(values)
    for i in range(start, whole, width(values)):
        sizes = larger(sizes, absolute(load(values, i)))
    size = float_largest(sizes)
    for i in range(whole, stop):
        size = max(size, abs(at(values, i)))
    while start < whole and float_largest(absolute(load(values, start))) < size:
        start += width(values)
    while abs(at(values, start)) < size:
        start += 1
    return start, size


@kernel
def _transform(samples: Samples, start: int, edge: Samples, table: Samples, spectrum: Samples) -> float:
    _, peak = largest(samples, ZERO, len(samples))
    if not peak:
        return 0.0
    for i in range(0, len(spectrum), width(spectrum)):
        store(spectrum, i, splat(spectrum, 0))
    for i in range(len(samples)):
        put(spectrum, start + i, at(samples, i))
    for i in range(min(len(edge), len(samples))):
        spectrum[start + i] *= edge[i]
        spectrum[start + len(samples) - 1 - i] *= edge[i]
    forward(spectrum, table)
    return peak


@kernel
def _correlate(heard: Samples, played: Samples, table: Samples, early: int, lags: Samples, rate: float) -> None:
    """`played` is used up."""
    sizes = zero = splat(heard, 0)
    for i in range(0, len(heard), width(heard)):
        store(played, i, conj_product(load(played, i), load(heard, i), zero))
        sizes += absolute(load(played, i))
    floor = _FLOOR * float_total(sizes) / len(heard) + 1e-150
    for i in range(0, len(heard), width(heard)):
        store(played, i, load(played, i) / (root(power(load(played, i))) + floor))
    inverse(played, table)
    for i in range(len(lags)):
        put(lags, i, at(lags, i) + rate * (at(played, (i - early) & (len(played) - 1)).real - at(lags, i)))


class Correlator:
    """For signals in single precision. `span` is their length and the lags together, and `edge` is in samples."""

    def __init__(self, span: int, edge: int) -> None:
        size = 1 << max(5, (span - 1).bit_length())
        self._table, (self._heard, self._played) = fourier.twiddles(size), aligned_zeros((2, size), complex)
        # Square edges would correlate with each other, and win once the spectrum is whitened.
        self.edge = np.sin(np.linspace(0, np.pi / 2, edge + 1)[1:], dtype=np.float32) ** 2
        self._transform, self._correlate = Direct(_transform), Direct(_correlate)

    def hear(self, primary: Samples, start: int = 0) -> float:
        """It begins `start` samples after the reference does. Returns its peak; at 0 there is nothing to correlate."""
        return float(self._transform.call(primary, start, self.edge, self._table, self._heard))

    def play(self, reference: Samples) -> float:
        """Returns its peak, as `hear` does."""
        return float(self._transform.call(reference, 0, self.edge, self._table, self._played))

    def add_to(self, lags: Samples, early: int, rate: float) -> None:
        """Move `lags` toward how well the two match at each delay from `-early` on. This uses the reference up."""
        self._correlate.call(self._heard, self._played, self._table, early, lags, rate)
