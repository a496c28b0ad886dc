"""A sparsity budget under least squares. It is a ceiling on the weights in use; no memory is moved.

The paper's term steps along the subgradient s, which throws small taps back and forth across zero. A step for every
sample averages that out, and a step for every hop does not. So here s is cut short for any tap that would cross.
With v as the excess that is left, each round does  w ← w - Gv · vᴴv/(vᴴGv).
"""

import numpy as np

from ...base import Samples
from ...compiler.jit import kernel, routine
from ...compiler.lanes import power, scaled
from ...dsp.rows import add_multiple, assign, inner
from ..sparsity import L1, Sparsity
from ..subspace import Subspace
from .limits import Limits, project, tangent
from .whitener import Whitener, whiten

ROUNDS = 10  # in the metric of G, and at most as many again in the plain one
_MET = 1e-3  # of the budget


def budget_and_slope(sparsity: Sparsity, subspace: Subspace) -> tuple[float, float]:
    """A slope of 0 is the plain ℓ1 norm."""
    if isinstance(sparsity, L1):
        return max(sparsity.budget, subspace.least_l1), 0.0
    return sparsity.budget, sparsity.slope


@routine
def find_excess(weights: Samples, budget: float, slope: float, excess: Samples) -> bool:
    """What shrinking along s must take from each weight to meet the budget. False if it is met."""
    shrink = 0.0
    for attempt in range(30):  # Newton's method
        spent = gradient = 0.0
        for j in range(len(weights)):
            size = np.sqrt(power(weights[j]))
            pull = 1 / (1 + power(slope * size))
            left = max(0.0, size - shrink * pull)
            excess[j] = scaled(weights[j], 1 - left / size if left else 1.0)
            if left:
                spent += 2 / np.pi * np.arctan(slope * left) if slope else left
                gradient += 2 / np.pi * slope * pull / (1 + power(slope * left)) if slope else 1.0
        if spent <= (1 + _MET) * budget and (attempt == 0 or spent >= (1 - _MET) * budget):
            return attempt > 0
        shrink = max(0.5 * shrink, shrink + (spent - budget) / gradient) if gradient else 0.5 * shrink
    return True


@routine
def shrink_along(limits: Limits, weights: Samples, excess: Samples, direction: Samples) -> None:
    """`direction` is Gv or Pv. The excess is written over."""
    whole, along = inner(excess, excess).real, inner(excess, direction).real
    if along > 0:
        assign(excess, 1.0, weights)
        add_multiple(excess, -1.0, limits.origin)
        # No way back to a budget that can be met is longer than the weights themselves.
        longest = np.sqrt(inner(excess, excess).real / inner(direction, direction).real)
        add_multiple(weights, -min(whole / along, longest), direction)
        project(limits, weights)


@kernel
def meet_budget(
    whitener: Whitener, limits: Limits, weights: Samples, rows: Samples, budget: float, slope: float
) -> None:
    """All rounds at once, for a beam. `rows` is space for two."""
    for turn in range(2 * ROUNDS):
        if not find_excess(weights, budget, slope, rows[0]):
            break
        assign(rows[1], 1.0, rows[0])
        if turn < ROUNDS:
            whiten(whitener, limits, rows[1:])
        else:
            tangent(limits, rows[1])
        shrink_along(limits, weights, rows[0], rows[1])
