"""Samples with no container: their types, and a reader for files and pipes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.checks import Samples
from .reader import Reader, warn


@dataclass(frozen=True)
class SampleFormat:
    kind: str  # "i", "u" or "f"
    width: int  # bytes in one real number
    is_complex: bool = False
    order: str = "<"
    spare_bytes: int = 0  # unused at the top of each integer

    @classmethod
    def named(cls, name: str) -> SampleFormat:
        """From the names that SigMF (ci16_le), ffmpeg (s16le) and radio tools (cu8, cf32) use."""
        match = re.fullmatch(r"([cr]?)([isuf])(8|16|24|32|64)_?(le|be)?", str(name).lower())
        if not match or (match[2] == "f" and match[3] not in ("32", "64")):
            raise ValueError(f"unknown sample format {name!r}: use s16, s24, s32, u8, f32, f64, cf32, ci16 or cu8")
        return cls(match[2].replace("s", "i"), int(match[3]) // 8, match[1] == "c", ">" if match[4] == "be" else "<")

    @property
    def size(self) -> int:
        return self.width * (1 + self.is_complex)

    @property
    def encoding(self) -> str:
        """libsndfile's name for the nearest type."""
        if self.kind == "f":
            return "FLOAT" if self.width == 4 else "DOUBLE"
        return {1: "PCM_U8", 2: "PCM_16", 3: "PCM_24", 4: "PCM_32"}.get(self.width, "DOUBLE")

    def decode(self, data: bytes) -> Samples:
        if self.kind == "f":
            values = np.frombuffer(data, f"{self.order}f{self.width}")
        elif self.width in (1, 2, 4) and not self.spare_bytes:
            values = np.frombuffer(data, f"{self.order}{self.kind}{self.width}") / 2.0 ** (8 * self.width - 1)
        else:
            digits = np.frombuffer(data, np.uint8).reshape(-1, self.width)[:, :: 1 if self.order == "<" else -1]
            used = self.width - self.spare_bytes
            wide = np.zeros((len(digits), 8), np.uint8)
            wide[:, 8 - used :] = digits[:, :used]
            values = wide.view(f"<{self.kind}8").ravel() / 2.0**63
        values = values - 1 if self.kind == "u" else values
        if not self.is_complex:
            return values.astype(float)
        return values.astype(float).view(complex) if self.width == 8 else values.astype(np.float32).view(np.complex64)

    def encode(self, samples: Samples) -> bytes:
        """Integers are rounded, and clipped at full scale."""
        values = np.ascontiguousarray(samples, complex).view(float) if self.is_complex else samples
        if self.kind == "f":
            return values.astype(f"{self.order}f{self.width}").tobytes()
        whole = quantise(values, 8 * self.width, self.kind == "u")
        if self.width in (1, 2, 4):
            return whole.astype(f"{self.order}{self.kind}{self.width}").tobytes()
        digits = whole.astype("<i8").reshape(-1, 1).view(np.uint8)
        return digits[:, : self.width][:, :: 1 if self.order == "<" else -1].tobytes()


def quantise(values: Samples, bits: int, unsigned: bool = False) -> Samples:
    scale = 2.0 ** (bits - 1)
    whole = np.asarray(values * scale)
    np.clip(np.rint(whole, out=whole), -scale, min(scale - 1, np.nextafter(scale, 0)), out=whole)
    return whole + scale if unsigned else whole


class RawReader(Reader):
    """`spans` are the (offset, length) stretches of a file that hold samples. None reads a pipe to its end."""

    def __init__(
        self,
        name: str,
        file: Any,
        samples: SampleFormat,
        channels: int,
        samplerate: float | None,
        spans: list[tuple[int, int]] | None = None,
        *,
        head: bytes = b"",
        promised: int | None = None,
    ) -> None:
        self._frame = samples.size * max(channels, 1)
        super().__init__(name, channels, samplerate, None if spans is None else sum(n for _, n in spans) // self._frame)
        self._file, self._format, self._spans = file, samples, spans or []
        self._buffer, self._promised = head, promised
        self._left = 0 if spans is not None else (promised or 1 << 62) - len(head)
        self.sample_type, self.is_complex = samples.encoding, samples.is_complex

    def next_block(self, count: int) -> Samples:
        while len(self._buffer) < self._frame:
            if not self._left and self._spans:
                offset, self._left = self._spans.pop(0)
                self._file.seek(offset)
                continue
            # read1 returns what a pipe has now, so a slow source is not held up for a full block.
            data = self._file.read1(min(self._left, count * self._frame))
            if not data:
                self._finish()
                break
            self._buffer += data
            self._left -= len(data)
        whole = min(count, len(self._buffer) // self._frame) * self._frame
        data, self._buffer = self._buffer[:whole], self._buffer[whole:]
        return self._format.decode(data).reshape(-1, self.channels)

    def _finish(self) -> None:
        if self._promised and self._left:
            self.warn_truncated(f"it ends {self._left} bytes before its header says")
        elif self._buffer:
            warn(
                f"{self.name} ends part-way through a frame: it is truncated, or its sample format or channel "
                "count is wrong. The whole frames were read"
            )
        self._buffer, self._promised = b"", None
