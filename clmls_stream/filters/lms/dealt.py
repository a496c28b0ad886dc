"""The layout in which the fast kernels hold weights and input: lane l of row j has tap l·rows + j.

The regressor's row j at one sample is then its row j+1 at the next. Every load is aligned, and a row
that has been loaded serves several samples.
"""

from typing import Any

from ...base import Samples
from ...compiler.jit import inline, routine
from ...compiler.lanes import at, deinterleave, interleave, load, shift_in, splat, store, width
from ...dsp.rows import assign


@routine
def deal(source: Samples, rows: int, target: Samples, spare: Samples) -> None:
    """A transposition, by one perfect shuffle for each halving of the lanes. `spare` holds 2·(rows + 1) vectors."""
    lanes = left = width(source)
    half, now, later = rows * lanes // 2, spare, spare[(rows + 1) * lanes :]
    while left > 1:
        for j in range(0, half, lanes):
            first, second = interleave(load(source, j), load(source, half + j))
            store(now, 2 * j, first)
            store(now, 2 * j + lanes, second)
        source, now, later, left = now, later, now, left // 2
    assign(target[: rows * lanes], 1.0, source)


@routine
def collect(source: Samples, rows: int, target: Samples, spare: Samples) -> None:
    """Undo `deal`."""
    lanes = left = width(source)
    half, now, later = rows * lanes // 2, spare, spare[(rows + 1) * lanes :]
    while left > 1:
        for j in range((rows - 1) // 2 * lanes, -1, -lanes):  # downward, since the first half may overrun the second
            even, odd = deinterleave(load(source, 2 * j), load(source, 2 * j + lanes))
            store(now, j, even)
            store(now, half + j, odd)
        source, now, later, left = now, later, now, left // 2
    assign(target[: rows * lanes], 1.0, source)


@inline
def add_row(x: Samples, row: int, rows: int, sample: Any) -> None:
    """Fill the row whose first lane is a new sample. The other lanes came `rows` samples ago."""
    lanes = width(x)
    store(x, row * lanes, shift_in(load(x, (row + rows) * lanes), splat(x, sample)))


@inline
def lane_mask(inside: Samples, taps: int, rows: int, row: int) -> Any:
    """Ones in the lanes of `row` that hold a tap. Rows from taps % rows on have one lane fewer."""
    mask = splat(inside, 0)
    for _ in range((taps - row + rows - 1) // rows):
        mask = shift_in(mask, splat(inside, at(inside, 0)))
    return mask
