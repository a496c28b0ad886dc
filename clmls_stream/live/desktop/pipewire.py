"""On PipeWire: one stream takes the microphone and the monitor in the same cycle, and another is the new source."""

import json
import os
import re
import shutil
import subprocess
import time
from collections import deque
from functools import cache
from typing import Any

import numpy as np

from ...base import Samples
from ..rings import DeviceError, Pace
from .pipes import Child, Feed, Recorder, private_path
from .routes import OWNER, Link, Routes
from .server import REFERENCES, SAMPLERATE

_PATIENCE = 3.0  # seconds for an answer from the server, or for a new node's ports


def is_usable(server: Any) -> bool:
    """Whether PipeWire's own programs are here, and reach the server."""
    if "PipeWire" not in server.server_info().server_name:
        return False
    return all(map(shutil.which, ("pw-cat", "pw-link", "stdbuf"))) and bool(_pw_link("--output"))


def _pw_link(*arguments: str) -> list[str]:
    try:
        done = subprocess.run(["pw-link", *arguments], capture_output=True, timeout=_PATIENCE, start_new_session=True)
    except subprocess.TimeoutExpired:
        raise DeviceError("PipeWire does not answer") from None
    return done.stdout.decode(errors="replace").splitlines()


def _ports(direction: str, node: str) -> dict[str, str]:
    """Their numbers, by name."""
    listed = (re.fullmatch(rf"\s*(\d+) {re.escape(node)}:([^:]+)", line) for line in _pw_link("--id", direction))
    return {port[2]: port[1] for port in listed if port}


@cache
def _raw_option() -> list[str]:
    """Older versions take "-" to be raw, and newer ones must be told."""
    return ["--raw"] if b"--raw" in subprocess.run(["pw-cat", "--help"], capture_output=True).stdout else []


def _pw_cat(mode: str, channel_map: list[str], period: int, properties: dict[str, str]) -> list[str]:
    """Unbuffered, and not linked by the session manager, which would move it whenever a default changes."""
    properties = properties | {"application.name": "clmls-stream", OWNER: str(os.getpid())}
    # Only our pipes join the two streams. Outside a group, the new source may get a clock other than the microphone's.
    properties["node.group"] = f"clmls-stream.{os.getpid()}"
    shape = ["--format=f32", f"--rate={SAMPLERATE}", f"--channels={len(channel_map)}", f"--latency={period}"]
    # Without a last comma, PipeWire 1.4 drops the last name of some lists.
    shape += [f"--channel-map={','.join(channel_map)},", f"--properties={json.dumps(properties, ensure_ascii=False)}"]
    return ["stdbuf", "-i0", "-o0", "pw-cat", mode, "--target=0", *_raw_option(), *shape, "-"]


def mixing(microphone: list[str], monitor: list[str]) -> Samples:
    """From these ports to one microphone and a stereo reference. A loudspeaker in the middle goes to both sides."""
    matrix = np.zeros((len(microphone) + len(monitor), 1 + REFERENCES), np.float32)
    matrix[: len(microphone), 0] = 1 / len(microphone)
    for index, name in enumerate(monitor):
        side = re.fullmatch(r".*_(?:T?[FRS]|B)([LR])[CHW]?", name)
        unnamed = index % 2 if "AUX" in name and len(monitor) > 1 else slice(None)
        matrix[len(microphone) + index, 1:]["LR".index(side[1]) if side else unnamed] = 1
    return matrix


class PipeWire:
    pace = Pace.INPUT_CLOCK

    def __init__(self, source: str, description: str, latency: float) -> None:
        self._source = source
        # One long period is safer than two short ones, since every other program in the graph must keep up with it.
        self._period = 1 << int(np.clip(round(np.log2(latency * SAMPLERATE)), 6, 10))
        properties = {"media.class": "Audio/Source", "node.name": source, "node.description": description}
        with private_path() as path:
            os.mkfifo(path)
            self.feed = Feed(path)
            with open(path, "rb") as theirs:
                self._process = Child(_pw_cat("--playback", ["MONO"], self._period, properties), stdin=theirs)

    def check(self) -> None:
        self._process.check()

    def links(self) -> list[Link]:
        links, node = [], ""
        for line in _pw_link("--links"):
            arrow, _, port = line.strip().partition(" ")
            if arrow == "|->":
                links.append((node, port.strip().rpartition(":")[0]))
            elif arrow != "|<-":
                node = line.strip().rpartition(":")[0]
        return links

    def capture(self, microphone: Any, speakers: Any) -> "OneStream":
        nodes = [device.proplist.get("node.name", device.name) for device in (microphone, speakers)]
        return OneStream(f"{self._source}.capture.{time.monotonic_ns()}", nodes, self._period)

    def close(self) -> None:
        self._process.end()


class OneStream:
    delay = dropouts = 0

    def __init__(self, node: str, devices: list[str], period: int) -> None:
        microphone, monitor = (_ports("--output", device) for device in devices)
        if not (microphone and monitor):
            raise DeviceError(f"{devices[bool(microphone)]} has no ports to record from")
        self._mixing, self.period = mixing(list(microphone), list(monitor)), period
        self._counts = deque([period], maxlen=4)
        channels = [f"AUX{index}" for index in range(len(self._mixing))]
        self.recorders = [Recorder(_pw_cat("--record", channels, period, {"node.name": node}), len(channels))]
        self._links = [(device, node) for device in devices]
        try:
            self._link(node, [*microphone.values(), *monitor.values()])
        except BaseException:
            self.recorders[0].process.end()
            raise

    def _link(self, node: str, outputs: list[str]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while len(inputs := _ports("--input", node)) < len(outputs):
            self.recorders[0].process.check()
            if time.monotonic() > deadline:
                raise DeviceError("PipeWire did not set up the recording stream: is its session manager running?")
            time.sleep(0.005)
        for index, output in enumerate(outputs):
            _pw_link(output, inputs[f"input_AUX{index}"])
        self.recorders[0].read()  # some of its channels were not linked yet

    def read(self) -> Samples:
        frames = self.recorders[0].read()
        if len(frames):  # the graph may run at a longer period than was asked for, and a batch may hold several
            self._counts.append(len(frames))
            self.period = min(self._counts)
        return np.asarray(frames @ self._mixing)

    def is_in_place(self, routes: Routes) -> bool:
        return all(routes.has(link) for link in self._links)
