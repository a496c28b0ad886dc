"""Fade an estimate wherever subtracting it would add energy. This answers a change sooner than a hop can."""

import numpy as np

from ...core.checks import Samples
from ...core.kernels.jit import Direct, kernel
from ...core.kernels.lanes import power, scaled
from ...core.kernels.subnormals import flush_subnormals, restore_mode
from ...core.state import State, fields, record

_QUICK, _STEADY = 0.004, 0.06  # seconds
_FASTEST = 32000  # Hz; above it, as many samples as at that rate are evidence enough
_CHANNEL = record(real="common estimated quick_heard quick_estimated gain primary_offset estimate_offset")


@kernel
def _guard(channels: Samples, primaries: Samples, estimates: Samples, quick: float, steady: float) -> None:
    mode = flush_subnormals()
    for index in range(len(channels)):
        s, primary, estimate = channels[index], primaries[index], estimates[index]
        common, estimated, quick_heard, quick_estimated = s.common, s.estimated, s.quick_heard, s.quick_estimated
        gain, primary_offset, estimate_offset = s.gain, s.primary_offset, s.estimate_offset
        for n in range(len(primary)):
            d, y = primary[n] - primary_offset, estimate[n] - estimate_offset
            if primary.itemsize == 8:  # what is left of two real signals' offsets says nothing about the estimate
                primary_offset, estimate_offset = primary_offset + steady * d.real, estimate_offset + steady * y.real
            heard, size = power(d), power(y)
            common += steady * ((d * np.conj(y)).real - common)
            estimated += steady * (size - estimated)
            quick_heard += quick * (heard - quick_heard)
            quick_estimated += quick * (size - quick_estimated)
            gain += quick * (min(1.0, max(0.0, 1.5 * common / (estimated + 1e-300))) - gain)
            # An estimate far above all that was heard cannot wait for the steady sums, and outdates them.
            lasting, sudden = 4 * quick_heard, 16 * quick_heard + 4 * heard
            if size and (gain * gain * quick_estimated > lasting or gain * gain * size > sudden):
                gain = np.sqrt(min(lasting / (quick_estimated + 1e-300), sudden / size))
                common, estimated = (1 - quick) * common, (1 - quick) * estimated
            estimate[n] = scaled(estimate[n], gain)
        s.common, s.estimated, s.quick_heard, s.quick_estimated = common, estimated, quick_heard, quick_estimated
        s.gain, s.primary_offset, s.estimate_offset = gain, primary_offset, estimate_offset
    restore_mode(mode)


class Guard:
    def __init__(self, samplerate: float, channels: int) -> None:
        self._channels, self._guard = np.zeros(channels, _CHANNEL), Direct(_guard)
        self._rates = 1 / (_QUICK * min(samplerate, _FASTEST)), 1 / (_STEADY * min(samplerate, _FASTEST))

    def state(self) -> State:
        return fields(self._channels)

    def apply(self, primaries: Samples, estimates: Samples) -> None:
        """Both are (channels, time). The estimates are changed in place."""
        self._guard.call(self._channels, primaries, estimates, *self._rates)
