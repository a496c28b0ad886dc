"""Pictures of a result. Each is a matplotlib `Figure`, made with no display: call its `savefig`."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .antenna.beamformer import Beamformer
from .antenna.directions import Survey
from .antenna.geometry import check_frames
from .antenna.scene import Scene
from .core import checks
from .core.checks import Samples
from .core.extras import require
from .core.processor import engine_of

__all__ = ["CancellationSheet", "beam", "cancellation"]

_BEFORE, _AFTER, _ACCENT = "#8c8c8c", "#0b6fb8", "#c8401e"
_COLUMNS = 1024


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot", "plotting").Figure((width, height), layout="constrained")


def _decibels(power: Samples) -> Samples:
    return np.asarray(10 * np.log10(power + 1e-14 * power.max(initial=0) + 1e-300))


def _label(axes: Any, title: str, x: str, y: str) -> None:
    axes.set(title=title, xlabel=x, ylabel=y)
    if not axes.images:
        axes.grid(alpha=0.25)


class CancellationSheet:
    """Collects a stream of any length in fixed memory, by merging neighbouring moments as it grows."""

    def __init__(self, samplerate: float) -> None:
        self._samplerate = checks.positive("samplerate", samplerate)
        self._size = int(np.clip(1 << int(samplerate / 32).bit_length(), 128, 2048))
        self._sums, self._counts = np.zeros((_COLUMNS, 2, self._size // 2 + 1)), np.zeros(_COLUMNS)
        self._pending, self._frames, self._merged = np.zeros((2, 0)), 0, 1

    def add(self, before: ArrayLike, after: ArrayLike) -> None:
        """Append the next samples of one channel, before and after, lined up with each other."""
        old, new = (
            checks.block(name, part, 1, np.dtype(float)) for name, part in (("before", before), ("after", after))
        )
        checks.same_length("before", len(old), "after", len(new))
        step = 64 * self._size
        for start in range(0, len(old), step):
            part = checks.zero_nonfinite(np.stack([old[start : start + step], new[start : start + step]]), 1e100)[0]
            self._pending = np.hstack([self._pending, part])
            self._take_frames()

    def _take_frames(self) -> None:
        size, hop = self._size, self._size // 2
        starts = np.arange(0, self._pending.shape[1] - size + 1, hop)
        frames = self._pending[:, starts[:, None] + np.arange(size)].transpose(1, 0, 2)
        window = np.hanning(size)
        powers = abs(np.fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * window)) ** 2 * (
            2 / size / (window @ window)
        )
        for power in powers:
            if self._frames == _COLUMNS * self._merged:
                for array in (self._sums, self._counts):
                    array[: _COLUMNS // 2], array[_COLUMNS // 2 :] = array[::2] + array[1::2], 0
                self._merged *= 2
            self._sums[self._frames // self._merged] += power
            self._counts[self._frames // self._merged] += 1
            self._frames += 1
        self._pending = self._pending[:, len(starts) * hop :]

    def figure(self, response: ArrayLike | None = None, response_title: str = "Learnt response") -> Any:
        """Levels, spectrograms, reduction, and `response`, which is (samples,) or (samples, references)."""
        if not self._frames:
            self._pending = np.pad(self._pending, ((0, 0), (0, self._size - self._pending.shape[1])))
            self._take_frames()
        used = self._counts > 0
        powers = self._sums[used] / self._counts[used, None, None]
        step = self._merged * self._size / 2 / self._samplerate
        time, levels = (np.arange(len(powers)) + 0.5) * step, powers.sum(axis=2)
        figure = _figure(12, 9)
        (level, reduction), spectrograms, (spectrum, learnt) = figure.subplots(3, 2)

        hertz = np.linspace(0, self._samplerate / 2, powers.shape[2])
        top = _decibels(powers).max()
        for index, (name, colour) in enumerate((("before", _BEFORE), ("after", _AFTER))):
            level.plot(time, _decibels(levels)[:, index], colour, label=name, linewidth=1)
            spectrum.plot(
                hertz,
                _decibels(powers.mean(axis=0) if len(powers) < 2 else powers[len(powers) // 2 :].mean(axis=0))[index],
                colour,
                label=name,
                linewidth=1,
            )
            image = spectrograms[index].imshow(
                _decibels(powers)[:, index].T,
                cmap="magma",
                aspect="auto",
                origin="lower",
                vmin=top - 80,
                vmax=top,
                extent=(0, len(powers) * step, 0, hertz[-1]),
            )
            _label(spectrograms[index], name.capitalize(), "time (s)", "frequency (Hz)")
        figure.colorbar(image, ax=spectrograms[1], label="dB")
        smoothing = np.ones(int(np.clip(0.25 / step, 1, len(time))))
        smooth = _decibels(np.array([np.convolve(series, smoothing, "same") for series in levels.T]))
        reduction.plot(time, smooth[0] - smooth[1], _AFTER)
        reduction.axhline(0, color=_BEFORE, linewidth=0.8)
        level.legend(loc="lower left")
        _label(level, "Level", "time (s)", "dB")
        _label(reduction, "Reduction in level", "time (s)", "dB")
        _label(spectrum, "Spectrum of the second half", "frequency (Hz)", "dB")
        if response is None:
            learnt.set_axis_off()
        else:
            path = checks.finite("response", response, real=True)
            learnt.plot(1000 * np.arange(len(path)) / self._samplerate, path, linewidth=0.7)
            _label(learnt, response_title, "time (ms)", "amplitude")
        return figure


def cancellation(before: ArrayLike, after: ArrayLike, samplerate: float, response: ArrayLike | None = None) -> Any:
    """The sheet for two whole signals. `response` is usually `canceller.response`."""
    sheet = CancellationSheet(samplerate)
    sheet.add(before, after)
    return sheet.figure(response)


def beam(
    beamformer: Beamformer,
    snapshots: ArrayLike,
    history: Sequence[tuple[float, ...]] = (),
    scene: Scene | None = None,
) -> Any:
    """The beam pattern, the history, and the constellation of `snapshots` with and without adaptation.

    With a `scene`, its emitters are marked and `history` holds (snapshot, SINR, optimum); without one it
    holds (snapshot, output power, fixed beam's power). All are in dB.
    """
    array, wavelength, weights = beamformer.array, beamformer.wavelength, beamformer.weights
    fixed = engine_of(beamformer).fixed_weights
    figure = _figure(12, 8)
    axes = figure.subplot_mosaic([["pattern"] * 4, ["history", "history", "before", "after"]])

    reach = 180 if np.ptp(array.positions[:, 0]) or abs(beamformer.azimuth or 0) > 90 else 90  # a line mirrors its back
    angles = np.linspace(-reach, reach, 2881)
    for name, w, colour in (("fixed beam", fixed, _BEFORE), ("adapted", weights, _AFTER)):
        axes["pattern"].plot(angles, array.pattern(w, wavelength, angles, beamformer.elevation), colour, label=name)
    for index, emitter in enumerate(scene.emitters if scene else ()):
        azimuth = (emitter.azimuth + emitter.drift * (scene.position if scene else 0) + 180) % 360 - 180
        name = {0: "wanted", 1: "jammers"}.get(index, "")
        axes["pattern"].axvline(azimuth, color=_ACCENT if index else "#2a8a3c", linestyle="--", linewidth=1, label=name)
    axes["pattern"].set(xlim=(-reach, reach), ylim=(-80, 10))
    axes["pattern"].legend(loc="lower left")
    _label(axes["pattern"], "Beam pattern", "azimuth (°)", "gain (dB)")

    times, ours, other = np.reshape(history, (-1, 3)).T
    axes["history"].plot(times, other, _BEFORE, label="optimum" if scene else "fixed beam")
    axes["history"].plot(times, ours, _AFTER, label="adapted")
    axes["history"].legend()
    _label(axes["history"], "SINR" if scene else "Output power", "snapshots", "dB")

    recent = checks.zero_nonfinite(check_frames(array, "snapshots", snapshots, np.dtype(complex))[-2000:], 1e100)[0]
    adapted = copy.copy(beamformer).process(recent, adapt=False)[beamformer.taps - 1 :]
    for name, points, colour in (("before", recent @ fixed.conj(), _BEFORE), ("after", adapted, _AFTER)):
        edge = 1.1 * abs(points).max(initial=0) or 1
        axes[name].plot(points.real, points.imag, ".", color=colour, markersize=2)
        axes[name].set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
        _label(axes[name], "Fixed beam" if name == "before" else "Adapted", "I", "Q")
    return figure


def draw_survey(survey: Survey) -> Any:
    """What `clmls-stream locate --plot` shows."""
    figure = _figure(10, 4.5)
    axes = figure.subplots()
    axes.plot(survey.azimuths, survey.strength_db, _AFTER)
    for index, bearing in enumerate(survey.bearings):
        axes.axvline(bearing.azimuth, color=_ACCENT, linestyle="--", linewidth=1, label="" if index else "found")
        text = f" {round(bearing.azimuth, 1) + 0:.1f}°\n {bearing.power_db:.0f} dB"
        axes.annotate(
            text,
            (bearing.azimuth, 0.98 - 0.1 * (index % 2)),
            xycoords=("data", "axes fraction"),
            va="top",
            color=_ACCENT,
        )
        for number, (azimuth, _) in enumerate(
            alias for alias in bearing.aliases if abs(alias[0] - bearing.azimuth) > 1
        ):
            axes.axvline(
                azimuth, color=_BEFORE, linestyle=":", linewidth=1, label="" if index or number else "looks the same"
            )
    axes.set(xlim=(-180, 180), xticks=range(-180, 181, 30))
    axes.margins(y=0.25)
    if survey.bearings:
        axes.legend(loc="lower left")
    _label(axes, "Directions, and their power over the noise", "azimuth (°)", "evidence (dB)")
    return figure
