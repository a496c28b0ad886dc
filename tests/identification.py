"""An unknown system to be learnt, and how far the weights miss it."""

import numpy as np
from scipy import signal

import clmls_stream as cs
from benchmarks.signals import decibels, noise, through


def red(seed, shape, dtype=float, pole=0.95):
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise(seed, shape, dtype), axis=0)


def system(seed, taps):
    """With the constraint that it meets: a gain of 1 at 0 Hz."""
    h = noise(seed, taps) * np.exp(-4 * np.arange(taps) / taps)
    return h + (1 - h.sum()) / taps, cs.Constraints(np.ones(taps), [1])


def heard(x, h, snr=40, seed=99):
    y = through(x, h)
    return y + y.std() * 10 ** (-snr / 20) * noise(seed, len(x))


def miss(weights, h):
    return decibels(weights - h, h)
