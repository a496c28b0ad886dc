"""The constrained adaptive filters: argument checks and state, around one call to the kernel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import checks
from .checks import Samples
from .constraints import Constraints
from .kernels import layout
from .kernels.driver import MARGIN, run
from .kernels.grouped import scratch_size
from .kernels.step import ALPHA_SCALE, HELD_SHARE
from .lanes import BYTES, aligned_zeros
from .processor import Processor, State, fields
from .sparsity import L1, ReweightedL1, Sparsity, check_sparsity

DEFAULT_MU = 0.3
_SCALARS = (float, int, np.floating, np.integer)


class Output(NamedTuple):
    """The filter's output wᴴu, and the residual d - wᴴu, which is the cleaned signal."""

    estimate: Any
    residual: Any


@dataclass(frozen=True)
class FilterStats:
    """Samples processed, and input values read as zero because they were NaN or infinite."""

    samples: int
    nonfinite: int


class DivergenceError(ValueError, ArithmeticError):
    """The step was too large for the input."""


class _Filter(Processor):
    def _setup(
        self,
        taps: int,
        constraints: Constraints | None,
        channels: int,
        mu: float,
        normalize: bool,
        sparsity: Sparsity | None,
        dtype: DTypeLike | None,
    ) -> None:
        self._taps = checks.whole("taps", taps, 1, checks.MAX_WEIGHTS)
        self._channels = checks.whole("channels", channels, 1, checks.MAX_CHANNELS)
        self._size = size = checks.whole("taps × channels", self._taps * self._channels, 1, checks.MAX_WEIGHTS)
        checks.choice("normalize", normalize, (True, False))
        if dtype is None:
            dtype = complex if isinstance(constraints, Constraints) and constraints._is_complex else float
        self._dtype = checks.sample_type(dtype)
        self._lanes = BYTES // self._dtype.itemsize
        self._padded = -(-size // self._lanes) * self._lanes

        # Twice the window and a chunk: the regressor stays contiguous, and is moved back only now and then.
        self._line = aligned_zeros((2 * (MARGIN + self._padded) + layout.CHUNK * self._channels,), self._dtype)
        self._record = np.zeros(1, layout.STATE)
        self._scalars = s = self._record[0]
        s["size"], s["channels"], s["normalize"] = size, channels, normalize
        s["held_share"] = HELD_SHARE
        s["head"] = len(self._line) - MARGIN - size
        limits = np.finfo(self._dtype)
        s["tiny"], s["huge"] = float(limits.tiny) * 1e3, float(limits.max) * 1e-7
        self._vectors = aligned_zeros((layout.BASIS, self._padded), self._dtype)
        self._one = tuple(np.zeros(count, self._dtype) for count in (self._channels, 1, 1, 1))
        self._sparsity: Sparsity | None = None
        self.mu = mu
        self.constraints = constraints
        self.sparsity = sparsity

    def process(self, x: ArrayLike, d: ArrayLike, adapt: bool = True) -> Output:
        """Filter a block: `x` is (n,) or (n, channels), and `d` is (n,). `adapt=False` holds the weights."""
        dtype = self._dtype
        inputs, desired = checks.block("x", x, self._channels, dtype), checks.block("d", d, 1, dtype)
        count = len(desired)
        if len(inputs) != count * self._channels:
            checks.same_length("x", len(inputs) // self._channels, "d", count)
        estimate, residual = np.empty(count, dtype), np.empty(count, dtype)
        self._run(inputs, desired, estimate, residual, adapt)
        return Output(estimate, residual)

    def process_sample(self, x: ArrayLike, d: complex, adapt: bool = True) -> Output:
        """Filter one sample: `x` is a number or one value for each channel, and `d` is a number."""
        inputs, desired, estimate, residual = self._one
        if isinstance(x, _SCALARS) and isinstance(d, _SCALARS) and self._channels == 1:
            inputs[0], desired[0] = x, d
        else:
            frame, target = checks.numeric("x", x), checks.numeric("d", d)
            if frame.ndim > 1 or frame.size != self._channels or target.size != 1:
                raise ValueError(
                    f"one sample is {self._channels} value(s) of x and one of d, "
                    f"got shapes {frame.shape} and {target.shape}"
                )
            inputs = checks.block("x", frame.reshape(-1), 1, self._dtype)
            desired = checks.block("d", target.reshape(-1), 1, self._dtype)
        self._run(inputs, desired, estimate, residual, adapt)
        return Output(estimate[0], residual[0])

    def _process_frames(self, frames: Samples) -> Samples:
        return np.asarray(self.process(frames[:, 1:], frames[:, 0]).residual)

    def _run(self, x: Samples, d: Samples, y: Samples, e: Samples, adapt: bool) -> int:
        done = run(self._record, self._vectors, self._line, self._scratch, x, d, y, e, bool(adapt))
        if done < 0:
            advice = "keep mu below 2" if self.normalize else "lower mu, or use normalize=True"
            raise DivergenceError(
                f"the filter diverged with mu={self.mu:g}: {advice}. The weights are back at their last sound values"
            )
        return done

    def _hold_levels_early(self) -> None:
        """Regularise from the levels so far, without waiting for the end of the first chunk with a signal."""
        s = self._scalars
        if s["energy"] and not s["held_energy"]:
            s["held_energy"], s["held_level"] = s["energy"] / (s["samples"] % layout.CHUNK), s["level"]

    @property
    def taps(self) -> int:
        return self._taps

    @property
    def channels(self) -> int:
        return self._channels

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._dtype

    @property
    def normalize(self) -> bool:
        return bool(self._scalars["normalize"])

    @property
    def stats(self) -> FilterStats:
        return FilterStats(int(self._scalars["samples"]), int(self._scalars["nonfinite"]))

    @property
    def mu(self) -> float:
        """The step size. Normalised, it is stable below 2."""
        return float(self._scalars["mu"])

    @mu.setter
    def mu(self, value: float) -> None:
        self._scalars["mu"] = checks.number("mu", value, 0)

    @property
    def weights(self) -> Samples:
        """A copy of the weights: all channels at the newest tap, then the next. Assigning projects them."""
        return self._live_weights.copy()

    @weights.setter
    def weights(self, values: ArrayLike) -> None:
        weights = checks.finite("weights", values, real=self._dtype.kind != "c")
        if weights.shape != (self._size,):
            raise ValueError(f"weights must have shape ({self._size},), got {weights.shape}")
        self._start_from(self._geometry._project(weights))

    def _start_from(self, weights: Samples) -> None:
        norm = np.vdot(weights, weights).real
        if not norm < self._scalars["huge"]:
            raise ValueError(f"weights as large as {abs(weights).max():g} overflow {self._dtype}")
        self._vectors[[layout.WEIGHTS, layout.CHECKPOINT], : self._size] = weights
        self._scalars["start_norm"] = norm

    @property
    def _live_weights(self) -> Samples:
        return self._vectors[layout.WEIGHTS, : self._size]

    @property
    def _regressor(self) -> Samples:
        head = self._scalars["head"]
        return self._line[head : head + self._size]

    @property
    def _history(self) -> Samples:
        """The part of the regressor that the next sample will still use."""
        return self._regressor[: self._size - self._channels]

    @property
    def constraints(self) -> Constraints | None:
        """The linear constraints. Assigning others projects the weights onto them."""
        return self._constraints

    @constraints.setter
    def constraints(self, constraints: Constraints | None) -> None:
        size = self._size
        geometry = Constraints._checked(constraints, size)
        if geometry._is_complex and self._dtype.kind != "c":
            raise ValueError(f"complex constraints need a complex dtype, got {self._dtype}")
        self._start_from(geometry._project(self._live_weights))

        rank = geometry._basis.shape[1]
        vectors = aligned_zeros((layout.BASIS + max(rank, 1), self._padded), self._dtype)
        vectors[: layout.ORIGIN] = self._vectors[: layout.ORIGIN]
        every_float = 1 + 1j if self._dtype.kind == "c" else 1
        vectors[layout.ORIGIN, :size] = geometry._origin
        vectors[layout.FREE, :size] = geometry._free * every_float
        vectors[layout.INSIDE, :size] = every_float
        vectors[layout.BASIS : layout.BASIS + rank, :size] = geometry._basis.T
        self._vectors, self._constraints, self._geometry = vectors, constraints, geometry
        room = scratch_size(self._padded, self._lanes, rank)
        self._scratch = aligned_zeros((room,), self._dtype) if self._channels == 1 else None
        self._scalars["rank"], self._scalars["origin_norm"] = rank, np.vdot(geometry._origin, geometry._origin).real
        self._scalars["mirror"], self._scalars["pinned"] = geometry._mirror, not geometry._free.all()
        self.sparsity = self._sparsity

    @property
    def sparsity(self) -> Sparsity | None:
        """The sparsity budget, if any."""
        return self._sparsity

    @sparsity.setter
    def sparsity(self, sparsity: Sparsity | None) -> None:
        check_sparsity(sparsity)
        s = self._scalars
        if isinstance(sparsity, L1):
            # Chasing a budget that the constraints rule out would throw the weights about for ever.
            s["penalty"], s["budget"] = layout.L1_BUDGET, max(sparsity.budget, self._geometry._least_l1)
        elif isinstance(sparsity, ReweightedL1):
            s["penalty"], s["budget"], s["slope"] = layout.REWEIGHTED_BUDGET, sparsity.budget, sparsity.slope
        else:
            s["penalty"] = layout.DENSE
        self._sparsity = sparsity

    def _settings(self) -> dict[str, Any]:
        names = ("taps", "constraints", "channels", "mu", "normalize", "sparsity")
        return {name: getattr(self, name) for name in names} | {"dtype": self._dtype.name}

    def _state(self) -> State:
        return fields(self._record, [name for name, _ in layout.RUNNING]) | {
            "weights": self._live_weights,
            "checkpoint": self._vectors[layout.CHECKPOINT, : self._size],
            "regressor": self._history,
        }


class CLMLS(_Filter):
    """Constrained least mean logarithmic square filter.

        y = wᴴu,   e = d - y,   w ← P(w + μ · conj(e) · α|e|²/(1 + α|e|²) · u) + f

    `normalize` divides `mu` by the power of the projected regressor. `alpha` has the unit 1/amplitude²;
    "auto" follows the signal's level. `dtype` is float32, float64, complex64 or complex128; left out, it
    is float64, or complex128 under complex constraints.

    >>> x = np.random.default_rng(0).standard_normal(4000)
    >>> f = CLMLS(3, Constraints.linear_phase(3))
    >>> estimate, residual = f.process(x, np.convolve(x, [0.5, 1.0, 0.5])[:4000])
    >>> f.weights.round(2)
    array([0.5, 1. , 0.5])
    """

    def __init__(
        self,
        taps: int,
        constraints: Constraints | None = None,
        *,
        channels: int = 1,
        mu: float = DEFAULT_MU,
        alpha: float | Literal["auto"] = "auto",
        normalize: bool = True,
        sparsity: Sparsity | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        self._setup(taps, constraints, channels, mu, normalize, sparsity, dtype)
        self.alpha = alpha
        self._remember_construction()

    @property
    def alpha(self) -> float | Literal["auto"]:
        """Errors with a power well below 1/alpha get a reduced step."""
        return self._alpha

    @alpha.setter
    def alpha(self, value: float | Literal["auto"]) -> None:
        s = self._scalars
        if isinstance(value, str):
            if value != "auto":
                raise ValueError(f"alpha must be a positive number or 'auto', got {value!r}")
            s["threshold"], s["threshold_share"] = 0, 1 / ALPHA_SCALE
        else:
            value = checks.positive("alpha", value)
            s["threshold"], s["threshold_share"] = min(1 / value, s["huge"]), 0
        self._alpha = value

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"alpha": self._alpha}


class CLMS(_Filter):
    """Frost's constrained LMS filter: `CLMLS` with the square cost, and so without `alpha`."""

    def __init__(
        self,
        taps: int,
        constraints: Constraints | None = None,
        *,
        channels: int = 1,
        mu: float = DEFAULT_MU,
        normalize: bool = True,
        sparsity: Sparsity | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        self._setup(taps, constraints, channels, mu, normalize, sparsity, dtype)
        self._remember_construction()
