"""The speed of the cancellers and the microphone beam, for benchmarks.speed."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import signal

import clmls_stream as cs

from . import peers
from .signals import babble, noise, plane_wave, room, through, tone
from .tables import header, row
from .timing import COUNT, Job, Race, in_blocks, take_turns


def call(rate: int, seconds: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """(microphone, loudspeaker), in single precision, as a device gives them."""
    far = babble(0, seconds * rate, rate)
    heard = through(far, room(1, rate // 20, rate // 10)) + 3e-4 * noise(2, len(far))
    return heard.astype(np.float32), far.astype(np.float32)


def canceller_races(rate: int) -> Iterator[Race]:
    heard, far = call(rate)
    speex = Job(partial(peers.speex_int16, peers.to_int16(heard), peers.to_int16(far), rate), len(far))
    name = f"`Canceller` at {rate // 1000} kHz"
    whole = Job(lambda: cs.Canceller(rate).process(heard, far), len(far))
    yield Race(f"{name}, whole file", whole, "SpeexDSP", lambda: speex, 1.3)
    linear, suppressing = (in_blocks(cs.Canceller(rate, suppress=on).process, rate // 100, heard, far) for on in (0, 1))
    yield Race(f"{name}, 10 ms frames", linear, "SpeexDSP", lambda: speex, 1)
    yield Race(
        f"{name}, 10 ms frames, suppressing",
        suppressing,
        "AEC3",
        lambda: Job(peers.aec3_calls(heard, far, rate), len(far)),
        1.5,
    )


def application_races() -> Iterator[Race]:
    for rate in (16000, 48000):
        yield from canceller_races(rate)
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
