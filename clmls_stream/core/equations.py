"""The paper's update, written plainly. Every kernel is tested against this; docs/algorithms.md has the rest."""

import numpy as np

from .checks import Samples
from .kernels.step import logarithmic_factor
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
