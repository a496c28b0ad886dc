"""Helpers that tests in several folders share."""

import os
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent


def recordings():
    folder = os.environ.get("CLMLS_RECORDINGS")
    if not folder:
        pytest.skip("CLMLS_RECORDINGS is not set")
    return Path(folder)


def noise(seed, shape, dtype=float):
    """Unit-power Gaussian noise. `seed` may be a generator."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = (values + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return values.astype(dtype)


def cuts(seed, length, pieces=12):
    """Slices that cover `length` samples unevenly, with an empty one and single samples among them."""
    edges = np.random.default_rng(seed).integers(0, length, pieces)
    return [slice(a, b) for a, b in pairwise(sorted([0, 0, 1, *edges, edges[0] + 1, length]))]


def through(x, response):
    return np.convolve(x, response)[: len(x)]


def decibels(signal, reference=1.0):
    return 10 * np.log10(np.mean(np.abs(signal) ** 2) / np.mean(np.abs(reference) ** 2) + 1e-300)
