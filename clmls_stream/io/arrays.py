"""Read NumPy and MATLAB files."""

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from .recording import ArrayRecording, Recording


def open_npy(path: Path) -> Recording:
    with open(path, "rb") as file:
        try:
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
        except Exception as error:  # the header is parsed as Python, and fails in as many ways
            raise ValueError(f"{path} is not a .npy file, or is truncated inside its header: {error}") from None
        offset = file.tell()
    if dtype.kind not in "biufc" or len(shape) not in (1, 2):
        raise ValueError(f"{path} must hold numbers as (time,) or (time, channels), not {dtype} {shape}")
    frames = min(shape[0], (path.stat().st_size - offset) // max(1, dtype.itemsize * math.prod(shape[1:])))
    if frames <= 0 or 0 in shape:
        raise ValueError(f"{path} holds no samples")
    if frames < shape[0] and fortran:
        raise ValueError(f"{path} is truncated, and is stored channel by channel, so whole channels are missing")
    recording = ArrayRecording(
        str(path), np.memmap(path, dtype, "r", offset, (frames, *shape[1:]), "F" if fortran else "C")
    )
    if frames < shape[0]:
        recording._warn_truncated(f"it holds {frames} of {shape[0]} frames")
    return recording


def open_mat(path: Path, variable: str | None) -> Recording:
    from scipy.io import loadmat, whosmat  # slow to import, and rarely needed

    try:
        shapes = {name: shape for name, shape, kind in whosmat(path) if kind not in ("char", "struct", "cell")}
        signals = [name for name, shape in shapes.items() if math.prod(shape) > 1]
        chosen = signals[0] if variable is None and len(signals) == 1 else variable
        values = loadmat(path, variable_names=[chosen])[chosen] if chosen in shapes else None
    except Exception as error:
        if "7.3" in str(error):
            raise ValueError(f"{path} is a MATLAB 7.3 (HDF5) file: save it again with -v7") from None
        raise ValueError(f"{path} is not a MATLAB file, or is truncated or damaged: {error}") from None
    if values is None:
        problem = "needs --variable" if variable is None else f"has no numeric variable {variable!r}"
        raise ValueError(f"{path} {problem}; it holds {', '.join(signals[:30]) or 'no signal'}")
    # MATLAB has no 1-D arrays: a single row is a vector.
    return ArrayRecording(f"{path} ({chosen})", values[0] if values.ndim == 2 and len(values) == 1 else values)
