"""clmls-stream cancel"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from . import options, settings
from .outputs import check_outputs, check_picture
from .report import reporting, summarise


def cancel(
    recording: Annotated[str, Argument(metavar="RECORDING", help="What the microphone or sensor heard.")],
    output: options.Output,
    reference: options.Reference = None,
    primary: Annotated[str | None, Option(metavar="LIST", help="What to clean: 1 (default), 1-6 or a name.")] = None,
    reference_channel: options.ReferenceChannel = None,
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

    Without --reference, the recording's other channels are the references.
    """
    with reporting() as notes, ExitStack() as resources:
        from ..core.processor import engine_of
        from ..files.reader import warn
        from ..files.reading import is_pipe, open_reader
        from ..files.writing import Output
        from .pairing import pair_up
        from .playback import bad_samples, play_back, primed
        from .summaries import describe

        check_picture(plot)
        reading = {"samplerate": samplerate, "raw": raw, "channels": channels, "variable": variable}
        reading |= {"encoding": encoding, "decimal": decimal}
        if [recording, *(reference or ())].count("-") > 1:
            raise ValueError("only one input can be standard input")
        source = resources.enter_context(open_reader(recording, transpose=transpose, **reading))  # type: ignore[arg-type]
        check_outputs([output, plot, save], [recording, *(reference or ()), *source.files], force)
        rate, picks = source.known_rate(), [0] if primary is None else source.select([primary])
        if reference and source.channels > 1 and primary is None:
            warn(f"{source.name} has {source.channels} channels; only the first is cleaned. Choose with --primary")
        align = lookahead is None and not any(map(is_pipe, [recording, *(reference or ())]))
        reading |= {"transpose": transpose}
        pair = pair_up(
            source, picks, reference or [], reference_channel, reading, reference_variable, align, not load, resources
        )
        canceller = settings.canceller(
            rate,
            pair.references,
            len(picks),
            load,
            tail=tail,
            max_delay=max_delay,
            engine=engine,
            protect=protect,
            suppress=suppress,
            lookahead=pair.lookahead if lookahead is None else lookahead,
            sparsity=settings.sparsity(l1, reweighted_l1, slope),
            dtype="complex128" if source.is_complex else None,
        )
        if not source.sample_type:
            engine_of(canceller).ignore_full_scale()
        blocks = primed(canceller, pair.blocks) if prime else pair.blocks
        target = Output(
            len(picks), rate, source, picks, source.is_complex, sample_format, raw, {"frequency": source.frequency}
        )
        result = play_back(
            [canceller],
            blocks,
            source,
            output,
            target,
            plot,
            lambda sheet: sheet.figure(engine_of(canceller).response()[..., 0].real),
            save,
        )

        facts, lines = describe(canceller)
        notes += [message for message in canceller.stats.warnings if message not in notes]
        facts = {"output": output, "samplerate": rate, "offset": pair.offset} | asdict(result) | facts
        lines = [result.headline(output), *lines, *bad_samples(canceller.stats.nonfinite)]
        summarise(facts, lines, notes, as_json, piping=output == "-")
