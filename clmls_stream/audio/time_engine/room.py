"""A long filter in a real room, where clocks drift, paths jump and microphones have gates.

The subband engine follows all that, so it learns beside the core's step, and its path is brought onto the constraints.
The step is more exact on a path that stands still, and finds the optimum where the room is
far from the constraints. Each microphone uses whichever has lately left less.
"""

import numpy as np

from ...core.checks import Samples
from ...core.kernels.allocation import padded_rows
from ...core.kernels.jit import Direct, kernel
from ...core.kernels.lanes import at
from ...core.state import State, fields, fill, nested, part, passing, record, without
from ...core.subspace import Subspace
from ...core.whitened.limits import constrain, limits_of
from ...core.whitened.step import WhitenedStep
from ..subband.engine import SubbandEngine
from .lines import Lines
from .paths import Paths
from .trim import Trim

_REVIEW = 8  # of the subband engine's hops: 32 ms
_LOST = 3.0  # the step's error power over the bands', in one review, that hands over at once
_CONVINCING = 0.05  # a sum over hops of the logarithm of the inverse; under a talker, less can be chance
_OUTCLASSED = 2.0  # the first ratio over a hop, at which the step takes a rest to save time
_TRIAL = 4  # filter lengths that it gets first
_FIRST_REST, _LONGEST_REST = 128, 512  # reviews
_FEW_CONSTRAINTS = 16  # more dense ones are met by the plain projection, since the other costs their square
_POWER_FLOOR = 0.5  # of the mean, so that no few taps take the whole change
_RUNNING = record(whole="filled fed adapts scored tried rest resting")
# Energies since the last review; and since the step's last weights came, both errors' energies and their sums.
_CHANNEL = record(whole="step_leads", real="merit error band_error bands_energy bands_sum step_energy step_sum")


@kernel
def _choose(channels: Samples, primaries: Samples, of_step: Samples, estimates: Samples, errors: Samples) -> None:
    """`estimates` are the bands' on entry, and the leader's on exit."""
    for index in range(len(channels)):
        s, primary, estimate, error = channels[index], primaries[index], estimates[index], errors[index]
        bands_energy = bands_sum = step_energy = step_sum = 0.0
        for n in range(len(primary)):
            by_bands, by_step = at(primary, n) - at(estimate, n), at(primary, n) - at(of_step[index], n)
            bands_energy, bands_sum = bands_energy + by_bands * by_bands, bands_sum + by_bands
            step_energy, step_sum = step_energy + by_step * by_step, step_sum + by_step
            if s.step_leads:
                estimate[n] = of_step[index, n]
            error[n] = by_step if s.step_leads else by_bands
        s.error, s.band_error = s.error + (step_energy if s.step_leads else bands_energy), s.band_error + bands_energy
        s.bands_energy, s.bands_sum = s.bands_energy + bands_energy, s.bands_sum + bands_sum
        s.step_energy, s.step_sum = s.step_energy + step_energy, s.step_sum + step_sum


class Room:
    """Its weights and estimates leave out the constraints' origin f, and its primaries are given less f's output."""

    def __init__(
        self, bands: SubbandEngine, step: WhitenedStep, lines: Lines, subspace: Subspace, trim: Trim | None
    ) -> None:
        self._bands, self._step, self._lines, self._trim = bands, step, lines, trim
        channels, self._size = step.weights.shape
        self._weights, self._paths = (
            padded_rows(channels, self._size, dtype=float),
            Paths(lines, channels, _REVIEW * bands.hop),
        )
        self._channels, self._running = np.zeros(channels, _CHANNEL), np.zeros(1, _RUNNING)
        self._interval, self._choose = _REVIEW * bands.hop, Direct(_choose)
        self._limits, self._constrain = limits_of(subspace, np.dtype(float)), Direct(constrain)
        is_few = 0 < subspace.basis.shape[1] <= _FEW_CONSTRAINTS
        self._powers = np.ones(self._weights.shape[1] * is_few)
        self._frames, self._adapts = np.zeros((self._interval, channels + len(lines.offsets))), True
        self._unheard = np.empty((self._interval, channels))  # for the bands' own output
        self._filled = self._fed = self._scored = self._tried = self._rest = 0
        self.resting = 0  # reviews for which the step is to learn nothing
        self._step_is_heard = False

    @property
    def room(self) -> int:
        return self._interval - self._filled

    def estimate(self, frames: Samples, primaries: Samples, step_paths: Paths, adapt: bool) -> Samples:
        """For at most `room` frames, which are the latest in the lines. Primaries and result are (channels, time)."""
        count = len(frames)
        if adapt != self._adapts:
            self._feed_bands(self._filled)
        self._frames[self._filled : self._filled + count], self._adapts = frames, adapt
        estimates, errors = self._paths.outputs(count), np.empty_like(primaries)
        of_step = step_paths.outputs(count) if self._step_is_heard or (adapt and not self.resting) else estimates
        self._choose.call(self._channels, primaries, of_step, estimates, errors)
        if self._trim and adapt:
            self._trim.add_to(estimates, errors)
        self._filled, self._scored = (self._filled + count) % self._interval, self._scored + count
        if not self._filled:
            self._feed_bands(self._interval)
            self._review(adapt)
        return estimates

    def _feed_bands(self, stop: int) -> None:
        """Their path is read only at a review, and they run faster on many frames at once."""
        start, self._fed = self._fed, stop % self._interval
        self._bands.process(self._frames[start:stop], self._unheard, self._unheard, self._adapts)

    def _review(self, adapt: bool) -> None:
        s = self._channels
        if adapt:
            if self._step_is_heard:
                self._lead(s["step_leads"] * (s["error"] <= _LOST * s["band_error"]))
            self.resting = max(0, self.resting - 1)
            self.renew()
        s["error"] = s["band_error"] = 0

    def renew(self) -> None:
        """Take the bands' path as it now is."""
        self._bands.copy_response(self._lines.offsets, self._lines.taps, self._weights)
        if len(self._powers):
            # Speech comes in bursts, so a null costs least where the taps now hold a pause.
            self._lines.measure_powers(self._interval, _POWER_FLOOR, self._powers)
        self._constrain.call(self._limits, self._weights, self._powers)
        self.reread()

    def reread(self) -> None:
        """The weights, or the lines' past, have changed."""
        self._paths.set(self._weights[:, : self._size])

    def judge(self) -> None:
        """The step has new weights. Compare what its last ones left with what the bands did, less any constant."""
        s, count = self._channels, max(1, self._scored)
        of_bands, of_step = (s[f"{one}_energy"] / count - (s[f"{one}_sum"] / count) ** 2 for one in ("bands", "step"))
        self._tried += self._scored
        if self._step.is_learning:
            lead = np.log(of_bands.clip(1e-300)) - np.log(of_step.clip(1e-300))
            s["merit"] = (s["merit"] + lead).clip(-2 * _CONVINCING, 2 * _CONVINCING)
            self._lead(s["merit"] > _CONVINCING * (1 - s["step_leads"]))
            if not (of_step >= _OUTCLASSED * of_bands).all():
                self._rest = 0
            elif self._tried >= _TRIAL * self._size:
                self._rest = self.resting = min(max(_FIRST_REST, 2 * self._rest), _LONGEST_REST)
                self._tried = 0
        self.begin_hop()

    def _lead(self, step_leads: Samples) -> None:
        self._channels["step_leads"], self._step_is_heard = step_leads, bool(step_leads.any())

    def begin_hop(self) -> None:
        s = self._channels
        s["bands_energy"] = s["bands_sum"] = s["step_energy"] = s["step_sum"] = self._scored = 0

    def restart(self) -> None:
        """After a break in the input, or a move of the taps."""
        self.begin_hop()
        if self._trim:
            self._trim.restart()

    def rewind(self) -> None:
        self._filled = self._fed = 0
        self._bands.rewind()
        self.renew()

    def aim(self, reference: int, direct: int) -> None:
        if self._trim:
            self._trim.aim(reference, direct)

    def weights(self, of_step: Samples) -> Samples:
        """Those in use, as (channels, weights)."""
        return np.where(self._channels["step_leads"][:, None], of_step, self._weights[:, : self._size])

    def state(self) -> State:
        self._running[0] = self._filled, self._fed, self._adapts, self._scored, self._tried, self._rest, self.resting
        own = passing(fields(self._running) | fields(self._channels)) | {"weights": self._weights[:, : self._size]}
        return own | {"frames": self._frames} | nested("trim", self._trim.state() if self._trim else {})

    def restore(self, state: State) -> None:
        fill(without("trim", self.state()), without("trim", state))
        self._filled, self._fed, adapts, self._scored, self._tried, self._rest, self.resting = self._running[0].item()
        self._filled, self._adapts = self._filled % self._interval, bool(adapts)
        self._lead(self._channels["step_leads"])
        self.reread()
        if self._trim:
            self._trim.restore(part("trim", state))
