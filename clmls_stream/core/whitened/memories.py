"""Which memory to believe. No one length serves both a system that stands still and one that moves.

So several sets of weights learn from the same hops, each with its own memory and loading. The weights in use are their
mix, by how well each predicted the hops that it had not yet seen. Any mix meets the constraints.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import Samples
from ..kernels.allocation import padded_rows
from ..kernels.jit import kernel, routine
from ..kernels.layout import ZERO
from ..kernels.rows import add_multiple, assign, clear, inner
from ..state import State, fields, record
from .limits import Limits, project


class Memory(NamedTuple):
    span: float  # in filter lengths
    loading: float  # 1 expects the weights to explain the primary with nothing to spare
    grading: float = 0  # the power of the lag by which the loading grows
    handicap: float = 1  # on its error power
    prejudice: float = 0  # against it in a tie, as a natural logarithm of the odds
    yields: bool = False  # it takes a rise in the error for a new system, which its past must not outweigh


# The weights that the step started from. They never move, so they win while there is nothing to learn.
STILL = Memory(np.inf, 0, prejudice=1)
# It can learn to predict a little of the wanted signal, and would cancel that, so it must win clearly.
QUICK = Memory(4, 0.03, handicap=1.5, yields=True)
MEDIUM = Memory(13, 1, prejudice=1, yields=True)
EARLY_TAPS = Memory(1000, 1, grading=2)  # for a path that is far shorter than the filter
LONG = Memory(4096, 0.01)
_STILL, _QUICK = range(2)  # their places in any bank

LEAST_LENGTH = 16  # samples; a shorter filter counts as this long
_JUDGED = 16.0  # filter lengths over which errors are compared
_EVIDENCE = 0.25  # independent errors in one sample
LONGEST_ODDS = 20.0  # as a natural logarithm; any longer would take too long to overturn
_FAR_BEHIND = 2.0  # error power over the least. A filter length of this, and a memory starts again from the leader
_OUTLIER = 4.0  # one primary's error power, over what the others would suggest
_FADED = 100.0  # a fall in the input's power that makes a memory that yields let go
_LEAST_ERROR = 1e-13  # of the error in use, from which the others are reckoned

_MEMORY = record(whole="source", real=" ".join(Memory._fields) + " samples weight heard keep")
_RUNNING = record(whole="leader", real="length usual worth")


class Bank(NamedTuple):
    running: Samples  # `worth` is 1 over the last hop's noise power, and `usual` that power's running mean
    memories: Samples  # their settings; sums of `samples`, `weight` and `heard` power; and the next step's `keep`
    weights: Samples  # (memories, primaries, weights)
    in_use: Samples  # (primaries, weights)
    changes: Samples  # (memories, primaries): the hop's error power, less that of the weights in use
    odds: Samples  # (memories, primaries): against each, as natural logarithms
    behind: Samples  # (memories, primaries): the evidence that it is far behind
    trust: Samples  # (memories, primaries): the share of the next step to take
    scales: Samples  # (primaries,): the error power of each, over that of all
    played: Samples  # (memories + 1, channels): the sums of the input's power, and last the hop's own mean
    loading: Samples  # (memories, channels): Λ, before any grading


def make_bank(memories: Sequence[Memory], size: int, channels: int, primaries: int, dtype: np.dtype[Any]) -> Bank:
    count, running, table = len(memories), np.zeros(1, _RUNNING), np.zeros(len(memories), _MEMORY)
    running["length"] = max(size, LEAST_LENGTH)
    for name, values in zip(Memory._fields, zip(*memories, strict=True), strict=True):
        table[name] = values
    weights, in_use = padded_rows(count, primaries, size, dtype=dtype), padded_rows(primaries, size, dtype=dtype)
    changes, odds, behind, trust = np.zeros((4, count, primaries))
    played, loading = np.zeros((count + 1, channels)), np.zeros((count, channels))
    return Bank(running, table, weights, in_use, changes, odds, behind, trust, np.zeros(primaries), played, loading)


def bank_state(bank: Bank, size: int) -> State:
    """Views of all that the bank has learnt."""
    return (
        fields(bank.running, ["usual"])
        | fields(bank.memories, ["samples", "weight", "heard"])
        | {"weights": bank.weights[..., :size], "in_use": bank.in_use[:, :size], "played": bank.played[:-1]}
        | {"odds": bank.odds, "behind": bank.behind, "scales": bank.scales}
    )


def favour_still(bank: Bank) -> None:
    """Weights that were given are used until others have proved better."""
    bank.odds[_QUICK:] = LONGEST_ODDS


@routine
def _error(bank: Bank, powers: Samples, memory: int, primary: int) -> float:
    error = powers[primary] + bank.changes[memory, primary]
    return float(max(error, _LEAST_ERROR * powers[primary], 1e-300)) if error < 1e300 else 1e300


@routine
def _score(bank: Bank, powers: Samples, primary: int, count: int) -> float:
    """Add one primary's errors to the odds, and return the least."""
    odds, behind, length = bank.odds[:, primary], bank.behind[:, primary], bank.running[0].length
    least = best = np.inf
    for k in range(len(odds)):
        least = min(least, _error(bank, powers, k, primary) * bank.memories[k].handicap)
    explained = max(0.0, 1 - least / _error(bank, powers, _STILL, primary))  # a pause must not wear the odds away
    kept = np.exp(-explained * count / (_JUDGED * length))
    for k in range(len(odds)):
        excess = np.log(_error(bank, powers, k, primary)) - np.log(least / bank.memories[k].handicap)
        odds[k] = kept * odds[k] + _EVIDENCE * count * excess
        behind[k] = max(0.0, behind[k] + count / length * (excess - np.log(_FAR_BEHIND)))
        best = min(best, odds[k])
    for k in range(len(odds)):
        odds[k] = min(odds[k] - best, LONGEST_ODDS)
        least = min(least, _error(bank, powers, k, primary))
    return float(least)


@routine
def _remember(bank: Bank, count: int, heard: float) -> None:
    """Choose how much of its past each memory keeps, and its loading."""
    s, played = bank.running[0], bank.played[-1]
    for k in range(_QUICK, len(bank.memories)):
        memory, sums = bank.memories[k], bank.played[k]
        span = memory.span * s.length
        keep = np.exp(-count / span)
        if memory.yields and memory.weight:
            keep = min(keep, span * s.worth / memory.weight)
            for channel in range(len(played)):
                if played[channel] and sums[channel]:
                    keep = min(keep, _FADED * span * s.worth * played[channel] / sums[channel])
        memory.keep, memory.samples = keep, keep * memory.samples + count
        memory.weight = keep * memory.weight + s.worth * count
        memory.heard = keep * memory.heard + s.worth * count * heard
        for channel in range(len(played)):
            sums[channel] = keep * sums[channel] + s.worth * count * played[channel]
            bank.loading[k, channel] = memory.loading * s.length * sums[channel] / memory.heard


@kernel
def judge(bank: Bank, powers: Samples, count: int) -> bool:
    """Score a hop, and plan each memory's step. False means that the hop has nothing to teach.

    A hop counts for less the noisier it is, so a talker does little harm. Primaries share that weight, and so G.
    """
    s, live, noise, heard, least = bank.running[0], 0, 0.0, 0.0, bank.trust[_STILL]
    is_silent = True
    for power in bank.played[-1]:
        is_silent = is_silent and not power > 0
    for primary in range(len(powers)):
        least[primary] = 0.0 if is_silent or not 1e-280 < powers[primary] < 1e300 else 1.0
        if least[primary]:
            least[primary] = _score(bank, powers, primary, count)
            bank.scales[primary] = bank.scales[primary] or least[primary] / (s.usual or 1.0)
            noise += np.log(least[primary]) - np.log(bank.scales[primary])
            heard += np.log(_error(bank, powers, _STILL, primary)) - np.log(bank.scales[primary])
            live += 1
    if not live:
        return False
    noise, heard = np.exp(max(-600.0, min(noise / live, 600.0))), np.exp(max(-600.0, min(heard / live, 600.0)))
    s.usual = noise * ((s.usual or noise) / noise) ** max(0.0, 1 - count / s.length)
    s.worth = 2 / (noise + s.usual)
    for primary in range(len(powers)):
        surprise = least[primary] / (bank.scales[primary] * noise) if least[primary] else 0.0
        for k in range(_QUICK, len(bank.trust)):
            bank.trust[k, primary] = 0.0 if not surprise else 1.0 if k == _QUICK else min(1.0, _OUTLIER / surprise)
        bank.scales[primary] *= (surprise or 1.0) ** min(0.5, count / (_JUDGED * s.length))
    _remember(bank, count, heard)
    return True


@routine
def _leader(bank: Bank, first: int, last: int) -> int:
    """The memory with the best odds over these primaries."""
    leader, best = 0, np.inf
    for k in range(len(bank.odds)):
        against = 0.0
        for primary in range(first, last):
            against += bank.odds[k, primary] + bank.memories[k].prejudice
        if against < best:
            leader, best = k, against
    return leader


@routine
def _restart_stragglers(bank: Bank, largest: float) -> None:
    """Weights that are far behind are replaced by the leader's. If most are, the memory is out of date too."""
    s, primaries = bank.running[0], len(bank.in_use)
    for k in range(_QUICK, len(bank.memories)):
        memory, restarted, source = bank.memories[k], 0, s.leader
        for primary in range(primaries):
            leader = _leader(bank, primary, primary + 1)
            if bank.behind[k, primary] > 1 and leader != k:
                assign(bank.weights[k, primary], 1.0, bank.weights[leader, primary])
                bank.odds[k, primary], bank.behind[k, primary] = bank.odds[leader, primary], 0.0
                restarted += 1
            if not inner(bank.weights[k, primary], bank.weights[k, primary]).real < largest:
                assign(bank.weights[k, primary], 1.0, bank.in_use[primary])
                restarted, source = primaries, _STILL
        other = bank.memories[source]
        memory.source = source if 2 * restarted > primaries and not other.weight >= memory.weight else k
        if memory.source != k:
            memory.samples, memory.weight, memory.heard = other.samples, other.weight, other.heard
            for channel in range(bank.played.shape[1]):
                bank.played[k, channel] = bank.played[source, channel]


@kernel
def mix(bank: Bank, limits: Limits, information: Samples, largest: float) -> float:
    """Renew the weights in use, whose squared norm stays below `largest`. Returns the samples that the leader holds.

    `information` has a padded row for each memory but the still one.
    """
    s, memories = bank.running[0], bank.memories
    s.leader = _leader(bank, ZERO, len(bank.in_use))
    held = memories[s.leader if s.leader != _STILL else len(memories) - 1].samples
    _restart_stragglers(bank, largest)
    for k in range(_QUICK, len(memories)):
        if memories[k].source == _STILL:
            clear(information[k - 1])
        elif memories[k].source != k:
            assign(information[k - 1], 1.0, information[memories[k].source - 1])
    for primary in range(len(bank.in_use)):
        in_use, shares = bank.in_use[primary], 0.0
        clear(in_use)
        for k in range(len(memories)):
            against = bank.odds[k, primary] + memories[k].prejudice
            share = np.exp(-against) if against < LONGEST_ODDS else 0.0
            add_multiple(in_use, share, bank.weights[k, primary])
            shares += share
        assign(in_use, 1 / shares, in_use)
        project(limits, in_use)
    return float(held)
