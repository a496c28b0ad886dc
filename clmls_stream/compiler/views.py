"""The code that takes an array apart, or makes a view, in a few instructions. numba's own goes through memory."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types

WORD = ir.IntType(64)


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.data_model_manager[kind].get(builder, array, "data")


def shape_of(context: Any, builder: Any, kind: Any, array: Any) -> list[Any]:
    place = context.data_model_manager[kind].get_field_position("shape")
    return [builder.extract_value(array, [place, axis]) for axis in range(kind.ndim)]


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: Sequence[Any]) -> Any:
    """A contiguous array that does not own its data."""
    model, dtype = context.data_model_manager[kind], kind.dtype
    array, count = ir.Constant(model.get_value_type(), None), WORD(1)
    size = WORD(dtype.size if isinstance(dtype, types.Record) else getattr(dtype, "bitwidth", 8) // 8)
    for axis, length in reversed(list(enumerate(shape))):
        is_last = axis == kind.ndim - 1
        stride, count = (size, length) if is_last else (builder.mul(count, size), builder.mul(count, length))
        array = builder.insert_value(array, length, [model.get_field_position("shape"), axis])
        array = builder.insert_value(array, stride, [model.get_field_position("strides"), axis])
    for name, value in (("data", data), ("nitems", count), ("itemsize", size)):
        array = model.set(builder, array, value, name)
    return array
