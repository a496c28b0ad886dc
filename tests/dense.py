"""The equations of docs/algorithms.md, transcribed with full matrices and no thought for speed."""

import numpy as np

import clmls_stream as cs


def dense_filter(x, d, taps, C, z, *, mu, alpha, normalize, sparsity=None):
    """Return (estimate, residual, weights). `alpha=None` is the square cost."""
    x = np.asarray(x).reshape(len(d), -1)
    size = taps * x.shape[1]
    P = np.eye(size) - C @ np.linalg.pinv(C, rcond=1e-11)
    f = np.linalg.pinv(C.conj().T, rcond=1e-11) @ z
    w = f.astype(np.result_type(x, f))
    u = np.zeros(size, x.dtype)
    y = np.zeros(len(d), w.dtype)
    level = held_level = held_energy = energies = 0.0

    for n in range(len(d)):
        u = np.concatenate([x[n], u])[:size]
        y[n] = np.vdot(w, u)
        e = d[n] - y[n]
        level += (abs(d[n]) ** 2 + abs(np.vdot(f, u)) ** 2 - level) / 1024
        a = 300 / (level + 1e-300) if alpha == "auto" else alpha
        g = e if a is None else e * a * abs(e) ** 2 / (1 + a * abs(e) ** 2)
        energy = np.linalg.norm(P @ u) ** 2
        step = mu
        if normalize:
            held = held_energy * min(1, level / held_level) if held_level else 0
            step /= energy + 1e-2 * held + 1e-5 * np.linalg.norm(u) ** 2 + 1e-14 * level + 1e-300
        delta = step * np.conj(g) * (P @ u)
        w = P @ w + f + delta + (0 if sparsity is None else budget_term(w, delta, P, sparsity))

        energies += energy / 512
        if n % 512 == 511:
            rate = np.sqrt(min(1, energies / held_energy)) / 8 if held_energy else float(energies > 0)
            held_energy += rate * (energies - held_energy)
            held_level += rate * (level - held_level)
            energies = 0.0
    return y, d - y, w


def budget_term(w, delta, P, sparsity):
    size = abs(w)
    s = np.where(size > 1e-14, w, 0) / np.maximum(size, 1e-300)
    penalty = size.sum()
    if isinstance(sparsity, cs.ReweightedL1):
        beta = sparsity.slope
        penalty = 2 / np.pi * np.arctan(beta * size).sum()
        s = 2 * beta / np.pi * s / (1 + beta**2 * size**2)
    Ps = P @ s
    if np.linalg.norm(Ps) ** 2 <= 1e-5 * np.linalg.norm(s) ** 2:
        return 0
    term = Ps / np.linalg.norm(Ps) ** 2 * (sparsity.budget - penalty - np.vdot(s, delta).real)
    if isinstance(sparsity, cs.ReweightedL1):
        term *= min(1, 0.5 / beta / (abs(term).max() + 1e-300))
    return term
