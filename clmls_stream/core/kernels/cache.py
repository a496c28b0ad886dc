"""Machine code on disk, kept only for as long as every source file that it was made from is unchanged.

numba's own cache looks at the entry kernel's file alone, and fails for good on a damaged entry.
"""

import hashlib
import inspect
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from ..atomic import replacing
from .target import BYTES

_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SEAL = hashlib.sha256().digest_size


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _imported(path: Path) -> Iterator[Path]:
    for dots, module, names in _IMPORT.findall(_source(path)):
        home = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if home.is_dir():
            files = [home / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        else:
            files = [home.with_suffix(".py")]
        yield from filter(Path.is_file, files)


@cache
def _fingerprint(entry: Path) -> bytes:
    """Of a file, and of all of the package that it imports, however indirectly."""
    files = [entry]
    for path in files:
        files += [other for other in dict.fromkeys(_imported(path)) if other not in files]
    return hashlib.sha256("\0".join(map(_source, files)).encode()).digest()


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One file for each signature, processor and vector width, sealed with a hash of its sources and content."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._format = caching.CompileResultCacheImpl(function)
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._sources = _fingerprint(Path(inspect.getfile(function)))  # now: the files may change while we run

    @property
    def cache_path(self) -> str:
        return str(self._format.locator.get_cache_path())

    def _file(self, signature: Any, codegen: Any) -> Path:
        python = self._format.filename_base.rpartition(".")[2]
        key = repr((str(signature), codegen.magic_tuple(), BYTES, numba.__version__, python))
        return Path(self.cache_path, f"{self._name}.{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc")

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(self._sources + content).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._file(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        seal, content = stored[:_SEAL], stored[_SEAL:]
        return self._format.rebuild(context, pickle.loads(content)) if seal == self._seal(content) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._format.check_cachable(compiled):
            content = serialize.dumps(self._format.reduce(compiled))
            with suppress(OSError):  # a full disk only costs the next run a compilation
                self._format.locator.ensure_cache_path()
                with replacing(self._file(signature, compiled.codegen)) as draft:
                    draft.write_bytes(self._seal(content) + content)
