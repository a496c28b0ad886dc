"""Read one cell of a table: a number, a time of day, or nothing."""

import math
import re
import unicodedata
from datetime import UTC, datetime

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_GROUPING = "[ \u00a0\u202f\u2009'’{}]"
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({_GROUPING.format(other)}\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(
    r"(?:(\d{1,2})[./-](\d{1,2})[./-](\d{2,4}),? +)?(?:(\d+):)?(\d{1,2}):(\d\d(?:[.,]\d+)?) *([ap]m)?", re.I
)
DAY = 86400.0


def number(cell: str, decimal: str) -> float | None:
    """The value of `cell` with this decimal mark, or None if it is not such a number."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(_GROUPING.format(other), "", text)
    if other in text or "_" in text:
        return None
    try:
        return float(text.replace(decimal, "."))
    except ValueError:
        return None


def clock(cell: str) -> float | None:
    """Seconds, for an ISO date and time or a time of day. A local date is ambiguous, so only its time counts."""
    if match := _CLOCK.fullmatch(cell):
        hours = int(match[4] or 0)
        if match[7]:
            hours = hours % 12 + 12 * (match[7].lower() == "pm")
        return 3600 * hours + 60 * int(match[5]) + float(match[6].replace(",", "."))
    if not re.match(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:", cell):
        return None
    try:
        moment = datetime.fromisoformat(cell.replace("/", "-"))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def kind(cell: str) -> str:
    """ "number", "clock", "missing" or "text", before the decimal mark is known."""
    if cell.lower() in MISSING:
        return "missing"
    if number(cell, ".") is not None or number(cell, ",") is not None:
        return "number"
    return "text" if clock(cell) is None else "clock"


def value(cell: str, expected: str, decimal: str) -> float | None:
    """NaN for a missing cell, and None for one that is not what its column holds."""
    if cell.lower() in MISSING:
        return math.nan
    return clock(cell) if expected == "clock" else number(cell, decimal)


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + name if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name
