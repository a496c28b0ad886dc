"""Between the kernels' vectors and rings, and saved state by microphone, reference, tap and band, newest first."""

import numpy as np

from ...core.bands import OVERLAP, in_order
from ...core.checks import Samples
from ...core.kernels.target import FLOATS
from ...core.state import State, fields, fill, nested
from .layout import SEARCH_BANDS, SEARCH_FRAMES, Band, Buffers, Gain, Step

_FILTERS = ("fast", "slow", "kept")


def _plain(b: Buffers) -> State:
    """Views of what needs no rearranging."""
    count = b.pending.shape[1] // 2 + 1
    state = fields(b.running) | fields(b.microphones) | fields(b.places) | nested("level", fields(b.tracks))
    state |= {"pending": b.pending, "priors": b.priors} | {row.name: b.bands[:, row, :count] for row in Band}
    state |= {f"gain.{row.name}": b.gains[:, :, row, :count] for row in Gain}
    for which, name in enumerate(_FILTERS[:2]):
        state |= {f"{name}.step.{row.name}": b.steps[:, which, row, :count] for row in Step}
    return state


def _places(b: Buffers) -> dict[str, tuple[Samples, Samples, int]]:
    """name: (a buffer, the flat index of each value in it, how much further on its imaginary part is, or 0)"""
    seen, size, microphones = int(b.running["samples"][0]), b.pending.shape[1], len(b.pending)
    frame, count = seen // (size // OVERLAP), size // 2 + 1

    def indices(buffer: Samples) -> Samples:
        return np.arange(buffer.size).reshape(buffer.shape)

    def by_band(buffer: Samples, field: int) -> Samples:
        vectors = indices(buffer).reshape(*buffer.shape[:-1], -1, 3, FLOATS)[..., field, :].swapaxes(-3, -2)
        return vectors.reshape(*vectors.shape[:-2], -1)[..., :count]

    def newest_first(ring: Samples) -> Samples:
        return np.roll(ring, frame, axis=1)

    def rows(buffer: Samples, length: int) -> Samples:
        return indices(buffer)[(frame - np.arange(length)) % length, : min(count, SEARCH_BANDS)]

    ring, lines = b.lines.shape[1], indices(b.lines)
    places = {
        "primaries": (b.lines, lines[:microphones, in_order(ring, seen, size)], 0),
        "references": (b.lines, lines[microphones:, in_order(ring, seen, ring)], 0),
        "spectra": (b.spectra, newest_first(by_band(b.spectra, 0)), FLOATS),
        "powers": (b.spectra, newest_first(by_band(b.spectra, 2)), 0),
        "search.spectra": (b.scouts, newest_first(by_band(b.scouts, 0)), FLOATS),
        "search.echo": (b.predicted, rows(b.predicted, len(b.predicted)), SEARCH_BANDS),
        "search.primary": (b.recent, rows(b.recent, SEARCH_FRAMES), SEARCH_BANDS),
        "search.residual": (b.recent, rows(b.recent, SEARCH_FRAMES) + 2 * SEARCH_BANDS, 0),
    }
    weights, uncertainties = by_band(b.taps, 0), by_band(b.taps, 2)
    for which, name in enumerate(_FILTERS):
        places[f"{name}.weights"] = b.taps, weights[:, :, which], FLOATS
        places[f"{name}.uncertainty"] = b.taps, uncertainties[:, :, which], 0
    return places


def unpack(b: Buffers) -> State:
    state = _plain(b)
    for name, (buffer, index, further) in _places(b).items():
        flat = buffer.reshape(-1)
        state[name] = flat[index] + np.complex64(1j) * flat[index + further] if further else flat[index]
    return state


def pack(state: State, b: Buffers) -> None:
    checked = unpack(b)
    fill(checked, state)  # the plain part is now in place, and with it the count that the rings turn by
    if not 0 <= b.running["lead"][0] < len(b.pending) or b.running["samples"][0] < 0:
        raise ValueError("its counts are out of range")
    for name, (buffer, index, further) in _places(b).items():
        flat = buffer.reshape(-1)
        flat[index + further] = checked[name].imag
        flat[index] = checked[name].real
