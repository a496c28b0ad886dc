"""What the filter and its kernels agree on: the state record and the rows of weights."""

from typing import Any

import numpy as np

from ..state import record

ZERO: Any = np.int64(0)  # a literal would compile a second copy of the routine that it is passed to
ONE: Any = np.int64(1)
CHUNK = 512  # samples between restorations of the constraints, counted from the start of the stream
SPAN = CHUNK + 80  # a row of scratch with a value for each sample, and room for the last four vectors to overrun
GROUP = 4  # samples that the grouped kernel takes in one pass over the weights
SHORT_ROWS = 5  # of scratch, that the short kernel fills

# Rows of `vectors`, each padded with zeros to whole vectors. The constraints' basis fills the rest; with
# no dense constraint it is one row of zeros.
WEIGHTS, CHECKPOINT, ORIGIN, FREE, INSIDE, DIRECTION, SUBGRADIENT, BASIS = range(8)
DENSE, L1_BUDGET, REWEIGHTED_BUDGET = range(3)

_SETTINGS = record(
    whole="size channels rank mirror pinned penalty normalize head",
    real="mu threshold threshold_share held_share budget slope origin_norm radius tiny huge",
)
RUNNING = record(whole="samples nonfinite", real="level energy held_level held_energy scale start_norm")
STATE = np.dtype(_SETTINGS.descr + RUNNING.descr, align=True)


def scratch_size(padded: int, lanes: int, constraints: int) -> int:
    """Room for the grouped, the folded or the short kernel."""
    return 2 * padded + 2 * (CHUNK + 4 * GROUP) * lanes + max(constraints, SHORT_ROWS) * (SPAN + 2)
