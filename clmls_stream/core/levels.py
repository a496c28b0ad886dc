"""Powers, as people read them."""

import math


def decibels(power: float, over: float = 1.0) -> float:
    """A ratio of powers that is 0 for silence against silence, and within ±200."""
    floor = 1e-20 * max(power, over) + 1e-300
    return 10 * math.log10((power + floor) / (over + floor))
