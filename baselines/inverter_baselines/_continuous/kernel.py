"""One step of `mpc-pwm` for each inverter of a batch."""

import numpy as np

from inverter_baselines._continuous import carrier, observer, planner
from inverter_baselines._continuous.layout import DELAY, SENSORS, Group, new_group
from inverter_gym._internal import inline, kernel, layout, pointer

_LEAST_RAIL = 0.01  # of the nominal one


@kernel("mpc-pwm")
def predict(
    params: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    memories: np.ndarray,
    scratch: np.ndarray,
    duties: np.ndarray,
) -> None:
    """`memories` is (n, groups, words), and is brought up to date."""
    for n in range(len(blocks)):
        for group in range(memories.shape[1]):
            g = new_group((params[0], pointer(memories[n, group], 0), pointer(scratch, 0)))
            _take_readings(g, blocks[n, group:], units)
            if (
                g.status.step > 0
                and carrier.clock_at(g, g.status.step - 1, g.s.high[DELAY]) > -carrier.ROUNDING
            ):
                observer.observe(g)
            else:
                g.status.beliefs = 0
            if g.status.beliefs == 0:  # the legs are not yet driven, or no belief has stayed finite
                observer.start(g)
            turn = carrier.turn_of(g, carrier.first_half(g, g.status.step))
            if carrier.is_taken_up(g, g.status.step):
                planner.plan(g, turn)
            for k in range(g.legs):
                duties[n, group + k] = carrier.duties_of(g, turn)[k]
            g.status.step += 1


@inline
def _take_readings(g: Group, blocks: np.ndarray, units: np.ndarray) -> None:
    status = g.status
    for k in range(g.legs):
        for sensor in range(SENSORS):
            g.measured[sensor * g.legs + k] = blocks[k, sensor] * units[sensor]
        g.reference[k] = blocks[k, layout.V_REF] * units[layout.V_REF]
        g.reference[g.legs + k] = blocks[k, layout.DV_REF] * units[layout.DV_REF]
        if status.step > 0 and carrier.is_taken_up(g, status.step - 1):  # something else may have acted
            turn = carrier.turn_of(g, carrier.first_half(g, status.step - 1))
            carrier.duties_of(g, turn)[k] = min(max(blocks[k, layout.LAST_ACTION], -1.0), 1.0)

    link = max(blocks[0, layout.U_DC] * units[layout.U_DC], _LEAST_RAIL * g.u_dc) if g.has_link else g.u_dc
    if status.step == 0:
        status.last_link = status.earlier_link = link
    # The median of three leaves a wrong sample out.
    low, high = min(status.last_link, status.earlier_link), max(status.last_link, status.earlier_link)
    status.rail, status.last_link, status.earlier_link = min(max(link, low), high), link, status.last_link
