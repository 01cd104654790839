"""One step of the proportional-resonant controller for each phase of a batch."""

import numpy as np

from inverter_gym._internal import MAX_DELAY_STEPS, kernel, layout

MAX_HARMONICS = 8

PARAMS = np.dtype(
    [(name, "f8") for name in ("dt", "l1", "c", "omega", "delay_rest", "dead_share", "ripple_current")]
    + [(name, "f8") for name in ("proportional", "damping", "resonant", "error_clip")]
    + [("delay_steps", "i8"), ("harmonics", "i8")]
)
MEMORY = np.dtype([("phasors", "c16", MAX_HARMONICS), ("duties", "f8", MAX_DELAY_STEPS + 1)])


@kernel("pr-pwm")
def predict(
    params: np.ndarray, units: np.ndarray, blocks: np.ndarray, memories: np.ndarray, duties: np.ndarray
) -> None:
    p = params[0]
    delay = p.delay_steps * p.dt + p.delay_rest
    for row in range(len(blocks)):
        seen, memory = blocks[row], memories[row]
        i1, i2 = seen[layout.I1] * units[layout.I1], seen[layout.I2] * units[layout.I2]
        v_c, u_dc = seen[layout.V_C] * units[layout.V_C], max(seen[layout.U_DC], 1e-3) * units[layout.U_DC]
        v_ref, dv_ref = seen[layout.V_REF] * units[layout.V_REF], seen[layout.DV_REF] * units[layout.DV_REF]
        error = v_ref - seen[layout.V_OUT] * units[layout.V_OUT]

        # Resonators as integrators in the reference's own frame, so that they follow its frequency.
        # Clipping the error keeps start-up and load steps from winding them up.
        turn = complex(dv_ref / p.omega, v_ref)
        turn *= 1.0 / max(abs(turn), 1e-9)
        harmonic, correction = turn, 0.0
        for index in range(p.harmonics):
            drive = p.resonant * p.dt * min(max(error, -p.error_clip), p.error_clip)
            memory.phasors[index] += drive * harmonic.conjugate()
            correction += (memory.phasors[index] * harmonic).real
            harmonic *= turn * turn

        for age in range(p.delay_steps, 0, -1):
            memory.duties[age] = memory.duties[age - 1]
        memory.duties[0] = seen[layout.LAST_ACTION]
        lost = 2.0 * p.dead_share * min(max(i1 / p.ripple_current, -1.0), 1.0)
        for age in range(p.delay_steps, -1, -1):  # carry the state over the delay
            span = p.delay_rest if age == p.delay_steps else p.dt
            rise = ((memory.duties[age] - lost) * u_dc - v_c) * span / p.l1
            i1, v_c = i1 + rise, v_c + (i1 + 0.5 * rise - i2) * span / p.c

        target = v_ref + dv_ref * delay + correction
        volts = target + p.proportional * (target - v_c) - p.damping * (i1 - i2 - p.c * dv_ref)
        duties[row] = min(max(volts / u_dc + lost, -1.0), 1.0)
