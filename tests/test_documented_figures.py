"""Our own columns of docs/measurements.md are measured again. The narrower a lead is, the closer it is held."""

import re

import pytest

from benchmarks import beams, hum, quality, whitened
from tests.support import ROOT, recordings

PAGE = (ROOT / "docs/measurements.md").read_text(encoding="utf-8")
TABLES = {
    "filters": whitened.filters,
    "lengths": whitened.lengths,
    "tracking": whitened.tracking,
    "sensors": whitened.sensors,
    "recorded echo": lambda: quality.recorded(quality.OURS),
    "changing echo": lambda: quality.changing(quality.OURS),
    "line echo": quality.line_echoes,
    "simulated hum": hum.simulated,
    "recorded hum": hum.recorded,
    "antennas": beams.antennas,
    "microphones": beams.real_microphones,
}


PEERS = ("RLS", "SpeexDSP", "AEC3", "Notch", "`filtfilt`", "Loaded batch")
LEAST, MOST = 0.3, 1.5


def leading_figure(cell):
    return float(str(cell).partition("/")[0])


def cells_of(line):
    return [cell.strip() for cell in line.split("|")[2:-1]]


def stated(label):
    """Each figure in that row, with half its distance from the nearest peer's."""
    row = re.search(rf"^\| {re.escape(label)} \|.*$", PAGE, re.MULTILINE)
    titles = cells_of(PAGE[: row.start()].rpartition("\n\n")[2].partition("\n")[0])
    figures = [leading_figure(cell) for cell in cells_of(row[0])]
    peers = [figure for title, figure in zip(titles, figures, strict=False) if title in PEERS]
    return [(figure, min([MOST, *(max(LEAST, abs(figure - peer) / 2) for peer in peers)])) for figure in figures]


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_the_page_is_true(table):
    if table not in ("simulated hum", "antennas", "tracking"):
        recordings()
    wrong = [
        (label, leading_figure(cell), figure)
        for label, *cells in TABLES[table]()
        for cell, (figure, tolerance) in zip(cells, stated(label)[: len(cells)], strict=True)
        if not abs(leading_figure(cell) - figure) <= tolerance
    ]
    assert not wrong
