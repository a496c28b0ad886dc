import doctest
import importlib
import os
import pkgutil
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import clmls_stream as cs
from benchmarks.signals import babble, noise, room, through, tone
from tests.support import ROOT, recordings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    module.name for module in pkgutil.walk_packages(cs.__path__, "clmls_stream.") if "__main__" not in module.name
]


@pytest.fixture
def examples(cli):
    """The files that the docs speak of."""
    far = babble(0, 32000)
    heard = through(far, room(1, 300))
    for name, sound in (
        ("mic", heard),
        ("speaker", far),
        ("both", np.column_stack([heard, far])),
        ("array", noise(0, (9000, 8)) / 10),
    ):
        soundfile.write(f"{name}.wav", sound, 16000)
    columns = [np.arange(3000) / 500, tone(50, 3000, 500) + noise(0, 3000) / 100, noise(1, 3000)]
    np.savetxt("ecg.csv", np.transpose(columns), "%.5f", ",", header="time,abdomen,chest", comments="")
    noise(0, (2000, 4), "complex64").tofile("capture.cf32")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def needs_a_device(code):
    return bool(re.search(r"cs\.Live|clmls-stream (live|devices|virtual-mic|demo --live)|arecord|ssh ", code))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_example_runs_and_every_link_leads_somewhere(page, cli, examples):
    for scene in blocks(page, "toml"):
        Path("scene.toml").write_text(scene)
    namespace = {}
    for code in blocks(page, "python"):
        if not needs_a_device(code):
            exec(code, namespace)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("clmls-stream") and not needs_a_device(line):
            result = cli(*shlex.split(line, comments=True)[1:], "--force")
            assert result.status == 0, (line, result.err)
    for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists()


def test_the_docstring_examples():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 30
    assert not any(result.failed for result in results)


def test_the_interface_page_names_everything_public():
    text = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    assert [name for name in [*cs.__all__, *cs.theory.__all__, *cs.plots.__all__] if name not in text] == []


def demo(name, *arguments):
    command = [sys.executable, ROOT / "demos" / name, *map(str, arguments)]
    plain = os.environ | {"PYTHONIOENCODING": "ascii"}  # a pipe on Windows takes little more
    result = subprocess.run(command, capture_output=True, encoding="utf-8", env=plain)
    assert result.returncode == 0, result.stderr
    return result.stdout


def figures(text):
    return [float(number) for number in re.findall(r"(-?[\d.]+) dB", text)]


def test_the_streaming_demos(examples):
    assert figures(demo("asyncio_application.py"))[-1] > 11
    assert figures(demo("replay_in_real_time.py", "both.wav"))[-1] > 6


@pytest.mark.slow
def test_the_antenna_demos(examples):
    assert figures(demo("moving_jammer.py", "-o", "film.gif", "--frames", 5))[0] > 3
    assert Path("film.gif").read_bytes()[:3] == b"GIF"
    dense, thinned = (int(count) for count in re.findall(r"(\d+) elements", demo("thin_array.py")))
    assert 8 < thinned < 20 < dense


@pytest.mark.slow
def test_the_whitened_step_demo(examples):
    plain, _, least_squares, _, whitened, after_the_change = figures(demo("whitened_step.py", "--trials", 3))
    assert whitened < min(plain - 25, least_squares + 1)
    assert after_the_change < -40


@pytest.mark.slow
def test_the_equaliser_and_the_blind_detector_come_near_rls(examples):
    ours, theirs = figures(text := demo("equaliser.py"))
    assert ours < theirs + 1  # that RLS has the best of six memories
    assert text.count(" 0 symbols wrong") == 2
    *_, matched, _, theirs, _, ours = figures(demo("blind_multiuser.py", "--trials", 3))
    assert ours > max(matched + 20, theirs - 1)


def test_the_sparse_echo_demo(examples):
    dense, *sparse = figures(demo("sparse_echo_path.py"))
    assert max(sparse) < dense - 1


@pytest.mark.slow
def test_the_demos_on_real_data(examples):
    dense, *sparse = figures(demo("sparse_echo_path.py", recordings() / "speech/g168_echo_paths.json"))
    assert max(sparse) < dense - 2
    assert figures(demo("foetal_ecg.py", recordings() / "biomed/foetal_ecg.dat"))[0] > 4


@pytest.mark.slow
def test_the_papers_experiments(examples):
    text = demo("paper_experiments.py", "--trials", 40)
    at_90_percent = {
        words[1]: float(words[4])
        for words in map(str.split, text.splitlines())
        if "LS" in words[1] or "MS" in words[1]
        if words[0] == "3:"
    }
    assert at_90_percent["L1-WCLMLS"] < min(at_90_percent["L1-WCLMS"], at_90_percent["CLMLS"]) - 4
    assert len(list(Path("demo-output").glob("experiment_*.png"))) == 3


def test_the_voice_agent_stops_for_the_user_and_not_for_itself():
    (stop,) = re.findall(r"([\d.]+) s  somebody talks", demo("voice_agent.py"))
    assert 8 < float(stop) < 8.3


def test_the_sheet_of_iq_has_negative_frequencies():
    before = np.exp(-0.4j * np.pi * np.arange(9000)) + noise(0, 9000, complex) / 100
    spectrum = cs.plots.cancellation(before, before / 10, 1000).axes[4].lines[0]
    assert spectrum.get_xdata()[spectrum.get_ydata().argmax()] == pytest.approx(-200, abs=8)
