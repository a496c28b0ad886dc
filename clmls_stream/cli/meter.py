"""The live display, and the keys that go with it."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import clmls_stream as cs

from .report import say


@contextmanager
def keys() -> Iterator[Callable[[], str]]:
    """Yields a function that returns the keys pressed since the last call, without waiting."""
    if not sys.stdin or not sys.stdin.isatty():
        yield str
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() if msvcrt.kbhit() else ""
    elif os.tcgetpgrp(0) != os.getpgrp():  # a background job is stopped if it touches the terminal
        yield str
    else:
        import select
        import termios
        import tty

        before = termios.tcgetattr(0)
        tty.setcbreak(0)
        try:
            yield lambda: os.read(0, 32).decode(errors="ignore") if select.select([0], [], [], 0)[0] else ""
        finally:
            termios.tcsetattr(0, termios.TCSADRAIN, before)


@contextmanager
def meter(
    session: cs.Live, processor: cs.Canceller | cs.HumCanceller, can_bypass: bool
) -> Iterator[Callable[[], None]]:
    """Yields a function to call often: it redraws on a terminal, and elsewhere prints a line each second."""

    def levels() -> list[tuple[str, float]]:
        first, *references, last = session.stats.levels_db
        return [("primary", first), *(("reference", level) for level in references), ("output", last)]

    def status() -> str:
        stats = session.stats
        if isinstance(processor, cs.Canceller):
            found = "delay " + ("-" if (delay := processor.stats.delay) is None else f"{1000 * delay:.1f} ms")
        else:
            found = "mains " + ("-" if (frequency := processor.stats.frequency) is None else f"{frequency:.2f} Hz")
        return (
            f"{stats.frames / processor.samplerate:.0f} s  reduction {processor.stats.reduction_db:.1f} dB  {found}  "
            f"load {100 * stats.load:.0f} %  dropouts {stats.dropouts}"
        )

    if not sys.stderr.isatty():
        due = time.monotonic() + 1

        def print_line() -> None:
            nonlocal due
            if time.monotonic() >= due:
                say(status() + "".join(f"  {name} {level:.0f} dBFS" for name, level in levels()))
                due = time.monotonic() + 1

        yield print_line
        return

    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    def draw() -> None:
        bars = [
            f"{name:>9} {'█' * round(min(40, max(0, 40 + level / 2))):·<40} {level:4.0f} dBFS"
            for name, level in levels()
        ]
        hint = ("BYPASSED   b: cancel again   " if session.bypass else "b: bypass   ") * can_bypass + "q: quit"
        display.update(Text("\n".join([*bars, status(), hint])), refresh=True)

    with Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False) as display:
        yield draw
