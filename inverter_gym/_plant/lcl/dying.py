"""The currents that die out in a diode during one step, solved several at a time.

Alone, each is a long chain of operations that wait for one another.
"""

from typing import Any

import numpy as np

from inverter_gym._plant.lcl.events import extinguish, extinguish_lanes
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import lane, loader, on_stack, pointer
from inverter_gym._support.records import Record

# A note holds i1, i2 and v_c at the period's start, the leg's voltage, the environment and the phase.
MEMBER, PHASE, NOTE = 4, 5, 6
_WIDTH = 8
_START, _U, _END, _MODE, _RATE, _ROWS = 0, 3, 4, 7, 11, 12  # of the table, which has a lane for each note
_TABLE = _ROWS * _WIDTH
_load = loader(_WIDTH)


@inline
def _row(table: Any, row: int) -> Any:
    return _load(table, row * _WIDTH)


@inline
def _three(table: Any, row: int) -> tuple[Any, Any, Any]:
    return _row(table, row), _row(table, row + 1), _row(table, row + 2)


@helper
def mend(p: Record, phases: np.ndarray, networks: np.ndarray, notes: Any, count: int) -> None:
    """Each noted phase stands where it would had its diode gone on conducting."""
    table = on_stack(_TABLE)
    for first in range(0, count, _WIDTH):
        for at in range(_WIDTH):
            note = pointer(notes, NOTE * min(first + at, count - 1))
            n, k = np.uint64(note[MEMBER]), int(note[PHASE])
            phase, network = phases[n, np.uint64(k)], networks[n, np.uint64(k * p.bank_stride)]
            start, end = (note[0], note[1], note[2], note[3]), (phase.i1, phase.i2, phase.v_c)
            parts = (network.inv_l1, network.inv_l, network.r_series, network.inv_c, network.rate)
            for row, value in enumerate(start + end + parts):
                table[row * _WIDTH + at] = value
        mode = (*_three(table, _MODE), _row(table, _MODE + 3), 0.0, 0.0, 0.0)
        before, after = (*_three(table, _START), 0.0), (*_three(table, _END), 0.0)
        i2, v_c, solved = extinguish_lanes(mode, _row(table, _RATE), before, _row(table, _U), p.dt, after)
        for at in range(min(_WIDTH, count - first)):
            note = pointer(notes, NOTE * (first + at))
            n, k = np.uint64(note[MEMBER]), int(note[PHASE])
            phase, network = phases[n, np.uint64(k)], networks[n, np.uint64(k * p.bank_stride)]
            if solved >> at & 1:
                phase.i1, phase.i2, phase.v_c = 0.0, lane(i2, at), lane(v_c, at)
            else:
                end = (phase.i1, phase.i2, phase.v_c)
                phase.i1, phase.i2, phase.v_c = note[0], note[1], note[2]
                extinguish(phase, network, note[3], p.dt, end)
            phase.peak_current = abs(note[0])
