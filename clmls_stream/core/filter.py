"""The constrained adaptive filters, as users see them. `equations.py` defines what they compute."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import checks
from .checks import Samples
from .constraints import Constraints
from .engine import DEFAULT_MU, FilterEngine
from .engine import DivergenceError as DivergenceError
from .processor import Processor
from .sparsity import Sparsity

_SCALARS = (float, int, np.floating, np.integer)
Values = TypeVar("Values")


class Output(NamedTuple, Generic[Values]):
    """The filter's output wᴴu, and the residual d - wᴴu, which is the cleaned signal."""

    estimate: Values
    residual: Values


@dataclass(frozen=True)
class FilterStats:
    """Samples processed, and input values read as zero because they were NaN or infinite."""

    samples: int
    nonfinite: int


class _Filter(Processor):
    _engine: FilterEngine

    def process(self, x: ArrayLike, d: ArrayLike, adapt: bool = True) -> Output[Samples]:
        """Filter a block: `x` is (n,) or (n, channels), and `d` is (n,). `adapt=False` holds the weights."""
        return Output(*self._engine.process(x, d, adapt))

    def process_sample(self, x: ArrayLike, d: complex, adapt: bool = True) -> Output[np.inexact[Any]]:
        """Filter one sample: `x` is a number or one value for each channel, and `d` is a number."""
        engine = self._engine
        inputs, desired, estimate, residual = engine.one_sample
        engine.lock.acquire()  # here even `with` and Output() are too slow: each would cost a tenth of the call
        try:
            if isinstance(x, _SCALARS) and isinstance(d, _SCALARS) and engine.channels == 1:
                inputs[0], desired[0] = x, d
            else:
                frame, target = checks.numeric("x", x), checks.numeric("d", d)
                if frame.ndim > 1 or frame.size != engine.channels or target.size != 1:
                    raise ValueError(
                        f"one sample is {engine.channels} value(s) of x and one of d, "
                        f"got shapes {frame.shape} and {target.shape}"
                    )
                inputs = checks.block("x", frame.reshape(-1), 1, engine.dtype)
                desired = checks.block("d", target.reshape(-1), 1, engine.dtype)
            engine.run(inputs, desired, estimate, residual, adapt)
            return tuple.__new__(Output, (estimate[0], residual[0]))
        finally:
            engine.lock.release()

    @property
    def taps(self) -> int:
        return self._engine.taps

    @property
    def channels(self) -> int:
        return self._engine.channels

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._engine.dtype

    @property
    def normalize(self) -> bool:
        return self._engine.normalize

    @property
    def stats(self) -> FilterStats:
        return FilterStats(*self._engine.counts)

    @property
    def mu(self) -> float | Literal["auto"]:
        """The step size, which is stable below 2 when normalised; or "auto", for the whitened step."""
        return self._engine.mu

    @mu.setter
    def mu(self, value: float | Literal["auto"]) -> None:
        self._engine.set_mu(value)

    @property
    def weights(self) -> Samples:
        """A copy of the weights: all channels at the newest tap, then the next. Assigning projects them."""
        return self._engine.weights

    @weights.setter
    def weights(self, values: ArrayLike) -> None:
        self._engine.set_weights(values)

    @property
    def constraints(self) -> Constraints | None:
        """The linear constraints. Assigning others projects the weights onto them."""
        return self._engine.constraints

    @constraints.setter
    def constraints(self, constraints: Constraints | None) -> None:
        self._engine.set_constraints(constraints)

    @property
    def sparsity(self) -> Sparsity | None:
        """The sparsity budget, if any."""
        return self._engine.sparsity

    @sparsity.setter
    def sparsity(self, sparsity: Sparsity | None) -> None:
        self._engine.set_sparsity(sparsity)


class CLMLS(_Filter):
    """Constrained least mean logarithmic square filter.

        y = wᴴu,   e = d - y,   w ← P(w + μ · conj(e) · α|e|²/(1 + α|e|²) · u) + f

    Parameters
    ----------
    taps : int
        The filter's length in samples, for each channel.
    constraints : Constraints, default None
        Linear conditions that the weights meet exactly at every sample.
    channels : int, default 1
        How many inputs are filtered and summed.
    mu : float or "auto", default 0.3
        The step size, with no unit; with `normalize`, useful values lie between 0 and 1. "auto" takes the step in
        whitened coordinates. It needs no tuning, and learns coloured input about as fast as recursive least squares.
    alpha : float or "auto", default "auto"
        In 1/amplitude². Errors well below 1/√alpha get a smaller step, so the filter settles lower. "auto" follows the
        signal.
    normalize : bool, default True
        Divide a numeric `mu` by the power of the projected input, so that it suits any level.
    sparsity : L1 or ReweightedL1, default None
        A budget for the weights, for a response that is mostly zeros.
    dtype : dtype, default None
        float32, float64, complex64 or complex128. None is float64, or complex128 under complex constraints.

    Examples
    --------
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
        mu: float | Literal["auto"] = DEFAULT_MU,
        alpha: float | Literal["auto"] = "auto",
        normalize: bool = True,
        sparsity: Sparsity | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        engine = FilterEngine(
            taps, constraints, channels=channels, mu=mu, normalize=normalize, sparsity=sparsity, dtype=dtype
        )
        engine.set_alpha(alpha)
        super().__init__(engine)

    @property
    def alpha(self) -> float | Literal["auto"]:
        """Errors with a power well below 1/alpha get a reduced step."""
        return self._engine.alpha or "auto"

    @alpha.setter
    def alpha(self, value: float | Literal["auto"]) -> None:
        self._engine.set_alpha(value)


class CLMS(_Filter):
    """Frost's constrained LMS filter: `CLMLS` with the square cost, and so without `alpha`.

    Parameters
    ----------
    taps : int
        The filter's length in samples, for each channel.
    constraints : Constraints, default None
        Linear conditions that the weights meet exactly at every sample.
    channels : int, default 1
        How many inputs are filtered and summed.
    mu : float or "auto", default 0.3
        The step size, with no unit; with `normalize`, useful values lie between 0 and 1. "auto" takes the step in
        whitened coordinates. It needs no tuning, and learns coloured input about as fast as recursive least squares.
    normalize : bool, default True
        Divide a numeric `mu` by the power of the projected input, so that it suits any level.
    sparsity : L1 or ReweightedL1, default None
        A budget for the weights, for a response that is mostly zeros.
    dtype : dtype, default None
        float32, float64, complex64 or complex128. None is float64, or complex128 under complex constraints.
    """

    def __init__(
        self,
        taps: int,
        constraints: Constraints | None = None,
        *,
        channels: int = 1,
        mu: float | Literal["auto"] = DEFAULT_MU,
        normalize: bool = True,
        sparsity: Sparsity | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        super().__init__(
            FilterEngine(
                taps, constraints, channels=channels, mu=mu, normalize=normalize, sparsity=sparsity, dtype=dtype
            )
        )
