"""The bands' weights as an impulse response: what the filters do on average, wherever in a hop a sound falls."""

import numpy as np

from ...core import bands
from ...core.bands import FRAME, OVERLAP, from_spectrum
from ...core.checks import Samples
from ...core.kernels.jit import kernel
from ...core.kernels.lanes import at, load, load_row, put, store_row
from ...core.kernels.subnormals import flush_subnormals, restore_mode
from ...core.kernels.target import FLOATS
from .layout import FAST, IMAGINARY, REAL, SLOW, TAP, Band, Buffers, Common
from .timing import set_turn


def lag_window(size: int) -> Samples:
    """How much of a delay within one frame gets through both windows, from -size on."""
    analysis, synthesis = bands.windows(size)
    return np.pad(np.correlate(synthesis, analysis, "full") * OVERLAP / size, (1, 0)).astype(np.float32)


@kernel
def write_response(
    b: Buffers, microphone: int, reference: int, window: Samples, spectrum: Samples, path: Samples
) -> None:
    """`path` starts a frame before the reference's offset, and has a frame to spare at its end.

    `spectrum` is two spare rows. The bank's own would not do, since what it leaves unwritten must stay zero.
    """
    mode = flush_subnormals()
    taps, v, size = b.taps[microphone, reference], b.bands[microphone], len(window) // 2
    set_turn(b.common, b.running[0].lag, size)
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
    restore_mode(mode)
