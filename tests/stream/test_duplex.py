import threading

import numpy as np
import pytest

import clmls_stream as cs
from benchmarks.endurance import call_on_two_clocks
from tests.support import babble, decibels, noise, room, through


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
    with pytest.raises(ValueError, match="3 bytes"):
        duplex.played(b"abc")
    with pytest.raises(TypeError, match="uint8"):
        duplex.heard(np.zeros(4, np.uint8))
