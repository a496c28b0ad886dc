"""How loud the primary is for a given reference level. Step control is relative to this, so levels do not matter."""

from typing import Any

from ..core.kernels.jit import shared
from ..core.state import record

TRACK = record(real="primary reference crossed squared gain applied")
SMOOTHING, _MEMORY = 0.02, 0.005  # each a rate for 4 ms


@shared
def follow_gain(track: Any, primary: float, reference: float, steps: float, share: float) -> float:
    """Take in the powers of `steps` × 4 ms, and return the rate at which they counted.

    Loud stretches of the reference count for most and its pauses for nothing. `share` scales the gain.
    """
    track["primary"] += SMOOTHING * steps * (primary - track["primary"])
    track["reference"] += SMOOTHING * steps * (reference - track["reference"])
    squared = track["reference"] ** 2
    if not (squared > 1e-100 and track["primary"] > 0):
        return 0.0
    rate = _MEMORY * steps * squared / max(squared, track["squared"])
    track["crossed"] += rate * (track["primary"] * track["reference"] - track["crossed"])
    track["squared"] += rate * (squared - track["squared"])
    gain = min(max(share * track["crossed"] / track["squared"], 1e-20), 1e20)
    track["gain"] = min(gain, 100 * track["gain"]) if track["gain"] else gain
    return float(rate)
