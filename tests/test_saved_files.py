import copy
import io
import json
import os
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import clmls_stream as cs
from benchmarks.signals import decibels, noise
from clmls_stream.processor.contract import engine_of
from clmls_stream.processor.saving import VERSION
from tests.processors import (
    MORE_OF_VERSION_2,
    PROCESSORS,
    PROCESSORS_OF_VERSION_1,
    PROCESSORS_OF_VERSION_2,
    PROCESSORS_OF_VERSION_3,
    SAVED,
    echo,
    filtered,
)
from tests.support import ROOT

# These learn in another way than when the files were saved: dB between what they put out then and now, at most.
REWORKED = {"subband": -15, "suppressed": -15, "hum": -25, "beamformer": -13, "wideband": -25}
# The time engine takes another step now. It must start from the saved path, and cancel as deeply.
TIME_ENGINE = ("time", "iq", "sensors", "room", "constrained")


def continuation(version, name):
    """What a file saved after 6000 samples puts out next, and what it did when it was saved."""
    _, signal, run = SAVED[name]
    folder = ROOT / "tests" / "saved" / f"version-{version}"
    processor = cs.load(folder / f"{name}.npz")
    assert processor.stats.samples == 6000
    more = version == 2 and name in MORE_OF_VERSION_2
    with np.load(folder / ("more-continuations.npz" if more else "continuations.npz")) as expected:
        return run(processor, signal(9000)[6000:6200]), expected[name]


@pytest.mark.parametrize(("version", "name"), [(1, "time"), *((2, name) for name in TIME_ENGINE)])
def test_the_time_engine_goes_on_from_its_saved_path(version, name):
    output, expected = continuation(version, name)
    np.testing.assert_allclose(output[:2], expected[:2], rtol=0, atol=1e-4)
    assert decibels(output, expected) < 1  # the old step went on adapting within these samples
    _, signal, run = PROCESSORS[name]
    later = run(cs.load(ROOT / f"tests/saved/version-{version}/{name}.npz"), signal(9000)[6000:])
    assert max(decibels(piece, expected) for piece in np.split(later, 6)) < 1.5


FROZEN = ROOT / "tests/saved/version-2/frozen-continuations.npz"
RELEARNING = ("time", "sensors", "room", "constrained", "beamformer", "frost", "wideband", "subband", "channels")


@pytest.mark.parametrize(("version", "name"), [(1, "time"), *((2, name) for name in RELEARNING)])
def test_without_learning_an_old_file_puts_out_what_it_did_under_version_2(version, name):
    """The rules of learning have changed, but nothing that was learnt may."""
    _, signal, run = PROCESSORS[name]
    output = run(cs.load(ROOT / f"tests/saved/version-{version}/{name}.npz"), signal(6500)[6000:], adapt=False)
    with np.load(FROZEN) as expected:
        np.testing.assert_allclose(output, expected[f"{version}-{name}"], rtol=0, atol=1e-6)


def test_an_old_file_keeps_its_evidence_for_the_delay():
    canceller = cs.load(FROZEN.with_name("subband.npz"))
    late = abs(engine_of(canceller).state()["delay.late"][0])
    decimation = round(canceller.samplerate / 5333)
    assert late.argmax() * decimation == pytest.approx(canceller.stats.delay * canceller.samplerate, abs=2 * decimation)
    assert late.max() > 10 * late.std()


def test_an_old_iq_file_keeps_its_path_exactly():
    """Its output is no measure of that, because the guard that fades it has changed."""
    with np.load(FROZEN) as expected:
        np.testing.assert_array_equal(cs.load(FROZEN.with_name("iq.npz")).response, expected["2-iq-response"])


@pytest.mark.parametrize("name", [name for name in PROCESSORS_OF_VERSION_1 if name not in TIME_ENGINE])
def test_version_1_files_still_load_and_continue(name):
    output, expected = continuation(1, name)
    if name in REWORKED:
        offset = expected.mean(axis=0)
        assert decibels(output - expected, expected - offset) < REWORKED[name]
        assert decibels(output - offset, expected - offset) == pytest.approx(0, abs=0.3)
    else:
        np.testing.assert_allclose(output, expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", [name for name in PROCESSORS_OF_VERSION_2 if name not in TIME_ENGINE])
def test_version_2_files_still_load_and_continue(name):
    output, expected = continuation(2, name)
    if name in ("beamformer", "frost", "wideband"):  # they start from the same weights, and step at other moments
        np.testing.assert_allclose(output[0], expected[0], rtol=0, atol=1e-4)
        assert decibels(output - expected, expected) < -20
    elif name in ("subband", "suppressed", "channels"):  # the same weights, with other constants from then on
        np.testing.assert_allclose(output[:16], expected[:16], rtol=0, atol=1e-4)
        assert decibels(output - expected, expected) < -15
        assert decibels(output, expected) < 0.3
    else:
        np.testing.assert_allclose(output, expected, rtol=0, atol=1e-4)


LEAST_SQUARES = (*TIME_ENGINE, "whitened", "whitened_long", "whitened_sparse")  # they now solve at other moments


@pytest.mark.parametrize("name", [name for name in PROCESSORS_OF_VERSION_3 if name not in LEAST_SQUARES])
def test_version_3_files_still_load_and_continue(name):
    output, expected = continuation(3, name)
    exact = 80 if name in ("beamformer", "frost", "wideband") else None  # until their next step, which has new rules
    np.testing.assert_allclose(output[:exact], expected[:exact], rtol=0, atol=1e-4)
    assert decibels(output - expected, expected) < -30


@pytest.mark.parametrize("name", LEAST_SQUARES)
def test_version_3_least_squares_goes_on_from_all_that_it_had_learnt(name):
    output, expected = continuation(3, name)
    np.testing.assert_allclose(output[:8], expected[:8], rtol=0, atol=1e-4)
    assert decibels(output - expected, expected) < -15
    _, signal, run = PROCESSORS[name]
    path, frames = ROOT / f"tests/saved/version-3/{name}.npz", signal(9000)[6000:]
    with np.load(path.with_name("later-continuations.npz")) as then:
        np.testing.assert_allclose(
            run(cs.load(path), frames[:500], adapt=False), then[f"held-{name}"], rtol=0, atol=1e-6
        )
        for now, before in zip(np.split(run(cs.load(path), frames), 6), np.split(then[name], 6), strict=True):
            assert decibels(now, before) < 0.3


def test_a_version_3_matrix_that_is_now_too_large_is_kept_as_what_it_says_of_the_input():
    """Had it been lost, the next hops alone would set the weights."""
    f, frames = cs.load(ROOT / "tests/saved/version-3/whitened_middle.npz"), echo(9000, 2)[6000:]
    before, path = f.weights, np.zeros((60, 2))
    path[12:14] = [[0.5], [-0.2]]
    for piece in np.split(frames, 10):
        filtered(f, piece)
        assert decibels(f.weights - path.ravel(), before - path.ravel()) < 0.5


@pytest.mark.parametrize("name", SAVED)
def test_version_4_files_still_load_and_continue(name):
    np.testing.assert_allclose(*continuation(4, name), rtol=0, atol=1e-4)


def without(folder, version, name, words):
    with np.load(ROOT / f"tests/saved/version-{version}/{name}.npz") as arrays:
        kept = {key: value for key, value in arrays.items() if words not in key}
        assert len(kept) < len(arrays)
    np.savez(folder / "less.npz", **kept)
    return folder / "less.npz"


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(
    ("name", "words"), [("suppressed", ".gate."), ("suppressed", ".guard."), ("time", ".guard."), ("room", "half_shut")]
)
def test_passing_state_that_a_file_lacks_takes_its_starting_value(version, name, words, tmp_path):
    _, signal, run = PROCESSORS[name]
    whole, less = (
        cs.load(ROOT / f"tests/saved/version-{version}/{name}.npz"),
        cs.load(without(tmp_path, version, name, words)),
    )
    np.testing.assert_array_equal(less.response, whole.response)
    frames = signal(14000)[6000:]
    assert decibels(run(less, frames)[-2000:], run(whole, frames)[-2000:]) < 1


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(
    ("name", "words"), [("subband", "slow.weights"), ("time", "offsets"), ("whitened", "in_use"), ("clmls", "weights")]
)
def test_a_file_that_lacks_what_was_learnt_is_damaged(version, name, words, tmp_path):
    with pytest.raises(ValueError, match="damaged"):
        cs.load(without(tmp_path, version, name, words))


def test_what_would_not_load_is_never_written(tmp_path):
    f = cs.CLMS(4, mu="auto")
    f.save(tmp_path / "filter.npz")
    engine_of(f).state()["auto.step.hop.filled"][...] = 10**6
    with pytest.raises(ValueError, match="out of range"):
        f.save(tmp_path / "filter.npz")
    assert cs.load(tmp_path / "filter.npz").taps == 4


def test_a_filter_that_has_diverged_can_be_saved_and_copied(tmp_path):
    f = cs.CLMS(16, mu=1e30)
    with pytest.raises(cs.DivergenceError):
        f.process(noise(0, 3000), noise(1, 3000))
    f.save(tmp_path / "filter.npz")
    for twin in (cs.load(tmp_path / "filter.npz"), copy.copy(f)):
        np.testing.assert_array_equal(twin.weights, f.weights)


def test_a_finished_file_that_cannot_take_its_name_is_kept(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(OSError, match="Permission denied") as failure:
        cs.CLMS(8).save(tmp_path / "filter.npz")
    assert cs.load(Path(re.search("kept as (.*)", str(failure.value))[1])).taps == 8


def test_a_damaged_file_is_named_as_such(tmp_path):
    path = tmp_path / "filter.npz"
    f = cs.CLMLS(4000)
    f.weights = np.arange(4000)
    f.save(path)
    good = path.read_bytes()
    middle = len(good) // 2
    for content in (b"", b"hello", good[:middle], good[:middle] + b"\xff\xfe" + good[middle + 2 :], pickle.dumps(f)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            cs.load(path)


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    path = tmp_path / "filter.npz"
    cs.CLMS(4).save(path)
    arrays = dict(np.load(io.BytesIO(path.read_bytes())))
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | {"version": VERSION + 1})
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match=rf"version {VERSION + 1}.*upgrade"):
        cs.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "filter.npz"
    cs.CLMS(4).save(path)

    def full_disk(file, **_):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match=r"filter\.npz"):
        cs.CLMS(8).save(path)
    assert cs.load(path).taps == 4
    assert list(tmp_path.iterdir()) == [path]
