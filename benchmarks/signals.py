"""Made-up signals and simple measures, for the benchmarks and the tests."""

import numpy as np
from scipy import signal


def noise(seed, shape, dtype=float):
    """Unit-power Gaussian noise. `seed` may be a generator."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = (values + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return values.astype(dtype)


def through(x, response):
    return signal.oaconvolve(x, response)[: len(x)]


def decibels(signal, reference=1.0):
    return 10 * np.log10(float(np.mean(np.abs(signal) ** 2)) / float(np.mean(np.abs(reference) ** 2)) + 1e-300)


def room(seed, delay, length=800):
    """A direct sound after `delay` samples, and a decaying tail."""
    tail = noise(seed, length) * np.exp(-6 * np.arange(length) / length)
    return np.r_[np.zeros(delay), 0.6, 0.4 * tail / np.linalg.norm(tail)]


def babble(seed, count, rate=16000):
    """Coloured noise in bursts with pauses between them, as speech has."""
    rng = np.random.default_rng(seed)
    syllable = rate // 5
    loudness = np.repeat(rng.choice([0.003, 0.3, 1, 1], count // syllable + 1), syllable)[:count]
    return 0.05 * signal.lfilter([1], [1, -0.85], noise(rng, count)) * signal.lfilter([0.01], [1, -0.99], loudness)


def tone(frequency, count, rate, amplitude=0.1):
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(count) / rate)


def amplitude_at(samples, frequency, rate):
    window = np.hanning(len(samples))
    return 2 * abs(np.exp(-2j * np.pi * frequency * np.arange(len(samples)) / rate) @ (window * samples)) / window.sum()


def plane_wave(array, sound, azimuth, rate=16000):
    lead = array.positions @ [np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0] / 343
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(len(sound), 1 / rate), lead))
    return np.fft.irfft(np.fft.rfft(sound)[:, None] * turns, axis=0)
