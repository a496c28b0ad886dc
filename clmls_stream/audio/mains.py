"""Find the mains frequency and its harmonics in a spectrum, and follow its phase from hop to hop."""

import numpy as np

from ..core.checks import Samples
from ..core.processor import State

RANGE = 1.0  # Hz either side of 50 or 60 that a grid or a recorder's clock may be off
LARGEST_GAP = 4  # orders from one harmonic to the next, or to the first: a lone high tone is not hum
_PRESENT = 12.0  # a line's power over the median of its surroundings
_SURROUNDINGS = 12.0  # Hz either side
_WANDER = 0.02  # Hz in a second, as a random walk
PHASE, FREQUENCY = range(2)


class Clock:
    """A Kalman filter on the fundamental's phase and frequency."""

    def __init__(self, hop_seconds: float) -> None:
        self._mean, self._covariance = np.zeros(2), np.zeros((2, 2))
        self._motion = np.array([[1, 2 * np.pi * hop_seconds], [0, 1]])
        self._wander = np.diag([0, _WANDER**2 * hop_seconds])

    def state(self) -> State:
        return {"mean": self._mean, "covariance": self._covariance}

    @property
    def phase(self) -> float:
        return float(self._mean[PHASE])

    @property
    def frequency(self) -> float:
        return float(self._mean[FREQUENCY])

    def restart(self, frequency: float) -> None:
        self._mean[FREQUENCY], self._covariance[:] = frequency, 0

    def advance(self) -> None:
        self._mean[:] = self._motion @ self._mean
        self._mean[PHASE] %= 2 * np.pi
        self._covariance[:] = self._motion @ self._covariance @ self._motion.T + self._wander

    def correct(self, which: int, error: float, variance: float) -> None:
        gain = self._covariance[which] / (self._covariance[which, which] + variance)
        self._mean += gain * error
        self._covariance -= np.outer(gain, self._covariance[which])


class Spectrum:
    """Of (time, channels) that has had its offset removed."""

    def __init__(self, samples: Samples, samplerate: float, size: int) -> None:
        self._power = abs(np.fft.rfft(samples * np.hanning(len(samples))[:, None], size, axis=0)) ** 2
        self._step, self.resolution = samplerate / size, samplerate / len(samples)
        self._top = samplerate / 2

    def _prominence(self, frequency: float, reach: float) -> tuple[int, Samples]:
        """(first bin, power over the local floor for each channel) within `reach` Hz of `frequency`."""

        def bins(span: float) -> slice:
            return slice(max(1, round((frequency - span) / self._step) - 1), round((frequency + span) / self._step) + 2)

        around = self._power[bins(max(_SURROUNDINGS, 6 * self.resolution))]
        # The second term keeps a loud tone's side lobes from passing for lines.
        floor = np.median(around, axis=0) + 1e-4 * around.max(axis=0) + 1e-300
        return bins(reach).start, self._power[bins(reach)] / floor

    def line(self, frequency: float, reach: float) -> tuple[float, Samples]:
        """The exact frequency of the peak within `reach` Hz, and its prominence in each channel; zeros for none."""
        first, prominence = self._prominence(frequency, reach)
        pooled = np.log(prominence.sum(axis=1) + 1e-300)
        if len(pooled) >= 3:
            top = 1 + int(pooled[1:-1].argmax())
            left, middle, right = pooled[top - 1 : top + 2]
            if left < middle > right:
                return (first + top + 0.5 * (left - right) / (left - 2 * middle + right)) * self._step, prominence[top]
        return frequency, np.zeros(self._power.shape[1])

    def fit(self, nominal: float, harmonics: int) -> tuple[float, float, Samples]:
        """(fundamental, strength of the evidence, (harmonics, channels) of which lines are there)"""
        present = np.zeros((harmonics, self._power.shape[1]), bool)
        orders = [order for order in range(1, harmonics + 1) if order * nominal < self._top]
        lines = [(*self.line(order * nominal, order * RANGE), order) for order in orders[:LARGEST_GAP]]
        anchors = [(found / order, order) for found, prominence, order in lines if prominence.max() > _PRESENT]
        if not anchors:
            return nominal, 0.0, present

        # Work upward from the lowest line. Each must lie where those below put it, which keeps stray tones out.
        fundamental, weight, evidence, last = anchors[0][0], 0.0, 0.0, 0
        for order in orders[anchors[0][1] - 1 :]:
            if order * fundamental >= self._top or order > last + LARGEST_GAP:
                break
            doubt = self.resolution * (0.25 + (3 * order / np.sqrt(weight) if weight else 1))
            found, prominence = self.line(order * fundamental, doubt)
            if prominence.max() > _PRESENT and abs(found - order * fundamental) <= doubt:
                present[order - 1], last = prominence > _PRESENT, order
                sharpness = order**2 * min(prominence.max(), 1e4)
                weight += sharpness
                fundamental += sharpness / weight * (found / order - fundamental)
                evidence += np.log(prominence.max() / _PRESENT) / order
        return fundamental, evidence, present
