"""The microphone beam, frame by frame: judge where the sound comes from, and learn only if it is from elsewhere."""

from typing import Any, NamedTuple

import numpy as np

from ..core.bands import OVERLAP, Bank, analyse, feed, synthesise
from ..core.checks import Samples
from ..core.kernels.jit import kernel, routine
from ..core.kernels.lanes import load_row, power, splat, store_row
from ..core.kernels.rows import inner
from ..core.kernels.step import ALPHA_SCALE, logarithmic_factor
from ..core.kernels.subnormals import flush_subnormals, restore_mode
from ..core.kernels.target import FLOATS
from ..core.state import record
from .whitened import GRADIENT, SAMPLE, WEIGHTS, whitened_step

RUNNING = record(whole="samples nonfinite", real="learnt")
_LEVEL_RATE = 0.004
_LOOK_SHARE = 0.65  # a frame whose scan is this high near the look, against its peak, may hold the talker


class Buffers(NamedTuple):
    bank: Bank
    running: Samples
    lines: Samples  # (elements, frame)
    pending: Samples
    spectrum: Samples  # (2, bands) of the output
    powers: Samples  # (elements,)
    live: Samples
    levels: Samples  # (2, bands): the mean power at an element, and of the output
    vectors: Samples  # (bands, whitened.ROWS, elements)
    covariance: Samples  # (bands, elements, elements), as is the next
    inverse: Samples
    scan_bands: Samples
    scan: Samples  # (scan bands × elements × 2, directions): conjugate steering vectors, real and imaginary
    near: Samples  # (directions,): 1 near the look direction
    scores: Samples  # (1, directions)


@routine
def _comes_from_elsewhere(b: Buffers) -> bool:
    """By a scan in which each band counts with its phase alone."""
    elements, scores = len(b.lines), b.scores
    scores[:] = 0
    for index in range(len(b.scan_bands)):
        u, phases = b.vectors[b.scan_bands[index], SAMPLE], b.vectors[b.scan_bands[index], GRADIENT]
        for m in range(elements):
            phases[m] = u[m] * (1 / np.sqrt(power(u[m]) + 1e-300))
        for i in range(0, scores.shape[1], FLOATS):
            re = im = splat(scores, 0)
            for m in range(elements):
                row, x, y = 2 * (index * elements + m), np.float32(phases[m].real), np.float32(phases[m].imag)
                cosine, sine = load_row(b.scan, row, i), load_row(b.scan, row + 1, i)
                re, im = re + (cosine * x - sine * y), im + (cosine * y + sine * x)
            store_row(scores, 0, i, load_row(scores, 0, i) + re * re + im * im)
    chance, near, far = len(b.scan_bands) * b.live.sum(), 0.0, 0.0
    for i in range(len(b.near)):
        if b.near[i]:
            near = max(near, scores[0, i] - chance)
        else:
            far = max(far, scores[0, i] - chance)
    return near < _LOOK_SHARE * far


@routine
def _frame(s: Any, b: Buffers, adapt: bool) -> None:
    elements = len(b.lines)
    for m in range(elements):
        analyse(b.bank, b.lines[m], s.samples)
        for band in range(len(b.vectors)):
            value = complex(np.float64(b.bank.spectrum[0, band]), np.float64(b.bank.spectrum[1, band]))
            b.vectors[band, SAMPLE, m] = value * b.live[m]
    learn = adapt and _comes_from_elsewhere(b)
    s.learnt += learn
    rate = max(_LEVEL_RATE, len(b.pending) / OVERLAP / s.samples) * adapt
    for band in range(len(b.vectors)):
        vectors = b.vectors[band]
        y = inner(vectors[WEIGHTS], vectors[SAMPLE])
        b.spectrum[0, band], b.spectrum[1, band], size = y.real, y.imag, power(y)
        b.levels[0, band] += rate * (inner(vectors[SAMPLE], vectors[SAMPLE]).real / elements - b.levels[0, band])
        b.levels[1, band] += rate * (size - b.levels[1, band])
        if learn and size > 0:
            factor = y.conjugate() * logarithmic_factor(size, b.levels[1, band] / ALPHA_SCALE)
            for m in range(elements):
                vectors[GRADIENT, m] = factor * vectors[SAMPLE, m]
            whitened_step(b.covariance[band], b.inverse[band], vectors, size)
    synthesise(b.bank, b.spectrum[0], b.spectrum[1], b.pending)


@kernel
def run(b: Buffers, frames: Samples, output: Samples, adapt: bool) -> None:
    mode = flush_subnormals()
    s, hop, start = b.running[0], len(b.pending) // OVERLAP, 0
    while start < len(frames):
        filled = s.samples % hop
        stop = min(len(frames), start + hop - filled)
        for m in range(len(b.lines)):
            feed(b.lines[m], s.samples, frames[start:stop], m)
        s.samples += stop - start
        for n in range(stop - start):
            output[start + n] = b.pending[filled + n + 1]
        if s.samples % hop == 0:
            _frame(s, b, adapt)
            output[stop - 1] = b.pending[0]
        start = stop
    restore_mode(mode)
