"""The whitened step for a long filter, whose A is too large to form.

For a delay line, A is nearly diagonal in frequency, so a memory holds a spectrum. The hop itself is taken exactly, by
fast convolution. A few rounds of conjugate gradients solve for the step, guided by the inverse of the spectrum.

Real signals would leave half of a complex transform idle, so the older half of their hop rides in its imaginary part.
"""

from typing import Any, NamedTuple

import numpy as np

from ..checks import Samples
from ..kernels import fourier
from ..kernels.allocation import aligned_zeros, padded_rows
from ..kernels.fourier import forward, inverse
from ..kernels.jit import Direct, inline, kernel, routine
from ..kernels.lanes import at, conj_product, larger, load, narrowed, product, put, scaled, splat, store, width
from ..kernels.layout import ONE
from ..kernels.rows import add_multiple, assign, clear, inner
from ..kernels.subnormals import flush_subnormals, restore_mode
from ..state import State, fill
from .hop import Hop
from .limits import Limits, deflect, discard_blocked, pair_up, restrict
from .memories import LONG, QUICK, STILL, Bank

_GROUP, _MOST_VALUES = 32, 1 << 22  # channels whose likeness to each other is known, if their spectra fit in this
_ROUNDS = 3  # the first two go mostly to the filter's two ends, which a spectrum does not describe
_RIDGE = 1e-9  # of each channel's own power at that frequency
_SAME = 1e-28  # weights that differ by less, in power, differ by rounding
_RESIDUAL, _WHITENED, _DIRECTION, _ROWS = range(4)


class Work(NamedTuple):
    rounds: int
    twiddles: Samples
    inputs: Samples  # (channels, frequencies): the spectra of the hop and the samples before it
    information: Samples  # (memories - 1, channels, group, frequencies): each memory's cross-spectra
    inverse: Samples  # (channels, group, frequencies): that of the last memory's, with its loading
    errors: Samples  # (memories, primaries, frequencies): in time, and zeros after the hop
    spectra: Samples  # (2, channels, frequencies): of a row of weights, and of a product with it
    signal: Samples  # (frequencies,)
    rows: Samples  # (_ROWS, weights)
    centred: Samples  # (1,): whether each hop's mean is left out


def _transform_size(taps: int) -> int:
    return max(256, 1 << (2 * taps - 1).bit_length())


def longest_long_hop(taps: int, dtype: np.dtype[Any]) -> int:
    return (_transform_size(taps) - taps) * (16 // dtype.itemsize)


@inline
def _halves(work: Work) -> int:
    return int(16 // work.rows.itemsize)


@routine
def _pack(work: Work, source: Samples, stride: int, count: int, half: int, target: Samples) -> None:
    """Copy evenly spaced values. Real ones are joined by those `half` places on, as their imaginary parts."""
    if _halves(work) == 1:
        for n in range(count):
            put(target, n, at(source, n * stride))
    else:
        for n in range(count):
            put(target, n, complex(at(source, n * stride).real, at(source, (n + half) * stride).real))


@routine
def _to_spectra(work: Work, row: Samples, size: int) -> None:
    channels = len(work.inputs)
    for channel in range(channels):
        values, taps = work.spectra[0, channel], size // channels
        clear(values[taps - taps % width(values) :])
        for n in range(taps):
            put(values, n, at(row, n * channels + channel))
        forward(values, work.twiddles)


@routine
def _add_from_spectra(work: Work, factor: float, row: Samples, size: int) -> None:
    channels = len(work.inputs)
    for channel in range(channels):
        values = work.spectra[1, channel]
        inverse(values, work.twiddles)
        for n in range(size // channels):
            j = n * channels + channel
            put(row, j, at(row, j) + scaled(narrowed(row, at(values, n)), factor))


@routine
def _add_product(target: Samples, left: Samples, right: Samples, conjugate: bool) -> None:
    """target += left · right, with `left` conjugated if asked."""
    for i in range(0, len(target), width(target)):
        a, b, c = load(left, i), load(right, i), load(target, i)
        store(target, i, conj_product(a, b, c) if conjugate else product(a, b, c))


@routine
def _multiply(work: Work, matrices: Samples) -> None:
    """spectra[1] = matrices · spectra[0], at each frequency."""
    channels, group = matrices.shape[:2]
    for channel in range(channels):
        first = channel - channel % group
        clear(work.spectra[1, channel])
        for other in range(first, min(first + group, channels)):
            _add_product(work.spectra[1, channel], matrices[channel, other - first], work.spectra[0, other], False)


@routine
def _centre(values: Samples) -> None:
    mean = at(values, 0)
    for n in range(1, len(values)):
        mean += at(values, n)
    mean = scaled(mean, 1 / len(values))
    for n in range(len(values)):
        put(values, n, at(values, n) - mean)


@routine
def _filter(work: Work, count: int) -> None:
    """Leave in `signal` the hop's outputs, for the weights whose spectra are at hand."""
    signal = work.signal
    clear(signal)
    for channel in range(len(work.inputs)):
        _add_product(signal, work.spectra[0, channel], work.inputs[channel], True)
    inverse(signal, work.twiddles)
    whole = count + -count % width(signal)
    for n in range(count, whole):
        put(signal, n, 0)
    clear(signal[whole:])
    if work.centred[0]:
        _centre(signal[:count])


@routine
def _add_correlation(work: Work, errors: Samples, factor: float) -> None:
    """spectra[1] += the spectra of factor · Σ conj(e)·u"""
    assign(work.signal, factor, errors)
    forward(work.signal, work.twiddles)
    for channel in range(len(work.inputs)):
        _add_product(work.spectra[1, channel], work.signal, work.inputs[channel], True)


@routine
def _add_information(work: Work, factor: float, target: Samples) -> None:
    """target += factor · the hop's cross-spectra"""
    channels, group = target.shape[:2]
    for channel in range(channels):
        first = channel - channel % group
        assign(work.signal, factor, work.inputs[channel])
        for other in range(first, min(first + group, channels)):
            _add_product(target[channel, other - first], work.inputs[other], work.signal, True)


@routine
def _symmetrise(values: Samples) -> None:
    """A real signal has the same spectrum at -f. With bits reversed, that is the mirror image within each octave."""
    octave = 1
    while octave < len(values):
        for low in range(octave, octave + (octave + 1) // 2):
            high = 3 * octave - 1 - low
            mean = scaled(at(values, low) + at(values, high).conjugate(), 0.5)
            put(values, low, mean)
            put(values, high, mean.conjugate())
        octave *= 2
    put(values, 0, at(values, 0).real)


@routine
def _invert(matrices: Samples, loading: Samples) -> None:
    """Load the diagonal and invert in place, by Gauss and Jordan's method, at all frequencies side by side."""
    channels, group, size = matrices.shape
    zero, ones = splat(matrices, 0), splat(matrices, 1)
    for first in range(0, channels, group):
        block, count = matrices[first:], min(group, channels - first)
        for i in range(0, size, width(matrices)):
            for k in range(count):
                store(block[k, k], i, load(block[k, k], i) * (1 + _RIDGE) + ones * loading[first + k])
            for k in range(count):
                # A pivot is real, and its other float is nearly zero. A channel that is dead gets no step.
                pivot = ones / larger(load(block[k, k], i) * ones, 1e-300) * (1.0 if loading[first + k] else 0.0)
                store(block[k, k], i, ones)
                for j in range(count):
                    store(block[k, j], i, product(pivot, load(block[k, j], i), zero))
                for row in range(count):
                    if row != k:
                        factor = zero - load(block[row, k], i)
                        store(block[row, k], i, zero)
                        for j in range(count):
                            store(block[row, j], i, product(factor, load(block[k, j], i), load(block[row, j], i)))


@routine
def _solve(work: Work, limits: Limits, row: Samples) -> None:
    """row ← B·row, as far as the spectrum tells."""
    restrict(limits, row)
    _to_spectra(work, row, limits.size)
    _multiply(work, work.inverse)
    clear(row)
    _add_from_spectra(work, 1.0, row, limits.size)
    restrict(limits, row)


@kernel
def _whiten(work: Work, limits: Limits, rows: Samples) -> None:
    _solve(work, limits, rows[0])
    deflect(limits, rows[0])


@kernel
def _measure(work: Work, hop: Hop, bank: Bank, limits: Limits, count: int, known: float) -> None:
    channels, half = len(work.inputs), count // _halves(work)
    line, span = hop.line[(hop.wanted.shape[1] - count) * channels :], half + limits.size // channels - 1
    work.centred[0] = known >= 0
    for channel in range(channels):
        values = work.inputs[channel]
        clear(values[span - span % width(values) :])
        _pack(work, line[channel:], channels, span, half, values)
        energy = inner(values, values).real
        if work.centred[0]:  # some of the offset is kept, or a channel that is stuck would load nothing but rounding
            _centre(values[:span])
            energy = _RIDGE * energy + inner(values, values).real
        bank.played[-1, channel] = energy / (span * _halves(work))
        forward(values, work.twiddles)
    for primary in range(len(hop.errors)):
        errors, packed = hop.errors[primary], work.errors[0, primary, :half]
        _pack(work, hop.wanted[primary, -count:], ONE, half, half, packed)
        if work.centred[0]:
            _centre(packed)
        _to_spectra(work, bank.in_use[primary], limits.size)
        _filter(work, half)
        put(errors, count - 1, 0)  # an odd sample is left out
        for n in range(half):
            put(errors, n, narrowed(errors, at(packed, n) - at(work.signal, n)))
        for n in range(half * (_halves(work) - 1)):
            put(errors, half + n, (at(packed, n) - at(work.signal, n)).imag)


@kernel
def _compare(work: Work, hop: Hop, bank: Bank, limits: Limits, count: int) -> None:
    back, half = work.rows[_DIRECTION], count // _halves(work)
    for primary in range(len(hop.errors)):
        shared = work.errors[-1, primary]
        clear(shared)
        _pack(work, hop.errors[primary], ONE, half, half, shared)
        if work.centred[0]:
            _centre(shared[:half])
        energy = inner(shared, shared).real
        for k in range(len(bank.weights)):
            errors = work.errors[k, primary]
            assign(errors, 1.0, shared)
            assign(back, 1.0, bank.in_use[primary])
            add_multiple(back, -1.0, bank.weights[k, primary])
            if inner(back, back).real > _SAME * inner(bank.in_use[primary], bank.in_use[primary]).real:
                _to_spectra(work, back, limits.size)
                _filter(work, half)
                add_multiple(errors, 1.0, work.signal)
            bank.changes[k, primary] = (inner(errors, errors).real - energy) / count


@routine
def _descend(work: Work, bank: Bank, limits: Limits, k: int, primary: int, count: int) -> None:
    """Conjugate gradients on (A + Λ)·Δ = Σ conj(g(e))·u, where A is the memory's spectrum and the exact hop."""
    residual, whitened, direction = work.rows[_RESIDUAL], work.rows[_WHITENED], work.rows[_DIRECTION]
    worth, size, before = bank.running[0].worth, limits.size, np.inf
    clear(residual)
    clear(direction)
    for channel in range(len(work.inputs)):
        clear(work.spectra[1, channel])
    _add_correlation(work, work.errors[k, primary], worth * bank.trust[k, primary])
    _add_from_spectra(work, 1.0, residual, size)
    for remaining in range(work.rounds - 1, -1, -1):
        discard_blocked(limits, residual)
        assign(whitened, 1.0, residual)
        _solve(work, limits, whitened)
        deflect(limits, whitened)
        slope = inner(residual, whitened).real
        if not slope > 0:
            return
        assign(direction, slope / before, direction)
        add_multiple(direction, 1.0, whitened)

        _to_spectra(work, direction, size)
        _multiply(work, work.information[k - 1])
        bend = 0.0
        for channel in range(len(work.inputs)):
            add_multiple(work.spectra[1, channel], bank.loading[k, channel], work.spectra[0, channel])
            bend += inner(work.spectra[0, channel], work.spectra[1, channel]).real / len(work.signal)
        _filter(work, count)
        bend += worth * inner(work.signal, work.signal).real
        add_multiple(bank.weights[k, primary], slope / bend, direction)
        if remaining:
            _add_correlation(work, work.signal, worth)
            _add_from_spectra(work, -slope / bend, residual, size)
        before = slope


@kernel
def _step(work: Work, hop: Hop, bank: Bank, limits: Limits, count: int) -> None:
    mode = flush_subnormals()  # what is known of a channel that has died fades into them
    channels, group = work.inverse.shape[:2]
    half = count // _halves(work)
    share = bank.running[0].worth * half / (half + limits.size // channels - 1)
    for k in range(1, len(bank.weights)):
        information = work.information[k - 1]
        for channel in range(channels):
            for other in range(group):
                assign(information[channel, other], bank.memories[k].keep, information[channel, other])
                assign(work.inverse[channel, other], 1.0, information[channel, other])
        _add_information(work, share, work.inverse)
        for channel in range(channels * (_halves(work) - 1)):
            for other in range(group):
                _symmetrise(work.inverse[channel, other])
        _invert(work.inverse, bank.loading[k])
        for j in range(len(limits.basis)):
            assign(limits.pairs[1, j], 1.0, limits.basis[j])
            _solve(work, limits, limits.pairs[1, j])
        pair_up(limits)
        for primary in range(len(bank.in_use)):
            _descend(work, bank, limits, k, primary, half)
        _add_information(work, share, information)
    restore_mode(mode)


class LongForm:
    memories = STILL, QUICK, LONG

    def __init__(self, taps: int, channels: int, primaries: int, longest_hop: int, dtype: np.dtype[Any]) -> None:
        size, count = _transform_size(taps), len(self.memories)
        group = max(1, min(channels, _GROUP, _MOST_VALUES // (channels * size)))

        def spectra(*shape: int) -> Samples:
            return aligned_zeros((*shape, size), complex)

        self.work = Work(
            _ROUNDS,
            fourier.twiddles(size),
            spectra(channels),
            spectra(count - 1, channels, group),
            spectra(channels, group),
            spectra(count, primaries),
            spectra(2, channels),
            spectra(),
            padded_rows(_ROWS, taps * channels, dtype=dtype),
            np.zeros(1, bool),
        )
        self.information, self._places = self.work.information.reshape(count - 1, -1), fourier.places(size)
        self.measure, self.compare, self.step, self.whiten = map(Direct, (_measure, _compare, _step, _whiten))

    def state(self) -> State:
        return {"spectra": self.work.information[..., self._places]}

    def restore(self, state: State) -> None:
        checked = self.state()
        fill(checked, state)
        self.work.information[..., self._places] = checked["spectra"]
