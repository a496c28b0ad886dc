"""Where the elements are, and what a plane wave looks like to them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Samples

DEAD = 1e-3  # an element's power, over a typical one's


def unit_vector(azimuth: ArrayLike, elevation: ArrayLike) -> Samples:
    """The direction (…, 3) that a wave comes from."""
    turn, rise = np.broadcast_arrays(
        np.radians(checks.finite("azimuth", azimuth, real=True)),
        np.radians(checks.finite("elevation", elevation, real=True)),
    )
    return np.stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)], axis=-1)


def check_direction(azimuth: float, elevation: float) -> tuple[float, float]:
    return checks.number("azimuth", azimuth), checks.number("elevation", elevation, -90, 90)


def _centred(name: str, count: int, spacing: float) -> Samples:
    count = checks.whole(name, count, 1, checks.MAX_CHANNELS)
    return np.asarray((np.arange(count) - (count - 1) / 2) * checks.positive("spacing", spacing))


class Array:
    """Element positions in metres, as (elements, 3) or, in the horizontal plane, (elements, 2).

    Angles are degrees. Boresight is +x, azimuth turns toward +y, and elevation toward +z.

    >>> Array.line(2, 0.5).steering(wavelength=1, azimuth=90).round(6).imag
    array([-1.,  1.])
    """

    def __init__(self, positions: ArrayLike) -> None:
        points = checks.finite("positions", positions, real=True)
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise ValueError(f"positions must have shape (elements, 3) or (elements, 2), got {points.shape}")
        checks.whole("the number of elements", len(points), 1, checks.MAX_CHANNELS)
        self._positions = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))

    @classmethod
    def line(cls, count: int, spacing: float) -> Array:
        """Along y, centred, with y rising with the index."""
        return cls(np.outer(_centred("count", count, spacing), [0, 1, 0]))

    @classmethod
    def circle(cls, count: int, radius: float) -> Array:
        """In the horizontal plane, starting on +x and turning toward +y."""
        count = checks.whole("count", count, 1, checks.MAX_CHANNELS)
        return cls(checks.positive("radius", radius) * unit_vector(np.arange(count) * 360 / count, 0))

    @classmethod
    def grid(cls, rows: int, columns: int, spacing: float) -> Array:
        """Facing +x, centred: each row is a line along y, and the rows rise along z."""
        y, z = np.meshgrid(_centred("columns", columns, spacing), _centred("rows", rows, spacing))
        return cls(np.column_stack([np.zeros(y.size), y.ravel(), z.ravel()]))

    @property
    def positions(self) -> Samples:
        return self._positions.copy()

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        return f"<Array of {len(self)} elements>"

    def steering(self, wavelength: float, azimuth: ArrayLike = 0, elevation: ArrayLike = 0) -> Samples:
        """exp(+2πj p·k / wavelength) for each element: (elements,), or (…, elements) for many directions."""
        paths = unit_vector(azimuth, elevation) @ self._positions.T
        return np.asarray(np.exp(2j * np.pi / checks.positive("wavelength", wavelength) * paths))

    def pattern(self, weights: ArrayLike, wavelength: float, azimuth: ArrayLike, elevation: ArrayLike = 0) -> Samples:
        """The gain of `weights` toward each direction, in dB."""
        response = self.steering(wavelength, azimuth, elevation) @ self._weights(weights).conj()
        return np.asarray(20 * np.log10(np.maximum(abs(response), 1e-20)))

    def _weights(self, weights: ArrayLike) -> Samples:
        values = checks.finite("weights", weights)
        if values.shape != (len(self),):
            raise ValueError(f"weights must have shape ({len(self)},), one for each element; got {values.shape}")
        return values

    def _frames(self, name: str, block: ArrayLike, dtype: np.dtype[Any]) -> Samples:
        values = checks.numeric(name, block)
        if values.ndim == 2 and values.shape[1] != len(self):
            raise ValueError(
                f"{name} has {values.shape[1]} channels, but the array has {len(self)} elements: "
                f"expected shape (n, {len(self)}), got {values.shape}"
            )
        return checks.block(name, values, len(self), dtype).reshape(-1, len(self))

    def _parts(self) -> dict[str, Any]:
        return {"positions": self._positions}


def check_array(array: object) -> Array:
    if not isinstance(array, Array):
        raise TypeError(f"array must be an Array, got {type(array).__name__}")
    return array


def dead_channels(snapshots: Samples) -> tuple[int, ...]:
    """Channels 30 dB or more below the typical live one."""
    powers = (abs(snapshots) ** 2).sum(axis=0)
    return tuple(int(index) for index in np.flatnonzero(powers < DEAD * np.quantile(powers, 0.75)))
