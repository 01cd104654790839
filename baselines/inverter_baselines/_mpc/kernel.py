"""The compensated MPC: estimate the state, the load and the components, then search from beyond the delay."""

import numpy as np

from inverter_baselines._search.fits import fit_gain
from inverter_baselines._search.glitches import explained
from inverter_baselines._search.kernel import MAX_HORIZON, decide, fill_reference
from inverter_baselines._search.model import MODEL_SIZE, discretise, hardware_step, set_output
from inverter_gym._internal import MAX_DELAY_STEPS, Column, Record, helper, inline, kernel, layout

PARAMS = np.dtype(
    [(name, "f8") for name in ("dt", "l1", "l2", "c", "l_line", "l_load", "r_line", "r_load", "delay_rest")]
    + [(name, "f8") for name in ("voltage_variance", "current_variance", "drift_variance")]
    + [(name, "f8") for name in ("i1_tolerance", "v_c_tolerance")]
    + [("delay_steps", "i8")]
)

# What the controller believes about one phase. Sums are those of running least-squares fits.
BELIEF = np.dtype(
    [
        (name, "f8")
        for name in ("started", "i1", "i2", "v_c", "v_c_variance", "u_dc", "r_load", "l2", "inv_l1", "inv_c")
    ]
    + [(name, "f8") for name in ("seen_v_c", "seen_i2")]
    + [(name, "f8") for name in ("load_vi", "load_vv", "l1_xy", "l1_xx", "c_xy", "c_xx")]
    + [("gates", "f8", MAX_DELAY_STEPS + 3), ("plan", "f8", MAX_HORIZON)]  # the newest gate comes first
)

_LOAD_MEMORY = 0.98
_SURPRISE = 4.0  # standard deviations of a residual that mean the load has stepped
_MAX_OHMS = 1e5


@inline
def _model(p: Record, belief: Record, span: float, model: np.ndarray) -> None:
    inv_l, r_series = 1.0 / (belief.l2 + p.l_line + p.l_load), p.r_line + belief.r_load
    discretise(belief.inv_l1, inv_l, r_series, belief.inv_c, span, model)
    set_output(model, belief.l2, inv_l, r_series)


@helper
def _replay(
    p: Record, s: Record, belief: Record, x: Column, age: int, span: float, model: np.ndarray
) -> Column:
    """Apply the gate that was decided `age` + 1 steps ago for `span` s."""
    if span == 0.0:
        return x
    _model(p, belief, span, model)
    previous = belief.gates[age + 1] if span > 0.5 * p.dt else belief.gates[age]
    return hardware_step(s, model, x, belief.gates[age], previous, belief.u_dc)


@inline
def _fit_load(p: Record, belief: Record, volts: float, i2: float, volts_variance: float) -> None:
    """Fit the conductance, and start again when a sample is too far off to be noise."""
    conductance = belief.load_vi / belief.load_vv
    variance = (p.current_variance + conductance**2 * volts_variance) * (1.0 + volts**2 / belief.load_vv)
    if (i2 - conductance * volts) ** 2 > _SURPRISE**2 * variance:
        belief.load_vv = 0.0
    # The old value keeps a little weight, which decides near a zero crossing.
    kept = max(_LOAD_MEMORY * belief.load_vv, 25.0 * volts_variance, 1e-6)
    belief.load_vv = kept + volts * volts
    belief.load_vi = kept * conductance + volts * i2
    belief.r_load = belief.load_vv / max(belief.load_vi, belief.load_vv / _MAX_OHMS)


@inline
def _driven(p: Record, belief: Record) -> bool:
    """Whether a switch was on all through the last step."""
    return belief.gates[p.delay_steps] != 0.0 and (
        p.delay_rest == 0.0 or belief.gates[p.delay_steps + 1] != 0.0
    )


@inline
def _charge_explained(p: Record, s: Record, belief: Record, i1: float, i2: float, v_c: float) -> bool:
    """Whether the measured currents explain the last step's change of v_c."""
    first_i1 = belief.i1 if s.diodes or _driven(p, belief) else 0.0  # the paper's plant resets it
    rise = 0.5 * (first_i1 + i1 - belief.seen_i2 - i2) * p.dt / p.c
    return explained(rise, v_c - belief.seen_v_c, p.v_c_tolerance)


@inline
def _fit_parts(
    p: Record, belief: Record, i1: float, v_c: float, expected_i1: float, expected_v_c: float
) -> None:
    """Fit L1 and C to the last step's changes, unless no allowed L1 explains that of i1."""
    driven = _driven(p, belief)
    i1_change, nominal_i1_change = i1 - belief.i1, (expected_i1 - belief.i1) / (belief.inv_l1 * p.l1)
    v_c_change, nominal_v_c_change = v_c - belief.seen_v_c, (expected_v_c - belief.v_c) / (belief.inv_c * p.c)
    if driven and not explained(nominal_i1_change, i1_change, p.i1_tolerance):
        return
    prior = 200.0 * p.voltage_variance + 1e-9
    belief.c_xy, belief.c_xx, gain = fit_gain(belief.c_xy, belief.c_xx, nominal_v_c_change, v_c_change, prior)
    belief.inv_c = gain / p.c
    if driven:
        prior = 200.0 * p.current_variance + 1e-9
        belief.l1_xy, belief.l1_xx, gain = fit_gain(
            belief.l1_xy, belief.l1_xx, nominal_i1_change, i1_change, prior
        )
        belief.inv_l1 = gain / p.l1


@kernel("mpc")
def estimate(
    params: np.ndarray,
    search_params: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    beliefs: np.ndarray,
    model: np.ndarray,
) -> None:
    p, s = params[0], search_params[0]
    for row in range(len(blocks)):
        seen, belief = blocks[row], beliefs[row]
        i1, i2 = seen[layout.I1] * units[layout.I1], seen[layout.I2] * units[layout.I2]
        v_c, u_dc = seen[layout.V_C] * units[layout.V_C], seen[layout.U_DC] * units[layout.U_DC]
        for age in range(p.delay_steps + 2, 0, -1):
            belief.gates[age] = belief.gates[age - 1]
        belief.gates[0] = seen[layout.LAST_ACTION]

        if not belief.started:
            belief.started, belief.v_c, belief.v_c_variance = 1.0, v_c, p.voltage_variance
            belief.l2, belief.inv_l1, belief.inv_c = p.l2, 1.0 / p.l1, 1.0 / p.c
            belief.r_load, belief.load_vv, belief.load_vi = p.r_load, 1e-6, 1e-6 / p.r_load
        else:
            x = (belief.i1, belief.i2, belief.v_c)
            x = _replay(p, s, belief, x, p.delay_steps + 1, p.delay_rest, model)
            x = _replay(p, s, belief, x, p.delay_steps, p.dt - p.delay_rest, model)
            # The currents' surprises built up over the step, and charged the capacitor as they did.
            expected = x[2] + 0.5 * p.dt * belief.inv_c * ((i1 - x[0]) - (i2 - x[1]))
            if _charge_explained(p, s, belief, i1, i2, v_c):
                _fit_parts(p, belief, i1, v_c, x[0], expected)
                variance = belief.v_c_variance + p.drift_variance
                trust = variance / (variance + p.voltage_variance)
                belief.v_c, belief.v_c_variance = (
                    expected + trust * (v_c - expected),
                    (1.0 - trust) * variance,
                )
            else:  # this sample or the last is wrong, and filtering would carry it on
                belief.v_c, belief.v_c_variance = v_c, p.voltage_variance
        belief.i1, belief.seen_i2, belief.seen_v_c, belief.u_dc = i1, i2, v_c, u_dc

        # Take out the drop across a known load inductance, seen as the drop across L2.
        ratio = p.l_load / p.l2
        volts = seen[layout.V_LOAD] * units[layout.V_LOAD] - ratio * (
            v_c - seen[layout.V_OUT] * units[layout.V_OUT]
        )
        volts_variance = p.voltage_variance * (1.0 + 2.0 * ratio * ratio)
        _fit_load(p, belief, volts, i2, volts_variance)
        # The load's voltage is a second reading of its current, and mostly the better one.
        trust = p.current_variance / (p.current_variance + volts_variance / belief.r_load**2 + 1e-30)
        belief.i2 = i2 + trust * (volts / belief.r_load - i2)


@kernel("mpc")
def plan(
    params: np.ndarray,
    search_params: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    beliefs: np.ndarray,
    models: np.ndarray,
    targets: np.ndarray,
    stack: np.ndarray,
    path: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    p, s = params[0], search_params[0]
    ahead = s.omega * (p.delay_steps * p.dt + p.delay_rest)
    sin, cos = np.sin(ahead), np.cos(ahead)
    for row in range(len(blocks)):
        seen, belief = blocks[row], beliefs[row]
        x = (belief.i1, belief.i2, belief.v_c)
        x = _replay(p, s, belief, x, p.delay_steps, p.delay_rest, models[0])
        _model(p, belief, p.dt, models[0])
        for age in range(p.delay_steps - 1, -1, -1):
            x = hardware_step(s, models[0], x, belief.gates[age], belief.gates[age + 1], belief.u_dc)
        for step in range(1, s.steps):
            for entry in range(MODEL_SIZE):
                models[step, entry] = models[0, entry]
        v_ref, dv_ref = seen[layout.V_REF] * units[layout.V_REF], seen[layout.DV_REF] * units[layout.DV_REF]
        fill_reference(s, v_ref * cos + dv_ref / s.omega * sin, dv_ref * cos - v_ref * s.omega * sin, targets)
        decide(s, models, targets, x, belief.u_dc, belief.gates[0], belief.plan, stack, path, costs[row])
        actions[row] = int(belief.plan[0])
