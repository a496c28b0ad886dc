"""A block's way into the canceller's filters and out again, as one kernel on each side of them.

A device's block is so short that each call from Python, and each array handed over, would show in its time.
"""

from typing import NamedTuple

from ..core.checks import Samples
from ..core.kernels.jit import kernel
from ..core.kernels.subnormals import flush_subnormals, restore_mode
from .centring import Centring, centre_frames
from .delay import Delay, pass_through
from .meter import Meter, admit, subtract
from .wiring import Wiring, watch_references


class Passage(NamedTuple):
    """Each table has a row for each sample of an interval."""

    recent: Samples  # the primaries, and then the references
    primary: Samples  # from the filters: the centred primaries, as late as their estimate,
    removed: Samples  # and what is to be taken from them
    cleaned: Samples
    meter: Meter
    held: Delay  # the lookahead
    late: Delay  # the filters' latency
    centring: Centring  # of no columns for IQ, whose 0 Hz is a frequency like any other
    wiring: Wiring


@kernel
def take_in(passage: Passage, start: int, stop: int) -> None:
    """Make these rows of `recent` fit for the filters. The primaries go on to the first rows of `cleaned`."""
    frames = passage.recent[start:stop]
    admit(passage.meter, frames)
    if len(passage.held.ring):
        pass_through(passage.held, frames, frames)
    pass_through(passage.late, frames, passage.cleaned)
    centre_frames(passage.centring, frames)


@kernel
def give_out(passage: Passage, start: int, stop: int, adapt: bool) -> None:
    """Finish the first rows of `cleaned`."""
    mode = flush_subnormals()
    subtract(passage.meter, passage.primary, passage.removed, passage.cleaned[: stop - start])
    if stop == len(passage.recent):
        watch_references(passage.wiring, passage.meter, passage.recent, adapt)
    restore_mode(mode)
