import io
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

import clmls_stream as cs
from benchmarks import COMMAND, measures
from benchmarks.signals import babble, decibels, noise, room, through, tone
from tests.support import posix_only, recordings

RATE = 16000
FAR, WANTED = babble(0, 5 * RATE), tone(700, 5 * RATE, RATE, 0.01)
HEARD = through(FAR, room(1, 400)) + WANTED


@pytest.fixture(autouse=True)
def _files(cli):
    for name, sound in (("mic.wav", HEARD), ("ref.wav", FAR), ("both.wav", np.column_stack([HEARD, FAR]))):
        soundfile.write(name, sound, RATE, "FLOAT")


def left_over(path):
    output = soundfile.read(path)[0]
    assert len(output) == len(HEARD)
    return decibels((output - WANTED)[-RATE:], HEARD)


def test_two_files_or_one_give_the_same_aligned_output(cli):
    summary = cli("cancel", "mic.wav", "--reference", "ref.wav", "-o", "a.wav", "--json").json
    assert (summary["engine"], summary["frames"], summary["warnings"]) == ("subband", len(HEARD), [])
    assert summary["delay"] == pytest.approx(0.025, abs=1e-3)
    assert left_over("a.wav") < -25
    assert "subband engine" in cli("cancel", "both.wav", "-o", "b.wav").out
    assert Path("a.wav").read_bytes() == Path("b.wav").read_bytes()


def test_a_real_recording(cli):
    echo = recordings() / "echo"
    assert (
        cli("cancel", echo / "far_delayed_mic.wav", "--reference", echo / "far_delayed_ref.wav", "-o", "a.wav").status
        == 0
    )
    microphone = measures.pair("far_delayed")[0]
    assert measures.reduction(microphone, measures.read(Path("a.wav").resolve())[: len(microphone)]) > 23
    assert (
        "clipped" in cli("cancel", echo / "far_clipped_mic.wav", "-r", echo / "far_clipped_ref.wav", "-o", "b.wav").out
    )


@pytest.mark.parametrize(
    ("reference", "rate", "note"),
    [
        (soxr.resample(FAR, RATE, 44100), 44100, "resampled from 44100 to 16000"),
        (np.r_[FAR, FAR], RATE, "longer than the primary"),
        (FAR[:-100], RATE, "padded"),
        (np.r_[np.zeros(480), FAR[:-480]], RATE, "ms before the reference, so the two were aligned"),
    ],
    ids=["rate", "long", "short", "late"],
)
def test_a_reference_that_does_not_match_is_fitted_with_a_note(cli, reference, rate, note):
    soundfile.write("other.wav", reference, rate, "FLOAT")
    assert note in cli("cancel", "mic.wav", "-r", "other.wav", "-o", "a.wav").err
    assert decibels((soundfile.read("a.wav")[0] - WANTED)[-RATE:-1000], HEARD) < -20


def test_likely_mistakes_are_named(cli):
    assert "swapped" in cli("cancel", "ref.wav", "-r", "mic.wav", "-o", "a.wav").err
    assert "same signal" in cli("cancel", "both.wav", "--reference-channel", 1, "-o", "b.wav").err


def test_a_saved_canceller_gives_a_warm_start(cli):
    cli("cancel", "both.wav", "-o", "cold.wav", "--save", "room.npz")
    cli("cancel", "both.wav", "-o", "warm.wav", "--load", "room.npz")
    cold, warm = ((soundfile.read(name)[0] - WANTED)[RATE // 4 : RATE] for name in ("cold.wav", "warm.wav"))
    assert decibels(warm, cold) < -6
    assert "needs a HumCanceller" in cli("hum", "mic.wav", "-o", "c.wav", "--load", "room.npz").error


def test_a_budget_selects_the_time_engine(cli):
    assert cli("cancel", "both.wav", "-o", "a.wav", "--l1", 7, "--tail", 0.08, "--json").json["engine"] == "time"


def words_for_a_missing_file():
    """Each system has its own."""
    with pytest.raises(FileNotFoundError) as caught:
        Path(__file__).with_name("gone").stat()
    return caught.value.strerror


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.wav"], f"gone.wav: {words_for_a_missing_file()}"),
        (["empty.wav"], "empty.wav is empty"),
        (["words.wav"], "not a sound file"),
        (["stub.wav"], "ends inside its WAV header"),
        (["."], "need a folder to go to"),
        (["mic.wav"], "no reference"),
        (["both.wav", "--primary", 3], "no signal channel '3'; it has 1, 2"),
        (["both.wav", "--primary", 0], "no signal channel '0'"),
        (["both.wav", "--tail", 1e9], "limit"),
        (["both.wav", "--tail", "nan"], "tail must be finite"),
        (["both.wav", "--tail", "long"], "--tail"),
        (["both.wav", "--samplerate", 1e30], "samplerate must be"),
        (["both.wav", "--engine", "fast"], "engine must be one of"),
        (["both.wav", "--raw", "s16", "--channels", 99999], "limit"),
        (["both.wav", "--plot", "a.xyz"], "picture format"),
        (["both.wav", "-o", "a.xyz"], "cannot tell a format"),
        (["both.wav", "-o", "nowhere/a.wav"], "no folder"),
        (["both.wav", "-o", "mic.wav"], "--force"),
        (["both.wav", "-o", "./link.wav", "--force"], "never replaced"),
        (["mic.wav", "-r", "ref.wav", "-o", "ref.wav", "--force"], "never replaced"),
        (["both.wav", "--save", "a.wav"], "two outputs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_line_and_touches_nothing(cli, arguments, message):
    Path("empty.wav").touch()
    Path("words.wav").write_text("not a sound at all, however long it goes on")
    Path("stub.wav").write_bytes(Path("mic.wav").read_bytes()[:30])
    os.link("both.wav", "link.wav")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in cli("cancel", "-o", "a.wav", *arguments).error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@posix_only
@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.ogg", "a.csv", "a.npy"])
def test_a_full_disk_keeps_the_existing_file(name):
    import resource

    cs.Stream(cs.Canceller(RATE), 2).close()
    Path(name).write_text("precious")
    before = set(Path().iterdir())
    result = subprocess.run(
        [*COMMAND, "cancel", "both.wav", "-o", name, "--force"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # Python would cut its own cache short, and keep that
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000)),
    )
    assert result.returncode == 1
    assert name in result.stderr and "Traceback" not in result.stderr
    assert (Path(name).read_text(), set(Path().iterdir())) == ("precious", before)


@posix_only
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_the_existing_file(how):
    Path("a.wav").write_text("precious")
    before = set(Path().iterdir())
    with subprocess.Popen(
        [*COMMAND, "cancel", "-", "-o", "a.wav", "-f"], stdin=subprocess.PIPE, stderr=subprocess.PIPE
    ) as program:
        program.stdin.write(Path("both.wav").read_bytes()[:-800])
        program.stdin.flush()
        time.sleep(0.2)
        program.send_signal(how)
        assert program.wait(60) == 130
    assert (Path("a.wav").read_text(), set(Path().iterdir())) == ("precious", before)


def test_pipes_carry_wav_of_unknown_size_and_raw_samples(cli):
    cli("cancel", "both.wav", "-o", "a.wav")
    expected, content = soundfile.read("a.wav")[0], Path("both.wav").read_bytes()
    start = content.index(b"data") + 4
    piped = subprocess.run(
        [*COMMAND, "cancel", "-", "-o", "-"],
        input=content[:start] + b"\xff" * 4 + content[start + 4 :],
        capture_output=True,
    )
    np.testing.assert_allclose(soundfile.read(io.BytesIO(piped.stdout))[0], expected, atol=1e-7)
    assert b"subband engine" in piped.stderr
    options = ["--raw", "f32", "--channels", "2", "--samplerate", "16000"]
    piped = subprocess.run(
        [*COMMAND, "cancel", "-", "-o", "-", *options], input=content[start + 4 :], capture_output=True
    )
    np.testing.assert_allclose(np.frombuffer(piped.stdout, "<f4"), expected, atol=1e-7)


def test_a_closed_pipe_ends_it_quietly():
    cs.Stream(cs.Canceller(RATE), 2).close()
    with subprocess.Popen(
        [*COMMAND, "cancel", "both.wav", "-o", "-"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as program:
        program.stdout.read(100)
        program.stdout.close()
        assert (program.stderr.read(), program.wait()) == (b"", 0)


def test_memory_does_not_depend_on_the_length(cli):
    peaks = []
    for repeats in (1, 6, 30):
        soundfile.write("long.wav", np.tile(np.column_stack([HEARD, FAR]), (repeats, 1)), RATE)
        tracemalloc.start()
        cli("cancel", "long.wav", "-o", "a.wav", "-f")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_hum_keeps_a_tables_time_and_names_as_text(cli):
    signal_ = noise(0, 3000) / 100
    rows = [
        f"{10 + n / 500:.3f};{value + hum:.6f};1".replace(".", ",")
        for n, (value, hum) in enumerate(zip(signal_, tone(50, 3000, 500, 1), strict=True))
    ]
    Path("in.csv").write_text("\n".join(["Zeit;=cmd|x;Brustwand µV", *rows]), "utf-16")
    assert "Mains at 50.00 Hz" in cli("hum", "in.csv", "-o", "out.csv", "--plot", "hum.png").out
    assert Path("out.csv").read_text("utf-8-sig").splitlines()[0] == "Zeit,'=cmd|x,Brustwand µV"
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1, encoding="utf-8")
    np.testing.assert_allclose(table[:, 0], 10 + np.arange(3000) / 500)
    assert (table[:, 1] - signal_)[1500:].std() < 0.01
    assert Path("hum.png").read_bytes()[1:4] == b"PNG"
    Path("bare.txt").write_text("1\n5\n2\n")
    assert "--samplerate" in cli("hum", "bare.txt", "-o", "out.txt").error
    cli("hum", "bare.txt", "-o", "out.txt", "--samplerate", 500)
    assert np.loadtxt("out.txt").tolist() == [1, 5, 2]


def test_the_demo_leaves_sounds_and_pictures(cli):
    summary = cli("demo", "--json").json
    assert summary["reduction_db"] > 25
    assert summary["beam"]["optimum_sinr_db"] - summary["beam"]["sinr_db"] < 1.5
    assert [Path(name).stat().st_size > 50_000 for name in summary["files"]] == [True] * 6
    assert "--force" in cli("demo").error


def test_a_missing_extra_is_named(cli, monkeypatch):
    for name in ("matplotlib", "sigmf"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "pip install matplotlib" in cli("cancel", "both.wav", "-o", "a.wav", "--plot", "a.png").error
    assert "pip install sigmf" in cli("simulate", "-o", "a.sigmf-meta").error
    result = cli("demo")
    assert (result.status, "no pictures" in result.err) == (0, True)


def test_a_long_stream_is_plotted_in_fixed_memory():
    sheet, minute = cs.plots.CancellationSheet(1000), noise(0, 60000)
    for _ in range(60):
        sheet.add(minute, minute / 10)
    time_, reduction = sheet.figure().axes[1].lines[0].get_data()
    assert len(time_) <= 1024
    assert time_[-1] == pytest.approx(3600, rel=0.01)
    np.testing.assert_allclose(reduction, 20, atol=1e-6)


def test_the_summary_names_a_reference_of_zeros(cli):
    soundfile.write("silent.wav", np.column_stack([noise(0, 16000) / 10, np.zeros(16000)]), 16000)
    assert "The reference has been all zeros" in cli("cancel", "silent.wav", "-o", "a.wav").out
