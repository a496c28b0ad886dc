"""The interference canceller: alignment, one of two engines, and a meter."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Samples
from ..core.constraints import Constraints
from ..core.processor import Processor, State, nested
from ..core.sparsity import Sparsity, check_sparsity
from .alignment import AUDIO_RATES, LOOKAHEAD_MARGIN, MAX_DELAY, DelayFinder
from .meter import Meter
from .subband import SubbandEngine
from .time_engine import TimeEngine

DEFAULT_TAIL = 0.25
_SHORT_TAIL = 0.032  # seconds; up to here the time engine converges fast enough, and adds no latency
_FLOAT = np.dtype(float)


@dataclass(frozen=True)
class CancellerStats:
    """`reduction_db` covers about the last second. `delay` is the seconds by which the first reference's echo
    follows it, or None until that is found. `clipped` counts samples of the primary. `warnings` name likely
    mistakes in how the inputs are connected.
    """

    samples: int
    nonfinite: int
    reduction_db: float
    delay: float | None
    clipped: int
    adapting: bool
    warnings: tuple[str, ...]


class Canceller(Processor):
    """Remove from a primary signal whatever can be predicted from one or more references.

    `tail` is the length of the path in seconds, after a bulk delay of up to 0.5 s that is found as it runs.
    `engine` is "subband", "time" or "auto". `constraints` and `sparsity` apply to the time engine's weights;
    constraints also set the number of taps. `protect` lists frequencies (Hz) to leave alone. `suppress` turns
    down the echo that is left, and is not linear. `lookahead` delays the primary by that many seconds, for a
    reference that arrives after its own echo.

    >>> reference = np.random.default_rng(0).standard_normal(32000)
    >>> canceller = Canceller(16000)
    >>> cleaned = canceller.process(0.5 * np.roll(reference, 800), reference)
    >>> round(canceller.stats.delay, 3), bool(cleaned[-8000:].std() < 0.05)
    (0.05, True)
    """

    def __init__(
        self,
        samplerate: float,
        *,
        references: int = 1,
        tail: float = DEFAULT_TAIL,
        engine: Literal["auto", "subband", "time"] = "auto",
        constraints: Constraints | None = None,
        sparsity: Sparsity | None = None,
        protect: Sequence[float] = (),
        suppress: bool = False,
        lookahead: float = 0,
    ) -> None:
        self._samplerate = rate = checks.positive("samplerate", samplerate, checks.MAX_SAMPLERATE)
        self._references = checks.whole("references", references, 1, 64)
        self._tail, self._lookahead = (
            checks.positive("tail", tail),
            checks.number("lookahead", lookahead, 0, 2 * MAX_DELAY),
        )
        checks.choice("engine", engine, ("auto", "subband", "time"))
        checks.choice("suppress", suppress, (True, False))
        check_sparsity(sparsity)
        listed = checks.finite("protect", protect, real=True).reshape(-1)
        self._protect = tuple(
            checks.number("a protected frequency", f, 0, rate / 2) for f in sorted(set(listed.tolist()))
        )
        self._constraints, self._sparsity, self._suppress = constraints, sparsity, bool(suppress)
        taps = self._count_taps()
        self._engine_name = self._choose_engine(engine)

        is_audio = AUDIO_RATES[0] <= rate <= AUDIO_RATES[1]
        self._engine: SubbandEngine | TimeEngine
        if self._engine_name == "subband":
            self._engine = SubbandEngine(rate, references, tail, self._protect, suppress)
        else:
            # Constraints speak of particular taps, so those taps must not slide.
            self._engine = TimeEngine(
                rate, references, taps, constraints, sparsity, self._protect, is_audio and constraints is None
            )
        self._finder = DelayFinder(rate, references, self._engine.hop) if is_audio else None
        self._recent = np.zeros((self._finder.interval if self._finder else 4096, 1 + references))
        self._held = np.zeros(checks.whole("lookahead × samplerate", round(lookahead * rate), 0, checks.MAX_WEIGHTS))
        self._meter, self._warned = Meter(rate), np.zeros(2, np.int64)
        self._fresh_warnings: tuple[str, ...] = ()  # raised once a block is done, in case warnings are errors
        self._warm_up_frames = len(self._recent)
        self._remember_construction()

    def _count_taps(self) -> int:
        taps = max(1, round(min(self._tail * self._samplerate, 1e18)))
        if isinstance(self._constraints, Constraints) and self._tail == DEFAULT_TAIL:
            taps = max(1, self._constraints._size // self._references)
        if taps * self._references > checks.MAX_WEIGHTS:
            raise ValueError(
                f"a tail of {self._tail:g} s at {self._samplerate:g} Hz is {taps * self._references} taps; "
                f"the limit is {checks.MAX_WEIGHTS}"
            )
        Constraints._checked(self._constraints, taps * self._references)
        return taps

    def _choose_engine(self, engine: str) -> str:
        constrained = self._constraints is not None or self._sparsity is not None
        if engine == "auto":
            acoustic = self._tail > _SHORT_TAIL and 8000 <= self._samplerate <= 192000
            engine = "subband" if not constrained and (acoustic or self._suppress) else "time"
        if engine == "subband" and constrained:
            raise ValueError("constraints and sparsity need the time engine; the subband engine takes only protect")
        if engine == "time" and self._suppress:
            raise ValueError("suppress needs the subband engine, and so cannot go with constraints or sparsity")
        return engine

    def process(self, primary: ArrayLike, reference: ArrayLike, adapt: bool = True) -> Samples:
        """(n,) and (n,) or (n, references) → the cleaned (n,), late by `latency`. `adapt=False` holds the path."""
        width, recent = self._references, self._recent
        heard, played = (
            checks.block("primary", primary, 1, _FLOAT),
            checks.block("reference", reference, width, _FLOAT),
        )
        checks.same_length("primary", len(heard), "reference", len(played) // width)
        cleaned = np.empty(len(heard))
        start, filled = 0, self._meter.count("samples") % len(recent)
        while start < len(heard):
            stop = min(len(heard), start + len(recent) - filled)
            frames = recent[filled : filled + stop - start]
            self._meter.admit(heard[start:stop], played[start * width : stop * width], frames)
            if len(self._held):
                queue = np.concatenate([self._held, frames[:, 0]])
                frames[:, 0], self._held[:] = queue[: len(frames)], queue[len(frames) :]
            self._meter.subtract(*self._engine.process(frames, bool(adapt)), cleaned[start:stop])
            if filled + len(frames) == len(recent) and self._finder and adapt:
                self._follow_delay(self._finder)
            start, filled = stop, 0
        messages, self._fresh_warnings = self._fresh_warnings, ()
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return checks.like_input(cleaned, primary)

    def _follow_delay(self, finder: DelayFinder) -> None:
        finder.look(self._recent)
        for reference in np.flatnonzero(finder.found).tolist():
            self._engine.align(reference, max(0, int(finder.delays[reference])))
        if not (finder.identical[0] or finder.lead()):
            return
        known = self._warnings()
        self._warned[0] |= finder.identical[0]
        self._warned[1] = self._warned[1] or finder.lead()
        self._fresh_warnings += tuple(message for message in self._warnings() if message not in known)

    def _warnings(self) -> tuple[str, ...]:
        same, lead = self._warned
        early = (lead + len(self._held)) / self._samplerate
        messages = (
            "the primary and a reference are the same signal, so all is cancelled: was one channel chosen twice?",
            f"the echo comes {1000 * early:.1f} ms before the reference. Are the primary and the reference swapped? "
            f"If not, delay the primary: set lookahead (--lookahead) to {early + LOOKAHEAD_MARGIN:.3f}",
        )
        return tuple(message for message, given in zip(messages, (same, lead), strict=True) if given)

    @property
    def samplerate(self) -> float:
        return self._samplerate

    @property
    def references(self) -> int:
        return self._references

    @property
    def engine(self) -> str:
        """The engine in use: "subband" or "time"."""
        return self._engine_name

    @property
    def latency(self) -> int:
        return self._engine.latency + len(self._held)

    @property
    def response(self) -> Samples:
        """The learnt impulse response, as (samples, references), with the bulk delay and any lookahead in it."""
        return self._engine.response()

    @property
    def stats(self) -> CancellerStats:
        meter, finder = self._meter, self._finder
        found = np.zeros(0) if finder is None else finder.delays[finder.found > 0]
        return CancellerStats(
            meter.count("samples"),
            meter.count("nonfinite"),
            meter.reduction_db,
            (int(found[0]) - len(self._held)) / self._samplerate if len(found) else None,
            meter.count("clipped"),
            self._engine.activity > 1e-3,
            self._warnings(),
        )

    def _process_frames(self, frames: Samples) -> Samples:
        return self.process(frames[:, 0], frames[:, 1:])

    def _settings(self) -> dict[str, Any]:
        names = (
            "samplerate",
            "references",
            "tail",
            "constraints",
            "sparsity",
            "protect",
            "suppress",
            "lookahead",
        )
        return {name: getattr(self, "_" + name) for name in names} | {"engine": self._engine_name}

    def _state(self) -> State:
        state = {"recent": self._recent, "held": self._held, "warned": self._warned} | nested(
            "meter", self._meter.state()
        )
        return (
            state
            | nested("engine", self._engine.state())
            | nested("delay", self._finder.state() if self._finder else {})
        )
