"""Make the first columns of a stream late."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..core.checks import Samples
from ..core.kernels.jit import routine
from ..core.kernels.lanes import at, put


class Delay(NamedTuple):
    ring: Samples  # (samples, columns)
    oldest: Samples  # (1,): its row

    def clear(self) -> None:
        self.ring[:] = 0

    def waiting(self) -> Samples:
        """A view of the samples that have yet to come out, oldest first."""
        self.ring[:], self.oldest[0] = np.roll(self.ring, -self.oldest[0], axis=0), 0
        return self.ring


def make_delay(samples: int, columns: int, dtype: DTypeLike) -> Delay:
    return Delay(np.zeros((samples, columns), dtype), np.zeros(1, np.int64))


@routine
def pass_through(delay: Delay, source: Samples, target: Samples) -> None:
    """The two are contiguous, and may be the same array."""
    ring, (rows, columns) = delay.ring, delay.ring.shape
    for column in range(columns):
        slot = delay.oldest[0]
        for n in range(len(source)):
            value = late = at(source, n * source.shape[1] + column)
            if rows:
                late = at(ring, slot * columns + column)
                put(ring, slot * columns + column, value)
                slot = slot + 1 if slot + 1 < rows else 0
            put(target, n * target.shape[1] + column, late)
    delay.oldest[0] = slot
