"""The speed of the cancellers and the microphone beam, for benchmarks.speed."""

import os
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import signal

import clmls_stream as cs

from . import measures, peers
from .signals import babble, noise, plane_wave, room, through, tone
from .tables import header, row
from .timing import COUNT, Job, Race, in_blocks, take_turns


def call(rate: int, seconds: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """(microphone, loudspeaker), in single precision, as a device gives them."""
    far = babble(0, seconds * rate, rate)
    heard = through(far, room(1, rate // 20, rate // 10)) + 3e-4 * noise(2, len(far))
    return heard.astype(np.float32), far.astype(np.float32)


def canceller_races(rate: int, name: str, heard: np.ndarray, far: np.ndarray) -> Iterator[Race]:
    """Each turn makes its own canceller, so that the time includes construction and the search for the delay."""

    def in_frames(suppress: bool) -> Job:
        frames = list(zip(heard.reshape(-1, rate // 100), far.reshape(-1, rate // 100), strict=True))

        def run() -> None:
            process = cs.Canceller(rate, suppress=suppress).process
            for frame in frames:
                process(*frame)

        return Job(run, len(far))

    speex = Job(partial(peers.speex_int16, peers.to_int16(heard), peers.to_int16(far), rate), len(far))
    name = f"`Canceller` at {rate // 1000} kHz, {name}"
    whole = Job(lambda: cs.Canceller(rate).process(heard, far), len(far))
    yield Race(f"{name}, whole file", whole, "SpeexDSP", lambda: speex, 1.5)
    yield Race(f"{name}, 10 ms frames", in_frames(False), "SpeexDSP", lambda: speex, 1.25)
    yield Race(
        f"{name}, 10 ms frames, suppressing",
        in_frames(True),
        "AEC3",
        lambda: Job(peers.aec3_calls(heard, far, rate), len(far)),
        1.5,
    )


def real_call(name: str, rate: int) -> list[np.ndarray]:
    """As `call`."""
    pair = measures.pair(name)
    return [signal.resample_poly(one[: len(one) // 160 * 160], rate // 16000, 1).astype(np.float32) for one in pair]


def application_races() -> Iterator[Race]:
    if os.environ.get("CLMLS_RECORDINGS"):
        for name, rate in (("far_drift", 16000), ("both", 16000), ("far_drift", 48000)):
            yield from canceller_races(rate, f"`{name}`", *real_call(name, rate))
    else:
        for rate in (16000, 48000):
            yield from canceller_races(rate, "simulated room", *call(rate))
    leads = noise(0, (COUNT, 64)) + tone(50.02, COUNT, 1000, 10)[:, None]
    notches = np.vstack([signal.tf2sos(*signal.iirnotch(50 * order, 30, 1000)) for order in range(1, 10)])
    filtering = Job(partial(signal.sosfilt, notches, leads, axis=0))
    hum = Job(lambda: cs.HumCanceller(1000).process(leads))
    yield Race("`HumCanceller`, 64 channels", hum, "`sosfilt`, nine notches", lambda: filtering, 0.1)


def loads() -> None:
    ring, (heard, far) = cs.Array.circle(6, 0.05), call(16000)
    sound = plane_wave(ring, babble(5, len(far)), 0) + plane_wave(ring, heard, 120) + noise(6, (len(far), 6)) / 3000
    beam, canceller = cs.WidebandBeamformer(ring, 16000), cs.Canceller(16000, channels=6)
    header("Six microphones at 16 kHz, 10 ms frames", "% of a core", "At most")
    for name, job, limit in (
        ("beam", in_blocks(beam.process, 160, sound), 5),
        ("echo cancelled, then beam", in_blocks(lambda *x: beam.process(canceller.process(*x)), 160, sound, far), 10),
    ):
        row(name, 100 * 16000e-9 * np.median(take_turns(job, turns=5)), limit)


def slowest_frames() -> None:
    """Two minutes, in which the delay jumps every 10 s and the echo is missing for 20, so that searches go on."""
    header("10 ms frame, suppressing", "Median, µs", "99.9th percentile, µs", "Slowest, µs")
    for rate in (16000, 48000):
        heard, far = call(rate, 120)
        heard = heard[np.arange(len(far)) - np.arange(len(far)) // (10 * rate) % 3 * (rate // 25)]
        heard[50 * rate : 70 * rate] = babble(3, 20 * rate, rate)
        cs.Canceller(rate, suppress=True).process(heard[:rate], far[:rate])  # loads the kernels
        canceller, times = cs.Canceller(rate, suppress=True), []
        for block in zip(heard.reshape(-1, rate // 100), far.reshape(-1, rate // 100), strict=True):
            started = time.perf_counter()
            canceller.process(*block)
            times.append(1e6 * (time.perf_counter() - started))
        row(f"{rate // 1000} kHz", *(round(value) for value in np.percentile(times, [50, 99.9, 100])))
