"""The time-domain engine: the constrained filter itself, with no latency.

One copy of the filter makes the output with its weights held. After every short hop, a second copy learns
from that hop and hands its weights over. Learning afterwards lets the step depend on what the hop held,
and lets it use whitened signals, on which speech converges as fast as noise. Both signals get the same
whitening, so the path between them is unchanged.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.checks import Samples
from ..core.constraints import Constraints
from ..core.filter import CLMLS
from ..core.jit import kernel
from ..core.lanes import flush_subnormals, restore_mode
from ..core.processor import State, fields, nested
from ..core.sparsity import Sparsity
from . import path_gain
from .alignment import MAX_DELAY

_HOP = 0.008  # seconds
_ORDER = 32  # of the whitening filter
_WHITENING_FLOOR = 2e-2  # empty parts of the spectrum are lifted by 17 dB at most
_PRIOR, _CONFIDENCE, _WANDER, _FLOOR = 2.0, 0.6, 5e-5, 1e-6
_ALPHA = 1e5  # over the level of the whitened primary
_MOVED, _MOVED_RATE = 3.0, 0.03
RUNNING = np.dtype(
    [
        ("seen", "i8"),
        *((name, "f8") for name in ("doubt", "against", "explained", "heard", "error", "activity")),
    ]
)


@kernel
def _guard(primary: Samples, estimate: Samples, sums: Samples, quick: float, steady: float) -> None:
    """Fade the estimate, in place, wherever subtracting it would add energy."""
    mode = flush_subnormals()
    for n in range(len(primary)):
        d, y = primary[n], estimate[n]
        sums[0] += steady * (d * y - sums[0])
        sums[1] += steady * (y * y - sums[1])
        sums[2] += quick * (d * d - sums[2])
        sums[3] += quick * (y * y - sums[3])
        target = min(1.0, max(0.0, 1.5 * sums[0] / (sums[1] + 1e-300)))
        sums[4] += quick * (target - sums[4])
        # An estimate far above all that was heard cannot wait for the steady sums, and outdates them.
        ceiling = min(4 * sums[2] / (sums[3] + 1e-300), (16 * sums[2] + 4 * d * d) / (y * y + 1e-300))
        if y and sums[4] ** 2 > ceiling:
            sums[0], sums[1], sums[4] = (1 - quick) * sums[0], (1 - quick) * sums[1], np.sqrt(ceiling)
        estimate[n] = sums[4] * y
    restore_mode(mode)


def _protection(taps: int, references: int, frequencies: tuple[float, ...], samplerate: float) -> Constraints:
    nulls = Constraints.response(taps, frequencies, 0, samplerate)
    return Constraints(np.kron(nulls.C, np.eye(references)), np.zeros(len(nulls.z) * references))


class TimeEngine:
    latency = 0

    def __init__(
        self,
        samplerate: float,
        references: int,
        taps: int,
        constraints: Constraints | None,
        sparsity: Sparsity | None,
        protect: tuple[float, ...],
        movable: bool,
    ) -> None:
        if protect:
            nulls = _protection(taps, references, protect, samplerate)
            constraints = nulls if constraints is None else constraints & nulls
        self._learner = CLMLS(taps, constraints, channels=references, sparsity=sparsity, dtype=float)
        self._filter = CLMLS(taps, constraints, channels=references, dtype=float)
        self.hop = min(max(4, round(_HOP * samplerate)), 2048)
        self._rates = 1 / max(8, 0.004 * samplerate), 1 / max(100, 0.06 * samplerate)
        self._longest_offset = int(1.1 * MAX_DELAY * samplerate) if movable else 0
        self._refresh = max(1, taps // self.hop, 32)  # hops between fits of the whitening filter
        # Rows: the residual, the primary, the references. The hop being filled is at the end.
        self._past = np.zeros((2 + references, self._longest_offset + max(taps, 32 * self.hop) + _ORDER + self.hop))
        self._offsets = np.zeros(references, np.int64)
        self._whitener, self._correlation = np.eye(1, _ORDER + 1)[0], np.zeros(_ORDER + 1)
        self._track, self._sums = np.zeros(path_gain.SIZE), np.zeros(5)
        self._running = np.zeros(1, RUNNING)
        self._running["doubt"] = _PRIOR

    def state(self) -> State:
        names = ("past", "offsets", "whitener", "correlation", "track", "sums")
        own = fields(self._running) | {name: getattr(self, "_" + name) for name in names}
        return own | nested("learner", self._learner._state()) | nested("filter", self._filter._state())

    @property
    def activity(self) -> float:
        return float(self._running["activity"][0])

    def process(self, frames: Samples, adapt: bool) -> tuple[Samples, Samples]:
        """Return the primary, and what is to be taken from it."""
        s, past, hop = self._running[0], self._past, self.hop
        primary, removed = frames[:, 0].copy(), np.empty(len(frames))
        start = 0
        while start < len(frames):
            filled = int(s["seen"]) % hop
            count = min(len(frames) - start, hop - filled)
            part, stop = slice(start, start + count), past.shape[1] - hop + filled + count
            past[1:, stop - count : stop] = frames[part].T
            removed[part], past[0, stop - count : stop] = self._filter.process(
                self._aligned(stop, count).T, primary[part], False
            )
            start, s["seen"] = start + count, s["seen"] + count
            if filled + count == hop:
                self._learn(adapt)
                past[:, :-hop] = past[:, hop:]
        _guard(primary, removed, self._sums, *self._rates)
        return primary, removed

    def _aligned(self, stop: int, count: int) -> Samples:
        return np.array(
            [
                row[stop - offset - count : stop - offset]
                for row, offset in zip(self._past[2:], self._offsets, strict=True)
            ]
        )

    def _whitened(self, rows: Samples) -> Samples:
        return np.array([np.convolve(row, self._whitener, "valid") for row in rows])

    def _refill(self) -> None:
        """Rebuild the learner's input history, up to the start of the hop at the end of `_past`."""
        history = self._aligned(self._past.shape[1] - self.hop, self._learner.taps + _ORDER)
        self._learner._regressor[:] = self._whitened(history).T[::-1].ravel()

    def _fit_whitener(self) -> None:
        recent = self._aligned(self._past.shape[1], 32 * self.hop) * np.hanning(32 * self.hop)
        lagged = sliding_window_view(np.pad(recent, ((0, 0), (0, _ORDER))), _ORDER + 1, axis=1)
        self._correlation += 0.2 * (np.einsum("rn,rnk->k", recent, lagged) - self._correlation)
        if self._correlation[0] > 1e-100:
            order = np.arange(_ORDER + 1)
            matrix = self._correlation[abs(order[:, None] - order)] / self._correlation[0]
            solution = np.linalg.solve(matrix + _WHITENING_FLOOR * np.eye(_ORDER + 1), order == 0)
            self._whitener[:] = solution / np.linalg.norm(solution)
            self._refill()

    def _learn(self, adapt: bool) -> None:
        """One hop of a scalar Kalman filter: the step is the share of the error that the weights are to blame for."""
        s, learner, hop = self._running[0], self._learner, self.hop
        hops = int(s["seen"]) // hop
        if adapt and (hops % self._refresh == 0 or hops in (4, 12)):
            self._fit_whitener()
        residual, primary = self._whitened(self._past[:2, -hop - _ORDER :])
        references = self._whitened(self._aligned(self._past.shape[1], hop + _ORDER))
        heard, error = primary @ primary / hop, residual @ residual / hop
        adapt = adapt and heard > 0
        step = 0.0
        if adapt:
            weights, regressor = learner._live_weights, learner._history
            played = (regressor @ regressor + np.vdot(references, references)) / (len(regressor) + references.size)
            s["doubt"] *= path_gain.follow_gain(self._track, heard, played, 2.0, 1.0)
            s["heard"] += 0.2 * (heard - s["heard"])
            s["error"] += 0.2 * (error - s["error"])
            if s["error"] > 4 * max(
                s["heard"], self._track[path_gain.PRIMARY]
            ):  # the weights were learnt from a reference that was only noise
                learner.weights = weights * np.sqrt(s["heard"] / s["error"])
                s["error"] = s["heard"]
            # An error that runs against the estimate means that the path has moved.
            estimate = primary - residual
            weight = 1 / (heard + error + s["heard"])
            s["against"] += _MOVED_RATE * (-weight * (residual @ estimate) / hop - s["against"])
            s["explained"] += _MOVED_RATE * (weight * (estimate @ estimate) / hop - s["explained"])
            s["doubt"] = max(s["doubt"], _MOVED * (s["against"] / (s["explained"] + 0.03)) ** 2 * (weights @ weights))
            step = min(1.0, s["doubt"] * played / (max(error, s["error"]) + 1e-300))
            wander = _WANDER * (weights @ weights) + _FLOOR * self._track[path_gain.GAIN]
            s["doubt"] = s["doubt"] * np.exp(-_CONFIDENCE * step * hop / len(weights)) + wander
            s["doubt"] = min(s["doubt"], _PRIOR * max(self._track[path_gain.GAIN], weights @ weights) or _PRIOR)
            learner.mu, learner.alpha = step, _ALPHA / max(s["heard"], 1e-200)
        s["activity"] += 0.05 * (step - s["activity"])
        learner.process(references.T, primary, adapt)
        self._filter._live_weights[:] = learner._live_weights

    def align(self, reference: int, delay: int) -> None:
        """Keep the direct sound in the first part of the taps. Called between hops."""
        taps, offset = self._filter.taps, int(self._offsets[reference])
        lead = min(taps // 8, self.hop)
        wanted = min(max(0, delay - lead), self._longest_offset)
        if wanted == offset or lead // 2 <= delay - offset <= taps // 3:
            return
        weights = self._learner.weights.reshape(taps, -1)
        source = np.arange(taps) + wanted - offset
        weights[:, reference] = weights[source.clip(0, taps - 1), reference] * ((source >= 0) & (source < taps))
        self._learner.weights = self._filter.weights = weights.ravel()
        self._offsets[reference] = wanted
        self._running["doubt"] = _PRIOR * self._track[path_gain.GAIN] or _PRIOR
        self._refill()
        self._filter._regressor[:] = self._aligned(self._past.shape[1] - self.hop, taps).T[::-1].ravel()

    def response(self) -> Samples:
        weights = self._filter.weights.reshape(self._filter.taps, -1).T
        longest = self._offsets.max()
        return np.column_stack(
            [np.pad(w, (offset, longest - offset)) for w, offset in zip(weights, self._offsets, strict=True)]
        )
