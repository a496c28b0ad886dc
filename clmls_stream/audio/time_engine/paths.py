"""Filter the references with no latency.

The first taps of a long path are summed sample by sample. The rest need only samples that have already come, so
their share of the next outputs is found ahead, by fast convolution.
"""

from typing import NamedTuple

import numpy as np

from ...core.checks import Samples
from ...core.kernels import fourier
from ...core.kernels.allocation import aligned_zeros, padded_rows
from ...core.kernels.fourier import forward, inverse
from ...core.kernels.jit import Direct, kernel
from ...core.kernels.lanes import at, load, product, put, splat, store, width
from ...core.kernels.layout import ONE
from ...core.kernels.rows import clear
from ...core.kernels.subnormals import flush_subnormals, restore_mode
from ...core.kernels.sums import add_outputs
from .lines import Lines, mean_power

_WORTH_SPLITTING = 4  # taps, over those summed directly


class _Tail(NamedTuple):
    taps: int
    twiddles: Samples
    values: Samples
    ahead: Samples  # (paths, as many outputs as there are first taps)


@kernel
def _add_first_taps(lines: Samples, starts: Samples, head: int, paths: Samples, taps: int, outputs: Samples) -> None:
    mode = flush_subnormals()
    for index in range(len(paths)):
        for r in range(len(lines)):
            oldest = head + starts[r] + outputs.shape[1] - 1
            add_outputs(paths[index, r, :taps], lines[r], oldest, -ONE, outputs[index])
    restore_mode(mode)


@kernel
def _look_ahead(lines: Samples, starts: Samples, head: int, paths: Samples, tail: _Tail) -> None:
    """For real x and w, the imaginary part of x + iw convolved with itself is twice x convolved with w."""
    values, first = tail.values, tail.ahead.shape[1]
    for index in range(len(paths)):
        ahead = tail.ahead[index]
        for n in range(first):
            put(ahead, n, 0)
        for r in range(len(lines)):
            x, w = lines[r, head + starts[r] :][: tail.taps - 1], paths[index, r, first : tail.taps]
            x_size, w_size = np.sqrt(mean_power(x)), np.sqrt(mean_power(w))
            if not x_size * w_size > 1e-200:
                continue
            clear(values[len(x) - len(x) % width(values) :])
            for n in range(len(w)):
                put(values, n, complex(at(x, n), at(w, len(w) - 1 - n) * (x_size / w_size)))
            for n in range(len(w), len(x)):
                put(values, n, at(x, n))
            forward(values, tail.twiddles)
            for n in range(0, len(values), width(values)):
                store(values, n, product(load(values, n), load(values, n), splat(values, 0)))
            inverse(values, tail.twiddles)
            for n in range(first):
                put(ahead, n, at(ahead, n) + at(values, len(x) - 1 - n).imag * (0.5 * w_size / x_size))


class Paths:
    """`count` paths from each reference in the lines. The first `direct` taps are summed sample by sample."""

    def __init__(self, lines: Lines, count: int, direct: int) -> None:
        self._lines, taps = lines, lines.taps
        self._paths = padded_rows(count, len(lines.offsets), taps, dtype=lines.values.dtype)
        self._direct, self._tail = self._paths.shape[2], None
        if taps >= _WORTH_SPLITTING * (direct := direct + -direct % 8) and lines.values.dtype.kind != "c":
            size, self._direct = 1 << (taps - 2).bit_length(), direct
            self._tail = _Tail(taps, fourier.twiddles(size), aligned_zeros((size,), complex), np.zeros((count, direct)))
        self._add_first_taps, self._look_ahead = Direct(_add_first_taps), Direct(_look_ahead)
        self._known = range(0)  # the lines' samples whose later taps have been summed

    def set(self, weights: Samples) -> None:
        """From rows in the filter's order, where the references alternate. Call it too if the lines' past changes."""
        taps = self._lines.taps
        self._paths[..., :taps], self._known = weights.reshape(len(weights), taps, -1).swapaxes(1, 2), range(0)

    def outputs(self, count: int) -> Samples:
        """For the latest samples in the lines, as (paths, time)."""
        lines, tail, outputs = self._lines, self._tail, np.zeros((len(self._paths), count), self._paths.dtype)
        first = sample = lines.seen - count
        while tail is not None and sample < lines.seen:
            if sample not in self._known:
                self._look_ahead.call(lines.values, lines.offsets, lines.head + lines.seen - sample, self._paths, tail)
                self._known = range(sample, sample + self._direct)
            stop, known = min(lines.seen, self._known.stop), self._known.start
            outputs[:, sample - first : stop - first], sample = tail.ahead[:, sample - known : stop - known], stop
        self._add_first_taps.call(lines.values, lines.offsets, lines.head, self._paths, self._direct, outputs)
        return outputs
