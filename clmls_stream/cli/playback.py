"""Replay blocks of real samples through a processor into a file, measuring as it goes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..audio.meter import decibels
from ..core.checks import LARGEST_SOUND, Samples, zero_nonfinite
from ..core.processor import Processor
from ..io.recording import Recording
from ..io.replay import replay
from ..io.writing import Output, open_output
from ..plots import CancellationSheet
from .files import save_picture
from .report import progress


@dataclass
class Result:
    frames: int
    seconds: float
    reduction_db: float

    def headline(self, output: str | None) -> str:
        target = {None: "Processed", "-": "Wrote"}.get(output, f"Wrote {output}:")
        change = f"{abs(self.reduction_db):.1f} dB {'louder' if self.reduction_db <= -0.05 else 'quieter'} overall"
        return f"{target} {self.seconds:.1f} s, {change}"


def check_real(recording: Recording) -> None:
    if recording._is_complex:
        raise ValueError(f"{recording.name} holds complex samples; this command takes real ones")


def play_back(
    processor: Processor,
    blocks: Iterable[Samples],
    source: Recording,
    path: str | None,
    output: Output,
    plot: str | None,
    draw: Callable[[CancellationSheet], Any],
    save: str | None,
    against_mean: bool = False,
) -> Result:
    """The output is compared with the first channels of each block, or with the mean of them all."""
    rate, width = source._known_rate(), output.channels
    sheet = CancellationSheet(rate)
    frames, sums, squares = 0, np.zeros((2, width)), np.zeros((2, width))
    with open_output(path, output) as write, progress(source.frames, "processing") as advance:
        for given, cleaned in replay(processor, blocks):
            write(cleaned)
            if against_mean:
                given = given.mean(axis=1, keepdims=True)
            both = zero_nonfinite(np.stack([given[:, :width], cleaned.reshape(-1, width)]), LARGEST_SOUND)[0]
            frames, sums, squares = (
                frames + len(given),
                sums + both.sum(axis=1),
                squares + (both**2).sum(axis=1),
            )
            if plot:
                sheet.add(*both[:, :, 0])
            advance(len(given))
    if plot:
        save_picture(draw(sheet), plot)
    if save:
        processor.save(save)
    before, after = np.maximum(squares - sums**2 / frames, 0).sum(axis=1)  # an offset is not loudness
    return Result(frames, frames / rate, decibels(before, after))


def bad_samples(count: int) -> list[str]:
    return [f"{count} values were NaN or infinite, and were read as zero"] if count else []
