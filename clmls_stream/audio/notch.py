"""Protect frequencies: a zero in the reference is a zero in the whole response."""

import math

import numpy as np

from ..core.checks import Samples
from ..core.kernels.jit import Direct, kernel
from ..core.kernels.subnormals import flush_subnormals, restore_mode


@kernel
def _notch(references: Samples, sections: Samples, memory: Samples) -> None:
    """Each section is (2·cos ω, pole radius), with its zeros exactly on ω."""
    mode = flush_subnormals()
    for index in range(len(sections)):
        bend, radius = sections[index, 0], sections[index, 1]
        for r in range(memory.shape[1]):
            first, second, column = memory[index, r, 0], memory[index, r, 1], r - memory.shape[1]
            for n in range(len(references)):
                x = references[n, column]
                references[n, column] = y = x + first
                first, second = second + bend * (radius * y - x), x - radius * radius * y
            memory[index, r, 0], memory[index, r, 1] = first, second
    restore_mode(mode)


class Notches:
    def __init__(self, frequencies: tuple[float, ...], samplerate: float, references: int, tail: float) -> None:
        radius = math.exp(-math.pi / (max(tail, 0.1) * samplerate))  # as narrow as the tail could make one
        self._sections = np.array([(2 * math.cos(2 * math.pi * f / samplerate), radius) for f in frequencies])
        self.memory = np.zeros((len(frequencies), references, 2))
        self._notch = Direct(_notch)

    def apply(self, frames: Samples) -> Samples:
        """`frames`, with its last columns, the references, filtered."""
        if len(self._sections):
            frames = frames.copy(order="C")
            self._notch.call(frames, self._sections, self.memory)
        return frames
