"""clmls-stream live"""

import threading
from dataclasses import asdict
from typing import Annotated

from typer import Option

import clmls_stream as cs

from . import options, settings
from .cancel import canceller_facts, describe
from .files import check_outputs
from .hum import describe_hum, hum_facts
from .report import STOP_SIGNALS, handling, reporting, say, summarise


def live(
    device: Annotated[str | None, Option(help="A name or number from `devices`. By default, the system's.")] = None,
    input_device: Annotated[str | None, Option(help="In place of --device, for the input alone.")] = None,
    output_device: Annotated[str | None, Option(help="In place of --device, for the output alone.")] = None,
    samplerate: Annotated[float | None, Option(help="In Hz. By default, the input device's own.")] = None,
    primary: Annotated[int, Option(min=1, help="The input channel to clean.")] = 1,
    reference_channel: Annotated[
        list[int] | None,
        Option(min=1, help="An input channel with a reference. Repeat for more. By default, 2."),
    ] = None,
    play: Annotated[
        str | None,
        Option(metavar="FILE", help="Play this, and cancel it from the microphone, which is not played back."),
    ] = None,
    hum: Annotated[bool, Option("--hum", help="Remove mains hum from one microphone, with no reference.")] = False,
    record: Annotated[str | None, Option(metavar="FILE", help="Record the cleaned signal.")] = None,
    record_raw: Annotated[
        str | None, Option(metavar="FILE", help="Record the primary and references, for `cancel` to replay.")
    ] = None,
    duration: Annotated[float | None, Option(help="Stop after this many seconds.")] = None,
    latency: Annotated[float, Option(help="Seconds of slack for processing. Raise it if there are dropouts.")] = 0.04,
    force: options.Force = False,
    as_json: options.Json = False,
    tail: options.Tail = 0.25,
    engine: options.Engine = "auto",
    protect: options.Protect = None,
    suppress: options.Suppress = False,
    lookahead: options.Lookahead = None,
    mains: options.Mains = "auto",
    l1: options.L1 = None,
    reweighted_l1: options.ReweightedL1 = None,
    slope: options.Slope = 10,
    load: options.Load = None,
    save: options.Save = None,
) -> None:
    """Clean a sound device's input as it comes, and play the result."""
    with reporting() as notes:
        from ..io.device import find_device
        from .meter import keys, meter

        if hum + bool(play) + bool(reference_channel) > 1:
            raise ValueError("--hum, --play and --reference-channel are three different sources of reference: give one")
        check_outputs([record, record_raw, save], [play], force)
        source = find_device(input_device or device, "input")
        sink = find_device(output_device or device, "output")
        rate = source["samplerate"] if samplerate is None else samplerate
        references = [] if hum or play else reference_channel or [1 if primary == 2 else 2]
        count = len(references)
        if play:
            with cs.open_recording(play) as played:
                count = 2 if played.channels == 2 <= sink["outputs"] else 1
        processor = (
            settings.hum_canceller(rate, load, mains)
            if hum
            else settings.canceller(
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
        )
        session = cs.Live(
            processor,
            source["index"],
            output_device=sink["index"],
            channels=[n - 1 for n in (primary, *references)],
            latency=latency,
            duration=duration,
            play=play,
            record=record,
            record_raw=record_raw,
        )
        stop = threading.Event()
        with handling(lambda *_: stop.set(), *STOP_SIGNALS), session:
            say(f"{source['name']} → {sink['name']} at {rate:g} Hz. Ctrl-C stops.")
            with keys() as pressed, meter(session, processor, can_bypass=not play) as show:
                while not (session.wait(0.1) or stop.is_set()):
                    for key in pressed().lower():
                        session.bypass ^= key in "b "
                        if key == "q":
                            stop.set()
                    show()
        if save:
            processor.save(save)

        stats, reduction = session.stats, processor.stats.reduction_db
        lines = [
            f"Ran for {stats.frames / rate:.1f} s; reduction {reduction:.1f} dB at the end; "
            f"{stats.dropouts} dropout(s), {stats.lost_frames} frame(s) lost"
        ]
        facts = {"samplerate": rate, "seconds": stats.frames / rate, "reduction_db": reduction} | asdict(stats)
        if isinstance(processor, cs.Canceller):
            facts, lines = (
                facts | canceller_facts(processor, processor.stats),
                lines + describe(processor, processor.stats),
            )
        else:
            facts, lines = facts | hum_facts(processor.stats), [*lines, describe_hum(processor.stats)]
        lines += [f"Wrote {path}" for path in (record, record_raw) if path]
        summarise(facts, lines, notes, as_json, piping="-" in (record, record_raw))
