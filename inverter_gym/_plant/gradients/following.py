"""The derivatives of a grid's reference, by running the formulas of `network.pll` on dual numbers.

The loop's *inputs* are its state and its reading at the period's start.
"""

import numpy as np

from inverter_gym._plant.gradients.layout import PLL_INPUTS, PLL_LANES, Tangents
from inverter_gym._plant.layout import UNIT
from inverter_gym._plant.network import pll
from inverter_gym._plant.network.layout import CHUNK, GRID, PLL, Part, Pointer, load_chunk
from inverter_gym._support.addresses import reader
from inverter_gym._support.duals import Dual, scalar
from inverter_gym._support.jit import helper, inline
from inverter_gym._support.lanes import store

_ONE_HOT = np.eye(1, 3 * PLL_LANES, PLL_LANES).ravel()
_unit_at, _grid_at, _pll_at = reader(UNIT), reader(GRID), reader(PLL)


@inline
def _variable(values: np.ndarray, index: int, lane: int) -> Dual:
    """Its derivative is 1 in that lane, if the chunk has one of that number."""
    return scalar(values[index], load_chunk(_ONE_HOT, PLL_LANES - lane))


@helper
def differentiate_loop(part: Part, t: Tangents) -> None:
    """Write `d_loop`: each next state's row over the inputs."""
    unit, x = _unit_at(t.units, t.first // 3), _pll_at(t.plls, t.first // 3).values
    for at in range(0, PLL_INPUTS, CHUNK):
        angle = (_variable(x, 0, -at), _variable(x, 1, 1 - at), _variable(x, 2, 2 - at))
        positive = (_variable(x, 3, 3 - at), _variable(x, 4, 4 - at))
        negative = (_variable(x, 5, 5 - at), _variable(x, 6, 6 - at))
        sizes = (_variable(x, 7, 7 - at), _variable(x, 8, 8 - at))
        reading = (_variable(x, 9, 9 - at), _variable(x, 10, 10 - at))
        state = angle + positive + negative + sizes
        following = pll.advance(state, reading, part.nominal_turn, unit.turn_cos, unit.turn_sin)
        for index in range(pll.STATES):
            store(t.d_loop, index * PLL_LANES + at, following[index].a)


@helper
def differentiate_phasor(t: Tangents, rows: Pointer) -> None:
    """Write a chunk for each of the unit's cos and sin, over `pll.REFERENCE_STATES`."""
    x, grid = _pll_at(t.plls, t.first // 3).values, _grid_at(t.grids, t.first // 3)
    cos, sin = _variable(x, pll.COS, 0), _variable(x, pll.SIN, 1)
    quick, slow = _variable(x, pll.QUICK, 2), _variable(x, pll.SLOW, 3)
    real, imaginary = pll.reference(cos, sin, quick, slow, grid.power, grid.reactive_power)
    store(rows, 0, real.a)
    store(rows, CHUNK, imaginary.a)


@inline
def differentiate_wanted(part: Part, t: Tangents) -> None:
    """Write `d_wanted` for the period's end, as `sensors` makes each phase's reference and its slope."""
    p, unit = part.p, _unit_at(t.units, t.first // 3)
    differentiate_phasor(t, t.spare)
    d_cos, d_sin = load_chunk(t.spare, 0), load_chunk(t.spare, CHUNK)
    for k in range(3):
        sin = d_sin * p.phase_cos[k] + d_cos * p.phase_sin[k]
        cos = d_cos * p.phase_cos[k] - d_sin * p.phase_sin[k]
        store(t.d_wanted, 2 * k * CHUNK, unit.peak * sin)
        store(t.d_wanted, (2 * k + 1) * CHUNK, unit.slope * cos + unit.growth * sin)
