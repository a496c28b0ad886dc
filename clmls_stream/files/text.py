"""Decode a text file the way that it was saved, and hand out its lines."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

MAX_LINE = 1 << 20  # characters
_BATCH = 1 << 17
FALLBACK = "cp1252"
CONTINUED = "#\v"  # a comment that no file has
_LONGEST_CELL = 200  # lines
_OPEN_CELL = re.compile(r"""(?:^|[,;\t|]) ?"(?:[^"]|"")*$""")
_CLOSED_CELL = re.compile(r"""(?:[^"]|"")*" ?(?:[,;\t|]|$)""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def find_encoding(path: Path, given: str | None = None) -> str:
    """What a byte-order mark says, or else `given`, UTF-16 or UTF-8 where they fit, and `FALLBACK`."""
    with open(path, "rb") as file:
        head = file.read(1 << 18)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given:
        try:
            "".encode(given)
        except LookupError:
            raise ValueError(f"unknown text encoding {given!r}") from None
        return given
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.01 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in head.rstrip(b"\0"):
        raise ValueError(
            f"{path} is binary, not text. If it is samples with no header, give --raw, --samplerate and --channels"
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return FALLBACK
    return "utf-8"


def is_text(path: Path) -> bool:
    with open(path, "rb") as file:
        head = file.read(4096)
    try:
        start = head.decode(find_encoding(path), "ignore")
    except ValueError:
        return False
    return not re.search(r"[\x01-\x08\x0e-\x19]", start) and bool(re.search(r"[\r\n]", start))


def line_batches(path: Path, encoding: str) -> Iterator[tuple[int, list[str]]]:
    """Lines of any ending, many at a time, with the number of the first, counted from 1.

    A quoted cell keeps its line breaks. Its line then holds the whole row, and the next ones hold `CONTINUED`.
    """
    with open(path, encoding=encoding, errors="replace") as file:
        number, rest = 1, ""
        while text := file.read(_BATCH):
            *lines, rest = (text := rest + text).split("\n")
            if len(lines[0] if lines else rest) > MAX_LINE:
                raise ValueError(f"{path}, line {number}: longer than the limit of {MAX_LINE} characters")
            if '"' in text:
                whole = _join_quoted(lines, is_last=False)
                lines, rest = lines[:whole], "\n".join([*lines[whole:], rest])
            yield number, lines
            number += len(lines)
        if rest:
            _join_quoted(lines := rest.split("\n"), is_last=True)
            yield number, lines


def _join_quoted(lines: list[str], is_last: bool) -> int:
    """Returns how many lines are settled. A quote that does not close as a cell's does is an ordinary character."""
    for first in (index for index, line in enumerate(lines) if line.count('"') % 2 and _OPEN_CELL.search(line)):
        following = lines[first + 1 : first + 1 + _LONGEST_CELL]
        last = next((index for index, line in enumerate(following, first + 1) if '"' in line.replace('""', "")), None)
        if last is None and len(following) < _LONGEST_CELL and not is_last:
            return first
        while last and _CLOSED_CELL.match(lines[last]):
            row = "\n".join(lines[first : last + 1])
            if row.count('"') % 2 == 0:
                lines[first : last + 1] = [row] + [CONTINUED] * (last - first)
                break
            last = next((n for n in range(last + 1, len(lines)) if '"' in lines[n].replace('""', "")), None)
    return len(lines)


def numbered_lines(path: Path, encoding: str) -> Iterator[tuple[int, str]]:
    for first, lines in line_batches(path, encoding):
        for number, line in enumerate(lines, first):
            yield number, line.strip("\ufeff\0\x1a")
