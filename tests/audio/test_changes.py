import warnings

import numpy as np
import pytest

import clmls_stream as cs
from benchmarks import changes
from benchmarks.measures import ours
from tests.support import babble, decibels, noise, room, through

RATE = 16000
FLOORS = {  # dB: linear, suppressed
    "first second of echo": (0, 30),
    "settled": (35, 42),
    "second after the volume doubles": (12, 24),
    "second after it falls to a third": (10, 24),
    "1 to 3 s after unmuting": (15, 33),
    "delay jumps by 40 ms every 3 s": (14, 22),
    "each reply 30 ms later than the last": (10, 20),
    "10 ms slips every second": (10, 25),
    "0.9 s of delay": (28, 40),
    "resonant loudspeaker, from 2 to 5 s": (22, 35),
    "talker as loud as the echo": (28, 15),
    "talker on headphones, first 3 s": (25, 3),
    "talker on headphones, later": (28, 28),
}
CALLS = [changes.calls(lambda seed, count, _: babble(seed, count) / 1.4, seed) for seed in (11, 12, 13)]


@pytest.mark.parametrize("suppress", [False, True])
@pytest.mark.parametrize("case", FLOORS)
def test_calls_that_start_stop_and_change(case, suppress):
    assert np.median([changes.score(ours(suppress=suppress), calls[case]) for calls in CALLS]) > FLOORS[case][suppress]


def test_what_the_suppressor_removes_is_filled_with_noise_like_the_rooms():
    far, hiss = noise(0, 8 * RATE) / 10 * (np.arange(8 * RATE) > 3 * RATE), noise(1, 8 * RATE) / 1000
    output = ours(suppress=True)(through(far, room(1, 500)) + hiss, far)[-2 * RATE : -RATE]
    assert -12 < decibels(output, hiss) < 2


@pytest.mark.parametrize("options", [{}, {"suppress": True}, {"engine": "time", "tail": 0.06}], ids=str)
def test_each_of_several_microphones_is_as_clean_as_on_its_own(options):
    far = babble(0, 8 * RATE)
    heard = np.column_stack([through(far, room(seed, 2000 + 3 * seed)) / (1 + seed) for seed in range(4)])
    heard += 1e-4 * noise(9, heard.shape)
    together = ours(channels=4, **options)(heard, far)[-3 * RATE :]
    for channel, microphone in enumerate(heard.T):
        assert decibels(together[:, channel], ours(**options)(microphone, far)[-3 * RATE :]) < 1.5


def test_max_delay_says_how_late_an_echo_is_looked_for():
    far = babble(0, 12 * RATE)
    echo, usual, patient = through(far, room(1, 2 * RATE)), cs.Canceller(RATE), cs.Canceller(RATE, max_delay=2.5)
    for canceller in (usual, patient):
        canceller.process(echo, far)
    assert "raise max_delay" in usual.stats.warnings[0]
    assert (patient.stats.delay, patient.stats.warnings) == (pytest.approx(2, abs=1e-3), ())


@pytest.mark.parametrize("mishap", ["click", "louder", "quieter"])
def test_the_time_engine_recovers_from_a_mishap_in_its_reference(mishap):
    x = noise(0, 8 * RATE) / 1000
    heard, reference = through(x, room(1, 10, 100)) + noise(2, len(x)) / 1e6, x.copy()
    if mishap == "click":
        reference[4 * RATE] = 1
    else:
        reference[4 * RATE :] *= 30 if mishap == "louder" else 1 / 30
    output = ours(tail=0.016)(heard, reference)
    assert decibels(heard, output[6 * RATE : 7 * RATE]) > 25


def test_an_explicit_tail_must_agree_with_the_constraints():
    with pytest.raises(ValueError, match="constraints are on 64 weights"):
        cs.Canceller(RATE, tail=0.2, constraints=cs.Constraints.linear_phase(64))


def test_constraints_overrule_the_first_releases_default_tail_with_a_warning():
    with pytest.warns(UserWarning, match="tail=0.25 is ignored.*64 taps") as caught:
        canceller = cs.Canceller(RATE, tail=0.25, constraints=cs.Constraints.linear_phase(64))
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        canceller.reset()
    assert canceller.response.shape == (64, 1)


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_bytes_are_refused_with_what_to_do(kind):
    with pytest.raises(TypeError, match="frombuffer"):
        cs.Canceller(RATE).process(kind(bytes(320)), np.zeros(320))
