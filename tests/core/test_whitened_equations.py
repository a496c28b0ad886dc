"""Every step of every memory, against `equations.whitened_update`."""

import numpy as np
import pytest
from scipy import linalg, signal

from benchmarks.least_squares import regressors
from benchmarks.signals import noise
from clmls_stream.core.constraints import subspace_of
from clmls_stream.core.equations import reshaped_errors, whitened_update
from clmls_stream.core.kernels import fourier
from clmls_stream.core.whitened.step import WhitenedStep
from tests.dense import KINDS, constraints_of


def steps_taken(step, x, d):
    """For each hop: its samples, the weights in use, and the memories' weights before and after the step itself."""
    bank, size, mix, taken, start = step._bank, step.weights.shape[1], step._mix, [], 0

    class Spy:
        def call(*arguments):
            taken.append(bank.weights[..., :size].copy())
            return mix.call(*arguments)

    step._mix = Spy
    while start + step.room <= len(x):
        hop, used, before = slice(start, start + step.room), step.weights.copy(), bank.weights[..., :size].copy()
        state = {name: value.copy() for name, value in step.state().items()}
        assert step.take(x[hop].ravel(), d[hop].ravel())
        yield hop, used, before, taken.pop(), state
        start = hop.stop


def problem(kind, dtype, taps, channels, count, **options):
    rng = np.random.default_rng(taps)
    subspace = subspace_of(constraints_of(kind, taps * channels, rng, dtype), taps * channels)
    x = signal.lfilter([1], [1, -0.7], noise(rng, (count, channels), dtype) + noise(rng, (count, 1), dtype), axis=0)
    d = x[:, [0, -1]] + noise(rng, (count, 2), dtype) / 4
    step = WhitenedStep(taps, channels, subspace, np.dtype(dtype), primaries=2, **options)
    return step, x, d, subspace.tangent(np.eye(taps * channels))


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("taps", "channels", "alpha"), [(13, 1, None), (37, 1, 2.0), (6, 3, 2.0), (1, 9, None)])
def test_the_short_form(kind, dtype, taps, channels, alpha):
    step, x, d, P = problem(kind, dtype, taps, channels, 700)
    step.alpha, bank, U = alpha, step._bank, regressors(x, taps)
    for hop, used, before, after, state in steps_taken(step, x, d):
        for k, primary in np.ndindex(len(before) - 1, 2):
            y = U[hop] @ used[primary].conj()
            target = y + reshaped_errors(d[hop, primary] - y, alpha or np.inf)
            loading = np.tile(bank.loading[k + 1], taps) * step._form.work.grades[k + 1]
            rates = bank.memories["keep"][k + 1], bank.running["worth"][0]
            w, known = before[k + 1, primary], state["form.covariances"][k]
            expected, A = whitened_update(w, known, U[hop], target, P, loading, np.inf, *rates)
            expected = w + bank.trust[k + 1, primary] * (expected - w)
            np.testing.assert_allclose(after[k + 1, primary], expected, rtol=0, atol=1e-7)
            if bank.memories["source"][k + 1] == k + 1:
                np.testing.assert_allclose(step.state()["form.covariances"][k], A, rtol=0, atol=1e-11 * abs(A).max())
    assert hop.stop > 500


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("kind", ["none", "mixed"])
@pytest.mark.parametrize(("taps", "channels"), [(260, 1), (90, 3)])
def test_the_long_form_given_rounds_enough(kind, dtype, taps, channels):
    step, x, d, P = problem(kind, dtype, taps, channels, 1200)
    step.alpha, bank, U = 2.0, step._bank, regressors(x, taps)
    step._form.work = step._form.work._replace(rounds=250)
    lags = np.subtract.outer(np.arange(taps), np.arange(taps))
    for hop, used, before, after, state in steps_taken(step, x, d):
        correlations = np.fft.ifft(state["form.spectra"][-1])[:, :, lags].transpose(2, 0, 3, 1).reshape(len(P), -1)
        rows, y = U[hop], U[hop] @ used[0].conj()
        errors = d[hop, 0] - y
        if dtype == "float64":
            correlations, errors[0], rows = correlations.real, errors[0] * (1 - len(y) % 2), rows[len(y) % 2 :]
        target = (y + reshaped_errors(errors, 2.0))[-len(rows) :]
        rates = bank.memories["keep"][-1], bank.running["worth"][0]
        loading, w = np.tile(bank.loading[-1], taps), before[-1, 0]
        expected = whitened_update(w, correlations, rows, target, P, loading, np.inf, *rates)[0]
        np.testing.assert_allclose(after[-1, 0], w + bank.trust[-1, 0] * (expected - w), rtol=0, atol=1e-6)
    assert hop.stop > 700


def test_the_plain_form_is_constrained_least_squares():
    rng = np.random.default_rng(0)
    subspace = subspace_of(constraints_of("dense", 8, rng, complex))
    U, d, P = noise(rng, (50, 8), complex), noise(rng, 50, complex), subspace.tangent(np.eye(8))
    w, A = subspace.origin, np.zeros((8, 8))
    for n in range(50):
        w, A = whitened_update(w, A, U[n : n + 1], d[n : n + 1], P, np.full(8, 1e-7), np.inf, 1, 1)
    free = linalg.orth(P)
    best = (
        subspace.origin + free @ np.linalg.lstsq(U.conj() @ free, d.conj() - U.conj() @ subspace.origin, rcond=None)[0]
    )
    np.testing.assert_allclose(w, best, atol=1e-5)


def test_the_transform_is_the_fourier_transform():
    step, x, d, _ = problem("none", "complex128", 300, 1, 75)
    step.take(x.ravel(), d.ravel())
    spectrum = step._form.work.inputs[0]
    np.testing.assert_allclose(spectrum[fourier.places(1024)], np.fft.fft(x[::-1, 0], 1024), atol=1e-10)
