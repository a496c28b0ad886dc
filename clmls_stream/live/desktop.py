"""A virtual microphone on PulseAudio or PipeWire: a null sink that we play into, and a source on its monitor."""

import os
import re
import shutil
import sys
import threading
from contextlib import suppress
from typing import Any

import numpy as np

from ..core.checks import Samples
from .pipes import Pipe
from .rings import DeviceError, SecondInput

SAMPLERATE, REFERENCES = 48000, 2
_CLIENT = "clmls-stream virtual-mic"
_OWNER = "clmls_stream.owner"
_WATCH_EVERY = 0.1  # seconds
_RECORD_MS, _PLAY_MS = 10, 20


def connect() -> Any:
    elsewhere = "On other systems, give `live --reference-device` a loopback device"
    if sys.platform != "linux":
        raise DeviceError(f"virtual-mic needs PulseAudio or PipeWire, on Linux. {elsewhere}")
    try:
        import pulsectl
    except (OSError, ImportError) as error:
        raise DeviceError(
            f"virtual-mic needs pulsectl and libpulse ({error}): apt install pulseaudio-utils. {elsewhere}"
        ) from None
    if not shutil.which("pacat"):
        raise DeviceError(f"virtual-mic needs pacat: apt install pulseaudio-utils. {elsewhere}")
    server = pulsectl.Pulse(f"{_CLIENT} {os.getpid()}", connect=False)
    try:
        server.connect(autospawn=False)
    except pulsectl.PulseError:
        server.close()
        raise DeviceError(f"no PulseAudio or PipeWire server is running. {elsewhere}") from None
    return server


class VirtualMicrophone:
    """As `Rings`: it reads the default microphone and the default output's monitor, and writes to the new source."""

    samplerate, outputs, lost_input, playing = float(SAMPLERATE), 1, 0, True
    period = SAMPLERATE * _RECORD_MS // 2000

    def __init__(self, name: str) -> None:
        if not re.fullmatch(r"[\w .-]{1,60}", name):
            raise ValueError(f"the name may hold up to 60 letters, digits, spaces, dots and dashes, got {name!r}")
        self.source = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
        self._sink, self._server = f"{self.source}.feed", connect()
        self._modules: list[int] = []
        self._pipes: dict[str, Pipe] = {}
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._watcher, self._failure = threading.Thread(target=self._watch, daemon=True), ""
        self._joiner = SecondInput(1, REFERENCES, SAMPLERATE)
        self.delay, self.name, self.speakers = self._joiner.delay, "", ""
        try:
            self._clear_up()
            self._choose_devices()
            self._load(name)
        except BaseException:
            self.close()
            raise

    def _clear_up(self) -> None:
        """After a run that was killed."""
        running = {client.name for client in self._server.client_list()}
        for module in reversed(self._server.module_list()):
            owner = re.search(rf"{_OWNER}=(\d+)", module.argument or "")
            if owner and f"{_CLIENT} {owner[1]}" not in running - {f"{_CLIENT} {os.getpid()}"}:
                with suppress(Exception):  # it may have gone with its master
                    self._server.module_unload(module.index)
        if any(source.name == self.source for source in self._server.source_list()):
            raise DeviceError(f"there is already a source named {self.source}: stop it, or choose another --name")

    def _load(self, name: str) -> None:
        owner, before = f"{_OWNER}={os.getpid()}", self._server.server_info().default_sink_name
        sink = f"sink_name={self._sink} rate={SAMPLERATE} channels=1 channel_map=mono format=float32le"
        source = f"source_name={self.source} master={self._sink}.monitor channels=1 channel_map=mono"
        sink += f" sink_properties=\"device.description='{name} (internal)' {owner}\""
        try:
            self._load_module("module-null-sink", f"{sink} norewinds=1")  # or PulseAudio sleeps for its first 2 s
        except DeviceError:  # an old server does not know that argument
            self._load_module("module-null-sink", sink)
        source += f" source_properties=\"device.description='{name}' {owner}\""
        self._load_module("module-remap-source", source)
        if self._server.server_info().default_sink_name == self._sink:
            self._server.sink_default_set(before)

    def _load_module(self, module: str, arguments: str) -> None:
        try:
            self._modules.append(self._server.module_load(module, arguments))
        except Exception as error:  # pulsectl's own classes
            raise DeviceError(f"the sound server would not load {module}: {error}") from None

    def _choose_devices(self) -> dict[str, Any]:
        """The defaults, unless they are a virtual microphone's own. Returns the device for each of our streams."""
        info, sources, sinks = self._server.server_info(), self._server.source_list(), self._server.sink_list()
        ours = [sink for sink in sinks if _OWNER in sink.proplist or sink.name == self._sink]
        fed = {sink.monitor_source_name for sink in ours} | {sink.name.removesuffix(".feed") for sink in ours}
        microphones = [source for source in sources if source.name not in fed and not source.name.endswith(".monitor")]

        def choose(kind: str, devices: list[Any], *names: str) -> Any:
            if not devices:
                raise DeviceError(f"the sound server has no {kind}")
            return next((device for name in names for device in devices if device.name == name), devices[0])

        microphone = choose("microphone", microphones, info.default_source_name, self.name)
        speakers = choose("output", [sink for sink in sinks if sink not in ours], info.default_sink_name, self.speakers)
        self.name, self.speakers = microphone.name, speakers.name
        monitors = [source for source in sources if source.name == speakers.monitor_source_name]
        feed = next((sink for sink in ours if sink.name == self._sink), None)
        return {"microphone": microphone, "reference": choose("monitor of its output", monitors), "output": feed}

    def _connect_streams(self) -> None:
        """The server moves streams when a default changes, even onto our own source, so each is checked where it is."""
        places = {s.proplist.get(_OWNER): s.source for s in self._server.source_output_list()}
        places |= {s.proplist.get(_OWNER): s.sink for s in self._server.sink_input_list()}
        for role, device in self._choose_devices().items():
            if device is None:
                raise DeviceError(f"{self.source} has been removed from the sound server")
            tag, old = f"{os.getpid()}.{role}", self._pipes.get(role)
            moved = old and old.age > 1 and places.get(tag, device.index) not in (device.index, 2**32 - 1)
            if not old or old.device != device.name or moved or old.has_ended:
                channels, plays = REFERENCES if role == "reference" else 1, role == "output"
                new = Pipe(
                    device.name, plays, channels, SAMPLERATE, _PLAY_MS if plays else _RECORD_MS, f"{_OWNER}={tag}"
                )
                with self._lock:
                    self._pipes[role] = new
                if old:
                    old.close()

    def _watch(self) -> None:
        failures = 0
        while not self._closing.wait(_WATCH_EVERY) and not self._failure:
            try:
                self._connect_streams()
                failures = 0
            except Exception as error:  # a device may be gone for a moment while another takes its place
                failures += 1
                if failures > 10:
                    self._failure = str(error) if isinstance(error, DeviceError) else "the sound server has stopped"

    def start(self) -> None:
        self._connect_streams()
        self._watcher.start()

    @property
    def waiting(self) -> int:
        with self._lock:
            return self._pipes["microphone"].backlog

    @property
    def queued(self) -> int:
        with self._lock:
            return self._pipes["output"].backlog

    @property
    def xruns(self) -> int:
        return self._joiner.underruns

    def read(self) -> Samples:
        if self._failure:
            raise DeviceError(self._failure)
        with self._lock:
            return self._joiner.join(self._pipes["microphone"].read(), self._pipes["reference"].read())

    def write(self, frames: Samples) -> None:
        with self._lock:
            self._pipes["output"].write(frames.astype(np.float32))

    def restart(self, frames: Samples) -> int:
        """The server starts its stream by itself, once there is enough to play."""
        return 0

    def close(self) -> None:
        self._closing.set()
        if self._watcher.is_alive():
            self._watcher.join(1)
        for pipe in self._pipes.values():
            pipe.close()
        if not self._watcher.is_alive():  # or the server hangs, and would hang us too
            for module in reversed(self._modules):
                with suppress(Exception):  # the server may be gone
                    self._server.module_unload(module)
            self._server.close()
