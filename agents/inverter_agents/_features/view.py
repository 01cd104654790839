"""What a feature set makes of one inverter, and the pieces that several sets share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from inverter_agents._programs.symbols import Value, clip, where


class Measured(NamedTuple):
    """One phase, in SI units. On a grid and with three levels, the properties take the places of fields."""

    i1: Value
    i2: Value
    v_c: Value
    v_out: Value
    v_load: Value
    u_dc: Value
    v_ref: Value
    dv_ref: Value
    last: Value

    @property
    def i_ref(self) -> Value:
        return self.v_ref

    @property
    def di_ref(self) -> Value:
        return self.dv_ref

    @property
    def v_mid(self) -> Value:
        return self.v_load


class Terms(NamedTuple):
    """What a grid's feature set knows of the choices without asking the network."""

    charges: list[Value]  # what each loses of its score, for the devices that it turns on
    peaks: list[Value]  # the greatest |i1| that each leads to, in A
    cost: Value  # of the last command, for reinforcement


class View(NamedTuple):
    """`gates` turns each group's choice, which is the index of its best score, into the three legs' gates."""

    features: list[list[Value]]  # for each group: three phases, or one inverter
    memory: list[list[Value]]  # the next, for each phase
    gates: Callable[[Sequence[Value]], list[Value]]
    terms: Terms | None = None


def gate_of_mode(mode: Value) -> Value:
    return where(mode - 1.5, 0.0, 1.0 - 2.0 * mode)


def mode_of_gate(gate: Value) -> Value:
    return where(abs(gate), 0.5 - 0.5 * gate, 2.0)


def gates_of_vector(vector: Value, modes: int) -> list[Value]:
    """Its three digits, in the base of so many modes, are the legs' modes."""
    gates = []
    for place in (modes**2, modes, 1):
        digit = sum(where(vector - (place * mode - 0.5), 1.0, 0.0) for mode in range(1, modes))
        gates.append(gate_of_mode(digit))
        vector = vector - digit * place
    return gates


def rail(gate: Value, current: Value) -> Value:
    """Where the leg is tied: with both switches off, against its current."""
    return where(abs(gate), gate, clip(-1e3 * current, -1.0, 1.0))


def squash(x: Value) -> Value:
    return x / (1.0 + abs(x))
