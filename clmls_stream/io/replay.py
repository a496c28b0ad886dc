"""Run recordings through a processor so that the output lines up with the input."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import soxr

from ..core.checks import Samples
from ..core.processor import Processor
from .recording import Recording, warn

_LARGEST_RATIO = 1000


class Aligned:
    """Takes a processor's latency off its output, and pairs what is left with the input that it came from."""

    def __init__(self, latency: int) -> None:
        self._skip = latency
        self._waiting: Samples | None = None

    def add(self, frames: Samples, output: Samples) -> tuple[Samples, Samples]:
        waiting = frames if self._waiting is None else np.concatenate([self._waiting, frames])
        output, self._skip = output[self._skip :], max(0, self._skip - len(output))
        self._waiting = waiting[len(output) :]
        return waiting[: len(output)], output


def replay(processor: Processor, blocks: Iterable[Samples]) -> Iterator[tuple[Samples, Samples]]:
    """Yield (input, output) block by block: the output is as long as the input, and not late."""
    aligned, block = Aligned(processor.latency), None
    for block in blocks:
        yield aligned.add(block, processor._process_frames(block))
    if block is None:
        raise ValueError("the input holds no samples")
    silence = np.zeros((processor.latency, block.shape[1]), block.dtype)
    yield aligned.add(silence, processor._process_frames(silence))


class Resampled:
    """Chosen channels of a recording, read at another sample rate."""

    def __init__(self, recording: Recording, picks: Sequence[int], samplerate: float) -> None:
        self._recording, self._picks, self._ended = recording, list(picks), False
        self.channels, self._ready = len(picks), np.zeros((0, len(picks)))
        own = recording.samplerate or samplerate
        if not 1 / _LARGEST_RATIO <= own / samplerate <= _LARGEST_RATIO:
            raise ValueError(f"{recording.name} is at {own:g} Hz, too far from {samplerate:g} Hz to resample")
        self._resampler = None
        if abs(own / samplerate - 1) > 1e-9:
            warn(f"{recording.name} is resampled from {own:g} to {samplerate:g} Hz")
            self._resampler = soxr.ResampleStream(own, samplerate, len(picks), "float64")
        self._ratio = own / samplerate

    def read(self, count: int) -> Samples:
        """`count` frames; fewer only at the end."""
        while len(self._ready) < count and not self._ended:
            block = self._recording.read(max(1, int((count - len(self._ready)) * self._ratio)))[:, self._picks]
            self._ended = not len(block)
            if self._resampler:
                # One NaN would otherwise spread over the resampler's whole window.
                block = np.nan_to_num(np.ascontiguousarray(block), posinf=0, neginf=0)
                block = self._resampler.resample_chunk(block, last=self._ended)
            self._ready = np.concatenate([self._ready, block])
        block, self._ready = self._ready[:count], self._ready[count:]
        return block


def beside(primary: Recording, pick: int, references: Sequence[Resampled]) -> Iterator[Samples]:
    """Blocks of the primary and then the references, which are padded or cut to its length."""
    missing = np.zeros(len(references), int)
    for block in primary.blocks():
        parts = [reference.read(len(block)) for reference in references]
        missing += [len(block) - len(part) for part in parts]
        yield np.hstack([block[:, [pick]], *(np.pad(part, ((0, len(block) - len(part)), (0, 0))) for part in parts)])
    for reference, short in zip(references, missing, strict=True):
        name = reference._recording.name
        if short > 1:
            warn(
                f"{name} is {short / primary._known_rate():.3g} s shorter than the primary, and was padded with silence"
            )
        elif len(reference.read(2)) > 1:
            warn(f"{name} is longer than the primary, and was cut")
