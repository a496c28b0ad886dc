"""Hum removal beside a notch filter, causal and run both ways: python -m benchmarks.hum"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import signal

import clmls_stream as cs

from .measures import folder
from .signals import decibels, noise
from .tables import Row, table

RATE, COUNT = 250, 15000
TIME = np.arange(COUNT) / RATE


def notches(rate: float, mains: float) -> np.ndarray:
    """At every harmonic below half the rate. The peers are told the nominal frequency, and we are not."""
    return np.vstack([signal.tf2sos(*signal.iirnotch(f, 30, rate)) for f in np.arange(mains, rate / 2, mains)])


REMOVERS: dict[str, Callable[[np.ndarray, float, float], np.ndarray]] = {
    "`HumCanceller`": lambda x, rate, _: cs.HumCanceller(rate).process(x),
    "Notch": lambda x, rate, mains: signal.sosfilt(notches(rate, mains), x - x[0], axis=0) + x[0],
    "`filtfilt`": lambda x, rate, mains: signal.sosfiltfilt(notches(rate, mains), x, axis=0),
}


def cases(seed: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """(signal, hum): a drifting signal like an EEG's, and two harmonics about 11 dB above it."""
    rng = np.random.default_rng(seed)
    brain = signal.lfilter([5], [1, -0.97], noise(rng, COUNT))

    def hum(skipped: np.ndarray | float = 0) -> np.ndarray:
        phase = 2 * np.pi * 50.02 * (TIME + skipped / RATE) + 0.3 * np.sin(TIME / 6) + seed
        return 100 * np.sin(phase) + 10 * np.sin(2 * phase + 1)

    return {
        "steady": (brain, hum()),
        "an electrode pops every 11 s": (brain + 4000 * np.exp(-(TIME % 11) / 0.3), hum()),
        "swells and fades by half every 3 s": (brain, hum() * (1 + 0.5 * np.sin(2 * TIME))),
        "on for 7 s, off for 7 s": (brain, hum() * (TIME % 14 < 7)),
        "a sample is lost every 2 s": (brain, hum(np.cumsum(rng.random(COUNT) < 0.5 / RATE))),
    }


def simulated() -> Iterator[Row]:
    seeds, late = [cases(seed) for seed in range(5)], slice(5 * RATE, None)
    for name in seeds[0]:
        gains = [
            [decibels(hum[late], (remove(truth + hum, RATE, 50) - truth)[late]) for remove in REMOVERS.values()]
            for truth, hum in (case[name] for case in seeds)
        ]
        yield name, *np.median(gains, axis=0)


def line_height(x: np.ndarray, rate: float, line: float) -> float:
    """From 3 s on, in the median channel: the dB by which a line stands over the spectrum 2 to 7 Hz from it."""
    hertz, density = signal.welch(x[int(3 * rate) : -int(rate)], rate, nperseg=int(2 * rate), axis=0, detrend="linear")
    away = abs(hertz - line)
    heights = density[away <= 0.5].max(axis=0) / np.median(density[(away > 2) & (away < 7)], axis=0)
    return float(np.median(10 * np.log10(heights)))


def recorded() -> Iterator[Row]:
    for name, rate, mains, lines in (
        ("eeglab_128hz.npy", 128, 60, [60]),
        ("meegkit_250hz.npy", 250, 50, [50]),
        ("ecg50hz.dat", 1000, 50, [50, 350, 450]),
    ):
        x = (np.load if name.endswith("npy") else np.loadtxt)(folder() / "biomed" / name).astype(float)
        outputs = [x, *(remove(x, rate, mains) for remove in REMOVERS.values())]
        for line in lines:
            yield f"`{name}`, {line} Hz", *(line_height(output, rate, line) for output in outputs)


if __name__ == "__main__":
    table(["Hum", *REMOVERS], simulated())
    table(["Line", "Before", *REMOVERS], recorded())
