"""The whitened step for a short filter: A is kept whole, and `whitener.py` makes G of it."""

from typing import Any, NamedTuple

import numpy as np

from ..checks import Samples
from ..kernels.allocation import padded_rows
from ..kernels.jit import Direct, kernel, routine
from ..kernels.lanes import at, load, power, product, put, scaled, splat, store, width
from ..kernels.layout import ZERO
from ..kernels.rows import add_multiple, assign, clear, inner
from ..kernels.subnormals import flush_subnormals, restore_mode
from ..kernels.sums import add_outputs, add_rows
from ..state import State, fill
from .hop import Hop
from .limits import Limits
from .memories import EARLY_TAPS, LONG, MEDIUM, QUICK, STILL, Bank
from .whitener import RIDGE, Whitener, as_matrices, make_whitener, matrices, renew, whiten

_JUMP = 100.0  # a change of a mean, in power over the spread within the hop, that is a new offset
_SHARED, _STEP, _MEAN, _OFFSET, _USUAL, _ROWS = range(6)


class Work(NamedTuple):
    information: Samples  # (memories - 1, weights × padded weights): each memory's A
    fresh: Samples  # the same, of this hop alone
    whitener: Whitener  # of the last memory
    loading: Samples  # (weights,)
    gradients: Samples  # (memories, primaries, weights): Σ conj(g(e))·u
    grades: Samples  # (memories, weights): how the loading is shared out
    rows: Samples  # (_ROWS, weights)
    column: Samples  # (longest hop,)
    usual: Samples  # (primaries,): the running mean of each, as `rows[_USUAL]` is the regressor's


@routine
def _add_outer(matrix: Samples, size: int, factor: float, left: Samples, right: Samples) -> None:
    """A += factor · left · rightᴴ"""
    for j in range(size):
        add_multiple(matrix[j * len(left) : (j + 1) * len(left)], scaled(at(right, j).conjugate(), factor), left)


@routine
def _sum_products(work: Work, line: Samples, count: int, channels: int) -> None:
    """A for a hop. In a delay line each row is an earlier one moved along, but for the samples at the hop's ends."""
    size, padded, fresh, column = len(work.loading), work.rows.shape[1], work.fresh, work.column[:count]
    for j in range(channels):
        for n in range(count):
            put(column, n, at(line, n * channels + j).conjugate())
        clear(fresh[j * padded : (j + 1) * padded])
        add_rows(column, line, ZERO, channels, fresh[j * padded : (j + 1) * padded])
    before = count * channels
    for j in range(channels, size):
        row, earlier = j * padded, (j - channels) * padded
        gained, lost = at(line, before + j - channels).conjugate(), -at(line, j - channels).conjugate()
        for i in range(0, size - channels, width(line)):
            moved = product(splat(line, gained), load(line, before + i), load(fresh, earlier + i))
            store(fresh, row + channels + i, product(splat(line, lost), load(line, i), moved))
        for i in range(channels):
            put(fresh, row + i, at(fresh, i * padded + j).conjugate())
    clear(fresh[size * padded :])
    for j in range(size):
        for i in range(size, padded):
            put(fresh, j * padded + i, 0)


@routine
def _take_offsets(work: Work, hop: Hop, bank: Bank, line: Samples, count: int, known: float) -> None:
    """Least squares with a constant: a hop's mean counts only as far as it departs from the `known` samples before."""
    size, channels = len(work.loading), bank.played.shape[1]
    mean, offset, usual, column = work.rows[_MEAN], work.rows[_OFFSET], work.rows[_USUAL], work.column[:count]
    for n in range(count):
        put(column, n, 1 / count)
    clear(mean)
    add_rows(column, line, ZERO, channels, mean)
    for j in range(channels):
        spread = work.fresh[j * len(mean) + j].real / count - power(mean[j])
        known = known if power(mean[j] - usual[j]) <= _JUMP * spread or spread <= 0 else 0.0
    counted, rate = np.sqrt(known / (known + count)), count / (known + count)
    for j in range(len(mean)):
        mean[j] = mean[j] if j < size else 0
        offset[j] = mean[j] + scaled(usual[j] - mean[j], counted)
        usual[j] += scaled(mean[j] - usual[j], rate)
        mean[j] -= scaled(offset[j], 0.5)
    _add_outer(work.fresh, size, -1.0 * count, mean, offset)
    _add_outer(work.fresh, size, -1.0 * count, offset, mean)
    for primary in range(len(hop.errors)):
        wanted, errors = hop.wanted[primary, -count:], hop.errors[primary]
        level = at(wanted, 0)
        for n in range(1, count):
            level += at(wanted, n)
        level = scaled(level, 1 / count)
        shift = level + scaled(work.usual[primary] - level, counted) - inner(bank.in_use[primary], offset)
        work.usual[primary] += scaled(level - work.usual[primary], rate)
        for n in range(count):
            put(errors, n, at(errors, n) - shift)


@kernel
def _measure(work: Work, hop: Hop, bank: Bank, limits: Limits, count: int, known: float) -> None:
    channels, padded = bank.played.shape[1], work.rows.shape[1]
    line, played, step = hop.line[(hop.wanted.shape[1] - count) * channels :], bank.played[-1], work.rows[_STEP]
    _sum_products(work, line, count, channels)
    for primary in range(len(hop.errors)):
        wanted, errors = hop.wanted[primary, -count:], hop.errors[primary, :count]
        for n in range(count):
            put(errors, n, at(wanted, n))
        assign(step, -1.0, bank.in_use[primary])
        add_outputs(step, line, ZERO, channels, errors)
    for channel in range(channels):
        played[channel] = 0.0
    for j in range(len(work.loading)):  # with its offset, a channel that is stuck would load nothing but rounding
        played[j % channels] += work.fresh[j * padded + j].real * (1 if known < 0 else RIDGE)
    if known >= 0:
        _take_offsets(work, hop, bank, line, count, known)
        for j in range(len(work.loading)):
            played[j % channels] += max(0.0, work.fresh[j * padded + j].real)
    for channel in range(channels):
        played[channel] *= channels / (count * len(work.loading))


@kernel
def _compare(work: Work, hop: Hop, bank: Bank, limits: Limits, count: int) -> None:
    """Each memory's gradient and error follow from those of the weights in use, since both are sums over A."""
    channels, size, padded = bank.played.shape[1], len(work.loading), work.rows.shape[1]
    first, column = (hop.wanted.shape[1] - count) * channels, work.column[:count]
    shared, back = work.rows[_SHARED], work.rows[_STEP]
    for primary in range(len(hop.errors)):
        errors = hop.errors[primary]
        level = at(errors, 0) - at(errors, 0)
        for n in range(count):
            put(column, n, at(errors, n).conjugate())
            level += at(column, n)
        clear(shared)
        add_rows(column, hop.line, first, channels, shared)
        add_multiple(shared, -level, work.rows[_OFFSET])
        for k in range(len(bank.weights)):
            gradient = work.gradients[k, primary]
            assign(back, 1.0, bank.in_use[primary])
            add_multiple(back, -1.0, bank.weights[k, primary])
            assign(gradient, 1.0, shared)
            add_rows(back[:size], work.fresh, ZERO, padded, gradient)
            bank.changes[k, primary] = (inner(back, shared) + inner(back, gradient)).real / count


@kernel
def _whiten(work: Work, limits: Limits, rows: Samples) -> None:
    whiten(work.whitener, limits, rows)


@kernel
def _step(work: Work, hop: Hop, bank: Bank, limits: Limits, count: int) -> None:
    mode = flush_subnormals()  # what is known of a channel that has died fades into them
    channels, worth = bank.played.shape[1], bank.running[0].worth
    for k in range(1, len(bank.weights)):
        information = work.information[k - 1]
        assign(information, bank.memories[k].keep, information)
        add_multiple(information, worth, work.fresh)
        for j in range(limits.size):
            work.loading[j] = bank.loading[k, j % channels] * work.grades[k, j]
        renew(work.whitener, limits, information, work.loading)
        whiten(work.whitener, limits, work.gradients[k])
        for primary in range(len(bank.in_use)):
            if bank.trust[k, primary]:
                add_multiple(bank.weights[k, primary], worth * bank.trust[k, primary], work.gradients[k, primary])
    restore_mode(mode)


class ShortForm:
    memories = STILL, QUICK, MEDIUM, EARLY_TAPS, LONG

    def __init__(self, taps: int, channels: int, primaries: int, longest_hop: int, dtype: np.dtype[Any]) -> None:
        self._size = size = taps * channels
        rows, count = padded_rows(_ROWS, size, dtype=dtype), len(self.memories)
        lags = 1.0 + np.arange(size) // channels
        grades = np.array([lags**memory.grading * np.mean(lags**-memory.grading) for memory in self.memories])
        self.information, fresh = matrices(count - 1, size, dtype), matrices(1, size, dtype)[0]
        gradients = padded_rows(count, primaries, size, dtype=dtype)
        column, usual = np.zeros(longest_hop, dtype), np.zeros(primaries, dtype)
        whitener = make_whitener(size, dtype)
        self.work = Work(self.information, fresh, whitener, np.zeros(size), gradients, grades, rows, column, usual)
        self.measure, self.compare, self.step, self.whiten = map(Direct, (_measure, _compare, _step, _whiten))

    def move_offsets(self, of_inputs: Samples, of_primaries: Samples) -> None:
        self.work.rows[_USUAL, : self._size] -= np.resize(of_inputs, self._size)
        self.work.usual[:] -= of_primaries

    def state(self) -> State:
        size, work = self._size, self.work
        sums = as_matrices(self.information, size)
        return {"covariances": sums, "mean_input": work.rows[_USUAL, :size], "mean_wanted": work.usual}

    def restore(self, state: State) -> None:
        fill(self.state(), state)
