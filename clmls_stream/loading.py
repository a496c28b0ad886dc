"""Open a saved processor of any kind."""

from typing import Any

from .antenna.beamformer import Beamformer
from .antenna.geometry import Array
from .antenna.wideband import WidebandBeamformer
from .audio.canceller import Canceller
from .audio.hum import HumCanceller
from .core import saving
from .core.atomic import PathLike
from .core.constraints import Constraints
from .core.filter import CLMLS, CLMS
from .core.sparsity import L1, ReweightedL1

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
    return saving.load(path, {kind.__name__: kind for kind in _SAVED})
