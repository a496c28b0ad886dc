"""Split a stream into frequency bands and join it again, inside a kernel.

Frames overlap by three quarters. The analysis window is a Hann window, whose main lobe just fits the band
rate, so that little aliases; the synthesis window makes the pair reconstruct exactly. A spectrum is two rows,
real and imaginary, padded with zeros to whole vectors.

No FFT library can be called from a cached kernel, so the transform is here: a frame is laid out as a table,
and its columns and then its rows are multiplied by small DFT matrices. Each matrix is halved by a fold: cosines need
only the sum of two values that lie opposite each other, and sines only their difference.
"""

from typing import NamedTuple

import numpy as np

from .checks import Samples
from .kernels.allocation import aligned_zeros
from .kernels.jit import inline, routine
from .kernels.lanes import Row, at, float_total, load, load_row, put, splat, store, store_row
from .kernels.target import FLOATS

OVERLAP = 4
_ANALYSIS, _SYNTHESIS, FRAME = range(3)


class Bank(NamedTuple):
    columns: Samples  # cosines and sines of the first stage, of the twiddles, and room for the first stage's result
    rows: Samples  # cosines and sines of the second stage
    frames: Samples  # the two windows, and room for a frame
    folds: Samples  # room for the frame's sums and differences
    spectrum: Samples  # what `analyse` leaves


def hop_for(longest_frame: int) -> int:
    """The longest hop that fits and has no prime factor above 7."""
    return next(hop for hop in range(max(1, longest_frame // OVERLAP), 0, -1) if pow(210, 64, hop) == 0)


def padded(count: int) -> int:
    return -(-count // FLOATS) * FLOATS


def windows(size: int) -> tuple[Samples, Samples]:
    """For analysis, with the transform's division by the size, and for synthesis."""
    sine = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    return sine**2 / size, sine / np.tile((sine**3).reshape(OVERLAP, -1).sum(axis=0), OVERLAP)


def _turns(down: int, across: int, period: int) -> Samples:
    return np.exp(-2j * np.pi * np.outer(np.arange(down), np.arange(across)) / period)


def make_bank(hop: int) -> Bank:
    size = OVERLAP * hop
    shapes = [(hop // m, OVERLAP * m) for m in range(1, hop + 1) if hop % m == 0]
    tall, wide = min(shapes, key=lambda shape: padded(shape[0]) * shape[1] * sum(shape))
    first, twiddles, second = _turns(tall, tall, tall), _turns(wide, tall, size), _turns(wide // 2, wide, wide)
    first[2 * np.arange(tall) % tall == 0] /= 2  # these rows lie opposite themselves, so their sums are double
    columns = aligned_zeros((2 * tall + 4 * wide, padded(tall)), np.float32)
    columns[: 2 * (tall + wide), :tall] = np.vstack([first.real, first.imag, twiddles.real, twiddles.imag])
    frames = aligned_zeros((3 * size + FLOATS,), np.float32)[: 3 * size].reshape(3, size)  # a vector may overrun
    frames[:2] = windows(size)
    return Bank(
        columns,
        np.vstack([second.real, second.imag]).astype(np.float32),
        frames,
        aligned_zeros((2, padded(size) + FLOATS), np.float32),
        aligned_zeros((2, padded(size // 2) + 2 * FLOATS), np.float32),
    )


@inline
def _transform_columns(bank: Bank, tall: int, wide: int) -> None:
    """From the frame to the last rows of `columns`, with the twiddles applied."""
    table, frame, sums, differences = bank.columns, bank.frames[FRAME], bank.folds[0], bank.folds[1]
    for m in range(tall // 2 + 1):
        opposite = (tall - m if m else 0) * wide
        for n in range(0, wide, FLOATS):  # what overruns a row is written over by the next
            x, y = load(frame, m * wide + n), load(frame, opposite + n)
            store(sums, m * wide + n, x + y)
            store(differences, m * wide + n, x - y)

    turns, middle, zero = 2 * tall, 2 * (tall + wide), splat(frame, 0)
    for j in range(0, table.shape[1], FLOATS):
        for n in range(0, wide, 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            for m in range(tall // 2 + 1):
                cosine, sine, i = load_row(table, m, j), load_row(table, tall + m, j), m * wide + n
                a0, a1 = a0 + cosine * at(sums, i), a1 + cosine * at(sums, i + 1)
                a2, a3 = a2 + cosine * at(sums, i + 2), a3 + cosine * at(sums, i + 3)
                b0, b1 = b0 + sine * at(differences, i), b1 + sine * at(differences, i + 1)
                b2, b3 = b2 + sine * at(differences, i + 2), b3 + sine * at(differences, i + 3)
            row = n
            for a, b in ((a0, b0), (a1, b1), (a2, b2), (a3, b3)):
                cosine, sine = load_row(table, turns + row, j), load_row(table, turns + wide + row, j)
                store_row(table, middle + row, j, a * cosine - b * sine)
                store_row(table, middle + wide + row, j, a * sine + b * cosine)
                row += 1


@inline
def _fold_rows(rows: Samples) -> None:
    """Row n becomes its sum with row -n, which becomes their difference."""
    for n in range(1, len(rows) // 2):
        for j in range(0, rows.shape[1], FLOATS):
            x, y = load_row(rows, n, j), load_row(rows, len(rows) - n, j)
            store_row(rows, n, j, x + y)
            store_row(rows, len(rows) - n, j, x - y)


@routine
def _transform(bank: Bank, bands: int) -> None:
    """The DFT of the bank's frame: at least its first `bands`, and the one at half the sample rate."""
    real, imaginary, wide = bank.spectrum[0], bank.spectrum[1], len(bank.rows)
    tall, half = len(bank.columns) // 2 - 2 * wide, wide // 2
    _transform_columns(bank, tall, wide)
    re, im = bank.columns[-2 * wide : -wide], bank.columns[-wide:]
    top = np.float32(0)
    for n in range(0, wide, 2):
        top += re[n, 0] - re[n + 1, 0]
    _fold_rows(re)
    _fold_rows(im)

    cosines, sines, zero = bank.rows[0], bank.rows[half], splat(real, 0)
    for k in range(0, min(half, -(-bands // tall)), 2):
        for j in range(re.shape[1] - FLOATS, -1, -FLOATS):  # downward, so that padding is written over
            a, b, middle_a, middle_b = (
                load_row(re, 0, j),
                load_row(im, 0, j),
                load_row(re, half, j),
                load_row(im, half, j),
            )
            a0, b0, a2, b2 = a + middle_a, b + middle_b, a - middle_a, b - middle_b
            a1 = a3 = b1 = b3 = zero
            for n in range(1, half):
                i, a, b = k * wide + n, load_row(re, n, j), load_row(im, n, j)
                c0, c1 = at(cosines, i), at(cosines, i + wide)
                a0, b0, a2, b2 = a0 + a * c0, b0 + b * c0, a2 + a * c1, b2 + b * c1
                a, b, s0, s1 = load_row(re, wide - n, j), load_row(im, wide - n, j), at(sines, i), at(sines, i + wide)
                a1, b1, a3, b3 = a1 + b * s0, b1 + a * s0, a3 + b * s1, b3 + a * s1
            store(real, k * tall + j, a0 - a1)
            store(imaginary, k * tall + j, b0 + b1)
            store(real, (k + 1) * tall + j, a2 - a3)
            store(imaginary, (k + 1) * tall + j, b2 + b3)
    put(real, tall * half, top)


@routine
def _cut_frame(bank: Bank, ring: Samples, end: int) -> None:
    frame, window = bank.frames[FRAME], bank.frames[_ANALYSIS]
    size = len(frame)
    start = (end - size) % len(ring)
    unwrapped = min(size, len(ring) - start)
    for j in range(unwrapped):
        put(frame, j, np.float32(at(ring, start + j)) * at(window, j))
    for j in range(unwrapped, size):
        put(frame, j, np.float32(at(ring, j - unwrapped)) * at(window, j))


@routine
def analyse(bank: Bank, ring: Samples, end: int) -> None:
    """Leave in the bank the spectrum of the frame before sample `end` of a stream that `ring` holds."""
    _cut_frame(bank, ring, end)
    _transform(bank, bank.frames.shape[1])


@routine
def analyse_lowest(bank: Bank, ring: Samples, end: int, bands: int) -> float:
    """As `analyse`, for only the first `bands`. Returns the power of all, by Parseval's theorem."""
    _cut_frame(bank, ring, end)
    _transform(bank, bands)
    frame, real, size = bank.frames[FRAME], bank.spectrum[0], bank.frames.shape[1]
    squares = splat(frame, 0)
    for j in range(0, size - FLOATS + 1, FLOATS):
        squares += load(frame, j) * load(frame, j)
    energy = float(float_total(squares))
    for j in range(size - size % FLOATS, size):
        energy += at(frame, j) ** 2
    return float(size * energy + at(real, 0) ** 2 + at(real, size // 2) ** 2) / 2


@routine
def from_spectrum(bank: Bank, real: Row, imaginary: Row) -> None:
    """Fill the bank's frame from this spectrum. The Hartley transform is its own inverse."""
    frame, size = bank.frames[FRAME], bank.frames.shape[1]
    half = size // 2
    put(frame, 0, at(real, 0))
    put(frame, half, at(real, half))
    for k in range(1, half):
        put(frame, k, at(real, k) - at(imaginary, k))
    for k in range(1, half):
        put(frame, size - k, at(real, k) + at(imaginary, k))
    _transform(bank, size)
    even, odd = bank.spectrum[0], bank.spectrum[1]
    for n in range(half + 1):
        put(frame, n, at(even, n) - at(odd, n))
    for n in range(1, half):
        put(frame, size - n, at(even, n) + at(odd, n))


@routine
def synthesise(bank: Bank, real: Row, imaginary: Row, pending: Samples) -> None:
    """Move `pending` on by a hop, and add the frame with this spectrum."""
    from_spectrum(bank, real, imaginary)
    frame, window, size = bank.frames[FRAME], bank.frames[_SYNTHESIS], len(pending)
    hop = size // OVERLAP
    for n in range(size - hop):
        put(pending, n, at(pending, n + hop) + at(frame, n) * at(window, n))
    for n in range(size - hop, size):
        put(pending, n, at(frame, n) * at(window, n))


@routine
def feed(ring: Samples, seen: int, frames: Samples, channel: int) -> None:
    """Append one channel of `frames` to a ring that has taken `seen` samples."""
    start = seen % len(ring)
    unwrapped = min(len(frames), len(ring) - start)
    for n in range(unwrapped):
        put(ring, start + n, frames[n, channel])
    for n in range(unwrapped, len(frames)):
        put(ring, n - unwrapped, frames[n, channel])


def in_order(ring_length: int, seen: int, count: int) -> Samples:
    """Where a ring holds its latest `count` samples, oldest first."""
    return np.arange(seen - count, seen) % ring_length
