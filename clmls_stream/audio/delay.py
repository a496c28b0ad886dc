"""Make the first columns of a stream late."""

import numpy as np

from ..core.checks import Samples
from ..core.kernels.jit import Direct, kernel


@kernel
def _delay(ring: Samples, oldest: int, source: Samples, target: Samples) -> None:
    for column in range(ring.shape[1]):
        slot = oldest
        for n in range(len(source)):
            value = source[n, column]
            if len(ring):
                value, ring[slot, column] = ring[slot, column], value
                slot = slot + 1 if slot + 1 < len(ring) else 0
            target[n, column] = value


class Delay:
    def __init__(self, samples: int, columns: int, dtype: np.dtype[np.generic]) -> None:
        self.samples, self._oldest = samples, 0
        self._ring, self._delay = np.zeros((samples, columns), dtype), Direct(_delay)

    def apply(self, source: Samples, target: Samples) -> None:
        """The two may be the same array."""
        self._delay.call(self._ring, self._oldest, source, target)
        self._oldest = (self._oldest + len(source)) % (self.samples or 1)

    def clear(self) -> None:
        self._ring[:] = 0

    def waiting(self) -> Samples:
        """A view of the samples that have yet to come out, oldest first."""
        self._ring[:], self._oldest = np.roll(self._ring, -self._oldest, axis=0), 0
        return self._ring
