"""The speed of the whitened step and of the time engine, for benchmarks.speed."""

import os
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import signal

import clmls_stream as cs

from . import measures, peers
from .applications import call
from .least_squares import LeastSquares, regressors
from .signals import noise, through
from .timing import COUNT, Job, Race, in_blocks

X = signal.lfilter([0.3], [1, -0.95], noise(0, COUNT)).astype(np.float32)
D = (through(X, [0, 0, 0, 0.5]) + 0.01 * noise(1, COUNT)).astype(np.float32)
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


def whitened_races() -> Iterator[Race]:
    yield Race("whitened, one constraint, 64 taps", filtering(64, True), "RLS", partial(least_squares, 64), 3)
    yield Race("whitened, one constraint, 256 taps", filtering(256, True), "RLS", partial(least_squares, 256), 3)
    for name, constrained in ("no constraints", False), ("one constraint", True):
        numeric = partial(filtering, 1024, constrained, 0.3)
        yield Race(f"whitened, {name}, 1024 taps", filtering(1024, constrained), "ours, numeric `mu`", numeric, 0.25)
    yield Race("time engine, 64 primaries on three references", sensors(64), "ours, one", partial(sensors, 1), 0.1)
    yield Race("time engine, IQ with the default tail", iq(), "10 million a second", TEN_MILLION, 1)
    yield from room_races("simulated room", *call(16000))
    if os.environ.get("CLMLS_RECORDINGS"):
        yield from room_races("`far_drift`", *measures.pair("far_drift"))
