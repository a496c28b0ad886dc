"""Faults that a JACK server cannot make, on a simulated device."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import clmls_stream as cs
from clmls_stream.live import desktop, device
from clmls_stream.live.playout import Monitor, Player
from tests.support import COMMAND


class TwoClocks:
    samplerate, period, outputs, waiting = 8000, 128, 1, 0

    def __init__(self, ppm):
        self.queued, self.playing, self.played, self._owed, self._ratio = 0, False, 0, 0.0, 1 + ppm * 1e-6

    def write(self, frames):
        self.queued += len(frames)

    def restart(self, frames):
        stale, self.queued, self.playing = self.queued, len(frames), True
        return stale

    def tick(self):
        """One period of the input's clock."""
        self._owed += self._ratio
        while self._owed >= 1:
            self._owed -= 1
            self.playing &= self.queued >= self.period
            self.played += min(self.queued, self.period)
            self.queued = max(0, self.queued - self.period)


@pytest.mark.parametrize("ppm", [300, 0, -300])
def test_latency_stays_bounded_for_half_an_hour_on_two_clocks(ppm):
    clocks, block, queued = TwoClocks(ppm), np.zeros(128), []
    monitor = Monitor(clocks, latency=0.08)
    for _ in range(1800 * 8000 // 128):
        clocks.tick()
        monitor.send(block)
        queued.append(clocks.queued)
    assert monitor.dropouts == 0
    assert 640 - 256 <= min(queued) <= max(queued) <= 640 + 256
    assert monitor.slipped == pytest.approx(abs(ppm) * 14.4, rel=0.1)


class Ramp:
    position = 0

    def read(self, count):
        self.position += count
        return np.arange(self.position - count, self.position)[:, None] + 1.0


@pytest.mark.parametrize("ppm", [2000, 0, -2000])
def test_a_played_reference_keeps_step_with_the_loudspeaker(ppm):
    clocks = TwoClocks(ppm)
    player = Player(clocks, Ramp(), 1)
    for step in range(10000):
        count = 60 if step == 5000 else 1  # a stall long enough to run the output dry
        for _ in range(count):
            clocks.tick()
        reference = player.played_during(128 * count)
        if step not in (5000, 5001) or not ppm:  # a resampler rings at the edges of the gap
            assert not reference.any() or abs(reference.max() - clocks.played) <= (640 if ppm else 0)
    assert player.dropouts == 1
    assert reference.all()


def fake_portaudio(monkeypatch, devices, default=(-1, -1)):
    def check_output(*_, samplerate):
        if samplerate != 44100:
            raise OSError("Invalid sample rate")

    listing = [
        {
            "name": name,
            "hostapi": api,
            "max_input_channels": 1,
            "max_output_channels": 2 * ("Mic" not in name),
            "default_samplerate": 48000,
        }
        for name, api in devices
    ]
    module = SimpleNamespace(
        default=SimpleNamespace(device=default, hostapi=0),
        PortAudioError=OSError,
        check_input_settings=lambda *_, samplerate: None,
        check_output_settings=check_output,
        query_devices=lambda: listing,
        query_hostapis=lambda index: {"name": ["MME", "WASAPI"][index]},
    )
    monkeypatch.setattr(device, "portaudio", lambda: (module, None))


def test_a_microphone_without_an_output_plays_to_the_default_at_a_rate_that_both_can_do(monkeypatch):
    fake_portaudio(monkeypatch, [("USB Mic", 0), ("Laptop", 0)], default=(1, 1))
    source, sink = device.find_devices("USB", None)
    assert (source["name"], sink["name"]) == ("USB Mic", "Laptop")
    assert device.common_samplerate([source], sink) == 44100


def test_one_name_under_two_host_apis_means_the_default_one(monkeypatch):
    fake_portaudio(monkeypatch, [("USB Audio", 1), ("USB Audio", 0), ("USB Mic", 0)])
    assert device.find_device("usb audio", "input")["api"] == "MME"
    with pytest.raises(cs.DeviceError, match=r"1: USB Audio \(MME\); 2: USB Mic \(MME\)"):
        device.find_device("usb", "input")
    assert device.find_device("usb wasapi", "input")["index"] == 0
    with pytest.raises(cs.DeviceError, match="no default input device"):
        device.find_device(None, "input")


def test_one_microphone_is_pointed_to_play_and_hum(monkeypatch, cli):
    fake_portaudio(monkeypatch, [("Laptop", 0)])
    assert "--play or --hum" in cli("live", "--device", "0").error


def test_no_devices_says_what_to_try(monkeypatch, cli):
    fake_portaudio(monkeypatch, [])
    assert "start your sound server" in cli("devices").error


def test_no_portaudio_says_what_to_install():
    script = (
        "import ctypes.util as u; u.find_library = lambda _: None; from clmls_stream.cli import main; main(['live'])"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 1
    assert "apt install libportaudio2" in result.stderr


@pytest.mark.parametrize(
    ("module", "failure", "message"),
    [("rtmixer", ImportError, "Windows on ARM"), ("sounddevice", RuntimeError, "PortAudio could not start")],
)
def test_a_library_that_will_not_load_is_named(tmp_path, module, failure, message):
    for name in ("rtmixer", "sounddevice"):
        (tmp_path / f"{name}.py").write_text(f"raise {failure.__name__}" * (name == module))
    result = subprocess.run(
        [*COMMAND, "live"], env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert result.returncode == 1
    assert message in result.stderr


def test_on_other_systems_virtual_mic_points_to_a_loopback_device(monkeypatch, cli):
    monkeypatch.setattr(desktop, "sys", SimpleNamespace(platform="darwin"))
    assert "--reference-device" in cli("virtual-mic").error
