import itertools
import json
import multiprocessing
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

import clmls_stream as cs
from benchmarks import COMMAND
from benchmarks.signals import amplitude_at, babble, decibels, noise, plane_wave, tone

pytestmark = pytest.mark.usefixtures("cli")


@pytest.fixture
def folder():
    Path("in").mkdir()
    for number in range(3):
        soundfile.write(f"in/{number}.wav", tone(50, 4000, 1000) + noise(number, 4000) / 1000, 1000)
    return Path("in")


def test_a_pool_goes_on_past_a_bad_file_and_gives_what_one_call_does(cli, folder):
    Path("in/1 bad.wav").write_bytes(b"RIFF")
    Path("in/.hidden").write_text("x")
    done = subprocess.run([*COMMAND, "hum", "in", "-o", "new/out/", "--jobs", "2"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "Wrote 3 of 4 file(s) to new/out/\n")
    bad = Path("in/1 bad.wav")
    assert done.stderr.splitlines()[-1].startswith(f"failed: {bad}: {bad} is truncated")
    assert cli("hum", "in/2.wav", "-o", "alone.wav").status == 0
    assert Path("new/out/2.wav").read_bytes() == Path("alone.wav").read_bytes()


def refuse_workers(monkeypatch, refused):
    start, numbers = multiprocessing.Process.start, itertools.count()

    def start_or_refuse(worker):
        if next(numbers) in refused:
            raise OSError(12, "Cannot allocate memory")
        start(worker)

    monkeypatch.setattr(multiprocessing.Process, "start", start_or_refuse)


@pytest.mark.parametrize("refused", [0, 1])
def test_a_worker_that_cannot_start_leaves_its_files_to_the_others(cli, folder, monkeypatch, refused):
    refuse_workers(monkeypatch, [refused])
    assert cli("hum", "in", "-o", "out/", "--jobs", 2).status == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["0.wav", "1.wav", "2.wav"]


def test_if_no_worker_can_start_it_says_why_and_what_to_do(cli, folder, monkeypatch):
    refuse_workers(monkeypatch, [0, 1])
    run = cli("hum", "in", "-o", "out/", "--jobs", 2)
    assert run.status == 1
    assert all(words in run.err for words in ("no worker", "Cannot allocate memory", "--jobs 1"))


def test_json_lists_each_file_and_no_input_or_other_output_is_replaced(cli, folder):
    Path("other").mkdir()
    soundfile.write("other/0.wav", noise(0, 100) / 9, 1000)
    before = Path("other/0.wav").read_bytes()
    report = json.loads(
        cli("hum", "in/0.wav", "in/1.wav", "other/0.wav", "-o", "other", "-f", "--jobs", 1, "--json").out
    )
    assert [(one["input"], round(one["frequency"])) for one in report["files"]] == [(str(Path("in/1.wav")), 50)]
    assert ["is an input" in one["error"] for one in report["failed"]] == [True, True]
    assert Path("other/0.wav").read_bytes() == before
    assert (
        f"already the output of {Path('in/0.wav')}"
        in cli("hum", "in/0.wav", "other/0.wav", "-o", "out/", "--jobs", 1).err
    )
    assert "-o clean/" in cli("hum", "in", "-o", "clean.wav").error
    assert "for one file" in cli("hum", "in", "-o", "clean/", "--save", "state.npz").error


def test_wildcards_are_expanded_and_windows_own_files_are_passed_over(cli, folder):
    Path("in/desktop.ini").write_text("[.ShellClassInfo]")
    Path("in/0.wav").rename("in/[0].wav")
    for number, (given, count) in enumerate([("in", 3), ("in/*", 3), ("in/?.wav", 2), ("in/[0]*", 1)]):
        assert len(cli("hum", given, "-o", f"out{number}/", "--jobs", 1, "--json").json["files"]) == count
    assert "*.flac" in cli("hum", "in/*.flac", "-o", "out.wav").error


def test_two_files_and_one_output_are_pointed_to_reference(cli, folder):
    assert "cancel in/0.wav --reference in/1.wav" in cli("cancel", "in/0.wav", "in/1.wav", "-o", "out.wav").error
    assert "--reference" not in cli("hum", "in/0.wav", "in/1.wav", "-o", "out.wav").error


@pytest.mark.parametrize(
    "words", ["hum {} -o o.wav", "hum in/0.wav -o {}", "hum in -o {}/", "cancel in/0.wav -r {} -o o.wav"]
)
def test_a_name_that_is_too_long_is_an_error_like_any_other(cli, folder, words):
    assert "a" * 300 in cli(*words.format("a" * 300 + ".wav").split()).error


def test_a_folder_of_references_is_matched_by_name(cli):
    for name in ("mic", "far"):
        Path(name).mkdir()
        for seed in range(2):
            sound = babble(seed, 48000)
            soundfile.write(f"{name}/{seed}.wav", np.roll(sound, 300) / 2 if name == "mic" else sound, 16000)
    assert cli("cancel", "mic", "-r", "far", "-o", "out/", "--jobs", 1).status == 0
    assert all(decibels(soundfile.read(f"out/{seed}.wav")[0][-16000:]) < -55 for seed in range(2))


@pytest.mark.parametrize("command", [["hum"], ["cancel"], ["cancel", "in/0.wav", "-r"], ["beamform"], ["locate"]])
def test_no_command_replaces_a_dataset_that_a_sigmf_input_names(cli, folder, command):
    noise(0, (4000, 2), "f4").tofile("samples.png")
    fields = {
        "datatype": "rf32_le",
        "version": "1.2.0",
        "sample_rate": 1000,
        "num_channels": 2,
        "dataset": "samples.png",
    }
    document = {"global": {f"core:{name}": value for name, value in fields.items()}, "captures": [], "annotations": []}
    Path("in.sigmf-meta").write_text(json.dumps(document))
    options = ["--array", "line:2:0.1"] if command[0] in ("beamform", "locate") else ["-o", "out.npy"]
    assert "samples.png is an input" in cli(*command, "in.sigmf-meta", *options, "--plot", "samples.png", "-f").err


def test_clean_chooses_what_is_cleaned_and_writes_it_all(cli):
    np.save("in.npy", sound := tone(50, 4000, 1000)[:, None] + noise(0, (4000, 3)) / 1000)
    assert (
        "unchanged: channel 1, channel 3" in cli("hum", "in.npy", "--samplerate", 1000, "--clean", 2, "-o", "o.npy").out
    )
    np.testing.assert_array_equal(np.load("o.npy")[:, ::2], sound[:, ::2])
    assert amplitude_at(np.load("o.npy")[:, 1], 50, 1000) < 0.002


@pytest.mark.parametrize("prime", [False, True])
def test_replay_gives_what_the_commands_give(cli, prime):
    far, flag = babble(0, 22 * 8000, 8000), "--prime" if prime else "--no-prime"
    heard = np.roll(far, 300) / 2 + tone(50, len(far), 8000)
    np.save("in.npy", np.column_stack([heard, far]))
    for command, cleaned in (
        (["cancel"], cs.replay(cs.Canceller(8000), heard, far, prime=prime)),
        (["hum", "--channel", 1], cs.replay(cs.HumCanceller(8000), heard, prime=prime)),
    ):
        assert cli(*command, "in.npy", "--samplerate", 8000, flag, "-o", "out.npy", "-f").status == 0
        np.testing.assert_array_equal(cleaned, np.load("out.npy"))


def test_replay_lines_up_a_beam_and_priming_nulls_from_the_start():
    array, talker = cs.Array.circle(4, 0.05), babble(0, 32000)
    sound = plane_wave(array, talker, 40).astype(np.float32)
    for prime in (False, True):
        output = cs.replay(cs.WidebandBeamformer(array, 16000, 40), sound, prime=prime)
        assert (output.dtype, len(output)) == (np.float32, len(talker))
        assert decibels(output - talker, talker) < -15
    line = cs.Array.line(4, 0.5)
    jammed = 100 * np.outer(noise(1, 3000, complex), line.steering(1, 40)) + noise(2, (3000, 4), complex)
    cold, warm = (cs.replay(cs.Beamformer(line, 1, taps=3), jammed, prime=prime) for prime in (False, True))
    assert len(warm) == 3000
    assert decibels(warm[2:12]) < min(3, decibels(cold[2:12]) - 10)


def test_replay_names_a_wrong_call():
    with pytest.raises(TypeError, match="a canceller or a beam"):
        cs.replay(cs.CLMLS(4), [1], [1])
    with pytest.raises(TypeError, match="2 array"):
        cs.replay(cs.Canceller(8000), np.zeros(9))
    with pytest.raises(ValueError, match="primary"):
        cs.replay(cs.Canceller(8000), np.zeros((9, 2)), np.zeros(9), prime=True)
