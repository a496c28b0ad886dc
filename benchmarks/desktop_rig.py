"""A private PulseAudio or PipeWire server with no hardware.

The default output, "speakers", feeds a null sink, "air", which the default input, "mic", listens to.
So the microphone hears an echo of all that is played, and a talker is whatever is played to "air".

On a virtual machine, a core that has gone idle can take 10 to 40 ms to wake, and the host stops one core while the
other runs on. The server then loses cycles by the dozen, with or without us. So the desktop has one core, kept awake.
"""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import soundfile

from .jack_rig import RATE, stop_process, wait_for

SERVERS = {"pulse": ["pulseaudio"], "pipewire": ["dbus-daemon", "pipewire", "wireplumber", "pipewire-pulse"]}


def missing(server):
    """What has to be installed, if anything."""
    absent = [name for name in [*SERVERS[server], "pactl", "pacat"] if not shutil.which(name)]
    has_plugin = any(Path("/usr/lib").glob("**/alsa-lib/libasound_module_pcm_pulse.so"))
    return absent + ["libasound2-plugins"] * (not has_plugin)


class Desktop:
    def __init__(self, folder, stack):
        self.folder, self._stack, self.daemons = Path(folder), stack, []
        self.environment = os.environ | {
            "XDG_RUNTIME_DIR": folder,
            "XDG_CONFIG_HOME": folder,
            "XDG_STATE_HOME": folder,
            "PULSE_SERVER": f"unix:{folder}/pulse/native",
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/session",
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder}/absent",
            "JACK_NO_START_SERVER": "1",
            "JACK_DEFAULT_SERVER": "absent",
        }

    def launch(self, *command, **options):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        pinned = ["taskset", "--cpu-list", max(os.sched_getaffinity(0)), *command]
        process = subprocess.Popen(list(map(str, pinned)), env=self.environment, text=True, **pipes)
        self._stack.enter_context(process)
        self._stack.callback(stop_process, process)
        return process

    def daemon(self, *command):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.daemons.append(self.launch("env", f"HOME={self.folder}", *command, **quiet))

    def start(self, server):
        self.server = server
        if server == "pulse":
            self.daemon("pulseaudio", "-n", "--exit-idle-time=-1", "--load=module-native-protocol-unix")
        else:
            _start_pipewire(self)
        wait_for(lambda: self.pactl("info"), "the sound server", 15)
        self.add_room()
        time.sleep(0.3)

    def restart(self):
        while self.daemons:
            stop_process(self.daemons.pop())
        for socket in ("session", "pipewire-0"):
            (self.folder / socket).unlink(missing_ok=True)
        self.start(self.server)

    def pactl(self, *arguments):
        """Its output, or None if it failed."""
        done = subprocess.run(["pactl", *arguments], env=self.environment, capture_output=True, text=True, timeout=20)
        return None if done.returncode else done.stdout

    def add_room(self, suffix=""):
        """Make a loudspeaker and a microphone that hears it, and choose them as the defaults."""
        speakers, air, microphone = (name + suffix for name in ("speakers", "air", "mic"))
        shape = [f"rate={RATE}", "format=float32le", "channels=2"]
        self.pactl("load-module", "module-null-sink", f"sink_name={air}", *shape, "norewinds=1")
        self.pactl("load-module", "module-remap-sink", f"sink_name={speakers}", f"master={air}")
        self.pactl(
            "load-module", "module-remap-source", f"source_name={microphone}", f"master={air}.monitor", "channels=1"
        )
        for kind, name in (("sink", speakers), ("source", microphone)):
            wait_for(lambda kind=kind, name=name: self.pactl(f"set-default-{kind}", name) is not None, name, 10)
            wait_for(lambda kind=kind, name=name: self.pactl(f"get-default-{kind}") == name + "\n", name, 10)

    def play(self, samples, sink):
        path = self.folder / f"{sink}.wav"
        soundfile.write(path, samples, RATE, "FLOAT")
        return self.launch("paplay", "--latency-msec=200", f"--device={sink}", path)

    def record(self, source, latency_ms=100):
        """Start recording, and return what stops it and gives the samples."""
        path = self.folder / f"{source}.{time.monotonic_ns()}.raw"
        shape = ["--raw", "--format=float32ne", f"--rate={RATE}", "--channels=1", f"--latency-msec={latency_ms}"]
        recorder = self.launch("parec", *shape, f"--device={source}", path)

        def finish():
            stop_process(recorder)
            return np.fromfile(path, np.float32).astype(float)

        return finish


def _start_pipewire(desktop):
    desktop.daemon("dbus-daemon", "--session", f"--address={desktop.environment['DBUS_SESSION_BUS_ADDRESS']}")
    wait_for((desktop.folder / "session").exists, "D-Bus", 15)
    desktop.daemon("pipewire")
    wait_for((desktop.folder / "pipewire-0").exists, "PipeWire", 15)
    overridden = desktop.folder / "wireplumber/bluetooth.lua.d/90-enable-all.lua"  # Bluetooth needs a login session
    overridden.parent.mkdir(parents=True, exist_ok=True)
    overridden.touch()
    desktop.daemon("wireplumber")
    desktop.daemon("pipewire-pulse")


@contextmanager
def desktop_rig(server):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ExitStack() as stack:
        desktop = Desktop(folder, stack)
        desktop.launch("chrt", "--idle", 0, "sh", "-c", "while [ -d $0 ]; do :; done", f"/proc/{os.getpid()}")
        desktop.start(server)
        yield desktop
