"""Learn weights by the whitened step: gather a hop of samples, and take the stages in order."""

from typing import Any, Literal

import numpy as np

from ..checks import Samples
from ..kernels.allocation import padded_rows
from ..kernels.jit import Direct
from ..sparsity import Sparsity
from ..state import State, fields, fill, nested, part, record, without
from ..subspace import Subspace
from .budget import meet_budget
from .hop import Hop, apply_cost, take
from .limits import limits_of
from .long import LongForm, longest_long_hop
from .memories import LEAST_LENGTH, bank_state, favour_still, judge, make_bank, mix
from .short import ShortForm

LONGEST_SHORT = 256  # weights
_WIDE, _LONGEST_WIDE = 8, 1024  # channels and weights: the long form gains little on many channels of few taps
_HOP_SHARE = 0.25  # of the samples in memory: a hop that brings more would be answered too late
_USUAL_HOP, _LEAST_HOP = 4, 4  # filter lengths, and samples


def is_short(taps: int, channels: int) -> bool:
    return taps * channels <= (LONGEST_SHORT if channels <= _WIDE else _LONGEST_WIDE)


class WhitenedStep:
    """The weights that predict each of `primaries` signals from the same `taps` of `channels` inputs.

    It only learns; its client filters. The weights change when a hop is complete, which `room` says is how far off.
    `longest_hop` applies to the short form. With `offset_memory` in samples, a constant is fitted beside the weights.
    With `may_be_muted`, a primary that is all zeros says nothing about the system.
    """

    def __init__(
        self,
        taps: int,
        channels: int,
        subspace: Subspace,
        dtype: np.dtype[Any],
        *,
        primaries: int = 1,
        longest_hop: int | None = None,
        offset_memory: float | None = None,
        may_be_muted: bool = False,
    ) -> None:
        self._channels, self._size, self._subspace = channels, taps * channels, subspace
        self._offset_memory, self._may_be_muted = offset_memory, may_be_muted
        self.alpha: float | Literal["auto"] | None = "auto"
        self.sparsity: Sparsity | None = None
        self._huge = 1e-7 * float(np.finfo(dtype).max)
        self._largest = 1e42 if np.finfo(dtype).bits == 32 else 1e300  # a squared norm that gives finite outputs
        wide = np.result_type(dtype, float)

        size, short = self._size, is_short(taps, channels)
        length = max(size, LEAST_LENGTH)
        longest = max(_LEAST_HOP, longest_hop or _USUAL_HOP * length) if short else longest_long_hop(taps, wide)
        self._first_hop = min(max(_LEAST_HOP, taps // (16 if short else 4), channels // 4), longest)
        self._hop_share = _HOP_SHARE if short else 2 * _HOP_SHARE  # a long step costs the same for any hop
        self._shortest_hop, self._longest_hop = min(length, longest), longest
        self._form = (ShortForm if short else LongForm)(taps, channels, primaries, longest, wide)
        self._bank = make_bank(self._form.memories, size, channels, primaries, wide)
        self._limits = limits_of(subspace, wide)
        line = padded_rows(longest * channels + size + 16, dtype=wide)
        wanted, errors = np.zeros((2, primaries, longest), wide)
        self._hop = Hop(line, wanted, errors, np.zeros(primaries))
        self._counts = np.zeros(1, record(whole="filled due seen paused learning"))
        self._take, self._apply_cost, self._judge, self._mix = map(Direct, (take, apply_cost, judge, mix))
        self._filled = self._due = self._seen = 0
        self.is_paused = self.is_learning = False
        self.restart(subspace.origin)

    @property
    def weights(self) -> Samples:
        """A view, as (primaries, weights)."""
        return self._bank.in_use[:, : self._size]

    @property
    def room(self) -> int:
        return self._due - self._filled

    @property
    def errors(self) -> Samples:
        """The power of each primary's error in the last hop."""
        return self._hop.powers

    def restart(self, weights: Samples) -> None:
        """Know nothing but these weights, which meet the constraints, and the past input."""
        self._close_hop()
        for learnt in (*bank_state(self._bank, self._size).values(), self._form.information):
            learnt[...] = 0
        self._bank.weights[..., : self._size] = self.weights[:] = weights
        self._seen, self._due = 0, self._first_hop
        if (weights != self._subspace.origin).any():
            favour_still(self._bank)
            self._due = self._shortest_hop  # there is no hurry, and a few samples could be fitted by chance

    def pause(self) -> None:
        """Samples are going by that are not to be learnt from."""
        self.is_paused, self.is_learning = True, False

    def resume(self, history: Samples) -> None:
        """Go on after a gap, from this past input, newest first. What had been gathered is learnt from first."""
        if self._filled > 1:
            self._learn()
        self._filled, self.is_paused = 0, False
        self._history()[:] = history

    def move_offsets(self, of_inputs: Samples, of_primaries: Samples) -> None:
        """From now on these constants are taken off the signals. Take them off the past too, to leave no jump."""
        self._frames()[:] -= of_inputs
        self._hop.wanted[:] -= of_primaries[:, None]
        if isinstance(self._form, ShortForm):
            self._form.move_offsets(of_inputs, of_primaries)

    def take(self, x: Samples, d: Samples) -> bool:
        """Add at most `room` flat frames. Returns whether that ended a hop."""
        self._take.call(self._hop, self._filled, self._channels, x, d, self._huge)
        self._filled += len(x) // self._channels
        if self._filled < self._due:
            return False
        self._learn()
        return True

    def _learn(self) -> None:
        form, hop, bank, limits, count = self._form, self._hop, self._bank, self._limits, self._filled
        known = -1.0 if self._offset_memory is None else float(min(self._seen, self._offset_memory))
        threshold = 1 / self.alpha if isinstance(self.alpha, float) else 0.0
        settled = count >= max(_USUAL_HOP * LEAST_LENGTH, min(_USUAL_HOP * self._shortest_hop, self._longest_hop))

        form.measure.call(form.work, hop, bank, limits, count, known)
        self._apply_cost.call(hop, count, threshold, self.alpha == "auto", settled)
        form.compare.call(form.work, hop, bank, limits, count)
        if self._may_be_muted:
            hop.powers[:] *= hop.wanted[:, -count:].any(axis=1)
        self.is_learning = self._judge.call(bank, hop.powers, count)
        if self.is_learning:
            form.step.call(form.work, hop, bank, limits, count)
            held = self._mix.call(bank, limits, form.information, self._largest)
            if self.sparsity is not None:
                for weights in self.weights:
                    meet_budget(weights, self.sparsity, self._subspace, self._whiten)
            self._seen += count
            least = max(self._first_hop, min(self._shortest_hop, int(self._hop_share * self._seen)))
            self._due = min(max(least, int(self._hop_share * held)), self._longest_hop)
        self._close_hop()

    def _whiten(self, vector: Samples) -> Samples:
        row = np.zeros_like(self._limits.origin)
        row[: self._size] = vector
        self._form.whiten.call(self._form.work, self._limits, row[None])
        return row[: self._size]

    def _history(self, filled: int = 0) -> Samples:
        start = (self._longest_hop - filled) * self._channels
        return self._hop.line[start : start + self._size - self._channels]

    def _close_hop(self) -> None:
        self._history()[:] = self._history(self._filled)
        self._filled = 0

    def _frames(self) -> Samples:
        return self._hop.line[: (self._longest_hop - 1) * self._channels + self._size].reshape(-1, self._channels)

    def _own_state(self) -> State:
        hop = {"input": self._frames(), "wanted": self._hop.wanted}
        return fields(self._counts) | hop | bank_state(self._bank, self._size)

    def state(self) -> State:
        self._counts[0] = self._filled, self._due, self._seen, self.is_paused, self.is_learning
        return self._own_state() | nested("form", self._form.state())

    def restore(self, state: State) -> None:
        fill(self._own_state(), without("form", state))
        self._form.restore(part("form", state))
        self._filled, self._due, self._seen, self.is_paused, self.is_learning = self._counts[0].item()
        if not 0 <= self._filled < self._due <= self._longest_hop:
            raise ValueError("its counts are out of range")
