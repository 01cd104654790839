"""Dual numbers for compiled code: lanes that carry their derivatives through a formula.

A formula written for four lanes runs on these unchanged, if it keeps to +, −, *, /, abs, `where`, `minimum`,
`lane` and `total`. What `lane` and `total` give has equal lanes and stands for a scalar, which also takes
**, >, min, max and math.sqrt. Plain lanes and floats mix with them as constants.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import lane, minimum, pack, total, where


class Dual(NamedTuple):
    """Four values, and for each of the first three its derivatives by eight inputs. The fourth is spare."""

    value: Any
    a: Any
    b: Any
    c: Any


def _is_dual(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple) and kind.instance_class is Dual


def _rule(function: Any) -> Callable[[Any], Any]:
    return overload(function, jit_options={"forceinline": True, "error_model": "numpy"}, strict=False)


@inline
def _four(x: float) -> Any:
    return pack((x, x, x, x))


@inline
def _eight(x: float) -> Any:
    return pack((x, x, x, x, x, x, x, x))


@inline
def scalar(value: float, derivatives: Any) -> Dual:
    return Dual(_four(value), derivatives, derivatives, derivatives)


def _lifted(x: Any) -> Dual:
    raise TypeError("duals exist in compiled code only")


@_rule(_lifted)
def _lift(x: Any) -> Any:
    if _is_dual(x):
        return lambda x: x
    if isinstance(x, types.Number):
        return lambda x: scalar(float(x), _eight(0.0))
    return lambda x: Dual(x, _eight(0.0), _eight(0.0), _eight(0.0))


@inline
def _chained(value: Any, slopes: Any, x: Dual) -> Dual:
    """A function of x, from its value and its slope in each lane."""
    return Dual(value, lane(slopes, 0) * x.a, lane(slopes, 1) * x.b, lane(slopes, 2) * x.c)


@inline
def _joined(value: Any, x: Dual, y: Dual) -> Dual:
    return Dual(value, x.a + y.a, x.b + y.b, x.c + y.c)


@_rule(operator.add)
def _add(x: Any, y: Any) -> Any:
    if _is_dual(x) and _is_dual(y):
        return lambda x, y: _joined(x.value + y.value, x, y)
    if _is_dual(x):
        return lambda x, y: Dual(x.value + y, x.a, x.b, x.c)
    return (lambda x, y: y + x) if _is_dual(y) else None


@_rule(operator.sub)
def _subtract(x: Any, y: Any) -> Any:
    return (lambda x, y: x + y * -1.0) if _is_dual(x) or _is_dual(y) else None


@inline
def _product(x: Dual, y: Dual) -> Dual:
    value = x.value * y.value
    return _joined(value, _chained(value, y.value, x), _chained(value, x.value, y))


@_rule(operator.mul)
def _multiply(x: Any, y: Any) -> Any:
    if _is_dual(x) and _is_dual(y):
        return lambda x, y: _product(x, y)
    if _is_dual(x):
        return lambda x, y: _chained(x.value * y, _lifted(y).value, x)
    return (lambda x, y: y * x) if _is_dual(y) else None


@inline
def _inverse(x: Dual) -> Dual:
    inverse = 1.0 / x.value  # whose square may overflow, so it is applied twice
    return _chained(inverse, inverse, _chained(inverse, 0.0 - inverse, x))


@_rule(operator.truediv)
def _divide(x: Any, y: Any) -> Any:
    return (lambda x, y: x * _inverse(y)) if _is_dual(y) else None


@_rule(abs)
def _magnitude(x: Any) -> Any:
    return (lambda x: x * where(0.0 - x.value, _four(-1.0), _four(1.0))) if _is_dual(x) else None


@inline
def _chosen(test: Any, x: Dual, y: Dual) -> Dual:
    return Dual(
        where(test, x.value, y.value),
        x.a if lane(test, 0) > 0.0 else y.a,
        x.b if lane(test, 1) > 0.0 else y.b,
        x.c if lane(test, 2) > 0.0 else y.c,
    )


@_rule(where)
def _where(test: Any, x: Any, y: Any) -> Any:
    if _is_dual(x):
        return lambda test, x, y: _chosen(_lifted(test).value, x, _lifted(y))
    if _is_dual(test):
        return lambda test, x, y: where(test.value, x, y)
    return None


@_rule(min)
@_rule(minimum)
def _least(x: Any, y: Any) -> Any:
    return (lambda x, y: where(y - x, x, y)) if _is_dual(x) else None


@_rule(max)
def _greatest(x: Any, y: Any) -> Any:
    return (lambda x, y: where(x - y, x, y)) if _is_dual(x) else None


@inline
def derivatives(x: Dual, k: int) -> Any:
    """Of lane k."""
    return x.a if k == 0 else x.b if k == 1 else x.c


@_rule(lane)
def _lane(x: Any, k: Any) -> Any:
    return (lambda x, k: scalar(lane(x.value, k), derivatives(x, k))) if _is_dual(x) else None


@_rule(total)
def _total(x: Any) -> Any:
    return (lambda x: scalar(total(x.value), x.a + x.b + x.c)) if _is_dual(x) else None


@_rule(operator.gt)
def _exceeds(x: Any, y: Any) -> Any:
    return (lambda x, y: lane(x.value, 0) > y) if _is_dual(x) else None


@inline
def _raised(x: Dual, exponent: float) -> Dual:
    one_less = lane(x.value, 0) ** (exponent - 1)
    return scalar(one_less * lane(x.value, 0), (exponent * one_less) * x.a)


@_rule(operator.pow)
def _power(x: Any, exponent: Any) -> Any:
    return (lambda x, exponent: _raised(x, exponent)) if _is_dual(x) else None


@inline
def _rooted(x: Dual) -> Dual:
    root = math.sqrt(lane(x.value, 0))
    return scalar(root, (0.5 / root) * x.a)


@_rule(math.sqrt)
def _root(x: Any) -> Any:
    return (lambda x: _rooted(x)) if _is_dual(x) else None
