"""Sets of branches as single integers.

A plain set has bit b for branch b. A path also has directions: the branches that it takes forward are in the
low half of the integer, and those that it takes backward in the high half.
"""

from numba.cpython.unsafe.numbers import trailing_zeros

from inverter_gym._plant.network.layout import MAX_BRANCHES
from inverter_gym._support.jit import inline

EMPTY = 0
_HALF = MAX_BRANCHES
_FORWARD = (1 << _HALF) - 1


@inline
def single(member: int, sign: float = 1.0) -> int:
    return 1 << (member if sign > 0.0 else member + _HALF)


@inline
def pop(path: int) -> tuple[int, float, int]:
    """The first member, its direction as +1 or -1, and the rest of the path."""
    bit, rest = trailing_zeros(path), path & (path - 1)
    return (bit, 1.0, rest) if bit < _HALF else (bit - _HALF, -1.0, rest)


@inline
def reverse(path: int) -> int:
    return (path >> _HALF) | ((path & _FORWARD) << _HALF)


@inline
def join(first: int, second: int) -> int:
    """One after the other. A branch that they take in opposite directions drops out."""
    both = first | second
    return both & ~reverse(both)


@inline
def shared(first: int, second: int) -> int:
    """The branches of both: forward where the two run the same way, and else backward."""
    same, opposed = first & second, first & reverse(second)
    return ((same | same >> _HALF) & _FORWARD) | ((opposed | opposed >> _HALF) & _FORWARD) << _HALF
