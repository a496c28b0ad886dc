"""The one way in for every recording."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from ..core import checks
from ..core.atomic import PathLike
from . import edf, foreign, sigmf_files, text
from .arrays import open_mat, open_npy, open_npz
from .raw import RawReader, SampleFormat
from .reader import Reader, warn
from .sound import open_sound_file, open_sound_pipe
from .tables.reader import TableReader

TABLES = (".csv", ".tsv", ".txt", ".dat")
RAW_SUFFIXES = {
    ".cf32": "cf32",
    ".cfile": "cf32",
    ".fc32": "cf32",
    ".ci16": "ci16",
    ".cs16": "ci16",
    ".cu8": "cu8",
}
ARRAYS = (".npy", ".npz", ".mat")
HEADERLESS = (".raw", ".pcm", ".iq", ".bin")


def open_reader(
    path: PathLike,
    *,
    samplerate: float | None = None,
    raw: str | None = None,
    channels: int | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    transpose: bool = False,
) -> Reader:
    """See `open_recording`."""
    if samplerate is not None:
        checks.positive("samplerate", samplerate, checks.MAX_SAMPLERATE)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    file = Path(path)
    suffix, piped = file.suffix.lower(), is_pipe(path)
    name, raw = "standard input" if str(path) == "-" else str(path), raw or RAW_SUFFIXES.get(suffix)
    if transpose and suffix not in ARRAYS:
        raise ValueError(f"--transpose is for {', '.join(ARRAYS)} files, and {name} is none of those")
    if file.is_dir():
        raise IsADirectoryError(f"{name} is a folder, not a recording")
    if not piped and not file.stat().st_size:
        raise ValueError(f"{name} is empty")

    recording: Reader
    with ExitStack() as resources:
        stream = sys.stdin.buffer if str(path) == "-" else resources.enter_context(open(file, "rb"))
        if not piped:
            foreign.refuse_wfdb(file, bool(raw))
        if raw:
            if channels is None:
                raise ValueError(
                    f"{name} is raw samples, which do not say how many channels they have: pass --channels"
                )
            spans = None if piped else [(0, file.stat().st_size)]
            recording = RawReader(name, stream, SampleFormat.named(raw), channels, None, spans)
        elif piped:
            recording = open_sound_pipe(name, stream, resources)
        elif suffix in sigmf_files.SUFFIXES:
            foreign.refuse_packed(file, stream.read(8) if suffix == sigmf_files.ARCHIVE else b"")
            recording = sigmf_files.SigmfReader(file, resources)
        elif suffix == ".npy":
            recording = open_npy(file, transpose)
        elif suffix in ARRAYS:
            recording = (open_mat if suffix == ".mat" else open_npz)(file, variable, transpose)
        else:
            recording = _open_by_content(file, stream, resources, encoding, decimal)
        if recording.frames == 0:
            recording.close()
            raise ValueError(f"{name} holds no samples")
        recording.path = str(path)
        recording.resources.push(resources.pop_all())

    if samplerate is not None:
        if recording.samplerate and abs(samplerate / recording.samplerate - 1) > 1e-3:
            warn(
                f"{name} gives a sample rate of {recording.samplerate:g} Hz, but is read as {samplerate:g} Hz, as asked"
            )
        recording.samplerate = samplerate
    return recording


def _open_by_content(
    file: Path, stream: BinaryIO, resources: ExitStack, encoding: str | None, decimal: str | None
) -> Reader:
    head, suffix = stream.read(4096), file.suffix.lower()
    stream.seek(0)
    foreign.refuse_packed(file, head)
    if (
        head.startswith(edf.BDF_MAGIC)
        or suffix in edf.SUFFIXES
        or (head.startswith(edf.EDF_MAGIC) and b"\n" not in head[:256])
    ):
        return edf.EdfReader(file, head.startswith(edf.BDF_MAGIC))
    if suffix in TABLES or (not head.startswith(b"NIST") and text.is_text(file)):
        return TableReader(file, resources, encoding, decimal)
    if suffix in HEADERLESS:
        raise ValueError(f"{file} has no header: give --raw, --channels and --samplerate")
    if suffix in foreign.FFMPEG_SUFFIXES or foreign.needs_ffmpeg(head):
        return open_sound_file(str(file), foreign.decode(str(file), file, resources))
    return open_sound_file(str(file), stream)


def is_pipe(path: PathLike) -> bool:
    return str(path) == "-" or Path(path).is_fifo() or Path(path).is_char_device()


def may_be_raw(path: PathLike) -> bool:
    return is_pipe(path) or Path(path).suffix.lower() in ("", ".dat", *HEADERLESS)
