"""Turn a look direction, nulls and a tolerance into constraints."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..core import checks
from ..core.checks import Samples
from ..core.constraints import Constraints
from .geometry import Array, check_direction

Direction: TypeAlias = tuple[float, float]

_LEAKAGE = 0.02  # the share of a tolerated signal's power that adaptation may still see
_REACH = 0.5  # with a tolerance, ‖w - f‖ is at most this times ‖f‖


def check_nulls(nulls: Sequence[float | Direction]) -> tuple[Direction, ...]:
    if isinstance(nulls, str) or not np.iterable(nulls):
        raise TypeError(f"nulls must be a sequence of azimuths or (azimuth, elevation) pairs, got {nulls!r}")
    directions = []
    for null in nulls:
        angles = checks.finite("a null", null, real=True)
        if angles.shape not in ((), (2,)):
            raise ValueError(f"a null is an azimuth or an (azimuth, elevation) pair, got {null!r}")
        directions.append(check_direction(*(angles if angles.shape else (float(angles), 0))))
    return tuple(directions)


def look_constraints(
    array: Array,
    wavelength: float,
    look: Direction,
    nulls: Sequence[Direction],
    tolerance: float,
    extra: Constraints | None,
) -> tuple[Constraints, float]:
    """The constraints, and how far the weights may stray from the fixed beam f (0 for no limit)."""
    columns = array.steering(wavelength, *np.transpose([look, *nulls])).T
    for null, column in zip(nulls, columns.T[1:], strict=True):
        if abs(np.vdot(columns[:, 0], column)) > (1 - 1e-9) * len(array):
            raise ValueError(
                f"the null at azimuth {null[0]:g}°, elevation {null[1]:g}° is on the look direction "
                f"({look[0]:g}°, {look[1]:g}°), or this array cannot tell the two apart"
            )
    try:
        constraints = Constraints(columns, [1] + [0] * len(nulls))
    except ValueError:
        raise ValueError(f"{len(array)} elements cannot hold {len(nulls)} nulls and the look direction") from None
    if extra is not None:
        constraints &= extra
    if not tolerance:
        return constraints, 0.0

    # Hold the fixed beam's response over the tolerated cone, with as few constraints as cover it.
    radii, turns = np.meshgrid(np.linspace(0, tolerance, 9), np.arange(12) * np.pi / 6)
    cone = array.steering(wavelength, look[0] + radii * np.cos(turns), look[1] + radii * np.sin(turns))
    seen = constraints._tangent(cone.reshape(-1, len(array)).T) / np.sqrt(len(array))
    modes = np.linalg.svd(seen, full_matrices=False)[0]
    left_over = np.cumsum(abs(modes.conj().T @ seen)[::-1] ** 2, axis=0)[::-1].max(axis=1)
    held = modes[:, left_over > _LEAKAGE]
    constraints &= Constraints(held, held.conj().T @ constraints._origin)
    return constraints, _REACH * float(np.linalg.norm(constraints._origin))


def nearest_in_power(weights: Samples, constraints: Constraints, covariance: Samples, loading: float) -> Samples:
    """The weights that meet the constraints and change the output least. From zero, this is LCMV."""
    size = len(covariance)
    loaded = covariance + (loading + 1e-12 * covariance.trace().real) * np.eye(size)
    spread = np.linalg.solve(loaded, constraints.C)
    shortfall = constraints.z - constraints.C.conj().T @ weights
    return constraints._project(weights + spread @ np.linalg.lstsq(constraints.C.conj().T @ spread, shortfall)[0])
