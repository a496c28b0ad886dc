import math

import numpy as np
import pytest
from scipy import linalg, signal

import clmls_stream as cs
from benchmarks.signals import noise
from clmls_stream import theory

PHASE, WHITE = cs.Constraints.linear_phase(10), np.eye(10)
SYSTEM = (lambda half: np.r_[half, half[::-1]] / np.linalg.norm(half) / 2**0.5)(noise(0, 5))
# mu, noise variance, simulated, by quadrature, closed form
ROWS = [
    (0.05, 0.01, -42.3, -42.36, -41.99),
    (0.05, 0.0031, -52.3, -52.32, -52.20),
    (0.05, 0.001, -62.1, -62.07, -62.04),
    (0.03, 0.01, -44.3, -44.60, -44.23),
    (0.1, 0.01, -39.2, -39.30, -38.92),
]


def db(power):
    return 10 * np.log10(power)


def simulate(system, target, mu, variance, steps, every, pole=0.0, dtype=float, alpha=1.0, trials=100):
    """The mean square deviation from `target` at every `every`-th sample."""
    rng, total = np.random.default_rng(1), np.zeros(steps // every)
    for _ in range(trials):
        x = signal.lfilter([math.sqrt(1 - pole**2)], [1, -pole], noise(rng, steps + 20, dtype))
        d = np.convolve(x, system.conj())[: len(x)] + math.sqrt(variance) * noise(rng, len(x), dtype)
        options = {"mu": mu, "normalize": False, "dtype": dtype}
        f = cs.CLMLS(10, PHASE, alpha=alpha, **options) if alpha else cs.CLMS(10, PHASE, **options)
        f.process(x[:20], d[:20], adapt=False)
        for index, start in enumerate(range(20, len(x), every)):
            total[index] += np.sum(abs(f.weights - target) ** 2)
            f.process(x[start : start + every], d[start : start + every])
    return total / trials


@pytest.mark.parametrize(("mu", "variance", "simulated", "quadrature", "closed"), ROWS)
def test_the_reference_rows(mu, variance, simulated, quadrature, closed):
    options = {"mu": mu, "alpha": 1, "noise_variance": variance}
    assert db(theory.steady_state(WHITE, PHASE, **options).msd) == pytest.approx(quadrature, abs=0.02)
    assert db(theory.steady_state(WHITE, PHASE, method="closed", **options).msd) == pytest.approx(closed, abs=0.02)
    every = round(0.05 / mu / variance)
    curve = simulate(SYSTEM, SYSTEM, mu, variance, 80 * every, every)
    assert db(curve[-25:].mean()) == pytest.approx(simulated, abs=0.5)
    predicted = theory.learning_curve(WHITE, PHASE, SYSTEM, 80 * every, **options).msd[::every]
    assert np.mean(abs(db(curve / predicted))) < 0.5


@pytest.mark.parametrize(
    ("system", "pole", "dtype", "alpha", "mu"),
    [
        (SYSTEM, 0.4, float, 1.0, 0.02),
        (SYSTEM * np.exp(1j), 0, complex, 1.0, 0.02),
        (SYSTEM, 0, float, None, 0.002),
    ],
    ids=["coloured", "complex", "square cost"],
)
def test_theory_follows_simulation(system, pole, dtype, alpha, mu):
    R, options = linalg.toeplitz(pole ** np.arange(10)), {"mu": mu, "alpha": alpha, "noise_variance": 0.03}
    curve = simulate(system, theory.optimum(R, PHASE, system), mu, 0.03, 12000, 150, pole, dtype, alpha)
    predicted = theory.learning_curve(R, PHASE, system, 12000, **options).msd
    assert np.mean(abs(db(curve / predicted[::150]))) < 0.5
    assert db(curve[-20:].mean() / theory.steady_state(R, PHASE, system=system, **options).msd) == pytest.approx(
        0, abs=0.5
    )


def test_theory_follows_a_system_that_the_constraints_exclude():
    system, options = SYSTEM + 0.1 * noise(3, 10), {"mu": 0.005, "alpha": 1.0}
    best, rng, curve = theory.optimum(WHITE, PHASE, system), np.random.default_rng(0), np.zeros(60)
    for _ in range(100):
        f = cs.CLMLS(1, PHASE, channels=10, normalize=False, **options)
        for index, x in enumerate(noise(rng, (60, 150, 10))):
            curve[index] += np.sum((f.weights - best) ** 2) / 100
            f.process(x, x @ system + 0.03**0.5 * noise(rng, 150))
    predicted = theory.learning_curve(WHITE, PHASE, system, 9000, noise_variance=0.03, **options).msd[::150]
    assert np.mean(abs(db(curve / predicted))) < 0.5
    settled = theory.steady_state(WHITE, PHASE, system=system, noise_variance=0.03, **options).msd
    assert db(curve[-20:].mean() / settled) == pytest.approx(0, abs=0.5)


def test_at_equal_steady_state_the_logarithmic_cost_gets_there_in_half_the_time():
    msd = theory.steady_state(WHITE, PHASE, mu=0.05, alpha=1, noise_variance=0.01).msd
    matched = theory.mu_for(WHITE, PHASE, msd=msd, alpha=None, noise_variance=0.01)
    assert matched == pytest.approx(0.0023, abs=1e-4)
    fast, slow = (
        simulate(SYSTEM, SYSTEM, mu, 0.01, 6000, 50, alpha=alpha) for mu, alpha in ((0.05, 1), (matched, None))
    )
    assert 0 < 2 * np.argmax(fast < 0.01) < np.argmax(slow < 0.01)
    # Any larger step is faster. Only the logarithmic cost lets it settle as low.
    assert 10 * np.log10(fast[-20:].mean() / slow[-20:].mean()) == pytest.approx(0, abs=1.5)


def test_the_optimum_is_the_corrected_formula():
    A, C, z, h = noise(0, (6, 6), complex), noise(1, (6, 2), complex), noise(2, 2, complex), noise(3, 6, complex)
    R = A @ A.conj().T
    spread = np.linalg.solve(R, C)
    expected = h + spread @ np.linalg.solve(C.conj().T @ spread, z - C.conj().T @ h)
    np.testing.assert_allclose(theory.optimum(R, cs.Constraints(C, z), h), expected, atol=1e-9)


@pytest.mark.parametrize("alpha", [0.1, 1e4, math.inf])
def test_mu_for_inverts_steady_state(alpha):
    state = theory.steady_state(WHITE, PHASE, mu=0.01, alpha=alpha, noise_variance=0.02)
    for goal in ({"msd": state.msd}, {"emse": state.emse}):
        assert theory.mu_for(WHITE, PHASE, alpha=alpha, noise_variance=0.02, **goal) == pytest.approx(0.01)


def test_the_safe_step_is_safe_and_not_far_from_the_edge():
    bound = theory.stable_mu(WHITE, PHASE)
    assert np.median([simulate(SYSTEM, SYSTEM, 0.7 * bound, 0.01, 2000, 100, alpha=None, trials=1)[5:]]) < 0.1
    with pytest.raises(cs.DivergenceError):
        simulate(SYSTEM, SYSTEM, 3 * bound, 0.01, 2000, 100, alpha=None, trials=1)


def test_it_says_where_it_does_not_apply():
    with pytest.raises(ValueError, match="closed form has no solution"):
        theory.steady_state(WHITE, PHASE, mu=0.05, alpha=1, noise_variance=1, method="closed")
    with pytest.raises(ValueError, match="no steady state"):
        theory.steady_state(WHITE, PHASE, mu=1, alpha=None, noise_variance=1)
    with pytest.raises(ValueError, match="fixed alpha"):
        theory.steady_state(WHITE, PHASE, mu=0.1, alpha="auto", noise_variance=1)
    with pytest.warns(UserWarning, match="not a small step"):
        theory.steady_state(WHITE, PHASE, mu=0.2, alpha=None, noise_variance=1)
    with pytest.warns(UserWarning, match="closed form assumes"):
        theory.steady_state(WHITE, PHASE, mu=0.01, alpha=1, noise_variance=0.5, method="closed")
