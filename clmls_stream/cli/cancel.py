"""clmls-stream cancel"""

from __future__ import annotations

from typing import Annotated, Any

from typer import Argument, Option

from . import batch, options, settings


def cancel(
    recordings: Annotated[list[str], Argument(metavar="RECORDING...", help="What was heard, or a folder.")],
    output: options.Output,
    reference: options.Reference = None,
    primary: Annotated[str | None, Option(metavar="LIST", help="What to clean: 1 (default), 1-6 or a name.")] = None,
    reference_channel: options.ReferenceChannel = None,
    track: options.Track = None,
    reference_track: Annotated[int | None, Option(min=1, metavar="N", help="The same, for the reference.")] = None,
    jobs: options.Jobs = None,
    suppress: options.Suppress = False,
    prime: Annotated[
        bool, Option("--prime/--no-prime", show_default=False, help="Learn from the opening first.")
    ] = False,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    tail: options.Tail = None,
    max_delay: options.MaxDelay = None,
    engine: options.Engine = "auto",
    protect: options.Protect = None,
    lookahead: options.Lookahead = None,
    l1: options.L1 = None,
    reweighted_l1: options.ReweightedL1 = None,
    slope: options.Slope = 10,
    load: options.Load = None,
    save: options.Save = None,
    samplerate: options.Samplerate = None,
    raw: options.Raw = None,
    channels: options.Channels = None,
    variable: options.Variable = None,
    reference_variable: Annotated[str | None, Option(metavar="NAME", help="The same, for the reference.")] = None,
    transpose: options.Transpose = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sample_format: options.SampleFormat = None,
) -> None:
    """Remove from a recording whatever its reference explains.

    Without --reference, the references are the recording's other channels, or a video's other sound track.
    """

    def make_job() -> batch.Job:
        from ..files.reading import Reading
        from .cancel_job import CancelJob

        chosen: dict[str, Any] = {
            "tail": tail,
            "max_delay": max_delay,
            "engine": engine,
            "protect": protect,
            "suppress": suppress,
        }
        chosen |= {"lookahead": lookahead, "sparsity": settings.sparsity(l1, reweighted_l1, slope)}
        reading = Reading(samplerate, raw, channels, variable, transpose, encoding, decimal, track)
        references = reference or [], reference_channel, reference_variable, reference_track
        return CancelJob(reading, prime, load, save, plot, sample_format, force, primary, *references, chosen)

    batch.run(make_job, recordings, output, jobs, as_json, reference or (), (plot, save))
