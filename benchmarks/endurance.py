"""Memory over an hour of signal, and a two-thread stress of the ring: python -m benchmarks.endurance"""

import resource
import threading
import time

import numpy as np

import clmls_stream as cs

FRAMES = 100_000_000


def an_hour() -> None:
    rng, peaks = np.random.default_rng(0), {}
    with cs.Stream(cs.Canceller(48000), 2) as stream:
        for second in range(1, 3601):
            noise = rng.standard_normal(48000)
            stream.write(np.column_stack([np.roll(noise, 500), noise]))
            stream.read()
            if second in (60, 600, 3600):
                peaks[second // 60] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print("Peak memory: " + ", ".join(f"{size:.1f} MiB after {minutes} min" for minutes, size in peaks.items()))


def ring_stress() -> None:
    ring, started = cs.RingBuffer(4099, 1, "float64"), time.perf_counter()

    def produce() -> None:
        rng, sent = np.random.default_rng(1), 0
        while sent < FRAMES:
            sent += ring.write(np.arange(sent, min(FRAMES, sent + rng.integers(6000)), dtype=float), timeout=10)

    threading.Thread(target=produce, daemon=True).start()
    rng, received = np.random.default_rng(2), 0
    while received < FRAMES:
        block = ring.read(min(FRAMES - received, int(rng.integers(1, 6000))), timeout=10)[:, 0]
        if not len(block) or (block != np.arange(received, received + len(block))).any():
            raise SystemExit(f"The ring lost or reordered a frame after {received}")
        received += len(block)
    print(f"Ring: {received} frames in order, {ring.dropped} dropped, in {time.perf_counter() - started:.1f} s")


if __name__ == "__main__":
    an_hour()
    ring_stress()
