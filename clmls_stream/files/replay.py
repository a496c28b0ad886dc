"""Run recordings through a processor so that the output lines up with the input."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain

import numpy as np
import soxr
from numpy.typing import ArrayLike

from ..antenna.beamformer import Beamformer
from ..antenna.wideband import WidebandBeamformer
from ..audio.canceller import Canceller
from ..audio.hum.canceller import HumCanceller
from ..core import checks
from ..core.checks import Samples
from ..core.processor import Processor, engine_of, process_frames
from .reader import Reader, warn

_LARGEST_RATIO = 1000
_OPENING, _LARGEST_OPENING = 20, 1 << 20  # seconds, and frames


class Aligned:
    """Takes a processor's latency off its output, and pairs what is left with the input that it came from."""

    def __init__(self, latency: int) -> None:
        self._skip = latency
        self._waiting: Samples | None = None

    def add(self, frames: Samples, output: Samples) -> tuple[Samples, Samples]:
        waiting = frames if self._waiting is None or not len(self._waiting) else np.concatenate([self._waiting, frames])
        output, self._skip = output[self._skip :], max(0, self._skip - len(output))
        self._waiting = waiting[len(output) :]
        return waiting[: len(output)], output


def replay_blocks(stages: Sequence[Processor], blocks: Iterable[Samples]) -> Iterator[tuple[Samples, Samples]]:
    """Through processors one after the other. Yields (input, output): the output is as long, and not late."""
    latency = sum(stage.latency for stage in stages)
    aligned, block = Aligned(latency), None

    def through(frames: Samples) -> tuple[Samples, Samples]:
        return aligned.add(frames, reduce(lambda signal, stage: process_frames(stage, signal), stages, frames))

    for block in blocks:
        yield through(block)
    if block is None:
        raise ValueError("the input holds no samples")
    yield through(np.zeros((latency, block.shape[1]), block.dtype))


def opening(blocks: Iterable[Samples], frames: int) -> tuple[Samples, Iterator[Samples]]:
    """The first frames as one block, and the rest."""
    rest, parts, count = iter(blocks), [], 0
    for block in rest:
        parts.append(block)
        if (count := count + len(block)) >= frames:
            break
    if not parts:
        raise ValueError("the input holds no samples")
    joined = np.concatenate(parts)
    return joined[:frames], chain([joined[frames:]] * (count > frames), rest)


def _opening_length(processor: Processor) -> int:
    return int(min(_OPENING * getattr(processor, "samplerate", np.inf), _LARGEST_OPENING))


def primed(processor: Processor, blocks: Iterable[Samples]) -> Iterator[Samples]:
    """The same blocks, once the processor has learnt from their opening."""
    start, rest = opening(blocks, max(1, _opening_length(processor)))
    engine_of(processor).prime(start)
    return chain([start], rest)


def replay(processor: Processor, *signals: ArrayLike, prime: bool = False) -> Samples:
    """Run whole recordings through a canceller or a beam. The output is as long as the input, and not late.

    Parameters
    ----------
    processor : Canceller, HumCanceller, Beamformer or WidebandBeamformer
        It keeps what it learns.
    signals : arrays
        The arguments of its `process`.
    prime : bool, default False
        Learn from the first 20 s beforehand, as `--prime` does, so that the output is clean from its first sample.

    Examples
    --------
    >>> import clmls_stream as cs
    >>> hum = np.sin(2 * np.pi * 50 * np.arange(5000) / 1000)
    >>> cleaned = replay(cs.HumCanceller(1000), hum, prime=True)
    >>> len(cleaned), bool(abs(cleaned).max() < 0.05)
    (5000, True)
    """
    if not isinstance(processor, Canceller | HumCanceller | Beamformer | WidebandBeamformer):
        raise TypeError(f"processor must be a canceller or a beam, got {type(processor).__name__}")
    wanted, arrays = 1 + isinstance(processor, Canceller), [checks.numeric("a signal", one) for one in signals]
    if len(arrays) != wanted or min(one.ndim for one in arrays) < 1:
        raise TypeError(f"a {type(processor).__name__} replays {wanted} array(s), with time as their first axis")
    checks.same_length("the primary", len(arrays[0]), "the reference", len(arrays[-1]))
    process: Callable[..., Samples] = processor.process
    if prime and len(arrays[0]):
        openings = [one[: max(1, _opening_length(processor))] for one in arrays]
        process(*(one[:0] for one in openings))  # so that a wrong shape is named, and not stacked
        engine_of(processor).prime(np.column_stack(openings))
    output, late = process(*arrays), processor.latency
    silence = [np.zeros((late, *one.shape[1:]), one.dtype) for one in arrays]
    tail = process(*silence, adapt=not isinstance(processor, Beamformer)) if late else output[:0]
    return np.concatenate([output, tail])[late:]


class Resampled:
    """Chosen channels of a recording, read at another sample rate."""

    def __init__(self, recording: Reader, picks: Sequence[int], samplerate: float) -> None:
        self.recording, self._picks, self._ended = recording, list(picks), False
        self.channels, self._ready = len(picks), np.zeros((0, len(picks)))
        own = recording.samplerate or samplerate
        if not 1 / _LARGEST_RATIO <= own / samplerate <= _LARGEST_RATIO:
            raise ValueError(f"{recording.name} is at {own:g} Hz, too far from {samplerate:g} Hz to resample")
        self._resampler, self.is_shifted = None, False
        if abs(own / samplerate - 1) > 1e-9:
            if recording.is_complex:
                raise ValueError(f"{recording.name} is at {own:g} Hz, not {samplerate:g} Hz, and IQ is not resampled")
            warn(f"{recording.name} is resampled from {own:g} to {samplerate:g} Hz")
            self._resampler = soxr.ResampleStream(own, samplerate, len(picks), "float64")
        self._ratio = own / samplerate

    def shift(self, frames: int) -> None:
        """Before any reading: start that many frames later, or, for a negative number, that far in."""
        self.is_shifted, self._ready = True, np.zeros((max(0, frames), self.channels))
        for done in range(0, -frames, 1 << 16):
            self.read(min(1 << 16, -frames - done))

    def read(self, count: int) -> Samples:
        """`count` frames; fewer only at the end."""
        while len(self._ready) < count and not self._ended:
            block = self.recording.read(max(1, int((count - len(self._ready)) * self._ratio)))[:, self._picks]
            self._ended = not len(block)
            if self._resampler:
                # One NaN would otherwise spread over the resampler's whole window.
                block = np.nan_to_num(np.ascontiguousarray(block), posinf=0, neginf=0)
                block = self._resampler.resample_chunk(block, last=self._ended)
            self._ready = np.concatenate([self._ready, block])
        block, self._ready = self._ready[:count], self._ready[count:]
        return block


def beside(primary: Reader, picks: list[int], references: Sequence[Resampled]) -> Iterator[Samples]:
    """Blocks of the primaries and then the references, which are padded or cut to its length."""
    missing = np.zeros(len(references), int)
    for block in primary.blocks():
        parts = [reference.read(len(block)) for reference in references]
        missing += [len(block) - len(part) for part in parts]
        yield np.hstack([block[:, picks], *(np.pad(part, ((0, len(block) - len(part)), (0, 0))) for part in parts)])
    for reference, short in zip(references, missing, strict=True):
        name = reference.recording.name
        if reference.is_shifted:
            continue
        if short > 1:
            warn(
                f"{name} is {short / primary.known_rate():.3g} s shorter than the primary, and was padded with silence"
            )
        elif len(reference.read(2)) > 1:
            warn(f"{name} is longer than the primary, and was cut")
