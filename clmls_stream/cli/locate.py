"""clmls-stream locate"""

from contextlib import ExitStack
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from . import options, settings
from .outputs import check_outputs, check_picture, save_picture
from .report import reporting, summarise

_LOOKED_AT = 1 << 24  # values from the start of the input


def locate(
    recording: Annotated[
        str | None, Argument(metavar="[RECORDING]", help="IQ, sound or a TOML scene; by default a built-in scene.")
    ] = None,
    array: options.Array = None,
    count: Annotated[int | None, Option(metavar="N", help="How many there are, if you know.")] = None,
    channel: options.Channel = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    frequency: options.Frequency = None,
    wavelength: options.Wavelength = None,
    calibrate: options.Calibrate = None,
    signal: options.Signal = None,
    jammer: options.Jammer = None,
    seed: options.Seed = None,
    snapshots: options.Snapshots = 20000,
    samplerate: options.Samplerate = None,
    raw: options.Raw = None,
    channels: options.Channels = None,
    variable: options.Variable = None,
    transpose: options.Transpose = False,
) -> None:
    """Find the directions of emitters or talkers."""
    with reporting() as notes, ExitStack() as resources:
        from ..antenna.directions import left_out, survey
        from ..files.reader import warn
        from ..files.reading import Reading
        from ..files.replay import opening
        from ..plots import draw_survey
        from .array_input import in_words, open_array_input

        check_picture(plot)
        reading = Reading(samplerate, raw, channels, variable, transpose)
        wave, described = settings.carrier(frequency, wavelength), (signal, jammer, seed, snapshots)
        given = open_array_input(recording, array, wave, channel, calibrate, described, reading, resources)
        check_outputs([plot], [recording, calibrate and calibrate.rpartition(":")[0]], force)
        rate = given.source.known_rate() if given.source and given.is_sound else None
        found = survey(
            given.array, opening(given.blocks, _LOOKED_AT // len(given.array))[0], given.wavelength, rate, count
        )
        dead = [given.picks[index] + 1 for index in found.left_out]
        for doubt in [*left_out(dead), *found.doubts]:
            warn(doubt)
        if plot:
            save_picture(draw_survey(found), plot)
        lines = [f"{number}: {in_words(bearing)}" for number, bearing in enumerate(found.bearings, 1)]
        summarise(
            {"bearings": list(map(asdict, found.bearings)), "dead_channels": dead},
            lines or ["Nothing stands out from the noise"],
            notes,
            as_json,
        )
