"""What the stages of a solve share."""

from typing import NamedTuple

import numpy as np

from ..checks import Samples
from ..kernels.allocation import padded_rows
from ..state import record
from .colour import Colour, filter_of, make_colour
from .cost import INPUT_LEVELS, LEVELS
from .hop import Hops
from .limits import Limits
from .memories import Bank
from .whitener import Whitener, make_whitener, matrices

# Rows of weights. A stage that multiplies takes DIRECTION, and gives PRODUCT.
DIRECTION, PRODUCT, GRADIENT, RESIDUAL, WHITENED, LOADING, EASE, _ROWS = range(8)
_SETTINGS = record(
    whole="first_hop shortest_hop may_be_muted has_offsets is_grouped robust automatic has_budget",
    real="threshold budget slope largest rate",
)
# Of the solve under way: where it is in its plan, and what one stage leaves for a later one.
_SOLVE = record(whole="stage item edges rests is_eased", real="crest slope gained")
# `spent` is the solve's work so far, and `elapsed` the samples since it began. See `schedule.py`.
_CLOCK = record(whole="due seen elapsed solving waiting off_constraints", real="spent")
# Until `advance` must be called again, in samples and in usable ones; and whether the weights have changed.
_TURN = record(whole="room quota published")
_FINDINGS = record(whole="learning moving unexplained coloured", real="age colouring")


class Result(NamedTuple):
    findings: Samples
    weights: Samples  # (primaries, weights)
    played: Samples  # (channels,): the power of its input
    error_filter: Samples  # that the hop passed through


class Work(NamedTuple):
    settings: Samples
    plan: Samples
    solve: Samples
    clock: Samples
    turn: Samples
    hops: Hops
    colour: Colour
    bank: Bank
    limits: Limits
    solved: Result  # as the stages leave it
    ready: Result  # the same, from the sample at which it is due
    weights: Samples  # (primaries, weights): those in use, which only an adapted sample changes
    covariances: Samples  # (memories - 1, flat matrix): each memory's A, for the first taps or for all
    fresh: Samples  # the same, of the hop alone
    whitener: Whitener  # of the memory being solved
    gradients: Samples  # (memories, primaries, weights): Σ conj(g(e))·u over the hop
    grades: Samples  # (memories, weights): how the loading is shared out
    rows: Samples  # (_ROWS, weights)
    column: Samples  # a value for each sample of the hop
    coverage: Samples  # for each frame of its line: the share of the regressors that hold it which are used
    edges: Samples  # the samples at which the hop's use begins or ends
    powers: Samples  # (primaries,): of the hop's errors
    levels: Samples  # (primaries,): of the errors of late
    input_levels: Samples  # (channels,)


def make_work(hops: Hops, bank: Bank, limits: Limits, plan: Samples, head: int) -> Work:
    """`head` is the number of weights whose covariances are kept as a matrix."""
    (memories, primaries, _), size, dtype = bank.weights.shape, hops.size, bank.weights.dtype
    longest, lags = hops.used.shape[1], 1.0 + np.arange(size) // hops.channels

    def result(weights: Samples, played: Samples, error_filter: Samples) -> Result:
        return Result(np.zeros(1, _FINDINGS), weights, played, error_filter)

    def rows(*shape: int) -> Samples:
        return padded_rows(*shape, size, dtype=dtype)

    return Work(
        np.zeros(1, _SETTINGS),
        plan,
        np.zeros(1, _SOLVE),
        np.zeros(1, _CLOCK),
        np.zeros(1, _TURN),
        hops,
        colour := make_colour(dtype),
        bank,
        limits,
        result(bank.in_use, bank.played[-1], filter_of(colour)),
        result(rows(primaries), np.zeros(hops.channels), filter_of(colour).copy()),
        rows(primaries),
        matrices(memories - 1, head, dtype),
        matrices(1, head, dtype)[0],
        make_whitener(head, dtype),
        rows(memories, primaries),
        np.array([lags**grading * np.mean(lags**-grading) for grading in bank.memories["grading"]]),
        rows(_ROWS),
        np.zeros(longest, dtype),
        np.zeros(longest + size // hops.channels),
        np.zeros(longest + 1, np.int64),
        np.zeros(primaries),
        np.zeros(primaries, LEVELS),
        np.zeros(hops.channels, INPUT_LEVELS),
    )
