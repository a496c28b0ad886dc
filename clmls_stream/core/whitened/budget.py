"""A sparsity budget under the whitened step. It is a ceiling on the weights in use; no memory is moved.

The paper's term steps along the subgradient s, which throws small taps back and forth across zero. A step for every
sample averages that out, and a step for every hop does not. So here s is cut short for any tap that would cross.
"""

from collections.abc import Callable

import numpy as np

from ..checks import Samples
from ..kernels.jit import kernel
from ..kernels.lanes import power, scaled
from ..sparsity import L1, Sparsity
from ..subspace import Subspace

_ROUNDS = 10  # in the step's own metric, and at most as many again in the plain one
_MET = 1e-3  # of the budget


@kernel
def _find_excess(weights: Samples, budget: float, slope: float, excess: Samples) -> bool:
    """What shrinking along s must take from each weight to meet the budget. A slope of 0 is the plain ℓ1 norm."""
    shrink = 0.0
    for attempt in range(30):  # Newton's method
        spent = gradient = 0.0
        for j in range(len(weights)):
            size = np.sqrt(power(weights[j]))
            pull = 1 / (1 + (slope * size) ** 2)
            left = max(0.0, size - shrink * pull)
            excess[j] = scaled(weights[j], 1 - left / size if left else 1.0)
            if left:
                spent += 2 / np.pi * np.arctan(slope * left) if slope else left
                gradient += 2 / np.pi * slope * pull / (1 + (slope * left) ** 2) if slope else 1.0
        if spent <= (1 + _MET) * budget and (attempt == 0 or spent >= (1 - _MET) * budget):
            return attempt > 0
        shrink = max(0.5 * shrink, shrink + (spent - budget) / gradient) if gradient else 0.5 * shrink
    return True


def meet_budget(weights: Samples, sparsity: Sparsity, subspace: Subspace, whiten: Callable[[Samples], Samples]) -> None:
    """With v as the excess:  w ← w - Gv · vᴴv/(vᴴGv)"""
    is_plain, excess = isinstance(sparsity, L1), np.empty_like(weights)
    budget = max(sparsity.budget, subspace.least_l1 if is_plain else 0)
    for metric in [whiten] * _ROUNDS + [subspace.tangent] * _ROUNDS:
        if not _find_excess(weights, budget, 0.0 if isinstance(sparsity, L1) else sparsity.slope, excess):
            break
        direction, whole = metric(excess), np.vdot(excess, excess).real
        if (along := np.vdot(excess, direction).real) > 0:
            step = direction * (whole / along)
            # No way back to a budget that can be met is longer than the weights themselves.
            weights -= step * min(1.0, float(np.linalg.norm(weights - subspace.origin) / np.linalg.norm(step)))
    weights[:] = subspace.project(weights)
