"""The input of `beamform` and `locate`: a scene or a recording, with the array and the wavelength that go with it."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import clmls_stream as cs

from ..antenna.directions import Bearing
from ..core import checks
from ..core.checks import Samples
from ..files.reader import Reader
from ..files.reading import Reading, open_reader
from ..files.scene_file import LIGHT, make_array, make_scene
from . import settings

_PILOT = 1 << 22  # values


@dataclass
class ArrayInput:
    array: cs.Array
    wavelength: float  # 1 for sound, and where it cancels out
    picks: list[int]  # the file's channel for each element
    blocks: Iterator[Samples]
    bearing: tuple[float, float] | None  # where the input says that the signal is
    scene: cs.Scene | None
    source: Reader | None
    reading: Reading  # with the count of channels that the layout gave

    @property
    def is_sound(self) -> bool:
        return self.source is not None and not self.source.is_complex


def open_array_input(
    recording: str | None,
    layout: str | None,
    wave: dict[str, float],
    channel: list[str] | None,
    calibrate: str | None,
    described: tuple[str | None, list[str] | None, int | None, int],
    reading: Reading,
    resources: ExitStack,
    spare: list[str] | None = None,
) -> ArrayInput:
    """`described` is a scene's (signal, jammers, seed, snapshots). `spare` channels are not the array's."""
    signal, jammers, seed, snapshots = described
    if recording is None or recording.lower().endswith(".toml"):
        if channel:
            raise ValueError("--channel chooses from a recording, and cannot go with a scene")
        scene = make_scene(settings.scene_settings(recording, layout, wave, signal, jammers, seed))
        blocks = scene.blocks((1 << 18) // len(scene.array), checks.whole("--snapshots", snapshots, 1, 1 << 32))
        bearing = scene.emitters[0].azimuth, scene.emitters[0].elevation
        found = ArrayInput(
            scene.array, scene.wavelength, list(range(len(scene.array))), blocks, bearing, scene, None, reading
        )
    else:
        if signal or jammers or seed is not None:
            raise ValueError("--signal, --jammer and --seed describe a scene, and cannot go with a recording")
        if reading.channels is None and layout and not channel:
            reading = replace(reading, channels=len(array_of(layout, 1.0)))
        source = resources.enter_context(open_reader(recording, reading))
        picks = [index for index in source.select(channel) if not spare or index not in source.select(spare)]
        array, wavelength = _geometry(source, picks, layout, wave)
        truth = make_scene(source.scene) if source.scene and not channel else None
        found = ArrayInput(
            array,
            wavelength,
            picks,
            (block[:, picks] for block in source.blocks()),
            source.bearing,
            truth,
            source,
            reading,
        )
    if calibrate:
        _calibrate(found, calibrate, channel, reading)
    return found


def array_of(layout: str, wavelength: float | None) -> cs.Array:
    return make_array(settings.array_settings(layout), wavelength)


def _geometry(source: Reader, picks: list[int], layout: str | None, wave: dict[str, float]) -> tuple[cs.Array, float]:
    """The array of the chosen channels, and the wavelength if the recording is IQ."""
    frequency = wave.get("frequency", source.frequency)
    length = wave.get("wavelength", None if frequency is None else LIGHT / checks.positive("the frequency", frequency))
    array = array_of(layout, (length or 1.0) if source.is_complex else None) if layout else source.array
    if array is None:
        raise ValueError(
            f"{source.name} has no array geometry: give it with --array, such as --array line:{len(picks)}:0.1"
        )
    # With a half-wave spacing, the wavelength cancels out.
    if (
        source.is_complex
        and length is None
        and not (layout and (array_of(layout, 2.0).positions != array.positions).any())
    ):
        raise ValueError(f"{source.name} does not give its carrier frequency: pass --frequency or --wavelength")
    if len(array) == source.channels:  # the positions keep their order, so that the choice can put the channels in it
        array = cs.Array(array.positions[sorted(picks)])
    if len(array) != len(picks):
        raise ValueError(f"{source.name} gives {len(picks)} channel(s), but the array has {len(array)} elements")
    return array, length or 1.0


def _calibrate(found: ArrayInput, choice: str, channel: list[str] | None, reading: Reading) -> None:
    path, _, angle = choice.rpartition(":")
    if not path or found.is_sound:
        raise ValueError("--calibrate is for IQ, and should look like pilot.sigmf-meta:75, for a pilot at azimuth 75°")
    (azimuth,) = settings.numbers("the azimuth of --calibrate", angle, ":", (1,), "75")
    with open_reader(path, reading.for_companion(path)) as pilot:
        snapshots = pilot.read(_PILOT // pilot.channels)[:, pilot.select(channel)]
    try:
        found.array = found.array.calibrated(snapshots, found.wavelength, azimuth)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def in_words(bearing: Bearing) -> str:
    elevation = f", elevation {bearing.elevation:.0f}°" if abs(bearing.elevation) >= 5 else ""
    return f"azimuth {round(bearing.azimuth, 1) + 0:.1f}°{elevation}, {bearing.power_db:.0f} dB over the noise"
