"""Take each input's offset off, so that no engine has to work beside a constant that dwarfs the signal.

A centre is held, not followed: one that wandered with a slow signal would take that signal out of the reference.
"""

import numpy as np

from ..core.checks import Samples
from ..core.kernels.jit import Direct, kernel
from ..core.state import State, fields, record

_OPENING, _LEAST_OPENING = 4.0, 32  # seconds, and samples, in which crossing zero shows that there is no offset
_COLUMN = record(whole="age", real="centre lowest highest")


@kernel
def _centre(columns: Samples, frames: Samples, opening: int) -> None:
    for index in range(len(columns)):
        s = columns[index]
        centre, lowest, highest, age = s.centre, s.lowest, s.highest, s.age
        for n in range(len(frames)):
            value = frames[n, index]
            if age < opening:
                centre = value if age == 0 else 0.0 if value * centre < 0 else centre
                age += age > 0 or value != 0  # a stream may begin with zeros that are not the sensor's
            lowest, highest = min(lowest, value), max(highest, value)
            frames[n, index] = value - centre
        s.centre, s.lowest, s.highest, s.age = centre, lowest, highest, age


class Centring:
    """The centre is a signal's first value, or 0 once it has crossed zero, until `follow_jumps` moves it."""

    def __init__(self, samplerate: float, columns: int) -> None:
        self._columns, self._centre = np.zeros(columns, _COLUMN), Direct(_centre)
        self._opening = max(_LEAST_OPENING, round(_OPENING * samplerate))
        self.clear()

    def state(self) -> State:
        return fields(self._columns)

    def clear(self) -> None:
        self._columns[:] = 0, 0, 1e300, -1e300

    def apply(self, frames: Samples) -> None:
        """In place."""
        self._centre.call(self._columns, frames, self._opening)

    def follow_jumps(self) -> Samples:
        """Move any centre that its signal has left far behind since the last call. Returns how far each has moved."""
        s = self._columns
        middle, span = (s["lowest"] + s["highest"]) / 2, s["highest"] - s["lowest"]
        moves = np.where(abs(middle - s["centre"]) > 2 * span, middle - s["centre"], 0)
        s["centre"], s["lowest"], s["highest"] = np.where(moves, middle, s["centre"]), 1e300, -1e300
        return moves
