"""The saved form of a processor: a NumPy .npz archive with a JSON header and no pickle."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .atomic import PathLike, replacing
from .checks import Samples

FORMAT, VERSION = "clmls-stream", 1
_STATE = "state/"


class _NewerVersion(ValueError):
    pass


def _class_name(value: object) -> str:
    return next(kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith("clmls_stream."))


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
    parts = vars(value) if dataclasses.is_dataclass(value) else value._parts()
    return {"class": _class_name(value)} | _encode(parts, arrays)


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
    return getattr(kind, "_from_parts", kind)(**fields)


def save(processor: Any, path: PathLike) -> None:
    arrays: dict[str, Any] = {_STATE + name: value for name, value in processor._state().items()}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "class": _class_name(processor),
        "initial": _encode(processor._initial, arrays),
        "settings": _encode(processor._settings(), arrays),
    }
    with replacing(path) as draft, open(draft, "wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def load(path: PathLike, classes: Mapping[str, Any]) -> Any:
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a saved processor, or is damaged")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as arrays:
                return _rebuild(arrays, classes)
        except _NewerVersion as error:
            raise ValueError(f"{path} {error}") from None
        except Exception as error:  # zip, JSON and array readers each have their own ways to fail
            raise ValueError(f"{path} is damaged, or is not a saved processor: {error}") from error


def _rebuild(arrays: Mapping[str, Samples], classes: Mapping[str, Any]) -> Any:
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
    return classes[header["class"]]._rebuild(initial, settings, state)
