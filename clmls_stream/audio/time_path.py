"""What the time engine learns for one microphone.

One copy of the filter makes the output with its weights held. After every short hop, a second copy learns from that
hop and hands its weights over. Learning afterwards lets the step depend on what the hop held.
"""

from typing import Any

import numpy as np
from scipy import fft

from ..core.checks import Samples
from ..core.constraints import Constraints
from ..core.engine import FilterEngine
from ..core.kernels.jit import kernel
from ..core.kernels.lanes import power
from ..core.kernels.subnormals import flush_subnormals, restore_mode
from ..core.sparsity import Sparsity
from ..core.state import State, fields, nested, record
from . import path_gain

HOP = 0.008  # seconds
_PRIOR, _CONFIDENCE, _WANDER, _FLOOR = 2.0, 0.6, 5e-5, 1e-6
_ALPHA = 1e5  # over the level of the whitened primary
_MOVED, _MOVED_RATE = 3.0, 0.03
_BEYOND_CHANCE = 40.0  # a squared correlation, over its variance
_RUNNING = record(real="uncertainty against explained heard error played activity")
_GUARD = record(real="common estimated quick_heard quick_estimated gain")


@kernel
def _guard(primary: Samples, estimate: Samples, memory: Samples, quick: float, steady: float) -> None:
    """Fade the estimate, in place, wherever subtracting it would add energy."""
    mode = flush_subnormals()
    s = memory[0]
    for n in range(len(primary)):
        heard, estimated = power(primary[n]), power(estimate[n])
        s.common += steady * ((primary[n] * np.conj(estimate[n])).real - s.common)
        s.estimated += steady * (estimated - s.estimated)
        s.quick_heard += quick * (heard - s.quick_heard)
        s.quick_estimated += quick * (estimated - s.quick_estimated)
        s.gain += quick * (min(1.0, max(0.0, 1.5 * s.common / (s.estimated + 1e-300))) - s.gain)
        # An estimate far above all that was heard cannot wait for the steady sums, and outdates them.
        ceiling = min(
            4 * s.quick_heard / (s.quick_estimated + 1e-300), (16 * s.quick_heard + 4 * heard) / (estimated + 1e-300)
        )
        if estimated and s.gain**2 > ceiling:
            s.common, s.estimated, s.gain = (1 - quick) * s.common, (1 - quick) * s.estimated, np.sqrt(ceiling)
        estimate[n] *= s.gain
    restore_mode(mode)


def _energy(values: Samples) -> float:
    return float(np.vdot(values, values).real)


def _correlation(signal: Samples, rows: Samples) -> Samples:
    """Of `signal` with each of the longer `rows`, wherever it fits."""
    size = fft.next_fast_len(rows.shape[1])
    return np.asarray(
        fft.ifft(fft.fft(rows, size) * fft.fft(signal, size).conj())[:, : rows.shape[1] - len(signal) + 1]
    )


class TimePath:
    def __init__(
        self,
        samplerate: float,
        taps: int,
        references: int,
        constraints: Constraints | None,
        sparsity: Sparsity | None,
        dtype: np.dtype[Any],
    ) -> None:
        self.learner = FilterEngine(taps, constraints, channels=references, sparsity=sparsity, dtype=dtype)
        self.filter = FilterEngine(taps, constraints, channels=references, dtype=dtype)
        self._usual_hop = HOP * samplerate
        self._rates = 1 / np.clip(0.004 * samplerate, 8, 1024), 1 / np.clip(0.06 * samplerate, 100, 16384)
        self._running, self._level, self._guard = (
            np.zeros(1, _RUNNING),
            np.zeros(1, path_gain.TRACK),
            np.zeros(1, _GUARD),
        )
        self._s, self._track = self._running[0], self._level[0]
        self._s["uncertainty"] = _PRIOR

    def state(self) -> State:
        own = fields(self._running) | nested("level", fields(self._level)) | nested("guard", fields(self._guard))
        return own | nested("learner", self.learner.state()) | nested("filter", self.filter.state())

    @property
    def activity(self) -> float:
        return float(self._s["activity"])

    def estimate(self, references: Samples, primary: Samples) -> tuple[Samples, Samples]:
        """What is to be taken from the primary, and the residual of the whole estimate."""
        primary = np.ascontiguousarray(primary)
        estimate, residual = self.filter.process(references, primary, False)
        _guard(primary, estimate, self._guard, *self._rates)
        return estimate, residual

    def learn(self, references: Samples, primary: Samples, residual: Samples, adapt: bool) -> None:
        """From one hop of whitened signals."""
        adapt = adapt and bool(primary.any())
        step = self._plan_step(references, primary, residual) if adapt else 0.0
        self._s["activity"] += 0.05 * (step - self._s["activity"])
        self.learner.process(references, primary, adapt)
        self.filter.adopt_weights(self.learner.weights)

    def _plan_step(self, references: Samples, primary: Samples, residual: Samples) -> float:
        """A scalar Kalman filter: the step is the share of the error that the weights are to blame for."""
        s, track, learner, hop = self._s, self._track, self.learner, len(primary)
        heard, error, history = _energy(primary) / hop, _energy(residual) / hop, learner.history
        played, gain = (_energy(history) + _energy(references)) / (len(history) + references.size), track["gain"]
        path_gain.follow_gain(track, heard, played, 2.0, 1.0)
        s["uncertainty"] *= (track["gain"] or 1.0) / (gain or 1.0)
        for name, value in (("heard", heard), ("error", error), ("played", played)):
            s[name] += 0.2 * (value - s[name])
        if s["error"] > 4 * max(
            s["heard"], track["primary"]
        ):  # the weights were learnt from a reference that was only noise
            learner.set_weights(learner.weights * np.sqrt(s["heard"] / s["error"]))
            s["error"] = s["heard"]

        # An error that runs against the estimate means that the path has moved.
        estimate, weight, norm = primary - residual, 1 / (heard + error + s["heard"]), _energy(learner.weights)
        s["against"] += _MOVED_RATE * (-weight * np.vdot(residual, estimate).real / hop - s["against"])
        s["explained"] += _MOVED_RATE * (weight * _energy(estimate) / hop - s["explained"])
        uncertainty = max(s["uncertainty"], _MOVED * (s["against"] / (s["explained"] + 0.03)) ** 2 * norm)
        step = min(1.0, uncertainty * played / (max(error, s["error"]) + 1e-300))
        uncertainty = uncertainty * np.exp(-_CONFIDENCE * step * hop / learner.size) + min(
            1.0, hop / self._usual_hop
        ) * (_WANDER * norm + _FLOOR * track["gain"])
        s["uncertainty"] = min(uncertainty, _PRIOR * max(track["gain"], norm) or _PRIOR)
        learner.set_mu(step)
        learner.set_alpha(_ALPHA / max(s["heard"], 1e-200))
        return float(step)

    def may_be_stalled(self) -> bool:
        """Little is removed, and the primary is far louder for this reference than the gain that sets the step.

        That is so under a talker, and also after a click or a fall in the reference's own level.
        """
        s, track = self._s, self._track
        return bool(s["error"] > 0.03 * s["heard"] and track["primary"] > 10 * track["gain"] * s["played"] > 0)

    def restart_if_stalled(self, residual: Samples, references: Samples) -> bool:
        """A residual that follows the reference is no talker: measure the levels afresh, and learn at full speed."""
        residual, references = residual / (abs(residual).max() or 1), references / (abs(references).max() or 1)
        variance = _correlation(abs(residual) ** 2, abs(references) ** 2).real
        if not (
            abs(_correlation(residual, references)) ** 2 > _BEYOND_CHANCE * (variance + 1e-6 * variance.max())
        ).any():
            return False
        self._level[:] = self._guard[:] = 0
        self._s["uncertainty"] = _PRIOR
        self.learner.forget_levels()
        return True

    def slide(self, reference: int, samples: int) -> None:
        """Move one reference's weights that much earlier, and be ready to learn them anew."""
        taps = self.learner.taps
        weights, source = self.learner.weights.reshape(taps, -1), np.arange(taps) + samples
        weights[:, reference] = weights[source.clip(0, taps - 1), reference] * ((source >= 0) & (source < taps))
        self.learner.set_weights(weights.ravel())
        self.filter.adopt_weights(self.learner.weights)
        self._s["uncertainty"] = _PRIOR * self._track["gain"] or _PRIOR
