"""Several floats as one value, for short fixed-size loops that Numba would leave scalar.

Like arrays, lanes take +, −, *, /, abs and .clip; a product and a sum may be fused. LLVM maps them
onto whatever vector registers the processor has. Arrays must be contiguous, are indexed as if flat, and
are not bounds-checked. A `pointer` serves wherever an array does.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, overload_method, register_model, type_callable

LANES = 16  # how many `load` takes
_UNROLLED, _SUMS = 16, 4
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _address(context: Any, builder: Any, array_type: Any, lanes: _Lanes, array: Any, index: Any) -> Any:
    is_pointer = isinstance(array_type, types.CPointer)
    first = builder.gep(
        array if is_pointer else context.make_array(array_type)(context, builder, array).data, [index]
    )
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


@intrinsic
def pointer(_: Any, array: Any, index: Any) -> Any:
    """A pointer to array[index], also of a pointer. It takes one register, where an array takes seven."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = (
            args[0]
            if isinstance(array, types.CPointer)
            else context.make_array(array)(context, builder, args[0]).data
        )
        return builder.gep(data, [args[1]])

    return types.CPointer(array.dtype)(array, types.intp), emit


@intrinsic
def integers(_: Any, floats: Any) -> Any:
    """The same memory as a pointer to int64."""
    kind = types.CPointer(types.int64)
    return kind(floats), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(kind)
    )


@intrinsic(prefer_literal=True)
def on_stack(_: Any, count: Any) -> Any:
    """A pointer to a constant number of float64, not cleared, that last until the function returns."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), count.literal_value)

    return (types.CPointer(types.float64)(count), emit) if isinstance(count, types.IntegerLiteral) else None


def _prefetcher(level: int) -> Any:
    """A compiled function that asks for a constant number of lines from a pointer on, and does not wait."""

    @intrinsic(prefer_literal=True)
    def fetch(_: Any, values: Any, lines: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            start = builder.bitcast(args[0], cgutils.voidptr_t)
            kind = ir.FunctionType(ir.VoidType(), [start.type, _INDEX, _INDEX, _INDEX])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            for line in range(lines.literal_value):
                address = builder.gep(start, [_INDEX(64 * line)])
                builder.call(function, [address, _INDEX(0), _INDEX(4 - level), _INDEX(1)])

        return (types.void(values, lines), emit) if isinstance(lines, types.IntegerLiteral) else None

    return fetch


# The first cache can await only a few lines at once, so many are better asked into the second.
prefetch, prefetch_many = _prefetcher(1), _prefetcher(2)


def loader(count: int) -> Any:
    """A compiled function that gives array[index : index + count] as lanes."""

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        lanes = _Lanes(array.dtype, count)

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.load(
                _address(context, builder, array, lanes, *args), align=array.dtype.bitwidth // 8
            )

        return (lanes(array, types.intp), emit) if getattr(array, "layout", "C") == "C" else None

    return load


load = loader(LANES)


def multiplier(count: int) -> Any:
    """A compiled function of (matrix, stride, x, columns), for `count` rows of a column-major matrix times x.

    The first columns are unrolled, as LLVM will not do that once a constant has been inlined. Four sums
    shorten the wait for the additions. It needs at least two columns.
    """

    @intrinsic
    def product(_: Any, matrix: Any, stride: Any, x: Any, columns: Any) -> Any:
        lanes = _Lanes(matrix.dtype, count)

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            data, step, vector, width = args

            def factors(column: Any) -> tuple[Any, Any]:
                address = _address(context, builder, matrix, lanes, data, builder.mul(column, step))
                factor = _spread(builder, builder.load(builder.gep(vector, [column])), count)
                return builder.load(address, align=8), factor

            def add(total: Any, column: Any) -> None:
                builder.store(builder.call(multiply_add, [*factors(column), builder.load(total)]), total)

            # Left to choose what to fuse, LLVM would round differently wherever it knows the size.
            kind = context.get_value_type(lanes)
            multiply_add = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(kind, [kind] * 3), f"llvm.fmuladd.v{count}f64"
            )
            sums = [
                cgutils.alloca_once_value(builder, builder.fmul(*factors(width.type(column))))
                for column in range(2)
            ]
            nothing = ir.Constant(kind, [-0.0] * count)  # which LLVM knows to add nothing
            sums += [cgutils.alloca_once_value(builder, nothing) for _ in range(2, _SUMS)]
            done = builder.append_basic_block()
            for column in range(2, _UNROLLED):
                more = builder.append_basic_block()
                builder.cbranch(builder.icmp_signed(">", width, width.type(column)), more, done)
                builder.position_at_end(more)
                add(sums[column % _SUMS], width.type(column))
            with cgutils.for_range(builder, width, width.type(_UNROLLED)) as loop:
                add(sums[0], loop.index)
            builder.branch(done)
            builder.position_at_end(done)
            a, b, c, d = map(builder.load, sums)
            return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

        return lanes(matrix, types.intp, x, types.intp), emit

    return product


def _spread(builder: Any, value: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), None)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, count), None))


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes to the array, from `index` on."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(
            args[2], _address(context, builder, array, lanes, *args[:2]), align=array.dtype.bitwidth // 8
        )

    fits = getattr(array, "layout", "C") == "C" and array.dtype == lanes.dtype
    return (types.void(array, types.intp, lanes), emit) if fits else None


@intrinsic
def to_single(_: Any, lanes: Any) -> Any:
    """Lanes of float64 as float32."""
    single = _Lanes(types.float32, lanes.count)
    return single(lanes), lambda context, builder, _, args: builder.fptrunc(
        args[0], context.get_value_type(single)
    )


@intrinsic
def pack(_: Any, values: Any) -> Any:
    """A tuple of floats as lanes."""
    lanes = _Lanes(values.dtype, values.count)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = ir.Constant(context.get_value_type(lanes), None)
        for index, value in enumerate(cgutils.unpack_tuple(builder, args[0])):
            vector = builder.insert_element(vector, value, _INDEX(index))
        return vector

    return lanes(values), emit


@intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return (lanes.dtype(lanes, types.intp), emit) if isinstance(lanes, _Lanes) else None


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, by halves."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector, count = args[0], lanes.count
        while count > 1:
            count //= 2
            halves = (
                ir.Constant(ir.VectorType(_INDEX, count), [*range(at, at + count)]) for at in (0, count)
            )
            vector = builder.fadd(*[builder.shuffle_vector(vector, vector, half) for half in halves])
        return builder.extract_element(vector, _INDEX(0))

    return (lanes.dtype(lanes), emit) if isinstance(lanes, _Lanes) else None


@intrinsic
def negatives(_: Any, lanes: Any) -> Any:
    """An integer with a bit set for each lane that is below zero."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        below = builder.fcmp_ordered("<", args[0], ir.Constant(args[0].type, None))
        return builder.zext(builder.bitcast(below, ir.IntType(lanes.count)), ir.IntType(64))

    return types.int64(lanes), emit


@type_callable(abs)
def _type_abs(_: Any) -> Any:
    return lambda lanes: lanes if isinstance(lanes, _Lanes) else None


@lower_builtin(abs, _Lanes)
def _magnitude(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    lanes, kind = signature.return_type, ir.FunctionType(args[0].type, [args[0].type])
    name = f"llvm.fabs.v{lanes.count}f{lanes.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _define(function: Any, combine: Callable[[Any, Any, Any], Any]) -> None:
    """Give a function of two values a meaning for lanes. One of the two may be a scalar."""

    @type_callable(function)
    def _(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            lanes, other = (left, right) if isinstance(left, _Lanes) else (right, left)
            fits = isinstance(lanes, _Lanes) and isinstance(other, _Lanes | types.Number | types.Boolean)
            return lanes if fits else None

        return result

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = signature.return_type

        def widen(value: Any, kind: Any) -> Any:
            if kind == lanes:
                return value
            return _spread(builder, context.cast(builder, value, kind, lanes.dtype), lanes.count)

        return combine(builder, *map(widen, args, signature.args))

    for operands in ((_Lanes, _Lanes), (_Lanes, types.Any), (types.Any, _Lanes)):
        lower_builtin(function, *operands)(emit)


@intrinsic
def where(_: Any, test: Any, above: Any, otherwise: Any) -> Any:
    """Each lane of `above` where that of `test` is above zero."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], ir.Constant(args[0].type, None)), *args[1:])

    fits = isinstance(test, _Lanes) and isinstance(above, _Lanes)
    return (test(test, above, otherwise), emit) if fits else None


def minimum(left: Any, right: Any) -> Any:
    raise TypeError("lanes exist in compiled code only")


def maximum(left: Any, right: Any) -> Any:
    raise TypeError("lanes exist in compiled code only")


def _fused(instruction: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


_define(minimum, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(maximum, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(operator.add, _fused("fadd"))
_define(operator.sub, _fused("fsub"))
_define(operator.mul, _fused("fmul"))
_define(operator.truediv, _fused("fdiv"))


@overload_method(_Lanes, "clip", jit_options={"forceinline": True}, strict=False)
def _clip(lanes: Any, low: Any, high: Any) -> Any:
    return lambda lanes, low, high: minimum(maximum(lanes, low), high)
