"""clmls-stream demo"""

from pathlib import Path
from typing import Annotated

from typer import Option

import clmls_stream as cs

from . import options, settings
from .outputs import check_outputs, save_picture
from .report import reporting, summarise


def demo(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="Where to leave the sounds and pictures.")
    ] = Path("demo-output"),
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Clean a made-up recording, then find and null three jammers."""
    with reporting() as notes:
        import numpy as np

        from ..antenna.directions import survey
        from ..audio.scene import SAMPLERATE, make_scene
        from ..core.extras import require
        from ..core.levels import decibels
        from ..files import scene_file
        from ..files.reader import warn
        from ..files.writing import Output, open_output
        from ..plots import draw_survey
        from .beam_run import BeamRun

        sounds = [str(output / f"{name}.wav") for name in ("before", "reference", "after")]
        pictures = [str(output / f"{name}.png") for name in ("cancel", "locate", "beam")]
        try:
            require("matplotlib", "plot", "drawing")
        except ImportError as error:
            warn(f"there are no pictures, because {error}")
            pictures = []
        output.mkdir(parents=True, exist_ok=True)
        check_outputs(sounds + pictures, [], force)

        room, canceller = make_scene(), cs.Canceller(SAMPLERATE)
        cleaned = cs.replay(canceller, room.primary, room.reference)
        for path, sound in zip(sounds, (room.primary, room.reference, cleaned), strict=True):
            with open_output(path, Output(1, SAMPLERATE, sample_format="s16")) as write:
                write(sound)
        before, after = (np.var((sound - room.wanted)[len(sound) // 2 :]) for sound in (room.primary, cleaned))

        scene = scene_file.make_scene(settings.scene_settings(None, None, {}, None, ["-35:40", "25:20", "50:10"], None))
        found = survey(scene.array, scene.read(1000), scene.wavelength, None, None)
        scene.reset()
        run = BeamRun(cs.Beamformer(scene.array, scene.wavelength), scene)
        run.run(scene.blocks(5000, 10000), lambda _: None, lambda _: None)
        if pictures:
            save_picture(cs.plots.cancellation(room.primary, cleaned, SAMPLERATE, canceller.response), pictures[0])
            save_picture(draw_survey(found), pictures[1])
            save_picture(run.figure(), pictures[2])

        beam_facts, beam_lines = run.summary()
        facts = {"reduction_db": decibels(before, after), "beam": beam_facts, "files": sounds + pictures}
        places = ", ".join(f"{round(b.azimuth)}° ({b.power_db:.0f} dB)" for b in found.bearings)
        lines = [
            f"Audio: a tune under machine noise. In the second half, the noise is {facts['reduction_db']:.1f} dB lower",
            f"Antenna: a QPSK signal under three unequal jammers, located at {places}",
            f"Nulled: {beam_lines[-1]}",
            f"Listen to {sounds[0]}, then {sounds[2]}" + (f"; look at {', '.join(pictures)}" if pictures else ""),
        ]
        summarise(facts, lines, notes, as_json)
