"""Compiled code that is reached by its address, so that the caller compiles and runs without it."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def address_of(kernel: Any, arguments: tuple[Any, ...]) -> int:
    """Compile a kernel that returns nothing and never raises, for arguments of these Numba types."""
    kernel.compile(arguments)
    return types.CompileResultWAP(kernel.overloads[arguments]).__wrapper_address__()


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call what `address_of` gave, with a tuple of records, pointers and numbers of exactly its types."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.int64, arguments), emit


@intrinsic
def address(_: Any, values: Any) -> Any:
    """Of a pointer."""
    return types.int64(values), lambda _, builder, __, args: builder.ptrtoint(args[0], ir.IntType(64))


def reader(dtype: Any) -> Any:
    """A compiled function of an array's address and an index: that record, or a pointer to that float."""
    dtype = np.dtype(dtype)
    kind = numba.from_dtype(dtype) if dtype.names else types.CPointer(numba.from_dtype(dtype))

    @intrinsic
    def read(_: Any, start: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            place = builder.add(args[0], builder.mul(args[1], args[1].type(dtype.itemsize)))
            return builder.inttoptr(place, context.get_value_type(kind))

        return kind(types.int64, types.int64), emit

    return read
