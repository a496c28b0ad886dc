"""Print results as Markdown, ready for the docs."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

Row = tuple[object, ...]


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: object) -> None:
    print(
        "| "
        + " | ".join(f"{round(cell, 1) + 0:.1f}" if isinstance(cell, float) else str(cell) for cell in cells)
        + " |",
        flush=True,
    )


def table(titles: Sequence[str], rows: Iterable[Row]) -> None:
    header(*titles)
    for cells in rows:
        row(*cells)


def hardware() -> str:
    import numba

    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = re.search(r"model name\s*: (.*)", info)
    vectors = next((name for name in ("avx512f", "avx2", "asimd") if name in info), "unknown vector unit")
    return (
        f"{model[1] if model else platform.processor()}, {vectors}, {os.cpu_count()} cores; "
        f"Python {platform.python_version()}, numba {numba.__version__}"
    )
