"""A beam with mu="auto": the whitened step, and the reviews that set its memory, its loading and what it protects."""

from typing import Any

import numpy as np

from ..core import checks
from ..core.checks import Samples
from ..core.constraints import subspace_of
from ..core.equations import budget_term
from ..core.kernels.lanes import padded_rows
from ..core.sparsity import L1, Sparsity
from ..core.state import State, fields
from .beam import Beam, arriving_signal
from .spectrum import covariance, emitters_and_noise
from .whitened import GRADIENT, SAMPLE, WEIGHTS, as_matrix, loaded_inverse
from .whitened_kernel import ALL_ROWS, BIAS, GRADIENTS, LOOK, RUNNING, STEPS, run

_MEMORY = 1 << 17  # snapshots, at most, but for large arrays
_RECOVERY = 0.25  # snapshots of memory that come back with each one that passes without an alarm
_NOISE_COST = 0.02  # the share of the SINR that learning where there is only noise may cost
_LEAST_LOADING = 0.5  # times the noise


def _redundancy(output: Samples) -> float:
    """How many snapshots are worth one that is independent, as in an oversampled signal."""
    spectrum = abs(np.fft.fft(output / (abs(output).max() or 1))) ** 2
    return float(np.clip(0.5 * np.mean(spectrum**2) / (np.mean(spectrum) ** 2 + 1e-30), 1, 32))


class AutoStep:
    def __init__(self, beam: Beam, logarithmic: bool, sparsity: Sparsity | None, dtype: np.dtype[Any]) -> None:
        self._size = size = len(beam.look)
        self._logarithmic, self._sparsity = logarithmic, sparsity
        self._longest = max(_MEMORY, 32 * size**2)  # enough for A from groups so long that a step costs little
        self._running = np.zeros(1, RUNNING)
        self._s = s = self._running[0]
        s["due"], s["group"], s["horizon"], s["chance"], s["redundancy"] = 1, 1, self._longest, size, 1
        self._covariance, self._inverse = padded_rows(size, size), padded_rows(size, size)
        self._vectors, self._quick = padded_rows(ALL_ROWS, size), padded_rows(GRADIENT + 1, size, dtype=dtype)
        self._protected = beam.look.copy()  # the steering vector whose gain the steps leave alone
        self._take(beam)
        self._set(self._subspace.origin)

    def state(self) -> State:
        size, vectors = self._size, self._vectors
        rows = {"weights": WEIGHTS, "bias": BIAS, "gradients": GRADIENTS, "steps": STEPS}
        state = fields(self._running) | {name: vectors[row, :size] for name, row in rows.items()}
        rows = {"group.weights": WEIGHTS, "group.sample": SAMPLE, "group.gradient": GRADIENT}
        state |= {name: self._quick[row, :size] for name, row in rows.items()} | {"protected": self._protected}
        return state | {"covariance": as_matrix(self._covariance), "whitener": as_matrix(self._inverse)}

    @property
    def weights(self) -> Samples:
        return self._quick[WEIGHTS, : self._size].copy()

    def set_weights(self, values: Any) -> None:
        weights = checks.finite("weights", values)
        if weights.shape != (self._size,):
            raise ValueError(f"weights must have shape ({self._size},), got {weights.shape}")
        if not abs(weights).max() < checks.LARGEST_SOUND:
            raise ValueError(f"weights as large as {abs(weights).max():g} would overflow")
        self._set(weights)

    def set_sparsity(self, sparsity: Sparsity | None) -> None:
        self._sparsity = sparsity

    def _set(self, weights: Samples) -> None:
        self._vectors[WEIGHTS, : self._size] = self._quick[WEIGHTS, : self._size] = self._subspace.project(weights)

    def _take(self, beam: Beam) -> None:
        self._beam, self._subspace = beam, subspace_of(beam.constraints)
        self._vectors[LOOK, : self._size] = beam.look
        # The directions that meet every constraint up to a common gain, which the kernel then takes out.
        origin = self._subspace.origin
        self._cone = self._subspace.tangent(np.eye(self._size)) + np.outer(origin, origin.conj()) / np.vdot(
            origin, origin
        )

    def run(self, snapshots: Samples, output: Samples) -> tuple[int, bool]:
        """Returns how many were done, and whether a review is due."""
        s, spare = self._s, self._quick.shape[1] - self._size
        snapshots = snapshots[: max(1, s["due"] - s["calm"]) + s["group"]]
        if self._sparsity is not None:
            snapshots = snapshots[: s["group"]]
        if spare:
            snapshots = np.concatenate([snapshots, np.zeros((len(snapshots), spare), snapshots.dtype)], axis=1)
        buffers, groups = (self._running, self._covariance, self._inverse, self._vectors, self._quick), s["samples"]
        done = run(*buffers, snapshots, output[: len(snapshots)], self._logarithmic, self._sparsity is not None)
        if self._sparsity is not None and s["samples"] != groups:
            self._meet_budget(self._sparsity)
        return done, bool(s["alarmed"] or s["calm"] >= s["due"])

    def _meet_budget(self, sparsity: Sparsity) -> None:
        """The paper's term, in the same whitened coordinates as the step."""
        if isinstance(sparsity, L1):
            sparsity = L1(max(sparsity.budget, self._subspace.least_l1))
        inverse, weights = as_matrix(self._inverse), self._vectors[WEIGHTS, : self._size]
        if scale := inverse.diagonal().real.max():
            self._set(weights + budget_term(weights, 0 * weights, inverse / scale, sparsity))

    def settled_covariance(self) -> Samples | None:
        s = self._s
        return as_matrix(self._covariance) / s["memory"] if s["samples"] > 6 * self._size else None

    def review(self, recent: Samples) -> None:
        s, size = self._s, self._size
        s["redundancy"] = _redundancy(recent[-256:] @ self.weights.conj())
        if s["alarmed"]:
            s["horizon"], s["calm"] = max(min(s["horizon"], s["memory"]) / 2, 16 * size), 0
        else:
            s["horizon"] = min(s["horizon"] + _RECOVERY * s["added"], self._longest)
        self._forget(min(1.0, s["horizon"] / s["memory"]))
        if len(recent) <= s["calm"] < 2 * len(recent) < s["memory"] and self._noise_has_risen(recent):
            self.restart(recent, len(recent))
        else:
            self._renew(self._held_gradient())

    def aim(self, beam: Beam, recent: Samples, afresh: bool) -> None:
        """Move to another beam. What is known of the jammers stays, unless it is to be taken `afresh` from `recent`."""
        self._take(beam)
        self._protected[:] = beam.look
        self._set(self._subspace.origin)
        if afresh or not self._s["memory"]:
            self.restart(recent, len(recent))
        else:
            self._forget(self._s["samples"] / self._s["memory"], 1.0)  # only the samples in A bear on another beam
            self._start_over()

    def restart(self, recent: Samples, worth: float, keep_weights: bool = False) -> None:
        """Know nothing but the `recent` snapshots, and count them as `worth` that many."""
        s, weights = self._s, self._vectors[WEIGHTS, : self._size].copy()
        known = recent.any()
        as_matrix(self._covariance)[:] = covariance(recent) * worth if known else 0
        s["memory"], s["samples"], s["horizon"] = worth * known, len(recent) * known, self._longest
        if known:
            self._start_over()
        if keep_weights:
            self._set(weights)

    def _start_over(self) -> None:
        """Solve for the weights from A alone."""
        s = self._s
        self._quick[SAMPLE:] = s["filled"] = s["energy"] = s["calm"] = s["loading"] = 0
        for _ in range(2):  # the loading depends on the SINR that the weights reach
            self._renew(self._loaded(self._vectors[WEIGHTS, : self._size]))

    def _forget(self, share: float, of_samples: float | None = None) -> None:
        s = self._s
        self._covariance *= share
        s["memory"], s["loading"] = s["memory"] * share, s["loading"] * share
        s["samples"] = max(1.0, s["samples"] * (of_samples or share))

    def _noise(self, matrix: Samples, count: float) -> tuple[int, float]:
        live = self._beam.live
        return emitters_and_noise(np.linalg.eigvalsh(matrix[live][:, live]), count)

    def _noise_has_risen(self, recent: Samples) -> bool:
        """As when a receiver's gain is turned up: all that was learnt before then weighs next to nothing."""
        s = self._s
        before = self._noise(as_matrix(self._covariance) / s["memory"], s["samples"])[1]
        return self._noise(covariance(recent), len(recent))[1] > 4 * before

    def _loaded(self, vector: Samples) -> Samples:
        return np.asarray(as_matrix(self._covariance) @ vector + self._s["loading"] * vector)

    def _held_gradient(self) -> Samples:
        """At the optimum, the gradient lies along the protected vector. That is more exact than an A made of groups."""
        weights = self._vectors[WEIGHTS, : self._size]
        if self._s["samples"] > 0.99 * self._s["memory"] and self._sparsity is None:
            return self._loaded(weights)
        return np.asarray(self._protected * np.vdot(weights, self._loaded(weights)) / np.vdot(weights, self._protected))

    def _renew(self, gradient: Samples) -> None:
        """Choose the loading and the protected vector, renew G, and take the step that those changes call for."""
        s, size, beam, matrix = self._s, self._size, self._beam, as_matrix(self._covariance)
        weights, mean = self._vectors[WEIGHTS, :size], matrix / s["memory"]
        count, noise = self._noise(mean, s["samples"])
        if beam.tolerance:
            self._protected[:] = arriving_signal(beam, mean, s["samples"])
        sinr = max(1.0, np.vdot(weights, mean @ weights).real / (noise * np.vdot(weights, weights).real + 1e-300))
        idle = len(beam.live) - count  # directions that hold only noise
        evidence = min(s["samples"] if beam.tolerance else np.inf, s["memory"] / s["redundancy"])
        loading = max(_LEAST_LOADING, np.sqrt(idle * sinr / (_NOISE_COST * evidence)) - 1)
        loading *= noise * s["memory"]

        along = self._cone @ self._protected
        projector = self._cone - np.outer(along, along.conj()) / np.vdot(along, along)
        as_matrix(self._inverse)[:] = inverse = loaded_inverse(matrix, projector, loading)
        moved = weights - inverse @ (gradient + (loading - s["loading"]) * weights)
        self._set(moved / np.vdot(beam.look, moved))

        s["level"] = max(0.0, np.vdot(weights, mean @ weights).real)  # with no noise, rounding can make it negative
        freedom = np.vdot(matrix, inverse).real
        self._vectors[BIAS, :size] = inverse @ weights * (loading / s["memory"])
        if s["alarmed"]:
            self._vectors[GRADIENTS] = self._vectors[STEPS] = s["energies"] = 0
            s["group"] = 1
        s["loading"], s["chance"], s["alarmed"], s["added"] = (
            loading,
            (freedom + 6 * np.sqrt(freedom) + 10) * s["redundancy"],
            0,
            0,
        )
        s["due"] = s["calm"] + min(
            max(s["calm"] // 2, min(s["memory"] // 3 + 1, 64), size // 8), max(32768, 1024 * size)
        )
