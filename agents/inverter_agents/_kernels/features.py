"""What the networks see of one phase, computed from its measurements in SI units.

The formulas use only arithmetic, abs and .clip, so the one definition runs on NumPy arrays (training), on
vector lanes (inference) and on symbols (export). Policy files name a feature set: never change one, add another.
"""

from typing import Any

from inverter_gym._kernels.jit import portable

Values = tuple[Any, ...]

MEASUREMENTS = 9  # the start of a phase's block: i1, i2, v_c, v_out, v_load, u_dc, v_ref, dv_ref, last action
# The constants that a policy file stores, from the environment that it was trained on.
CONSTANTS = ("dt", "l1", "l2", "c", "u_dc", "omega", "r_load", "delayed", "diodes")
DT, L1, L2, C, U_DC, OMEGA, R_LOAD, DELAYED, DIODES = range(9)

INSTANT_FEATURES, TRACKED_FEATURES, TRACKED_MEMORY = 12, 16, 11


@portable
def _squash(x: Any) -> Any:
    return x / (1.0 + abs(x))


@portable
def _common(
    k: Any, i1: Any, i2: Any, v_c: Any, v_out: Any, u_dc: Any, v_ref: Any, dv_ref: Any, load: Any
) -> Values:
    """Errors in units of what one step at full voltage does, finely and coarsely; `load` is a conductance."""
    per_ampere = k[L1] / (k[U_DC] * k[DT])
    per_volt = per_ampere * k[C] / k[DT]
    voltage = (v_c - v_ref - k[L2] * load * dv_ref) * per_volt
    current = (i1 - i2 - k[C] * dv_ref) * per_ampere
    return (
        (2.0 * voltage).clip(-4.0, 4.0),
        (2.0 * current).clip(-4.0, 4.0),
        2.0 * _squash((v_out - v_ref) * (0.5 * per_volt)),
        2.0 * _squash(0.1 * voltage),
        (0.02 * voltage).clip(-4.0, 4.0),
        (0.25 * current).clip(-4.0, 4.0),
        (i1 * per_ampere).clip(-3.0, 3.0),
        ((i2 - load * v_c) * per_ampere).clip(-3.0, 3.0),
        v_ref * (2.0 / k[U_DC]),
        dv_ref * (2.0 / (k[U_DC] * k[OMEGA])),
        load * k[R_LOAD] - 1.0,
        (u_dc * (10.0 / k[U_DC]) - 10.0).clip(-4.0, 4.0),
    )


@portable
def _conductance(k: Any, v_load: Any, i2: Any, guess: Any, doubt: float) -> Any:
    """i2 / v_load, giving way to `guess` where v_load is below the share `doubt` of the link."""
    weight = doubt * doubt * k[U_DC] * k[U_DC]
    return ((v_load * i2 + weight * guess) / (v_load * v_load + weight)).clip(0.0, 5.0 / k[R_LOAD])


@portable
def instant(k: Any, measured: Values, memory: Values) -> tuple[Values, Values]:
    """For a plant without noise or delay: no memory."""
    i1, i2, v_c, v_out, v_load, u_dc, v_ref, dv_ref, _ = measured
    load = _conductance(k, v_load, i2, 1.0 / k[R_LOAD], 0.002)
    return _common(k, i1, i2, v_c, v_out, u_dc, v_ref, dv_ref, load), memory


@portable
def _leg(k: Any, i1: Any, v_c: Any, u_dc: Any, gate: Any, l1_gain: Any) -> Values:
    """i1 after one step, and the share of the step for which it flows."""
    on, sign = abs(gate), (1000.0 * i1).clip(-1.0, 1.0)
    rise = l1_gain * (k[DT] / k[L1]) * ((gate - (1.0 - on) * sign) * u_dc - v_c)
    dying = k[DIODES] * (abs(i1) / (abs(rise) + 1e-6)).clip(0.0, 1.0)
    return (i1 + rise * (on + (1.0 - on) * dying)) * (on + (1.0 - on) * k[DIODES]), on + (1.0 - on) * dying


@portable
def _gain(xy: Any, xx: Any, nominal: Any, change: Any, prior: Any) -> Values:
    """Running least squares for measured over nominal changes."""
    xy, xx = 0.999 * xy + nominal * change, 0.999 * xx + nominal * nominal
    return xy, xx, ((xy + prior) / (xx + prior)).clip(0.5, 2.0)


@portable
def tracked(k: Any, measured: Values, memory: Values) -> tuple[Values, Values]:
    """For real hardware: filters v_c, fits the load, L1 and C, and looks one period of delay ahead."""
    i1, i2, v_c, v_out, v_load, u_dc, v_ref, dv_ref, last = measured
    started, old_i1, old_i2, old_v_c, filtered, old_last, load, l1_xy, l1_xx, c_xy, c_xx = memory
    ampere_step = k[U_DC] * k[DT] / k[L1]
    volt_step = ampere_step * k[DT] / k[C]

    acted = k[DELAYED] * old_last + (1.0 - k[DELAYED]) * last
    driven = started * abs(acted) * (k[DT] / k[L1]) * (acted * u_dc - 0.5 * (v_c + old_v_c))
    l1_xy, l1_xx, l1_gain = _gain(l1_xy, l1_xx, driven, i1 - old_i1, 0.03 * ampere_step * ampere_step)
    flowed = _leg(k, old_i1, filtered, u_dc, acted, l1_gain)[1]
    charged = started * (0.5 * k[DT] / k[C]) * ((old_i1 + i1) * flowed - (old_i2 + i2))
    c_xy, c_xx, c_gain = _gain(c_xy, c_xx, charged, v_c - old_v_c, 15.0 * volt_step * volt_step)
    surprise = v_c - filtered - c_gain * charged
    filtered = v_c - 0.88 * started * surprise.clip(-volt_step, volt_step)
    load = _conductance(k, v_load, i2, load, 0.1)

    next_i1, flows = _leg(k, i1, filtered, u_dc, last, l1_gain)
    rise = k[DELAYED] * c_gain * (k[DT] / k[C]) * (0.5 * (i1 + next_i1) * flows - i2)
    ahead = k[DELAYED] * k[DT]
    common = _common(
        k,
        i1 + k[DELAYED] * (next_i1 - i1),
        i2 + ahead * load * dv_ref + (1.0 / c_gain - 1.0) * k[C] * dv_ref,
        filtered + rise,
        v_out + rise,
        u_dc,
        v_ref + ahead * dv_ref,
        dv_ref - (ahead * k[OMEGA] * k[OMEGA]) * v_ref,
        load,
    )
    own = (last, 5.0 * (l1_gain - 1.0), 5.0 * (c_gain - 1.0), (surprise / volt_step).clip(-3.0, 3.0))
    return common + own, (0.0 * started + 1.0, i1, i2, v_c, filtered, last, load, l1_xy, l1_xx, c_xy, c_xx)
