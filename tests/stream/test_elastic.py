"""The one policy for a queue that runs long or dry, and the joining of two inputs that rests on it."""

import numpy as np
import pytest

from benchmarks.signals import noise
from clmls_stream.live.second_input import SecondInput
from clmls_stream.stream.clocks import Governor
from clmls_stream.stream.elastic import ElasticQueue

RATE, BLOCK = 8000, 80


def after_a_step(sound, seconds):
    """The level steps after a second, and comes back by as much as is mended."""
    queue, pulled = ElasticQueue(1, RATE, RATE, Governor(0.002, 0.005, target=0)), []
    queue.place(0)
    for number, block in enumerate(sound.reshape(-1, BLOCK, 1)):
        queue.push(block)
        queue.steer((number >= 100) * (seconds - np.sign(seconds) * queue.lost / RATE), BLOCK / RATE)
        pulled.append(queue.pull(queue.ready)[:, 0])
    return np.concatenate(pulled), queue


@pytest.mark.parametrize("seconds", [0.03, -0.03])
def test_a_step_waits_for_a_silence_longer_than_the_gaps_in_a_word(seconds):
    word = np.r_[noise(0, RATE // 2), np.zeros(RATE // 10)] / 10
    speech = np.tile(word, 8)[: -RATE // 10]
    out, queue = after_a_step(np.r_[speech, np.zeros(RATE), word], seconds)
    np.testing.assert_allclose(out[: len(speech)], speech, atol=1e-12)
    assert np.flatnonzero(out[len(speech) :])[0] == pytest.approx(RATE * (1 - seconds), abs=3)
    assert (queue.dropouts, queue.lost, queue.slipped) == (1, pytest.approx(240, abs=3), 0)


@pytest.mark.parametrize(("seconds", "mended_by"), [(0.03, 11), (0.3, 4)])
def test_a_sound_with_no_silence_is_cut_in_the_end_and_the_sooner_the_longer_the_queue(seconds, mended_by):
    assert after_a_step(noise(0, (mended_by - 2) * RATE), seconds)[1].lost == 0
    assert after_a_step(noise(0, mended_by * RATE), seconds)[1].lost == pytest.approx(seconds * RATE, rel=0.02)


def join(arrivals):
    """Each arrival is the frames of (microphone, reference) so far. Both count up from 1."""
    joiner, joined, before = SecondInput(1, 1, RATE, 0.01), [], (0, 0)
    for counts in arrivals:
        joined.append(joiner.join(*(np.arange(a, b)[:, None] + 1.0 for a, b in zip(before, counts, strict=True))))
        before = counts
    return np.concatenate(joined), joiner


def test_late_arrivals_of_either_input_move_nothing():
    lateness = np.random.default_rng(0).integers(0, 7, (2000, 2)) * (np.arange(2000) % 20 == 19)[:, None]
    joined, joiner = join(np.maximum.accumulate(BLOCK * (np.arange(1, 2001)[:, None] - lateness)))
    microphone, reference = joined[200:].T
    assert np.array_equal(np.diff(microphone), np.ones(len(microphone) - 1))
    assert np.ptp(reference - microphone) == 0
    assert 0 < (reference - microphone)[0] <= 80  # early, and never late
    assert joiner.dropouts == 0


@pytest.mark.parametrize("stopped", [0, 1], ids=["microphone", "reference"])
def test_when_one_input_stops_for_a_while_the_other_is_placed_again(stopped):
    steps = np.full((1000, 2), BLOCK)
    steps[300:600, stopped] = 0
    joined, joiner = join(steps.cumsum(axis=0))
    microphone, reference = joined.T
    assert np.array_equal(microphone[microphone > 0], np.arange(1, microphone.max() + 1))
    assert 0 < reference[-1] - microphone[-1] + (2 * stopped - 1) * 300 * BLOCK <= 80
    assert joiner.dropouts == 1
