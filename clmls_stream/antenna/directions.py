"""Find where emitters and talkers are: MUSIC for IQ, and a vote of each frame's loudest direction for sound."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Samples
from ..core.levels import decibels
from .geometry import SOUND_SPEED, VOICE_BAND, Array, check_array, check_frames, dead_channels, unit_vector
from .spectrum import covariance, emitters_and_noise

_FRAME, _MOST_FRAMES = 0.032, 1500  # seconds; longer recordings are sampled evenly
_APART = 20.0  # degrees between two talkers, at least
_SHARE_OF_VOTES = 0.25  # of the first talker's, for another to count
_UNRELATED = 0.5  # the share of a steering vector outside the emitters' span, beyond which nothing is there


@dataclass(frozen=True)
class Bearing:
    """Where something is, in degrees, and its power at one element, in dB over the noise.

    `aliases` are other (azimuth, elevation) pairs that look exactly the same to this array.
    """

    azimuth: float
    elevation: float
    power_db: float
    aliases: tuple[tuple[float, float], ...] = ()


class Survey(NamedTuple):
    """The bearings, and the curve over azimuth whose peaks they are."""

    bearings: list[Bearing]
    azimuths: Samples
    strength_db: Samples


def locate(
    array: Array,
    x: ArrayLike,
    *,
    wavelength: float | None = None,
    samplerate: float | None = None,
    count: int | None = None,
) -> list[Bearing]:
    """The emitters in (n, elements) of IQ at a `wavelength`, or talkers in sound at a `samplerate`, strongest first.

    Their number is estimated unless `count` gives it. It warns if the array cannot tell two azimuths apart.

    >>> from clmls_stream import Emitter, Scene
    >>> array = Array.circle(5, 0.3)
    >>> x = Scene(array, 1, [Emitter(40, power_db=10), Emitter(-100, power_db=20)]).read(2000)
    >>> [(round(found.azimuth), round(found.power_db)) for found in locate(array, x, wavelength=1)]
    [(-100, 20), (40, 10)]
    """
    bearings = survey(array, x, wavelength, samplerate, count).bearings
    if doubt := ambiguity(bearings):
        warnings.warn(doubt, stacklevel=2)
    return bearings


def ambiguity(bearings: list[Bearing]) -> str:
    pairs = [
        f"{bearing.azimuth:.1f}° from {azimuth:.1f}°"
        for bearing in bearings
        for azimuth, _ in bearing.aliases
        if _turn_between(azimuth, bearing.azimuth) > 1
    ]
    return f"this array cannot tell azimuth {', or '.join(pairs[:6])}" if pairs else ""


def survey(array: Array, x: ArrayLike, wavelength: float | None, samplerate: float | None, count: int | None) -> Survey:
    check_array(array)
    is_iq = checks.numeric("x", x).dtype.kind == "c"
    if (wavelength if is_iq else samplerate) is None:
        raise ValueError(
            "x is IQ, so give its wavelength" if is_iq else "x is real, so give its samplerate; IQ must be complex"
        )
    frames = checks.zero_nonfinite(check_frames(array, "x", x, np.dtype(complex if is_iq else float)), 1e100)[0]
    if not frames.any():
        raise ValueError("there is nothing to locate: the input is empty or silent")
    live = np.setdiff1d(np.arange(len(array)), dead_channels(frames))
    if not np.ptp(array.positions[live], axis=0).any():
        raise ValueError("locating needs at least two live elements, in different places")
    most = len(live) - 1 if is_iq else int(180 / _APART)
    if count is not None and checks.whole("count", count, 1, 1 << 20) > most:
        raise ValueError(
            f"this array of {len(live)} live elements can resolve at most {most} directions, but count is {count}"
        )
    frames = frames[:, live] / abs(frames).max()
    if is_iq:
        return _emitters(array, live, frames, checks.positive("wavelength", wavelength), count)
    return _talkers(array.positions[live], frames, checks.positive("samplerate", samplerate, 1e7), count)


def _turn_between(a: Samples | float, b: Samples | float) -> Samples:
    return np.asarray(abs((np.subtract(a, b) + 180) % 360 - 180))


def _grid(positions: Samples, step: float, rise: float) -> tuple[Samples, Samples]:
    """(azimuths, elevations). A line sees one angle alone, which is taken as an azimuth unless the line is upright."""
    _, extent, axes = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False)
    azimuths, elevations = np.arange(-180, 180, step), np.linspace(-90, 90, 2 * round(90 / rise) + 1)
    if extent[1] > 1e-6 * extent[0]:
        return azimuths, elevations
    return (np.zeros(1), elevations) if abs(axes[0, 2]) > 0.99 else (azimuths, np.zeros(1))


def _refine(cost: Callable[[Samples, Samples], Samples], start: Samples, reach: Samples) -> Samples:
    """Close in on the least cost near a direction."""
    offsets, best = np.stack(np.meshgrid(*[np.linspace(-1, 1, 5)] * 2), -1).reshape(-1, 2), start
    offsets = offsets[np.argsort(abs(offsets).sum(axis=1))]
    for _ in range(16):
        tries = np.clip(best + offsets * reach, [-720, -90], [720, 90])
        best, reach = tries[cost(*tries.T).argmin()], reach * 0.6
    return np.array([(best[0] + 180) % 360 - 180, best[1]])


def _mirror_images(positions: Samples, direction: Samples) -> list[Samples]:
    """A line or a plane cannot tell its two sides apart."""
    centred, toward = positions - positions.mean(axis=0), unit_vector(*direction)
    _, extent, axes = np.linalg.svd(np.vstack([centred, np.zeros((1, 3))]))
    seen = axes[extent > 1e-6 * extent[0]]
    x, y, z = 2 * seen.T @ (seen @ toward) - toward
    return [np.degrees([np.arctan2(y, x), np.arcsin(np.clip(z, -1, 1))])]


def _bearing(positions: Samples, twins: list[Samples], power_db: float) -> Bearing:
    """Of directions that look alike, the one nearest the front, and not below, is named first."""
    distinct: list[Samples] = []
    twins = twins + [image for twin in twins for image in _mirror_images(positions, twin)]
    for twin in sorted(twins, key=lambda twin: (round(abs(twin[0])), -twin[1])):
        if all(unit_vector(*twin) @ unit_vector(*other) < np.cos(np.radians(2)) for other in distinct):
            distinct.append(twin)
    first, *others = ((float(azimuth), float(elevation) + 0.0) for azimuth, elevation in distinct)
    return Bearing(*first, power_db, tuple(others))


def _emitters(array: Array, live: Samples, snapshots: Samples, wavelength: float, count: int | None) -> Survey:
    from scipy import ndimage  # slow to import, and most commands never come here

    size, positions = len(live), array.positions[live]
    if len(snapshots) < 2 * size:
        raise ValueError(f"{len(snapshots)} snapshots are too few: {size} elements need at least {2 * size}")
    matrix = covariance(snapshots)
    values, vectors = np.linalg.eigh(matrix)
    found, noise = emitters_and_noise(values, len(snapshots))
    wanted = found if count is None else count
    span = vectors[:, size - max(1, wanted) :].conj()

    def steering(azimuth: Samples, elevation: Samples) -> Samples:
        return array.steering(wavelength, azimuth, elevation)[..., live]

    def outside(azimuth: Samples, elevation: Samples) -> Samples:
        a = steering(azimuth, elevation)
        return np.asarray(1 - (abs(a @ span) ** 2).sum(axis=-1) / (abs(a) ** 2).sum(axis=-1))

    step = float(np.clip(6 * wavelength / np.linalg.norm(np.ptp(positions, axis=0)), 0.05, 1))
    azimuths, elevations = _grid(positions, step, max(0.5, 3 * step))
    costs = np.array([outside(azimuths, elevation) for elevation in elevations])
    rows, columns = np.nonzero(costs == ndimage.minimum_filter(costs, 3, mode=("nearest", "wrap")))
    off_horizon = 1e-3 * np.sin(np.radians(elevations)) ** 2  # few elements fit several directions; the flattest wins
    order = np.argsort(costs[rows, columns] + off_horizon[rows])[: 8 * wanted + 8]
    reach = np.array([np.ptp(axis[:2]) for axis in (azimuths, elevations)])
    peaks = [_refine(outside, np.array([azimuths[columns[i]], elevations[rows[i]]]), reach) for i in order]

    groups: list[list[Samples]] = []
    for peak in sorted(peaks, key=lambda peak: outside(*peak) + 1e-3 * np.sin(np.radians(peak[1])) ** 2):
        a = steering(*peak)
        alike = [group for group in groups if abs(np.vdot(a, steering(*group[0]))) > 0.9995 * np.vdot(a, a).real]
        if alike:
            alike[0].append(peak)
        elif len(groups) < wanted and (count or not groups or outside(*peak) < _UNRELATED):
            groups.append([peak])
    unmix = np.linalg.pinv(np.array([steering(*group[0]) for group in groups]).reshape(-1, size).T, 1e-3)
    powers = (unmix @ (matrix - noise * np.eye(size)) @ unmix.conj().T).diagonal().real
    bearings = [_bearing(positions, group, decibels(max(p, 0), noise)) for group, p in zip(groups, powers, strict=True)]
    return Survey(sorted(bearings, key=lambda b: -b.power_db), azimuths, -10 * np.log10(costs.min(axis=0).clip(1e-7)))


def _talkers(positions: Samples, sound: Samples, samplerate: float, count: int | None) -> Survey:
    positions = positions - positions.mean(axis=0)
    size = max(16, round(samplerate * max(_FRAME, 16 * np.linalg.norm(positions, axis=1).max() / SOUND_SPEED)))
    if len(sound) < 4 * size:
        raise ValueError(f"{len(sound)} samples are too few: locating sound needs at least {4 * size}")
    hertz = np.fft.rfftfreq(size, 1 / samplerate)
    used = (hertz >= min(VOICE_BAND[0], samplerate / 16)) & (hertz <= VOICE_BAND[1])
    frames = sliding_window_view(sound, size, axis=0)[:: max(size // 2, len(sound) // _MOST_FRAMES)]
    spectra = np.fft.rfft(frames * np.hanning(size))[..., used]
    powers = (abs(spectra) ** 2).mean(axis=(1, 2))
    loud = powers >= max(np.quantile(powers, 0.3), 1e-4 * np.quantile(powers, 0.95), 1e-300)
    phases = (spectra[loud] / (abs(spectra[loud]) + 1e-300)).astype(np.complex64).transpose(2, 0, 1)

    def response(chosen: Samples, azimuth: Samples, elevation: Samples) -> Samples:
        """(frames, directions)"""
        lead, total = positions @ unit_vector(azimuth, elevation).T / SOUND_SPEED, np.zeros((), np.float32)
        for frequency, band in zip(hertz[used], chosen, strict=True):
            beams = band @ np.exp(-2j * np.pi * frequency * lead).astype(np.complex64)
            total = total + (beams.real**2 + beams.imag**2)
        return total

    azimuths, elevations = _grid(positions, 3, 15)
    grid = np.stack(np.meshgrid(azimuths, elevations[abs(elevations) <= 60]), -1).reshape(-1, 2)
    fronts = np.array([_bearing(positions, [direction], 0).azimuth for direction in grid])
    grid = grid[(_turn_between(fronts, grid[:, 0]) < 1) & ((grid[:, 1] >= 0) | bool(np.ptp(positions[:, 2])))]
    scores = response(phases, *grid.T)
    votes = grid[scores.argmax(axis=1)]
    clarity = np.maximum(0, scores.max(axis=1) / len(phases) - len(positions)) ** 2  # chance gives one for each element
    density = np.exp(-0.5 * (_turn_between(azimuths[:, None], votes[:, 0]) / 5) ** 2) @ clarity

    bearings: list[Bearing] = []
    left, noise = density.copy(), float(np.quantile(powers, 0.1))
    is_clear = scores.max(axis=1).max() > 1.4 * len(phases) * len(positions)
    while len(bearings) < (count or len(positions)) and (
        count or (is_clear and left.max() > _SHARE_OF_VOTES * density.max())
    ):
        azimuth = azimuths[left.argmax()]
        left[_turn_between(azimuths, azimuth) < _APART] = -1
        distance = _turn_between(votes[:, 0], azimuth)
        own = distance <= max(_APART / 2, distance.min())
        clearest = phases[:, np.flatnonzero(own)[np.argsort(-clarity[own])[:100]]]
        reach = np.array([4.0 * (len(azimuths) > 1), 10.0 * (len(elevations) > 1)])
        start = np.array([azimuth, np.median(votes[own, 1])])
        peak = _refine(lambda *angles, chosen=clearest: -response(chosen, *angles).sum(axis=0), start, reach)
        bearings.append(_bearing(positions, [peak], decibels(powers[loud][own].sum() / len(powers), noise)))
    curve = 10 * np.log10(density / (density.max() or 1) + 1e-3)
    return Survey(sorted(bearings, key=lambda b: -b.power_db), azimuths, curve)
