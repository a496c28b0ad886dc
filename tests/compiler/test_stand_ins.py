"""Our short code for indexing, `range`, `min` and `max` means what Python's does."""

from itertools import product

import numpy as np
import pytest

from clmls_stream.compiler.jit import kernel

PLACES = (-9, -4, -1, 0, 1, 3, 4, 9)


@kernel
def _read_parts(cube, i, start, stop, out):
    rows, row = cube[i, start:stop], cube[i][-1, start:]
    out[0], out[1], out[2] = len(rows), len(row), len(cube[:stop])
    out[3], out[4] = cube[i, 0, -2], rows.size
    out[5], out[6], out[7] = rows.strides[0], rows.strides[1], cube[start:].strides[0]
    for k in range(len(rows)):
        out[8] += rows[k, -1] * (k + 1)
    for value in row:
        out[9] += value


@kernel
def _count(start, stop, step, out):
    n = 0
    for value in range(start, stop, step):
        out[n], n = value, n + 1
    for value in range(start, stop):
        out[n], n = value, n + 1
    for value in range(stop):
        out[n], n = value, n + 1
    return n


@kernel
def _extremes(a, b, n):
    return min(a, b), max(a, b), min(a, n, b), max(n, a, b), min(n, 2), max(n, 2)


def test_indexing_counts_from_the_end_and_clips():
    cube = np.arange(60.0).reshape(3, 4, 5)
    for i, start, stop in product((-3, -1, 0, 2), PLACES, PLACES):
        found, wanted = np.zeros((2, 10))
        _read_parts(cube, i, start, stop, found)
        _read_parts.py_func(cube, i, start, stop, wanted)
        assert found.tolist() == wanted.tolist(), (i, start, stop)


def test_ranges_run_either_way():
    out = np.zeros(50, np.int64)
    for start, stop, step in product(PLACES, PLACES, (-4, -3, -1, 1, 2, 4, 20)):
        wanted = [*range(start, stop, step), *range(start, stop), *range(stop)]
        assert out[: _count(start, stop, step, out)].tolist() == wanted
    with pytest.raises(ValueError, match="zero"):
        _count(0, 3, 0, out)


def test_extremes_treat_nan_as_python_does():
    for a, b, n in product((-1.5, 2.5, np.nan, np.inf), (-3.0, 2.5, np.nan), (-5, 0, 7)):
        np.testing.assert_equal(_extremes(a, b, n), _extremes.py_func(a, b, n))
