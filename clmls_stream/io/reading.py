"""The one way in for every recording."""

import sys
from contextlib import ExitStack
from pathlib import Path

from ..core import checks
from ..core.atomic import PathLike
from . import sigmf_files
from .arrays import open_mat, open_npy
from .raw import RawRecording, SampleFormat
from .recording import Recording, warn
from .sound import open_sound_file, open_sound_pipe
from .table import TableRecording

TABLES = (".csv", ".tsv", ".txt", ".dat")
RAW_SUFFIXES = {
    ".cf32": "cf32",
    ".cfile": "cf32",
    ".fc32": "cf32",
    ".ci16": "ci16",
    ".cs16": "ci16",
    ".cu8": "cu8",
}
HEADERLESS = (".raw", ".pcm", ".iq", ".bin")


def open_recording(
    path: PathLike,
    *,
    samplerate: float | None = None,
    raw: str | None = None,
    channels: int | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Recording:
    """Open sound, a table, .npy, .mat, SigMF or raw samples, by extension. "-" is standard input.

    `samplerate` is for files that do not give one. `raw` ("s16", "f32", "cf32", "ci16", "cu8", …) and
    `channels` describe samples with no header. `variable` chooses from a .mat file. `encoding` and `decimal`
    settle a table that is ambiguous. A file that cannot be read raises `ValueError` or `OSError`; one that
    can be read only in part gives a warning.
    """
    if samplerate is not None:
        checks.positive("samplerate", samplerate, checks.MAX_SAMPLERATE)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    file = Path(path)
    suffix, piped = file.suffix.lower(), is_pipe(path)
    name, raw = "standard input" if str(path) == "-" else str(path), raw or RAW_SUFFIXES.get(suffix)
    if file.is_dir():
        raise IsADirectoryError(f"{name} is a folder, not a recording")
    if not piped and not file.stat().st_size:
        raise ValueError(f"{name} is empty")

    recording: Recording
    with ExitStack() as resources:
        stream = sys.stdin.buffer if str(path) == "-" else resources.enter_context(open(file, "rb"))
        if raw:
            if channels is None:
                raise ValueError(
                    f"{name} is raw samples, which do not say how many channels they have: pass --channels"
                )
            spans = None if piped else [(0, file.stat().st_size)]
            recording = RawRecording(name, stream, SampleFormat.named(raw), channels, None, spans)
        elif piped:
            recording = open_sound_pipe(name, stream, resources)
        elif suffix in HEADERLESS:
            raise ValueError(f"{name} has no header: give --raw, --channels and --samplerate")
        elif suffix in TABLES:
            recording = TableRecording(file, resources, encoding, decimal)
        elif suffix in sigmf_files.SUFFIXES:
            recording = sigmf_files.SigmfRecording(file, resources)
        elif suffix in (".npy", ".mat"):
            recording = open_npy(file) if suffix == ".npy" else open_mat(file, variable)
        else:
            recording = open_sound_file(name, stream)
        if recording.frames == 0:
            recording.close()
            raise ValueError(f"{name} holds no samples")
        recording._resources.push(resources.pop_all())

    if samplerate is not None:
        if recording.samplerate and abs(samplerate / recording.samplerate - 1) > 1e-3:
            warn(
                f"{name} gives a sample rate of {recording.samplerate:g} Hz, but is read as {samplerate:g} Hz, as asked"
            )
        recording.samplerate = samplerate
    return recording


def is_pipe(path: PathLike) -> bool:
    return str(path) == "-" or Path(path).is_fifo() or Path(path).is_char_device()


def may_be_raw(path: PathLike) -> bool:
    return is_pipe(path) or Path(path).suffix.lower() in ("", ".dat", *HEADERLESS)
