"""Read one recording beside another, at its rate and for its length; or look at its opening first."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import soxr

from ..base import Samples
from ..base.notes import warn
from .reader import Reader

_LARGEST_RATIO = 1000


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
            recording.resources.callback(self._release)
        self._ratio = own / samplerate

    def _release(self) -> None:
        """soxr prints a page about leaks if a resampler is still there when Python exits."""
        self._resampler, self._ended = None, True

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
