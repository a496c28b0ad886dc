"""The virtual microphone and `live --play` on PulseAudio and PipeWire, as part of benchmarks.live.

python -m benchmarks.desktop runs this part alone, and python -m benchmarks.desktop SERVER MINUTES one long call.
"""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import soundfile

from . import COMMAND
from .desktop_rig import SERVERS, Desktop, desktop_rig, missing
from .jack_rig import RATE
from .signals import babble, decibels, noise, room, through
from .tables import header, row

NAME = "clmls-stream"


def offer(desktop: Desktop) -> subprocess.Popen:
    program = desktop.launch(*COMMAND, "virtual-mic", "--json")
    next(line for line in program.stderr if "choose it" in line)
    return program


def caller(seed: int, seconds: int) -> np.ndarray:
    voice = babble(seed, seconds * RATE, RATE)
    return np.column_stack([voice, through(voice, room(seed, 0, 100))])


def processor_share(pid: int, seconds: float = 10) -> float:
    """Of one core, for the process and its children."""

    def used() -> float:
        family = [str(pid)]
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            family += children.read_text().split()
        fields = [Path(f"/proc/{one}/stat").read_text().rpartition(")")[2].split() for one in family]
        return sum(int(ticks) for one in fields for ticks in one[11:15]) / os.sysconf("SC_CLK_TCK")

    before = used()
    time.sleep(seconds)
    return (used() - before) / seconds


def echo_removed(desktop: Desktop) -> float:
    direct, cleaned = desktop.record("mic"), desktop.record(NAME)
    player = desktop.play(caller(0, 13), "speakers")
    time.sleep(12)
    removed = decibels(direct()[-8 * RATE :], cleaned()[-8 * RATE :])
    player.wait()
    return removed


def delay_added(desktop: Desktop, source: str) -> float:
    """The typical time between a burst's arrival at a recorder on the microphone, and at one on the new source."""
    arrivals: dict[str, list[float]] = {"mic": [], source: []}
    shape = ["--raw", "--format=float32ne", "--channels=1", f"--rate={RATE}", "--latency=2048"]
    recorders = {name: desktop.launch("parec", *shape, f"--device={name}") for name in arrivals}

    def listen(name: str) -> None:
        heard = arrivals[name]
        while block := recorders[name].stdout.buffer.read(4 * 32):
            if abs(np.frombuffer(block, "f4")).max() > 0.03 and time.monotonic() > max(heard, default=0) + 0.3:
                heard.append(time.monotonic())

    for name in arrivals:
        threading.Thread(target=listen, args=(name,), daemon=True).start()
    time.sleep(3)
    spacing = int(0.503 * RATE)  # so that the bursts fall on all parts of a block
    desktop.play(noise(1, 12 * RATE) / 5 * (np.arange(12 * RATE) % spacing < 2400), "air").wait()
    for recorder in recorders.values():
        recorder.terminate()
    gaps = np.subtract.outer(arrivals[source], arrivals["mic"])
    return float(np.mean(np.quantile(gaps[(gaps > 0) & (gaps < 0.25)], [0.25, 0.5, 0.75])))


def beside_the_servers_module(server: str) -> None:
    with desktop_rig(server) as desktop:
        program = offer(desktop)
        idle, staying = processor_share(program.pid), desktop.record(NAME)
        removed, delay = echo_removed(desktop), delay_added(desktop, NAME)
        busy = processor_share(program.pid, 3)
        staying()
        program.terminate()
        dropouts = json.loads(program.communicate()[0])["dropouts"]
        row(server, "`virtual-mic`", removed, 1000 * delay, 100 * busy, 100 * idle, dropouts)
        # PulseAudio's module hangs between a sink and a source on one thread, so it gets a sink that nothing hears.
        desktop.pactl("load-module", "module-null-sink", "sink_name=apart", f"rate={RATE}", "norewinds=1")
        masters = ["source_master=mic", "sink_master=apart", "source_name=module", "sink_name=module_sink"]
        desktop.pactl("load-module", "module-echo-cancel", "aec_method=webrtc", *masters)
        time.sleep(1)
        desktop.play(np.zeros(20 * RATE), "module_sink")
        row(server, "its echo-cancel module", "", 1000 * delay_added(desktop, "module"), "", "", "")


def played_file(server: str) -> float:
    with desktop_rig(server) as desktop:
        sound, clean, raw = (desktop.folder / f"{name}.wav" for name in ("sound", "clean", "raw"))
        soundfile.write(sound, noise(0, 7 * RATE) / 20, RATE)
        devices = ["--input-device", "pulse", "--output-device", "default"]
        desktop.launch(*COMMAND, "live", "--play", sound, *devices, "--record", clean, "--record-raw", raw).wait()
        return decibels(*(soundfile.read(path, always_2d=True)[0][3 * RATE : 6 * RATE, 0] for path in (raw, clean)))


def long_call(server: str, minutes: int) -> None:
    with desktop_rig(server) as desktop:
        program, staying, removed = offer(desktop), desktop.record(NAME), []
        for minute in range(minutes):
            direct, cleaned = desktop.record("mic"), desktop.record(NAME)
            desktop.play(caller(minute, 60), "speakers").wait()
            removed.append(decibels(direct(), cleaned()))
        staying()
        program.terminate()
        summary = json.loads(program.communicate()[0])
    third = max(1, minutes // 3)
    header("Server", "First third, median dB", "Last third", "Worst minute", "Dropouts")
    row(server, np.median(removed[:third]), np.median(removed[-third:]), min(removed), summary["dropouts"])
    print(f"\nEach minute: {np.round(removed).astype(int).tolist()}")


def main() -> None:
    servers = [server for server in SERVERS if not missing(server)]
    for server in SERVERS.keys() - servers:
        print(f"{server} needs {', '.join(missing(server))}")
    header("Server", "Canceller", "Echo removed, dB", "Delay added, ms", "In a call, % of a core", "Idle", "Dropouts")
    for server in servers:
        beside_the_servers_module(server)
    header("`live --play` on two devices", "Worst of ten runs, dB", "Median")
    for server in servers:
        runs = [played_file(server) for _ in range(10)]
        row(server, min(runs), float(np.median(runs)))


if __name__ == "__main__":
    long_call(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
