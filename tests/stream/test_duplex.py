import copy
import pickle
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import clmls_stream as cs
from benchmarks.endurance import call_on_two_clocks
from benchmarks.signals import babble, decibels, noise, room, through
from clmls_stream.stream import bridge, catch_up


def pcm(samples):
    return np.round(32767 * samples).astype("<i2").tobytes()


@pytest.mark.parametrize("ppm", [200, -200])
def test_it_rides_out_jitter_and_drift(ppm):
    minutes = list(call_on_two_clocks(ppm, 5))
    assert min(removed for removed, _ in minutes) > 25
    stats = minutes[-1][1]
    assert (stats.dropped, stats.underruns) == (0, 0)
    assert stats.drift_ppm == pytest.approx(ppm, abs=80)


def test_a_whole_reply_may_be_handed_over_at_once_as_bytes():
    duplex, reply = cs.Duplex(cs.Canceller(16000, suppress=True)), babble(0, 64000)
    echo = through(np.pad(reply, (1500, 6500)), room(1, 0))
    duplex.played(pcm(reply))
    cleaned = b"".join(duplex.heard(pcm(block)) for block in echo.reshape(-1, 320))
    assert len(cleaned) == 2 * len(echo)
    assert decibels(np.frombuffer(cleaned, "<i2") / 32768, echo) < -25


def test_clear_forgets_a_reply_that_was_cut_short():
    duplex = cs.Duplex(cs.Canceller(16000))
    duplex.played(noise(0, 160000))
    duplex.heard(np.zeros(320))
    duplex.clear()
    duplex.heard(np.zeros(3200))
    assert duplex.stats.queued == pytest.approx(0, abs=0.005)


def test_integers_saturate_and_losses_are_counted():
    duplex, x = cs.Duplex(cs.Canceller(16000)), np.sign(noise(0, 48000)) * 0.9
    duplex.played(x)
    duplex.heard(np.frombuffer(pcm(x[:32000]), "<i2"))
    flipped = np.frombuffer(pcm(-x[32000:34000]), "<i2")
    cleaned = duplex.heard(flipped)
    assert cleaned.dtype == np.int16
    assert duplex.stats.saturated > 0
    assert (np.sign(cleaned[400:500]) == np.sign(flipped[400 - 255 : 500 - 255])).all()
    duplex.played(np.zeros(200 * 16000))
    assert duplex.stats.dropped >= 80 * 16000


def test_played_does_not_wait_for_heard(monkeypatch):
    canceller, inside, done = cs.Canceller(16000), threading.Event(), threading.Event()
    duplex, verdicts = cs.Duplex(canceller), []

    def slow(primary, _):
        inside.set()
        verdicts.append(done.wait(20))
        return primary

    monkeypatch.setattr(canceller, "process", slow)
    hearing = threading.Thread(target=duplex.heard, args=(np.zeros(160),))
    hearing.start()
    inside.wait(20)
    duplex.played(np.zeros(160))
    done.set()
    hearing.join()
    assert verdicts == [True]


def test_bad_blocks_say_what_is_wrong():
    duplex = cs.Duplex(cs.Canceller(16000))
    with pytest.raises(ValueError, match="the played block"):
        duplex.played(np.zeros((4, 3)))
    with pytest.raises(TypeError, match="uint8"):
        duplex.heard(np.zeros(4, np.uint8))


RATE, BLOCK = 16000, 320


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now
    for module in (bridge, catch_up):
        monkeypatch.setattr(module, "time", clock)
    return clock


def reply(seed, seconds=8, sounding=np.inf):
    """What is handed over, and the microphone's signal."""
    far = babble(seed, seconds * RATE) + noise(seed, seconds * RATE) / 300
    return far, through(far * (np.arange(len(far)) < sounding * RATE), room(seed, 1300)) + noise(9, len(far)) / 1e4


def listen(duplex, clock, microphone, gap=(0, 0), is_lost=True, at=None):
    """In real time, but for a gap whose blocks are lost, or come at its end. `at` is called with each second."""
    cleaned = np.zeros(len(microphone) + 255)
    for start in range(0, len(microphone), BLOCK):
        in_gap = gap[0] * RATE <= start < gap[1] * RATE
        clock.now = gap[1] if in_gap else (start + BLOCK) / RATE
        if at:
            at(start / RATE)
        if not (in_gap and is_lost):
            cleaned[start : start + BLOCK] = duplex.heard(microphone[start : start + BLOCK])
    return cleaned[255:]


def removed(microphone, cleaned, start, stop):
    span = slice(int(start * RATE), int(stop * RATE))
    return decibels(microphone[span], cleaned[span])


@pytest.mark.parametrize("gap", [(3, 3.1), (3, 4.5), (2, 6), (0, 2)])
@pytest.mark.parametrize("is_lost", [True, False], ids=["lost", "held up"])
def test_a_queued_reply_is_still_cancelled_after_a_gap_in_the_capture(clock, gap, is_lost):
    duplex, (far, microphone) = cs.Duplex(cs.Canceller(RATE, suppress=True)), reply(1)
    duplex.played(far)
    assert removed(microphone, listen(duplex, clock, microphone, gap, is_lost), gap[1] + 0.6 * is_lost, 7.9) > 30
    stats = duplex.stats
    assert stats.dropped / RATE == pytest.approx((gap[1] - gap[0]) * is_lost, abs=0.03)
    assert [message.startswith("capture paused") for message in stats.warnings] == [True] * is_lost


@pytest.mark.parametrize("gap", [2.0, 4.0])
def test_a_chance_match_at_the_wrong_place_is_put_right(clock, gap):
    duplex, (far, _) = cs.Duplex(cs.Canceller(RATE, suppress=True)), reply(1)
    microphone = through(far, room(1, 1300)) + noise(9, len(far)) / 1e4
    microphone[int(gap * RATE) :][: RATE // 5] = microphone[RATE // 10 :][: RATE // 5]  # it opens on an earlier sound
    duplex.played(far)
    assert removed(microphone, listen(duplex, clock, microphone, (0, gap)), gap + 1.2, 7.9) > 30


def test_with_no_echo_to_go_by_the_clock_says_what_is_stale(clock):
    duplex = cs.Duplex(cs.Canceller(RATE))
    duplex.played(babble(0, 20 * RATE))
    listen(duplex, clock, noise(0, 8 * RATE) / 1e4, gap=(1, 4))
    assert duplex.stats.queued == pytest.approx(12, abs=0.05)


def test_a_replay_that_keeps_no_time_loses_nothing(clock):
    duplex, (far, microphone) = cs.Duplex(cs.Canceller(RATE, suppress=True)), reply(2)
    duplex.played(np.r_[np.zeros(3 * RATE), far])
    clock.now = 9.0
    microphone = np.r_[noise(0, 3 * RATE) / 1e4, microphone]
    cleaned = np.concatenate([duplex.heard(block) for block in microphone.reshape(-1, BLOCK)])
    assert duplex.stats.dropped == 0
    assert removed(microphone, cleaned, 5, 11) > 30


def test_playback_that_nobody_captured_is_dropped_at_once(clock):
    duplex = cs.Duplex(cs.Canceller(RATE))
    for number in range(250):
        clock.now = number * BLOCK / RATE
        duplex.played(noise(number, BLOCK) / 10)
    duplex.heard(np.zeros(BLOCK))
    assert duplex.stats.queued < 0.06
    assert duplex.stats.dropped > 4.9 * RATE


@pytest.mark.parametrize("buffered", [0, 0.1, 0.3, 0.45])
def test_what_the_device_plays_after_clear_is_cancelled_and_the_talker_stays(clock, buffered):
    far, echo = reply(3, 6, sounding=4 + buffered)
    talker = np.pad(through(noise(4, 2 * RATE), [0.01, 0.01]), (int(3.7 * RATE), int(0.3 * RATE)))
    for near, suppress in ((0, True), (talker, False)):
        duplex, clock.now = cs.Duplex(cs.Canceller(RATE, suppress=suppress)), 0
        duplex.played(far)
        cleaned = listen(duplex, clock, echo + near, at=lambda second, duplex=duplex: second == 4 and duplex.clear())
        assert removed(echo if suppress else talker, cleaned - near, 4, 5) > (25 if suppress else 18)


def test_bytes_may_be_cut_anywhere():
    far, microphone = (pcm(signal) for signal in reply(5, 2))
    whole, chopped = (cs.Duplex(cs.Canceller(RATE)) for _ in range(2))
    whole.played(far)
    for start in range(0, len(far), 4063):
        chopped.played(far[start : start + 4063])
    pieces = [chopped.heard(microphone[start : start + 641]) for start in range(0, len(microphone), 641)]
    assert b"".join(pieces) == b"".join(map(whole.heard, np.frombuffer(microphone, "V640").tolist()))


def test_clear_forgets_half_a_sample_too():
    duplex = cs.Duplex(cs.Canceller(RATE))
    duplex.played(b"\1")
    duplex.clear()
    far, microphone = reply(5, 4)
    duplex.played(pcm(far))
    assert removed(microphone, duplex.heard(microphone), 3, 4) > 20


def test_nan_in_the_playback_is_counted_and_costs_only_itself():
    far, microphone = reply(6, 4)
    far[[100, 200, 300]] = np.nan, np.inf, -np.inf
    canceller = cs.Canceller(RATE)
    duplex = cs.Duplex(canceller)
    duplex.played(far)
    assert removed(microphone, duplex.heard(microphone), 3, 4) > 20
    assert (duplex.stats.nonfinite, canceller.stats.nonfinite) == (3, 0)  # the resampler would have spread them


@pytest.mark.parametrize("width", [0, 0.05, 0.3, 1, 5])
def test_stereo_bytes_into_one_reference_are_warned_of(width):
    middle, side = babble(0, 2 * RATE), width * babble(1, 2 * RATE)
    data, duplex = pcm(np.column_stack([middle + side, middle - side]) / 4), cs.Duplex(cs.Canceller(RATE))
    with pytest.warns(UserWarning, match="two interleaved channels") as caught:
        for start in range(0, len(data), 1001):
            duplex.played(data[start : start + 1001])
    assert len(caught) == 1
    assert "references=2" in duplex.stats.warnings[0]


@pytest.mark.parametrize("sound", [babble(0, RATE), noise(0, RATE) / 10, np.sin(np.arange(RATE)) / 2])
def test_one_channel_is_not(sound):
    duplex = cs.Duplex(cs.Canceller(RATE))
    duplex.played(pcm(sound))
    assert duplex.stats.warnings == ()


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_goes_on_as_the_original_does(clock, duplicate):
    duplex, (far, microphone) = cs.Duplex(cs.Canceller(RATE, suppress=True), 24000), reply(7, 3)
    duplex.played(np.repeat(far, 3)[::2])
    duplex.heard(microphone[:RATE])
    twin = duplicate(duplex)
    np.testing.assert_array_equal(twin.heard(microphone[RATE:]), duplex.heard(microphone[RATE:]))
    assert twin.stats == duplex.stats
