"""The commands on a long EDF, on many short files, and on 48 kHz stereo: python -m benchmarks.files"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import edfio
import numpy as np
import soundfile

from . import COMMAND
from .tables import hardware, header, row


def run(words: str) -> tuple[float, float]:
    """Seconds, and the peak memory in MB. A small program starts it, since a child inherits its parent's peak."""
    watcher = (
        "import os, subprocess, sys; print(os.wait4(subprocess.Popen(sys.argv[1:], stdout=-3).pid, 0)[2].ru_maxrss)"
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", watcher, *COMMAND, *words.split(), "-f"], capture_output=True, text=True
    )
    if "error" in done.stderr or "failed" in done.stderr:
        raise SystemExit(done.stderr)
    return time.perf_counter() - start, int(done.stdout) * 1024 / 1e6


def humming(rng: np.random.Generator, seconds: int, rate: int) -> np.ndarray:
    phase = 2 * np.pi * 50 * np.arange(seconds * rate) / rate
    return 0.02 * rng.standard_normal(len(phase)) + sum(0.05 / order * np.sin(order * phase) for order in (1, 2, 3))


def write_night(rng: np.random.Generator, path: Path) -> None:
    """Eight hours of 20 signals at 256 Hz: one minute's records over and over."""
    edfio.Edf([edfio.EdfSignal(humming(rng, 60, 256), 256, label=f"E{n}") for n in range(20)]).write(path)
    data, size = path.read_bytes(), 256 * 21
    with open(path, "wb") as file:
        file.write(data[:236] + b"28800   " + data[244:size])
        file.writelines([data[size:]] * 480)


def main() -> None:
    rng = np.random.default_rng(0)
    print(hardware())
    header("Case", "Result")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        far = humming(rng, 120, 48000)
        soundfile.write("stereo.wav", np.column_stack([np.roll(far, 999) / 2, far]), 48000)
        turns = [[run(f"{command} stereo.wav -o out.wav")[0] for command in ("hum", "cancel")] for _ in range(4)]
        hum, cancel = np.min(turns, axis=0)
        row("two minutes of 48 kHz stereo", f"`hum` {hum:.1f} s, `cancel` {cancel:.1f} s")

        os.mkdir("many")
        for number in range(200):
            soundfile.write(f"many/{number}.wav", humming(rng, 10, 16000), 16000)
        one, two = np.min([[run(f"hum many -o out/ --jobs {jobs}")[0] for jobs in (1, 2)] for _ in range(2)], axis=0)
        row("`hum` on 200 files of 10 s", f"{one:.1f} s with one job and {two:.1f} s with two: {one / two:.2f} times")

        write_night(rng, Path("night.edf"))
        seconds, memory = run("hum night.edf -o out.edf")
        row("`hum` on eight hours of EDF, 20 signals at 256 Hz", f"{seconds:.0f} s, and {memory:.0f} MB at the peak")


if __name__ == "__main__":
    main()
