"""The microphone beam's buffers, and the renewals of its whitened step."""

from typing import Any

import numpy as np

from ..core import bands, checks
from ..core.checks import Samples
from ..core.kernels.lanes import aligned_zeros, padded_rows
from ..core.processor import Engine
from ..core.state import State, fields, fill
from .beam_engine import BeamStats
from .geometry import DEAD, VOICE_BAND, Array, check_array, check_direction, check_frames, unit_vector
from .whitened import ROWS, WEIGHTS, as_matrix, loaded_inverse
from .wideband_kernel import RUNNING, Buffers, run

_FRAME, _SMALL_ARRAY = 0.032, 0.505  # seconds, for an array up to these metres across
_WIDE_FRAME = 0.128  # seconds; a wider array can tell an interferer's early reflections apart, if its frame holds them
_RENEW_EVERY = 16  # frames
_MEMORY = 400.0  # frames that were learnt from
_LOADING, _FIRST_LOADING = 0.015, 3.0  # of the input's power: for each frame learnt from, and to start with
_DIRECTIONS, _MOST_SCAN_BANDS = 72, 160
_NEAR = 0.4  # about the sine of the angle from the look direction within which sound is the talker's


class WidebandEngine(Engine):
    def __init__(
        self, array: Array, samplerate: float, azimuth: float, elevation: float, speed: float, distance: float | None
    ) -> None:
        super().__init__()
        self.array, self.speed = check_array(array), checks.positive("speed", speed)
        self.samplerate = checks.positive("samplerate", samplerate, checks.MAX_SAMPLERATE)
        self._positions = array.positions - array.positions.mean(axis=0)
        self.look = check_direction(azimuth, elevation)
        self.distance = self._checked_distance(distance)
        across = float(np.linalg.norm(self._positions[:, None] - self._positions, axis=2).max())
        # A phase in each band stands in for a delay only if the frame is much longer than the delay.
        frame = max(16, int(samplerate * max(_FRAME if across <= _SMALL_ARRAY else _WIDE_FRAME, 16 * across / speed)))
        checks.whole(
            "the frame length × elements² (from samplerate and the array's size)", frame * len(array) ** 2, 1, 1 << 27
        )
        self._allocate(bands.hop_for(frame))

    def _checked_distance(self, distance: float | None) -> float | None:
        return None if distance is None else checks.positive("distance", distance, 1e9)

    def _allocate(self, hop: int) -> None:
        self._hop, size, elements = hop, bands.OVERLAP * hop, len(self.array)
        self._hertz = hertz = np.fft.rfftfreq(size, 1 / self.samplerate)
        self.latency, self.warm_up_frames = size - 1, hop * _RENEW_EVERY
        voiced = np.flatnonzero((hertz >= min(VOICE_BAND[0], self.samplerate / 16)) & (hertz <= VOICE_BAND[1]))
        voiced = voiced[:: -(-len(voiced) // _MOST_SCAN_BANDS) or 1].copy()
        self._buffers = Buffers(
            bank=bands.make_bank(hop),
            running=np.zeros(1, RUNNING),
            lines=np.zeros((elements, size)),
            pending=aligned_zeros((size,), np.float32),
            spectrum=aligned_zeros((2, len(hertz)), np.float32),
            powers=np.zeros(elements),
            live=np.ones(elements),
            levels=np.zeros((2, len(hertz))),
            vectors=padded_rows(len(hertz), ROWS, elements),
            covariance=padded_rows(len(hertz), elements, elements),
            inverse=padded_rows(len(hertz), elements, elements),
            scan_bands=voiced,
            scan=aligned_zeros((len(voiced) * elements * 2, bands.padded(_DIRECTIONS + 1)), np.float32),
            near=np.zeros(_DIRECTIONS + 1, bool),
            scores=aligned_zeros((1, bands.padded(_DIRECTIONS + 1)), np.float32),
        )
        self._s = self._buffers.running[0]
        self._aim()
        self._renew()

    def _aim(self) -> None:
        """Tabulate the steering vectors of the look, and of the scan, whose first direction is the look itself."""
        b, (azimuth, elevation), positions = self._buffers, self.look, self._positions
        toward = unit_vector(azimuth, elevation)
        ring = unit_vector(azimuth + np.arange(_DIRECTIONS) * 360 / _DIRECTIONS, np.clip(elevation, -45, 45))
        ahead, gains = np.vstack([toward, ring]) @ positions.T, np.ones(len(positions))
        b.near[:] = np.linalg.norm(ahead - ahead[0], axis=1) <= _NEAR * np.linalg.norm(positions, 2)
        if self.distance is not None:
            ranges = np.linalg.norm(self.distance * np.vstack([toward, ring])[:, None] - positions, axis=2)
            ahead[b.near] = self.distance - ranges[b.near]
            gains = self.distance / np.maximum(ranges[0], 0.1 * self.distance)
        turns = 2j * np.pi / self.speed * self._hertz
        self._steering = gains * np.exp(np.multiply.outer(turns, ahead[0]))
        scan = np.exp(-np.multiply.outer(turns[b.scan_bands], ahead.T))
        b.scan[:, : len(b.near)] = np.stack([scan.real, scan.imag], axis=2).reshape(len(b.scan), len(b.near))

    def _renew(self) -> None:
        """Renew G for the present loading, and step to the optimum that goes with it."""
        b, s = self._buffers, self._s
        a, fixed, matrix = self._steering * b.live, self.fixed_weights, as_matrix(b.covariance)
        projector = np.diag(b.live) - fixed[:, :, None] * a[:, None, :].conj()
        loading = b.levels[0] * (_LOADING * s["learnt"] + _FIRST_LOADING)
        inverse = loaded_inverse(matrix, projector, loading) * (loading > 0)[:, None, None]
        as_matrix(b.inverse)[:] = inverse
        b.vectors[:, WEIGHTS, : len(b.live)] = fixed - (inverse @ (matrix @ fixed[..., None]))[..., 0]

    def _review(self) -> None:
        b, s = self._buffers, self._s
        b.powers[:] += 0.3 * (np.mean(b.lines**2, axis=1) - b.powers)
        # Left in, a dead element would be given all the gain. Two thresholds keep one on the edge from flickering.
        live = b.powers >= np.where(b.live, DEAD, 4 * DEAD) * b.powers.mean()
        keep = min(1.0, _MEMORY / (s["learnt"] or 1)) * (live == b.live).all()
        b.covariance[...] *= keep
        b.live[:], s["learnt"] = live, s["learnt"] * keep
        self._renew()

    def process(self, x: Any, adapt: bool) -> Samples:
        frames, bad = checks.zero_nonfinite(check_frames(self.array, "x", x, np.dtype(float)), checks.LARGEST_SOUND)
        output, start = np.empty(len(frames)), 0
        with self.lock:
            s, period = self._s, self._hop * _RENEW_EVERY
            s["nonfinite"] += bad
            while start < len(frames):
                left = period - (int(s["samples"]) + 1 - self._hop) % period  # the first is just before the first frame
                stop = min(len(frames), start + left)
                run(self._buffers, frames[start:stop], output[start:stop], adapt)
                if adapt and stop - start == left:
                    self._review()
                start = stop
        return output

    def steer(self, azimuth: float, elevation: float, distance: float | None) -> None:
        look, distance = check_direction(azimuth, elevation), self._checked_distance(distance)
        with self.lock:
            b, before = self._buffers, self._positions @ unit_vector(*self.look)
            moved = np.linalg.norm(self._positions @ unit_vector(*look) - before)
            if moved > _NEAR * np.linalg.norm(self._positions, 2):  # the new talker may be what was learnt as a rival
                b.covariance[...] = self._s["learnt"] = 0
            self.look, self.distance = look, distance
            self._aim()
            self._renew()

    @property
    def weights(self) -> Samples:
        with self.lock:
            return self._buffers.vectors[:, WEIGHTS, : len(self.array)].copy()

    @property
    def stats(self) -> BeamStats:
        with self.lock:
            return BeamStats(
                int(self._s["samples"]),
                int(self._s["nonfinite"]),
                tuple(np.flatnonzero(self._buffers.live == 0).tolist()),
            )

    def settings(self) -> dict[str, Any]:
        names = ("array", "samplerate", "speed", "distance")
        return {name: getattr(self, name) for name in names} | {"azimuth": self.look[0], "elevation": self.look[1]}

    def state(self) -> State:
        b = self._buffers
        state = fields(b.running) | {name: getattr(b, name) for name in ("pending", "powers", "live", "levels")}
        state |= {"covariance": as_matrix(b.covariance), "whitener": as_matrix(b.inverse)}
        recent = np.roll(b.lines, -int(self._s["samples"]), axis=1)
        return state | {"weights": b.vectors[:, WEIGHTS, : len(b.live)], "recent": recent}

    def use_frame(self, size: int) -> None:
        """A saved beam keeps its own frame, since its weights are for those bands."""
        if size != len(self._buffers.pending):
            self._allocate(checks.whole("the saved hop", size // bands.OVERLAP, 1, 1 << 22))

    def restore(self, state: State) -> None:
        self.use_frame(len(state["pending"]))
        fill(self.state(), state)
        self._buffers.lines[:] = np.roll(state["recent"], int(self._s["samples"]), axis=1)

    @property
    def fixed_weights(self) -> Samples:
        """Those of delay-and-sum."""
        a = self._steering * self._buffers.live
        return np.asarray(a / (abs(a) ** 2).sum(axis=1, keepdims=True))

    def adopt(self, weights: Samples) -> None:
        """Take weights that were learnt in another way, with a covariance for which they are the optimum."""
        b, a, self._s["learnt"] = self._buffers, self._steering * self._buffers.live, _MEMORY
        loading = b.levels[0] * (_LOADING * _MEMORY + _FIRST_LOADING)
        # (A + Λ)w must lie along a. A rival from v = κa - w, which is at less than a right angle to w, does that.
        rival = 4 * (abs(weights) ** 2).sum(axis=1, keepdims=True) * a - weights
        size = loading / (rival.conj() * weights).sum(axis=1).real
        as_matrix(b.covariance)[:] = size[:, None, None] * rival[:, :, None] * rival[:, None, :].conj()
        self._renew()
        b.vectors[:, WEIGHTS, : len(b.live)] = weights
