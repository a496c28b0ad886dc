"""Faults that a JACK server cannot make, on a simulated device."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import clmls_stream as cs
from clmls_stream.live import device
from clmls_stream.live.playout import Monitor, Player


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
def test_latency_stays_bounded_for_two_hours_on_two_clocks(ppm):
    clocks, block, queued = TwoClocks(ppm), np.zeros(128), []
    monitor = Monitor(clocks, latency=0.08)
    for _ in range(2 * 3600 * 8000 // 128):
        clocks.tick()
        monitor.send(block)
        queued.append(clocks.queued)
    assert monitor.dropouts == 0
    assert 640 - 256 <= min(queued) <= max(queued) <= 640 + 256
    assert monitor.slipped == pytest.approx(abs(ppm) * 57.6, rel=0.1)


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
        assert not reference.any() or abs(reference.max() - clocks.played) <= (512 if ppm else 0)
    assert player.dropouts == 1
    assert reference.all()


def fake_portaudio(monkeypatch, devices):
    listing = [
        {"name": name, "hostapi": api, "max_input_channels": 1, "max_output_channels": 2, "default_samplerate": 48000}
        for name, api in devices
    ]
    module = SimpleNamespace(
        default=SimpleNamespace(device=(-1, -1)),
        query_devices=lambda: listing,
        query_hostapis=lambda index: {"name": ["MME", "WASAPI"][index]},
    )
    monkeypatch.setattr(device, "portaudio", lambda: (module, None))


def test_one_name_under_two_host_apis_lists_both(monkeypatch):
    fake_portaudio(monkeypatch, [("USB Audio", 0), ("USB Audio", 1)])
    with pytest.raises(cs.DeviceError, match=r"0: USB Audio \(MME\); 1: USB Audio \(WASAPI\)"):
        device.find_device("usb audio", "input")
    assert device.find_device("usb wasapi", "input")["index"] == 1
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
