"""On real PulseAudio and PipeWire servers. Every sample counts: there are no quantiles, and the talker never pauses."""

import json
import os
import queue
import re
import shutil
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from benchmarks import COMMAND, desktop_rig
from benchmarks.jack_rig import RATE, wait_for
from benchmarks.signals import babble, decibels, noise, through
from tests.support import ROOT

pytestmark = pytest.mark.alone
NAME = "clmls-stream"


@pytest.fixture(params=desktop_rig.SERVERS)
def desktop(request):
    if absent := desktop_rig.missing(request.param):
        pytest.skip(f"desktop tests need {', '.join(absent)}")
    with desktop_rig.desktop_rig(request.param) as rig:
        yield rig


class Service:
    def __init__(self, desktop, *options):
        self.program = desktop.launch(*COMMAND, "virtual-mic", "--json", *options)
        self.said, self._lines = [], queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self.says("choose it as your microphone", 120)

    def _listen(self):
        for line in self.program.stderr:
            self._lines.put(line)
        self._lines.put("")

    def says(self, words, seconds=15):
        try:
            while words not in (line := self._lines.get(timeout=seconds)):
                assert line, f"it has ended, after saying {self.said}"
                self.said.append(line)
        except queue.Empty:
            pytest.fail(f"it did not say {words!r}, but {self.said}")

    def stop(self):
        self.program.send_signal(signal.SIGINT)
        assert self.program.wait(20) == 0
        return json.loads(self.program.stdout.read())


def speech(seed, seconds):
    """Coloured, and in syllables, but with no silence in which a cut could hide."""
    syllables = 0.3 + np.sin(2 * np.pi * 2 * np.arange(seconds * RATE) / RATE) ** 2
    return through(noise(seed, seconds * RATE), 0.9 ** np.arange(80)) * syllables / 50


def echo_removed(desktop, suffix=""):
    direct, cleaned = desktop.record("mic" + suffix), desktop.record(NAME)
    player = desktop.play(np.column_stack([babble(seed, 8 * RATE, RATE) for seed in (0, 1)]), "speakers" + suffix)
    time.sleep(5.5)
    heard, passed = direct()[-3 * RATE :], cleaned()[-3 * RATE :]
    player.terminate()
    assert len(passed) == 3 * RATE
    assert heard.std() > 0.01
    return decibels(heard, passed)


def talker_change(desktop, suffix="", halfway=lambda: None):
    """By the peak of a correlation, which any frame that is cut or added lowers."""
    talker, cleaned = speech(2, 3), desktop.record(NAME)
    direct = desktop.record("mic" + suffix)
    time.sleep(1)
    player = desktop.play(talker, "air" + suffix)
    time.sleep(1.5)
    halfway()
    player.wait(20)
    time.sleep(0.5)
    spoken, passed = (abs(correlate(finish(), talker)).max() for finish in (direct, cleaned))
    return 20 * np.log10(passed / spoken)


def recorders(desktop):
    return desktop.pactl("list", "source-outputs").count('application.name = "clmls-stream')


@pytest.mark.parametrize("devices", [[], ["--input-device", "pulse", "--output-device", "default"]], ids=["one", "two"])
def test_a_played_file_is_cancelled(desktop, devices, tmp_path):
    soundfile.write(tmp_path / "sound.wav", noise(0, 7 * RATE) / 20, RATE)
    records = ["--record", tmp_path / "clean.wav", "--record-raw", tmp_path / "raw.wav"]
    program = desktop.launch(*COMMAND, "live", "--play", tmp_path / "sound.wav", *devices, *records)
    messages = program.communicate(timeout=120)[1]
    assert program.returncode == 0, messages
    raw, clean = (
        soundfile.read(tmp_path / name, always_2d=True)[0][3 * RATE : 6 * RATE, 0] for name in ("raw.wav", "clean.wav")
    )
    assert decibels(raw) > -40
    assert decibels(raw, clean) > 25


def test_a_played_file_at_another_rate_ends_with_our_own_words(desktop, tmp_path):
    soundfile.write(tmp_path / "sound.wav", noise(0, 11025) / 20, 11025)
    program = desktop.launch(*COMMAND, "live", "--play", tmp_path / "sound.wav")
    messages = program.communicate(timeout=120)[1]
    assert (program.returncode, "is resampled" in messages, "leaked" in messages) == (0, True, False), messages


def test_a_third_program_hears_the_talker_without_the_echo(desktop):
    sinks, service = desktop.pactl("list", "short", "sinks").count("\n"), Service(desktop)
    assert desktop.pactl("list", "short", "sinks").count("\n") == sinks
    staying = desktop.record(NAME)
    service.says("listening to mic")  # the echo is scored from a fixed time after it starts to hear it
    assert echo_removed(desktop) > 40
    assert talker_change(desktop) == pytest.approx(0, abs=1)
    service.says("plays on air, whose echo is not removed")
    staying()
    assert service.stop()["frames"] > 8 * RATE
    assert not any("dBFS" in line or "plays on speakers" in line for line in service.said)
    assert NAME not in desktop.pactl("list", "short", "modules") + desktop.pactl("list", "short", "sources")


def test_a_stall_in_mid_speech_does_not_move_the_rest_of_the_talker(desktop):
    service, _ = Service(desktop), desktop.record(NAME)
    service.says("listening to mic")

    def stall():
        service.program.send_signal(signal.SIGSTOP)
        time.sleep(0.05)
        service.program.send_signal(signal.SIGCONT)

    assert talker_change(desktop, halfway=stall) == pytest.approx(0, abs=1)


def drivers(desktop):
    """The node whose clock runs each node of ours."""
    dump = json.loads(desktop.launch("pw-dump").communicate(timeout=20)[0])
    nodes = {one["id"]: one["info"]["props"] for one in dump if one.get("type", "").endswith(":Node")}
    ours = [node for node in nodes.values() if node["node.name"].startswith(NAME)]
    if not any("node.driver-id" in node for node in nodes.values()):
        pytest.skip("this PipeWire does not say which clock a node follows; `make pipewire` runs one that does")
    return [nodes[node["node.driver-id"]]["node.name"] for node in ours]


@pytest.mark.parametrize("desktop", ["pipewire"], indirect=True)
def test_the_new_source_runs_on_the_clock_of_whichever_microphone_it_hears(desktop):
    service, _ = Service(desktop), desktop.record(NAME)
    service.says("listening to mic")
    assert drivers(desktop) == ["air", "air"]
    desktop.add_room("2")
    service.says("listening to mic2, less all that is played on speakers2")
    assert drivers(desktop) == ["air2", "air2"]


def test_it_opens_the_microphone_only_for_a_listener_and_leaves_no_old_sound_for_the_next(desktop):
    service = Service(desktop)
    service.says("idle")
    assert recorders(desktop) == 0
    talker, first = desktop.play(speech(0, 20), "air"), desktop.record(NAME)
    service.says("listening to mic")
    assert recorders(desktop) > 0
    time.sleep(1)
    assert first()[-RATE // 4 :].std() > 0.01
    time.sleep(0.5)
    talker.kill()
    service.says("idle")
    assert recorders(desktop) == 0
    second = desktop.record(NAME)
    time.sleep(1.5)
    heard = second()
    assert len(heard) > RATE / 2
    assert abs(heard[1100:]).max() < 1e-3  # pw-cat keeps one period, out of our reach


def test_it_follows_the_defaults_and_never_feeds_on_itself(desktop):
    service, _ = Service(desktop), desktop.record(NAME)
    desktop.add_room("2")
    service.says("listening to mic2, less all that is played on speakers2")
    desktop.pactl("set-default-source", NAME)
    time.sleep(0.5)
    assert echo_removed(desktop, "2") > 40

    # A filter after it, and another behind a sink of its own, as noise suppressors are set up.
    desktop.pactl("load-module", "module-remap-source", "source_name=after", f"master={NAME}")
    desktop.pactl("load-module", "module-null-sink", "sink_name=between")
    desktop.pactl("load-module", "module-loopback", "source=after", "sink=between", "source_dont_move=true")
    desktop.pactl("load-module", "module-remap-source", "source_name=last", "master=between.monitor")
    time.sleep(1)
    for chained in ("after", "last"):
        desktop.pactl("set-default-source", chained)
        wait_for(lambda chained=chained: desktop.pactl("get-default-source") == chained + "\n", chained, 10)
        time.sleep(0.5)
    assert talker_change(desktop, "2") == pytest.approx(0, abs=1)
    afterwards = desktop.record(NAME)
    time.sleep(1.5)
    assert afterwards()[-RATE // 2 :].std() < 1e-3  # a loop would ring on
    desktop.pactl("set-default-source", "mic")
    service.says("listening to mic,")
    assert not re.search(f"listening to (after|last|{NAME})", "".join(service.said))


def test_it_outlives_a_suspend_and_a_restart_of_the_server(desktop):
    service, _ = Service(desktop), desktop.record(NAME)
    service.says("listening to mic")
    desktop.pactl("suspend-sink", "air", "1")
    for process in desktop.daemons:
        process.send_signal(signal.SIGSTOP)
    time.sleep(6)
    for process in desktop.daemons:
        process.send_signal(signal.SIGCONT)
    desktop.pactl("suspend-sink", "air", "0")
    time.sleep(1)
    assert echo_removed(desktop) > 40
    desktop.restart()
    service.says("the sound server is back")
    assert talker_change(desktop) == pytest.approx(0, abs=1)
    service.stop()


def test_it_clears_up_after_a_run_that_was_killed_but_not_a_living_one(desktop):
    first, _ = Service(desktop), desktop.record(NAME)
    first.says("listening to mic")
    assert "already a source named" in desktop.launch(*COMMAND, "virtual-mic").communicate(timeout=60)[1]
    first.program.kill()
    wait_for(lambda: not recorders(desktop), "its streams to end", 10)
    if desktop.server == "pulse":  # where the source is a module, which outlives us
        assert NAME in desktop.pactl("list", "short", "sources")
    assert Service(desktop, "--duration", 0.5).program.wait(20) == 0
    wait_for(lambda: NAME not in desktop.pactl("list", "short", "sources"), "its source to go", 10)


def test_a_recording_keeps_it_listening(desktop, tmp_path):
    desktop.play(speech(0, 30), "air")
    assert Service(desktop, "--duration", 2, "--record", tmp_path / "clean.wav").program.wait(20) == 0
    recorded = soundfile.read(tmp_path / "clean.wav")[0]
    assert len(recorded) == 2 * RATE
    assert recorded[RATE:].std() > 0.01


def test_one_microphone_alone_is_not_cancelled_against_itself(desktop):
    desktop.play(noise(0, 60 * RATE) / 20, "air")
    program = desktop.launch(*COMMAND, "live", "--duration", 10)
    messages = program.communicate(timeout=120)[1]
    assert program.returncode == 1
    assert all(advice in messages for advice in ("virtual-mic", "--play", "--hum"))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="this needs systemd")
def test_systemd_accepts_the_unit_in_the_docs(tmp_path):
    unit = re.search(r"```ini\n(.*?)```", (ROOT / "docs/live.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "clmls-stream.service").write_text(unit.replace("%h/.local/bin/clmls-stream", " ".join(COMMAND)))
    command = ["systemd-analyze", "--user", "verify", tmp_path / "clmls-stream.service"]
    report = subprocess.run(
        command, env=os.environ | {"XDG_RUNTIME_DIR": str(tmp_path)}, capture_output=True, text=True
    )
    assert report.returncode == 0, report.stderr
    assert "clmls-stream.service" not in report.stderr


def test_white_noise_with_no_pauses_is_removed_too(desktop):
    Service(desktop)
    direct, cleaned = desktop.record("mic"), desktop.record(NAME)
    desktop.play(noise(0, (7 * RATE, 2)) / 20, "speakers")
    time.sleep(6)
    assert decibels(direct()[-3 * RATE :], cleaned()[-3 * RATE :]) > 25
