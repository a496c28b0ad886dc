"""Turn option values into the library's objects."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import clmls_stream as cs

if TYPE_CHECKING:
    from ..core.sparsity import Sparsity

Loaded = TypeVar("Loaded")
_JAMMERS = ("-35:30", "25:30", "50:30")


def sparsity(l1: float | None, reweighted: float | None, slope: float) -> Sparsity | None:
    if l1 is not None and reweighted is not None:
        raise ValueError("give --l1 or --reweighted-l1, not both")
    if reweighted is not None:
        return cs.ReweightedL1(reweighted, slope)
    return None if l1 is None else cs.L1(l1)


def loaded(path: str, kind: type[Loaded], **needs: Any) -> Loaded:
    """A saved processor, if it is of this kind and has these properties."""
    processor = cs.load(path)
    if not isinstance(processor, kind):
        raise ValueError(f"{path} holds a {type(processor).__name__}, but this needs a {kind.__name__}")
    for name, value in needs.items():
        if getattr(processor, name) != value:
            raise ValueError(f"{path} was saved with {name} {getattr(processor, name):g}, but this input has {value:g}")
    return processor


def canceller(samplerate: float, references: int, channels: int, load: str | None, **options: Any) -> cs.Canceller:
    if load:
        return loaded(load, cs.Canceller, samplerate=samplerate, references=references, channels=channels)
    return cs.Canceller(
        samplerate,
        references=references,
        channels=channels,
        **{name: value for name, value in options.items() if value is not None},
    )


def hum_canceller(samplerate: float, load: str | None, mains: str) -> cs.HumCanceller:
    chosen: Any = mains if mains == "auto" else numbers("--mains", mains, ":", (1,), "50, 16.7 or auto")[0]
    return loaded(load, cs.HumCanceller, samplerate=samplerate) if load else cs.HumCanceller(samplerate, chosen)


def steer_loaded(beam: cs.Beamformer | cs.WidebandBeamformer, azimuth: float | None, elevation: float | None) -> None:
    """What is not given stays as it was saved."""
    if azimuth is not None:
        beam.steer(azimuth, beam.elevation if elevation is None else elevation)
    elif elevation is not None:
        beam.elevation = elevation


def microphone_beam(
    array: cs.Array,
    samplerate: float,
    load: str | None,
    azimuth: float | None,
    elevation: float | None,
    distance: float | None,
    look: tuple[float, float],
) -> cs.WidebandBeamformer:
    """A new beam toward `look`, or a saved one with whatever is given."""
    if not load:
        return cs.WidebandBeamformer(array, samplerate, *look, distance=distance)
    beam = loaded(load, cs.WidebandBeamformer, samplerate=samplerate)
    steer_loaded(beam, azimuth, elevation)
    if distance is not None:
        beam.distance = distance
    return beam


def numbers(option: str, text: str, separator: str, counts: tuple[int, ...], example: str) -> list[Any]:
    try:
        values = [int(part) if part.isdecimal() else float(part) for part in text.split(separator)]
    except ValueError:
        values = []
    if len(values) not in counts:
        raise ValueError(f"{option} should look like {example}, got {text!r}")
    return values


def array_settings(layout: str) -> dict[str, Any]:
    from ..files.scene_file import SHAPES

    shape, _, sizes = layout.partition(":")
    if shape in SHAPES:
        names = SHAPES[shape]
        values = numbers(f"--array {shape}", sizes, ":", (len(names) - 1, len(names)), ":".join(names).upper())
        return {"shape": shape} | dict(zip(names, values, strict=False))
    example = "line:8:0.12, circle:6:0.05, grid:4:4 or '0,0,0 0,0.1,0'"
    return {
        "positions": [numbers("--array", point, ",", (2, 3), example) for point in layout.replace(";", " ").split()]
    }


def null_directions(nulls: list[str] | None) -> list[tuple[float, float]]:
    angles = ([*numbers("--null", null, ":", (1, 2), "40, or 40:10 with an elevation"), 0] for null in nulls or ())
    return [(azimuth, elevation) for azimuth, elevation, *_ in angles]


def carrier(frequency: float | None, wavelength: float | None) -> dict[str, float]:
    if frequency is not None and wavelength is not None:
        raise ValueError("give --frequency or --wavelength, not both")
    return {name: value for name, value in (("frequency", frequency), ("wavelength", wavelength)) if value is not None}


def scene_settings(
    file: str | None,
    layout: str | None,
    wave: dict[str, float],
    signal: str | None,
    jammers: list[str] | None,
    seed: int | None,
) -> dict[str, Any]:
    """A scene file, or the built-in scene, with whatever the options replace."""
    from ..files.scene_file import read_settings

    def emitter(option: str, text: str, kind: str) -> dict[str, Any]:
        azimuth, power = numbers(option, text, ":", (2,), "25:30, for 25° and 30 dB")
        return {"azimuth": azimuth, "power_db": power, "kind": kind}

    settings = read_settings(Path(file)) if file else {"emitters": [{}]}
    if signal or not file:
        settings["emitters"][0] = emitter("--signal", signal or "0:10", "qpsk")
    if jammers or not file:
        settings["emitters"][1:] = [emitter("--jammer", jammer, "noise") for jammer in jammers or _JAMMERS]
    if wave:
        settings = {key: value for key, value in settings.items() if key not in ("frequency", "wavelength")} | wave
    return settings | ({"array": array_settings(layout)} if layout else {}) | ({} if seed is None else {"seed": seed})
