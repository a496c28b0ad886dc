"""With the default tail, the fast and the slow filter share their late taps in the treble."""

import copy

import numpy as np
import pytest
from scipy import signal

import clmls_stream as cs
from benchmarks.signals import decibels, noise
from clmls_stream.core.processor import engine_of

RATE = 16000
TREBLE = signal.butter(8, 3500, "high", fs=RATE, output="sos")
PLAYED = 0.05 * noise(0, 8 * RATE)
LATE = 0.3 * np.roll(PLAYED, 800 + RATE // 5)  # a reflection 0.2 s after the direct sound
HEARD = 0.7 * np.roll(PLAYED, 800) + LATE + 1e-4 * noise(1, len(PLAYED))
HALF = len(PLAYED) // 2


def test_a_late_reflection_is_learnt_and_is_in_the_response():
    canceller = cs.Canceller(RATE)
    left = canceller.process(HEARD, PLAYED)
    assert decibels(*signal.sosfilt(TREBLE, [HEARD, left])[:, -RATE:]) > 35
    assert canceller.response[[800, 800 + RATE // 5], 0] == pytest.approx([0.7, 0.3], abs=0.01)


def test_the_reflection_is_still_known_after_a_jump_in_the_delay():
    """Learning it afresh takes two seconds, and without it 9 dB are removed."""
    heard = np.r_[HEARD[: 6 * RATE], np.roll(HEARD, 640)[6 * RATE :]]
    left = cs.Canceller(RATE).process(heard, PLAYED)
    assert decibels(*signal.sosfilt(TREBLE, [heard, left])[:, round(6.3 * RATE) : round(6.6 * RATE)]) > 20


def test_a_copy_continues_exactly():
    canceller = cs.Canceller(RATE)
    canceller.process(HEARD[:RATE], PLAYED[:RATE])
    twin, rest = copy.copy(canceller), (HEARD[RATE:HALF], PLAYED[RATE:HALF])
    np.testing.assert_array_equal(twin.process(*rest), canceller.process(*rest))


def test_a_state_with_two_whole_filters_keeps_its_estimate():
    """As released versions saved it. The fast filter is well ahead, since the reflection has only just come."""
    whole, shared, heard = (
        cs.Canceller(RATE, tail=0.25),
        cs.Canceller(RATE),
        HEARD - LATE * (np.arange(2 * HALF) < RATE),
    )
    whole.process(heard[:HALF], PLAYED[:HALF])
    whole.process(heard[HALF:][:RATE], PLAYED[HALF:][:RATE], adapt=False)
    state = {name: np.array(value) for name, value in engine_of(whole).state().items()}
    assert abs(state["engine.fast.weights"] - state["engine.slow.weights"])[..., 40:, 64:].max() > 0.01
    engine_of(shared).restore(state)
    rest = heard[HALF + RATE :], PLAYED[HALF + RATE :]
    np.testing.assert_allclose(shared.process(*rest, adapt=False), whole.process(*rest, adapt=False), atol=1e-6)
