"""Losses, latency and load on JACK, PulseAudio and PipeWire servers: python -m benchmarks.live [SECONDS]"""

import json
import subprocess
import sys
import threading
import time

import numpy as np

import clmls_stream as cs
from tests import desktop_rig, jack_rig
from tests.jack_rig import RATE
from tests.support import COMMAND, decibels, noise

from .tables import hardware, header, row


def serve(kind: str, latency: float, busy: bool) -> None:
    """The program under test. It runs until its standard input closes."""
    if kind == "pass-through":
        import sounddevice

        with sounddevice.Stream(
            RATE, device="loop", channels=2, callback=lambda heard, played, *_: np.copyto(played, heard)
        ):
            sys.stdin.read()
        print(json.dumps({"lost": "", "load": ""}))
        return

    def spin() -> None:
        while True:
            sum(range(1000))

    with cs.Live(
        cs.HumCanceller(RATE) if kind == "hum" else cs.Canceller(RATE, engine=kind), "loop", latency=latency
    ) as live:
        if busy:
            threading.Thread(target=spin, daemon=True).start()
        sys.stdin.read()
        print(json.dumps({"lost": live.stats.lost_frames, "load": f"{100 * live.stats.load:.0f} %"}))


def measure(kind: str, latency: float, seconds: int, busy: bool = False) -> bool:
    wanted, hiss = np.random.default_rng(0).standard_normal((2, seconds * RATE)) / 20
    with jack_rig.jack_rig(sync=False) as rig:
        program = rig.launch(
            [sys.executable, "-m", "benchmarks.live", "serve", kind, latency, int(busy)], stdin=subprocess.PIPE
        )
        rig.xruns = 0
        heard = rig.play(np.column_stack([wanted + np.roll(hiss, 50), hiss]))[:, 0]
        xruns, result = rig.xruns, json.loads(program.communicate()[0])
    delay = jack_rig.delay_between(wanted[-2 * RATE :], heard[-2 * RATE :]) / RATE
    row(kind + ", busy thread" * busy, str(latency or ""), result["lost"], xruns, 1000 * delay, result["load"])
    return not result["lost"]


def virtual_microphone(server: str) -> None:
    with desktop_rig.desktop_rig(server) as desktop:
        program = desktop.launch(*COMMAND, "virtual-mic", "--json")
        next(line for line in program.stderr if "choose it" in line)
        direct, cleaned = desktop.record("mic"), desktop.record("clmls-stream")
        desktop.play(noise(0, (13 * RATE, 2)) / 20, "speakers")
        time.sleep(12)
        removed = decibels(direct()[-8 * RATE :], cleaned()[-8 * RATE :])
        time.sleep(4)
        delay = _delay_between_sources(desktop)
        program.terminate()
        summary = json.loads(program.communicate()[0])
    row(server, removed, 1000 * delay, f"{100 * summary['load']:.0f} %", summary["dropouts"])


def _delay_between_sources(desktop: desktop_rig.Desktop) -> float:
    """The median time between a click's arrival at a recorder on the microphone, and at one on the new source."""
    arrivals: dict[str, list[float]] = {"mic": [], "clmls-stream": []}

    def listen(source: str) -> None:
        shape = ["--raw", "--format=float32ne", "--channels=1", f"--rate={RATE}", "--latency-msec=5"]
        pipe, heard = desktop.launch("parec", *shape, f"--device={source}").stdout.buffer, arrivals[source]
        while block := pipe.read(4 * 96):
            if abs(np.frombuffer(block, "f4")).max() > 0.1 and time.monotonic() > max(heard, default=0) + 0.3:
                heard.append(time.monotonic())

    for source in arrivals:
        threading.Thread(target=listen, args=(source,), daemon=True).start()
    time.sleep(1)
    desktop.play(noise(1, 8 * RATE) / 5 * (np.arange(8 * RATE) % (RATE // 2) < 2400), "air").wait()
    time.sleep(0.5)
    gaps = np.subtract.outer(arrivals["clmls-stream"], arrivals["mic"])
    return float(np.median(gaps[(gaps > 0) & (gaps < 0.45)]))


def main(seconds: int = 60) -> None:
    if jack_rig.missing():
        raise SystemExit(f"This needs {', '.join(jack_rig.missing())}")
    print(hardware())
    header("Program", "`latency`, s", f"Frames lost in {seconds} s", "Server xruns", "Input to output, ms", "Load")
    measure("pass-through", 0, seconds)
    measure("subband", 0.04, seconds)
    measure("subband", 0.2, seconds, busy=True)
    for kind in ("subband", "time", "hum"):  # upward from two periods, until a setting holds
        any(measure(kind, latency, seconds) for latency in (0.022, 0.033, 0.043, 0.064, 0.1))
    header("`virtual-mic` on", "Echo removed, dB", "Delay added, ms", "Load", "Dropouts")
    for server in desktop_rig.SERVERS:
        if absent := desktop_rig.missing(server):
            row(server, f"needs {', '.join(absent)}", "", "", "")
        else:
            virtual_microphone(server)


if __name__ == "__main__":
    if sys.argv[1:2] == ["serve"]:
        serve(sys.argv[2], float(sys.argv[3]), sys.argv[4] == "1")
    else:
        main(*map(int, sys.argv[1:2]))
