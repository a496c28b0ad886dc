"""clmls-stream hum"""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import clmls_stream as cs

from . import options, settings
from .files import check_outputs, check_picture
from .report import reporting, summarise

if TYPE_CHECKING:
    from ..audio.hum import HumStats


def hum(
    recording: Annotated[str, Argument(help="Sound or sensor data; - is standard input.")],
    output: options.Output,
    channel: options.Channel = None,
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
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sample_format: options.SampleFormat = None,
) -> None:
    """Remove mains hum and its harmonics. No reference is needed."""
    with reporting() as notes:
        from ..io.writing import Output
        from .playback import bad_samples, check_real, play_back

        check_picture(plot)
        with cs.open_recording(
            recording,
            samplerate=samplerate,
            raw=raw,
            channels=channels,
            variable=variable,
            encoding=encoding,
            decimal=decimal,
        ) as source:
            check_outputs([output, plot, save], [recording], force)
            check_real(source)
            rate, picks = source._known_rate(), source._select(channel)
            canceller = settings.hum_canceller(rate, load, mains)
            target = Output(len(picks), rate, source, picks, sample_format=sample_format, raw=raw)
            blocks = (block[:, picks] for block in source.blocks())
            result = play_back(
                canceller,
                blocks,
                source,
                output,
                target,
                plot,
                lambda sheet: sheet.figure(canceller.waveform, "One cycle of the learnt hum"),
                save,
            )
        stats = canceller.stats
        facts = {"output": output, "samplerate": rate} | asdict(result) | hum_facts(stats)
        summarise(
            facts,
            [result.headline(output), describe_hum(stats), *bad_samples(stats.nonfinite)],
            notes,
            as_json,
            piping=output == "-",
        )


def hum_facts(stats: HumStats) -> dict[str, object]:
    return {"frequency": stats.frequency, "harmonics": stats.harmonics, "nonfinite": stats.nonfinite}


def describe_hum(stats: HumStats) -> str:
    if stats.frequency is None:
        return "No mains hum was found at the end"
    return f"Mains at {stats.frequency:.2f} Hz; harmonics removed: {', '.join(map(str, stats.harmonics))}"
