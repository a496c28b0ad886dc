"""The other implementations that we are measured against. Each raises `MissingPeer` if it is not installed."""

import ctypes
import importlib
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {
    "PLAIN": ([], "a C compiler"),
    "LIQUID": (["-lliquid"], "liquid-dsp (Debian: libliquid-dev)"),
    "SPEEX": (["-lspeexdsp"], "SpeexDSP (Debian: libspeexdsp-dev)"),
}


class MissingPeer(Exception):
    pass


@cache
def _library(peer: str) -> ctypes.CDLL:
    links, needs = _LIBRARIES[peer]
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(__file__).with_suffix(".c"), f"{folder}/{peer}.so"
        flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", f"-D{peer}"]
        try:
            # Linked apart: with -ffast-math the linker would switch off subnormals for the whole process.
            subprocess.run(["cc", *flags, "-c", source, "-o", f"{target}.o"], check=True, capture_output=True)
            subprocess.run(["cc", "-shared", f"{target}.o", "-o", target, *links], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            raise MissingPeer(needs) from None
        return ctypes.CDLL(target)


def _call(peer: str, function: str, *args: Any) -> None:
    getattr(_library(peer), function)(*(a.ctypes if isinstance(a, np.ndarray) else a for a in args))


def module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingPeer(f'{name} (pip install ".[bench]")') from None


def plain_lms(taps: int, x: np.ndarray, d: np.ndarray) -> np.ndarray:
    residual = np.empty_like(d)
    spare = np.zeros(taps + 16, np.float32)
    weights = spare[-spare.ctypes.data % 64 // 4 :]  # aligned, as ours are
    _call("PLAIN", "plain_lms", taps, len(d), np.concatenate([weights[: taps - 1], x]), d, residual, weights)
    return residual


def multiply_adds(count: int) -> None:
    """`count` single-precision multiply-adds, as fast as the core can."""
    _call("PLAIN", "multiply_adds", ctypes.c_longlong(count), np.linspace(0.5, 0.6, 12, dtype=np.float32))


def liquid_lms(taps: int, x: np.ndarray, d: np.ndarray) -> np.ndarray:
    residual = np.empty_like(d)
    _call("LIQUID", "liquid_cccf" if np.iscomplexobj(x) else "liquid_rrrf", taps, len(d), x, d, residual)
    return residual


def to_int16(signal: np.ndarray) -> np.ndarray:
    return np.clip(np.round(signal * 32768), -32768, 32767).astype(np.int16)


def speex_int16(primary: np.ndarray, reference: np.ndarray, rate: int = 16000) -> np.ndarray:
    """In 10 ms frames, with a tail of 256 ms."""
    cleaned = np.zeros_like(primary)
    _call("SPEEX", "speex_cancel", rate // 100, 4096 * rate // 16000, rate, len(primary), primary, reference, cleaned)
    return cleaned


def speex(primary: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """SpeexDSP's echo canceller at 16 kHz, in 10 ms frames, with 4096 taps and no preprocessor."""
    spare = (0, -len(primary) % 160)
    cleaned = speex_int16(np.pad(to_int16(primary), spare), np.pad(to_int16(reference), spare))
    return cleaned[: len(primary)] / 32768


def aec3_calls(primary: np.ndarray, reference: np.ndarray, rate: int) -> Callable[[], None]:
    """What makes AEC3's two calls for each 10 ms. Its frames are made for it, off the clock."""
    rtc, size = module("livekit.rtc"), rate // 100
    processor = rtc.AudioProcessingModule(echo_cancellation=True)
    near, far = (to_int16(signal).reshape(-1, size) for signal in (primary, reference))
    frames = [[rtc.AudioFrame(bytearray(x), rate, 1, size) for x in pair] for pair in zip(near, far, strict=True)]
    fresh = [bytes(heard.data) for heard, _ in frames]

    def run() -> None:
        for (heard, played), content in zip(frames, fresh, strict=True):
            heard.data.cast("B")[:] = content  # it works in place
            processor.process_reverse_stream(played)
            processor.process_stream(heard)

    return run


def aec3(primary: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """WebRTC's AEC3 at 16 kHz, with its 128 samples of latency removed."""
    rtc = module("livekit.rtc")
    processor = rtc.AudioProcessingModule(echo_cancellation=True)
    spare = (0, 160 + -len(primary) % 160)
    near, far = (np.pad(to_int16(signal), spare).reshape(-1, 160) for signal in (primary, reference))
    frames = []
    for heard, played in zip(near, far, strict=True):
        processor.process_reverse_stream(rtc.AudioFrame(bytearray(played), 16000, 1, 160))
        frame = rtc.AudioFrame(bytearray(heard), 16000, 1, 160)
        processor.process_stream(frame)
        frames.append(np.array(frame.data))
    return np.concatenate(frames)[128 : 128 + len(primary)] / 32768


def opinion(microphone: np.ndarray, reference: np.ndarray, output: np.ndarray, kind: str) -> tuple[float, float]:
    """AECMOS for the echo and for the talker, at 16 kHz. `kind` is "st" for the far end alone, or "dt" for both."""
    part = slice(len(microphone) // 2, None) if kind == "st" else slice(20 * 16000 - 1)
    sounds = {"lpb": reference, "mic": microphone, "enh": output}
    result = module("speechmos.aecmos").run(
        {k: x[part].clip(-1, 1).astype("f4") for k, x in sounds.items()}, 16000, kind
    )
    return result["echo_mos"], result["deg_mos"]
