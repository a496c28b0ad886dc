"""Turn down what the linear filter leaves: band by band, and altogether while nobody but the echo is heard."""

import numpy as np

from ..core.checks import Samples
from ..core.jit import kernel
from ..core.lanes import flush_subnormals, power, restore_mode
from ..core.processor import State

_FLOOR = 0.01  # the most that it attenuates is 40 dB
_LEAK_QUANTILE, _LEAK_STEP = 0.4, 0.05
_MARGIN, _GATE_MARGIN = 2.0, 6.0  # on the expected residual echo
_OPEN_BELOW, _SHUT_ABOVE = 0.3, 0.6  # the share of the residual that echo explains
_STEADY = 0.12  # a band whose power wobbles less than this holds a wanted tone; noise gives about 0.3
_RUMBLE_BANDS = 3  # room noise below 190 Hz would hold the gate open


@kernel
def _suppress(memory: Samples, gate: Samples, spectra: Samples, removed: Samples) -> None:
    """`removed` holds the echo estimate on entry, and all that is to be taken from the primary on exit."""
    leaks, echoes, residuals, means, wobbles = memory[0], memory[1], memory[2], memory[3], memory[4]
    mode = flush_subnormals()
    bands = len(leaks)
    for frame in range(len(removed)):
        primary, estimate = spectra[frame, 0], removed[frame]
        splatter = 0.0  # distortion puts echo into bands where the estimate has none
        for b in range(bands):
            echoes[b] = max(power(estimate[b]), 0.9 * echoes[b])
            residuals[b] += 0.4 * (power(primary[b] - estimate[b]) - residuals[b])
            means[b] += 0.05 * (residuals[b] - means[b])
            wobbles[b] += 0.02 * (abs(residuals[b] - means[b]) / (residuals[b] + means[b] + 1e-300) - wobbles[b])
            splatter += 0.05 * echoes[b] / bands
        heard, explained = 1e-300, 0.0
        for b in range(bands):
            echo = echoes[b] + splatter
            # A low quantile of residual over echo is the leak, because a talker only ever raises that ratio.
            if 2 * echo > residuals[b] > 0:
                is_tone = wobbles[b] < _STEADY
                change = _LEAK_QUANTILE - (is_tone or residuals[b] <= leaks[b] * echo)
                leaks[b] = min(1.0, max(1e-5, leaks[b] * (1 + _LEAK_STEP * change)))
            if b >= _RUMBLE_BANDS:
                heard += residuals[b]
                explained += min(_GATE_MARGIN * leaks[b] * echo, residuals[b])
        target = min(1.0, max(0.0, (_SHUT_ABOVE - explained / heard) / (_SHUT_ABOVE - _OPEN_BELOW)))
        gate[0] += (0.7 if target > gate[0] else 0.15) * (target - gate[0])
        for b in range(bands):
            gain = gate[0] * (1 - _MARGIN * leaks[b] * (echoes[b] + splatter) / (residuals[b] + 1e-300))
            estimate[b] += (1 - max(_FLOOR, gain)) * (primary[b] - estimate[b])
    restore_mode(mode)


class Suppressor:
    def __init__(self, bands: int, spared: list[int]) -> None:
        self._memory, self._gate = np.zeros((5, bands)), np.ones(1)
        self._memory[0] = 0.03
        self._spared = spared

    def state(self) -> State:
        return {"memory": self._memory, "gate": self._gate}

    def apply(self, spectra: Samples, removed: Samples) -> None:
        linear = removed[:, self._spared]
        _suppress(self._memory, self._gate, spectra, removed)
        removed[:, self._spared] = linear


def spared_bands(frequencies: tuple[float, ...], samplerate: float, bands: int) -> list[int]:
    """The bands that carry protected frequencies."""
    centres = [frequency / samplerate * 2 * (bands - 1) for frequency in frequencies]
    return [band for band in range(bands) if any(abs(band - centre) < 2.5 for centre in centres)]
