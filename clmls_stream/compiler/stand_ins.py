"""Short code for the commonest operations in kernels. numba's general code for them is half of all that it compiles.

Each means what Python's own does. Whatever none covers is left to numba.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model

from .views import WORD, array_at, data_of, shape_of

Build = Callable[[Any, Any, Any, Any], Any]


def _lowering(build: Build) -> Build:
    lower_builtin(build, types.VarArg(types.Any))(build)
    return build


def _part(array: Any, index: Any) -> Any:
    """The type of array[index], where the array is contiguous and the index is integers, and perhaps then a slice."""
    if type(array) is not types.Array or array.layout != "C" or not array.aligned or config.BOUNDSCHECK:
        return None
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    integers = indices[:-1] if indices[-1:] == [types.slice2_type] else indices
    if len(indices) > array.ndim or any(kind != types.intp for kind in integers):
        return None
    return array.copy(ndim=array.ndim - len(integers)) if len(integers) < array.ndim else array.dtype


def _counted_from_start(builder: Any, place: Any, length: Any) -> Any:
    return builder.select(builder.icmp_signed("<", place, WORD(0)), builder.add(place, length), place)


def _clipped(builder: Any, place: Any, length: Any) -> Any:
    place = _counted_from_start(builder, place, length)
    place = builder.select(builder.icmp_signed("<", place, WORD(0)), WORD(0), place)
    return builder.select(builder.icmp_signed("<", place, length), place, length)


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """The address and the shape of array[index]."""
    (kind, index_kind), (array, index) = signature.args[:2], args[:2]
    indices = [index]
    if isinstance(index_kind, types.BaseTuple):
        indices = [builder.extract_value(index, axis) for axis in range(len(index_kind))]
    offset, shape = None, []
    for axis, length in enumerate(shape_of(context, builder, kind, array)):
        offset = offset and builder.mul(offset, length)
        if axis >= len(indices):
            shape.append(length)
            continue
        if indices[axis].type == WORD:
            place = _counted_from_start(builder, indices[axis], length)
        else:
            place, stop = (_clipped(builder, builder.extract_value(indices[axis], end), length) for end in (0, 1))
            shape.append(builder.select(builder.icmp_signed("<", place, stop), builder.sub(stop, place), WORD(0)))
        offset = builder.add(offset, place) if offset else place
    return builder.gep(data_of(context, builder, kind, array), [offset], inbounds=True), shape


@_lowering
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, shape = _locate(context, builder, signature, args)
    if shape:
        return array_at(context, builder, signature.return_type, address, shape)
    return context.unpack_value(builder, signature.return_type, address)


@_lowering
def _set(context: Any, builder: Any, signature: Any, args: Any) -> None:
    dtype, (address, _) = signature.args[0].dtype, _locate(context, builder, signature, args)
    context.pack_value(builder, dtype, context.cast(builder, args[2], signature.args[2], dtype), address)


@_lowering
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return shape_of(context, builder, signature.args[0], args[0])[0]


class _Range(types.SimpleIterableType):  # type: ignore[misc]
    """Its start, stop and step. It can only be looped over."""

    def __init__(self) -> None:
        super().__init__("ShortRange", _Place("ShortRangePlace", types.intp))


class _Place(types.SimpleIteratorType):  # type: ignore[misc]
    """The address of what is left of a range."""


_STATE = ir.LiteralStructType([WORD] * 3)
register_model(_Range)(lambda manager, kind: models.PrimitiveModel(manager, kind, _STATE))
register_model(_Place)(lambda manager, kind: models.PrimitiveModel(manager, kind, _STATE.as_pointer()))


@_lowering
def _range(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    start, stop, step = [*([WORD(0)] if len(args) == 1 else []), *args, WORD(1)][:3]
    if len(args) == 3:
        with builder.if_then(builder.icmp_signed("==", step, WORD(0)), likely=False):
            context.call_conv.return_user_exc(builder, ValueError, ("range() arg 3 must not be zero",))
    return cgutils.pack_struct(builder, [start, stop, step])


@lower_builtin("getiter", _Range)  # type: ignore[untyped-decorator]
def _begin(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return cgutils.alloca_once_value(builder, args[0])


@lower_builtin("iternext", _Place)  # type: ignore[untyped-decorator]
def _next(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    state = builder.load(args[0])
    value, stop, step = (builder.extract_value(state, field) for field in range(3))
    builder.store(builder.insert_value(state, builder.add(value, step, flags=["nsw"]), 0), args[0])
    is_below, is_above = (builder.icmp_signed(comparison, value, stop) for comparison in "<>")
    is_inside = builder.select(builder.icmp_signed(">", step, WORD(0)), is_below, is_above)
    return cgutils.pack_struct(builder, [value, is_inside])


@_lowering
def _integer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.cast(builder, args[0], signature.args[0], types.intp)


def _extreme(comparison: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    compare = builder.icmp_signed if signature.return_type == types.intp else builder.fcmp_ordered
    best = args[0]
    for value in args[1:]:
        best = builder.select(compare(comparison, value, best), value, best)
    return best


_EXTREMES = {min: _lowering(partial(_extreme, "<")), max: _lowering(partial(_extreme, ">"))}


def stand_in(function: object, kinds: tuple[Any, ...]) -> tuple[Any, Build] | None:
    """The signature of this call, and what builds its code."""
    kinds = tuple(map(types.unliteral, kinds))
    if function is operator.getitem and (part := _part(*kinds)):
        return part(*kinds), _get
    if function is operator.setitem and kinds[0].mutable and isinstance(_part(*kinds[:2]), types.Number):
        return (types.none(*kinds), _set) if kinds[2] in (types.intp, kinds[0].dtype) else None
    if function is len and type(kinds[0]) is types.Array and kinds[0].ndim:
        return types.intp(*kinds), _length
    if function is int and kinds in ((types.intp,), (types.float64,)):
        return types.intp(*kinds), _integer
    if function is range and set(kinds) == {types.intp}:
        return _Range()(*kinds), _range
    if function in _EXTREMES and len(kinds) > 1 and set(kinds) <= {types.intp, types.float32, types.float64}:
        common = kinds[0] if len(set(kinds)) == 1 else types.float64
        return common(*[common] * len(kinds)), _EXTREMES[function]
    return None
