import io
import json
import shutil
import subprocess
import tarfile
from pathlib import Path

import edfio
import numpy as np
import pytest
import scipy.io
import soundfile

import clmls_stream as cs
from benchmarks import COMMAND
from benchmarks.signals import amplitude_at, noise, tone

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
PAIR = noise(0, (3000, 2))
pytestmark = pytest.mark.usefixtures("cli")


def read(name, **options):
    with cs.open_recording(name, **options) as recording:
        return recording, recording.read()


@pytest.mark.parametrize(
    ("suffix", "kind", "lead"), [("edf", edfio.Edf, edfio.EdfSignal), ("bdf", edfio.Bdf, edfio.BdfSignal)]
)
def test_edf_and_bdf_keep_their_labels_units_and_annotations(cli, suffix, kind, lead):
    samples = 5 * noise(0, 2500) + tone(50, 2500, 250, 100)
    signals = [lead(samples, 250, label="Cz", physical_dimension="uV"), lead(np.arange(10.0), 1, label="Pulse")]
    kind(signals, annotations=[edfio.EdfAnnotation(2, 1, "blink")]).write(f"in.{suffix}")
    np.testing.assert_allclose(read(f"in.{suffix}")[1][:, 0], samples, atol=0.01)
    assert cli("hum", f"in.{suffix}", "-o", f"out.{suffix}").status == 0
    written = getattr(edfio, f"read_{suffix}")(f"out.{suffix}")
    assert [(s.label, s.physical_dimension) for s in written.signals] == [("Cz", "uV"), ("Pulse", "")]
    assert written.annotations[0].text == "blink"
    assert amplitude_at(written.signals[0].data, 50, 250) < 2
    np.testing.assert_allclose(written.signals[1].data, np.arange(10), atol=0.01)


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["m4a", "mp4", "aac", "webm", "mp3"])
def test_compressed_sound_comes_through_ffmpeg(suffix):
    soundfile.write("tone.wav", tone(440, 48000, 48000), 48000)
    subprocess.run(["ffmpeg", "-v", "error", "-i", "tone.wav", f"tone.{suffix}"], check=True)
    if suffix == "mp3":
        subprocess.run([*COMMAND, "hum", "-", "-o", "piped.wav"], input=Path("tone.mp3").read_bytes(), check=True)
    recording, samples = read("piped.wav" if suffix == "mp3" else f"tone.{suffix}")
    assert amplitude_at(samples[:, 0], 440, recording.samplerate) == pytest.approx(0.1, rel=0.1)


def test_without_ffmpeg_it_is_named(cli, monkeypatch):
    Path("call.m4a").write_bytes(b"\0\0\0\x20ftypM4A " + bytes(100))
    monkeypatch.setenv("PATH", "")
    assert "ffmpeg" in cli("hum", "call.m4a", "-o", "out.wav").error


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [
        ("lead.dat", noise(0, 500).tobytes(), "WFDB"),
        ("book.xlsx", b"PK\3\4" + bytes(99), "CSV"),
        ("iq.sigmf.gz", b"\x1f\x8b" + bytes(99), "gunzip"),
    ],
    ids=["wfdb", "xlsx", "gzip"],
)
def test_foreign_formats_are_named_with_a_remedy(cli, name, content, remedy):
    Path(name).write_bytes(content)
    Path("lead.hea").write_text("lead 2 360 1200\nlead.dat 212 200\nlead.dat 212 200\n")
    message = cli("hum", name, "-o", "out.csv").error
    assert remedy in message
    assert "--raw" not in message


def test_a_rate_beside_an_array_is_used_and_survives_our_own_output(cli):
    np.savez("in.npz", leads=PAIR, fs=360)
    scipy.io.savemat("in.mat", {"leads": PAIR, "Fs": 360.0})
    assert cli("hum", "in.npz", "-o", "own.mat").status == 0
    for recording, samples in map(read, ("in.npz", "in.mat", "own.mat")):
        assert recording.samplerate == 360
        np.testing.assert_allclose(samples, PAIR)


def test_channels_first_is_advised_and_can_be_turned(cli):
    np.save("long.npy", PAIR.T)
    np.save("short.npy", PAIR[:900].T)
    for name in ("long.npy", "short.npy"):
        assert "--transpose" in cli("hum", name, "--samplerate", 360, "-o", "out.npy", "-f").err
    np.testing.assert_array_equal(read("long.npy", transpose=True)[1], PAIR)


@pytest.mark.filterwarnings("ignore")
def test_a_wav_longer_than_its_header_says_is_read_whole():
    soundfile.write("short.wav", PAIR[:100] / 8, 8000, "PCM_16")
    soundfile.write("long.wav", PAIR / 8, 8000, "PCM_16")
    Path("stale.wav").write_bytes(Path("short.wav").read_bytes()[:44] + Path("long.wav").read_bytes()[44:])
    np.testing.assert_array_equal(read("stale.wav")[1], read("long.wav")[1])


@pytest.mark.filterwarnings("error")
def test_a_flac_that_does_not_know_its_length_is_not_truncated():
    soundfile.write("in.flac", PAIR / 8, 8000)
    content = bytearray(Path("in.flac").read_bytes())
    content[22:42] = bytes(20)  # the length and the checksum, which a streaming encoder cannot go back to
    Path("streamed.flac").write_bytes(content)
    np.testing.assert_array_equal(read("streamed.flac")[1], read("in.flac")[1])


def metadata(*captures, annotations=(), **fields):
    core = {"datatype": "cf32_le", "version": "1.2.0", "sample_rate": 1e6} | fields
    captures = [{"core:sample_start": 0} | capture for capture in captures or [{}]]
    return json.dumps(
        {"global": {f"core:{k}": v for k, v in core.items()}, "captures": captures, "annotations": annotations}
    )


def dataset(meta, data):
    Path("iq.sigmf-meta").write_text(meta)
    Path("iq.sigmf-data").write_bytes(data)
    return "iq.sigmf-meta"


def constant(value, count=40):
    return np.full(count, value, "<c8").tobytes()


def test_an_archive_follows_its_streams_and_ignores_other_files():
    streams = [{"name": name, "hash": ""} for name in ("one", "two")]
    files = {
        "._one.sigmf-meta": b"\0\5",
        "all.sigmf-collection": json.dumps({"collection": {"core:streams": streams}}).encode(),
    }
    for value, name in ((2, "two"), (9, "spare"), (1, "one")):
        files |= {f"{name}.sigmf-meta": metadata().encode(), f"{name}.sigmf-data": constant(value)}
    with tarfile.open("all.sigmf", "w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(f"all/{name}")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    assert read("all.sigmf")[1].tolist() == [[1, 2]] * 40


@pytest.mark.filterwarnings("ignore:the metadata")
def test_headers_and_phase_offsets_count_from_the_datasets_offset():
    capture = {"core:sample_start": 1000, "core:header_bytes": 16, "spatial:phase_offset": 90}
    samples = read(dataset(metadata(capture, offset=1000), bytes(16) + constant(1j)))[1]
    np.testing.assert_allclose(samples, np.ones((40, 1)), atol=1e-6)


def geometry(spacing):
    return {"spatial:element_geometry": [{"point": [0, y, 0]} for y in (0, spacing)], "core:frequency": 3e8}


@pytest.mark.parametrize(
    ("meta", "message"),
    [
        (metadata({"core:global_index": 0}, {"core:sample_start": 10, "core:global_index": 510}), "lost 500 samples"),
        (metadata(geometry(1), geometry(2) | {"core:sample_start": 10}, num_channels=2), "changes geometry"),
        (metadata(extensions=[{"name": "packed", "version": "1.0.0", "optional": False}]), "extension 'packed'"),
    ],
    ids=["gap", "geometry", "extension"],
)
def test_surprises_in_the_metadata_are_warned_of(meta, message):
    with pytest.warns(UserWarning, match=message):
        read(dataset(meta, constant(1)))


def test_close_bearings_are_one(cli):
    notes = [{"core:sample_start": 0, "spatial:signal_azimuth": azimuth} for azimuth in (34, 36)]
    name = dataset(metadata(geometry(0.5), annotations=notes, num_channels=2), noise(0, 400, "complex64").tobytes())
    assert cli("beamform", name, "--json").json["azimuth"] == pytest.approx(-35)
