"""Structured arrays, which is how kernels take their parameters and keep their state."""

from typing import Any

import numpy as np

Record = Any  # one element of a structured array, which Numba passes by reference


def record_type(floats: str, integers: str = "", *others: tuple[Any, ...]) -> np.dtype:
    """`floats` and `integers` list names of 64-bit fields; `others` are fields as NumPy takes them."""
    fields: list[Any] = [(name, "f8") for name in floats.split()]
    return np.dtype(fields + [(name, "i8") for name in integers.split()] + list(others), align=True)


def record(dtype: np.dtype, **values: Any) -> np.ndarray:
    """A structured array of one element. Fields that are left out are zero."""
    array = np.zeros(1, dtype)
    for name, value in values.items():
        array[name] = value
    return array
