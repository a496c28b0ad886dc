"""clmls-stream beamform"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import clmls_stream as cs

from . import options, settings
from .files import check_outputs, check_picture, save_picture
from .report import progress, reporting, summarise

if TYPE_CHECKING:
    from ..io.recording import Recording


def beamform(
    recording: Annotated[
        str | None,
        Argument(help="SigMF, .npy, .mat, raw IQ, multichannel sound, or a TOML scene. By default, a built-in scene."),
    ] = None,
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            help="Where to write the beam. The extension chooses the format; with none, IQ is raw cf32.",
        ),
    ] = None,
    azimuth: Annotated[
        float | None,
        Option(
            help="Where to look, in degrees from +x toward +y. By default, where the input says the signal is, or 0."
        ),
    ] = None,
    elevation: Annotated[float | None, Option(help="In degrees toward +z.")] = None,
    channel: options.Channel = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    null: Annotated[
        list[str] | None,
        Option(metavar="AZ[:EL]", help="A fixed null. Repeat for more.", rich_help_panel=options.FILTER),
    ] = None,
    tolerance: Annotated[
        float, Option(help="Degrees by which the look direction may be off.", rich_help_panel=options.FILTER)
    ] = 0,
    cost: Annotated[str, Option(help="logarithmic or square.", rich_help_panel=options.FILTER)] = "logarithmic",
    l1: options.L1 = None,
    reweighted_l1: options.ReweightedL1 = None,
    slope: options.Slope = 10,
    load: options.Load = None,
    save: options.Save = None,
    array: options.Array = None,
    frequency: options.Frequency = None,
    wavelength: options.Wavelength = None,
    signal: options.Signal = None,
    jammer: options.Jammer = None,
    seed: options.Seed = None,
    snapshots: options.Snapshots = 20000,
    samplerate: options.Samplerate = None,
    raw: options.Raw = None,
    channels: options.Channels = None,
    variable: options.Variable = None,
    sample_format: options.SampleFormat = None,
) -> None:
    """Keep one direction and null the rest, on a simulated scene or an array recording."""
    with reporting() as notes, ExitStack() as resources:
        from ..core import checks
        from ..io.scene_file import LIGHT, make_scene
        from ..io.writing import Output, open_output
        from .beam_run import BeamRun
        from .playback import bad_samples, play_back

        check_picture(plot)
        wave, source = settings.carrier(frequency, wavelength), None
        scene: cs.Scene | None
        if recording is None or recording.lower().endswith(".toml"):
            scene = make_scene(settings.scene_settings(recording, array, wave, signal, jammer, seed))
            geometry, length, picks = scene.array, scene.wavelength, list(range(len(scene.array)))
            bearing = scene.emitters[0].azimuth, scene.emitters[0].elevation
            blocks = scene.blocks((1 << 18) // len(geometry), checks.whole("--snapshots", snapshots, 1, 1 << 32))
        else:
            if signal or jammer or seed is not None:
                raise ValueError("--signal, --jammer and --seed describe a scene, and cannot go with a recording")
            if channels is None and array and not channel:
                channels = len(_array(array, 1.0))
            source = resources.enter_context(
                cs.open_recording(recording, samplerate=samplerate, raw=raw, channels=channels, variable=variable)
            )
            picks = source._select(channel)
            geometry, length = _geometry(source, picks, array, wave)
            scene = make_scene(source._scene) if source._scene and not channel else None
            bearing, samplerate = source._bearing or (0.0, 0.0), source.samplerate
            blocks = (block[:, picks] for block in source.blocks())
        check_outputs([output, plot, save], [recording, *(source._files if source else ())], force)
        look = bearing[0] if azimuth is None else azimuth, bearing[1] if elevation is None else elevation
        narrow: dict[str, Any] = {
            "nulls": settings.null_directions(null),
            "tolerance": tolerance,
            "sparsity": settings.sparsity(l1, reweighted_l1, slope),
        }

        beam: cs.Beamformer | cs.WidebandBeamformer
        if source and not source._is_complex:
            if any(narrow.values()) or cost != "logarithmic":
                raise ValueError(
                    f"{source.name} is real-valued sound; --null, --tolerance, --cost and sparsity are for IQ"
                )
            rate = source._known_rate()
            beam = (
                settings.loaded(load, cs.WidebandBeamformer, samplerate=rate)
                if load
                else cs.WidebandBeamformer(geometry, rate, *look)
            )
            _steer(beam, load, azimuth, look)
            target = Output(1, rate, source, sample_format=sample_format, raw=raw)
            result = play_back(
                beam, blocks, source, output, target, plot, lambda sheet: sheet.figure(), save, against_mean=True
            )
            facts, lines = (
                asdict(result),
                [result.headline(output), f"{len(picks)} microphones, looking at azimuth {beam._look[0]:g}°"],
            )
        else:
            narrow["cost"] = cost
            beam = settings.loaded(load, cs.Beamformer) if load else cs.Beamformer(geometry, length, *look, **narrow)
            _steer(beam, load, azimuth, look)
            run, target = (
                BeamRun(beam, scene),
                Output(
                    1,
                    samplerate,
                    is_complex=True,
                    spatial={"frequency": LIGHT / length if array is None or wave else None},
                ),
            )
            with (
                open_output(output, target) as write,
                progress(source.frames if source else snapshots, "processing") as advance,
            ):
                run.run(blocks, write, advance)
            if plot:
                save_picture(run.figure(), plot)
            if save:
                beam.save(save)
            facts, lines = run.summary()
            lines += [f"Wrote {output}"] * (output not in (None, "-"))

        stats = beam.stats
        dead = [picks[index] + 1 for index in stats.dead_channels]
        lines += [f"Dead channel(s), left out of the beam: {', '.join(map(str, dead))}"] * bool(dead)
        facts |= {
            "output": output,
            "azimuth": beam._look[0],
            "elevation": beam._look[1],
            "dead_channels": dead,
            "nonfinite": stats.nonfinite,
        }
        summarise(facts, lines + bad_samples(stats.nonfinite), notes, as_json, piping=output == "-")


def _steer(
    beam: cs.Beamformer | cs.WidebandBeamformer,
    load: str | None,
    azimuth: float | None,
    look: tuple[float, float],
) -> None:
    if load and azimuth is not None:
        beam.steer(*look)


def _array(layout: str, wavelength: float | None) -> cs.Array:
    from ..io.scene_file import make_array

    return make_array(settings.array_settings(layout), wavelength)


def _geometry(
    source: Recording, picks: list[int], layout: str | None, wave: dict[str, float]
) -> tuple[cs.Array, float]:
    """The array of the chosen channels, and the wavelength if the recording is IQ."""
    from ..core.checks import positive
    from ..io.scene_file import LIGHT

    frequency = wave.get("frequency", source._frequency)
    length = wave.get("wavelength", None if frequency is None else LIGHT / positive("the frequency", frequency))
    array = _array(layout, (length or 1.0) if source._is_complex else None) if layout else source._array
    if array is None:
        raise ValueError(
            f"{source.name} has no array geometry: give it with --array, such as --array line:{len(picks)}:0.1"
        )
    # With a half-wave spacing, the wavelength cancels out.
    if (
        source._is_complex
        and length is None
        and not (layout and (_array(layout, 2.0).positions != array.positions).any())
    ):
        raise ValueError(f"{source.name} does not give its carrier frequency: pass --frequency or --wavelength")
    if len(array) == source.channels:
        array = cs.Array(array.positions[picks])
    if len(array) != len(picks):
        raise ValueError(f"{source.name} gives {len(picks)} channel(s), but the array has {len(array)} elements")
    return array, length or 1.0
