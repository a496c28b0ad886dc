"""Take each input's offset off, so that no engine has to work beside a constant that dwarfs the signal."""

from typing import NamedTuple

import numpy as np

from ..core.checks import Samples
from ..core.kernels.jit import kernel, routine
from ..core.kernels.lanes import at, put
from ..core.state import State, fields, passing, record

_OPENING, _LEAST_OPENING = 4.0, 32  # seconds, and samples, in which crossing zero shows that there is no offset
_LEFT_BEHIND = 2.0  # a centre's distance from its signal, over the signal's range
_MEAN_OF = 16  # calls of `move`
_COLUMN = record(whole="age count moves", real="centre lowest highest total moved")


@kernel
def _move(columns: Samples, toward_means: bool, opening: int, moves: Samples) -> None:
    any_has_jumped = False
    for index in range(len(columns)):
        s = columns[index]
        away = (s.lowest if s.lowest == s.highest else s.total / max(s.count, 1)) - s.centre
        has_jumped = abs(away) > _LEFT_BEHIND * (s.highest - s.lowest) and s.count > 0
        moves[index], any_has_jumped = away * (toward_means or has_jumped), any_has_jumped or has_jumped
    for index in range(len(columns)):
        s = columns[index]
        # References that are alike must be centred on the same moments, or their small difference gains an offset.
        s.moves = 1 if any_has_jumped else min(s.moves + 1, _MEAN_OF)
        moves[index] /= s.moves
        s.centre, s.moved = s.centre + moves[index], s.moved + moves[index]
        s.age = opening if moves[index] else s.age
        s.lowest, s.highest, s.total, s.count = 1e300, -1e300, 0.0, 0


class Centring(NamedTuple):
    """The centre is a signal's first value, or 0 once it has crossed zero, until `move` moves it."""

    columns: Samples
    opening: int  # samples

    def state(self) -> State:
        return fields(self.columns) | passing(fields(self.columns, ["moved"]))

    @property
    def has_started(self) -> Samples:
        """Whether each column has held anything but zeros."""
        return np.asarray(self.columns["age"] > 0)

    def clear(self) -> None:
        self.columns[:] = 0, 0, 0, 0, 1e300, -1e300, 0, 0

    def move(self, toward_means: bool) -> Samples:
        """Move any centre that its signal has left far behind since the last call. Returns all moves so far.

        `toward_means` moves them all. That takes the slowest of a signal out with its offset, unless the engine makes
        up for each move.
        """
        _move(self.columns, toward_means, self.opening, np.empty(len(self.columns)))
        return self.columns["moved"]


def make_centring(samplerate: float, columns: int) -> Centring:
    centring = Centring(np.zeros(columns, _COLUMN), max(_LEAST_OPENING, round(_OPENING * samplerate)))
    centring.clear()
    return centring


@routine
def centre_frames(centring: Centring, frames: Samples) -> None:
    """In place. They are contiguous."""
    for index in range(len(centring.columns)):
        s = centring.columns[index]
        centre, lowest, highest, total, age = s.centre, s.lowest, s.highest, s.total, s.age
        for n in range(len(frames)):
            place = n * frames.shape[1] + index
            value = at(frames, place).real
            if age < centring.opening:
                if age == 0:
                    centre, age = value, int(value != 0)  # a stream may begin with zeros that are not the sensor's
                else:
                    centre, age = 0.0 if centre and value * centre < 0 else centre, age + 1
            lowest, highest = value if value < lowest else lowest, value if value > highest else highest
            total += value
            put(frames, place, value - centre)
        s.centre, s.lowest, s.highest, s.total, s.age = centre, lowest, highest, total, age
        s.count += len(frames)
