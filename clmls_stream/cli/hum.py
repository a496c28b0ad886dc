"""clmls-stream hum"""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option

from . import batch, options


def hum(
    recordings: Annotated[
        list[str], Argument(metavar="RECORDING...", help="Sound, video or sensor data, or a folder.")
    ],
    output: options.Output,
    channel: options.Channel = None,
    clean: Annotated[list[str] | None, Option(metavar="LIST", help="Clean only these, and write them all.")] = None,
    track: options.Track = None,
    jobs: options.Jobs = None,
    prime: Annotated[
        bool, Option("--prime/--no-prime", show_default=False, help="Learn from the opening first (on).")
    ] = True,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    mains: options.Mains = "auto",
    load: options.Load = None,
    save: options.Save = None,
    samplerate: options.Samplerate = None,
    raw: options.Raw = None,
    channels: options.Channels = None,
    variable: options.Variable = None,
    transpose: options.Transpose = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sample_format: options.SampleFormat = None,
) -> None:
    """Remove mains hum and its harmonics. No reference is needed."""

    def make_job() -> batch.Job:
        from ..files.reading import Reading
        from .hum_job import HumJob

        reading = Reading(samplerate, raw, channels, variable, transpose, encoding, decimal, track)
        return HumJob(reading, prime, load, save, plot, sample_format, force, channel, clean, mains)

    batch.run(make_job, recordings, output, jobs, as_json, single_outputs=(plot, save))
