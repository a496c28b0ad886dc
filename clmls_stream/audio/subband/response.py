"""The bands' weights as an impulse response: what the filters do on average, wherever in a hop a sound falls."""

from typing import NamedTuple

import numpy as np

from ...core import bands
from ...core.bands import FRAME, OVERLAP, from_spectrum
from ...core.checks import Samples
from ...core.kernels.jit import kernel, routine
from ...core.kernels.lanes import at, load, load_row, put, store_row
from ...core.kernels.subnormals import flush_subnormals, restore_mode
from ...core.kernels.target import FLOATS
from .layout import FAST, IMAGINARY, REAL, SLOW, TAP, Band, Buffers, Common
from .timing import set_turn


class Scratch(NamedTuple):
    window: Samples  # how much of a delay within one frame gets through both windows, from minus a frame on
    spectrum: Samples  # the bank's own would not do, since what it leaves unwritten must stay zero
    path: Samples  # from a frame before the reference's offset to a frame after its taps


def make_scratch(size: int, taps: int, width: int) -> Scratch:
    analysis, synthesis = bands.windows(size)
    window = np.pad(np.correlate(synthesis, analysis, "full") * OVERLAP / size, (1, 0)).astype(np.float32)
    return Scratch(
        window, np.zeros((2, width), np.float32), np.zeros((taps + 2 * OVERLAP) * size // OVERLAP, np.float32)
    )


@routine
def _find_path(b: Buffers, microphone: int, reference: int, scratch: Scratch) -> None:
    window, spectrum, path = scratch
    taps, v, size = b.taps[microphone, reference], b.bands[microphone], len(window) // 2
    for n in range(len(path)):
        put(path, n, 0)
    for tap in range(taps.shape[2] // TAP):
        for group in range(taps.shape[1]):
            band, fast, slow = group * FLOATS, taps[FAST, group], taps[SLOW, group]
            blend, re, im = (
                load_row(v, Band.blend, band),
                load(slow, tap * TAP + REAL),
                load(slow, tap * TAP + IMAGINARY),
            )
            re += blend * (load(fast, tap * TAP + REAL) - re)
            im += blend * (load(fast, tap * TAP + IMAGINARY) - im)
            cosine, sine = load_row(b.common, Common.turn_real, band), load_row(b.common, Common.turn_imaginary, band)
            store_row(spectrum, 0, band, re * cosine - im * sine)
            store_row(spectrum, 1, band, re * sine + im * cosine)
        from_spectrum(b.bank, spectrum[0], spectrum[1])
        frame, start = b.bank.frames[FRAME], tap * size // OVERLAP
        for n in range(size):
            put(path, start + n, at(path, start + n) + at(frame, n) * at(window, n))
        for n in range(size):
            put(path, start + size + n, at(path, start + size + n) + at(frame, n) * at(window, size + n))


@kernel
def write_responses(b: Buffers, scratch: Scratch, starts: Samples, length: int, paths: Samples) -> None:
    mode, size = flush_subnormals(), len(scratch.window) // 2
    set_turn(b.common, b.running[0].lag, size)
    for microphone in range(len(paths)):
        row = paths[microphone]
        for r in range(len(starts)):
            _find_path(b, microphone, r, scratch)
            early = starts[r] - b.places[r].offset + size
            for n in range(length):
                put(row, n * len(starts) + r, at(scratch.path, early + n) if 0 <= early + n < len(scratch.path) else 0)
    restore_mode(mode)
