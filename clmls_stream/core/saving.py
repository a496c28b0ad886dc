"""The saved form of a processor: a NumPy .npz archive with a JSON header and no pickle."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .atomic import PathLike, replacing
from .checks import Samples
from .state import State

FORMAT, VERSION = "clmls-stream", 4
_STATE = "state/"


class Snapshot(NamedTuple):
    """A processor's class, its constructor's arguments at construction and now, and what it has learnt."""

    kind: Any
    initial: dict[str, Any]
    settings: dict[str, Any]
    state: State


class _NewerVersion(ValueError):
    pass


def own_class(kind: type) -> Any:
    """The class of this package that `kind` is, or that a user derived it from."""
    return next(base for base in kind.__mro__ if base.__module__.startswith("clmls_stream."))


def _encode(value: Any, arrays: dict[str, Samples]) -> Any:
    if isinstance(value, np.ndarray):
        name = f"setting/{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, dict):
        return {"fields": {name: _encode(item, arrays) for name, item in value.items()}}
    return {"class": own_class(type(value)).__name__} | _encode(value.__getstate__(), arrays)


def _decode(value: Any, arrays: Mapping[str, Samples], classes: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays, classes) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    fields = {name: _decode(item, arrays, classes) for name, item in value["fields"].items()}
    if "class" not in value:
        return fields
    kind = classes[value["class"]]
    if dataclasses.is_dataclass(kind):
        return classes[value["class"]](**fields)
    setting = kind.__new__(kind)
    setting.__setstate__(fields)
    return setting


def save(snapshot: Snapshot, path: PathLike) -> None:
    arrays: dict[str, Any] = {_STATE + name: value for name, value in snapshot.state.items()}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "class": own_class(snapshot.kind).__name__,
        "initial": _encode(snapshot.initial, arrays),
        "settings": _encode(snapshot.settings, arrays),
    }
    with replacing(path) as draft, open(draft, "wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def load(path: PathLike, classes: Mapping[str, Any], build: Callable[[int, Snapshot], Any]) -> Any:
    """What `build` makes of the file's format version and content."""
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a saved processor, or is damaged")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as arrays:
                return build(*_read(arrays, classes))
        except _NewerVersion as error:
            raise ValueError(f"{path} {error}") from None
        except Exception as error:  # zip, JSON and array readers each have their own ways to fail
            raise ValueError(f"{path} is damaged, or is not a saved processor: {error}") from error


def _read(arrays: Mapping[str, Samples], classes: Mapping[str, Any]) -> tuple[int, Snapshot]:
    header = json.loads(arrays["header"].item())
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if header["version"] > VERSION:
        raise _NewerVersion(
            f"has format version {header['version']}, which is newer than this release reads ({VERSION}): "
            "upgrade clmls-stream"
        )
    initial, settings = (_decode(header[name], arrays, classes) for name in ("initial", "settings"))
    state = {name.removeprefix(_STATE): arrays[name] for name in arrays if name.startswith(_STATE)}
    return header["version"], Snapshot(classes[header["class"]], initial, settings, state)
