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
_RUMBLE_BANDS = 3  # room noise below 190 Hz would hold the gate open


@kernel
def _suppress(
    echoes: Samples,
    residuals: Samples,
    floors: Samples,
    leaks: Samples,
    gate: Samples,
    spectra: Samples,
    removed: Samples,
) -> None:
    """`removed` holds the echo estimate on entry, and all that is to be taken from the primary on exit."""
    mode = flush_subnormals()
    bands = len(leaks)
    for frame in range(len(removed)):
        primary, estimate = spectra[frame, 0], removed[frame]
        splatter = 0.0  # distortion puts echo into bands where the estimate has none
        for b in range(bands):
            echoes[b] = max(power(estimate[b]), 0.9 * echoes[b])
            residuals[b] += 0.4 * (power(primary[b] - estimate[b]) - residuals[b])
            floors[b] = min(residuals[b], max(1.005 * floors[b], 1e-3 * residuals[b]))
            splatter += 0.05 * echoes[b] / bands
        heard, explained = 1e-300, 0.0
        for b in range(bands):
            echo = echoes[b] + splatter
            # A low quantile of residual over echo is the leak, because a talker only ever raises that ratio.
            if 2 * echo > residuals[b] > 0:
                is_tone = floors[b] > 0.5 * residuals[b]  # it never dips, so it is not leak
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
        self._state = {
            "echoes": np.zeros(bands),
            "residuals": np.zeros(bands),
            "floors": np.zeros(bands),
            "leaks": np.full(bands, 0.03),
            "gate": np.ones(1),
        }
        self._spared = spared

    def state(self) -> State:
        return self._state

    def apply(self, spectra: Samples, removed: Samples) -> None:
        linear = removed[:, self._spared]
        state = self._state
        _suppress(state["echoes"], state["residuals"], state["floors"], state["leaks"], state["gate"], spectra, removed)
        removed[:, self._spared] = linear


def spared_bands(frequencies: tuple[float, ...], samplerate: float, bands: int) -> list[int]:
    """The bands that carry protected frequencies."""
    centres = [frequency / samplerate * 2 * (bands - 1) for frequency in frequencies]
    return [band for band in range(bands) if any(abs(band - centre) < 2.5 for centre in centres)]
