"""Work out from its first lines how a table is written: separator, decimal mark, header and columns."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from ..core import checks
from . import cells
from .recording import warn

Line = tuple[int, str]
SPACES = " "
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)+')
_UNIT = re.compile(r"[(\[].*[)\]]|[munpkµμ]?(s|secs?|seconds?|v|volts?|a|g|pa|hz)|a\.?u\.?|counts?|adc|lsb|db|-|", re.I)
_VALUES = ("number", "clock")


@dataclass
class Layout:
    separator: str
    decimal: str
    first_line: int  # of the data
    kinds: list[str]  # for each column: "number", "clock", "text" or "missing"
    names: list[str]  # empty strings where there is no header
    units: list[str]


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\u00a0')


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return (
            [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
            if '"' in line
            else re.findall(r"[^ \t]+", line)
        )
    try:
        row = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if '"' in line
            else line.split(separator)
        )
    except csv.Error:
        row = [line]
    return [cell.strip() for cell in row]


def find_layout(name: str, lines: list[Line], decimal: str | None) -> Layout:
    content = [(number, line) for number, line in lines if not is_blank(line) and not is_comment(line)]
    # The later lines are data whatever comes before them.
    late = [line for _, line in content[len(content) // 2 :][-200:] if re.search(r"\d", line)]
    if not late:
        raise ValueError(f"{name} holds no rows of numbers")
    separator = _find_separator(name, content, late, decimal)
    rows = [split(line, separator) for line in late]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    if width > checks.MAX_CHANNELS + 2:
        raise ValueError(f"{name} has {width} columns; the limit is {checks.MAX_CHANNELS}. Time must run down the rows")
    kinds = [_column_kind(column) for column in zip(*(row for row in rows if len(row) == width), strict=True)]
    if "number" not in kinds:
        raise ValueError(f"{name} holds no column of numbers; line {content[-1][0]} is {content[-1][1][:60]!r}")

    first = next((n for n, line in content if _is_data(split(line, separator), kinds)), content[-1][0])
    data = [(number, split(line, separator)) for number, line in content if number >= first]
    above = [(number, line) for number, line in lines if number < first and not is_blank(line)]
    names, units = _find_header(name, above, separator, kinds)
    return Layout(separator, decimal or _find_decimal(name, data, kinds, separator), first, kinds, names, units)


def _column_kind(column: tuple[str, ...]) -> str:
    counts = Counter(map(cells.kind, reversed(column)))
    del counts["missing"]
    return counts.most_common(1)[0][0] if counts else "missing"


def _is_data(row: list[str], kinds: list[str]) -> bool:
    found = [cells.kind(cell) for cell, kind in zip(row, kinds, strict=False) if kind in _VALUES]
    if len(found) < sum(kind in _VALUES for kind in kinds) or "text" in found:
        return False
    if "number" not in found:  # nothing but missing values is data only if it says so
        return any(cell.lower() in ("nan", "na", "n/a", "#n/a") for cell in row)
    return row != ["", *map(str, range(len(row) - 1))]  # the header that pandas gives unnamed columns


def _find_separator(name: str, content: list[Line], late: list[str], decimal: str | None) -> str:
    def mostly(test: str, lines: list[str]) -> bool:
        return 2 * sum(bool(re.search(test, line)) for line in lines) > len(lines)

    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in late]
    for separator in ";|":
        if mostly(rf"\{separator}", unquoted):
            return separator
    if mostly(r"\t", unquoted) and not mostly(r",[ \t]|[ \t],", unquoted):
        aligned = mostly(r"^\s|\t\t|\d +[-+\d]", unquoted) and not mostly(r"\d:\d|[a-df-zA-DF-Z]", unquoted)
        return SPACES if aligned and len({len(line.split()) for line in unquoted[:-1]}) <= 1 else "\t"
    if not any("," in line for line in unquoted):
        return "," if mostly(r"^\s*[-+]?\d{1,3}( \d{3})+\.\d*\s*$", unquoted) else SPACES
    one_number = r"[-+−]?[\d\u00a0\u202f]+(,\d+)?([eE][-+]?\d+)?"
    if mostly(rf"^\s*{one_number}(\s+{one_number})+\s*$", unquoted) or decimal == ",":
        return SPACES
    if not all(re.fullmatch(rf"\s*{one_number}\s*", line) for line in unquoted[:-1] or unquoted) or decimal == ".":
        return ","

    # "12,5" on every line: two whole numbers, or one with a decimal comma.
    if any("," not in line or re.search(r",0\d|-0,|[eE]", line) for line in unquoted[:-1]):
        return ";"
    number, sample = next(
        (n, line) for n, line in content if re.fullmatch(rf"\s*{one_number}\s*", line) or line in late
    )
    header = [line for n, line in content if n < number][-1:]
    if header and len(split(header[0], ",")) == 2:
        return ","
    if header:
        warn(f"{name} has one name above rows such as {sample!r}, so the comma is read as a decimal mark")
        return ";"
    raise ValueError(
        f"{name}, line {number}: {sample!r} could be two columns or one number with a decimal comma. "
        "Give --decimal . or --decimal ,"
    )


def _find_decimal(name: str, data: list[tuple[int, list[str]]], kinds: list[str], separator: str) -> str:
    votes: Counter[str] = Counter()
    doubtful = None
    for number, row in data:
        for cell, kind in zip(row, kinds, strict=False):
            if kind == "number" and ("," in cell or "." in cell):
                fits = [mark for mark in ".," if cells.number(cell, mark) is not None]
                if len(fits) == 1:
                    votes[fits[0]] += 1
                elif fits and "," in cell:
                    doubtful = doubtful or (number, cell)
    if votes:
        return votes.most_common(1)[0][0]
    for column in (column for column, kind in enumerate(kinds) if kind == "number"):
        # Whole numbers beside ones that all have three digits after a point, such as 576 and 1.420.
        dotted = [(number, row[column]) for number, row in data if "." in "".join(row[column : column + 1])]
        if (
            len(dotted) >= 5
            and not doubtful
            and any("".join(row[column : column + 1]).lstrip("-").isdecimal() for _, row in data[:-1])
        ):
            raise ValueError(
                f"{name}, line {dotted[0][0]}: the point in {dotted[0][1]!r} could mark decimals or thousands. "
                "Give --decimal . or --decimal ,"
            )
    if doubtful and separator != ";":
        raise ValueError(
            f"{name}, line {doubtful[0]}: the comma in {doubtful[1]!r} could mark decimals or thousands. "
            "Give --decimal , or --decimal ."
        )
    return "," if doubtful else "."


def _find_header(name: str, above: list[Line], separator: str, kinds: list[str]) -> tuple[list[str], list[str]]:
    width = len(kinds)
    used = [column for column, kind in enumerate(kinds) if kind in _VALUES]
    plain: list[list[str]] = []
    commented: list[list[str]] = []
    for number, line in above:
        row = _header_cells(_COMMENT.sub("", line).strip(" ") if is_comment(line) else line, separator, width)
        if is_comment(line) and line.lstrip('"').startswith("#" + separator) and separator != SPACES:
            row = _header_cells(line, separator, width)  # a column that is itself named "#"
        if len(row) <= used[-1] or any(row[width:]) or re.fullmatch(r"[-=_+| \t,;]+|sep=.", line):
            continue
        row += [""] * (width - len(row))
        if number == above[-1][0] and not is_comment(line):
            _refuse_damaged_data(f"{name}, line {number}", [row[column] for column in used], has_header=bool(plain))
        if len(used) == 1 or any(row[column] for column in used[1:]):  # or it is a title, padded with separators
            (commented if is_comment(line) else plain).append(row[:width])

    blank = [""] * width
    rows = plain or commented
    if len(rows) > 1 and all(_UNIT.fullmatch(rows[-1][column]) for column in used):
        return rows[-2], rows[-1]
    return rows[-1] if rows else blank, blank


def _refuse_damaged_data(place: str, row: list[str], has_header: bool) -> None:
    """The row just above the data is a header, unless it looks like data with a bad cell."""
    bad = [cell for cell in row if cells.kind(cell) == "text"]
    numeric = cells.kind(row[0]) in _VALUES or any(re.search(r"\d[.,]\d", c) and cells.kind(c) == "number" for c in row)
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
