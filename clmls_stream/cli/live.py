"""clmls-stream live"""

from typing import Annotated, Any

from typer import Option

from . import options
from .report import reporting

_OF_CANCELLER = ("tail", "max_delay", "engine", "protect", "suppress", "lookahead", "l1", "reweighted_l1", "slope")


def live(
    device: Annotated[str | None, Option(metavar="NAME", help="A name or number from `devices`.")] = None,
    input_device: Annotated[str | None, Option(metavar="NAME", help="In place of --device, for the input.")] = None,
    output_device: Annotated[str | None, Option(metavar="NAME", help="In place of --device, for the output.")] = None,
    reference_channel: Annotated[
        list[int] | None, Option(min=1, metavar="N", help="An input with a reference (2); repeatable.")
    ] = None,
    reference_device: Annotated[str | None, Option(metavar="NAME", help="Take the reference from this input.")] = None,
    play: Annotated[str | None, Option(metavar="FILE", help="Play this, and cancel its echo.")] = None,
    hum: Annotated[bool, Option("--hum", help="Remove mains hum, with no reference.")] = False,
    array: options.Array = None,
    azimuth: Annotated[float | None, Option(metavar="DEG", help="Where to look; by default, at the talker.")] = None,
    elevation: options.Elevation = None,
    distance: options.Distance = None,
    primary: Annotated[int, Option(min=1, metavar="N", show_default=False, help="The (first) input to clean (1).")] = 1,
    samplerate: Annotated[float | None, Option(metavar="HZ", help="By default, one that the devices share.")] = None,
    latency: Annotated[float | None, Option(metavar="S", help="Slack against dropouts (0.04; --play 0.2).")] = None,
    view: options.View = False,
    record: options.Record = None,
    record_raw: options.RecordRaw = None,
    duration: options.Duration = None,
    force: options.Force = False,
    as_json: options.Json = False,
    suppress: options.Suppress = False,
    tail: options.Tail = None,
    max_delay: options.MaxDelay = None,
    engine: options.Engine = "auto",
    protect: options.Protect = None,
    lookahead: options.Lookahead = None,
    mains: options.Mains = "auto",
    l1: options.L1 = None,
    reweighted_l1: options.ReweightedL1 = None,
    slope: options.Slope = 10,
    load: options.Load = None,
    save: options.Save = None,
) -> None:
    """Clean a sound device's input, and play the result."""
    given = dict(locals())
    with reporting() as notes:
        from ..files.reading import open_reader
        from ..jobs import settings
        from ..jobs.array_input import array_of
        from ..jobs.outputs import check_outputs
        from ..live.device import common_samplerate, find_device, find_devices
        from ..live.session import Session, on_sound_card
        from ..live.talker_search import SearchingBeam
        from ..processor.chain import Chain
        from .live_run import run_live

        sources = hum + bool(play) + bool(reference_channel) + (reference_device is not None)
        if sources > 1:
            raise ValueError(
                "--hum, --play, --reference-channel and --reference-device are different sources of reference: give one"
            )
        if (hum and array) or (not array and (azimuth, elevation, distance) != (None, None, None)):
            raise ValueError("--azimuth, --elevation and --distance need --array, which cannot go with --hum")
        check_outputs([record, record_raw, save], [play], force)
        source, sink = find_devices(
            input_device or device, output_device or (None if device and not input_device else device)
        )
        second = None if reference_device is None else find_device(reference_device, "input")
        rate = common_samplerate([source, *filter(None, [second])], sink) if samplerate is None else samplerate
        geometry = array_of(array, None) if array else None
        microphones = list(range(primary, primary + (len(geometry) if geometry else 1)))
        references = reference_channel or ([] if sources or array else [1 if primary == 2 else 2])
        count = min(2, second["inputs"]) if second else len(references)
        if play:
            with open_reader(play) as played:
                count = 2 if played.channels == 2 <= sink["outputs"] else 1

        stages: list[Any] = [settings.hum_canceller(rate, load, mains)] if hum else []
        if count:
            chosen = {name: given[name] for name in _OF_CANCELLER} | {"load": None if array else load}
            stages.append(settings.CancellerOptions.of(chosen).canceller(rate, count, len(microphones)))
        if geometry and azimuth is None and not load:
            stages.append(SearchingBeam(geometry, rate, 0, elevation or 0, distance=distance))
            stages[-1].listen()
        elif geometry:
            look = azimuth or 0, elevation or 0
            stages.append(settings.microphone_beam(geometry, rate, load, azimuth, elevation, distance, look))
        session = Session(Chain(*stages), latency, duration, play, record, record_raw)
        picks = [n - 1 for n in (*microphones, *references)]
        opener = on_sound_card(session, source["index"], sink["index"], second and second["index"], picks)  # type: ignore[arg-type]
        title = f"From {source['name']} to {sink['name']} at {rate:g} Hz"
        run_live(
            session,
            opener,
            lambda: title,
            save,
            notes,
            as_json,
            (record, record_raw),
            view,
            needs_two_inputs=not sources and not array,
        )
