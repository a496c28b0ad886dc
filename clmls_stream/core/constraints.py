"""Linear constraints Cᴴw = z, kept in a form that never needs an L × L matrix."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Samples

_RANK_TOLERANCE = 1e-11
_CONTRADICTION = "the constraints contradict each other: no weights meet all of them"


class Constraints:
    """The constraints Cᴴw = z on a weight vector. Immutable; combine two with `&`.

    `C` has one row for each weight (taps × channels) and one column for each constraint. Repeated
    constraints are accepted, and contradictory ones raise `ValueError`.

    >>> unit_dc_gain = Constraints(np.ones((8, 1)), [1.0])
    >>> both = unit_dc_gain & Constraints.linear_phase(8)
    >>> both.C.shape
    (8, 5)
    """

    def __init__(self, C: ArrayLike, z: ArrayLike) -> None:
        columns, targets = checks.finite("C", C), np.atleast_1d(checks.finite("z", z))
        if columns.ndim == 1:
            columns = columns[:, None]
        if columns.ndim != 2 or not 1 <= len(columns) <= checks.MAX_WEIGHTS:
            raise ValueError(f"C must have shape (weights, constraints), got {columns.shape}")
        if targets.shape not in ((columns.shape[1],), (columns.shape[1], 1)):
            raise ValueError(
                f"z must hold one value for each of C's {columns.shape[1]} columns, got shape {targets.shape}"
            )
        self._solve(columns, targets.ravel(), 0, np.zeros(0, int), np.zeros(0))

    @classmethod
    def linear_phase(cls, taps: int, antisymmetric: bool = False) -> Constraints:
        """w[j] = w[taps-1-j], or its negative."""
        return cls._structured(taps, mirror=-1 if antisymmetric else 1)

    @classmethod
    def fixed(cls, taps: int, values: Mapping[int, complex]) -> Constraints:
        """Hold single weights at given values: `{index: value}`."""
        taps = checks.whole("taps", taps, 1, checks.MAX_WEIGHTS)
        if not isinstance(values, Mapping):
            raise TypeError(f"values must be a mapping of index to value, got {type(values).__name__}")
        indices = [checks.whole("a fixed tap's index", index, 0, taps - 1) for index in values]
        held = checks.finite("a fixed tap's value", list(values.values()))
        if held.ndim != 1:
            raise ValueError(f"each fixed tap takes one value, got shape {held.shape[1:]}")
        return cls._structured(taps, indices=np.array(indices, int), values=held)

    @classmethod
    def response(cls, taps: int, frequencies: ArrayLike, gains: ArrayLike, samplerate: float) -> Constraints:
        """Pin the response at each frequency (Hz) to a gain, which may be complex. A gain of 0 is a null.

        The constraints are real, so a complex filter also gets the conjugate gain at minus each frequency.
        """
        taps = checks.whole("taps", taps, 1, checks.MAX_WEIGHTS)
        nyquist = checks.positive("samplerate", samplerate) / 2
        hertz = np.atleast_1d(checks.finite("frequencies", frequencies, real=True))
        wanted = checks.finite("gains", gains)
        if hertz.ndim != 1 or wanted.shape not in ((), hertz.shape):
            raise ValueError(f"expected one gain for each frequency, got shapes {wanted.shape} and {hertz.shape}")
        if (abs(hertz) > nyquist).any():
            raise ValueError(
                f"frequencies must be at most half the sample rate, {nyquist:g} Hz; got {abs(hertz).max():g}"
            )
        checks.whole("taps × frequencies", taps * len(hertz), 0, checks.MAX_MATRIX // 2)
        phases = np.outer(np.arange(taps), np.pi * hertz / nyquist)
        sines = np.where(abs(hertz) == nyquist, 0.0, -np.sin(phases))
        wanted = np.broadcast_to(wanted, hertz.shape)
        return cls(np.hstack([np.cos(phases), sines]), np.concatenate([wanted.real, wanted.imag]))

    def __and__(self, other: Constraints) -> Constraints:
        if not isinstance(other, Constraints):
            return NotImplemented
        if other._size != self._size:
            raise ValueError(f"cannot combine constraints on {self._size} and on {other._size} weights")
        indices, values = np.r_[self._indices, other._indices], np.r_[self._values, other._values]
        if self._mirror * other._mirror < 0:  # only zeros are both symmetric and antisymmetric
            indices, values = np.r_[indices, np.arange(self._size)], np.r_[values, np.zeros(self._size)]
        columns, targets = np.hstack([self._columns, other._columns]), np.r_[self._targets, other._targets]
        return self._from_parts(columns, targets, self._mirror or other._mirror, indices, values)

    @property
    def C(self) -> Samples:
        """The constraint matrix, written out in full on request."""
        pairs = np.arange((self._size + (self._mirror < 0)) // 2 if self._mirror else 0)
        structure = np.zeros((self._size, len(pairs) + len(self._indices)))
        structure[pairs, pairs] = 1
        structure[self._size - 1 - pairs, pairs] -= self._mirror
        structure[self._indices, len(pairs) + np.arange(len(self._indices))] = 1
        return np.hstack([self._columns, structure])

    @property
    def z(self) -> Samples:
        """The right-hand side that goes with `C`."""
        pairs = (self._size + (self._mirror < 0)) // 2 if self._mirror else 0
        return np.concatenate([self._targets, np.zeros(pairs), self._values])

    def __repr__(self) -> str:
        return f"<Constraints: {len(self.z)} on {self._size} weights>"

    @classmethod
    def _checked(cls, constraints: object, size: int) -> Constraints:
        """`constraints` if they fit `size` weights, and an empty set for None."""
        if constraints is None:
            return cls._structured(size)
        if not isinstance(constraints, Constraints):
            raise TypeError(f"constraints must be Constraints or None, got {type(constraints).__name__}")
        if constraints._size != size:
            raise ValueError(f"the constraints are on {constraints._size} weights, but taps × channels is {size}")
        return constraints

    @classmethod
    def _structured(
        cls, size: int, mirror: int = 0, indices: Samples | None = None, values: Samples | None = None
    ) -> Constraints:
        size = checks.whole("taps", size, 1, checks.MAX_WEIGHTS)
        if indices is None or values is None:
            indices, values = np.zeros(0, int), np.zeros(0)
        return cls._from_parts(np.zeros((size, 0)), np.zeros(0), mirror, indices, values)

    @classmethod
    def _from_parts(
        cls, columns: Samples, targets: Samples, mirror: int, indices: Samples, values: Samples
    ) -> Constraints:
        constraints = cls.__new__(cls)
        constraints._solve(columns, targets, mirror, indices, values)
        return constraints

    def _parts(self) -> dict[str, Any]:
        return {name: getattr(self, "_" + name) for name in ("columns", "targets", "mirror", "indices", "values")}

    def _solve(self, columns: Samples, targets: Samples, mirror: int, indices: Samples, values: Samples) -> None:
        """Split the constraints into symmetry, fixed taps and an orthonormal basis for the rest."""
        self._size, self._columns, self._targets = len(columns), columns, targets
        self._mirror, self._indices, self._values = mirror, indices, values
        self._is_complex = any(np.iscomplexobj(part) for part in (columns, targets, values))

        if mirror:
            indices, values = np.r_[indices, self._size - 1 - indices], np.r_[values, mirror * values]
        pinned = np.zeros(self._size, complex if self._is_complex else float)
        pinned[indices] = values
        if not np.allclose(pinned[indices], values, rtol=1e-12, atol=0):
            raise ValueError(_CONTRADICTION)
        self._free = np.ones(self._size)
        self._free[indices] = 0

        # Unit columns make the rank independent of how each constraint happens to be scaled.
        norms = np.linalg.norm(columns, axis=0)
        norms[norms == 0] = 1
        columns, targets = columns / norms, targets / norms
        remaining = targets - columns.conj().T @ pinned
        left, singular, right = np.linalg.svd(self._apply_structure(columns), full_matrices=False)
        rank = int((singular > _RANK_TOLERANCE * max(1.0, singular.max(initial=0))).sum())
        reachable = right[:rank] @ remaining
        scale = np.linalg.norm(targets) + np.linalg.norm(pinned)
        if np.linalg.norm(remaining - right[:rank].conj().T @ reachable) > 1e-8 * scale:
            raise ValueError(_CONTRADICTION)
        self._basis = self._apply_structure(left[:, :rank])
        self._origin = pinned + self._basis @ (reachable / singular[:rank])
        if rank == self._free.sum():  # nothing is left to adapt, so hold every tap exactly
            self._free[:], self._basis = 0, self._basis[:, :0]

    def _apply_structure(self, vectors: Samples) -> Samples:
        if self._mirror:
            vectors = (vectors + self._mirror * vectors[::-1]) / 2
        return np.asarray((vectors.T * self._free).T)

    def _tangent(self, vectors: Samples) -> Samples:
        """P·v: the part of each column along which the weights may move."""
        vectors = self._apply_structure(vectors)
        return np.asarray(vectors - self._basis @ (self._basis.conj().T @ vectors))

    def _project(self, weights: Samples) -> Samples:
        """P·w + f: the nearest weights that meet the constraints."""
        return np.asarray(
            self._apply_structure(self._tangent(weights) + self._origin) + self._origin * (1 - self._free)
        )

    @cached_property
    def _least_l1(self) -> float:
        """A lower bound on the ℓ1 norm of any weights that meet the constraints.

        Each v in the span of the basis proves ‖w‖₁ ≥ Re(vᴴf) / max|v|; reweighted least squares finds a good v.
        """
        basis, origin = self._basis, self._origin * self._free
        targets, weights, bound = basis.conj().T @ origin, origin, 0.0
        for _ in range(40 if origin.any() else 0):
            spread = abs(weights) + 1e-6 * abs(weights).max()
            proof = basis @ np.linalg.solve((basis.conj().T * spread) @ basis, targets)
            weights = spread * proof
            bound = max(bound, np.vdot(proof, origin).real / abs(proof).max())
        return float(bound + abs(self._origin - origin).sum())
