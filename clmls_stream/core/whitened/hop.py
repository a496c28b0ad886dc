"""The samples that one step is taken from, and their errors under the logarithmic cost."""

from typing import NamedTuple

import numpy as np

from ..checks import Samples
from ..kernels.jit import inline, kernel, routine
from ..kernels.lanes import at, power, put, scaled
from ..kernels.step import ALPHA_SCALE, cost_slope, logarithmic_factor

_FAINT = 1e-200  # power; sums over anything less would run into subnormal numbers, which are slow
_BOUNDED = 0.75  # a fourth moment below this share of a Gaussian's marks an error such as a tone
_BOUNDED_THRESHOLD = 10.0  # 1/α over the error's power, for each unit by which it is below


class Hop(NamedTuple):
    """Samples come in from the end, so that the newest is first, as it is in a regressor."""

    line: Samples  # flat: room for the longest hop's frames, then the frames before the hop
    wanted: Samples  # (primaries, longest hop)
    errors: Samples  # (primaries, longest hop), of the weights in use; a hop of n samples has the first n
    powers: Samples  # (primaries,): the mean of |error|², before the cost reshapes it


@inline
def _is_usable(value: complex, huge: float) -> bool:
    return bool(_FAINT < power(np.float64(1) * value) < huge)


@kernel
def take(hop: Hop, filled: int, channels: int, x: Samples, d: Samples, huge: float) -> None:
    """Add flat frames, with NaN and whatever would overflow as zero."""
    primaries, longest = hop.wanted.shape
    count, newest = len(x) // channels, longest - 1 - filled
    for channel in range(channels):
        for n in range(count):
            value = at(x, n * channels + channel)
            put(
                hop.line,
                (newest - n) * channels + channel,
                value if _is_usable(value, huge) else 0,
            )
    for primary in range(primaries):
        wanted = hop.wanted[primary]
        for n in range(count):
            value = at(d, n * primaries + primary)
            put(wanted, newest - n, value if _is_usable(value, huge) else 0)


@routine
def _automatic_threshold(errors: Samples, mean: float, is_complex: bool) -> float:
    """The logarithmic cost beats the square cost on a bounded error, and loses on a Gaussian one."""
    fourth = 0.0
    for n in range(len(errors)):
        fourth += (power(at(errors, n)) * (1 / mean)) ** 2
    return mean * _BOUNDED_THRESHOLD * (_BOUNDED - fourth / len(errors) / (2 if is_complex else 3))


@kernel
def apply_cost(hop: Hop, count: int, threshold: float, automatic: bool, settled: bool) -> None:
    """Replace each error e by g(e)/h, as `equations.reshaped_errors` does. `threshold` is 1/α, and 0 for CLMS."""
    is_complex = hop.errors.itemsize == 16
    for primary in range(len(hop.errors)):
        errors, energy = hop.errors[primary, :count], 0.0
        for n in range(count):
            energy += power(at(errors, n))
        hop.powers[primary] = mean = energy / count
        if automatic:
            threshold = mean / ALPHA_SCALE
            if settled and mean:  # until then, the error's shape is that of the input
                threshold = max(threshold, _automatic_threshold(errors, mean, is_complex))
        if threshold and mean:
            slopes = kept = 0.0
            for n in range(count):
                size = power(at(errors, n))
                factor = logarithmic_factor(size, threshold)
                slopes, kept = slopes + cost_slope(factor, is_complex), kept + factor * size
                put(errors, n, scaled(at(errors, n), factor))
            gain = 1 / max(slopes / count, kept / energy, np.finfo(np.float64).tiny)
            for n in range(count):
                put(errors, n, scaled(at(errors, n), gain))
