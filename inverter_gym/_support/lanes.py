"""Several floats as one value, for short fixed-size loops that Numba would leave scalar.

Like arrays, lanes take +, −, *, /, abs and .clip; a product and a sum may be fused. LLVM maps them
onto whatever vector registers the processor has. Arrays must be contiguous, are indexed as if flat, and
are not bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, overload_method, register_model

LANES = 16  # how many `load` takes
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
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def loader(count: int) -> Any:
    """A compiled function that gives array[index : index + count] as lanes."""

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        lanes = _Lanes(array.dtype, count)

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.load(
                _address(context, builder, array, lanes, *args), align=array.dtype.bitwidth // 8
            )

        return (lanes(array, types.intp), emit) if array.layout == "C" else None

    return load


load = loader(LANES)


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes to the array, from `index` on."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(
            args[2], _address(context, builder, array, lanes, *args[:2]), align=array.dtype.bitwidth // 8
        )

    fits = array.layout == "C" and array.dtype == lanes.dtype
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
    return lanes.dtype(lanes, types.intp), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def _magnitude(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        name = f"llvm.fabs.v{lanes.count}f{lanes.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return lanes(lanes), emit


def _elementwise(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two values, of which one may be a scalar."""

    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, _Lanes) else right

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def widen(value: Any, kind: Any) -> Any:
                if kind == lanes:
                    return value
                empty = ir.Constant(context.get_value_type(lanes), None)
                first = builder.insert_element(
                    empty, context.cast(builder, value, kind, lanes.dtype), _INDEX(0)
                )
                return builder.shuffle_vector(
                    first, empty, ir.Constant(ir.VectorType(_INDEX, lanes.count), None)
                )

            return combine(builder, *map(widen, args, signature.args))

        return lanes(left, right), emit

    return operation


minimum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _define(symbol: Any, instruction: str) -> None:
    operation = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))

    @overload(symbol, inline="always", strict=False)
    def _(left: Any, right: Any) -> Any:
        if isinstance(left, _Lanes) or isinstance(right, _Lanes):
            return lambda left, right: operation(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@overload(abs, inline="always", strict=False)
def _abs(lanes: Any) -> Any:
    return (lambda lanes: _magnitude(lanes)) if isinstance(lanes, _Lanes) else None


@overload_method(_Lanes, "clip", inline="always", strict=False)
def _clip(lanes: Any, low: Any, high: Any) -> Any:
    return lambda lanes, low, high: minimum(maximum(lanes, low), high)
