"""The sensors' first-order lags, exactly, and without making the circuit any stiffer.

A sensor with the rate a follows its signal c·z by dy/dt = a·(c·z − y). Within a mode, whose matrix is A,
y settles on k·z, where k·(A + a) = a·c, and the gap between the two decays as exp(−a·t). So whatever moves
z through a stretch, y follows from z at its two ends.

A table of lags has a column of those k for each entry of z, and then one of the rates.
"""

import numpy as np

from inverter_gym._plant.layout import I1, I2, V_C, V_LOAD, V_OUT
from inverter_gym._plant.network import layout
from inverter_gym._plant.network.layout import CHUNK, SENSED, Part, Pointer, live_matrix, load_chunk
from inverter_gym._plant.network.loops import clear
from inverter_gym._plant.network.series import is_state, product
from inverter_gym._support.blocks import padded
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import pointer, store, where

# If the circuit itself decays at a sensor's very rate, k has no solution. The rate then moves by this share.
_DETUNING = 1e-5


@inline
def present_table(part: Part) -> Pointer:
    return part.blocked_lags if part.status.blocked_legs else layout.present_mode(part).lags


@inline
def _settled(part: Part, table: Pointer, at: int) -> Pointer:
    return product(pointer(table, at), part.sensed, part.z, part.columns)


@inline
def begin_stretch(part: Part) -> None:
    head, table = layout.present_mode(part).head, present_table(part)
    if part.status.blocked_legs or not head.has_lags:
        _build(part, table)
        head.has_lags |= not part.status.blocked_legs
    for at in range(0, part.sensed, CHUNK):
        store(part.gaps, at, load_chunk(part.lagged, at) - _settled(part, table, at))


@inline
def end_stretch(part: Part, taken: float) -> None:
    table = present_table(part)
    rates = pointer(table, part.columns * part.sensed)
    current, voltage = np.exp(-rates[I1] * taken), np.exp(-rates[V_C] * taken)
    for at in range(0, part.sensed, CHUNK):
        left = voltage + (current - voltage) * load_chunk(part.s.is_current, at)
        store(part.lagged, at, _settled(part, table, at) + left * load_chunk(part.gaps, at))


@inline
def _write_signals(part: Part, column: int, out: Pointer) -> None:
    """That column of each sensor's c."""
    clear(out, part.sensed)
    for k in range(part.legs):
        own = pointer(out, k * SENSED)
        outputs = pointer(live_matrix(part), column * part.stride + part.rows + k * layout.OUTPUTS)
        own[I1], own[V_C] = column == k, column == part.inductors + k
        own[I2], own[V_OUT] = outputs[layout.OUTPUT_I2], outputs[layout.OUTPUT_V_OUT]
        own[V_LOAD] = outputs[layout.OUTPUT_V_LOAD]


@helper
def _build(part: Part, table: Pointer) -> None:
    for column in range(part.columns):  # which is all that a sensor without a lag needs
        _write_signals(part, column, pointer(table, column * part.sensed))
    for channel in (I1, V_C):
        rate = part.s.sensor_rate[channel]
        if rate < np.inf:
            while not _solve(part, table, rate):
                rate *= 1.0 + _DETUNING
            _keep(part, table, rate, channel == I1)
        table[part.columns * part.sensed + channel] = rate


@inline
def _stacked(part: Part, column: int) -> Pointer:
    return pointer(part.stacked, column * (padded(part.states) + part.sensed))


@inline
def _solve(part: Part, signals: Pointer, rate: float) -> bool:
    """Put A + a above a·c, and combine columns until the upper part is the identity; the lower is then k.

    An EMF's column is cleared in the same way, and then holds a·k. False if A + a is singular.
    """
    upper = padded(part.states)
    for column in range(part.columns):
        own = _stacked(part, column)
        for at in range(0, upper, CHUNK):
            store(own, at, is_state(part, at) * load_chunk(live_matrix(part), column * part.stride + at))
        for at in range(0, part.sensed, CHUNK):
            store(own, upper + at, rate * load_chunk(signals, column * part.sensed + at))
        if column < part.states:
            own[column] += rate
    for row in range(part.states):
        best = row
        for column in range(row + 1, part.states):
            best = column if abs(_stacked(part, column)[row]) > abs(_stacked(part, best)[row]) else best
        pivot, other = _stacked(part, row), _stacked(part, best)
        if abs(other[row]) < 0.1 * _DETUNING * rate:
            return False
        inverse = 1.0 / other[row]
        for at in range(0, upper + part.sensed, CHUNK):
            scaled = inverse * load_chunk(other, at)
            store(other, at, load_chunk(pivot, at))
            store(pivot, at, scaled)
        for column in range(part.columns):
            own = _stacked(part, column)
            factor = own[row]
            if column != row and factor != 0.0:
                for at in range(0, upper + part.sensed, CHUNK):
                    store(own, at, load_chunk(own, at) - factor * load_chunk(pivot, at))
    return True


@inline
def _keep(part: Part, table: Pointer, rate: float, currents: bool) -> None:
    """Copy what `_solve` found for the sensors of one kind."""
    for column in range(part.columns):
        scale = 1.0 if column < part.states else 1.0 / rate
        for at in range(0, part.sensed, CHUNK):
            found = scale * load_chunk(_stacked(part, column), padded(part.states) + at)
            kept, is_current = load_chunk(table, column * part.sensed + at), load_chunk(part.s.is_current, at)
            store(
                table,
                column * part.sensed + at,
                where(is_current if currents else 1.0 - is_current, found, kept),
            )
