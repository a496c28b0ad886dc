"""The narrowband beamformer: the core filter with one tap an element, and nothing to match but silence."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core import checks
from ..core.checks import Samples
from ..core.constraints import Constraints
from ..core.filter import CLMLS, CLMS
from ..core.processor import Processor, State, nested
from ..core.sparsity import Sparsity
from .beam import Direction, check_nulls, look_constraints, nearest_in_power
from .geometry import Array, check_array, check_direction, dead_channels
from .step import LONGEST_INTERVAL, StepControl, covariance


@dataclass(frozen=True)
class BeamStats:
    """Snapshots processed, values read as zero, and elements (from 0) left out for being 30 dB below the rest."""

    samples: int
    nonfinite: int
    dead_channels: tuple[int, ...]


class Beamformer(Processor):
    """Keep unit gain toward one direction, and minimise everything else: y = weightsᴴ·snapshot.

    `nulls` are azimuths, or (azimuth, elevation) pairs, held at zero gain. `constraints` are further ones of
    your own. `tolerance` (degrees) protects a wanted signal that is that far from the look direction, or
    that comes through uncalibrated elements. `mu="auto"` sets the step from the SINR that it measures.
    `cost="square"` runs CLMS. `dtype` is complex128 or complex64.

    >>> from clmls_stream import Emitter, Scene
    >>> array = Array.line(8, 0.5)
    >>> scene = Scene(array, 1.0, [Emitter(0, kind="qpsk"), Emitter(40, power_db=30)])
    >>> beam = Beamformer(array, 1.0)
    >>> y = beam.process(scene.read(5000))
    >>> scene.optimum_sinr() - scene.sinr(beam.weights) < 1
    True
    """

    def __init__(
        self,
        array: Array,
        wavelength: float,
        azimuth: float = 0,
        elevation: float = 0,
        *,
        nulls: Sequence[float | Direction] = (),
        tolerance: float = 0,
        constraints: Constraints | None = None,
        sparsity: Sparsity | None = None,
        mu: float | Literal["auto"] = "auto",
        cost: Literal["logarithmic", "square"] = "logarithmic",
        dtype: DTypeLike | None = None,
    ) -> None:
        self._array, self._wavelength = check_array(array), checks.positive("wavelength", wavelength)
        self._nulls, self._tolerance = check_nulls(nulls), checks.number("tolerance", tolerance, 0, 90)
        self._extra = None if constraints is None else Constraints._checked(constraints, len(array))
        checks.choice("cost", cost, ("logarithmic", "square"))
        self._cost = cost
        dtype = checks.sample_type(complex if dtype is None else dtype, ("complex64", "complex128"))
        self._look, self._dead = check_direction(azimuth, elevation), np.zeros(len(array), np.int64)
        constraints, radius = self._constraints_for(self._look)
        kind = CLMS if cost == "square" else CLMLS
        self._filter = kind(1, constraints, channels=len(array), sparsity=sparsity, dtype=dtype)
        self._filter._scalars["radius"] = radius
        # Under one jammer ‖Pu‖² often nears zero, and dividing by it alone would jolt the weights.
        self._filter._scalars["held_share"] = 1
        self._recent = np.zeros((max(256, 4 * len(array)), len(array)), dtype)  # a ring of snapshots
        self._control = StepControl()
        self._silence = np.zeros(LONGEST_INTERVAL, dtype)
        self._residual = self._silence.copy()
        self.mu = mu
        self._remember_construction()

    def process(self, snapshots: ArrayLike, adapt: bool = True) -> Samples:
        """(n, elements) complex → (n,). `adapt=False` holds the weights."""
        frames = self._array._frames("snapshots", snapshots, self._filter.dtype)
        output = np.empty(len(frames), frames.dtype)
        start, control, lms = 0, self._control, self._filter
        while start < len(frames):
            count = min(len(frames) - start, control.until_review if adapt else LONGEST_INTERVAL)
            part = frames[start : start + count]
            # With held_share at 1 the normaliser is twice ‖Pu‖² on average, and the 2 makes up for that.
            lms._scalars["mu"] = 2 * control.step if self._mu == "auto" else self._mu
            lms._scalars["alarm"] = control.alarm
            done = lms._run(part.reshape(-1), self._silence[:count], output[start:], self._residual, adapt)
            self._keep(part[:done])
            start += done
            if adapt and (control.count(done) or lms._scalars["alarmed"]):
                if control.noise_is_due or lms._scalars["alarmed"]:
                    self._leave_out(dead_channels(self._snapshots()))
                control.review(self._snapshots(), lms._live_weights, lms._geometry)
                lms._hold_levels_early()
        return output

    def steer(self, azimuth: float, elevation: float = 0) -> None:
        """Look elsewhere from the next snapshot on. Nulls on the jammers stay where they are."""
        look = check_direction(azimuth, elevation)
        constraints, radius = self._constraints_for(look)
        before, after = (self._array.steering(self._wavelength, *direction) for direction in (self._look, look))
        # A far move drops the old beam, which would only add noise; a small one keeps what was learnt.
        weights = self._filter.weights * abs(np.vdot(before, after) / len(after)) ** 2
        snapshots = self._snapshots()
        self._filter.constraints = constraints
        if snapshots.any():
            recent = covariance(snapshots)
            floor = self._control.noise_floor or recent.trace().real / len(recent)
            self._filter.weights = nearest_in_power(weights, constraints, recent, loading=10 * floor)
        self._filter._scalars["radius"], self._look = radius, look

    def batch_weights(self, snapshots: ArrayLike, loading: float = 0) -> Samples:
        """The batch LCMV solution for these snapshots under the same constraints. Changes nothing.

        `loading` is a power added to the diagonal of their covariance.
        """
        frames = checks.zero_nonfinite(self._array._frames("snapshots", snapshots, np.dtype(complex)), 1e100)[0]
        if not frames.any():
            raise ValueError("the batch solution needs snapshots that are not all zero")
        start = np.zeros(len(self._array))
        return nearest_in_power(start, self._filter._geometry, covariance(frames), checks.number("loading", loading, 0))

    @property
    def array(self) -> Array:
        return self._array

    @property
    def wavelength(self) -> float:
        return self._wavelength

    @property
    def azimuth(self) -> float:
        """The look azimuth. Assigning it steers."""
        return self._look[0]

    @azimuth.setter
    def azimuth(self, value: float) -> None:
        self.steer(value, self.elevation)

    @property
    def elevation(self) -> float:
        """The look elevation. Assigning it steers."""
        return self._look[1]

    @elevation.setter
    def elevation(self, value: float) -> None:
        self.steer(self.azimuth, value)

    @property
    def weights(self) -> Samples:
        """A copy of the weights. Assigning projects them onto the constraints."""
        return self._filter.weights

    @weights.setter
    def weights(self, values: ArrayLike) -> None:
        self._filter.weights = values

    @property
    def mu(self) -> float | Literal["auto"]:
        return self._mu

    @mu.setter
    def mu(self, value: float | Literal["auto"]) -> None:
        self._mu: float | Literal["auto"] = "auto" if value == "auto" else checks.number("mu", value, 0)

    @property
    def sparsity(self) -> Sparsity | None:
        return self._filter.sparsity

    @sparsity.setter
    def sparsity(self, value: Sparsity | None) -> None:
        self._filter.sparsity = value

    @property
    def stats(self) -> BeamStats:
        counts = self._filter.stats
        return BeamStats(counts.samples, counts.nonfinite, dead_channels(self._snapshots()))

    def _constraints_for(self, look: Direction) -> tuple[Constraints, float]:
        extra = self._extra
        if self._dead.any():
            off = Constraints.fixed(len(self._dead), dict.fromkeys(np.flatnonzero(self._dead).tolist(), 0))
            with suppress(ValueError):  # the rest may be too few for the constraints, which come first
                both = off if extra is None else off & extra
                return look_constraints(self._array, self._wavelength, look, self._nulls, self._tolerance, both)
        return look_constraints(self._array, self._wavelength, look, self._nulls, self._tolerance, extra)

    def _leave_out(self, dead: tuple[int, ...]) -> None:
        """Left in, a dead element would be given all the gain, since that makes the quietest output."""
        if dead != tuple(np.flatnonzero(self._dead)):
            self._dead[:] = np.isin(np.arange(len(self._dead)), dead)
            self.steer(*self._look)

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._filter.constraints, self._filter._scalars["radius"] = self._constraints_for(self._look)
        super()._restore(state)  # again, as the constraints have just moved the weights by a rounding error

    def _keep(self, frames: Samples) -> None:
        size = len(self._recent)
        frames = frames[-size:]
        start = (self._filter._scalars["samples"] - len(frames)) % size
        first = min(len(frames), size - start)
        self._recent[start : start + first] = frames[:first]
        self._recent[: len(frames) - first] = frames[first:]

    def _snapshots(self) -> Samples:
        scalars = self._filter._scalars
        kept = self._recent[: scalars["samples"]]
        return checks.zero_nonfinite(kept, float(scalars["huge"]) ** 0.5)[0] if scalars["nonfinite"] else kept

    def _process_frames(self, frames: Samples) -> Samples:
        return self.process(frames)

    def _settings(self) -> dict[str, Any]:
        names = ("array", "wavelength", "nulls", "tolerance", "mu", "cost")
        return {name: getattr(self, "_" + name) for name in names} | {
            "azimuth": self.azimuth,
            "elevation": self.elevation,
            "constraints": self._extra,
            "sparsity": self.sparsity,
            "dtype": self._filter.dtype.name,
        }

    def _state(self) -> State:
        snapshots = self._snapshots()
        self._recent[: len(snapshots)] = snapshots  # saved state is finite
        return (
            {"recent": self._recent, "dead": self._dead}
            | nested("step", self._control.state())
            | nested("filter", self._filter._state())
        )
