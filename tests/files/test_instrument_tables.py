"""Tables as oscilloscopes, biosignal boards and loggers write them."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import clmls_stream as cs
from benchmarks.signals import noise, tone

COUNT = 900
N = np.arange(COUNT)
A, B = (np.round(tone(50, COUNT, 400, 2) + noise(seed, COUNT) / 10, 3) for seed in (0, 1))


def table(head, *columns, separator=","):
    return head + "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def read(tmp_path, content, name="export.csv"):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        with cs.open_recording(tmp_path / name) as recording:
            return recording, recording.read(), " ".join(str(warning.message) for warning in said)


JITTER = np.random.default_rng(2).uniform(0, 0.004, COUNT)
WITH_A_RATE = {
    "whole milliseconds": (table("millis,a,b\n", (N * 1.024).astype(int), A, B), 976.56),
    "jitter": (table("time,a,b\n", np.round(N / 200 + JITTER, 5), A, B), 200),
    "batches": (table("time,a,b\n", N // 10 / 40, A, B), 400),
    "units in the cells": (table("time,a,b\n", [f"{2.5 * n} ms" for n in N], A, B), 400),
    "a stated rate wins": (table("# Sampling rate: 199 Hz\ntime,a,b\n", np.round(N / 200 + JITTER, 5), A, B), 199),
    "a comment": (table("%Sample Rate = 400.0 Hz\na,b\n", A, B), 400),
    "a field": (table("Sample Rate,400 hertz\n\na,b\n", A, B), 400),
    "an interval": (table("Sample Interval,2.5e-3\na,b\nmV,mV\n", A, B), 400),
    "an increment": (table("X,a,b,Start,Increment\nSequence,Volt,Volt,-1.0e-1,2.5e-3\n", N, A, B), 400),
    "json": (
        table('# {"box": {"sampling rate": 400, "column": ["nSeq", "a", "b"]}}\n', N % 16, A, B, separator="\t"),
        400,
    ),
    "a counter that wraps": (table("time,packet,a,b\n", N / 400, N % 256, A, B), 400),
    "a second clock": (table("time,device clock [ns],a,b\n", N / 400, 6 * 10**17 + 2500000 * N, A, B), 400),
}


@pytest.mark.parametrize("name", ["export.csv", "export.log", "export.lvm", "export.xyz"])
@pytest.mark.parametrize("kind", WITH_A_RATE)
def test_the_rate_the_names_and_only_the_signals_are_found(tmp_path, kind, name):
    content, rate = WITH_A_RATE[kind]
    recording, samples, said = read(tmp_path, content, name)
    assert recording.samplerate == pytest.approx(rate, rel=1e-3)
    assert (list(recording.names), said) == (["a", "b"], "")
    np.testing.assert_array_equal(samples, np.column_stack([A, B]))


def test_an_unnamed_epoch_column_is_the_clock(tmp_path):
    recording, samples, _ = read(tmp_path, table("", N % 256, A, B, np.round(1.8e9 + N / 400, 4)))
    assert recording.samplerate == pytest.approx(400, rel=1e-3)
    np.testing.assert_array_equal(samples, np.column_stack([A, B]))


@pytest.mark.parametrize(
    "content",
    [table("time,a\n0,0\n", 1.8e9 + N / 400, A), table("time,a\n", N / 400 - 0.01 * (N == 500), A)],
    ids=["a row of zeros", "one step back"],
)
def test_a_stumble_of_the_clock_is_only_a_warning(tmp_path, content):
    recording, samples, said = read(tmp_path, content)
    assert recording.samplerate == pytest.approx(400, rel=1e-3)
    np.testing.assert_array_equal(samples[-COUNT:, 0], A)
    assert said


def test_an_over_range_cell_is_a_missing_value(tmp_path):
    _, samples, said = read(tmp_path, table("time,a\n", N / 400, [*A[:300], "∞", *A[301:]]))
    assert np.flatnonzero(~np.isfinite(samples)).tolist() == [300]
    assert said


def test_counters_and_clocks_are_written_back_unchanged(cli):
    content = table("packet,time,a,device clock [ns]\n", N % 256, N / 400, A, 6 * 10**17 + 2500001 * N)
    Path("in.csv").write_text(content)
    assert cli("hum", "in.csv", "-o", "out.csv").status == 0
    before, after = (np.loadtxt(name, str, delimiter=",", skiprows=1) for name in ("in.csv", "out.csv"))
    np.testing.assert_array_equal(after[:, [0, 1, 3]], before[:, [0, 1, 3]])
    assert after[:, 2].astype(float).std() < 0.2


def test_columns_named_1_and_2_are_different_columns_and_volts_are_not_clipped(cli):
    volts = np.round(A / 2, 3)
    Path("in.csv").write_text(table("time,1,2\n", N / 400, volts, np.round(noise(5, COUNT), 3)))
    summary = cli("cancel", "in.csv", "--primary", 1, "--reference-channel", 2, "-o", "out.npy", "--json").json
    assert np.load("out.npy").std() == pytest.approx(volts.std(), rel=0.2)
    assert abs(volts).max() > 1
    assert summary["clipped"] == 0


def test_a_doubtful_unit_is_asked_for(cli):
    Path("in.csv").write_text(table("timer,a\n", N * 7.8125, A))
    assert "--samplerate" in cli("hum", "in.csv", "-o", "out.csv").error
