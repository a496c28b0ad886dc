"""The one way out: the extension chooses the format, and a file appears only when it is complete."""

import csv
import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import soundfile
from numpy.lib import format as npy

from ..core.atomic import PathLike, replacing
from ..core.checks import Samples
from . import edf, sigmf_files, wav
from .raw import SampleFormat, quantise
from .reader import Reader, warn
from .reading import HEADERLESS, RAW_SUFFIXES, TABLES, is_pipe
from .tables import cells
from .tables.reader import TableReader

Write: TypeAlias = Callable[[Samples], Any]
ENCODINGS = {
    "u8": "PCM_U8",
    "s16": "PCM_16",
    "s24": "PCM_24",
    "s32": "PCM_32",
    "f32": "FLOAT",
    "f64": "DOUBLE",
}
_CONTAINERS = {".aif": "AIFF", ".aifc": "AIFF", ".oga": "OGG", ".opus": "OGG", ".snd": "AU"}
_SMALL_CONTAINERS = ("AIFF", "AU", "WAVEX")  # 32-bit sizes, with no larger form


@dataclass
class Output:
    """What is to be written. `sample_format` is the user's choice; otherwise the `source` sets the sample type."""

    channels: int
    samplerate: float | None
    source: Reader | None = None
    picks: Sequence[int] = ()  # the source's channels that these stand for, and take their names from
    is_complex: bool = False
    sample_format: str | None = None
    raw: str | None = None  # write headerless samples of this type, where the name does not choose a format
    spatial: dict[str, Any] = field(default_factory=dict)

    def encoding(self) -> str:
        if self.sample_format and self.sample_format not in ENCODINGS:
            raise ValueError(f"the sample format must be one of {', '.join(ENCODINGS)}, got {self.sample_format!r}")
        inherited = (self.source and self.source.sample_type) or ""
        if inherited in ("PCM_U8", "PCM_S8", "ULAW", "ALAW"):
            inherited = "PCM_16"  # eight bits would bury the cleaned signal in rounding
        return ENCODINGS.get(self.sample_format or "", inherited if inherited in ENCODINGS.values() else "FLOAT")

    def whole_rate(self, path: PathLike) -> int:
        if self.is_complex or not self.samplerate or not 1 <= self.samplerate < 1 << 31:
            cause = "the signal is complex" if self.is_complex else "it has no usable sample rate"
            raise ValueError(f"cannot write {path} as sound, because {cause}: write .npy or {sigmf_files.META}")
        if abs(round(self.samplerate) / self.samplerate - 1) > 1e-6:
            warn(f"{path} can only state a whole sample rate: {round(self.samplerate)} Hz, not {self.samplerate:g}")
        return round(self.samplerate)


def files_of(path: PathLike) -> list[Path]:
    """The files that writing to `path` makes."""
    if Path(path).suffix.lower() in (sigmf_files.META, sigmf_files.DATA):
        return [sigmf_files.sibling(Path(path), suffix) for suffix in (sigmf_files.DATA, sigmf_files.META)]
    return [] if str(path) == "-" else [Path(path)]


@contextmanager
def open_output(path: PathLike | None, output: Output) -> Iterator[Write]:
    """Yield a function that appends a block. "-" is standard output, and None is nowhere."""
    if path is None:
        yield lambda block: None
        return
    suffix = Path(path).suffix.lower()
    bare = suffix in HEADERLESS or not suffix
    raw = RAW_SUFFIXES.get(suffix) or (bare and (output.raw or (output.is_complex and "cf32")))
    if raw or suffix in HEADERLESS:
        writer = _raw(path, output, SampleFormat.named(raw or output.sample_format or "f32"))
    elif suffix in (".wav", ".wave") or str(path) == "-" or (bare and Path(path).exists()):
        writer = _wav(path, output)
    elif suffix in (sigmf_files.META, sigmf_files.DATA):
        writer = _sigmf(path, output)
    else:
        writer = (
            _table
            if suffix in TABLES
            else {".npy": _npy, ".npz": _named, ".mat": _named, ".edf": _edf, ".bdf": _edf}.get(suffix, _sound)
        )(path, output)
    with writer as write:
        yield lambda block: write(block.reshape(len(block), output.channels))


@contextmanager
def _binary(path: PathLike, buffering: int = -1) -> Iterator[Any]:
    if str(path) == "-":
        yield sys.stdout.buffer
        return
    with replacing(path) as draft, open(draft, "wb", buffering) as file:
        yield file


@contextmanager
def _watching_full_scale(path: PathLike, write: Write, limited: bool) -> Iterator[Write]:
    over, peak = 0, 0.0

    def watch(block: Samples) -> None:
        nonlocal over, peak
        sizes = np.maximum(abs(block.real), abs(block.imag)) if block.dtype.kind == "c" else abs(block)
        over, peak = over + int((sizes > 1.0001).sum()), max(peak, sizes.max(initial=0))
        write(block)

    yield watch if limited else write
    if over:
        warn(
            f"{over} samples exceed full scale (the peak is {peak:.3g}) and were clipped in {path}. "
            "To keep them, write floating point: --sample-format f32 in a .wav, or .npy"
        )


def _encoded(file: Any, samples: SampleFormat) -> Write:
    def write(block: Samples) -> None:
        data = memoryview(samples.encode(block))
        while data:
            data = data[file.write(data) :]
        file.flush()

    return write


@contextmanager
def _raw(path: PathLike, output: Output, samples: SampleFormat) -> Iterator[Write]:
    if output.is_complex and not samples.is_complex:
        raise ValueError(f"cannot write a complex signal to {path} as real samples")
    with (
        _binary(path) as file,
        _watching_full_scale(path, _encoded(file, samples), samples.kind != "f") as write,
    ):
        yield write


@contextmanager
def _wav(path: PathLike, output: Output) -> Iterator[Write]:
    rate, encoding = output.whole_rate(path), output.encoding()
    samples = SampleFormat.named(next(name for name in ENCODINGS if ENCODINGS[name] == encoding))
    # Unbuffered, so that a live recording that fills the disk can still be given its header.
    with (
        _binary(path, 0) as file,
        _watching_full_scale(path, _encoded(file, samples), samples.kind != "f") as write,
    ):
        start = file.write(wav.make_header(samples, output.channels, rate, None))
        yield write
        if not is_pipe(path):
            size = file.tell() - start
            size -= size % (samples.width * output.channels)
            file.truncate(file.seek(start + size))
            file.write(bytes(size % 2))
            file.seek(0)
            file.write(wav.make_header(samples, output.channels, rate, size))


@contextmanager
def _sound(path: PathLike, output: Output) -> Iterator[Write]:
    suffix = Path(path).suffix.lower()
    container = _CONTAINERS.get(suffix, suffix[1:].upper())
    if container not in soundfile.available_formats():
        raise ValueError(
            f"cannot tell a format from the name {path}: end it in .wav, .flac, .ogg, .mp3, .aiff, .csv, .npy, "
            f".mat, .edf or {sigmf_files.META}"
        )
    rate = output.whole_rate(path)
    choices = ["OPUS"] if suffix == ".opus" else [output.encoding(), "PCM_24", soundfile.default_subtype(container)]
    encoding = next(choice for choice in choices if soundfile.check_format(container, choice))
    if output.sample_format and encoding != choices[0]:
        raise ValueError(f"{path} cannot hold {output.sample_format} samples")
    bits = re.fullmatch(r"PCM_[US]?(\d+)", encoding)
    try:
        with replacing(path) as draft:
            with soundfile.SoundFile(draft, "w", rate, output.channels, encoding, format=container) as file:

                def write(block: Samples) -> None:
                    if bits:
                        block = (quantise(block, int(bits[1])) * 2.0 ** (32 - int(bits[1]))).astype(np.int32)
                    for start in range(0, len(block), 1 << 14):  # the Vorbis encoder overflows its stack on more
                        file.write(block[start : start + (1 << 14)])

                with _watching_full_scale(path, write, encoding not in ("FLOAT", "DOUBLE")) as watched:
                    yield watched
                written = file.frames
            if container in _SMALL_CONTAINERS and os.path.getsize(draft) > wav.LARGEST_RIFF:
                raise ValueError(f"{path} would pass 4 GiB, which its format cannot hold: write .wav")
            # libsndfile's encoders do not report a failure of their last write.
            if written and not 0 <= soundfile.info(draft).frames - written < 1 << 40:
                raise OSError(f"cannot write {path}: it came out incomplete. Is the disk full?")
    except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts that a write was whole
        cause = getattr(error, "error_string", "the write was cut short")
        raise OSError(
            f"cannot write {path} (is the disk full, or the rate or channel count unsupported?): {cause}"
        ) from None


@contextmanager
def _table(path: PathLike, output: Output) -> Iterator[Write]:
    source = output.source
    names = [source.names[index] for index in output.picks] if source and output.picks else ["output"]
    units, kept, order = [], None, None
    if isinstance(source, TableReader) and source.kept:
        signals = [source.columns[index] for index in output.picks]
        columns = source.kept + signals
        if signals and not output.is_complex:  # what is kept stays where it was among the signals
            order = itemgetter(*np.argsort(source.kept + sorted(signals), kind="stable"))
        lead = [source.layout.names[c] or ("time" if c in source.times else f"column {c + 1}") for c in source.kept]
        names, units, kept = (
            lead + names,
            [source.layout.units[column] for column in columns],
            source.kept_cells(),
        )
    elif output.samplerate and not (isinstance(source, TableReader) and not source.layout.samplerate):
        names, kept = ["time (s)", *names], ([f"{n / output.samplerate:.12g}"] for n in range(1 << 62))
    if isinstance(source, TableReader) and not any(source.layout.names) and (source.kept or not kept):
        names = []  # no header in, no header out
    if output.is_complex:
        names[-1:] = ["real", "imaginary"]
    stated = source.layout.samplerate if isinstance(source, TableReader) and source.kept else None

    with _binary(path) as binary, io.TextIOWrapper(binary, "utf-8", newline="") as file:
        table = csv.writer(file, delimiter="," if Path(path).suffix.lower() == ".csv" else "\t", lineterminator="\n")
        if not "".join(names + units).isascii():
            file.write("\ufeff")  # or Excel reads the names in its own code page
        if stated:  # the columns that are kept need not tell it
            file.write(f"# Sample rate: {output.samplerate:.12g} Hz\n")
        table.writerows(map(order or list, [list(map(cells.as_text, row)) for row in (names, units) if any(row)]))

        def write(block: Samples) -> None:
            values = np.ascontiguousarray(block, complex).view(float) if output.is_complex else block
            table.writerows(map(order or list, ([*(next(kept) if kept else ()), *row] for row in values.tolist())))

        yield write


@contextmanager
def _npy(path: PathLike, output: Output) -> Iterator[Write]:
    dtype, width = (
        np.dtype("<c8" if output.is_complex else "<f8"),
        (output.channels,) if output.channels > 1 else (),
    )

    def header(frames: int) -> None:  # NumPy pads it so that the length can grow in place
        npy.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": (frames, *width)})

    with _binary(path) as file:
        header(0)
        start = file.tell()
        yield lambda block: file.write(block.astype(dtype).tobytes())
        frames = (file.tell() - start) // (dtype.itemsize * output.channels)
        file.seek(0)
        header(frames)


@contextmanager
def _named(path: PathLike, output: Output) -> Iterator[Write]:
    from scipy.io import savemat  # slow to import, and rarely needed

    blocks: list[Samples] = []
    with _binary(path) as file:
        yield blocks.append
        variables: dict[str, Any] = {"output": np.concatenate(blocks)} | (
            {"samplerate": output.samplerate} if output.samplerate else {}
        )
        if Path(path).suffix.lower() == ".mat":
            savemat(file, variables)
        else:
            np.savez(file, **variables)


@contextmanager
def _edf(path: PathLike, output: Output) -> Iterator[Write]:
    edf.require_edfio()
    if output.is_complex or not output.samplerate:
        raise ValueError(f"cannot write {path}: EDF holds real samples at a known rate")
    blocks: list[Samples] = []
    with _binary(path) as file:
        yield blocks.append
        is_bdf = Path(path).suffix.lower() == ".bdf"
        edf.write_edf(file, is_bdf, np.concatenate(blocks), output.samplerate, output.source, output.picks)


@contextmanager
def _sigmf(path: PathLike, output: Output) -> Iterator[Write]:
    sigmf_files.require_sigmf()
    datatype, (data, meta) = "cf32_le" if output.is_complex else "rf32_le", files_of(path)
    with replacing(meta) as meta_draft, replacing(data) as data_draft:
        with open(data_draft, "wb") as file:
            yield _encoded(file, SampleFormat.named(datatype))
        description = sigmf_files.describe(data_draft, datatype, output.channels, output.samplerate, **output.spatial)
        meta_draft.write_text(description, encoding="utf-8")
