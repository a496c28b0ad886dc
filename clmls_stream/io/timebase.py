"""Tell a table's time and row-number columns from its signals, and get the sample rate from them."""

import re

import numpy as np

from ..core.checks import Samples
from .cells import DAY
from .recording import warn

_TIME = re.compile(
    r"(?:(?:elapsed|rel(?:ative)?|abs(?:olute)?|sample|unix|epoch|date)[ _.]?)?"
    r"(?:time(?:[ _]?stamps?|s)?|zeit|temps|tiempo|tempo|tijd|tid|czas|čas|время|时间|時間|elapsed|x-axis)"
    r"(?:[ _/,.-]*(?:in )?[(\[]?[a-zµμ]{1,12}[)\]]?)??"
)
_MAYBE_TIME = re.compile(r"(?:t|x|ts)(?:[ _/]*[(\[]?\w+[)\]]?)??|[mun]?s|secs?|seconds?|millis|micros")
_COUNTER = re.compile(
    r"(?:index|idx|n|no|nr|#|i|id|row|frame|sample)s?\.?(?:[ _]?(?:no|nr|number|index|#)\.?)?|unnamed.*"
)
_UNITS = {
    1.0: "s|secs?|seconds?",
    1e-3: "ms|msecs?|millis(?:econds?)?",
    1e-6: "[uµμ]s|usecs?|micros(?:econds?)?",
    1e-9: "ns|nanos(?:econds?)?",
    60.0: "min|minutes?",
    3600.0: "h|hours?",
}


def seconds_per_unit(name: str, unit: str) -> float | None:
    for scale, spellings in _UNITS.items():
        pattern = rf"(?:^|[\W_]|time)(?:{spellings})[)\]]?$"
        if re.search(pattern, unit.casefold()) or (name.casefold() != "times" and re.search(pattern, name.casefold())):
            return scale
    return None


def role(name: str, unit: str, kind: str, values: Samples, leading: bool) -> str:
    """ "time", "counter" or "signal". `leading` is true before the first signal, with more columns to come."""
    label = name.casefold()
    if kind == "clock" or (
        _TIME.fullmatch(label) and (seconds_per_unit(name, unit) or _rises(values) or _is_bare(label))
    ):
        return "time"
    if not _rises(values):
        return "signal"
    if _MAYBE_TIME.fullmatch(label) and (seconds_per_unit(name, unit) or (leading and label in ("t", "ts"))):
        return "time"
    steps = np.diff(values)
    if (steps == 1).all() and (leading or _COUNTER.fullmatch(label)) and not seconds_per_unit(name, unit):
        return "counter"
    even = np.mean(abs(steps - np.median(steps)) <= 0.55 * np.median(steps)) > 0.9 and np.median(steps) > 0
    return "time" if leading and even else "signal"


def _is_bare(label: str) -> bool:
    return label in ("time", "timestamp", "zeit", "temps", "tiempo")


def _rises(values: Samples) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 1 and bool((np.diff(known) >= 0).all()) and known[-1] > known[0]


def sample_rate(source: str, name: str, unit: str, kind: str, times: Samples, lines: Samples) -> float | None:
    """The rate that a time column gives, or None if its unit cannot be told."""
    if not np.isfinite(times).all():
        raise ValueError(f"{source}, line {lines[np.isfinite(times).argmin()]:.0f}: the time is missing")
    if len(times) < 2:
        return None
    if kind == "clock":
        times = np.unwrap(times, period=DAY)
    steps = np.diff(times)
    if (steps < 0).any() or not steps.any():
        raise ValueError(f"{source}, line {lines[(steps < 0).argmax() + 1]:.0f}: the time does not run forward")
    scale = 1.0 if kind == "clock" else seconds_per_unit(name, unit)
    if scale is None and np.median(steps) >= 1 and (times == np.round(times)).all():
        return None  # whole numbers are as likely to be milliseconds or ticks as seconds

    if scale is None and 2e4 < times[0] < 8e4 and np.median(steps) < 1e-3:
        return None  # as likely to be a spreadsheet's days as seconds since midnight

    # Rounded times repeat or jump by their last digit; only a step beyond that is a gap.
    resolution = steps[steps > 0].min() if (steps == 0).mean() > 0.05 else 0
    usual = max(np.median(steps), resolution)
    gaps = steps > 1.75 * usual
    if gaps.mean() > 0.05:
        gaps = steps > 2.5 * usual
    if gaps.any():
        warn(
            f"{source}, line {lines[gaps.argmax() + 1]:.0f}: the time jumps ({gaps.sum()} gap(s) in all). "
            "The rows are processed as if evenly spaced"
        )
    step = steps[~gaps].mean()
    doubt = (
        4 * np.spacing(abs(times).max()) / np.ptp(times)
        + 1e-9
        + (0 if gaps.any() else 2 * abs(times - np.linspace(times[0], times[-1], len(times))).max() / np.ptp(times))
    )
    rate = float(1 / (step * (scale or 1.0)))
    candidates = (float(f"{rate:.{digits}g}") for digits in range(1, 18))
    return next(candidate for candidate in candidates if abs(candidate - rate) <= min(doubt, 1e-2) * rate)
