"""Score `mu="auto"` beside the plain step and recursive least squares: python -m benchmarks.whitened"""

from collections.abc import Callable, Iterator
from itertools import pairwise, product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import clmls_stream as cs

from . import measures
from .least_squares import LeastSquares, regressors
from .tables import Row, table
from .tracking import best_rls, fading_channel

SEEDS = range(100, 109)


def decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def source(kind: str, rng: np.random.Generator, count: int) -> np.ndarray:
    if kind == "speech":
        x = signal.resample_poly(measures.voice(int(rng.integers(1000)), 2 * count), 1, 2)
    elif kind == "telephone noise":
        band = signal.ellip(8, 0.5, 80, [300, 3400], "band", fs=16000, output="sos")
        x = signal.sosfilt(band, rng.standard_normal(count))
    else:
        x = signal.lfilter([1], [1, -0.95 * (kind == "red noise")], rng.standard_normal(count))
    return x / x.std()


def weight_errors(taps: int, count: int, kind: str, wanted: Callable[..., np.ndarray], seed: int) -> list[float]:
    """Of CLMLS at 0.3, CLMLS and CLMS with "auto", and least squares, whose cost rules it out for long filters."""
    rng, constraints = np.random.default_rng(seed), cs.Constraints(np.ones(taps), [1])
    path, x = rng.standard_normal(taps) * np.exp(-4 * np.arange(taps) / taps), source(kind, rng, count)
    path += (1 - path.sum()) / taps
    d = signal.oaconvolve(x, path)[:count]
    d += d.std() * wanted(rng, count)
    learners = [cs.CLMLS(taps, constraints), *(kind(taps, constraints, mu="auto") for kind in (cs.CLMLS, cs.CLMS))]
    for one in learners:
        one.process(x, d)
    if taps <= 256:
        learners.append(LeastSquares(taps, 1e4, constraints=constraints))
        learners[-1].process(regressors(x, taps), d)
    return [decibels(np.sum((one.weights - path) ** 2) / np.sum(path**2)) for one in learners]


def filters() -> Iterator[Row]:
    wanted = {
        "noise 40 dB down": lambda rng, count: 0.01 * rng.standard_normal(count),
        "noise 10 dB down": lambda rng, count: 0.316 * rng.standard_normal(count),
        "binary data 10 dB down": lambda rng, count: 0.316 * rng.choice([-1, 1], count),
        "noise 40 dB down and 5 % impulses": lambda rng, count: (
            rng.standard_normal(count) * np.where(rng.random(count) < 0.05, 10, 0.01)
        ),
    }
    cases = [(64, 5000, kind, name) for kind in ("white noise", "red noise", "speech") for name in list(wanted)[:2]]
    cases += [(64, 20000, "red noise", name) for name in list(wanted)[2:]]
    cases += [(1024, 40000, kind, "noise 40 dB down") for kind in ("red noise", "speech")]
    for taps, count, kind, name in cases:
        errors = np.median([weight_errors(taps, count, kind, wanted[name], seed) for seed in SEEDS], axis=0)
        yield f"{taps} taps, {count} samples of {kind}, {name}", *errors


def behind_exact(taps: int, kind: str, seed: int) -> list[float]:
    """After 6, 10 and 20 filter lengths: the error on the next four, over that of the weights that fit all so far."""
    rng, f, behind = np.random.default_rng(seed), cs.CLMLS(taps, mu="auto"), []
    path, x = rng.standard_normal(taps) * np.exp(-4 * np.arange(taps) / taps), source(kind, rng, 24 * taps)
    rows = regressors(x, taps)
    y = rows @ path
    d = y + 0.003 * y.std() * rng.standard_normal(len(y))
    for start, stop in pairwise(taps * np.array([0, 6, 10, 20])):
        f.process(x[start:stop], d[start:stop])
        loading = (0.003 * y.std()) ** 2 * taps / (path @ path) * np.eye(taps)
        best = np.linalg.solve(rows[:stop].T @ rows[:stop] + loading, rows[:stop].T @ d[:stop])
        ours, least = (np.mean((rows[stop:][: 4 * taps] @ (w - path)) ** 2) for w in (f.weights, best))
        behind.append(decibels(ours / least))
    return behind


def lengths() -> Iterator[Row]:
    for taps, kind in product((64, 257, 1024), ("speech", "telephone noise")):
        yield f"{taps} taps on {kind}", *np.median([behind_exact(taps, kind, seed) for seed in SEEDS], axis=0)


def tracking() -> Iterator[Row]:
    def errors(seed: int, taps: int, doppler: float) -> list[float]:
        (x, y, d), late = fading_channel(seed, taps, doppler, 9000), slice(3000, None)
        estimates = cs.CLMLS(taps, mu="auto", dtype=complex).process(x, d).estimate, best_rls(x, y, d, taps, late)
        return [decibels(np.mean(abs(estimate - y)[late] ** 2)) for estimate in estimates]

    for taps, doppler in product((4, 16), (1e-4, 1e-3)):
        yield f"{taps} taps, Doppler {doppler:g}", *np.median([errors(s, taps, doppler) for s in SEEDS[:5]], axis=0)


def cancel(rate: int, primary: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return cs.Canceller(rate, references=reference.shape[1], channels=primary.shape[1]).process(primary, reference)


def peer(taps: int, memory: float, constant: bool = False) -> Callable[[int, np.ndarray, np.ndarray], np.ndarray]:
    def run(rate: int, primary: np.ndarray, reference: np.ndarray) -> np.ndarray:
        rows = regressors(reference / reference.std(axis=0), taps)
        rows = np.c_[rows, np.ones(len(rows))] if constant else rows
        fresh = (LeastSquares(rows.shape[1], memory * rate, np.mean(rows**2)) for _ in primary.T)
        return np.transpose([one.process(rows, column) for one, column in zip(fresh, primary.T, strict=True)])

    return run


def pulse_found(output: np.ndarray, rate: int, true_rates: np.ndarray) -> float:
    windows = sliding_window_view(output.ravel(), 8 * rate)[:: 2 * rate][: len(true_rates)]
    spectra = abs(np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * np.hanning(8 * rate), 64 * rate))
    beats = 60 * np.fft.rfftfreq(64 * rate, 1 / rate)
    found = beats[(spectra * ((beats > 55) & (beats < 200))).argmax(axis=1)]
    return float(100 * np.mean(abs(found - true_rates[: len(found)]) < 5))


def sensors() -> Iterator[Row]:
    with np.load(measures.folder() / "biomed/eyes_128hz.npz") as data:
        eyes, brain = data["eyes"].astype(float), data["brain"].astype(float)
    rng = np.random.default_rng(SEEDS[0])
    leak = eyes @ rng.uniform(0.3, 1.2, (2, 8))

    def gain(method: Callable[..., np.ndarray], offset: float, reference: np.ndarray) -> float:
        error = method(128, brain + leak + offset * np.linspace(-1, 1, 8), reference) - brain
        return decibels(leak[1280:].var(axis=0).sum() / error[1280:].var(axis=0).sum())

    peers = [peer(*options) for options in product((1, 4, 32), (10, 60, 600), (False, True))]
    yield "eyes in EEG, dB gained", gain(cancel, 0, eyes), max(gain(one, 0, eyes) for one in peers)
    yield "the same with offsets of 5 mV", gain(cancel, 5e3, eyes + np.array([5e3, -3e3]))
    yield "the same with references in volts and millivolts", gain(cancel, 0, eyes * [1e-6, 1e-3])

    with np.load(measures.folder() / "biomed/wrist_125hz.npz") as data:
        runners = [(data[key].astype(float), data[f"bpm{key[-2:]}"]) for key in data if key.startswith("signals")]
    band = signal.butter(2, [0.5, 4], "band", fs=125, output="sos")
    slower = [(signal.sosfilt(band, x - x[0], axis=0)[::5], truth) for x, truth in runners]
    for rate, cases in (125, runners), (25, slower):
        methods = cancel, peer(rate // 4, 10)
        found = [[pulse_found(one(rate, x[:, :1], x[:, 1:]), rate, truth) for one in methods] for x, truth in cases]
        yield f"runners' pulse found at {rate} Hz, %", *np.mean(found, axis=0)


def main() -> None:
    table(["Case", "`CLMLS`, 0.3", '`CLMLS`, "auto"', '`CLMS`, "auto"', "RLS"], filters())
    table(["Behind exact least squares, dB", "6 lengths", "10", "20"], lengths())
    table(["Fading channel", "`CLMLS`", "RLS"], tracking())
    table(["Sensors", "`Canceller`", "RLS"], sensors())


if __name__ == "__main__":
    main()
