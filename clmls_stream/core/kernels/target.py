"""The width of this processor's vectors."""

import os

from numba import config
from numba.core import codegen

WIDTHS = (16, 32, 64)
FORCING = "CLMLS_VECTOR_BYTES"


def _vector_bytes() -> int:
    if forced := os.environ.get(FORCING):
        if forced not in map(str, WIDTHS):
            raise ValueError(f"{FORCING} must be 16, 32 or 64, got {forced!r}")
        return int(forced)
    features = (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


BYTES = _vector_bytes()
FLOATS = BYTES // 4  # single-precision numbers in a vector
