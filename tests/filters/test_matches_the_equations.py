import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clmls_stream as cs
from benchmarks.signals import noise
from clmls_stream.filters.equations import update
from tests.dense import KINDS, constraints_of, dense_filter
from tests.support import cuts


def is_single(dtype):
    return dtype in ("float32", "complex64")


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
    compare(f, x, d, seed, 3e-4 if is_single(dtype) else 1e-9)


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32", "complex64"])
@pytest.mark.parametrize("taps", [2, 3, 4, 5, 8, 9, 15, 16, 17, 32])
@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_few_taps_on_coloured_input(dtype, taps, is_constrained):
    rng = np.random.default_rng(taps)
    constraint = cs.Constraints(noise(rng, taps, np.result_type(dtype, float)), [1]) if is_constrained else None
    white = noise(rng, 1201, dtype)
    x = white[1:] + white[:-1] / 2
    d = x + noise(rng, 1200, dtype) / 4
    compare(cs.CLMLS(taps, constraint, mu=0.4, dtype=dtype), x, d, taps, 3e-4 if is_single(dtype) else 1e-9)


@pytest.mark.parametrize("taps", [1, 2, 3, 7, 8, 9, 16, 17, 129, 300])
@pytest.mark.parametrize("symmetric", [False, True])
def test_any_length_through_sudden_changes_of_level(taps, symmetric):
    x = noise(taps, 1500) * np.repeat([1, 1e-5, 1, 0, 30], 300)
    d = 0.5 * x + 1e-6 * noise(0, 1500)
    compare(cs.CLMLS(taps, cs.Constraints.linear_phase(taps) if symmetric else None), x, d, taps, 1e-9)


@pytest.mark.parametrize("taps", [33, 100, 113, 144, 255, 256, 257, 283, 530])
@pytest.mark.parametrize("rank", [0, 1, 3])
@pytest.mark.parametrize("dtype", ["float32", "complex64"])
def test_lengths_on_both_sides_of_whole_rows(taps, rank, dtype):
    rng = np.random.default_rng(taps)
    constraints = cs.Constraints(noise(rng, (taps, rank), np.result_type(dtype, float)), [1] * rank) if rank else None
    x = noise(rng, 1200, dtype)
    compare(cs.CLMLS(taps, constraints, dtype=dtype), x, x + noise(rng, 1200, dtype) / 4, taps, 3e-4)


@pytest.mark.parametrize("place", range(100, 116))
def test_a_click_that_has_passed_leaves_no_rounding_error_behind(place):
    x = noise(place, 512, "float32")
    x[place] = 3e6
    d, (single, double) = noise(0, 512, "float32"), (cs.CLMS(48, dtype=dtype) for dtype in ("float32", "float64"))
    d[: place + 48] = 0  # so the weights start to move only once it has gone
    np.testing.assert_allclose(single.process(x, d).residual, double.process(x, d).residual, rtol=0, atol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "complex64"])
@pytest.mark.parametrize("penalty", [cs.L1, cs.ReweightedL1])
@pytest.mark.parametrize("seed", range(6))
def test_one_free_weight_under_a_budget(dtype, penalty, seed):
    """Single steps, since with one free weight the recursion multiplies any rounding error."""
    rng, wide = np.random.default_rng(seed), np.result_type(dtype, float)
    q, free = np.linalg.qr(noise(rng, (2, 2), wide))[0].T
    start, u = q + free, 100 * q + free
    budget = penalty(0.99 * penalty.from_response(start).budget)
    found = []
    for kind in (dtype, wide):
        f = cs.CLMS(1, cs.Constraints(q, [1]), channels=2, sparsity=budget, dtype=kind)
        f.weights = start
        f.process_sample(u, 90)
        found.append(f.weights)
    np.testing.assert_allclose(*found, rtol=0, atol=5e-5 * abs(found[1] - start).max())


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


@pytest.mark.parametrize("dtype", ["float64", "complex128", "float32", "complex64"])
@pytest.mark.parametrize("penalty", [cs.L1, cs.ReweightedL1])
@pytest.mark.parametrize("taps", [3, 16, 40, 77, 300])
@pytest.mark.parametrize("sizes", [(-3, 0), (-1, 12)])
def test_one_sparse_step_from_weights_of_any_size(dtype, penalty, taps, sizes):
    """With silence as input, the step is the return to the budget alone."""
    rng = np.random.default_rng(taps)
    start = (noise(rng, taps, dtype) * 10 ** rng.uniform(*sizes, taps)).astype(dtype)
    start[:2] = 0.05, 0
    wide = start.astype(np.result_type(dtype, float))
    budget = penalty(0.999 * penalty.from_response(wide).budget)
    f = cs.CLMLS(taps, mu=0.1, sparsity=budget, dtype=dtype)
    f.weights = start
    f.process_sample(0, 0)
    expected = update(wide, np.zeros(taps), 0, np.eye(taps), np.zeros(taps), 0.1, 1, budget)
    assert abs(expected - wide).max() > 0
    slack = 1e-2 * abs(expected - wide).max() if is_single(dtype) else 1e-9 * abs(expected - wide).max()
    np.testing.assert_allclose(f.weights, expected, rtol=1e-6 if is_single(dtype) else 1e-14, atol=slack)
