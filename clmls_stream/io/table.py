"""Read a table of numbers. The whole file is checked, and spooled to disk, before any of it is handed out."""

import tempfile
from array import array
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from ..core.checks import Samples
from . import cells, text, timebase
from .recording import ArrayRecording, warn
from .table_layout import Layout, Line, find_layout, is_blank, is_comment, split

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 4000, 1 << 22


class TableRecording(ArrayRecording):
    def __init__(self, path: Path, resources: ExitStack, encoding: str | None, decimal: str | None) -> None:
        name, found = str(path), text.find_encoding(path, encoding)
        lines = text.numbered_lines(path, found)
        head = list(_first_lines(lines))
        self._layout = layout = find_layout(name, head, decimal)
        if found == text.FALLBACK and not encoding and not "".join(layout.names).isascii():
            warn(f"{name} is not UTF-8, so its names are read as Windows-1252. If they look wrong, give --encoding")

        used = [column for column, kind in enumerate(layout.kinds) if kind in ("number", "clock")]
        spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        count = _spool(name, chain(head, lines), layout, used, spool)
        table = np.memmap(spool, float, "r", shape=(count, 1 + len(used)))
        line_numbers, values = table[:, 0], dict(zip(used, table[:, 1:].T, strict=True))

        roles: dict[int, str] = {}
        for column in used:
            leading = column != used[-1] and not {"signal", "time"} & set(roles.values())
            roles[column] = timebase.role(
                layout.names[column], layout.units[column], layout.kinds[column], values[column], leading
            )
        signals = [column for column in used if roles[column] == "signal"]
        if not signals:
            raise ValueError(f"{name} has a time column, but no signal")
        self._times = [column for column in used if roles[column] == "time"]
        rates = (
            timebase.sample_rate(name, layout.names[c], layout.units[c], layout.kinds[c], values[c], line_numbers)
            for c in sorted(self._times, key=lambda column: layout.kinds[column] == "clock")
        )
        super().__init__(name, table[:, : len(signals)], next(filter(None, rates), None))
        self._values, self._picks = table, [1 + used.index(column) for column in signals]
        self._columns, self.names = signals, [self._title(column) for column in signals]
        self._path, self._text_encoding = path, found
        self._kept = [c for c, kind in enumerate(layout.kinds) if kind != "missing" and c not in signals]

    def _next(self, count: int) -> Samples:
        return super()._next(count)[:, self._picks]

    def _title(self, column: int) -> str:
        return self._layout.names[column] or f"column {column + 1}"

    def _known_rate(self) -> float:
        if self.samplerate is None and self._times:
            raise ValueError(
                f"the time column of {self.name} has no unit to tell the sample rate by: pass --samplerate"
            )
        return super()._known_rate()

    def _kept_cells(self) -> Iterator[list[str]]:
        """Each row's time, row number and text as they were written, for an output table to repeat."""
        layout, wanted = self._layout, iter(self._values[:, 0])
        following = next(wanted)
        for number, line in text.numbered_lines(self._path, self._text_encoding):
            if number == following:
                row = split(line, layout.separator) + [""] * len(layout.kinds)
                yield [_plain(row[column], layout.kinds[column], layout.decimal) for column in self._kept]
                following = next(wanted, 0)


def _plain(cell: str, kind: str, decimal: str) -> str:
    if kind == "text":
        return cells.as_text(cell)
    if kind == "clock" or (decimal == "." and cell.replace(".", "").lstrip("-").isdecimal()):
        return cell
    return repr(cells.value(cell, kind, decimal)).removesuffix(".0")


def _first_lines(lines: Iterator[Line]) -> Iterator[Line]:
    size = 0
    for line in islice(lines, _SAMPLE_LINES):
        yield line
        if (size := size + len(line[1])) > _SAMPLE_CHARACTERS:
            return


def _spool(name: str, lines: Iterator[Line], layout: Layout, used: list[int], spool: IO[bytes]) -> int:
    """Write (line number, values…) for every row of data, and return how many there were."""
    width, count, batch = len(layout.kinds), 0, array("d")
    unused = [column for column, kind in enumerate(layout.kinds) if kind == "missing" and layout.names[column]]
    first_hole = 0
    stray: tuple[str, bool] | None = None  # a bad line, and whether it may be the last without harm
    for number, line in lines:
        if number < layout.first_line or is_blank(line) or is_comment(line):
            continue
        row = split(line, layout.separator)
        values = _row_values(row, layout, used)
        is_note = values is None and cells.kind(row[0]) == "text" and not row[0][0].isdigit() and row[0][0] != "#"
        if stray and not (is_note and stray[1]):
            raise ValueError(stray[0])
        if values is None or any(row[width:]):
            stray = stray or (
                f"{name}, line {number}: {_fault(row, layout, used)}",
                is_note or len(row) < width,
            )
            if not stray[1] and not _may_be_cut(row, layout, used):
                raise ValueError(stray[0])
            continue
        for column in unused:
            if column < len(row) and cells.kind(row[column]) == "number":
                warn(f"{name}, line {number}: column {column + 1} is empty until here, and is left out")
                unused.remove(column)
        if not first_hole and any(value != value for value in values):
            first_hole = number
        batch.append(number)
        batch.extend(values)
        count += 1
        if len(batch) > 1 << 16:
            spool.write(batch)
            del batch[:]
    if not count:
        raise ValueError(stray[0] if stray else f"{name} holds no rows of numbers")
    if stray:
        warn(f"{stray[0]}. The file is truncated or has a footer, and is read up to there")
    for column in unused:
        warn(f"{name}: the column {layout.names[column]!r} is empty, and is left out")
    if first_hole:
        warn(f"{name}, line {first_hole}: a value is missing. Missing values are read as NaN")
    spool.write(batch)
    spool.flush()
    return count


def _row_values(row: list[str], layout: Layout, used: list[int]) -> list[float] | None:
    if len(row) <= used[-1]:
        return None
    if layout.decimal == "." and not any("_" in cell for cell in row):
        try:
            return [float(row[column]) for column in used]
        except ValueError:
            pass
    values = [cells.value(row[column], layout.kinds[column], layout.decimal) for column in used]
    known = [value for value in values if value is not None]
    return known if len(known) == len(values) else None


def _may_be_cut(row: list[str], layout: Layout, used: list[int]) -> bool:
    """Whether the row's last cell is the start of a number, such as "1.5e"."""
    return _row_values([*row[:-1], row[-1] + "0"], layout, used) is not None and len(row) <= len(layout.kinds)


def _fault(row: list[str], layout: Layout, used: list[int]) -> str:
    if len(row) <= used[-1] or any(row[len(layout.kinds) :]):
        return f"expected {len(layout.kinds)} column(s), found {len(row)} ({' '.join(row)[:40]!r})"
    column = next(c for c in used if cells.value(row[c], layout.kinds[c], layout.decimal) is None)
    expected = "a time" if layout.kinds[column] == "clock" else f"a number with the decimal mark {layout.decimal!r}"
    return f"{row[column][:40]!r} in column {column + 1} is not {expected}"
