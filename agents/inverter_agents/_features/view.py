"""What a feature set makes of one inverter, and the pieces that several sets share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from inverter_agents._programs.symbols import Value, clip, where


class Measured(NamedTuple):
    """One phase, in SI units."""

    i1: Value
    i2: Value
    v_c: Value
    v_out: Value
    v_load: Value
    u_dc: Value
    v_ref: Value
    dv_ref: Value
    last: Value


class View(NamedTuple):
    """`gates` turns each group's choice, which is the index of its best score, into the three legs' gates."""

    features: list[list[Value]]  # for each group: three phases, or one inverter
    memory: list[list[Value]]  # the next, for each phase
    gates: Callable[[Sequence[Value]], list[Value]]


def gate_of_mode(mode: Value) -> Value:
    return where(mode - 1.5, 0.0, 1.0 - 2.0 * mode)


def mode_of_gate(gate: Value) -> Value:
    return where(abs(gate), 0.5 - 0.5 * gate, 2.0)


def rail(gate: Value, current: Value) -> Value:
    """Where the leg is tied: with both switches off, against its current."""
    return where(abs(gate), gate, clip(-1e3 * current, -1.0, 1.0))


def squash(x: Value) -> Value:
    return x / (1.0 + abs(x))
