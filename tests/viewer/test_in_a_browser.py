import os
import shutil
import signal
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import clmls_stream as cs
from benchmarks import COMMAND, browser, desktop_rig, jack_rig
from benchmarks.browser import tab, until
from clmls_stream.cli import viewing
from tests.processors import PROCESSORS
from tests.support import ROOT

pytestmark = [pytest.mark.alone, pytest.mark.skipif(not browser.find_chromium(), reason="the page needs Chromium")]


@pytest.fixture(scope="module")
def chromium():
    with browser.chromium() as one:
        yield one


@pytest.fixture
def demo(chromium):
    with browser.live_demo() as (process, url), tab(chromium, url) as page:
        until(page, "latest.beam?.sinr", 180)
        page.process = process
        yield page
        assert not page.errors


def reading(page, name):
    return page.locator("#readings div", has=page.get_by_text(name, exact=True)).locator("dd span").inner_text()


def is_nulled(index, azimuth):
    emitter = f"latest.beam.emitters[{index}]"
    return f"Math.abs({emitter}?.azimuth - {azimuth}) < 1 && {emitter}.gain < -55 && latest.beam.sinr[0] > 15"


def test_a_dragged_jammer_is_nulled_unless_the_beam_is_frozen(demo):
    move = browser.grab(demo, "Jammer 2")
    move(55)
    until(demo, is_nulled(2, 55))
    demo.keyboard.press("f")
    until(demo, "latest.freeze")
    move(11)
    until(demo, "latest.beam.emitters[2].azimuth < 12")
    demo.wait_for_timeout(500)
    assert float(reading(demo, "SINR").replace("−", "-")) < -10
    demo.keyboard.press("f")
    until(demo, is_nulled(2, 11))
    assert demo.evaluate("latest.gauges.lost") == 0


def test_the_keyboard_alone_works_the_antennas_and_a_narrow_window_holds_them(demo):
    demo.get_by_role("button", name="Add a jammer").press("Enter")
    until(demo, is_nulled(3, 51))
    demo.get_by_role("slider", name="Jammer 3", exact=True).press("Shift+ArrowRight")
    until(demo, is_nulled(3, 56))
    demo.get_by_label("Jammer 3's power").press("ArrowLeft")
    until(demo, "latest.beam.emitters[3].power_db == 39")
    demo.get_by_role("button", name="Remove Jammer 1").press("Enter")
    until(demo, f"latest.beam.emitters.length == 3 && {is_nulled(2, 56)}")
    demo.get_by_label("Budget").fill("6")
    until(demo, "latest.beam.elements.filter(Boolean).length == 6")
    demo.get_by_role("slider", name="Look direction").press("ArrowLeft")
    until(demo, "latest.beam.look == -1")
    demo.set_viewport_size({"width": 360, "height": 700})
    demo.wait_for_timeout(300)
    assert demo.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_logarithmic_cost_is_seen_to_settle_higher(demo):
    def settled(method):
        demo.get_by_role("button", name=method, exact=True).click()
        until(demo, f"latest.antennas.method == '{method}' && latest.gauges.frames > 10000")
        return np.mean([demo.wait_for_timeout(50) or demo.evaluate("latest.beam.sinr[0]") for _ in range(40)])

    assert settled("CLMS") + 0.5 < settled("CLMLS") < settled("auto") - 0.5


def test_bypass_and_the_constraint_change_what_is_shown_and_heard(demo):
    def heard():
        """The level of the treble, which is all noise, and of the alarm."""
        demo.evaluate("played = []")
        until(demo, "played.flat().length > 16000")
        powers = abs(np.fft.rfft(np.array(demo.evaluate("played.flat()"))[-16000:] * np.hanning(16000))) ** 2
        return 10 * np.log10([powers[4000:7000].sum(), powers[1497:1504].sum()])

    demo.get_by_role("button", name="Sound").click()
    until(demo, "latest.workshop?.removed > 25", 300)
    demo.get_by_role("button", name="Listen").click()
    cleaned = heard()
    demo.get_by_role("button", name="Bypass").click()
    until(demo, "latest.bypass && latest.workshop.removed < 0.1")
    bypassed = heard()
    assert (bypassed > cleaned + 20).all()
    assert reading(demo, "Noise removed") == "0.0"
    assert demo.evaluate("String(latest.spectra.after) == String(latest.spectra.before)")
    demo.get_by_role("button", name="Bypass").click()
    demo.get_by_role("button", name="Protect the alarm").click()
    until(demo, "latest.workshop.protect && latest.gauges.frames > 48000 && latest.workshop.removed > 15")
    treble, alarm = heard()
    assert treble < bypassed[0] - 15
    assert alarm == pytest.approx(bypassed[1], abs=2)
    demo.get_by_role("application").press("Shift+ArrowLeft")
    until(demo, "latest.workshop.machine[0] < 4 && latest.workshop.removed < 8")
    until(demo, "latest.workshop.removed > 15")


def test_the_page_reconnects_and_says_when_the_run_has_ended(demo):
    demo.evaluate("sockets[0].close()")
    until(demo, "sockets[1]?.readyState == 1 && document.querySelector('#state').textContent == 'Live'")
    demo.process.send_signal(signal.SIGINT)
    until(demo, "document.querySelector('#notice').textContent == 'The run has ended.'")
    assert demo.process.wait(30) == 0
    assert demo.get_by_role("button", name="Reset").is_disabled()


def test_without_the_token_a_page_gets_nothing(chromium, demo):
    with tab(chromium, demo.url.rsplit("/", 2)[0] + "/") as stranger:
        assert stranger.inner_text("body").startswith("Forbidden")
        script = """new Promise(say => Object.assign(
            new WebSocket(`ws://${location.host}/feed/`), {onmessage: () => say('data'), onclose: () => say('closed')}
        ))"""
        assert stranger.evaluate(script) == "closed"


@pytest.mark.parametrize(
    ("name", "panels"),
    [
        ("clmls", "Weights, Frequency response, Learning curve"),
        ("suppressed", "Before, After, ERLE, Levels, Learnt path"),
        ("iq", "Before, After, ERLE, Levels, Learnt path"),
        ("hum", "Before, After, ERLE, Levels, One cycle of the hum"),
        ("frost", "Beam pattern, Constellation, Output power, Elements"),
        ("wideband", "Before, Beam pattern at 500 Hz, After, ERLE, Levels"),
    ],
)
def test_each_kind_of_processor_gets_its_panels_drawn(chromium, name, panels):
    make, signal, _ = PROCESSORS[name]
    frames = signal(40000)
    with cs.Stream(make(), frames.shape[1]) as stream, cs.view(stream) as view, tab(chromium, view.url) as page:
        for block in np.split(frames, 20):
            stream.write(block)
            page.wait_for_timeout(50)
        until(page, "drawn > 5")
        assert ", ".join(page.locator("h2").all_inner_texts()) == panels
        inked = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(Boolean)"
        assert page.evaluate(f"[...document.querySelectorAll('canvas')].every({inked})")
        assert not page.errors


def test_beamform_from_an_installed_wheel_shows_a_files_name_as_text(chromium, cli, tmp_path):
    shutil.copytree(ROOT, tmp_path / "tree", ignore=shutil.ignore_patterns(".*", "__py*", "*.egg-info", "tests"))
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path / "tree", capture_output=True, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "installed")
    name = "<img src=x>.sigmf-meta"
    cli("simulate", "-o", name)
    cli("beamform", name, "-o", "unwatched.npy")
    command = [sys.executable, "-m", "clmls_stream", "beamform", name, "--view", "-o", "watched.npy"]
    environment = browser.without_a_screen() | {"PYTHONPATH": str(tmp_path / "installed")}
    with (
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process,
        tab(chromium, browser.address_from(process.stderr)) as page,
    ):
        assert "ssh -N -L" in process.stderr.readline()
        until(page, "latest.beam?.sinr?.[0] > 15")
        page.keyboard.press("r")
        assert page.inner_text("#title") == name
        until(page, "latest.closed")
        assert (process.wait(60), page.errors) == (0, [])
    assert any((tmp_path / "installed").rglob("*.nbc"))  # so it was that copy which ran
    np.testing.assert_allclose(np.load("watched.npy"), np.load("unwatched.npy"), atol=1e-4)


@pytest.mark.skipif(bool(jack_rig.missing()), reason="needs JACK")
def test_live_shows_a_microphones_levels_and_never_its_sound(chromium):
    far = np.random.default_rng(0).standard_normal(6 * jack_rig.RATE) / 20
    with jack_rig.jack_rig() as rig:
        rig.environment = browser.without_a_screen(rig.environment)
        program = rig.launch([sys.executable, "-m", "clmls_stream", "live", "--device", "loop", "--view"])
        with tab(chromium, browser.address_from(program.stderr)) as page:
            rig.play(np.column_stack([np.roll(far, 500) / 2, far]), wait=False)
            until(page, "latest.erle > 20 && Math.abs(latest.delay - 500 / 48000) < 0.001")
            assert page.evaluate("[latest.sound, latest.title]") == [None, "From loop to loop at 48000 Hz"]
            program.terminate()
            until(page, "latest.closed")
            assert not page.errors


@pytest.mark.skipif(bool(desktop_rig.missing("pulse")), reason="needs PulseAudio")
def test_the_virtual_microphone_shows_the_echo_going_while_a_program_listens(chromium):
    far = np.random.default_rng(0).standard_normal((20 * jack_rig.RATE, 2)) / 20
    with desktop_rig.desktop_rig("pulse") as rig:
        rig.environment = browser.without_a_screen(rig.environment)
        program = rig.launch(*COMMAND, "virtual-mic", "--view", "--duration", 100)
        with tab(chromium, browser.address_from(program.stderr)) as page:
            until(page, "latest.title?.includes('choose it as your microphone')")
            rig.record("clmls-stream")
            rig.play(far, "speakers")
            until(page, "latest.erle > 20")
            assert page.evaluate("latest.sound") is None
            program.send_signal(signal.SIGINT)
            until(page, "latest.closed")
            assert (program.wait(20), page.errors) == (0, [])


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, False),
        ({"DISPLAY": ":0"}, True),
        ({"DISPLAY": ":0", "SSH_CONNECTION": "a"}, False),
        ({"BROWSER": "x"}, True),
    ],
)
def test_a_browser_is_opened_only_where_there_is_one(monkeypatch, environment, expected):
    monkeypatch.setattr(os, "environ", environment)
    assert viewing.has_browser() is expected
