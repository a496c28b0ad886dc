"""The paper's update and the whitened step, written plainly. Every kernel is tested against these.

docs/algorithms.md has the rest.
"""

import numpy as np

from .checks import Samples
from .kernels.step import cost_slope, logarithmic_factor
from .sparsity import L1, Sparsity

NEGLIGIBLE = 1e-5  # of ‖Ps‖² against ‖s‖²; single precision cannot tell less from zero


def update(
    w: Samples, u: Samples, d: complex, P: Samples, f: Samples, mu: float, alpha: float, sparsity: Sparsity | None
) -> Samples:
    """One step. With Cᴴw = z as the constraints, P = I - CC⁺ and f = (Cᴴ)⁺z. An infinite α gives CLMS.

    e = d - wᴴu      g(e) = e · α|e|² / (1 + α|e|²)      Δ = μ · conj(g(e)) · Pu      w ← Pw + f + Δ
    """
    e = d - np.vdot(w, u)
    g = e * logarithmic_factor(abs(e) ** 2, 1 / alpha + 1e-300)
    delta = mu * np.conj(g) * (P @ u)
    return np.asarray(P @ w + f + delta + (0 if sparsity is None else budget_term(w, delta, P, sparsity)))


def whitened_update(
    w: Samples,
    A: Samples,
    U: Samples,
    d: Samples,
    P: Samples,
    loading: Samples,
    alpha: float,
    keep: float,
    worth: float,
) -> tuple[Samples, Samples]:
    """One step, from a hop whose regressors are the rows of U. Returns the new w and A. Λ is diag(loading).

    A ← keep·A + worth·Σ uuᴴ      G = P(PAP + PΛP)⁺P      w ← w + worth · G Σ conj(g(e)/h)·u

    Where several memories learn side by side, e is the error of the weights in use, and each adds its own difference.
    With an infinite α, keep = worth = 1 and hops of one sample, this is constrained recursive least squares.
    """
    A = keep * A + worth * U.T @ U.conj()
    G = np.linalg.pinv(P @ (A + np.diag(loading)) @ P, rcond=1e-13, hermitian=True)
    return w + worth * G @ U.T @ reshaped_errors(d - U @ w.conj(), alpha).conj(), A


def reshaped_errors(e: Samples, alpha: float) -> Samples:
    """g(e)/h. G is Newton's step for the square cost, and h is how much flatter the logarithmic cost is.

    h is the mean slope of g, or the share of the errors' power that g keeps if that is more.
    """
    size = abs(e) ** 2
    factor = logarithmic_factor(size, 1 / alpha + 1e-300)
    return np.asarray(e * factor / max(cost_slope(factor, np.iscomplexobj(e)).mean(), factor @ size / size.sum()))


def budget_term(w: Samples, delta: Samples, P: Samples, sparsity: Sparsity) -> Samples:
    """What holds the penalty F(w), whose subgradient is s, at the budget t:  Ps/(sᴴPs) · (t - F(w) - Re(sᴴΔ))"""
    size = abs(w)
    s, penalty = np.where(size > 1e-14, w, 0) / np.maximum(size, 1e-300), size.sum()
    if not isinstance(sparsity, L1):
        beta = sparsity.slope
        s, penalty = 2 * beta / np.pi * s / (1 + (beta * size) ** 2), 2 / np.pi * np.arctan(beta * size).sum()
    Ps = P @ s
    norm = np.vdot(s, Ps).real
    if norm <= NEGLIGIBLE * np.vdot(s, s).real:
        return np.zeros_like(w)
    term = Ps / norm * (sparsity.budget - penalty - np.vdot(s, delta).real)
    if isinstance(sparsity, L1):  # no return to a budget that can be met is longer than this
        excess = np.linalg.norm(term) / (sparsity.budget + penalty + np.linalg.norm(delta))
    else:
        excess = abs(term).max() * sparsity.slope / 0.5
    return np.asarray(term / max(1, excess))
