import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clmls_stream as cs
from benchmarks.signals import noise
from tests.dense import KINDS, constraints_of, dense_filter
from tests.support import cuts


def compare(f, x, d, seed, tolerance):
    C, z = (f.constraints.C, f.constraints.z) if f.constraints else (np.zeros((len(f.weights), 0)), np.zeros(0))
    wide = np.result_type(x, float)
    options = {
        "mu": f.mu,
        "alpha": getattr(f, "alpha", None),
        "normalize": f.normalize,
        "sparsity": f.sparsity,
    }
    expected = dense_filter(x.astype(wide), d.astype(wide), f.taps, C, z, **options)
    outputs = [f.process_sample(x[0], d[0])] + [f.process(x[1:][c], d[1:][c]) for c in cuts(seed, len(d) - 1, 4)]
    estimate, residual = (np.hstack(part) for part in zip(*outputs, strict=True))
    assert residual.dtype == f.dtype
    for actual, wanted in zip((estimate, residual, f.weights), expected, strict=True):
        np.testing.assert_allclose(actual, wanted, rtol=0, atol=tolerance * max(1, abs(wanted).max()))


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32", "complex64"])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    taps=st.integers(12, 70),
    channels=st.sampled_from([1, 1, 1, 2, 3]),
    alpha=st.sampled_from([None, "auto", 1.0]),
    normalize=st.booleans(),
)
def test_dense_filters(kind, dtype, seed, taps, channels, alpha, normalize):
    rng = np.random.default_rng(seed)
    size = taps * channels
    options = {
        "channels": channels,
        "mu": 0.4 if normalize else 0.3 / size,
        "normalize": normalize,
        "dtype": dtype,
    }
    constraints = constraints_of(kind, size, rng, dtype)
    f = cs.CLMLS(taps, constraints, alpha=alpha, **options) if alpha else cs.CLMS(taps, constraints, **options)
    x = noise(rng, (1200, channels), dtype)
    d = x[:, 0] + noise(rng, 1200, dtype) / 4
    compare(f, x, d, seed, 1e-9 if dtype in ("float64", "complex128") else 3e-4)


@pytest.mark.parametrize("taps", [1, 2, 3, 7, 8, 9, 16, 17, 129, 300])
@pytest.mark.parametrize("symmetric", [False, True])
def test_any_length_through_sudden_changes_of_level(taps, symmetric):
    x = noise(taps, 1500) * np.repeat([1, 1e-5, 1, 0, 30], 300)
    d = 0.5 * x + 1e-6 * noise(0, 1500)
    compare(cs.CLMLS(taps, cs.Constraints.linear_phase(taps) if symmetric else None), x, d, taps, 1e-9)


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("penalty", [cs.L1, cs.ReweightedL1])
@pytest.mark.parametrize("cost", [cs.CLMLS, cs.CLMS])
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("kind", ["dense", "mixed"])
def test_sparse_filters(dtype, penalty, cost, normalize, kind):
    rng = np.random.default_rng(5)
    f = cost(
        21,
        constraints_of(kind, 21, rng, dtype),
        mu=0.2 if normalize else 0.01,
        normalize=normalize,
        dtype=dtype,
    )
    f.weights = noise(rng, 21, dtype) / 3
    system = f.weights
    f.reset()
    f.sparsity = penalty.from_response(system)
    # With few free weights the recursion itself multiplies any rounding error, so that run is short.
    count = 400 if kind == "dense" else 25
    x = noise(rng, count, dtype)
    compare(f, x, np.convolve(x, system.conj())[:count] + noise(rng, count, dtype) / 10, 1, 1e-9)
