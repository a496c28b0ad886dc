import copy
import io
import json
import pickle
import tracemalloc

import numpy as np
import pytest

import clmls_stream as cs
from tests.processors import PROCESSORS
from tests.support import ROOT, cuts, decibels

COUNT = 9000


@pytest.fixture(params=PROCESSORS)
def case(request):
    make, signal, run = PROCESSORS[request.param]
    return make, signal(COUNT), run


def test_the_output_does_not_depend_on_the_blocks(case):
    make, frames, run = case
    processor = make()
    pieces = np.concatenate([run(processor, frames[part]) for part in cuts(0, COUNT, 40)])
    np.testing.assert_allclose(pieces, run(make(), frames), rtol=0, atol=1e-8)


def test_reset_returns_to_construction(case):
    make, frames, run = case
    processor = make()
    first = run(processor, frames)
    processor.reset()
    np.testing.assert_array_equal(run(processor, frames), first)


def through_a_file(processor, folder):
    processor.save(folder / "state")
    return cs.load(folder / "state")


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda p, _: copy.copy(p),
        lambda p, _: copy.deepcopy(p),
        lambda p, _: pickle.loads(pickle.dumps(p)),
        through_a_file,
    ],
    ids=["copy", "deepcopy", "pickle", "save"],
)
def test_a_copy_continues_as_the_original(case, duplicate, tmp_path):
    make, frames, run = case
    original = make()
    start = run(original, frames[:5003])
    twin = duplicate(original, tmp_path)
    np.testing.assert_allclose(run(twin, frames[5003:]), run(original, frames[5003:]), rtol=0, atol=1e-12)
    assert twin.stats.samples == COUNT
    twin.reset()
    np.testing.assert_array_equal(run(twin, frames[:5003]), start)


def test_any_kind_of_array_works_and_is_left_alone(case):
    make, frames, run = case
    frames = np.round(1000 * frames[:2000])
    expected, kept = run(make(), frames), frames.copy()
    frozen = frames.copy()
    frozen.flags.writeable = False
    forms = [frames.tolist(), np.asfortranarray(frames), np.repeat(frames, 2, axis=0)[::2], frozen]
    forms += [frames.astype(frames.dtype.newbyteorder())] + (
        [] if np.iscomplexobj(frames) else [frames.astype(np.int16)]
    )
    for form in forms:
        if isinstance(form, list) and run.__name__ != "whole":
            form = ListColumns(frames)
        np.testing.assert_array_equal(run(make(), form), expected)
    np.testing.assert_array_equal(frames, kept)


class ListColumns:
    def __init__(self, frames):
        self.frames = frames

    def __getitem__(self, index):
        return self.frames[index].tolist()


@pytest.mark.parametrize("scale", [2.0**-33, 2.0**33])
def test_the_level_does_not_matter(case, scale):
    make, frames, run = case
    expected = run(make(), frames)
    assert decibels(run(make(), frames * scale) / scale - expected, expected) < -50


def test_bad_values_are_zeros_and_are_counted(case):
    make, frames, run = case
    zeroed, spoiled = frames.copy(), frames.copy()
    for row, column, value in ((100, 0, np.nan), (4000, 1, np.inf), (8990, 1, -np.inf)):
        zeroed[row, column], spoiled[row, column] = 0, value
    processor = make()
    np.testing.assert_allclose(run(processor, spoiled), run(make(), zeroed), rtol=0, atol=1e-12)
    assert processor.stats.nonfinite == 3
    assert np.isfinite(run(copy.copy(processor), frames)).all()


def test_silence_and_subnormals_are_survived(case):
    make, frames, run = case
    processor = make()
    assert not run(processor, np.zeros_like(frames)).any()
    assert np.isfinite(run(processor, frames * 1e-310)).all()
    late = slice(-2000, None)
    assert decibels(run(processor, frames)[late], run(make(), frames)[late]) < 3


def test_a_wrong_block_changes_nothing(case):
    make, frames, run = case
    processor, untouched = make(), make()
    for one in (processor, untouched):
        run(one, frames[:1000])
    for wrong in (np.zeros((10, 7)), np.full(frames[:10].shape, "x")):
        with pytest.raises((ValueError, TypeError), match=r"got|has"):
            run(processor, wrong)
    np.testing.assert_array_equal(run(processor, frames[1000:]), run(untouched, frames[1000:]))


def test_memory_does_not_grow(case):
    make, frames, run = case
    processor = make()
    tracemalloc.start()
    sizes = []
    for _ in range(4):
        run(processor, frames)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[3] - sizes[1] < 30_000


@pytest.mark.parametrize("name", PROCESSORS)
def test_version_1_files_still_load_and_continue(name):
    _, signal, run = PROCESSORS[name]
    folder = ROOT / "tests" / "saved" / "version-1"
    processor = cs.load(folder / f"{name}.npz")
    assert processor.stats.samples == 6000
    with np.load(folder / "continuations.npz") as expected:
        np.testing.assert_allclose(run(processor, signal(COUNT)[6000:6200]), expected[name], rtol=0, atol=1e-4)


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
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | {"version": 2})
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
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
