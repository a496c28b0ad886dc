"""Scale a reference whose level is so far from the primary's that single precision could not hold the path's gain."""

import numpy as np

from ..core.checks import LARGEST_SOUND, Samples

_GEAR, _OUT_OF_REACH, _FAINTEST = 2.0**40, 1e9, 1e-12  # amplitudes


def choose_gears(frames: Samples, gears: Samples) -> Samples:
    """A factor for each reference, which are the last columns. It stays as it is unless it must change."""
    levels = np.sqrt(np.einsum("nc,nc->c", frames, frames) / len(frames))
    primary, references = levels[: -len(gears)].max(), levels[-len(gears) :]
    ratios = max(primary, _FAINTEST) / np.maximum(references, _FAINTEST)
    is_lost = (np.minimum(primary, references) > _FAINTEST) & (
        np.maximum(ratios / gears, gears / ratios) > _OUT_OF_REACH
    )
    wanted = np.where(ratios > _OUT_OF_REACH, _GEAR, np.where(ratios < 1 / _OUT_OF_REACH, 1 / _GEAR, 1))
    return np.where(is_lost, wanted, gears)


def in_gear(frames: Samples, gears: Samples) -> Samples:
    geared = frames.copy()
    geared[:, -len(gears) :] = (frames[:, -len(gears) :] * gears).clip(-LARGEST_SOUND, LARGEST_SOUND)
    return geared
