"""How loud the primary is for a given reference level. Step control is relative to this, so levels do not matter."""

from ..core.checks import Samples
from ..core.jit import kernel

PRIMARY, REFERENCE, CROSSED, SQUARED, GAIN = range(5)
SIZE = 5
_SMOOTHING, _MEMORY = 0.02, 0.005  # each a rate for 4 ms


@kernel
def follow_gain(track: Samples, primary: float, reference: float, steps: float, share: float) -> float:
    """Take in the powers of `steps` × 4 ms. Returns the factor by which track[GAIN] moved; at first, its value.

    Loud stretches of the reference count for most and its pauses for nothing. `share` scales the result.
    """
    track[PRIMARY] += _SMOOTHING * steps * (primary - track[PRIMARY])
    track[REFERENCE] += _SMOOTHING * steps * (reference - track[REFERENCE])
    squared = track[REFERENCE] ** 2
    if not (squared > 1e-100 and track[PRIMARY] > 0):
        return 1.0
    rate = _MEMORY * steps * squared / max(squared, track[SQUARED])
    track[CROSSED] += rate * (track[PRIMARY] * track[REFERENCE] - track[CROSSED])
    track[SQUARED] += rate * (squared - track[SQUARED])
    before = track[GAIN]
    gain = min(max(share * track[CROSSED] / track[SQUARED], 1e-20), 1e20)
    track[GAIN] = min(gain, 100 * before) if before else gain
    return float(track[GAIN] / before if before else gain)
