"""A beam with mu="auto". `auto_kernel.py` steps; a review, now and then, sets each memory's loading and protection."""

from typing import Any

import numpy as np

from ..core import checks
from ..core.checks import Samples
from ..core.constraints import subspace_of
from ..core.kernels.allocation import padded_rows
from ..core.kernels.jit import Direct
from ..core.sparsity import Sparsity
from ..core.state import State, fields
from ..core.whitened.budget import budget_and_slope, meet_budget
from ..core.whitened.limits import limits_of
from ..core.whitened.whitener import as_matrices, make_whitener, matrices
from .auto_kernel import BATCH, LONG, MEMORY, MOST_CREDIT, RUNNING, SETTINGS, SHORT, WIDENED, Buffers, run, solve
from .beam import Beam, arriving_signal
from .spectrum import covariance, emitters_and_noise

_HOP, _LEAST_HOP = 64, 512  # the longest, in snapshots: for each weight, and in all
_SPANS = 256, 1  # of the long and the short memory, in such hops
_REVIEW_EVERY = 64  # such hops
_THINNED = 16  # weights; a step costs their square, so a larger beam learns from only a share of its snapshots
_NOISE_COST = 0.02  # the share of the SINR that learning where there is only noise may cost
_LEAST_LOADING = 0.5  # times the noise
_OUTDATED = 4.0  # a long memory whose elements' noise is this far from the short one's holds another gain, or a fault


def _redundancy(output: Samples) -> float:
    """How many snapshots are worth one that is independent, as in an oversampled signal."""
    spectrum = abs(np.fft.fft(output / (abs(output).max() or 1))) ** 2
    return float(np.clip(0.5 * np.mean(spectrum**2) / (np.mean(spectrum) ** 2 + 1e-30), 1, 32))


class AutoStep:
    def __init__(self, beam: Beam, logarithmic: bool, sparsity: Sparsity | None, dtype: np.dtype[Any]) -> None:
        self._size, self._sparsity, self._dtype = (size := len(beam.look)), sparsity, dtype
        hop, count = max(_LEAST_HOP, _HOP * size), len(_SPANS)
        self._review_every = _REVIEW_EVERY * hop
        self._buffers = b = Buffers(
            settings=np.array(
                [(hop, hop // 8, self._review_every // 4, size // _THINNED, 2 * size // _THINNED, logarithmic)],
                SETTINGS,
            ),
            running=np.zeros(1, RUNNING),
            memories=np.zeros(count, MEMORY),
            covariances=matrices(count, size, complex),
            fresh=matrices(1, size, complex)[0],
            batch=padded_rows(BATCH + 1, size),
            widened=padded_rows(WIDENED, size),
            weights=padded_rows(count, size),
            protected=padded_rows(count, size),
            in_use=padded_rows(size),
            whitener=make_whitener(size, complex),
            loading=np.zeros(size),
            spare=padded_rows(1, size),
        )
        self._s, self._covariances = b.running[0], as_matrices(b.covariances, size)
        b.memories["span"], self._s["credit"] = hop * np.array(_SPANS), MOST_CREDIT * self._review_every // 4
        self._run, self._solve, self._shrink = map(Direct, (run, solve, meet_budget))
        self.aim(beam, np.zeros((0, size)), afresh=True)

    def state(self) -> State:
        b, size = self._buffers, self._size
        rows = {name: getattr(b, name)[..., :size] for name in ("batch", "weights", "protected", "in_use")}
        sums = {"covariances": self._covariances, "fresh": as_matrices(b.fresh, size)}
        return fields(b.running) | fields(b.memories, ("count", "noise", "loading", "freedom")) | rows | sums

    @property
    def weights(self) -> Samples:
        return self._buffers.in_use[: self._size].astype(self._dtype)

    def set_weights(self, values: Any) -> None:
        """They are used until the next step."""
        weights = checks.finite("weights", values)
        if weights.shape != (self._size,):
            raise ValueError(f"weights must have shape ({self._size},), got {weights.shape}")
        if not abs(weights).max() < checks.LARGEST_SOUND:
            raise ValueError(f"weights as large as {abs(weights).max():g} would overflow")
        self._buffers.in_use[: self._size] = self._subspace.project(weights)

    def set_sparsity(self, sparsity: Sparsity | None) -> None:
        self._sparsity = sparsity

    def run(self, snapshots: Samples, output: Samples) -> tuple[int, bool]:
        """Returns how many were done, and whether a review is due."""
        done, ended = self._run.call(self._buffers, self._limits, snapshots, output, self._sparsity is not None)
        if ended:
            self._meet_budget()
        return done, ended and self._s["seen"] >= self._s["due"]

    def _meet_budget(self) -> None:
        if self._sparsity is not None:
            b, budget = self._buffers, budget_and_slope(self._sparsity, self._subspace)
            self._shrink.call(b.whitener, self._limits, b.in_use, padded_rows(2, self._size), *budget)

    def settled_covariance(self) -> Samples | None:
        count = self._buffers.memories["count"][LONG]
        return self._covariances[LONG] / count if count > 6 * self._size else None

    def aim(self, beam: Beam, recent: Samples, afresh: bool) -> None:
        """Move to another beam. What is known of the jammers stays, unless it is to be taken `afresh` from `recent`."""
        self._beam, self._subspace = beam, subspace_of(beam.constraints)
        self._limits, b = limits_of(self._subspace, np.dtype(complex)), self._buffers
        b.weights[:] = b.in_use[:] = self._limits.origin
        self._s["lead"] = 0
        if afresh or not b.memories["count"][LONG]:
            self.remember(covariance(recent) if recent.any() else 0, len(recent) if recent.any() else 0)
        for _ in range(2 if b.memories["count"][LONG] else 0):  # the loading depends on the SINR that the weights reach
            self.review(recent)
            self._s["credit"] = max(0, self._s["credit"] - b.settings["review_cost"][0])

    def remember(self, mean: Samples | float, count: float) -> None:
        """Know nothing but this covariance, as if from `count` snapshots."""
        b, s = self._buffers, self._s
        b.memories["count"] = np.minimum(count, b.memories["span"])
        self._covariances[:] = b.memories["count"][:, None, None] * mean
        b.fresh[:] = s["filled"] = s["energy"] = s["level"] = s["due"] = 0
        s["seen"], s["hop"] = max(s["seen"], count), 1

    def review(self, recent: Samples) -> None:
        b, s = self._buffers, self._s
        redundancy = _redundancy(recent[-256:] @ b.in_use[: self._size].conj()) if len(recent) else 1.0
        long, short = (self._review_memory(k, redundancy) for k in (LONG, SHORT))
        if (long > _OUTDATED * short).any() or (short > _OUTDATED * long).all():
            for table in (
                b.covariances,
                b.protected,
                *(b.memories[name] for name in ("count", "noise", "loading", "freedom")),
            ):
                table[LONG] = table[SHORT]
        self._solve.call(b, self._limits)
        self._meet_budget()
        s["due"] = s["seen"] + min(1 + s["seen"] // 2, self._review_every)
        s["reviewed_level"], s["reviewed_count"] = s["level"], b.memories["count"][LONG]

    def _review_memory(self, k: int, redundancy: float) -> Samples:
        """Load it so that learning in the directions that hold only noise costs little, and find the wanted signal.

        Returns each weight's own noise, which is the power that the others cannot predict.
        """
        b, beam = self._buffers, self._beam
        memory, weights = b.memories[k], b.weights[k, : self._size]
        mean = self._covariances[k] / memory["count"]
        values, vectors = np.linalg.eigh(mean[beam.live][:, beam.live])
        emitters, noise = emitters_and_noise(values, memory["count"])
        noise = max(noise, 1e-300)
        sinr = max(1.0, np.vdot(weights, mean @ weights).real / (noise * np.vdot(weights, weights).real))
        idle = len(beam.live) - emitters
        loading = max(_LEAST_LOADING, np.sqrt(idle * sinr * redundancy / (_NOISE_COST * memory["count"])) - 1)
        memory["noise"], memory["loading"] = noise, loading * noise
        memory["freedom"] = redundancy * np.sum(values / (values + loading * noise + 1e-13 * values[-1]))
        own_noise = 1 / (abs(vectors) ** 2 @ (1 / np.maximum(values, 0.1 * noise)))
        if beam.allowance:
            if len(beam.middle) < len(beam.live):
                values, vectors = np.linalg.eigh(mean[beam.middle][:, beam.middle])
                emitters = emitters_and_noise(values, memory["count"])[0]
            b.protected[k, : self._size] = arriving_signal(beam, vectors[:, len(values) - emitters :])
        else:
            b.protected[k] = 0
        return np.asarray(own_noise)
