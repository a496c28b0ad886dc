"""Read sound. PCM and float WAV, from a file or a pipe, take one path; libsndfile decodes all the rest."""

import os
import re
import shutil
import tempfile
from contextlib import ExitStack
from typing import Any

import numpy as np
import soundfile

from ..core.checks import Samples
from . import wav
from .raw import RawRecording
from .recording import Recording, warn

_PROBE = 1 << 20  # bytes looked at to tell how padded integers are justified


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        return False  # or soundfile seeks after every read, which upsets the MP3 decoder


class SoundRecording(Recording):
    def __init__(self, name: str, file: Any) -> None:
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        try:
            self._sound = _Sequential(os.dup(file.fileno()))
        except soundfile.LibsndfileError as error:
            raise ValueError(f"{name} is not a sound file that can be read: {error.error_string.rstrip('.')}") from None
        frames = self._sound.frames
        super().__init__(name, self._sound.channels, self._sound.samplerate, frames if frames < 1 << 60 else None)
        self._resources.callback(self._sound.close)
        self._encoding, self._ended = self._sound.subtype, False
        log = self._sound.extra_info
        sizes = re.findall(r"(?:data|SSND|Data Size|riff)\s*: (\d+) \(should be (\d+)\)", log)
        if any(int(said) > int(real) + 8 for said, real in sizes) or re.search("(?i)truncated|end.of.stream", log):
            self._warn_truncated("it is shorter than its header says")

    def _next(self, count: int) -> Samples:
        block = np.full((0 if self._ended else count, self.channels), np.nan)
        try:
            block = self._sound.read(out=block) if len(block) else block
        except soundfile.LibsndfileError as error:
            self._ended = True
            block = block[: int(np.isfinite(block[:, 0]).sum())]
            self._warn_truncated(f"decoding stopped after {self._position + len(block)} frames ({error.error_string})")
        if not len(block) and not self._ended:
            self._ended = True
            # An MP3's length is often an estimate.
            if self.frames is None or self._position < self.frames * (0.98 if self._sound.format == "MP3" else 1):
                self._warn_truncated(f"it ends after {self._position} frames, before its header says")
        return np.asarray(block)


def open_sound_file(name: str, file: Any) -> Recording:
    if (magic := file.read(4)) not in wav.MAGICS:
        return SoundRecording(name, file)
    header = wav.read_header(name, file, magic)
    if header.samples is None:
        return SoundRecording(name, file)
    start = len(header.consumed)
    present, probe = os.fstat(file.fileno()).st_size - start, file.read(_PROBE)
    size = header.size
    if size == 0 and present and not re.match(rb"LIST|id3 |ID3 |JUNK|cue ", probe):
        warn(f"{name} has no length in its header, as if its recorder was cut off. It is read to its end")
        size = present
    elif header.size_is_placeholder and size and not 0 <= present - size < _PROBE:
        size = present
    samples = wav.justified(header.samples, header.bits, probe[:size])
    recording = RawRecording(name, file, samples, header.channels, header.samplerate, [(start, min(size, present))])
    if size > present:
        recording._warn_truncated(f"it holds {present} of the {size} bytes that its header promises")
    return recording


def open_sound_pipe(name: str, pipe: Any, resources: ExitStack) -> Recording:
    """PCM and float WAV stream as they come. Anything else has to be collected first."""
    start = pipe.read(4)
    if not start:
        raise ValueError(f"{name} is empty")
    if start in wav.MAGICS:
        header = wav.read_header(name, pipe, start)
        if header.samples and header.bits > 8 * header.samples.width - 8:
            promised = None if header.size_is_placeholder else header.size
            return RawRecording(name, pipe, header.samples, header.channels, header.samplerate, promised=promised)
        start = header.consumed
    elif start not in (b"fLaC", b"OggS", b"FORM", b".snd", b"caff", b"riff") and start[:3] != b"ID3":
        raise ValueError(f"{name} is not WAV. For raw samples give --raw, --samplerate and --channels")
    spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    spool.write(start)
    shutil.copyfileobj(pipe, spool)
    spool.seek(0)
    return open_sound_file(name, spool)
