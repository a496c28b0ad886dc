"""Read one cell of a table: a number, a time of day, or nothing."""

import re
import unicodedata
from datetime import UTC, datetime

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
MISSING |= {
    sign + word for sign in ("", "+", "-") for word in ("∞", "inf", "infinity", "ol", "ovld", "overload", "overrange")
}
VALUES = ("number", "clock")
TIME_UNIT = r"(?:[mnuµμ]|milli|micro|nano)?s(?:ec(?:ond)?s?)?"
_WITH_UNIT = re.compile(rf"(.*\d) ?((?i:{TIME_UNIT})|[kmnuµμ]?(?:V|A|Pa))")
_PREFIXES = {"k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_GROUPING = "[ \u00a0\u202f\u2009'’{}]"
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({_GROUPING.format(other)}\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(
    r"(?:(\d{1,2})[./-](\d{1,2})[./-](\d{2,4}),? +)?(?:(\d+):)?(\d{1,2}):(\d\d(?:[.,]\d+)?) *([ap]m)?", re.I
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_DATE = re.compile(  # 4 Mar 2024, 04-MAR-24 or Monday, March 4th, 2024; and then the time
    r"(?:[a-z]{3,9}\.?,? )??(?:(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ /-]?(?P<month>[a-z]{3,9})\.?"
    r"|(?P<month_first>[a-z]{3,9})\.?[ /-](?P<day_second>\d\d?)(?:st|nd|rd|th)?),?[ /-]?(?P<year>\d{4}|\d\d)"
    r"(?:,? +(?:at )?|[T:])(?P<time>\d.*?)(?: ?(?:UTC|GMT|Z))?",
    re.I,
)
_FORMULA = re.compile(r"\s*=|.*[(|!]", re.DOTALL)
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


def seconds_in(unit: str) -> float | None:
    unit = unit.casefold()
    for starts, seconds in (
        (("min",), 60.0),
        (("h",), 3600.0),
        (("mic", "u", "μ"), 1e-6),
        (("m",), 1e-3),
        (("n",), 1e-9),
        (("s",), 1.0),
    ):
        if unit.startswith(starts):
            return seconds
    return None


def unit_of(cell: str) -> tuple[str, str]:
    """(number, unit) for a cell such as "0.004 s" or "12mV"; otherwise the cell and nothing."""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def in_unit(cell: str, unit: str, decimal: str) -> float | None:
    """The value of a cell that may carry a unit of its own, in the column's."""
    digits, own = unit_of(cell)
    value = number(digits, decimal)
    if value is None or own in ("", unit):
        return value
    if re.fullmatch(TIME_UNIT, unit, re.I):
        return value * (seconds_in(own) or 1) / (seconds_in(unit) or 1) if re.fullmatch(TIME_UNIT, own, re.I) else None
    return value * _PREFIXES.get(own[0], 1) / _PREFIXES.get(unit[0], 1) if own[-1] == unit[-1] else None


def clock(cell: str) -> float | None:
    """Seconds, for a date and time or a time of day. A date such as 01/02/24 is ambiguous, so only its time counts."""
    cell = cell.strip("[]")
    if match := _CLOCK.fullmatch(cell):
        hours = int(match[4] or 0)
        if match[7]:
            hours = hours % 12 + 12 * (match[7].lower() == "pm")
        return 3600 * hours + 60 * int(match[5]) + float(match[6].replace(",", "."))
    if match := _NAMED_DATE.fullmatch(cell):
        return _named_date(match)
    if not re.match(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:", cell):
        return None
    try:
        moment = datetime.fromisoformat(cell.replace("/", "-"))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _named_date(match: re.Match[str]) -> float | None:
    """In another language than English, only the time counts."""
    month, time = (match["month"] or match["month_first"])[:3].lower(), clock(match["time"])
    if time is None or month not in _MONTHS:
        return time
    year, day = int(match["year"]), int(match["day"] or match["day_second"])
    try:
        return datetime(year + 2000 * (year < 100), _MONTHS.index(month) + 1, day, tzinfo=UTC).timestamp() + time
    except ValueError:
        return None


def kind(cell: str) -> str:
    """ "number", "clock", "missing" or "text", before the decimal mark is known."""
    if cell.lower() in MISSING:
        return "missing"
    digits = unit_of(cell)[0]
    if number(digits, ".") is not None or number(digits, ",") is not None:
        return "number"
    return "text" if clock(cell) is None else "clock"


def as_text(cell: str) -> str:
    """A spreadsheet would run a formula. A mere sign, as in "-3 dB" or "+5V", calls nothing."""
    return "'" + cell if cell[:1] in "=+-@\t\r" and _FORMULA.match(cell) else cell
