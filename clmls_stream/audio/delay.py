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
    done, slot = 0, delay.oldest[0]
    while done < len(source):
        count = min(len(source) - done, rows - slot) if rows else len(source)
        for column in range(columns):
            for n in range(count):
                value = late = at(source, (done + n) * source.shape[1] + column)
                if rows:
                    late = at(ring, (slot + n) * columns + column)
                    put(ring, (slot + n) * columns + column, value)
                put(target, (done + n) * target.shape[1] + column, late)
        done, slot = done + count, slot + count if slot + count < rows else 0
    delay.oldest[0] = slot
