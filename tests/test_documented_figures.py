"""Our own columns of docs/measurements.md are measured again, and must lie within 3 dB of what it says."""

import re

import pytest

from benchmarks import beams, hum, quality, whitened
from tests.support import ROOT, recordings

PAGE = (ROOT / "docs/measurements.md").read_text(encoding="utf-8")
TABLES = {
    "filters": whitened.filters,
    "sensors": whitened.sensors,
    "recorded echo": lambda: quality.recorded(quality.OURS),
    "changing echo": lambda: quality.changing(quality.OURS),
    "line echo": quality.line_echoes,
    "simulated hum": hum.simulated,
    "recorded hum": hum.recorded,
    "antennas": lambda: beams.antennas(seeds=2),
    "microphones": beams.real_microphones,
}


def leading_figure(cell):
    return float(str(cell).partition("/")[0])


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_the_page_is_true(table):
    if table not in ("simulated hum", "antennas"):
        recordings()
    for label, *cells in TABLES[table]():
        stated = re.search(rf"^\| {re.escape(label)} \|(.*)\|$", PAGE, re.MULTILINE)[1].split("|")[: len(cells)]
        assert list(map(leading_figure, cells)) == pytest.approx(list(map(leading_figure, stated)), abs=3), label
