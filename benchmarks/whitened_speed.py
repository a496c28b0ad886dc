"""The speed of `mu="auto"` and of the time engine, for benchmarks.speed."""

import os
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import signal

import clmls_stream as cs

from . import measures, peers
from .applications import call
from .least_squares import LeastSquares, regressors
from .signals import babble, noise, through
from .tables import header, row
from .timing import COUNT, Job, Race, in_blocks

X = signal.lfilter([0.3], [1, -0.95], noise(0, COUNT)).astype(np.float32)
D = (through(X, [0, 0, 0, 0.5]) + 0.01 * noise(1, COUNT)).astype(np.float32)
NUMERIC = "ours, numeric `mu`"
TEN_MILLION = 100  # ns a sample


def filtering(taps: int, constrained: bool, mu: float | str = "auto") -> Job:
    constraints = cs.Constraints(np.ones(taps), [0.5]) if constrained else None
    return Job(partial(cs.CLMLS(taps, constraints, mu=mu, dtype="float32").process, X, D))


def least_squares(taps: int) -> Job:
    rows = regressors(X[:8000].astype(float), taps)  # built for it, off the clock
    return Job(lambda: LeastSquares(taps, 1e4).process(rows, D[:8000]), 8000)


def sensors(primaries: int) -> Job:
    x = noise(0, (8000, 3))
    d = x @ noise(1, (3, primaries)) + 0.1 * noise(2, (8000, primaries))
    return Job(lambda: cs.Canceller(250, references=3, channels=primaries).process(d, x), 8000)


def iq() -> Job:
    x = noise(0, 1 << 19, np.complex64)
    d = 0.5j * np.roll(x, 3) + 0.01 * noise(1, len(x), np.complex64)
    return Job(lambda: cs.Canceller(2e6, dtype="complex64").process(d, x), len(x))


def room_races(name: str, heard: np.ndarray, far: np.ndarray) -> Iterator[Race]:
    count, make = len(far) // 160 * 160, partial(cs.Canceller, 16000, engine="time", protect=[1000])
    heard, far = heard[:count].astype(np.float32), far[:count].astype(np.float32)
    speex = Job(partial(peers.speex_int16, peers.to_int16(heard), peers.to_int16(far), 16000), count)
    whole = Job(lambda: make().process(heard, far), count)
    yield Race(f"time engine with `protect`, {name}, whole file", whole, "SpeexDSP", lambda: speex, 0.5)
    frames = in_blocks(make().process, 160, heard, far)
    yield Race(f"time engine with `protect`, {name}, 10 ms frames", frames, "SpeexDSP", lambda: speex, 0.5)


def starting(x: np.ndarray, mu: float | str) -> Job:
    """1024 taps, from construction."""
    d = (through(x, noise(2, 1024) * np.exp(-np.arange(1024) / 256)) + 0.03 * noise(1, len(x))).astype(np.float32)
    return Job(lambda: cs.CLMLS(1024, mu=mu, dtype="float32").process(x, d), len(x))


def sample_by_sample(mu: float | str, in_two: bool) -> Job:
    f = cs.CLMLS(64, mu=mu, dtype="float32")
    return in_blocks((lambda x, d: (f.predict(x), f.update(d))) if in_two else f.process_sample, 1, X[:4000], D[:4000])


def block_times(taps: int, channels: int, count: int = 1280) -> np.ndarray:
    """Microseconds for each block of 64, from the first on: the least of five runs."""
    x = signal.lfilter([0.3], [1, -0.95], noise(0, (count * 64, channels)), axis=0).astype(np.float32)
    d = (np.roll(x[:, 0], 3) + 0.01 * noise(1, len(x))).astype(np.float32)
    times = np.zeros((5, count))
    for run in times:
        f = cs.CLMLS(taps, channels=channels, mu="auto", dtype="float32")
        for index, block in enumerate(zip(np.split(x, count), np.split(d, count), strict=True)):
            started = time.perf_counter_ns()
            f.process(*block)
            run[index] = (time.perf_counter_ns() - started) / 1000
    return times.min(axis=0)


def even_load() -> None:
    header("Blocks of 64", "Mean, µs", "Worst, µs", "Worst over mean", "At most")
    for taps, channels in (8, 1), (64, 1), (256, 1), (1024, 1), (4096, 1), (64, 4), (64, 16):
        times = block_times(taps, channels)
        row(f"{taps} taps on {channels}", times.mean(), times.max(), times.max() / times.mean(), 10)


def whitened_races() -> Iterator[Race]:
    yield Race('"auto", one constraint, 64 taps', filtering(64, True), "RLS", partial(least_squares, 64), 3)
    yield Race('"auto", one constraint, 256 taps', filtering(256, True), "RLS", partial(least_squares, 256), 30)
    for name, constrained in ("no constraints", False), ("one constraint", True):
        numeric = partial(filtering, 1024, constrained, 0.3)
        yield Race(f'"auto", {name}, 1024 taps', filtering(1024, constrained), NUMERIC, numeric, 1 / 6)
    speech = measures.voice(0, 40 * 1024) if os.environ.get("CLMLS_RECORDINGS") else babble(0, 40 * 1024)
    for name, x, floor in ("250 lengths of white noise", noise(0, 256_000), 1 / 6), ("40 of speech", speech, 1 / 20):
        x = (x / x.std()).astype(np.float32)
        yield Race(f'"auto", 1024 taps, first {name}', starting(x, "auto"), NUMERIC, partial(starting, x, 0.3), floor)
    for name, mu in ('"auto"', "auto"), ("numeric", 0.3):
        whole = partial(sample_by_sample, mu, False)
        yield Race(f"`predict` and `update`, {name}", sample_by_sample(mu, True), "ours, `process_sample`", whole, 0.5)
    yield Race("time engine, 64 primaries on three references", sensors(64), "ours, one", partial(sensors, 1), 0.1)
    yield Race("time engine, IQ with the default tail", iq(), "10 million a second", TEN_MILLION, 1)
    yield from room_races("simulated room", *call(16000))
    if os.environ.get("CLMLS_RECORDINGS"):
        yield from room_races("`far_drift`", *measures.pair("far_drift"))
