"""Which memory to believe. No one length serves both a system that stands still and one that moves.

So several sets of weights learn from the same hops, each with its own memory and loading. The weights in use are their
mix, by how well each predicted the hops that it had not yet seen. Any mix meets the constraints.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import Samples
from ..kernels.allocation import padded_rows
from ..kernels.jit import routine
from ..kernels.lanes import power
from ..kernels.layout import ZERO
from ..kernels.rows import add_multiple, assign, clear, inner
from ..state import State, fields, passing, record
from .limits import Limits, project


class Memory(NamedTuple):
    span: float  # in filter lengths
    loading: float  # 1 expects the weights to explain the primary with nothing to spare
    grading: float = 0  # the power of the lag by which the loading grows
    handicap: float = 1  # on its error power
    prejudice: float = 0  # against it in a tie, as a natural logarithm of the odds
    yields: bool = False  # it takes a rise in the error for a new system, which its past must not outweigh
    youth: float = 0  # filter lengths for which all samples weigh the same, as in plain least squares


# The weights that the step started from. They never move, so they win while there is nothing to learn.
STILL = Memory(np.inf, 0, prejudice=1)
# It can learn to predict a little of the wanted signal, and would cancel that, so it must win clearly.
QUICK = Memory(4, 0.03, handicap=1.5, yields=True)
MEDIUM = Memory(13, 1, prejudice=1, yields=True)
EARLY_TAPS = Memory(1000, 1, grading=2)  # for a path that is far shorter than the filter
# Early errors are mostly the weights' own, and say little of the noise. Weighing by them would waste those samples.
LONG = Memory(4096, 0.01, youth=32)
AUTOMATIC = STILL, QUICK, MEDIUM, EARLY_TAPS, LONG
_STILL, _QUICK = range(2)  # their places in any bank

LEAST_LENGTH = 16  # samples; a shorter filter counts as this long
_JUDGED = 16.0  # filter lengths over which errors are compared
_EVIDENCE = 0.25  # independent errors in one sample
LONGEST_ODDS = 20.0  # as a natural logarithm; any longer would take too long to overturn
_FAR_BEHIND = 2.0  # error power over the least. A filter length of this, and a memory may be out of date
_PATIENCE = (
    3.0  # filter lengths after which it starts again from the leader, unless it has caught up, as after a glitch
)
_OUTLIER = 4.0  # one primary's error power, over what the others would suggest
_FADED = 100.0  # a fall in the input's power that makes the quick memory let go
_LEAST_ERROR = 1e-13  # of the error in use, from which the others are reckoned

_NOISE_RISE = 8.0  # filter lengths in which a young memory takes the noise to rise by e, at most
INFANCY = 3.0  # filter lengths
_SURPRISE = 10.0  # a rise in the error's power that may be a new system
_CALM, _CALM_HOPS = 1.3, 3  # the error's power has kept within this factor, for so many hops
_LET_GO = 1e-3  # what the quick memory then keeps of its past
_CLEAR_ODDS = 5.0
_EXPLAINED = 0.99  # of the primary's power; with less, a faster learner might do better
_SETTLING = 8.0  # filter lengths before that is believed
_ROUNDING = 1e-12  # in power, of single precision
_GIVEN = 0.99  # of the distance from a memory's own weights, that makes assigned weights new ones

_MEMORY = record(
    whole="source is_young is_spoilt", real=" ".join(Memory._fields) + " samples weight heard excess worth fade keep"
)
# The past `is_blurred` once A is only near what it should be. What was learnt under large errors must then stay light.
_RUNNING = record(whole="leader moving unexplained surprised calm is_blurred", real="length usual worth age")


class Bank(NamedTuple):
    running: Samples  # `worth` is 1 over the last hop's noise power, and `usual` that power's running mean
    # Their settings; sums of `samples`, `weight` and `heard` power; this hop's forgetting factor, `fade`; and `keep`,
    # which is that times any change in the weight of the past.
    memories: Samples
    weights: Samples  # (memories, primaries, weights)
    anchors: Samples  # the same: what the loading holds them to
    unsolved: Samples  # the same: b - Aw
    in_use: Samples  # (primaries, weights)
    changes: Samples  # (memories, primaries): the hop's error power, less that of the weights in use
    odds: Samples  # (memories, primaries): against each, as natural logarithms
    behind: Samples  # (memories, primaries): the evidence that it is far behind, up to 1, plus the time since
    trust: Samples  # (memories, primaries): the share of the next step to take
    scales: Samples  # (primaries,): the error power of each, over that of all
    played: Samples  # (memories + 1, channels): the sums of the input's power, and last the hop's own mean
    loading: Samples  # (memories, channels): Λ, before any grading


def fixed(samples: float, size: int) -> tuple[Memory, ...]:
    """Plain RLS with one forgetting factor."""
    return STILL._replace(prejudice=1e9), LONG._replace(span=samples / max(size, LEAST_LENGTH), youth=np.inf)


def make_bank(memories: Sequence[Memory], size: int, channels: int, primaries: int, dtype: np.dtype[Any]) -> Bank:
    count, running, table = len(memories), np.zeros(1, _RUNNING), np.zeros(len(memories), _MEMORY)
    running["length"] = max(size, LEAST_LENGTH)
    for name, values in zip(Memory._fields, zip(*memories, strict=True), strict=True):
        table[name] = values
    weights, anchors, unsolved = padded_rows(3, count, primaries, size, dtype=dtype)
    in_use, scales = padded_rows(primaries, size, dtype=dtype), np.zeros(primaries)
    changes, odds, behind, trust = np.zeros((4, count, primaries))
    played, loading = np.zeros((count + 1, channels)), np.zeros((count, channels))
    return Bank(
        running, table, weights, anchors, unsolved, in_use, changes, odds, behind, trust, scales, played, loading
    )


def bank_state(bank: Bank, size: int) -> State:
    """Views of all that the bank has learnt."""
    return (
        fields(bank.running, ["usual", "age", "is_blurred"])
        | passing(fields(bank.running, ["surprised", "calm"]))
        | fields(bank.memories, ["samples", "weight", "heard", "is_young"])
        | {name: getattr(bank, name)[..., :size] for name in ("weights", "anchors", "unsolved", "in_use")}
        | {"played": bank.played[:-1]}
        | {"odds": bank.odds, "behind": bank.behind, "scales": bank.scales}
    )


def assign_weights(bank: Bank, primary: int, given: Samples) -> bool:
    """Move every memory with the weights in use, and return whether the given ones are new to them all.

    What a memory differs by, it keeps as far as that outweighs the move. So a slight change has a slight effect.
    """
    move = given - bank.in_use[primary]
    distance = np.vdot(move, move).real
    own = bank.weights[:, primary] - bank.in_use[primary]
    spread = np.sum(abs(own) ** 2, axis=1, keepdims=True)
    kept = spread / (spread + distance + 1e-300)
    bank.anchors[:, primary] = given + kept * (bank.anchors[:, primary] - bank.in_use[primary])
    bank.weights[:, primary], bank.in_use[primary] = given + kept * own, given
    bank.unsolved[:, primary] *= kept
    if is_new := bool(kept.max() < 1 - _GIVEN):  # they are used until others have proved better
        bank.odds[_STILL, primary], bank.odds[_QUICK:, primary] = 0, LONGEST_ODDS
    return is_new


@routine
def _start_from(bank: Bank, k: int, primary: int, weights: Samples) -> None:
    assign(bank.weights[k, primary], 1.0, weights)
    assign(bank.anchors[k, primary], 1.0, weights)
    clear(bank.unsolved[k, primary])


@routine
def start_afresh(bank: Bank, limits: Limits, weights: Samples) -> bool:
    """Forget all but these. Returns whether they are other than f, and then they are favoured."""
    distance = 0.0
    for primary in range(len(weights)):
        assign(bank.in_use[primary], 1.0, weights[primary])
        bank.scales[primary] = 0.0
        for j in range(limits.size):
            distance += power(weights[primary, j] - limits.origin[j])
    is_given = distance > _ROUNDING * inner(limits.origin, limits.origin).real
    bank.running[0].usual = bank.running[0].age = bank.running[0].surprised = bank.running[0].calm = 0
    bank.running[0].is_blurred = False
    for k in range(len(bank.memories)):
        memory = bank.memories[k]
        memory.samples, memory.weight, memory.heard, memory.is_young = 0.0, 0.0, 0.0, memory.youth > 0
        for primary in range(len(weights)):
            _start_from(bank, k, primary, weights[primary])
            bank.odds[k, primary], bank.behind[k, primary] = LONGEST_ODDS * (is_given and k != _STILL), 0.0
    return bool(is_given)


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
    bank.running[0].unexplained = explained < _EXPLAINED
    kept = np.exp(-explained * count / (_JUDGED * length))
    for k in range(len(odds)):
        excess = np.log(_error(bank, powers, k, primary)) - np.log(least / bank.memories[k].handicap)
        bank.memories[k].excess += min(excess, 100.0) / len(powers)
        odds[k] = kept * odds[k] + _EVIDENCE * count * excess
        if behind[k] < 1:
            behind[k] = min(1.0, max(0.0, behind[k] + count / length * (excess - np.log(_FAR_BEHIND))))
        else:
            behind[k] += count / length
        odds[k] = np.inf if k != _STILL and is_resting(bank, k) else odds[k]
        best = min(best, odds[k])
    for k in range(len(odds)):
        odds[k] = min(odds[k] - best, LONGEST_ODDS)
        behind[k] = 0.0 if behind[k] >= 1 and odds[k] < _CLEAR_ODDS else behind[k]
        least = min(least, _error(bank, powers, k, primary))
    return float(least)


@routine
def _grow_up(bank: Bank, k: int) -> None:
    """Youth ends with age, or when it does far worse than the starting weights, as it does on a glitch in x."""
    memory, s = bank.memories[k], bank.running[0]
    is_glitch = memory.excess - bank.memories[_STILL].excess > np.log(_SURPRISE) and s.age > INFANCY
    if memory.is_young and memory.youth < np.inf and (is_glitch or memory.samples >= memory.youth * s.length):
        memory.is_young = False
        for behind in bank.behind[k, : 0 if is_glitch else len(bank.in_use)]:
            memory.is_spoilt |= behind >= 1


@routine
def _remember(bank: Bank, count: int, heard: float, was_surprised: bool) -> None:
    """Choose how much of its past each memory keeps, and its loading."""
    s, played = bank.running[0], bank.played[-1]
    _grow_up(bank, len(bank.memories) - 1)
    for k in range(_QUICK, len(bank.memories)):
        memory, sums = bank.memories[k], bank.played[k]
        span = memory.span * s.length
        keep = np.exp(-count / span) if memory.weight else 0.0
        if memory.yields and memory.weight:
            keep = min(keep, span * s.worth / memory.weight)
            if k == _QUICK and was_surprised:  # this is the first hop that can hold nothing of the old system
                keep *= _LET_GO
            for channel in range(len(played) if k == _QUICK else 0):
                if played[channel] and sums[channel]:
                    keep = min(keep, _FADED * span * s.worth * played[channel] / sums[channel])
        memory.fade = keep
        # A memory that does not yield takes little from a hop that only it fails on. That may be a glitch in x.
        is_wary = not (memory.yields or bank.memories[-1].is_young)
        memory.worth = s.worth * (min(1.0, _OUTLIER * np.exp(-memory.excess)) if is_wary else 1.0)
        if memory.is_young and memory.weight:  # its past is weighed again, as this hop is
            earlier = memory.weight / memory.samples
            memory.worth = min(max(s.worth, earlier * np.exp(-count / (_NOISE_RISE * s.length))), 1e100 * earlier)
            keep *= min(1.0, memory.worth / earlier) if s.is_blurred else memory.worth / earlier
        memory.keep, memory.samples = keep, memory.fade * memory.samples + count
        memory.weight = keep * memory.weight + memory.worth * count
        memory.heard = keep * memory.heard + memory.worth * count * heard
        for channel in range(len(played)):
            sums[channel] = keep * sums[channel] + memory.worth * count * played[channel]
            bank.loading[k, channel] = memory.loading * s.length * sums[channel] / memory.heard


@routine
def _seems_to_move(bank: Bank) -> bool:
    """Whether a memory that yields is clearly ahead of all that do not."""
    yielding = lasting = np.inf
    for k in range(len(bank.memories)):
        if bank.memories[k].yields:
            yielding = min(yielding, bank.odds[k, 0])
        else:
            lasting = min(lasting, bank.odds[k, 0])
    return bool(yielding + _CLEAR_ODDS < lasting and bank.running[0].age > _SETTLING)


@routine
def judge(bank: Bank, powers: Samples, count: int) -> bool:
    """Score a hop, and plan each memory's step. False means that the hop has nothing to teach.

    A hop counts for less the noisier it is, so a talker does little harm. Primaries share that weight, and so G.
    """
    s, live, noise, heard, least = bank.running[0], 0, 0.0, 0.0, bank.trust[_STILL]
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
            noise += np.log(least[primary]) - np.log(bank.scales[primary])
            heard += np.log(_error(bank, powers, _STILL, primary)) - np.log(bank.scales[primary])
            live += 1
    if not live:
        return False
    noise, heard = np.exp(max(-600.0, min(noise / live, 600.0))), np.exp(max(-600.0, min(heard / live, 600.0)))
    was_surprised, s.surprised = s.surprised, s.usual > 0 and noise > _SURPRISE * s.usual
    s.calm = s.calm + 1 if s.usual < _CALM * noise < _CALM**2 * s.usual else 0
    s.usual = noise * ((s.usual or noise) / noise) ** max(0.0, 1 - count / s.length)
    s.worth = 2 / (noise + s.usual)
    for primary in range(len(powers)):
        surprise = least[primary] / (bank.scales[primary] * noise) if least[primary] else 0.0
        for k in range(_QUICK, len(bank.trust)):
            bank.trust[k, primary] = 0.0 if not surprise else 1.0 if k == _QUICK else min(1.0, _OUTLIER / surprise)
        bank.scales[primary] *= (surprise or 1.0) ** min(0.5, count / (_JUDGED * s.length))
    s.moving, s.age = _seems_to_move(bank), s.age + count / s.length
    _remember(bank, count, heard, was_surprised)
    return True


@routine
def is_resting(bank: Bank, k: int) -> bool:
    """At first only a young memory is solved, so that solves come quickly. The others keep what they are told."""
    return bool(bank.running[0].age < INFANCY and bank.memories[-1].is_young and k < len(bank.memories) - 1)


@routine
def is_eager(bank: Bank, k: int) -> bool:
    """Whether it is young, and each hop still brings news. It then needs short hops, each solved in full."""
    return bool(bank.memories[k].is_young and bank.running[0].calm < _CALM_HOPS)


@routine
def check_youth(bank: Bank, k: int, primary: int, in_use: float, gained: float) -> None:
    """A young memory takes a large error for its own. One that its solve could not explain was a louder noise.

    `in_use` is the hop's error power, and `gained` what the solve took off the cost, for each sample.
    """
    memory, error = bank.memories[k], bank.memories[k].worth * (in_use + bank.changes[k, primary])
    if memory.is_young and memory.youth < np.inf and not is_resting(bank, _QUICK):
        memory.is_spoilt |= error - gained > max(0.5 * error, _OUTLIER * bank.scales[primary])


@routine
def is_favoured(bank: Bank, k: int, primary: int) -> bool:
    """Whether a memory is worth a whole solve."""
    return bool(
        bank.memories[k].is_young
        or (k == _QUICK and bank.memories[k].fade < _LET_GO)
        or _leader(bank, primary, primary + 1) == k
    )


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
            if bank.behind[k, primary] >= 1 + _PATIENCE and leader != k and not memory.is_young:
                _start_from(bank, k, primary, bank.weights[leader, primary])
                bank.odds[k, primary] = LONGEST_ODDS if bank.memories[leader].is_young else bank.odds[leader, primary]
                bank.behind[k, primary] = 0.0
                restarted += 1
            if not inner(bank.weights[k, primary], bank.weights[k, primary]).real < largest:
                _start_from(bank, k, primary, bank.in_use[primary])
                restarted, source = primaries, _STILL
        other = bank.memories[source]
        is_outdated = 2 * restarted > primaries and (memory.is_spoilt or not other.weight >= memory.weight)
        memory.source, memory.is_spoilt = source if is_outdated else k, False
        if memory.source != k:
            memory.samples, memory.weight, memory.heard = other.samples, other.weight, other.heard
            for channel in range(bank.played.shape[1]):
                bank.played[k, channel] = bank.played[source, channel]


@routine
def mix(bank: Bank, limits: Limits, largest: float) -> float:
    """Renew the weights in use, whose squared norm stays below `largest`. Returns the samples that the leader holds."""
    s, memories = bank.running[0], bank.memories
    for k in range(len(memories)):
        if memories[k].is_spoilt:
            memories[k].is_young = False
            for primary in range(len(bank.in_use)):
                bank.odds[k, primary], bank.behind[k, primary] = 2 * LONGEST_ODDS, 1 + _PATIENCE
    s.leader = _leader(bank, ZERO, len(bank.in_use))
    held = memories[s.leader if s.leader != _STILL else len(memories) - 1].samples
    _restart_stragglers(bank, largest)
    for primary in range(len(bank.in_use)):
        in_use, shares, leader = bank.in_use[primary], 0.0, _leader(bank, primary, primary + 1)
        clear(in_use)
        for k in range(len(memories)):
            against = bank.odds[k, primary] + memories[k].prejudice - bank.odds[leader, primary]
            share = np.exp(-against) if against < LONGEST_ODDS else 0.0
            add_multiple(in_use, share, bank.weights[k, primary])
            shares += share
        assign(in_use, 1 / shares, in_use)
        project(limits, in_use)
    return 0.0 if s.surprised else float(held)
