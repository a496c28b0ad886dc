"""Filter the references with no latency, by weights that the core's whitened step learns for all primaries at once."""

from typing import Any

import numpy as np

from ...core.checks import Samples
from ...core.constraints import Constraints, subspace_of
from ...core.sparsity import Sparsity
from ...core.state import State, fill, nested, part, passing, without
from ...core.whitened.step import WhitenedStep
from ..alignment import AUDIO_RATES, longest_offset
from ..subband.engine import SubbandEngine
from .guard import Guard
from .lines import PIECE, Lines
from .paths import Paths
from .room import Room
from .taps import LARGEST_MATRIX, hold_at_any_delay, is_long, protection
from .trim import Trim

_SENSOR_HOP = 0.5  # seconds, at most
_IQ_HOP = 64  # filter lengths, at most: rates are high, and a step costs as much as thousands of samples
_OFFSET_MEMORY, _OFFSET_SAMPLES = 0.64, (8, 8192)  # seconds, and its limits; anything slower is taken for an offset
_ROOM_HOP = 1  # filter lengths, at least: in a room it is the subband engine that has to be quick
_LEAD = 0.008  # seconds of taps kept ahead of the direct sound
_LEAST_DIRECT = 256  # taps that are summed sample by sample
_LARGEST_ROOM = 1 << 22  # weights of all microphones


class TimeEngine:
    latency = 0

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
        iq, size = dtype.kind == "c", taps * references
        is_audio = AUDIO_RATES[0] <= samplerate <= AUDIO_RATES[1] and not iq
        self.is_sensor = is_sensor = samplerate < AUDIO_RATES[0]
        self.slides = is_audio and (constraints is None or hold_at_any_delay(constraints, references))
        # Users count on the taps that their constraints speak of, so those move only for an echo that is nearly lost.
        self._is_reluctant = constraints is not None
        self._longest_offset = longest_offset(max_delay, samplerate) * self.slides
        self._lead = min(taps // 8, round(_LEAD * samplerate))
        if protect:
            nulls = protection(taps, references, protect, samplerate, iq)
            constraints = nulls if constraints is None else constraints & nulls
        self._subspace = subspace = subspace_of(constraints, size)
        if subspace.is_complex and not iq:
            raise ValueError("complex constraints need a complex dtype")

        self._lines = lines = Lines(references, taps, self._longest_offset, dtype)
        longest_hop = int(_SENSOR_HOP * samplerate) + 1 if is_sensor else _IQ_HOP * size if iq else None
        is_room = is_audio and sparsity is None and is_long(taps, references) and size * channels <= _LARGEST_ROOM
        self._step = WhitenedStep(
            taps,
            references,
            subspace,
            dtype,
            primaries=channels,
            longest_hop=longest_hop,
            shortest_hop=_ROOM_HOP * size if is_room else 1,
            largest_matrix=LARGEST_MATRIX,
            offset_memory=0 if iq else int(np.clip(_OFFSET_MEMORY * samplerate, *_OFFSET_SAMPLES)),
            may_be_muted=True,
        )
        self._step.set_sparsity(sparsity)
        self._has_gap = np.array(False)  # whether samples have gone by that the step has not seen
        # The origin f is filtered apart, so that the guard fades only what was learnt, and the constraints still hold.
        direct = max(_LEAST_DIRECT, taps // 8)
        self._paths, self._origin = (
            Paths(lines, channels, direct),
            Paths(lines, 1, direct) if subspace.origin.any() else None,
        )
        # A slow primary often passes through zero while its interference is large, which the guard would mistake.
        self._guard = None if is_sensor else Guard(samplerate, channels)
        self._shifts = np.zeros(2 * channels + references, dtype)  # see `follow_centres`
        self._carried, self._followed = np.split(self._shifts, [channels])

        self.bands: SubbandEngine | None = None
        self._room: Room | None = None
        if is_room:
            self.bands = SubbandEngine(samplerate, channels, references, taps / samplerate, max_delay, (), False)
            trim = None if subspace.mirror else Trim(samplerate, channels, lines, subspace, protect)
            self._room = Room(self.bands, self._step, lines, subspace, trim)
        self._reread()

    @property
    def is_adapting(self) -> bool:
        return self.bands.is_adapting if self.bands else self._step.is_learning

    def process(self, frames: Samples, primary: Samples, removed: Samples, adapt: bool) -> None:
        """Fill the first rows with the primaries, and with what is to be taken from them."""
        step, room, start = self._step, self._room, 0
        primary, removed = primary[: len(frames)], removed[: len(frames)]
        primary[:] = frames[:, : len(self._carried)]
        while start < len(frames):
            listens = not room or (adapt and not room.resting)
            if listens and self._has_gap:
                self._resume()
            count = min(PIECE, step.room(adapt) if listens else PIECE, room.room if room else PIECE)
            piece, self._has_gap[...] = slice(start, min(start + count, len(frames))), not listens
            start = piece.stop
            if count:
                removed[piece] = self._estimate(frames[piece], adapt).T
            if count and listens:
                references = self._lines.latest(piece.stop - piece.start, self._lines.offsets)
                step.take(references.reshape(-1), primary[piece].reshape(-1), adapt)
            if listens and not step.room(adapt):
                self._advance(len(frames) - start)
        removed += self._carried

    def _estimate(self, frames: Samples, adapt: bool) -> Samples:
        lines, count, primaries = self._lines, len(frames), frames[:, : len(self._carried)].T.copy()
        lines.add(frames)
        if self._origin:
            primaries -= (fixed := self._origin.outputs(count))
        if self._room:
            estimates = self._room.estimate(frames, primaries, self._paths, adapt)
        else:
            estimates = self._paths.outputs(count)
        if self._guard:
            self._guard.apply(primaries, estimates)
        return estimates + fixed if self._origin else estimates

    def _advance(self, coming: int) -> None:
        if self._step.advance(coming):
            self._take_weights()
            if self._room:
                self._room.judge()

    def _take_weights(self) -> None:
        self._paths.set(self._step.weights - self._subspace.origin)

    def _reread(self) -> None:
        """The lines' past has changed, so nothing that was summed ahead holds."""
        self._take_weights()
        if self._origin:
            self._origin.set(self._subspace.origin[None])
        if self._room:
            self._room.reread()

    def _resume(self) -> None:
        self._step.resume(self._lines.history())
        if self._room:
            self._room.restart()

    def _weights(self) -> Samples:
        """Those in use, as (channels, taps, references)."""
        origin, weights = self._subspace.origin, self._step.weights
        if self._room:
            weights = self._room.weights(weights - origin) + origin
        return weights.reshape(len(weights), self._lines.taps, -1)

    def follow_centres(self, moved: Samples) -> None:
        """The centres of the frames' columns have moved by this much in all. The estimate goes on as before."""
        of_primaries, of_references = np.split(moves := moved - self._followed, [len(self._carried)])
        if not moves.any():
            return
        # In one assignment, or Ctrl-C could leave an offset for good.
        self._shifts[:] = np.r_[self._carried + self._weights().sum(axis=1) @ of_references, moved]
        self._lines.past[:] -= of_references[:, None]
        self._step.move_offsets(of_references, of_primaries)
        self._reread()

    def align(self, reference: int, delay: int) -> None:
        """Keep the direct sound in the first part of the taps."""
        lines, lead = self._lines, self._lead
        direct, wanted = delay - lines.offsets[reference], min(max(0, delay - lead), self._longest_offset)
        latest = 3 * lines.taps // 4 if self._is_reluctant and not lines.offsets[reference] else lines.taps // 3
        if wanted != lines.offsets[reference] and not lead // 2 <= direct <= latest:
            self._slide(reference, wanted)
        if self._room:
            self._room.aim(reference, delay - lines.offsets[reference])

    def _slide(self, reference: int, offset: int) -> None:
        lines, weights = self._lines, self._step.weights.copy()
        by_tap, source = (
            weights.reshape(len(weights), lines.taps, -1),
            np.arange(lines.taps) + offset - lines.offsets[reference],
        )
        by_tap[..., reference] = by_tap[:, source.clip(0, lines.taps - 1), reference] * (
            source == source.clip(0, lines.taps - 1)
        )
        lines.offsets[reference] = offset
        self._step.restart(np.array([self._subspace.project(row) for row in weights]))
        self._has_gap[...] = True
        self._reread()
        if self._room:
            self._room.renew()

    def prepare(self) -> None:
        """Reach the kernels that only the end of a room's review calls."""
        count = self._room.room if self._room else 1
        noise = np.random.default_rng(0).standard_normal((count, len(self._carried) + len(self._lines.offsets)))
        primary, removed = np.empty((2, count, len(self._carried)), self._carried.dtype)
        self.process(noise.astype(self._carried.dtype), primary, removed, True)

    def rewind(self) -> None:
        """Go back to the start of the stream, with all that has been learnt."""
        self._lines.past[:] = self._shifts[:] = 0
        self._has_gap[...] = True
        self._reread()
        if self._room:
            self._room.rewind()

    def response(self) -> Samples:
        """As (samples, references, microphones)."""
        weights, offsets = self._weights().conj().transpose(1, 2, 0), self._lines.offsets.tolist()
        late = [np.pad(weights[:, r], ((offset, max(offsets) - offset), (0, 0))) for r, offset in enumerate(offsets)]
        return np.stack(late, axis=1)

    def _parts(self) -> dict[str, Any]:
        return {"step": self._step} | ({"bands": self.bands, "room": self._room} if self._room else {})

    def _own_state(self) -> State:
        return (
            self._lines.state()
            | nested("guard", self._guard.state() if self._guard else {})
            | {"carried": self._carried, "has_gap": self._has_gap}
            | passing({"followed": self._followed})
        )

    def state(self) -> State:
        state = self._own_state()
        for name, one in self._parts().items():
            state |= nested(name, one.state())
        return state

    def restore(self, state: State) -> None:
        for name, one in self._parts().items():
            one.restore(part(name, state))
            state = without(name, state)
        fill(self._own_state(), state)
        if not ((self._lines.offsets >= 0) & (self._lines.offsets <= self._longest_offset)).all():
            raise ValueError("its delays are out of range")
        self._reread()
