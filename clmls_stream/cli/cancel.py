"""clmls-stream cancel"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from itertools import chain
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import clmls_stream as cs

from . import options, settings
from .files import check_outputs, check_picture
from .report import reporting, summarise

if TYPE_CHECKING:
    from ..audio.canceller import CancellerStats
    from ..core.checks import Samples

_PREVIEW = 20  # seconds searched for an echo that comes before its reference


def cancel(
    recording: Annotated[str, Argument(help="What the microphone or sensor heard; - is standard input.")],
    output: options.Output,
    reference: Annotated[
        list[str] | None,
        Option(
            "--reference",
            "-r",
            metavar="FILE",
            help="The interference on its own. Without this, the recording's other channels are the references.",
        ),
    ] = None,
    primary: options.Primary = None,
    reference_channel: options.ReferenceChannel = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    tail: options.Tail = 0.25,
    engine: options.Engine = "auto",
    protect: options.Protect = None,
    suppress: options.Suppress = False,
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
    reference_variable: Annotated[
        str | None,
        Option(help="The variable to read from a .mat reference.", rich_help_panel=options.FILES),
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sample_format: options.SampleFormat = None,
) -> None:
    """Remove from a recording whatever its reference explains."""
    with reporting() as notes, ExitStack() as resources:
        from ..io import replay
        from ..io.reading import is_pipe, may_be_raw
        from ..io.recording import warn
        from ..io.writing import Output
        from .playback import bad_samples, check_real, play_back

        paths = [recording, *(reference or ())]
        if paths.count("-") > 1:
            raise ValueError("only one input can be standard input")
        check_picture(plot)
        source, *others = (
            resources.enter_context(
                cs.open_recording(
                    path,
                    samplerate=samplerate,
                    raw=raw if not index or may_be_raw(path) else None,
                    channels=channels,
                    variable=(index and reference_variable) or variable,
                    encoding=encoding,
                    decimal=decimal,
                )
            )
            for index, path in enumerate(paths)
        )
        check_outputs([output, plot, save], paths, force)
        for opened in (source, *others):
            check_real(opened)
        rate, pick = source._known_rate(), 0 if primary is None else source.channel(primary)
        if others:
            if source.channels > 1 and primary is None:
                warn(f"{source.name} has {source.channels} channels; only the first is cleaned. Choose with --primary")
            readers = [replay.Resampled(other, other._select(reference_channel), rate) for other in others]
            blocks, count = replay.beside(source, pick, readers), sum(reader.channels for reader in readers)
        else:
            picks = [index for index in source._select(reference_channel) if reference_channel or index != pick]
            if not picks:
                raise ValueError(
                    f"{source.name} has one channel, so there is no reference: give one with --reference, or try `hum`"
                )
            blocks, count = (block[:, [pick, *picks]] for block in source.blocks()), len(picks)

        if lookahead is None and not load and not any(map(is_pipe, paths)):
            blocks, lookahead = _find_lookahead(blocks, rate)
        canceller = settings.canceller(
            rate,
            count,
            load,
            tail=tail,
            engine=engine,
            protect=protect,
            suppress=suppress,
            lookahead=lookahead,
            sparsity=settings.sparsity(l1, reweighted_l1, slope),
        )
        target = Output(1, rate, source, [pick], sample_format=sample_format, raw=raw)
        result = play_back(
            canceller,
            blocks,
            source,
            output,
            target,
            plot,
            lambda sheet: sheet.figure(canceller.response),
            save,
        )

        stats = canceller.stats
        facts = {"output": output, "samplerate": rate} | asdict(result) | canceller_facts(canceller, stats)
        lines = [result.headline(output), *describe(canceller, stats), *bad_samples(stats.nonfinite)]
        summarise(facts, lines, notes, as_json, piping=output == "-")


def canceller_facts(canceller: cs.Canceller, stats: CancellerStats) -> dict[str, object]:
    return {
        "engine": canceller.engine,
        "delay": stats.delay,
        "clipped": stats.clipped,
        "nonfinite": stats.nonfinite,
    }


def describe(canceller: cs.Canceller, stats: CancellerStats) -> list[str]:
    delay = "no echo delay was found" if stats.delay is None else f"echo delay {1000 * stats.delay:.1f} ms"
    lines = [f"{canceller.engine} engine, {canceller.references} reference(s), {delay}"]
    if stats.clipped:
        lines.append(
            f"The primary is clipped in {100 * stats.clipped / stats.samples:.2g} % of its samples. "
            "Clipping limits the result: lower the gain"
        )
    return lines


def _find_lookahead(blocks: Iterator[Samples], rate: float) -> tuple[Iterator[Samples], float]:
    import numpy as np

    from ..audio.alignment import LOOKAHEAD_MARGIN, echo_lead
    from ..io.recording import warn

    preview: list[Samples] = []
    for block in blocks:
        preview.append(block)
        if sum(map(len, preview)) > min(_PREVIEW * rate, (1 << 22) / block.shape[1]):
            break
    lead = echo_lead(np.concatenate(preview), rate) if preview else 0
    if lead:
        warn(
            f"the echo comes {1000 * lead:.1f} ms before the reference, so the two were aligned. "
            "If that is a surprise, the primary and the reference may be swapped"
        )
    return chain(preview, blocks), lead and lead + LOOKAHEAD_MARGIN
