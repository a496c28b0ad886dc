"""clmls-stream hum"""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from . import options, settings
from .outputs import check_outputs, check_picture
from .report import reporting, summarise


def hum(
    recording: Annotated[str, Argument(metavar="RECORDING", help="Sound or sensor data.")],
    output: options.Output,
    channel: options.Channel = None,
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
    with reporting() as notes:
        from ..files.reading import open_reader
        from ..files.writing import Output
        from .playback import bad_samples, play_back, primed
        from .summaries import describe

        check_picture(plot)
        with open_reader(
            recording,
            samplerate=samplerate,
            raw=raw,
            channels=channels,
            variable=variable,
            encoding=encoding,
            decimal=decimal,
            transpose=transpose,
        ) as source:
            check_outputs([output, plot, save], [recording], force)
            if source.is_complex:
                raise ValueError(f"{source.name} holds complex samples; this command takes real ones")
            rate, picks = source.known_rate(), source.select(channel)
            canceller = settings.hum_canceller(rate, load, mains)
            target = Output(len(picks), rate, source, picks, sample_format=sample_format, raw=raw)
            blocks = (block[:, picks] for block in source.blocks())
            result = play_back(
                [canceller],
                primed(canceller, blocks) if prime else blocks,
                source,
                output,
                target,
                plot,
                lambda sheet: sheet.figure(canceller.waveform, "One cycle of the learnt hum"),
                save,
            )
        facts, lines = describe(canceller)
        facts = {"output": output, "samplerate": rate} | asdict(result) | facts
        lines = [result.headline(output), *lines, *bad_samples(canceller.stats.nonfinite)]
        summarise(facts, lines, notes, as_json, piping=output == "-")
