"""These servers lose a buffer now and then, so levels are judged by a quantile over short stretches."""

import json
import signal
import time

import numpy as np
import pytest
import soundfile

from tests import desktop_rig
from tests.jack_rig import RATE, wait_for
from tests.support import COMMAND, babble, noise

NAME = "clmls-stream"


@pytest.fixture(params=desktop_rig.SERVERS)
def desktop(request):
    if absent := desktop_rig.missing(request.param):
        pytest.skip(f"desktop tests need {', '.join(absent)}")
    with desktop_rig.desktop_rig(request.param) as rig:
        yield rig


def level(samples, quantile=0.5):
    stretches = samples[: len(samples) // 9600 * 9600].reshape(-1, 9600)
    return float(np.quantile(10 * np.log10(stretches.var(axis=1) + 1e-20), quantile))


def offer(desktop, *options):
    program = desktop.launch(*COMMAND, "virtual-mic", "--json", *options)
    assert "choose it as your microphone" in next(line for line in program.stderr if not line.startswith("compiling"))
    return program


def echo_removed(desktop, suffix=""):
    direct, cleaned = desktop.record("mic" + suffix), desktop.record(NAME)
    desktop.play(noise(0, (7 * RATE, 2)) / 20, "speakers" + suffix)
    time.sleep(6)
    return level(direct()[-3 * RATE :]) - level(cleaned()[-3 * RATE :])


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
    assert level(raw) > -40
    assert level(raw) - level(clean) > 25


def test_a_third_program_hears_the_talker_without_the_echo(desktop):
    program = offer(desktop)
    assert echo_removed(desktop) > 25
    direct, cleaned = desktop.record("mic"), desktop.record(NAME)
    time.sleep(1.5)
    desktop.play(noise(1, 3 * RATE) / 20 * (np.arange(3 * RATE) % 4800 < 3000), "air").wait(20)
    time.sleep(0.5)
    spoken, passed = (level(finish()[int(1.3 * RATE) :], 0.7) for finish in (direct, cleaned))
    assert passed == pytest.approx(spoken, abs=2)
    program.send_signal(signal.SIGINT)
    assert json.loads(program.communicate(timeout=20)[0])["frames"] > 8 * RATE
    assert NAME not in desktop.pactl("list", "short", "modules") + desktop.pactl("list", "short", "sources")


def test_it_follows_the_defaults_and_never_feeds_on_itself(desktop):
    offer(desktop)
    desktop.add_room("2")
    time.sleep(2)  # it polls, and must have seen this default before the next
    desktop.pactl("set-default-source", NAME)
    time.sleep(1.5)
    assert echo_removed(desktop, "2") > 25
    time.sleep(1.5)
    cleaned = desktop.record(NAME)
    desktop.play(babble(1, 2 * RATE, RATE), "air2").wait(20)
    time.sleep(1.5)
    heard = cleaned()
    assert heard.std() > 0.01
    assert heard[-RATE // 2 :].std() < 1e-3


def test_it_clears_up_after_a_run_that_was_killed_but_not_a_living_one(desktop):
    first = offer(desktop)
    assert "already a source named" in desktop.launch(*COMMAND, "virtual-mic").communicate(timeout=60)[1]
    first.kill()
    wait_for(lambda: "pacat" not in desktop.pactl("list", "short", "clients"), "its streams to end", 10)
    assert NAME in desktop.pactl("list", "short", "sources")
    assert offer(desktop, "--duration", 0.5).wait(20) == 0
    assert NAME not in desktop.pactl("list", "short", "sources")


def test_one_microphone_alone_is_not_cancelled_against_itself(desktop):
    desktop.play(noise(0, 60 * RATE) / 20, "air")
    program = desktop.launch(*COMMAND, "live", "--duration", 10)
    messages = program.communicate(timeout=120)[1]
    assert program.returncode == 1
    assert all(advice in messages for advice in ("virtual-mic", "--play", "--hum"))
