"""When a hop closes, how far its solve has got, and when the new weights come into use.

A solve gets a fixed amount of work for each sample after its hop, so no block has to wait for all of it. Its result is
due at the sample that pays for the last of that work. The work may be done sooner, as it is for a long block or before
a save, but the result is held back until then. That is why any blocks give the same output.
"""

import numpy as np

from ...base import Samples
from ...compiler.jit import compact_kernel, inline, routine
from ...compiler.lanes import at, put
from ...compiler.subnormals import flush_subnormals, restore_mode
from ...dsp.rows import assign
from .hop import close, is_usable, take
from .memories import start_afresh
from .predictors import Predictors
from .stages import carry_out
from .toeplitz import Toeplitz
from .work import Result, Work

IDLE, SOLVING, PAYING = range(3)
FINISH = -1
_LOAN = 8  # samples whose work may be done before they have come, so that a small solve is not late at all
_LEAST_TURN = 16  # samples whose work is done at a time, for a caller who brings them one by one


@inline
def _copy_result(source: Result, target: Result) -> None:
    target.findings[0] = source.findings[0]
    for primary in range(len(source.weights)):
        assign(target.weights[primary], 1.0, source.weights[primary])
    for channel in range(len(source.played)):
        put(target.played, channel, at(source.played, channel))
    for lag in range(len(source.error_filter)):
        put(target.error_filter, lag, at(source.error_filter, lag))


@inline
def _begin_solve(work: Work) -> None:
    clock, solve, counts = work.clock[0], work.solve[0], work.hops.counts[0]
    close(work.hops)
    if counts.closed_usable:
        clock.solving, clock.spent, clock.elapsed, solve.stage, solve.item, solve.edges = SOLVING, 0.0, 0, 0, 0, 0


@compact_kernel
def advance(work: Work, t: Toeplitz | None, predictors: Predictors | None, whitens: bool | None, coming: int) -> bool:
    """Do whatever is due, and the work of the samples that are `coming`. Any moment will do for this.

    With `FINISH` for those, it only does the rest of the work. Returns whether the weights in use have changed.
    """
    mode = flush_subnormals()  # what is known of a channel that has died fades into them
    clock, turn, counts, rate = work.clock[0], work.turn[0], work.hops.counts[0], work.settings[0].rate
    while True:
        space = quota = free = work.hops.used.shape[1] - counts.filled
        if clock.solving:
            ahead, is_urgent = min(max(coming, _LEAST_TURN), free), free <= _LOAN or coming == FINISH
            budget = np.inf if is_urgent else rate * (clock.elapsed + ahead + _LOAN)
            is_done = carry_out(work, t, predictors, whitens, budget)
            if coming == FINISH:
                restore_mode(mode)
                return False
            unpaid = min(int(np.ceil(clock.spent / rate)) - clock.elapsed, free)
            if clock.solving == SOLVING and is_done and unpaid <= _LOAN:
                _copy_result(work.solved, work.ready)
                clock.solving, clock.waiting = PAYING, True
            if clock.solving == SOLVING:
                space = unpaid - _LOAN if is_done else min(ahead, free - _LOAN)
            elif unpaid > max(0, clock.due - counts.usable):  # else it is paid for before the hop can close
                space = unpaid
            else:
                clock.solving = IDLE
        if not clock.solving:
            if counts.usable >= clock.due or not free:
                _begin_solve(work)
                continue
            quota = clock.due - counts.usable
        break
    is_published = clock.waiting != 0 and counts.adapted != 0
    if is_published:
        for primary in range(len(work.weights)):
            assign(work.weights[primary], 1.0, work.ready.weights[primary])
        clock.waiting, turn.published = False, True
    turn.space, turn.quota = space, 1 if clock.waiting else quota
    restore_mode(mode)
    return bool(is_published)


@routine
def count_takeable(work: Work, d: Samples, mask: Samples, adapt: bool) -> int:
    """How many of one primary's samples can be taken before `advance` must be called."""
    turn = work.turn[0]
    count, quota = min(len(d), turn.space), turn.quota
    for n in range(count if quota < count else 0):
        quota -= is_usable(d, mask, adapt, n, work.hops.huge)
        if not quota:
            return n + 1
    return int(count)


@routine
def gather(work: Work, x: Samples, d: Samples, mask: Samples, adapt: bool) -> None:
    """Take flat frames, for which there is space."""
    turn, count = work.turn[0], len(x) // work.hops.channels
    turn.quota -= take(work.hops, x, d, mask, adapt)
    turn.space = turn.space - count if turn.quota > 0 else 0
    work.clock[0].elapsed += count


@routine
def restart(work: Work) -> None:
    """Know nothing but the weights in use and the past input."""
    clock = work.clock[0]
    close(work.hops)
    is_given = start_afresh(work.bank, work.limits, work.weights)
    for primary in range(len(work.levels)):
        work.levels[primary].quick = work.levels[primary].slow = 0.0
    # With given weights there is no hurry, and a few samples could be fitted by chance.
    clock.due = work.settings[0].shortest_hop if is_given else work.settings[0].first_hop
    clock.seen = clock.solving = clock.waiting = clock.off_constraints = work.turn[0].space = 0
    work.solve[0].stage = len(work.plan)
