"""Ctrl-C can come between any two lines of Python."""

import copy
import sys
import threading
from contextlib import suppress

import pytest

import clmls_stream as cs
from benchmarks.signals import decibels
from tests.processors import PROCESSORS


def traced(action, stop_at=None):
    """Returns the lines of the package that ran. It is interrupted as it comes to `stop_at`."""
    lines = {}

    def trace(frame, event, _):
        if event == "line":
            lines[place := (frame.f_code.co_filename, frame.f_lineno)] = None
            if place == stop_at:
                raise KeyboardInterrupt
        return trace if "clmls_stream" in frame.f_code.co_filename else None

    sys.settrace(trace)
    try:
        with suppress(KeyboardInterrupt):
            action()
    finally:
        sys.settrace(None)
    return list(lines)


def in_another_thread(action, processor):
    """A lock that was left held would stop it."""
    results = []
    thread = threading.Thread(target=lambda: results.append(action(processor)), daemon=True)
    thread.start()
    thread.join(60)
    return results[0]


QUICK = ("whitened", "iq")


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in PROCESSORS]
)
@pytest.mark.parametrize("before", [700, 4000])
def test_wherever_it_is_interrupted_a_processor_can_be_saved_and_goes_on(name, before, tmp_path):
    make, signal, run = PROCESSORS[name]
    frames, original = signal(11300 + before), make()
    calm = run(make(), frames)[-1000:]
    run(original, frames[:before])
    block, rest, model = frames[before : before + 2500], frames[before + 2500 :], copy.copy(original)
    for index, line in enumerate(traced(lambda: run(model, block))):
        processor = copy.copy(original)
        traced(lambda: run(processor, block), line)  # noqa: B023
        twin = in_another_thread(copy.copy, processor)
        if index % 16 == 0:
            processor.save(tmp_path / "saved.npz")
            twin = cs.load(tmp_path / "saved.npz")
        for one in processor, twin:
            assert decibels(run(one, rest)[-1000:], calm) < 6, line
