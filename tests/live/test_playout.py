"""Faults that a JACK server cannot make, on a simulated device."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import clmls_stream as cs
from benchmarks import COMMAND
from benchmarks.signals import noise
from clmls_stream.live import device
from clmls_stream.live.desktop import server
from clmls_stream.live.playout import Monitor, Player
from clmls_stream.live.rings import Pace


class TwoClocks:
    samplerate, period, outputs, waiting = 8000, 128, 1, 0
    pace, resting = Pace.OWN_CLOCK, False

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
    assert monitor.queue.dropouts == 0
    assert 640 - 256 <= min(queued) <= max(queued) <= 640 + 256
    assert monitor.queue.slipped == pytest.approx(abs(ppm) * 14.4, rel=0.1)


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
    assert player.queue.dropouts == 1
    assert reference.all()


def test_a_played_reference_does_not_step_when_the_output_fills_its_buffer():
    clocks = TwoClocks(0)
    player, references = Player(clocks, Ramp(), 1), []
    clocks.queued -= 400  # taken at once, and played later
    for _ in range(500):
        clocks.tick()
        references.append(player.played_during(128))
    np.testing.assert_array_equal(np.concatenate(references)[:, 0], np.arange(1, 64001))


class OneClock:
    """An output that plays silence for a cycle when it has too little, and goes on."""

    samplerate, period, waiting, pace, resting, playing = 48000, 512, 0, Pace.INPUT_CLOCK, False, True

    def __init__(self):
        self._queue, self.played = np.zeros(0), []

    @property
    def queued(self):
        return len(self._queue)

    def write(self, frames):
        self._queue = np.r_[self._queue, frames[:, 0]]

    def restart(self, _):
        return 0

    def tick(self, is_awake):
        enough = is_awake and self.queued >= self.period
        self.played.append(self._queue[: self.period] if enough else np.zeros(self.period))
        self._queue = self._queue[self.period * enough :]


def through_one_clock(sound, late, missed=()):
    """The blocks numbered in `late` miss their cycle, and so does the output in the cycles `missed`."""
    output, held, backlog = OneClock(), np.zeros(0), []
    monitor = Monitor(output, 0.01)
    for number, block in enumerate(sound.reshape(-1, 512)):
        held = np.r_[held, block]
        if number not in late:
            monitor.send(held)
            held = held[:0]
        output.tick(number not in missed)
        backlog.append(output.queued)
    return np.concatenate(output.played), backlog, monitor.queue


@pytest.mark.parametrize("late", [{50}, {50, 51, 52}])
def test_late_blocks_make_one_gap_and_the_rest_keeps_its_time(late):
    speech = noise(0, 300 * 512) / 10
    played, backlog, queue = through_one_clock(speech, late)
    on_time = through_one_clock(speech, set())[0]
    np.testing.assert_array_equal(played[played != 0], on_time[played != 0])
    assert np.ptp(np.flatnonzero(played != on_time)) + 1 == queue.lost == 512 * len(late)
    assert max(backlog[60:]) < 128
    assert queue.dropouts == 1


def test_a_cycle_that_the_output_alone_missed_is_mended_within_four():
    speech = noise(0, 300 * 512) / 10
    played, _, queue = through_one_clock(speech, set(), missed={50})
    moved = np.flatnonzero(played != through_one_clock(speech, set())[0])
    assert 50 * 512 <= moved.min() < moved.max() < 55 * 512
    assert (queue.dropouts, queue.lost) == (1, 512)


def test_a_worker_that_is_often_late_gets_a_period_more_until_it_is_no_longer():
    sound = np.r_[np.zeros(500 * 512), noise(0, 500 * 512) / 10, np.zeros(3000 * 512)]
    played, backlog, _ = through_one_clock(sound, late=set(range(20, 1000, 70)))
    assert np.ptp(np.flatnonzero(played)) + 1 == 500 * 512
    assert max(backlog[-100:]) < 128


def test_the_period_more_is_not_given_back_between_two_words():
    words = noise(0, 2500 * 512) / 10 * (np.arange(2500 * 512) % 48000 < 24000)
    played, backlog, _ = through_one_clock(np.r_[np.zeros(500 * 512), words, np.zeros(500 * 512)], late={200, 220, 240})
    assert min(backlog[400:3000]) >= 400
    assert np.ptp(np.flatnonzero(played)) == np.ptp(np.flatnonzero(words))
    assert max(backlog[-100:]) < 128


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
    monkeypatch.setattr(server, "sys", SimpleNamespace(platform="darwin"))
    assert "--reference-device" in cli("virtual-mic").error
