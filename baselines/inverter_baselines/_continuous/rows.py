"""Arithmetic on rows of floats. A length is rounded up to whole chunks, for which each row must have room."""

from inverter_baselines._continuous.layout import Pointer
from inverter_gym._internal import CHUNK, inline, loader, store, total

_load = loader(CHUNK)


@inline
def fill(target: Pointer, value: float, length: int) -> None:
    for at in range(length):
        target[at] = value


@inline
def copy(target: Pointer, source: Pointer, length: int) -> None:
    for at in range(0, length, CHUNK):
        store(target, at, _load(source, at))


@inline
def add(target: Pointer, factor: float, source: Pointer, length: int) -> None:
    for at in range(0, length, CHUNK):
        store(target, at, _load(target, at) + factor * _load(source, at))


@inline
def dot(left: Pointer, right: Pointer, length: int) -> float:
    sums = _load(left, 0) * _load(right, 0)
    for at in range(CHUNK, length, CHUNK):
        sums = sums + _load(left, at) * _load(right, at)
    return total(sums)
