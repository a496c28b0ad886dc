"""The time-domain engine: the constrained filter itself, with no latency. It holds the references' past and their
alignment, which the microphones share; `time_path.py` has what each microphone learns.

Learning uses whitened signals, on which speech converges as fast as noise. Both signals get the same whitening, so
the path between them is unchanged.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.checks import Samples
from ..core.constraints import Constraints
from ..core.sparsity import Sparsity
from ..core.state import State, fill, nested
from .time_path import HOP, TimePath

_LONGEST_HOP = 2048
_ORDER = 32  # of the whitening filter
_WHITENING_FLOOR = 2e-2  # empty parts of the spectrum are lifted by 17 dB at most
_SPAN = 32  # hops that the whitening filter is fitted to, and that a stall is judged on


def _protection(taps: int, references: int, frequencies: tuple[float, ...], samplerate: float, iq: bool) -> Constraints:
    if iq:
        columns = np.exp(-2j * np.pi * np.outer(np.arange(taps), frequencies) / samplerate)
    else:
        columns = Constraints.response(taps, frequencies, 0, samplerate).C
    return Constraints(np.kron(columns, np.eye(references)), np.zeros(columns.shape[1] * references))


class TimeEngine:
    latency = moves = 0
    fits = False  # it cannot follow a change of delay by itself, so the finder must not rest

    def __init__(
        self,
        samplerate: float,
        channels: int,
        references: int,
        taps: int,
        max_delay: float,
        constraints: Constraints | None,
        sparsity: Sparsity | None,
        protect: tuple[float, ...],
        dtype: np.dtype[Any],
    ) -> None:
        if protect:
            nulls = _protection(taps, references, protect, samplerate, dtype.kind == "c")
            constraints = nulls if constraints is None else constraints & nulls
        self._paths = [TimePath(samplerate, taps, references, constraints, sparsity, dtype) for _ in range(channels)]
        self._taps, self.hop = taps, min(max(4, round(HOP * samplerate)), _LONGEST_HOP)
        self._longest_offset = int(1.1 * max_delay * samplerate)
        self._refresh = max(taps // self.hop, _SPAN)  # hops between fits of the whitening filter
        # Rows: the residuals, the primaries, the references. The hop being filled is at the end.
        length = self._longest_offset + taps + (_SPAN + 1) * self.hop + _ORDER
        self._past = np.zeros((2 * channels + references, length), dtype)
        self._offsets, self._seen = np.zeros(references, np.int64), np.zeros(1, np.int64)
        self._whitener, self._correlation = np.eye(1, _ORDER + 1, dtype=dtype)[0], np.zeros(_ORDER + 1, dtype)

    def state(self) -> State:
        state = {name: getattr(self, "_" + name) for name in ("seen", "past", "offsets", "whitener", "correlation")}
        for index, path in enumerate(self._paths):
            state |= nested(f"path{index}", path.state())
        return state

    def restore(self, state: State) -> None:
        fill(self.state(), state)

    @property
    def activity(self) -> float:
        return max(path.activity for path in self._paths)

    def process(self, frames: Samples, adapt: bool) -> tuple[Samples, Samples]:
        """Return the primaries, and what is to be taken from them."""
        past, hop, channels = self._past, self.hop, len(self._paths)
        primary, start = frames[:, :channels].copy(), 0
        removed = np.empty_like(primary)
        while start < len(frames):
            filled = int(self._seen[0]) % hop
            count = min(len(frames) - start, hop - filled)
            part, stop = slice(start, start + count), past.shape[1] - hop + filled + count
            past[channels:, stop - count : stop] = frames[part].T
            references = self._aligned(stop, count).T
            for index, path in enumerate(self._paths):
                removed[part, index], past[index, stop - count : stop] = path.estimate(references, primary[part, index])
            start += count
            self._seen += count
            if filled + count == hop:
                self._learn(adapt)
                past[:, :-hop] = past[:, hop:]
        return primary, removed

    def _aligned(self, stop: int, count: int) -> Samples:
        rows = zip(self._past[2 * len(self._paths) :], self._offsets, strict=True)
        return np.array([row[stop - offset - count : stop - offset] for row, offset in rows])

    def _whitened(self, rows: Samples) -> Samples:
        return np.array([np.convolve(row, self._whitener, "valid") for row in rows])

    def _refill(self) -> None:
        """Rebuild the input histories, up to the start of the hop at the end of `_past`."""
        history = self._whitened(self._aligned(self._past.shape[1] - self.hop, self._taps + _ORDER)).T
        for path in self._paths:
            path.learner.set_history(history)

    def _fit_whitener(self) -> None:
        recent = self._aligned(self._past.shape[1], _SPAN * self.hop) * np.hanning(_SPAN * self.hop)
        lagged = sliding_window_view(np.pad(recent, ((0, 0), (0, _ORDER))), _ORDER + 1, axis=1)
        self._correlation += 0.2 * (np.einsum("rn,rnk->k", recent.conj(), lagged) - self._correlation)
        if self._correlation[0].real > 1e-100:
            order = np.arange(_ORDER + 1)
            matrix = self._correlation[abs(order[:, None] - order)] / self._correlation[0].real
            matrix = np.tril(matrix) + np.triu(matrix, 1).conj() + _WHITENING_FLOOR * np.eye(_ORDER + 1)
            solution = np.linalg.solve(matrix, order == 0)
            self._whitener[:] = solution / np.linalg.norm(solution)
            self._refill()

    def _wake_stalled(self) -> None:
        span, channels = _SPAN * self.hop, len(self._paths)
        for index, path in enumerate(self._paths):
            if path.may_be_stalled():
                residual = self._whitened(self._past[index : index + 1, -span - _ORDER :])[0]
                references = self._whitened(self._aligned(self._past.shape[1], span + self._taps - 1 + _ORDER))
                if path.restart_if_stalled(residual, references) and channels == 1:
                    self._correlation[:] = 0

    def _learn(self, adapt: bool) -> None:
        hop, channels, hops = self.hop, len(self._paths), int(self._seen[0]) // self.hop
        if adapt and hops % _SPAN == 0:
            self._wake_stalled()
        if adapt and (hops % self._refresh == 0 or hops in (4, 12)):
            self._fit_whitener()
        heard = self._whitened(self._past[: 2 * channels, -hop - _ORDER :])
        references = self._whitened(self._aligned(self._past.shape[1], hop + _ORDER)).T
        for path, residual, primary in zip(self._paths, heard[:channels], heard[channels:], strict=True):
            path.learn(references, primary, residual, adapt)

    def align(self, reference: int, delay: int) -> None:
        """Keep the direct sound in the first part of the taps. Called between hops."""
        taps, offset = self._taps, int(self._offsets[reference])
        lead = min(taps // 8, self.hop)
        wanted = min(max(0, delay - lead), self._longest_offset)
        if wanted == offset or lead // 2 <= delay - offset <= taps // 3:
            return
        self._offsets[reference] = wanted
        self._refill()
        for path in self._paths:
            path.slide(reference, wanted - offset)
            path.filter.set_history(self._aligned(self._past.shape[1] - self.hop, taps).T)

    def delay(self, reference: int) -> float | None:
        return None

    def lead_with(self, channel: int) -> None:
        """Nothing here depends on which microphone the finder listens to."""

    def expect_echo(self) -> None:
        """It has no suppressor to keep on guard."""

    def prepare(self) -> None:
        self._learn(True)

    def rewind(self) -> None:
        """Go back to the start of the stream, with all that has been learnt."""
        self._past[:] = self._seen[:] = 0
        self._refill()
        for path in self._paths:
            path.filter.set_history(self._aligned(self._past.shape[1], self._taps).T)

    def response(self) -> Samples:
        """As (samples, references, microphones)."""
        weights = np.stack([path.filter.weights.conj().reshape(self._taps, -1) for path in self._paths], axis=-1)
        longest = self._offsets.max()
        late = [
            np.pad(weights[:, r], ((offset, longest - offset), (0, 0)))
            for r, offset in enumerate(self._offsets.tolist())
        ]
        return np.stack(late, axis=1)
