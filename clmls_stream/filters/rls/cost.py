"""A cost that suits the noise: logarithmic for a bounded error, square for a Gaussian one, and robust to impulses.

Least squares takes any such cost as a change to the errors that it is given, as M-estimation by pseudo-observations
does. Levels here are base-2 logarithms of power. Their means are geometric, which an impulse hardly moves.
"""

from typing import Any

import numpy as np

from ...base import Samples
from ...compiler.jit import inline, routine
from ...compiler.lanes import at, is_complex, power, put, scaled
from ..lms.step import cost_slope, logarithmic_factor

_BOUNDED = 0.75  # a fourth moment below this share of a Gaussian's marks an error such as a tone
_BOUNDED_THRESHOLD = 10.0  # 1/α over the error's power, for each unit by which it is below
# An impulse's level over the mean level. Gaussian noise gets there 7 times in a million, or once if it is complex.
_IMPULSE, _COMPLEX_IMPULSE = 6.2, 4.7
_QUICK_RATE, _SLOW_RATE = 1 / 16, 1 / 128
_SAMPLES_AFTER, _ALIKE = 24, 0.25
_DEEPEST, _HIGHEST = 12.0, 8.0  # from the mean level: a zero crossing counts as no lower, and an impulse as no higher
_TINY = float(np.finfo(float).tiny)


class Levels:
    quick: float
    slow: float


class InputLevels:
    left: int  # samples for which the crest stays
    quick: float
    slow: float
    crest: float


@inline
def level_of(size: float) -> float:
    """log₂ of a power to within 0.09, plus a constant that keeps it positive, from the number's own bits."""
    return float(np.float64(size).view(np.int64) * 2.0**-52)


@inline
def impulse_level(errors: Samples) -> float:
    return _COMPLEX_IMPULSE if is_complex(errors) else _IMPULSE


@routine
def _follow_far(quick: float, slow: float, level: float) -> tuple[float, float, float]:
    quick, slow = quick or level, slow or level
    excess, level = level - max(quick, slow), max(min(level, quick + _HIGHEST), quick - _DEEPEST, 1.0)
    return quick + _QUICK_RATE * (level - quick), slow + _SLOW_RATE * (level - slow), excess


@inline
def _follow(quick: float, slow: float, size: float) -> tuple[float, float, float]:
    """(quick, slow, how far a sample of this power stood above both)"""
    level = level_of(size)
    if not quick - _DEEPEST < level < quick + _HIGHEST:  # a branch, so that the next sample need not wait for it
        return _follow_far(quick, slow, level)
    excess = level - max(quick, slow)
    return (1 - _QUICK_RATE) * quick + _QUICK_RATE * level, (1 - _SLOW_RATE) * slow + _SLOW_RATE * level, excess


@inline
def influence(quick: float, slow: float, size: float, limit: float) -> tuple[float, float, float]:
    """(quick, slow, the share that counts) for an error of this power, which is an impulse `limit` above the levels.

    The levels follow every error, so errors that stay large soon count in full: that is a change, and no impulse.
    """
    if not size:
        return quick, slow, 1.0
    quick, slow, excess = _follow(quick, slow, size)
    return quick, slow, 1.0 if excess <= limit else np.exp2(limit - excess)


@routine
def find_crest(levels: Any, line: Samples, stride: int, count: int, taps: int) -> float:
    """The most by which one of these inputs, newest first, or of the `taps` before them, stood above the levels."""
    quick, slow, crest, recent = levels.quick, levels.slow, 0.0, 0.0
    for n in range(count - 1, -1, -1):
        quick, slow, excess = _follow(quick, slow, power(at(line, n * stride)))
        crest, recent = max(crest, excess), max(recent, excess) if n < taps else 0.0
    crest, levels.quick, levels.slow, levels.left = max(crest, levels.crest), quick, slow, levels.left - count
    if recent >= levels.crest or levels.left <= 0:
        levels.crest, levels.left = recent, taps
    return float(crest)


@inline
def _lasts(errors: Samples, n: int, size: float) -> bool:
    """Whether the errors that follow are mostly near this power, or above it."""
    first, count = max(0, n - _SAMPLES_AFTER), 0
    for later in range(first, n):
        count += power(at(errors, later)) > _ALIKE * size
    return bool(count > max(2, 0.5 * (n - first)))


@routine
def limit_impulses(levels: Any, errors: Samples, crest: float) -> None:
    """The errors are newest first. Wrong weights make them as peaky as the input, so that `crest` is allowed.

    An impulse stands above the errors that follow it as well.
    """
    quick, slow, limit = levels.quick, levels.slow, max(impulse_level(errors), crest + 1)
    for n in range(len(errors) - 1, -1, -1):
        size = power(at(errors, n))
        quick, slow, share = influence(quick, slow, size, limit)
        if share < 1 and not _lasts(errors, n, share * size):
            put(errors, n, scaled(at(errors, n), share))
    levels.quick, levels.slow = quick, slow


@routine
def _automatic_threshold(errors: Samples, count: int, mean: float) -> float:
    """The logarithmic cost beats the square cost on a bounded error, and loses on a Gaussian one."""
    fourth = 0.0
    for n in range(len(errors)):
        fourth += power(power(at(errors, n)) * (1 / mean))
    return mean * _BOUNDED_THRESHOLD * (_BOUNDED - fourth / count / (2 if is_complex(errors) else 3))


@routine
def reshape(errors: Samples, count: int, threshold: float, automatic: bool, settled: bool) -> float:
    """Replace each error e by g(e)/h, as `equations.reshaped_errors` does, and return their mean power before.

    `count` of them are in use, and the rest are zero. `threshold` is 1/α, and 0 for the square cost.
    """
    energy = 0.0
    for n in range(len(errors)):
        energy += power(at(errors, n))
    mean = energy / count
    if automatic and settled and mean:  # until then, the error's shape is that of the input
        threshold = max(0.0, _automatic_threshold(errors, count, mean))
    if threshold and mean:
        slopes = kept = 0.0
        for n in range(len(errors)):
            size = power(at(errors, n))
            factor = logarithmic_factor(size, threshold)
            slopes, kept = slopes + cost_slope(factor, is_complex(errors)), kept + factor * size
            put(errors, n, scaled(at(errors, n), factor))
        gain = 1 / max(slopes / count, kept / energy, _TINY)
        for n in range(len(errors)):
            put(errors, n, scaled(at(errors, n), gain))
    return mean
