"""Hand a kernel a large named tuple of arrays as one address.

Passed as itself, each of its arrays is unpacked at every call, and copied again into every routine. That costs more
than a short block's work. A kernel reads a `Pinned` tuple's fields as usual, and fetches only those that it uses.
"""

import struct
from collections.abc import Iterator
from hashlib import sha256
from itertools import count
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

from .internals import HAS_PINNING
from .jit import kind_of
from .views import WORD, array_at


class _PinnedType(types.Type):  # type: ignore[misc]
    def __init__(self, contents: Any) -> None:
        self.contents = contents  # spelt out, they would make each routine's symbol thousands of characters long
        super().__init__(f"Pinned{contents.instance_class.__name__}{sha256(str(contents).encode()).hexdigest()[:16]}")


_TYPES: dict[object, _PinnedType] = {}


class Pinned:
    """Its arrays must be contiguous. Its numbers are copied, so a later change to them is not seen."""

    def __new__(cls, contents: tuple[Any, ...]) -> Any:
        return super().__new__(cls) if HAS_PINNING else contents

    def __init__(self, contents: tuple[Any, ...]) -> None:
        self._contents, self._words = contents, np.array(_words(contents, []), np.int64)
        if (kind := kind_of(contents)) not in _TYPES:
            _TYPES[kind] = _PinnedType(typeof(contents))
        self.address, self._numba_type_ = self._words.ctypes.data, _TYPES[kind]


def _words(values: tuple[Any, ...], words: list[int]) -> list[int]:
    """An array is its address and its shape. A number is the bits of a double."""
    for value in values:
        if isinstance(value, tuple):
            _words(value, words)
        elif isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise ValueError("only contiguous arrays can be pinned")
            words += value.ctypes.data, *value.shape
        else:
            words += struct.unpack("q", struct.pack("d", value))
    return words


def _size(kind: Any) -> int:
    """In words."""
    return sum(map(_size, kind)) if isinstance(kind, types.BaseTuple) else 1 + getattr(kind, "ndim", 0)


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, field, words) for field in kind])
    if not isinstance(kind, types.Array):
        return context.cast(builder, builder.bitcast(next(words), ir.DoubleType()), types.float64, kind)
    data = builder.inttoptr(next(words), context.get_data_type(kind.dtype).as_pointer())
    return array_at(context, builder, kind, data, [next(words) for _ in range(kind.ndim)])


def _fetch(builder: Any, start: Any, place: int) -> Any:
    word = builder.load(builder.gep(start, [WORD(place)], inbounds=True))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it is fetched before a loop
    return word


register_model(_PinnedType)(lambda manager, kind: models.PrimitiveModel(manager, kind, WORD.as_pointer()))


@unbox(_PinnedType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, pinned: Any, unboxer: Any) -> Any:
    number = unboxer.pyapi.object_getattr_string(pinned, "address")
    address = unboxer.builder.bitcast(unboxer.pyapi.long_as_voidptr(number), WORD.as_pointer())
    unboxer.pyapi.decref(number)
    return NativeValue(address)


if HAS_PINNING:
    from numba.core.typing.templates import AttributeTemplate

    @infer_getattr
    class _FieldType(AttributeTemplate):  # type: ignore[misc]
        key = _PinnedType

        def generic_resolve(self, kind: Any, name: str) -> Any:
            field = dict(zip(kind.contents.fields, kind.contents, strict=True)).get(name)
            return _PinnedType(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_PinnedType)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: Any, start: Any, name: str) -> Any:
    fields, index = list(kind.contents), kind.contents.fields.index(name)
    places = count(sum(map(_size, fields[:index])))
    if isinstance(fields[index], types.BaseNamedTuple):
        return builder.gep(start, [WORD(next(places))], inbounds=True)
    words = (_fetch(builder, start, place) for place in places)
    return _read(context, builder, fields[index], words)
