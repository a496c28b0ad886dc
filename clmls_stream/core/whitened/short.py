"""The whitened step for a short filter: A is kept whole, and G is applied through its Cholesky factor.

Row j of a matrix here is Σ conj(uⱼ)·u, which is column j of A.
"""

from typing import Any, NamedTuple

import numpy as np

from ..checks import Samples
from ..kernels.jit import Direct, kernel, routine
from ..kernels.lanes import at, conj_product, load, padded_rows, power, product, put, scaled, splat, store, width
from ..kernels.layout import ZERO
from ..kernels.rows import add_multiple, assign, clear, inner
from ..kernels.subnormals import flush_subnormals, restore_mode
from ..kernels.sums import add_outputs, add_rows
from ..state import State, fill
from .hop import Hop
from .limits import Limits, deflect, pair_up, restrict
from .memories import EARLY_TAPS, LONG, MEDIUM, QUICK, STILL, Bank

_RIDGE = 1e-12  # of each weight's own power: rounding hides what is weaker
_JUMP = 100.0  # a change of a mean, in power over the spread within the hop, that is a new offset
_SHARED, _STEP, _MEAN, _OFFSET, _USUAL, _ROWS = range(6)


class Work(NamedTuple):
    information: Samples  # (memories - 1, weights × padded weights): each memory's A
    fresh: Samples  # the same, of this hop alone
    factor: Samples  # the same, of R, where RᴴR is the last memory's loaded A
    pivots: Samples  # (weights,): 1 over R's diagonal, or 0 where nothing is known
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
    size, padded, fresh, column = len(work.pivots), work.rows.shape[1], work.fresh, work.column[:count]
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
    for j in range(size):
        for i in range(size, padded):
            put(fresh, j * padded + i, 0)


@routine
def _take_offsets(work: Work, hop: Hop, bank: Bank, line: Samples, count: int, known: float) -> None:
    """Least squares with a constant: a hop's mean counts only as far as it departs from the `known` samples before."""
    size, channels = len(work.pivots), bank.played.shape[1]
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
    for j in range(len(work.pivots)):  # with its offset, a channel that is stuck would load nothing but rounding
        played[j % channels] += work.fresh[j * padded + j].real * (1 if known < 0 else _RIDGE)
    if known >= 0:
        _take_offsets(work, hop, bank, line, count, known)
        for j in range(len(work.pivots)):
            played[j % channels] += max(0.0, work.fresh[j * padded + j].real)
    for channel in range(channels):
        played[channel] *= channels / (count * len(work.pivots))


@kernel
def _compare(work: Work, hop: Hop, bank: Bank, limits: Limits, count: int) -> None:
    """Each memory's gradient and error follow from those of the weights in use, since both are sums over A."""
    channels, size, padded = bank.played.shape[1], len(work.pivots), work.rows.shape[1]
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


@routine
def _restrict_matrix(limits: Limits, matrix: Samples, padded: int) -> None:
    """A ← ΠAΠ, plus any positive part outside Π, so that the whole can be factored."""
    size, sign = limits.size, float(limits.mirror)
    for j in range((size + 1) // 2 if limits.mirror else 0):
        row, twin = matrix[j * padded : (j + 1) * padded], matrix[(size - 1 - j) * padded : (size - j) * padded]
        outside = 0.25 * (row[j].real + twin[size - 1 - j].real)
        for i in range((size + 1) // 2):
            k = size - 1 - i
            mean = scaled(row[i] + twin[k] + scaled(row[k] + twin[i], sign), 0.25)
            row[i] = twin[k] = mean + (outside if i == j else 0.0)
            row[k] = twin[i] = scaled(mean - (outside if i == j else 0.0), sign)
        if 2 * j == size - 1:
            row[j] = 2 * outside
    for j in range(size):
        if not limits.free[j].real:
            for i in range(size):
                matrix[j * padded + i] = matrix[i * padded + j] = 0


@routine
def _eliminate(matrix: Samples, padded: int, j: int) -> None:
    """Take the finished rows above row j out of four rows at once, which reads them a quarter as often."""
    zero = splat(matrix, 0)
    for i in range(j - j % width(matrix), padded, width(matrix)):
        a = b = c = d = zero
        for row in range(0, j * padded, padded):
            above = load(matrix, row + i)
            a += conj_product(above, splat(matrix, at(matrix, row + j)), zero)
            b += conj_product(above, splat(matrix, at(matrix, row + j + 1)), zero)
            c += conj_product(above, splat(matrix, at(matrix, row + j + 2)), zero)
            d += conj_product(above, splat(matrix, at(matrix, row + j + 3)), zero)
        cell = j * padded + i
        for sums in (a, b, c, d):
            store(matrix, cell, load(matrix, cell) - conj_product(sums, splat(matrix, 1), zero))
            cell += padded


@routine
def _factorise(work: Work) -> None:
    """Cholesky's method, in place. R's diagonal and all below it are left zero, as far back as a vector reaches."""
    matrix, padded = work.factor, work.rows.shape[1]
    for j in range(len(work.pivots)):
        work.pivots[j] = at(matrix, j * padded + j).real
    for j in range(len(work.pivots)):
        start = j - j % width(matrix)
        row = matrix[j * padded + start : (j + 1) * padded]
        if j % 4 == 0:
            _eliminate(matrix, padded, j)
        for k in range(j - j % 4, j):
            add_multiple(row, -at(matrix, k * padded + j).conjugate(), matrix[k * padded + start :])
        left = at(row, j - start).real
        work.pivots[j] = 1 / np.sqrt(left) if left > 0.1 * _RIDGE * work.pivots[j] > 0 else 0.0
        assign(row, work.pivots[j], row)
        for i in range(j - start + 1):
            put(row, i, 0)


@routine
def _solve(work: Work, limits: Limits, rows: Samples) -> None:
    """row ← B·row, for each. They go side by side, since each alone would only wait for its own last result."""
    matrix, padded = work.factor, rows.shape[1]
    for index in range(len(rows)):
        restrict(limits, rows[index])
    for j in range(len(work.pivots)):
        start, pivot = j - j % width(rows), work.pivots[j]
        factors = matrix[j * padded + start : (j + 1) * padded]
        for index in range(len(rows)):
            row = rows[index, start:]
            value = scaled(at(row, j - start), pivot)
            add_multiple(row, -value, factors)
            put(row, j - start, value)
    for j in range(len(work.pivots) - 1, -1, -1):
        start, pivot = j - j % width(rows), work.pivots[j]
        factors = matrix[j * padded + start : (j + 1) * padded]
        for index in range(len(rows)):
            row = rows[index, start:]
            put(row, j - start, scaled(at(row, j - start) - inner(factors, row), pivot))
    for index in range(len(rows)):
        restrict(limits, rows[index])


@kernel
def _whiten(work: Work, limits: Limits, rows: Samples) -> None:
    _solve(work, limits, rows)
    deflect(limits, rows[0])


@kernel
def _step(work: Work, hop: Hop, bank: Bank, limits: Limits, count: int) -> None:
    mode = flush_subnormals()  # what is known of a channel that has died fades into them
    padded, channels, worth = work.rows.shape[1], bank.played.shape[1], bank.running[0].worth
    for k in range(1, len(bank.weights)):
        information, keep = work.information[k - 1], bank.memories[k].keep
        for i in range(0, len(information), width(information)):
            sums = load(information, i) * keep + load(work.fresh, i) * worth
            store(information, i, sums)
            store(work.factor, i, sums)
        for j in range(len(work.pivots)):
            own = max(0.0, work.factor[j * padded + j].real)
            work.factor[j * padded + j] = own * (1 + _RIDGE) + bank.loading[k, j % channels] * work.grades[k, j]
        _restrict_matrix(limits, work.factor, padded)
        _factorise(work)
        for j in range(len(limits.basis)):
            assign(limits.pairs[1, j], 1.0, limits.basis[j])
        _solve(work, limits, limits.pairs[1])
        pair_up(limits)
        _solve(work, limits, work.gradients[k])
        for primary in range(len(bank.in_use)):
            if bank.trust[k, primary]:
                gradient = work.gradients[k, primary]
                deflect(limits, gradient)
                add_multiple(bank.weights[k, primary], worth * bank.trust[k, primary], gradient)
    restore_mode(mode)


class ShortForm:
    memories = STILL, QUICK, MEDIUM, EARLY_TAPS, LONG

    def __init__(self, taps: int, channels: int, primaries: int, longest_hop: int, dtype: np.dtype[Any]) -> None:
        self._size = size = taps * channels
        rows, count = padded_rows(_ROWS, size, dtype=dtype), len(self.memories)
        lags = 1.0 + np.arange(size) // channels
        grades = np.array([lags**memory.grading * np.mean(lags**-memory.grading) for memory in self.memories])
        self.information = padded_rows(count - 1, size, size, dtype=dtype).reshape(count - 1, -1)
        fresh, factor = padded_rows(2, size + 3, size, dtype=dtype).reshape(2, -1)  # with room for overruns
        gradients = padded_rows(count, primaries, size, dtype=dtype)
        column, usual = np.zeros(longest_hop, dtype), np.zeros(primaries, dtype)
        self.work = Work(self.information, fresh, factor, np.zeros(size), gradients, grades, rows, column, usual)
        self.measure, self.compare, self.step, self.whiten = map(Direct, (_measure, _compare, _step, _whiten))

    def move_offsets(self, of_inputs: Samples, of_primaries: Samples) -> None:
        self.work.rows[_USUAL, : self._size] -= np.resize(of_inputs, self._size)
        self.work.usual[:] -= of_primaries

    def state(self) -> State:
        size, work = self._size, self.work
        sums = self.information.reshape(len(self.information), size, -1)[..., :size].swapaxes(1, 2)
        return {"covariances": sums, "mean_input": work.rows[_USUAL, :size], "mean_wanted": work.usual}

    def restore(self, state: State) -> None:
        fill(self.state(), state)
