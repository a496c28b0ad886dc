"""The processor's own vectors for numba kernels, real or complex.

Left alone, the compiler picks half-width vectors and guards each loop with overlap checks. These
primitives state the vector code outright; LLVM maps them to AVX-512, AVX2 or NEON. `+ - * /` act on the
underlying floats, and take a real scalar on either side. `product` and `conj_product` multiply as
complex numbers. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, Protocol, SupportsFloat

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .target import BYTES
from .views import array_at, data_of, shape_of

_FLAGS = ("contract", "nsz")
_INT = ir.IntType(32)


class Row(Protocol):
    """The start of a row of numbers in a kernel. It can be loaded from and stored to, and does not know its length."""

    def __getitem__(self, index: int, /) -> Any: ...
    def __setitem__(self, index: int, value: Any, /) -> None: ...


class Vector(Protocol):
    """What `load` gives, as a type checker sees it."""

    def __add__(self, other: "Vector | SupportsFloat") -> "Vector": ...
    def __sub__(self, other: "Vector | SupportsFloat") -> "Vector": ...
    def __mul__(self, other: "Vector | SupportsFloat") -> "Vector": ...
    def __truediv__(self, other: "Vector | SupportsFloat") -> "Vector": ...
    def __radd__(self, other: SupportsFloat) -> "Vector": ...
    def __rsub__(self, other: SupportsFloat) -> "Vector": ...
    def __rmul__(self, other: SupportsFloat) -> "Vector": ...
    def __rtruediv__(self, other: SupportsFloat) -> "Vector": ...


def _real(scalar: Any) -> Any:
    return getattr(scalar, "underlying_float", scalar)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.real = _real(dtype)
        self.parts = dtype.bitwidth // self.real.bitwidth
        self.floats = 8 * BYTES // self.real.bitwidth
        super().__init__(f"Lanes({dtype})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.real.bitwidth == 32 else ir.DoubleType(), self.floats)


register_model(Lanes)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, lanes.vector))


def primitive(function: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(function)  # type: ignore[no-any-return]


def _shuffle(builder: Any, a: Any, order: Any, b: Any = None) -> Any:
    order = list(order)
    return builder.shuffle_vector(a, a if b is None else b, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _swap_parts(builder: Any, a: Any) -> Any:
    return _shuffle(builder, a, (i ^ 1 for i in range(a.type.count)))


def _splat(builder: Any, lanes: Lanes, parts: list[Any]) -> Any:
    vector = ir.Constant(lanes.vector, ir.Undefined)
    for index, part in enumerate(parts):
        vector = builder.insert_element(vector, part, _INT(index))
    return _shuffle(builder, vector, (i % len(parts) for i in range(lanes.floats)))


def _split(builder: Any, value: Any, dtype: Any) -> list[Any]:
    return [builder.extract_value(value, i) for i in (0, 1)] if isinstance(dtype, types.Complex) else [value]


def _scalar(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_struct(builder, parts)


def _address(context: Any, builder: Any, signature: Any, args: Any, target: Any = None) -> Any:
    is_row = isinstance(signature.args[0], types.CPointer)
    data = args[0] if is_row else data_of(context, builder, signature.args[0], args[0])
    pointer = builder.gep(data, [args[1]], inbounds=True)
    return pointer if target is None else builder.bitcast(pointer, target.as_pointer())


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    lanes = signature.return_type
    return [
        value if kind == lanes else _splat(builder, lanes, [context.cast(builder, value, kind, lanes.real)])
        for value, kind in zip(args, signature.args, strict=True)
    ]


def _define_operator(function: Any, instruction: str) -> None:
    def result_type(a: Any, b: Any) -> Any:
        return next((kind for kind in (a, b) if isinstance(kind, Lanes)), None)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*_operands(context, builder, signature, args), flags=_FLAGS)

    type_callable(function)(lambda _: result_type)
    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *pair)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


@primitive
def width(typer: Any, array: Any) -> Any:
    """How many of the array's elements make a vector."""
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, 8 * BYTES // array.dtype.bitwidth)


@primitive
def is_complex(typer: Any, array: Any) -> Any:
    answer = isinstance(array.dtype, types.Complex)
    return types.boolean(array), lambda context, *_: context.get_constant(types.boolean, answer)


@primitive
def load(typer: Any, array: Any, index: Any) -> Any:
    lanes = Lanes(array.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, lanes.vector), align=4)

    return lanes(array, types.intp), build


@primitive
def store(typer: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, lanes.vector), align=4)

    return types.none(array, types.intp, Lanes(array.dtype)), build


def _cell(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    index = builder.add(builder.mul(args[1], shape_of(context, builder, signature.args[0], args[0])[1]), args[2])
    return _address(context, builder, signature, (args[0], index), Lanes(signature.args[0].dtype).vector)


@primitive
def named_rows(typer: Any, kind: Any, table: Any) -> Any:
    """The rows of a contiguous table, as the fields of a named tuple. Each is a `Row`."""
    rows = types.NamedUniTuple(
        types.CPointer(table.dtype), len(kind.instance_class.__annotations__), kind.instance_class
    )

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, length = data_of(context, builder, table, args[1]), shape_of(context, builder, table, args[1])[1]
        starts = [builder.gep(data, [builder.mul(length, length.type(row))]) for row in range(rows.count)]
        return context.make_tuple(builder, rows, starts)

    return rows(kind, table), build


@primitive
def as_table(typer: Any, array: Any, rows: Any, columns: Any) -> Any:
    """The start of a contiguous array, reshaped."""
    table = types.Array(array.dtype, 2, "C")

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return array_at(context, builder, table, data_of(context, builder, array, args[0]), args[1:])

    return table(array, types.intp, types.intp), build


@primitive
def load_row(typer: Any, table: Any, row: Any, column: Any) -> Any:
    """`load` from one row of a contiguous table."""
    signature = Lanes(table.dtype)(table, types.intp, types.intp)
    return signature, lambda context, builder, s, args: builder.load(_cell(context, builder, s, args), align=4)


@primitive
def store_row(typer: Any, table: Any, row: Any, column: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _cell(context, builder, signature, args), align=4)

    return types.none(table, types.intp, types.intp, Lanes(table.dtype)), build


@primitive
def at(typer: Any, array: Any, index: Any) -> Any:
    """array[index], without the test for a negative index."""
    return array.dtype(array, types.intp), lambda c, builder, s, args: builder.load(_address(c, builder, s, args))


@primitive
def put(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value, without the test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args))

    return types.none(array, types.intp, array.dtype), build


@primitive
def splat(typer: Any, array: Any, value: Any) -> Any:
    """`value` in every lane, in the array's type."""
    lanes = Lanes(array.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _splat(builder, lanes, _split(builder, args[1], array.dtype))

    return lanes(array, array.dtype), build


def _multiplier(sign: float) -> Callable[..., Any]:
    def multiply_add(typer: Any, a: Any, b: Any, c: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, right, result = args
            if a.parts == 2:
                imaginary = _shuffle(builder, left, (i | 1 for i in range(a.floats)))
                signed = builder.fmul(imaginary, ir.Constant(a.vector, [-sign, sign] * (a.floats // 2)))
                crossed = builder.fmul(signed, _swap_parts(builder, right), flags=_FLAGS)
                result = builder.fadd(result, crossed, flags=_FLAGS)
                left = _shuffle(builder, left, (i & ~1 for i in range(a.floats)))
            return builder.fadd(result, builder.fmul(left, right, flags=_FLAGS), flags=_FLAGS)

        return a(a, a, a), build

    return primitive(multiply_add)


product = _multiplier(1.0)  # a·b + c
conj_product = _multiplier(-1.0)  # conj(a)·b + c


@primitive
def parts(typer: Any, a: Any) -> Any:
    """(Re a, Im a), each in both floats of a complex lane, so that `*` by it scales a complex number."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = [_shuffle(builder, args[0], (i & ~1 | part for i in range(a.floats))) for part in (0, 1)]
        zeros = ir.Constant(a.vector, None)
        return context.make_tuple(builder, signature.return_type, both if a.parts == 2 else [args[0], zeros])

    return types.UniTuple(a, 2)(a), build


@primitive
def joined(typer: Any, a: Any, b: Any) -> Any:
    """a + ib. Real lanes give a."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if a.parts == 1:
            return args[0]
        signs = ir.Constant(a.vector, [-1.0, 1.0] * (a.floats // 2))
        return builder.fadd(args[0], builder.fmul(signs, _swap_parts(builder, args[1]), flags=_FLAGS), flags=_FLAGS)

    return a(a, a), build


def _fold(builder: Any, vector: Any, keep: int, largest: bool = False) -> list[Any]:
    while (count := vector.type.count) > keep:
        low, high = (_shuffle(builder, vector, range(i, i + count // 2)) for i in (0, count // 2))
        vector = builder.select(builder.fcmp_ordered(">", low, high), low, high) if largest else builder.fadd(low, high)
    return [builder.extract_element(vector, _INT(i)) for i in range(keep)]


@primitive
def total(typer: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return a.dtype(a), lambda c, builder, s, args: _scalar(builder, _fold(builder, args[0], a.parts))


@primitive
def totals(typer: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four `total`s for little more than the price of one: each round halves two vectors into one."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def halve(left: Any, right: Any, block: int) -> Any:
            low = [i for i in range(2 * a.floats) if i % block < block // 2]
            return builder.fadd(
                *(_shuffle(builder, left, [i + shift for i in low], right) for shift in (0, block // 2))
            )

        if a.floats < 4 * a.parts:  # four sums do not fit in one vector
            sums = [_scalar(builder, _fold(builder, vector, a.parts)) for vector in args]
            return context.make_tuple(builder, signature.return_type, sums)
        packed = halve(halve(args[0], args[1], a.floats), halve(args[2], args[3], a.floats), a.floats // 2)
        quarter = distance = a.floats // 4
        while (distance := distance // 2) >= a.parts:
            packed = builder.fadd(packed, _shuffle(builder, packed, (i ^ distance for i in range(a.floats))))
        parts = [[builder.extract_element(packed, _INT(k * quarter + i)) for i in range(a.parts)] for k in range(4)]
        return context.make_tuple(builder, signature.return_type, [_scalar(builder, p) for p in parts])

    return types.UniTuple(a.dtype, 4)(a, a, a, a), build


@primitive
def first_lane(typer: Any, a: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _scalar(builder, [builder.extract_element(args[0], _INT(i)) for i in range(a.parts)])

    return a.dtype(a), build


@primitive
def float_total(typer: Any, a: Any) -> Any:
    """The sum of the underlying floats: float_total(a * b) is Re(aᴴb)."""
    return a.real(a), lambda context, builder, signature, args: _fold(builder, args[0], 1)[0]


@primitive
def part_sum(typer: Any, a: Any) -> Any:
    """A scalar's real part plus any imaginary part, which turns a `total` into a `float_total`."""
    return _real(a)(a), lambda context, builder, signature, args: reduce(builder.fadd, _split(builder, args[0], a))


@primitive
def float_largest(typer: Any, a: Any) -> Any:
    return a.real(a), lambda context, builder, signature, args: _fold(builder, args[0], 1, largest=True)[0]


@primitive
def power(typer: Any, a: Any) -> Any:
    """|a|²: of a scalar as a real number, of complex lanes in both floats of each lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        squares = [builder.fmul(part, part, flags=_FLAGS) for part in _split(builder, args[0], a)]
        if isinstance(a, Lanes) and a.parts == 2:
            return builder.fadd(squares[0], _swap_parts(builder, squares[0]))
        return squares[0] if len(squares) == 1 else builder.fadd(*squares, flags=_FLAGS)

    return _real(a)(a), build


@primitive
def scaled(typer: Any, value: Any, factor: Any) -> Any:
    """A scalar times a real one. Python's `*` would make both complex first."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.fmul(part, args[1], flags=_FLAGS) for part in _split(builder, args[0], value)]
        return _scalar(builder, parts)

    return value(value, _real(value)), build


@primitive
def real_like(typer: Any, array: Any, value: Any) -> Any:
    """`value` as a real number of the array's precision, so that float32 code stays float32."""
    real = _real(array.dtype)
    return real(array, real), lambda context, builder, signature, args: args[1]


@primitive
def narrowed(typer: Any, array: Any, value: Any) -> Any:
    """A complex `value` in the array's type, which takes the real part if that is real."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return args[1] if isinstance(array.dtype, types.Complex) else _split(builder, args[1], value)[0]

    return array.dtype(array, value), build


@primitive
def reverse(typer: Any, a: Any) -> Any:
    order = [(a.floats - 1 - i) ^ (a.parts - 1) for i in range(a.floats)]
    return a(a), lambda context, builder, signature, args: _shuffle(builder, args[0], order)


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def partners(typer: Any, a: Any, distance: Any) -> Any:
    """Exchange each underlying float with the one `distance` away, which is a literal power of two."""
    order = [(i ^ distance.literal_value) % a.floats for i in range(a.floats)]
    return a(a, distance), lambda context, builder, signature, args: _shuffle(builder, args[0], order)


@primitive
def shift_in(typer: Any, a: Any, first: Any) -> Any:
    """Move every lane up by one, and take lane 0 from the top lane of `first`."""
    order = range(a.floats - a.parts, 2 * a.floats - a.parts)
    return a(a, a), lambda context, builder, signature, args: _shuffle(builder, args[1], order, args[0])


@primitive
def running_sum(typer: Any, a: Any, decay: Any) -> Any:
    """From the top lane down, each lane plus `decay` times the sum above it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (sums, factor), distance = _operands(context, builder, signature, args), a.parts
        while distance < a.floats:
            above = _shuffle(builder, sums, range(distance, distance + a.floats), ir.Constant(a.vector, None))
            sums = builder.fadd(sums, builder.fmul(factor, above, flags=_FLAGS), flags=_FLAGS)
            factor, distance = builder.fmul(factor, factor), 2 * distance
        return sums

    return a(a, decay), build


def _rearranger(order: Callable[[int, int], int]) -> Callable[..., Any]:
    def rearrange(typer: Any, a: Any, b: Any) -> Any:
        count = a.floats // a.parts
        floats = [order(i // a.parts, count) * a.parts + i % a.parts for i in range(2 * a.floats)]

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            halves = [_shuffle(builder, args[0], floats[i : i + a.floats], args[1]) for i in (0, a.floats)]
            return context.make_tuple(builder, signature.return_type, halves)

        return types.UniTuple(a, 2)(a, a), build

    return primitive(rearrange)


interleave = _rearranger(lambda i, count: i // 2 + i % 2 * count)  # two vectors of lanes from a and b in turn
deinterleave = _rearranger(lambda i, count: 2 * (i % count) + i // count)


def _elementwise(name: str) -> Callable[..., Any]:
    def apply(typer: Any, a: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            symbol = f"llvm.{name}.v{a.floats}f{a.real.bitwidth}"
            function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.vector, [a.vector]), symbol)
            return builder.call(function, args)

        return a(a), build

    return primitive(apply)


root = _elementwise("sqrt")
absolute = _elementwise("fabs")  # of each underlying float


def _chooser(comparison: str) -> Callable[..., Any]:
    def choose(typer: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            left, right = _operands(context, builder, signature, args)
            return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)

        return a(a, b), build

    return primitive(choose)


larger = _chooser(">")
smaller = _chooser("<")


@primitive
def if_negative(typer: Any, test: Any, yes: Any, no: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], ir.Constant(test.vector, None)), args[1], args[2])

    return test(test, test, test), build
