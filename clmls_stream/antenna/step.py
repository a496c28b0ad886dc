"""The beamformer's automatic step.

Jitter in the weights leaks interference in proportion to the wanted signal's power, so a clearer signal
needs a smaller step. A jammer that is new or moving needs a larger one. Reviews weigh the two.
"""

import numpy as np

from ..core.checks import Samples
from ..core.constraints import Constraints
from ..core.processor import State, fields
from .geometry import dead_channels

SHORTEST_INTERVAL, LONGEST_INTERVAL = 64, 32768  # snapshots between reviews
_TRACKING_INTERVAL = 256
_NOISE_INTERVAL = 1 << 19  # the noise floor costs more to measure, and moves less
_STEP_TIMES_SINR = 0.1
_FIRST_STEP, _LARGEST_STEP, _SMALLEST_STEP = 0.02, 0.15, 2e-5
_ALARM = 1.25  # over the output power at the last review
_OPENING = 3.3  # the step is at least this over the snapshots seen
_CHANCE = 6.0  # over the snapshots in a review: the share of the output that seems removable by luck
_RECORD = np.dtype(
    [
        ("seen", "i8"),
        ("due", "i8"),
        ("noise_due", "i8"),
        ("step", "f8"),
        ("noise_floor", "f8"),
        ("boost", "f8"),
        ("alarm", "f8"),
    ]
)


def covariance(snapshots: Samples) -> Samples:
    snapshots = snapshots.astype(complex)
    return np.asarray(snapshots.T @ snapshots.conj() / len(snapshots))


def _noise_floor(snapshots: Samples) -> float:
    """The noise power at one element: the median of the covariance's lowest eigenvalues, dead elements aside."""
    live = np.delete(snapshots, dead_channels(snapshots), axis=1)
    values = np.linalg.eigvalsh(covariance(live))
    values = values[values > 1e-12 * values[-1]]
    return float(np.median(values[values < 4 * values[0]]))


class StepControl:
    def __init__(self) -> None:
        self._record = np.zeros(1, _RECORD)
        self._scalars = self._record[0]
        self._restart()

    def _restart(self) -> None:
        self._record[0] = 0, SHORTEST_INTERVAL, 0, _FIRST_STEP, 0, 0, 0

    def state(self) -> State:
        return fields(self._record)

    @property
    def step(self) -> float:
        return float(self._scalars["step"])

    @property
    def alarm(self) -> float:
        """The output power that calls for a review before it is due."""
        return float(self._scalars["alarm"])

    @property
    def noise_floor(self) -> float:
        return float(self._scalars["noise_floor"])

    @property
    def until_review(self) -> int:
        return min(LONGEST_INTERVAL, max(1, int(self._scalars["due"] - self._scalars["seen"])))

    @property
    def noise_is_due(self) -> bool:
        return bool(self._scalars["seen"] >= self._scalars["noise_due"])

    def count(self, snapshots: int) -> bool:
        """Note some snapshots, and say whether a review is due."""
        self._scalars["seen"] += snapshots
        return bool(self._scalars["seen"] >= self._scalars["due"])

    def review(self, snapshots: Samples, weights: Samples, constraints: Constraints) -> None:
        s, seen = self._scalars, int(self._scalars["seen"])
        output = snapshots @ weights.conj()
        power = float(np.vdot(output, output).real)
        if not 0 < power < np.inf:  # silence: start afresh when something comes
            self._restart()
            return
        if self.noise_is_due:
            s["noise_floor"], s["noise_due"] = _noise_floor(snapshots), seen + min(8 * seen, _NOISE_INTERVAL)

        # The share of the output that one ideal step down the gradient would remove is jammer, not signal.
        gradient = constraints._tangent((output.conj() / power) @ snapshots)
        change = snapshots @ gradient.conj().astype(snapshots.dtype)
        removable = min(
            0.999, abs(np.vdot(change, output)) ** 2 / (float(np.vdot(change, change).real) * power + 1e-300)
        )
        lag = (removable - _CHANCE / len(output)) / (1 - removable) - 1.5 * s["step"]
        s["boost"] = max(s["step"] * (1 + 4 * lag / s["step"]) ** (1 / 3), lag / 8) if lag > 0 else 0.6 * s["boost"]

        noise = s["noise_floor"] * np.vdot(constraints._origin, constraints._origin).real
        steady = max(
            _STEP_TIMES_SINR * noise * len(output) / (power * (1 - removable)),
            _OPENING / seen,
            _SMALLEST_STEP,
        )
        s["step"] = min(max(steady, s["boost"]), _LARGEST_STEP)
        s["alarm"] = _ALARM * power / len(output)
        longest = _TRACKING_INTERVAL if s["boost"] > steady else LONGEST_INTERVAL
        s["due"] = seen + min(max(SHORTEST_INTERVAL, seen // 4), longest)
