"""Streaming constrained adaptive filters. The names in `__all__` are public; everything else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import plots as plots
    from . import theory as theory
    from .antenna.beamformer import Beamformer as Beamformer
    from .antenna.directions import locate as locate
    from .antenna.geometry import Array as Array
    from .antenna.scene import Emitter as Emitter
    from .antenna.scene import Scene as Scene
    from .antenna.wideband import WidebandBeamformer as WidebandBeamformer
    from .audio.canceller import Canceller as Canceller
    from .audio.hum.canceller import HumCanceller as HumCanceller
    from .core.constraints import Constraints as Constraints
    from .core.filter import CLMLS as CLMLS
    from .core.filter import CLMS as CLMS
    from .core.filter import DivergenceError as DivergenceError
    from .core.sparsity import L1 as L1
    from .core.sparsity import ReweightedL1 as ReweightedL1
    from .files.recording import open_recording as open_recording
    from .files.replay import replay as replay
    from .live.live import Live as Live
    from .live.rings import DeviceError as DeviceError
    from .loading import load as load
    from .stream.duplex import Duplex as Duplex
    from .stream.ring import RingBuffer as RingBuffer
    from .stream.worker import Stream as Stream

__version__ = "0.2.0"

# Names load on first use, so that the command's --help does not wait for the compiler.
_HOMES = {
    "antenna.beamformer": ["Beamformer"],
    "antenna.directions": ["locate"],
    "antenna.geometry": ["Array"],
    "antenna.scene": ["Emitter", "Scene"],
    "antenna.wideband": ["WidebandBeamformer"],
    "audio.canceller": ["Canceller"],
    "audio.hum.canceller": ["HumCanceller"],
    "core.constraints": ["Constraints"],
    "core.filter": ["CLMLS", "CLMS", "DivergenceError"],
    "core.sparsity": ["L1", "ReweightedL1"],
    "live.rings": ["DeviceError"],
    "live.live": ["Live"],
    "files.recording": ["open_recording"],
    "files.replay": ["replay"],
    "loading": ["load"],
    "stream.duplex": ["Duplex"],
    "stream.ring": ["RingBuffer"],
    "stream.worker": ["Stream"],
}
_MODULES = ["plots", "theory"]


def _load(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f".{home}", __name__), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # or type checkers would accept any name
    __all__ = [name for names in _HOMES.values() for name in names] + _MODULES
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted([*globals()["__all__"], "__version__"])
