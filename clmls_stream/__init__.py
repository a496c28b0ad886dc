"""Streaming constrained adaptive filters. The names in `__all__` are public; everything else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .core.constraints import Constraints as Constraints
    from .core.filter import CLMLS as CLMLS
    from .core.filter import CLMS as CLMS
    from .core.filter import DivergenceError as DivergenceError
    from .core.sparsity import L1 as L1
    from .core.sparsity import ReweightedL1 as ReweightedL1

__version__ = "0.1.0"

# Names load on first use, so that the command's --help does not wait for the compiler.
_HOMES = {
    "core.constraints": ["Constraints"],
    "core.filter": ["CLMLS", "CLMS", "DivergenceError"],
    "core.sparsity": ["L1", "ReweightedL1"],
}
_MODULES: list[str] = []
__all__ = [name for names in _HOMES.values() for name in names] + _MODULES


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f".{home}", __name__), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
