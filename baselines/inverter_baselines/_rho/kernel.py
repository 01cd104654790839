"""One decision of the paper's controller for each phase of a batch."""

import numpy as np

from inverter_baselines._rho import rls
from inverter_baselines._rho.sweep import sweep
from inverter_baselines._search.glitches import voltages_agree
from inverter_baselines._search.kernel import decide, fill_reference
from inverter_baselines._search.model import interpolate, set_output
from inverter_gym._internal import LANES, Record, helper, kernel, layout, load, store

PARAMS = np.dtype(
    [(name, "f8") for name in ("l2", "inv_l", "r_line", "r_load", "u_dc", "substep", "min_ohms", "max_ohms")]
    + [(name, "f8") for name in ("forgetting", "delta", "hold_current")]
    + [(name, "f8") for name in ("r2", "r_c", "least_share", "divider_tolerance")]
    + [(name, "i8") for name in ("rls", "window", "outputs", "plan_at")]
)

# A phase's memory: steps left in the PWM period, the last valid sample, the RLS's memory (which begins
# with the forecast), and from `plan_at` on the plan. It is a whole number of vectors long.
STEPS_LEFT, SAMPLE, FORECAST = range(3)
PAPER_WINDOW, PAPER_OUTPUTS = 10, 5


@helper
def _forecast(p: Record, memory: np.ndarray, work: np.ndarray, sample: float) -> None:
    if p.window == PAPER_WINDOW and p.outputs == PAPER_OUTPUTS:  # constant sizes unroll
        rls.update(memory, work, sample, PAPER_WINDOW, PAPER_OUTPUTS, p.forgetting, p.delta)
    else:
        rls.update(memory, work, sample, p.window, p.outputs, p.forgetting, p.delta)


@helper
def _fill_models(p: Record, table: np.ndarray, memory: np.ndarray, models: np.ndarray) -> None:
    for step in range(len(models)):
        ohms = p.r_load + memory[np.uint64(FORECAST + min(step, p.outputs - 1))]
        r_series = p.r_line + (min(ohms, p.max_ohms) if ohms > p.min_ohms else p.min_ohms)
        interpolate(table, r_series * p.inv_l * p.substep, models[step])
        set_output(models[step], p.l2, p.inv_l, r_series)


@kernel("the paper's controller")
def predict(
    params: np.ndarray,
    search_params: np.ndarray,
    table: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    previous: np.ndarray,
    memories: np.ndarray,
    work: np.ndarray,
    models: np.ndarray,
    targets: np.ndarray,
    stack: np.ndarray,
    path: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    """The arrays from `work` to `path` are scratch."""
    p, s = params[0], search_params[0]
    for row in range(len(blocks)):
        seen, memory = blocks[row], memories[row]
        i1, i2 = seen[layout.I1] * units[layout.I1], seen[layout.I2] * units[layout.I2]
        for at in range(0, len(memory), LANES):  # copying row by row keeps the work in cache
            store(memory, at, load(previous[row], at))
        if p.rls:
            # The RLS would never forget a wrong v_load, so that is held too, if other voltages are given.
            alone = seen[layout.V_C] == 0.0 and seen[layout.V_OUT] == 0.0
            if abs(i2) > p.hold_current and (alone or voltages_agree(p, seen, units)):  # equation 24
                memory[SAMPLE] = seen[layout.V_LOAD] * units[layout.V_LOAD] / i2 - p.r_load
            _forecast(p, memory[FORECAST:], work, memory[SAMPLE])
        if p.rls or row == 0:
            _fill_models(p, table, memory, models)

        plan = memory[p.plan_at :]
        if not 1.0 <= memory[STEPS_LEFT] < s.period:
            v_ref, dv_ref = (
                seen[layout.V_REF] * units[layout.V_REF],
                seen[layout.DV_REF] * units[layout.DV_REF],
            )
            fill_reference(s, v_ref, dv_ref, targets)
            x = (i1, i2, seen[layout.V_C] * units[layout.V_C])
            if s.sweep:
                best = sweep(models, targets, x, p.u_dc)
                plan[0] = max(2.0 * (best[2] < min(best[0], best[1])), 1.0 * (best[1] < best[0]))
                for mode in range(costs.shape[1]):
                    costs[row, mode] = best[mode]
            else:
                decide(s, models, targets, x, p.u_dc, 0.0, plan, stack, path, costs[row])
            memory[STEPS_LEFT] = s.period
        actions[row] = int(plan[s.period - int(memory[STEPS_LEFT])])
        memory[STEPS_LEFT] -= 1.0
