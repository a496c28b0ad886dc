"""Read what stands above a table's numbers: the columns' names and units, and any sample rate that is stated."""

import re
from itertools import pairwise
from typing import NamedTuple

from . import cells
from .lines import COMMENT, SPACES, Line, is_comment, split

_UNIT = re.compile(
    r"[(\[].*[)\]]|[munpkµμ]?(s|secs?|seconds?|v|volts?|a|amps?|amperes?|g|pa|hz|t|n|m)"
    r"|a\.?u\.?|counts?|adc|lsb|db\w?|%|°\w?|-|",
    re.I,
)
_NUMBER = r"(?P<number>\+?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_GAP = r"""[\s:=,;|"']*"""
_HERTZ = r"[kmg]?(?:hz|hertz|sa?/s(?:ec)?|sps|samples?(?:/| per )s(?:ec(?:ond)?)?)"
_RATE_NAMES = (
    r"sampl(?:e|es|ing)?[ _.-]*(?:rate|freq(?:uency)?|per[ _]sec(?:ond)?)"
    r"|(?:data|scan|acquisition|frame)[ _]rate|s_?rate|sfreq|fs"
)
_INTERVAL_NAMES = (
    r"(?:sampl(?:e|ing)|time|horizontal)[ _.-]*(?:interval|period|step|increment)"
    r"|x[ _]?incr?|(?:x[ _]?)?increment|delta[ _]?[xt]|dt"
)


def _statement(names: str, unit: str) -> re.Pattern[str]:
    """A name, a number, and a unit on either side of the number."""
    before, after = rf"(?:[ _]*(?:in )?[(\[]?(?P<before>{unit})[)\]]?)?", rf"(?:{_GAP}(?P<after>{unit})(?![a-z]))?"
    return re.compile(rf"(?<![a-z])(?P<name>{names}){before}{_GAP}{_NUMBER}{after}", re.I)


_RATE = _statement(f"{_RATE_NAMES}|rate", _HERTZ)
_INTERVAL = _statement(f"{_INTERVAL_NAMES}|interval", cells.TIME_UNIT)
_NAME_LIST = re.compile(
    r"""(?:^\W*|")(?:labels?|columns?|(?:channel[ _]?)?names)"?\s*[:=]+\s*(\[[^\]]*\]|[^{}]+$)""", re.I
)


class Header(NamedTuple):
    names: list[str]  # empty strings where there are none
    units: list[str]
    samplerate: float | None


def read_header(name: str, above: list[Line], beside: list[str], separator: str, kinds: list[str]) -> Header:
    """`above` are the lines before the data. `beside` are its first, where some oscilloscopes keep settings."""
    rows = [split(line, separator) for _, line in above]
    stacked = [
        f"{top} {below}"
        for upper, lower in pairwise(rows)
        for top, below in zip(upper, lower, strict=False)
        if not re.search(r"\d", top)
    ]
    statements = [line for _, line in above] + stacked + [line for line in beside if line.lstrip('"')[:1].isalpha()]
    rate = next(filter(None, (_stated_rate(text, separator) for text in statements)), None)
    return Header(*_names_and_units(name, above, separator, kinds), rate)


def _stated_rate(text: str, separator: str) -> float | None:
    for pattern in (_RATE, _INTERVAL):
        for match in pattern.finditer(text):
            digits, unit = match["number"], match["before"] or match["after"]
            if match["name"].lower() in ("rate", "interval") and (
                not unit or text[: match.start()].strip()[-1:].isalpha()
            ):
                continue  # a heart rate, say
            if (
                pattern is _RATE
                and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", digits)
                and (unit or separator != ",")
            ):
                digits = digits.replace(",", "")
            value = cells.number(digits.split(",")[0] if separator == "," else digits.replace(",", "."), ".")
            if value and pattern is _RATE:
                return value * {"k": 1e3, "m": 1e6, "g": 1e9}.get((unit or "h")[0].lower(), 1)
            if value:
                return float(f"{1 / (value * (cells.seconds_in(unit or 's') or 1)):.12g}")
    return None


def _names_and_units(name: str, above: list[Line], separator: str, kinds: list[str]) -> tuple[list[str], list[str]]:
    width = len(kinds)
    used = [column for column, kind in enumerate(kinds) if kind in cells.VALUES]
    plain: list[list[str]] = []
    commented: list[list[str]] = []
    listed, blank = [""] * width, [""] * width
    for number, line in above:
        if match := _NAME_LIST.search(line):
            found = [cell.strip(" \"'") for cell in re.split(r"[,;\t]", match[1].strip("[] \t"))]
            listed = found + blank[len(found) :] if used[-1] < len(found) <= width else listed
            continue
        row = _header_cells(COMMENT.sub("", line).strip(" ") if is_comment(line) else line, separator, width)
        if is_comment(line) and line.lstrip('"').startswith("#" + separator) and separator != SPACES:
            row = _header_cells(line, separator, width)  # a column that is itself named "#"
        if len(row) <= used[-1] or re.fullmatch(r"[-=_+| \t,;]+|sep=.", line):
            continue
        is_last = number == above[-1][0] and not is_comment(line)
        if any(row[width:]) and (len(used) == 1 or is_comment(line) or number < above[-2:][0][0]):
            continue  # only the rows just above the data may have columns that it does not use
        row = (row + blank)[:width]
        if is_last:
            _refuse_damaged_data(f"{name}, line {number}", [row[column] for column in used], has_header=bool(plain))
        if _is_title(row, used):
            continue
        (commented if is_comment(line) else plain).append(row)

    rows = plain or ([] if any(listed) else commented)
    if len(rows) > 1 and _are_units(rows[-1], used):
        # A name with a number under it, in a column with no data, is a setting.
        return [
            top if kind != "missing" or cells.kind(below) != "number" else ""
            for top, below, kind in zip(*rows[-2:], kinds, strict=True)
        ], rows[-1]
    return rows[-1] if rows else listed, blank


def _is_title(row: list[str], used: list[int]) -> bool:
    if len(used) > 1:
        return not any(row[column] for column in used[1:])  # it is padded with separators
    return bool(re.search(r"[:=,]|\s\s", re.sub(r"[(\[].*[)\]]", "", row[used[0]]))) or len(row[used[0]].split()) > 5


def _are_units(row: list[str], used: list[int]) -> bool:
    """Under a time or a count, the first cell may say anything, such as "hh:mm:ss" or "0.004 sec"."""
    rest = [row[column] for column in used[1:]]
    is_clear = any(len(cell) > 1 for cell in rest) or len(set(rest)) < len(rest) or rest == ["V"]
    return all(map(_UNIT.fullmatch, rest)) and bool(_UNIT.fullmatch(row[used[0]]) or is_clear)


def _refuse_damaged_data(place: str, row: list[str], has_header: bool) -> None:
    """The row just above the data is a header, unless it looks like data with a bad cell."""
    if has_header and len(row) > 1 and all(_UNIT.fullmatch(cell) and cell for cell in row[1:]):
        return
    bad = [cell for cell in row if cells.kind(cell) == "text"]
    numeric = cells.kind(row[0]) in cells.VALUES or any(
        re.search(r"\d[.,]\d", c) and cells.kind(c) == "number" for c in row
    )
    mangled = any(
        re.fullmatch(r"#[A-Z/0]+[!?]", cell) or (has_header and re.search(r"\d[.,]\d+\W?$", cell)) for cell in bad
    )
    if bad and (numeric or mangled):
        raise ValueError(f"{place}: {bad[0]!r} is not a number")


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    row = split(line, separator)
    if separator != SPACES or len(row) == width:
        return row
    # Names with spaces: "Time (s)", or columns that stand further apart than words do.
    for pattern in (r"\S+(?: [(\[][^)\]]*[)\]])?", r"\S+(?: \S+)*", r"[^,]+"):
        if len(found := re.findall(pattern, line)) == width:
            return [cell.strip(' "') for cell in found]
    return [line.strip()] if width == 1 else []
