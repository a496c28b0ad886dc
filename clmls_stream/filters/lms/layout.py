"""What the filter and its kernels agree on: the state record and the rows of weights."""

CHUNK = 512  # samples between restorations of the constraints, counted from the start of the stream
SPAN = CHUNK + 48  # a row with a value for each sample of a chunk, and some space to overrun
GROUP = 4  # samples that the grouped kernel takes in one pass over the weights
LAGS = 2 * GROUP  # of the input, whose products correct a group's outputs for its own steps and the last group's

# Where rows of the grouped kernel's table start. Before them, row 0 is ‖u‖² and row m is (Pu(n-m))ᴴu(n).
# STEP is the coefficient c, and from ALONG on there is a row of qᴴu for each constraint.
GAIN, THRESHOLD, STEP, ALONG = range(LAGS * SPAN, (LAGS + 4) * SPAN, SPAN)

# Rows of `vectors`, each padded with zeros to whole vectors. The constraints' basis fills the rest; with
# no dense constraint it is one row of zeros.
WEIGHTS, CHECKPOINT, ORIGIN, FREE, INSIDE, DIRECTION, SUBGRADIENT, BASIS = range(8)
DENSE, L1_BUDGET, REWEIGHTED_BUDGET = range(3)


class Running:
    samples: int
    nonfinite: int
    level: float
    energy: float
    held_level: float
    held_energy: float
    scale: float
    start_norm: float


class Scalars(Running):
    """With the settings, which are not saved."""

    size: int
    channels: int
    rank: int
    mirror: int
    pinned: int
    is_cramped: int  # single precision, and dense constraints leave one free weight
    penalty: int
    normalize: int
    head: int
    mu: float
    threshold: float
    threshold_share: float
    held_share: float
    budget: float
    slope: float
    origin_norm: float
    radius: float
    tiny: float
    huge: float


def scratch_size(padded: int, lanes: int, constraints: int) -> int:
    """The grouped kernel's table and dealt rows. The folded and the short kernel need no more."""
    return ALONG + constraints * SPAN + 4 * padded + 2 * (CHUNK + 2 * LAGS) * lanes
