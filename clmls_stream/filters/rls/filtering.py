"""`CLMLS` and `CLMS` with `mu="auto"`: filter by the weights of least squares, with the tracker and the fallback."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ...base import Samples
from ...base.state import State, fill, nested, part, without
from ...compiler.jit import Direct, compact_kernel, inline, kernel, routine
from ...compiler.lanes import at, power, put, scaled
from ...compiler.pinned import Pinned
from ...compiler.subnormals import flush_subnormals, restore_mode
from ...dsp.rows import assign
from ...dsp.sums import add_outputs
from ..lms.layout import WEIGHTS
from ..lms.line import admit, count_nonfinite, longest_piece, stage
from ..sparsity import Sparsity
from ..subspace import Subspace
from .fallback import BURST, LAST, PEAK, Fallback, fallback_state, has_grown, keep_if_loud, make_fallback, next_peak
from .hop import is_usable
from .limits import limits_of
from .schedule import count_takeable, gather, restart
from .step import BlockRls
from .tracker import (
    Tracker,
    correction,
    learn,
    make_tracker,
    meet_constraints,
    mixed_weights,
    move_weights,
    renew_metric,
    review,
    tracker_state,
)
from .work import Work
from .youth import INFANCY

Buffers: TypeAlias = tuple[Samples, Samples, Samples]
_DONE = -1


class _Parts(NamedTuple):
    state: Samples  # the filter's record, its rows of weights and its delay line
    vectors: Samples
    line: Samples
    fallback: Fallback
    tracks: bool


@routine
def _take_weights(parts: _Parts, work: Work) -> None:
    w, learnt = parts.vectors[WEIGHTS], work.weights[0]
    for j in range(work.hops.size):
        put(w, j, at(learnt, j))


@routine
def _take_news(parts: _Parts, work: Work, tracker: Tracker) -> None:
    _take_weights(parts, work)
    keep_if_loud(parts.fallback, work.weights[0], work.ready.played, work.ready.findings[0].age < INFANCY)
    if parts.tracks and not work.settings[0].has_budget:
        review(tracker, work.ready.findings[0], work.weights[0])
    work.turn[0].published = False


@routine
def _filter(parts: _Parts, p: int, y: Samples) -> None:
    for n in range(len(y)):
        put(y, n, 0)
    add_outputs(parts.vectors[WEIGHTS], parts.line, p, -parts.state[0].channels, y)


@inline
def _follow(
    parts: _Parts, work: Work, tracker: Tracker, y: Samples, e: Samples, d: Samples, mask: Samples, adapt: bool
) -> int:
    """Add the tracker's part to y, and turn e from d into the residual. Stop before a burst. An empty d predicts."""
    s, levels, follower = parts.state[0], parts.fallback.levels, tracker.running[0]
    peak, last, count = levels[PEAK], levels[LAST], len(y)
    for n in range(len(y)):
        output = added = np.float64(0) * at(y, n)
        estimate = at(y, n)
        if follower.awake:
            output, added = correction(tracker, parts.line[s.head - (n + 1) * s.channels :], work.weights[0])
            put(y, n, output + scaled(added, follower.share))
            estimate = at(y, n)
        size = power(np.float64(1) * estimate)
        is_high = not size <= BURST * peak
        may_change = not len(d) or (mask[n] if len(mask) else adapt)
        if is_high and may_change and has_grown(parts.fallback, work.weights[0]):
            count = n
            break
        if len(d):
            wanted = np.float64(1) * at(e, n)
            peak, last = next_peak(peak, last, power(wanted), size)
            put(e, n, at(e, n) - estimate)
            if follower.awake and is_usable(d, mask, adapt, n, s.huge):
                learn(tracker, wanted - output, added, work.settings[0].robust != 0)
    levels[PEAK], levels[LAST] = peak, last
    return count


@routine
def _fall_back(parts: _Parts, work: Work, tracker: Tracker) -> None:
    assign(work.weights[0], 1.0, parts.fallback.weights)
    restart(work)
    _take_weights(parts, work)
    follower = tracker.running[0]
    follower.awake, follower.share, follower.next_trial = 0, 0.0, 0.0
    for channel in range(len(parts.fallback.loudest)):
        parts.fallback.loudest[channel] = 0.0


@compact_kernel
def _run(
    parts: _Parts,
    work: Work,
    tracker: Tracker,
    x: Samples,
    d: Samples,
    y: Samples,
    e: Samples,
    mask: Samples,
    adapt: bool,
    start: int,
) -> int:
    """Filter from `start` on, and return where the learner must advance. With an empty d, only predict one sample."""
    mode = flush_subnormals()
    s, turn = parts.state[0], work.turn[0]
    channels = s.channels
    if turn.published:
        _take_news(parts, work, tracker)
    while start < len(y) and turn.space:
        count = min(len(y) - start, longest_piece(s))
        wanted, masked, nonfinite = d[start : start + count], mask[start:], s.nonfinite
        count = count_takeable(work, wanted, masked, adapt) if len(d) else count
        stage(s, parts.line, x[start * channels : (start + count) * channels])
        admit(s, wanted[:count], e[start:])
        _filter(parts, s.head - channels, y[start : start + count])
        done = _follow(parts, work, tracker, y[start : start + count], e[start:], wanted, masked, adapt)
        taken = done if len(d) else 0
        inputs = x[start * channels : (start + taken) * channels]
        if taken < count:  # the rest will come again, and must not be counted twice
            s.nonfinite = nonfinite
            count_nonfinite(s, inputs)
            count_nonfinite(s, wanted[:taken])
        gather(work, inputs, wanted[:taken], masked, adapt)
        s.head, s.samples, start = s.head - taken * channels, s.samples + taken, start + done
        if done < count:
            _fall_back(parts, work, tracker)
    restore_mode(mode)
    return _DONE if turn.space else start


@kernel
def _refit(tracker: Tracker, is_moved: bool) -> None:
    if is_moved:
        meet_constraints(tracker)
    else:
        renew_metric(tracker)


class RlsFilter:
    """It works on a `FilterEngine`'s record, weights and delay line."""

    def __init__(self, buffers: Buffers, taps: int, channels: int, subspace: Subspace, memory: float | None) -> None:
        self._size, self._channels, dtype = taps * channels, channels, buffers[1].dtype
        self._step, self._tracks = BlockRls(taps, channels, subspace, dtype, memory=memory), memory is None
        wide = self._step.weights.dtype
        self._tracker = make_tracker(channels, limits_of(subspace, wide), wide)
        self._fallback, self._run = make_fallback(self._size, channels, wide), Direct(_run)
        self._pin(buffers)

    def _pin(self, buffers: Buffers) -> None:
        self._parts = _Parts(*buffers, self._fallback, self._tracks)
        self._pinned = Pinned(self._parts), self._step.pinned, Pinned(self._tracker)

    def start(self, weights: Samples, history: Samples) -> None:
        """From weights that meet the constraints, and the past input, newest first."""
        self._step.restart(weights)
        self._step.resume(history)

    def run(self, x: Samples, d: Samples, y: Samples, e: Samples, mask: Samples, adapt: bool) -> None:
        """Flat, checked blocks. With an empty d it only predicts y from one sample of x, which it does not take."""
        parts, work, tracker = self._pinned
        start = self._run.call(parts, work, tracker, x, d, y, e, mask, adapt, 0)
        while start != _DONE:
            self._step.advance(len(y) - start)
            start = self._run.call(parts, work, tracker, x, d, y, e, mask, adapt, start)

    def weights(self, of_filter: Samples) -> Samples:
        """With the tracker's share."""
        if not self._tracker.running["share"][0]:
            return of_filter
        return mixed_weights(self._tracker, self._step.weights[0]).astype(of_filter.dtype)

    def set_weights(self, weights: Samples) -> None:
        """They meet the constraints. The filter's own row is left with least squares' part of them."""
        move = weights - mixed_weights(self._tracker, self._step.weights[0])
        move_weights(self._tracker, move)
        self._step.set_weights(self._step.weights[0] + move if self._tracker.running["share"][0] else weights)
        self._parts.vectors[WEIGHTS, : self._size] = self._fallback.weights[: self._size] = self._step.weights[0]

    def set_subspace(self, subspace: Subspace, buffers: Buffers) -> None:
        self._step.set_subspace(subspace)
        self._tracker = self._tracker._replace(limits=limits_of(subspace, self._step.weights.dtype))
        self._pin(buffers)
        self._parts.vectors[WEIGHTS, : self._size] = self._step.weights[0]
        self._fallback.weights[: self._size] = subspace.project(self._fallback.weights[: self._size])
        _refit(self._pinned[2], True)  # type: ignore[arg-type]

    def set_cost(self, alpha: float | Literal["auto"] | None) -> None:
        self._step.set_cost(alpha)

    def set_sparsity(self, sparsity: Sparsity | None) -> None:
        """The tracker knows no budget, so it sleeps under one."""
        self._step.set_sparsity(sparsity)
        if sparsity is not None:
            self._tracker.running["awake"] = self._tracker.running["share"] = 0

    def _own_state(self) -> State:
        fallback = nested("fallback", fallback_state(self._fallback, self._size))
        return fallback | nested("tracker", tracker_state(self._tracker))

    def state(self) -> State:
        return self._own_state() | nested("step", self._step.state())

    def restore(self, state: State) -> None:
        fill(self._own_state(), without("step", state))
        self._step.restore(part("step", state))
        self._parts.vectors[WEIGHTS, : self._size] = self._step.weights[0]
        if self._tracker.running["awake"][0]:
            _refit(self._pinned[2], False)  # type: ignore[arg-type]
