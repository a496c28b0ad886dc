"""Score each memory on a hop that it had not yet seen, and choose what it keeps of its past and takes from the hop."""

import numpy as np

from ...base import Samples
from ...compiler.jit import routine
from .memories import LONGEST_ODDS, OUTLIER, QUICKEST, SURPRISE, UNMOVED, Memories, find_leader
from .youth import grow_up, is_resting, weigh_alike

_JUDGED = 16.0  # filter lengths over which errors are compared
_EVIDENCE = 0.25  # independent errors in one sample
_CLEAR_ODDS = 5.0  # as a natural logarithm
_FAR_BEHIND = 2.0  # error power over the least. A filter length of this, and a memory may be out of date
_LEAST_ERROR = 1e-13  # of the error in use, from which the others are reckoned
_FADED = 100.0  # a fall in the input's power that makes the quick memory let go
_LET_GO = 1e-3  # what it keeps of its past after a surprise
_CALM = 1.3  # a hop is calm if its error power is within this factor of the usual
_EXPLAINED = 0.99  # of the primary's power; with less, a faster learner might do better
_SETTLING = 8.0  # filter lengths before the system is believed to move


@routine
def _error(bank: Memories, powers: Samples, memory: int, primary: int) -> float:
    error = powers[primary] + bank.changes[memory, primary]
    return float(max(error, _LEAST_ERROR * powers[primary], 1e-300)) if error < 1e300 else 1e300


@routine
def _score(bank: Memories, powers: Samples, primary: int, count: int) -> float:
    """Add one primary's errors to the odds, and return the least."""
    odds, behind, length = bank.odds[:, primary], bank.behind[:, primary], bank.running[0].length
    least = best = np.inf
    for k in range(len(odds)):
        least = min(least, _error(bank, powers, k, primary) * bank.memories[k].handicap)
    explained = max(0.0, 1 - least / _error(bank, powers, UNMOVED, primary))  # a pause must not wear the odds away
    bank.running[0].unexplained = explained < _EXPLAINED
    kept = np.exp(-explained * count / (_JUDGED * length))
    for k in range(len(odds)):
        excess = np.log(_error(bank, powers, k, primary)) - np.log(least / bank.memories[k].handicap)
        bank.memories[k].excess += min(excess, 100.0) / len(powers)
        bank.memories[k].longest = max(LONGEST_ODDS, kept * odds[k], _EVIDENCE * count * bank.memories[k].grudge)
        odds[k] = kept * odds[k] + _EVIDENCE * count * excess
        if behind[k] < 1:
            behind[k] = min(1.0, max(0.0, behind[k] + count / length * (excess - np.log(_FAR_BEHIND))))
        else:
            behind[k] += count / length
        odds[k] = np.inf if k != UNMOVED and is_resting(bank, k) else odds[k]
        best = min(best, odds[k])
    for k in range(len(odds)):
        odds[k] = min(odds[k] - best, bank.memories[k].longest)
        behind[k] = 0.0 if behind[k] >= 1 and odds[k] < _CLEAR_ODDS else behind[k]
        least = min(least, _error(bank, powers, k, primary))
    return float(least)


@routine
def _remember(bank: Memories, count: int, heard: float, was_surprised: bool) -> None:
    """Choose how much of its past each memory keeps, and its loading."""
    s, played = bank.running[0], bank.played[-1]
    grow_up(bank, len(bank.memories) - 1)
    for k in range(QUICKEST, len(bank.memories)):
        memory, sums = bank.memories[k], bank.played[k]
        span = memory.span * s.length
        keep = np.exp(-count / span) if memory.weight else 0.0
        if memory.yields and memory.weight and not memory.is_young:
            keep = min(keep, span * s.worth / memory.weight)
            if k == QUICKEST and was_surprised:  # this is the first hop that can hold nothing of the old system
                keep *= _LET_GO
            for channel in range(len(played) if k == QUICKEST else 0):
                if played[channel] and sums[channel]:
                    keep = min(keep, _FADED * span * s.worth * played[channel] / sums[channel])
        memory.fade = keep
        # A memory that does not yield takes little from a hop that only it fails on. That may be a glitch in x.
        is_wary = not (memory.yields or bank.memories[-1].is_young)
        memory.worth = s.worth * (min(1.0, OUTLIER * np.exp(-memory.excess)) if is_wary else 1.0)
        if memory.is_young and memory.weight:
            keep *= weigh_alike(bank, k, count)
        memory.keep, memory.samples = keep, memory.fade * memory.samples + count
        memory.weight = keep * memory.weight + memory.worth * count
        memory.heard = keep * memory.heard + memory.worth * count * heard
        for channel in range(len(played)):
            sums[channel] = keep * sums[channel] + memory.worth * count * played[channel]
            bank.loading[k, channel] = memory.loading * s.length * sums[channel] / memory.heard


@routine
def _seems_to_move(bank: Memories) -> bool:
    """Whether a memory that yields is clearly ahead of all that do not."""
    yielding = lasting = np.inf
    for k in range(len(bank.memories)):
        if bank.memories[k].yields:
            yielding = min(yielding, bank.odds[k, 0])
        else:
            lasting = min(lasting, bank.odds[k, 0])
    return bool(yielding + _CLEAR_ODDS < lasting and bank.running[0].age > _SETTLING)


@routine
def _median(values: Samples) -> float:
    """They are sorted in place."""
    for n in range(1, len(values)):
        while n and values[n] < values[n - 1]:
            values[n], values[n - 1], n = values[n - 1], values[n], n - 1
    return float(0.5 * (values[len(values) // 2] + values[(len(values) - 1) // 2]))


@routine
def judge(bank: Memories, powers: Samples, count: int) -> bool:
    """Score a hop, and plan each memory's step. False means that the hop has nothing to teach.

    A hop counts for less the noisier it is, so a talker does little harm. Primaries share that weight, and so G.
    It is their median, which one bad primary cannot move.
    """
    s, live, heard, least, ratios = bank.running[0], 0, 0.0, bank.trust[UNMOVED], bank.trust[QUICKEST]
    is_silent = True
    for k in range(len(bank.memories)):
        bank.memories[k].excess = 0.0
    for played in bank.played[-1]:
        is_silent = is_silent and not played > 0
    for primary in range(len(powers)):
        least[primary] = 0.0 if is_silent or not 1e-280 < powers[primary] < 1e300 else 1.0
        if least[primary]:
            least[primary] = _score(bank, powers, primary, count)
            bank.scales[primary] = bank.scales[primary] or least[primary] / (s.usual or 1.0)
            ratios[live] = np.log(least[primary]) - np.log(bank.scales[primary])
            heard += np.log(_error(bank, powers, UNMOVED, primary)) - np.log(bank.scales[primary])
            live += 1
    if not live:
        return False
    noise, heard = (
        np.exp(max(-600.0, min(_median(ratios[:live]), 600.0))),
        np.exp(max(-600.0, min(heard / live, 600.0))),
    )
    was_surprised, s.surprised = s.surprised, s.usual > 0 and noise > SURPRISE * s.usual
    s.hops += 1
    s.calm = s.calm + 1 if s.usual < _CALM * noise < _CALM * _CALM * s.usual else 0
    kept = max(0.0, 1 - count / min(s.length, s.age * s.length + count))
    s.usual = noise * ((s.usual or noise) / noise) ** kept
    s.depth = kept * s.depth + (1 - kept) * (np.log(heard) - np.log(noise))
    s.worth = 2 / (noise + s.usual)
    for primary in range(len(powers)):
        surprise = least[primary] / (bank.scales[primary] * noise) if least[primary] else 0.0
        for k in range(QUICKEST, len(bank.trust)):
            bank.trust[k, primary] = 0.0 if not surprise else 1.0 if k == QUICKEST else min(1.0, OUTLIER / surprise)
        bank.scales[primary] *= (surprise or 1.0) ** min(0.5, count / (min(_JUDGED, s.age) * s.length + count))
    s.moving, s.age = _seems_to_move(bank), s.age + count / s.length
    _remember(bank, count, heard, was_surprised)
    return True


@routine
def is_favoured(bank: Memories, k: int, primary: int) -> bool:
    """Whether a memory is worth a whole solve."""
    return bool(
        bank.memories[k].is_young
        or (k == QUICKEST and bank.memories[k].fade < _LET_GO)
        or find_leader(bank, primary, primary + 1) == k
    )
