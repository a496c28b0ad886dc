"""How a canceller is scored on the real recordings. docs/measurements.md defines each measure."""

import json
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr
from scipy import signal

import clmls_stream as cs

from . import peers

RATE = 16000
PAIRS = [
    "far_drift",
    "far_delayed",
    "far_clipped",
    "far_moving",
    "both",
    "both_moving",
    "both_loud_reference",
    "both_delayed",
    "near_only",
]
Cancel = Callable[[np.ndarray, np.ndarray], np.ndarray]


def folder() -> Path:
    if not os.environ.get("CLMLS_RECORDINGS"):
        raise SystemExit("Set CLMLS_RECORDINGS to the folder of recordings; docs/measurements.md lists them.")
    return Path(os.environ["CLMLS_RECORDINGS"])


@cache
def read(name: str) -> np.ndarray:
    samples, rate = soundfile.read(folder() / name)
    return samples if rate == RATE else soxr.resample(samples, rate, RATE)


def devices() -> list[str]:
    return sorted(path.name.removesuffix("_mic.wav") for path in folder().glob("echo-devices/*_mic.wav"))


def pair(name: str) -> tuple[np.ndarray, np.ndarray]:
    stem = f"{'echo' if name in PAIRS else 'echo-devices'}/{name}"
    microphone, reference = read(f"{stem}_mic.wav"), read(f"{stem}_ref.wav")
    length = min(len(microphone), len(reference))
    return microphone[:length], reference[:length]


def held_out() -> list[tuple[np.ndarray, np.ndarray]]:
    """Devices that nothing may be tuned on."""
    names = sorted(f"echo-check/{path.name}" for path in folder().glob("echo-check/*_mic.flac"))
    pairs = [(read(name), read(name.replace("_mic.", "_ref."))) for name in names]
    return [(microphone[: len(reference)], reference[: len(microphone)]) for microphone, reference in pairs]


def speech(length: int, speaker: str = "") -> np.ndarray:
    clips = [
        read(f"speech/{path.name}") for path in sorted(folder().glob("speech/cmu_arctic*.wav")) if speaker in path.name
    ]
    return np.resize(np.concatenate(clips), length)


def voice(seed: int, length: int, rival: bool = False) -> np.ndarray:
    """Real speech by one of two speakers, from a place that the seed chooses."""
    samples = speech(length + 20 * RATE, "axb" if rival else "aew")[np.random.default_rng(seed).integers(20 * RATE) :][
        :length
    ]
    return 0.05 * samples / samples.std()


def line_echo_paths() -> dict[str, np.ndarray]:
    paths = json.loads((folder() / "speech/g168_echo_paths.json").read_text())
    return {name: path["gain"] * np.array(path["taps"]) for name, path in paths.items()}


def ours(samplerate: float = RATE, **options: Any) -> Cancel:
    """A fresh `Canceller` for each call, with its latency removed."""

    def cancel(primary: np.ndarray, reference: np.ndarray) -> np.ndarray:
        canceller = cs.Canceller(samplerate, **options)
        late = canceller.latency
        padded = (np.concatenate([part, np.zeros((late, *part.shape[1:]))]) for part in (primary, reference))
        return canceller.process(*padded)[late:]

    return cancel


def late_energy(samples: np.ndarray) -> float:
    filtered = signal.sosfilt(signal.butter(4, 200, "highpass", fs=RATE, output="sos"), samples)
    return float(np.sum(filtered[len(samples) // 2 :] ** 2)) + 1e-30


def reduction(microphone: np.ndarray, output: np.ndarray) -> float:
    return float(10 * np.log10(late_energy(microphone) / late_energy(output)))


def rise(microphone: np.ndarray, output: np.ndarray, rate: int = RATE) -> float:
    whole = len(microphone) // rate * rate
    before, after = ((part[:whole].reshape(-1, rate) ** 2).sum(1) + 1e-20 for part in (microphone, output))
    return float(10 * np.log10(after / before).max())


def late_talker(microphone: np.ndarray) -> np.ndarray:
    talker = speech(len(microphone))
    talker *= np.sqrt(late_energy(microphone) / late_energy(talker))
    talker[: len(talker) // 2] = 0
    return talker


def talker_sdr(cancel: Cancel, microphone: np.ndarray, reference: np.ndarray) -> float:
    talker = late_talker(microphone)
    headroom = min(1, 0.9 / abs(microphone + talker).max())  # the peers take 16-bit samples
    talker, microphone = headroom * talker, headroom * microphone
    alone = cancel(talker, np.zeros_like(reference))
    return reduction(alone, cancel(microphone + talker, reference) - alone)


def quiet_talker(microphone: np.ndarray, seed: int) -> np.ndarray:
    """Speech 10 dB under the echo, for the last 3 s."""
    talker, highpass = voice(seed, 3 * RATE, rival=True), signal.butter(4, 200, "highpass", fs=RATE, output="sos")
    echo, own = (signal.sosfilt(highpass, x).std() for x in (microphone[-len(talker) :], talker))
    return np.pad(talker * 10**-0.5 * echo / own, (len(microphone) - len(talker), 0))


def quiet_talker_cost(linear: Cancel, other: Cancel, microphone: np.ndarray, reference: np.ndarray, seed: int) -> float:
    """The points of intelligibility (STOI, out of 100) by which the other output falls short of the linear one."""
    talker, stoi, late = quiet_talker(microphone, seed), peers.module("pystoi").stoi, slice(-3 * RATE, None)
    first, second = (stoi(talker[late], one(microphone + talker, reference)[late], RATE) for one in (linear, other))
    return float(100 * (first - second))


def kitchen_scene() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(talker, noise in the room, dry noise)"""
    dry = read("speech/noise_doing_the_dishes.wav")[: 30 * RATE]
    room = signal.fftconvolve(dry, read("speech/rir_openair_studio.wav")[: RATE // 5, 0])[: len(dry)]
    talker = speech(len(dry))
    return 0.05 * talker / np.sqrt(np.mean(talker**2)), 0.05 * room / np.sqrt(np.mean(room**2)), dry


def kitchen(cancel: Cancel) -> float:
    talker, room, dry = kitchen_scene()
    return reduction(room, cancel(talker + room, dry) - cancel(talker, np.zeros_like(dry)))
