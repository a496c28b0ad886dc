"""Formats that are not read here: those that ffmpeg decodes for us, and those that only get a remedy."""

import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

FFMPEG_SUFFIXES = (".m4a", ".mp4", ".aac", ".webm", ".mkv", ".mka", ".mov", ".3gp", ".wma", ".amr")
_COMPRESSED = {b"\x1f\x8b": "gunzip", b"\xfd7zXZ": "unxz", b"BZh9": "bunzip2", b"PK\x03\x04": "unzip"}


def needs_ffmpeg(head: bytes) -> bool:
    """MP4, Matroska, or bare AAC."""
    return (
        head[4:8] == b"ftyp"
        or head[:4] == b"\x1aE\xdf\xa3"
        or (len(head) > 1 and head[0] == 0xFF and head[1] & 0xF6 == 0xF0)
    )


def may_be_mp3(head: bytes) -> bool:
    return len(head) > 2 and head[0] == 0xFF and head[1] & 0xE6 == 0xE2 and 0 < head[2] >> 4 < 15


def decode(name: str, path: Path, resources: ExitStack) -> IO[bytes]:
    """The first sound track, as a temporary WAV file."""
    if not shutil.which("ffmpeg"):
        raise ValueError(
            f"{name} is in a format that needs ffmpeg: install it (apt install ffmpeg, brew install ffmpeg)"
        )
    target = Path(resources.enter_context(tempfile.TemporaryDirectory()), "decoded.wav")
    command = [
        "ffmpeg",
        "-nostdin",
        "-loglevel",
        "error",
        "-protocol_whitelist",
        "file",
        "-i",
        f"file:{path.resolve()}",
    ]
    command += ["-map", "0:a:0", "-codec:a", "pcm_f32le", "-rf64", "auto", f"file:{target}"]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if result.returncode:
        lines = result.stderr.strip().splitlines() or ["it gave no reason"]
        cause = "it has no sound track" if "matches no streams" in result.stderr else lines[-1].rpartition(": ")[2]
        raise ValueError(f"ffmpeg cannot read {name}: {cause}")
    return resources.enter_context(open(target, "rb"))


def refuse_wfdb(path: Path, is_raw: bool) -> None:
    """Its samples may be packed into 12 bits, and mean nothing without the header's gains."""
    header = path.with_suffix(".HEA" if path.suffix.isupper() else ".hea")
    if path.suffix.lower() not in (".hea", ".dat") or not header.is_file():
        return
    described = [
        line.split() for line in header.read_text(errors="replace").splitlines() if path.name in line.split()[:1]
    ]
    if path == header or (described and not (is_raw and all(words[1:2] == ["16"] for words in described))):
        raise ValueError(
            f"{path} is a WFDB (PhysioNet) record. Convert it first: rdsamp -r {path.stem} -c -v -p > {path.stem}.csv"
        )


def refuse_packed(path: Path, head: bytes) -> None:
    suffix = path.suffix.lower()
    is_office = suffix in (".xlsx", ".xlsm", ".ods") or b"[Content_Types].xml" in head
    if (is_office and head.startswith(b"PK")) or head.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is a spreadsheet (.xlsx or the like): save the sheet as CSV first")
    for magic, tool in _COMPRESSED.items():
        if head.startswith(magic) and suffix != ".npz":
            what = "a compressed SigMF archive" if ".sigmf" in path.name.lower() else "compressed"
            raise ValueError(f"{path} is {what}: unpack it first, with `{tool} {path.name}`")
