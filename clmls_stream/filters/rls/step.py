"""Block RLS, as its clients see it: give it samples, and it gives weights. Plain RLS would solve at every sample."""

from typing import Any, Literal

import numpy as np

from ...base import Samples
from ...base.state import State, fields, fill, nested, passing
from ...compiler.jit import Direct, compact_kernel, kernel
from ...compiler.pinned import Pinned
from ..sparsity import Sparsity
from ..subspace import Subspace
from .budget import budget_and_slope
from .colour import FITTED
from .hop import make_hops
from .limits import limits_of
from .memories import AUTOMATIC, CAUTIOUS, LEAST_LENGTH, Memory, assign_weights, fixed, make_memories, memories_state
from .plan import Shape, make_plan
from .predictors import make_predictors
from .schedule import FINISH, advance, gather, restart
from .solver import USUAL_HOP
from .toeplitz import group_size, make_toeplitz, samples_in_block
from .whitener import as_matrices
from .work import Result, Work, make_work

LARGEST_MATRIX = 80  # weights; above it, fast convolution is the cheaper
_FEW_TAPS, _MOST_ON_FEW = 16, 400  # so few taps gain nothing from it, up to so many weights
_LEAST_ORDER, _LARGEST_HEAD = 8, 1024  # taps and weights of a preconditioner for many channels
# Weights of a long filter that its preconditioner is made from. More of them save rounds, and cost at every tap.
_USUAL_HEAD, _MIDDLE_HEAD, _MIDDLE = 64, 128, 600  # the larger is for one channel of up to so many taps
_LEAST_HOP, _MOST_IN_HOP = 4, 1 << 21  # samples, and values of all channels
_HOPS_IN_MEMORY = 16  # where that is fixed
NO_MASK = np.zeros(0, bool)


def _shape(taps: int, channels: int, primaries: int, dtype: np.dtype[Any], largest_matrix: int) -> Shape:
    size = taps * channels
    on_few_taps = _LARGEST_HEAD if taps <= _LEAST_ORDER else _MOST_ON_FEW if taps <= _FEW_TAPS else 0
    if size <= max(largest_matrix, on_few_taps):
        return Shape(taps, channels, primaries, taps, USUAL_HOP * max(size, LEAST_LENGTH), dtype)
    head = _MIDDLE_HEAD if channels == 1 and taps <= _MIDDLE else _USUAL_HEAD
    order = min(taps // 2, max(head // channels, min(_LEAST_ORDER, _LARGEST_HEAD // channels)))
    block, samples = samples_in_block(taps, dtype), min(max(USUAL_HOP * taps, 2 * size), _MOST_IN_HOP // channels)
    return Shape(taps, channels, primaries, order, block * max(1, round(samples / block)), dtype)


@kernel
def _gather(work: Work, x: Samples, d: Samples, mask: Samples, adapt: bool) -> None:
    gather(work, x, d, mask, adapt)


@compact_kernel
def _restart(work: Work) -> None:
    restart(work)


class BlockRls:
    """The weights that predict each of `primaries` signals from the same `taps` of `channels` inputs.

    It only learns; its client filters. A client gives `take` at most `space` samples, and calls `advance` when there is
    none left.

    `memory` fixes the forgetting time, in samples. Anything slower than `offset_memory` samples is taken for an
    offset, and plays no part. With `may_be_muted`, a primary that is all zeros says nothing about the system. A is a
    matrix up to `largest_matrix` weights, and then hops may grow to `longest_hop`; otherwise that only shortens them.
    `whitens_error` makes it generalised least squares, for a client who wants the error and not the prediction.
    With `has_offsets` that blocks constants from the start.
    A solve may take `spare_time` seconds for each sample, if that brings its weights sooner than an even load would.
    """

    def __init__(
        self,
        taps: int,
        channels: int,
        subspace: Subspace,
        dtype: np.dtype[Any],
        *,
        primaries: int = 1,
        memory: float | None = None,
        longest_hop: int | None = None,
        shortest_hop: int = 1,
        largest_matrix: int = LARGEST_MATRIX,
        offset_memory: int = 0,
        may_be_muted: bool = False,
        whitens_error: bool = False,
        has_offsets: bool = False,
        spare_time: float = 0.0,
    ) -> None:
        self._channels, self._size, self._spare_time = channels, taps * channels, spare_time
        size, wide = self._size, np.result_type(dtype, float)
        shape = _shape(taps, channels, primaries, wide, largest_matrix)
        is_matrix, longest = shape.order == taps, shape.longest_hop
        if longest_hop is not None:
            longest = max(_LEAST_HOP, longest_hop if is_matrix else min(longest_hop, longest))
        if memory is not None:
            longest = int(min(longest, max(1, max(memory, size) / _HOPS_IN_MEMORY)))
        memories: tuple[Memory, ...] = CAUTIOUS if whitens_error else AUTOMATIC
        if memory is not None:
            memories = fixed(memory, size, yields=whitens_error)
        self._plan = make_plan(Shape(taps, channels, primaries, shape.order, longest, wide, whitens_error), memories)

        huge = 1e-7 * float(np.finfo(dtype).max)
        hops = make_hops(taps, channels, primaries, longest, wide, huge, offset_memory, FITTED * whitens_error)
        bank = make_memories(memories, size, channels, primaries, wide)
        self._work = work = make_work(hops, bank, limits_of(subspace, wide), self._plan.stages, shape.order * channels)
        self._toeplitz = None if is_matrix else make_toeplitz(taps, channels, len(memories), longest, wide)
        long: tuple[Pinned | None, ...] = (None, None)
        if self._toeplitz is not None:
            long = Pinned(self._toeplitz), Pinned(make_predictors(taps, channels, shape.order, wide))
        self._optional = *long, whitens_error or None
        self._settings, self._turn = work.settings[0], work.turn[0]
        self._settings["first_hop"] = min(max(shortest_hop, taps // 16, channels // 4), longest)
        self._settings["shortest_hop"] = min(max(size, LEAST_LENGTH, shortest_hop), longest)
        self._settings["largest"] = 1e42 if np.finfo(dtype).bits == 32 else 1e300  # a squared norm with finite outputs
        self._settings["may_be_muted"], self._settings["has_offsets"] = may_be_muted, has_offsets
        self._settings["is_grouped"] = not is_matrix and group_size(taps, channels) < channels
        self._advance, self._gather, self._restart = map(Direct, (advance, _gather, _restart))
        self._sparsity: Sparsity | None = None
        self._use(subspace)
        self.restart(subspace.origin)
        self.set_cost("auto")

    @property
    def weights(self) -> Samples:
        """A view, as (primaries, weights)."""
        return self._work.weights[:, : self._size]

    @property
    def is_learning(self) -> bool:
        return bool(self._work.ready.findings["learning"][0] and self._work.hops.counts["adapted"][0])

    @property
    def is_error_coloured(self) -> bool:
        return bool(self._work.ready.findings["coloured"][0])

    def error_filter(self, least_gain: float) -> Samples:
        """That of the latest hop, from lag 0 on. It does nothing unless it took off more than this factor in power."""
        own = self._work.ready.error_filter
        return own if self._work.ready.findings["colouring"][0] > least_gain else np.eye(1, len(own))[0]

    def space(self, adapt: bool) -> int:
        space, quota = self._turn.item()[:2]
        return int(min(space, quota) if adapt else space)

    def take(self, x: Samples, d: Samples, adapt: bool) -> None:
        """Flat frames."""
        self._gather.call(self.pinned, x, d, NO_MASK, adapt)

    def advance(self, coming: int) -> bool:
        """`coming` is how many more samples the client has in hand. Returns whether the weights have changed."""
        return self._advance.call(self.pinned, *self._optional, coming)  # type: ignore[no-any-return]

    def restart(self, weights: Samples) -> None:
        """Know nothing but these weights, which meet the constraints, and the past input."""
        self.weights[:] = weights
        self._restart.call(self.pinned)

    def resume(self, history: Samples) -> None:
        """Go on after a gap, from this past input, newest first. The samples in hand are dropped."""
        counts, frames = self._work.hops.counts[0], self._frames()
        counts["filled"] = counts["usable"] = counts["known"] = self._turn["space"] = 0
        past = history.reshape(-1, self._channels) - self._offsets[: self._channels]
        frames[self._work.hops.used.shape[1] :][: len(past)] = past

    def move_offsets(self, of_inputs: Samples, of_primaries: Samples) -> None:
        """From now on these constants are taken off the signals."""
        moves = np.concatenate([of_inputs, of_primaries])
        self._offsets[:] -= moves
        self._work.hops.latest[:] -= moves[:, None]

    def set_cost(self, alpha: float | Literal["auto"] | None) -> None:
        """None is the square cost."""
        self._finish()
        self._settings["robust"], self._settings["automatic"] = alpha is not None, alpha == "auto"
        self._settings["threshold"] = 1 / alpha if isinstance(alpha, float) else 0

    def set_sparsity(self, sparsity: Sparsity | None) -> None:
        self._finish()
        self._sparsity, self._settings["has_budget"] = sparsity, sparsity is not None
        if sparsity is not None:
            self._settings["budget"], self._settings["slope"] = budget_and_slope(sparsity, self._subspace)

    def set_weights(self, weights: Samples) -> None:
        """Of one primary; they meet the constraints. What is known of the input stays."""
        self._finish()
        work, given = self._work, np.zeros_like(self._work.weights[0])
        given[: self._size] = weights
        move = given - work.weights[0]
        coming = work.bank.in_use[0] - work.weights[0]  # a solve that is not yet in use
        spread, distance = np.vdot(coming, coming).real, np.vdot(move, move).real
        kept = spread / (spread + distance + 1e-300)
        if assign_weights(work.bank, 0, given + kept * coming):
            work.clock["due"] = max(work.clock["due"][0], self._settings["shortest_hop"])
        work.ready.weights[0] = given + kept * (work.ready.weights[0] - work.weights[0])
        work.weights[0], self._turn["space"] = given, 0

    def set_subspace(self, subspace: Subspace) -> None:
        """The weights are projected now. The next solve finds the best ones, from all that is known."""
        self._finish()
        self._work = work = self._work._replace(limits=limits_of(subspace, self._work.weights.dtype))
        for row in (*work.weights, *work.ready.weights, *work.bank.in_use, *work.bank.weights[0]):
            row[: self._size] = subspace.project(row[: self._size])
        work.clock["off_constraints"] = True
        self._use(subspace)

    def _use(self, subspace: Subspace) -> None:
        self._subspace, self.pinned = subspace, Pinned(self._work)
        rate = self._plan.rate(self._work.hops.used.shape[1], subspace.basis.shape[1])
        self._settings["rate"] = max(rate, 1e9 * self._spare_time)
        self._turn["space"] = 0
        if self._sparsity is not None:
            self.set_sparsity(self._sparsity)

    def _finish(self) -> None:
        """Do the rest of any solve now. Its result is still due when it was."""
        if self._work.clock["solving"][0] and self._work.solve["stage"][0] < len(self._plan.stages):
            self._advance.call(self.pinned, *self._optional, FINISH)

    @property
    def _offsets(self) -> Samples:
        return self._work.hops.offsets[0]  # type: ignore[no-any-return]

    def _frames(self) -> Samples:
        hops = self._work.hops
        length = (hops.wanted.shape[2] - 1) * self._channels + self._size
        return hops.lines[hops.counts["side"][0], :length].reshape(-1, self._channels)

    def _result_state(self, result: Result) -> State:
        return passing(fields(result.findings) | {"played": result.played, "error_filter": result.error_filter})

    def state(self) -> State:
        self._finish()
        work, hops, side, t = self._work, self._work.hops, self._work.hops.counts["side"][0], self._toeplitz
        hop = {"input": self._frames(), "wanted": hops.wanted[side], "used": hops.used[side], "offsets": self._offsets}
        hop |= (
            fields(hops.counts, ["filled", "usable", "adapted", "place", "known"])
            | {"latest": hops.latest}
            | passing({"sounded": hops.sounded[side]})
        )
        state = nested("hop", hop) | nested("clock", fields(work.clock)) | memories_state(work.bank, self._size)
        state |= nested("solved", self._result_state(work.solved)) | nested("ready", self._result_state(work.ready))
        state |= {"ready.weights": work.ready.weights[:, : self._size], "published": self.weights}
        state |= {"covariances": as_matrices(work.covariances, len(work.whitener.pivots))}
        state |= passing(nested("levels", fields(work.levels) | nested("input", fields(work.input_levels))))
        return state | ({} if t is None else {"lags": t.lags, "tails": t.tails, "tail_scales": t.scales})

    def restore(self, state: State) -> None:
        fill(self.state(), state)
        counts, longest = self._work.hops.counts[0], self._work.hops.used.shape[1]
        if not (0 <= counts["usable"] <= counts["filled"] <= longest and 0 < self._work.clock["due"][0] <= longest):
            raise ValueError("its counts are out of range")
        counts["place"] %= max(1, self._work.hops.latest.shape[1])
        self._turn["space"] = 0
