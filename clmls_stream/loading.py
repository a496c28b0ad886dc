"""Open a saved processor of any kind."""

from typing import Any

from .antenna.beamformer import Beamformer
from .antenna.geometry import Array
from .antenna.wideband import WidebandBeamformer
from .audio.canceller import Canceller
from .audio.hum.canceller import HumCanceller
from .core import saving
from .core.atomic import PathLike
from .core.constraints import Constraints
from .core.filter import CLMLS, CLMS
from .core.processor import rebuild
from .core.sparsity import L1, ReweightedL1
from .migration import version_1, version_2, version_3

_SAVED = (
    CLMLS,
    CLMS,
    Canceller,
    HumCanceller,
    Beamformer,
    WidebandBeamformer,
    Constraints,
    L1,
    ReweightedL1,
    Array,
)


def load(path: PathLike) -> Any:
    """Return the processor that `save(path)` wrote, ready to continue. A damaged or newer file is a `ValueError`."""
    return saving.load(path, {kind.__name__: kind for kind in _SAVED}, _build)


def _build(version: int, snapshot: saving.Snapshot) -> Any:
    convert = {1: version_1.convert, 2: version_2.convert, 3: version_3.convert}.get(version)
    return rebuild(*(convert(snapshot) if convert else snapshot))
