"""What the subband engine and its kernels agree on. The names of rows and fields are those of the saved state."""

from typing import Any, NamedTuple

from ...core.bands import Bank
from ...core.checks import Samples
from ...core.kernels.jit import inline
from ...core.kernels.lanes import larger, load_row, smaller, store_row
from ...core.kernels.target import FLOATS
from ...core.state import record, rows

TINY = 1e-32

# The vectors of one tap, and of one frame of a reference's spectra.
REAL, IMAGINARY, UNCERTAINTY, TAP = range(0, 4 * FLOATS, FLOATS)
POWER, SLOT = UNCERTAINTY, TAP
FAST, SLOW, KEPT = range(3)

# The search for a path that has moved uses these bands, and this many frames of the primary.
SEARCH_BANDS, SEARCH_FRAMES = 48, 8
SEARCH_STEPS = 32  # delays tried within one hop


# A row holds one number for each band. These are for the fast or the slow filter of one microphone.
Step = rows(__name__, "Step", "real imaginary shrink noise y_real y_imaginary spread")
# These are for one microphone.
Band = rows(
    __name__,
    "Band",
    "d_real d_imaginary out_real out_imaginary estimate level usual_error blend blend_top blend_bottom "
    "trust_top trust_bottom tone_real tone_imaginary spin_real spin_imaginary tonality "
    "echo residual smoothed background leak splatter expected gain",
)
# For one microphone and one reference.
Gain = rows(__name__, "Gain", "primary reference heard played prior")
# For the engine.
Common = rows(__name__, "Common", "omega spared audible turn_real turn_imaginary")

RUNNING = record(
    whole="samples lead kept wait fruitless settling moves quiet",
    real="lag drift evidence reference_peak reference_level",
)
MICROPHONE = record(
    whole="untended",
    real="power error heard shrink activity common estimated whole fit size_error steady_common steady_estimated "
    "steady_whole steady_fit steady_size_error least_misfit misfit presence patience gate talking echoing "
    "typical floor",
)
PLACE = record(whole="offset direct aligned")  # samples of bulk delay, and from there to the direct sound


class Buffers(NamedTuple):
    tuning: Samples
    bank: Bank
    running: Samples
    microphones: Samples
    places: Samples  # (references,)
    tracks: Samples  # (microphones, references) of path_gain.TRACK
    lines: Samples  # (microphones + references, ring of samples)
    pending: Samples  # (microphones, frame): the overlap-add of what is removed
    common: Samples  # (rows, bands)
    bands: Samples  # (microphones, rows, bands)
    steps: Samples  # (microphones, 2, rows, bands)
    gains: Samples  # (microphones, references, rows, bands)
    lengths: Samples  # (groups of bands,): how many of the taps are in use
    priors: Samples  # (references, taps)
    taps: Samples  # (microphones, references, 3, groups of bands, taps × TAP)
    spectra: Samples  # (references, groups of bands, slots × SLOT), delayed by the offset
    scouts: Samples  # the same for the search bands, and with no common delay
    predicted: Samples  # (frames, 2 × SEARCH_BANDS): the kept path's echo of the scouts
    recent: Samples  # (SEARCH_FRAMES + 2, 3 × SEARCH_BANDS): the primary, its residual's power, and two spare rows
    phases: Samples  # (2 × SEARCH_BANDS, SEARCH_STEPS)
    noise: Samples  # (2, values): random phases, for comfort noise


@inline
def follow(table: Samples, row: Any, band: int, value: Any, rate: Any) -> Any:
    """Move a running mean toward `value`, and return it."""
    mean = load_row(table, row, band)
    mean += (value - mean) * rate
    store_row(table, row, band, mean)
    return mean


@inline
def within_unit(value: Any) -> Any:
    return smaller(larger(value, 0), 1)
