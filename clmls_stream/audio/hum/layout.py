"""What the hum engine and its kernel agree on. The names of rows and fields are those of the saved state."""

from typing import NamedTuple

from ...core.checks import Samples
from ...core.state import record, rows

# A row holds one number for each harmonic. These are for one channel.
Line = rows(
    __name__, "Line", "real imaginary active step colour gradient_real gradient_imaginary trend_real trend_imaginary"
)
# These are for all channels: e^(j·order·phase), its turn in one sample, and the same as the error filter passes it.
Wave = rows(__name__, "Wave", "real imaginary turn_real turn_imaginary error_real error_imaginary")

RUNNING = record(whole="samples nonfinite musical", real="frequency phase before after")
CHANNEL = record(
    whole="held buried",  # samples for which the input has not changed; whether the hum is far below the signal
    real="last_input last_residual error noise usual weights variance lasting_weights brake offset",
)
SETTINGS = record(whole="hop", real="samplerate pole rumble_pole slowest noise_rate trend_keep lasting_keep")


class Buffers(NamedTuple):
    settings: Samples
    running: Samples
    channels: Samples
    rumble: Samples  # (channels, sections): what each further high-pass of the error takes off
    lines: Samples  # (channels, rows, harmonics)
    waves: Samples  # (rows, harmonics)
