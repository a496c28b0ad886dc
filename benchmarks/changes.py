"""Simulated calls that start, stop and change. Each case gives what is played and heard, and the stretch to score."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import soxr
from scipy import signal

from .measures import RATE, Cancel
from .signals import decibels, noise, room, through

Voice = Callable[[int, int, bool], np.ndarray]  # (seed, samples, the other speaker) → speech with an RMS of about 0.05
COUNT = 14 * RATE
TIME = np.arange(COUNT) / RATE


class Call(NamedTuple):
    played: np.ndarray
    echo: np.ndarray
    start: float
    stop: float
    talker: np.ndarray | None = None  # if there is one, it is scored and the echo is not


def _echo(seed: int, sound: np.ndarray) -> np.ndarray:
    return through(sound, room(seed, 1500 + 97 * seed, 2400))


def _later(sound: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return sound[np.maximum(0, np.arange(COUNT) - samples.astype(int))]


def _ringing(sound: np.ndarray) -> np.ndarray:
    return sound / 8 + 4 * signal.lfilter(*signal.iirpeak(900, 12, RATE), sound)


def calls(voice: Voice, seed: int) -> dict[str, Call]:
    far, near = voice(seed, COUNT, False), voice(seed + 50, COUNT, True)
    reply, replies, echo = far * (TIME > 1), far * (TIME % 5 < 2.5), _echo(seed, far)
    idling, overdriven = 1.6 * far * (TIME > 2) + 3e-4 * noise(seed, COUNT), np.tanh(10 * far + 2 * far.clip(0)) / 10
    return {
        "first second of echo": Call(reply, _echo(seed, reply), 1.1, 2.1),
        "first second after a noisy wait": Call(idling, _echo(seed, idling) + 3e-3 * noise(seed + 1, COUNT), 2.1, 3.1),
        "settled": Call(far, echo, 9, 14),
        "second after the volume doubles": Call(far, _echo(seed, far * np.where(TIME > 9, 2, 1)), 9.1, 10.1),
        "second after it falls to a third": Call(far, _echo(seed, far / np.where(TIME > 9, 3, 1)), 9.1, 10.1),
        "1 to 3 s after unmuting": Call(far, _echo(seed, far * (TIME > 6)), 7, 9),
        "delay jumps by 40 ms every 3 s": Call(far, _later(echo, TIME // 3 % 2 * 640), 6, 14),
        "each reply 30 ms later than the last": Call(replies, _later(_echo(seed, replies), TIME // 5 * 480), 5, 14),
        "10 ms slips every second": Call(far, _later(echo, TIME // 1 * 160), 5, 14),
        "clocks 200 ppm apart": Call(far, soxr.resample(echo, RATE, 1.0002 * RATE)[:COUNT], 9, 14),
        "0.9 s of delay": Call(far, _later(echo, np.full(COUNT, 12800)), 9, 14),
        "resonant loudspeaker, from 2 to 5 s": Call(far, _ringing(echo), 2, 5),
        "distorting loudspeaker": Call(far, _echo(seed, overdriven), 9, 14),
        "talker as loud as the echo": Call(far, echo, 9, 14, 0.7 * near * (TIME > 9)),
        "talker on headphones, first 3 s": Call(far, 0 * echo, 0, 3, near),
        "talker on headphones, later": Call(far, 0 * echo, 3, 14, near),
    }


def score(cancel: Cancel, call: Call) -> float:
    """The dB by which the microphone is turned down, or the talker's SDR. Noise lies 45 dB below the speech."""
    stop = min(COUNT, round(call.stop * RATE) + 400)
    heard = (call.echo + 2.8e-4 * noise(99, COUNT) + (0 if call.talker is None else call.talker))[:stop]
    output, part = cancel(heard, call.played[:stop]), slice(round(call.start * RATE), round(call.stop * RATE) - 400)
    if call.talker is None:
        return decibels(heard[part], output[part])
    alone = cancel(call.talker[:stop], np.zeros(stop))[part]
    return decibels(alone, output[part] - alone)
