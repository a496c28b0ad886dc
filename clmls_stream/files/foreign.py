"""Formats that are not read here, and get a remedy."""

from pathlib import Path

_COMPRESSED = {b"\x1f\x8b": "gunzip", b"\xfd7zXZ": "unxz", b"BZh9": "bunzip2", b"PK\x03\x04": "unzip"}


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
