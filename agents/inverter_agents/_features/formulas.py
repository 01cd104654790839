"""What the networks see of one phase, computed from its measurements in SI units.

The formulas use only arithmetic, abs and .clip, so the one definition runs on NumPy arrays (training), on
vector lanes (inference) and on symbols (export). Policy files name their feature set, so none may change.
"""

from typing import Any

from inverter_agents._features.glitches import AMPERE_STEPS, VOLT_STEPS, charge_explained, explained, positive
from inverter_gym._internal import portable

Values = tuple[Any, ...]

MEASUREMENTS = 9  # the start of a phase's block: i1, i2, v_c, v_out, v_load, u_dc, v_ref, dv_ref, last action
# The constants that a policy file stores, from the environment that it was trained on.
CONSTANTS = ("dt", "l1", "l2", "c", "u_dc", "omega", "r_load", "delayed", "diodes", "dead_time")
DT, L1, L2, C, U_DC, OMEGA, R_LOAD, DELAYED, DIODES, DEAD_TIME = range(10)

INSTANT_FEATURES, TRACKED_FEATURES, TRACKED_MEMORY = 11, 14, 11
_NOISE_SHARE = 0.025  # of the rail: the least tolerance for v_c in `tracked`, which is not told the noise
_LARGEST_RESET = 25.0  # in what one step at full voltage does to i1; start-up reaches about 15


@portable
def _squash(x: Any) -> Any:
    return x / (1.0 + abs(x))


@portable
def _common(k: Any, measured: Values, load: Any, l1_gain: Any, c_gain: Any) -> Values:
    """Errors in units of what one step at full voltage does, finely and coarsely.

    `load` is a conductance, and the gains are the nominal L1 and C over the true ones.
    """
    i1, i2, v_c, v_out, _, u_dc, v_ref, dv_ref, _ = measured
    per_link = 1.0 / u_dc.clip(0.1 * k[U_DC], 10.0 * k[U_DC])
    per_ampere = per_link * (k[L1] / k[DT] / l1_gain)
    per_volt = per_ampere * (k[C] / k[DT] / c_gain)
    voltage = (v_c - v_ref - k[L2] * load * dv_ref) * per_volt
    current = (i1 - i2 - (k[C] / c_gain) * dv_ref) * per_ampere
    return (
        (2.0 * voltage).clip(-4.0, 4.0),
        (2.0 * current).clip(-4.0, 4.0),
        2.0 * _squash(0.5 * (v_out - v_ref) * per_volt),
        2.0 * _squash(0.1 * voltage),
        (0.02 * voltage).clip(-4.0, 4.0),
        (0.25 * current).clip(-4.0, 4.0),
        (i1 * per_ampere).clip(-3.0, 3.0),
        ((i2 - load * v_c) * per_ampere).clip(-3.0, 3.0),
        4.0 * v_ref * per_link,
        (2.0 / k[OMEGA]) * dv_ref * per_link,
        load * k[R_LOAD] - 1.0,
    )


@portable
def _conductance(k: Any, v_load: Any, i2: Any, guess: Any, doubt: float) -> Any:
    """i2 / v_load, giving way to `guess` where v_load is below the share `doubt` of the link."""
    weight = doubt * doubt * k[U_DC] * k[U_DC]
    return ((v_load * i2 + weight * guess) / (v_load * v_load + weight)).clip(0.0, 5.0 / k[R_LOAD])


@portable
def instant(k: Any, measured: Values, memory: Values) -> tuple[Values, Values]:
    """For a plant without noise or delay: no memory."""
    load = _conductance(k, measured[4], measured[1], 1.0 / k[R_LOAD], 0.002)
    return _common(k, measured, load, 1.0, 1.0), memory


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
    # The paper's plant resets i1 when a leg is off. A policy may meet that without having been trained on it.
    reset = (1.0 - abs(last * old_last)) * positive(0.25 * ampere_step - abs(i1))
    reset = reset * positive(_LARGEST_RESET * ampere_step - abs(old_i1))
    uncut = (1.0 - reset) * (abs(acted) + (1.0 - abs(acted)) * k[DIODES])
    tolerance = max(VOLT_STEPS * volt_step, _NOISE_SHARE * k[U_DC])
    sound = charge_explained(0.5 * uncut * (old_i1 + i1), old_i2, i2, k[DT] / k[C], v_c - old_v_c, tolerance)
    sound = sound * explained(driven, uncut * (i1 - old_i1), AMPERE_STEPS * ampere_step)
    l1_xy, l1_xx, l1_gain = _gain(l1_xy, l1_xx, sound * driven, i1 - old_i1, 0.03 * ampere_step * ampere_step)
    flowed = _leg(k, old_i1, filtered, u_dc, acted, l1_gain)[1]
    charged = started * (0.5 * k[DT] / k[C]) * ((old_i1 + i1) * flowed - (old_i2 + i2))
    c_xy, c_xx, c_gain = _gain(c_xy, c_xx, sound * charged, v_c - old_v_c, 15.0 * volt_step * volt_step)
    surprise = v_c - filtered - c_gain * charged
    filtered = v_c - 0.88 * started * surprise.clip(-volt_step, volt_step)
    load = _conductance(k, v_load, i2, load, 0.1)

    next_i1, flows = _leg(k, i1, filtered, u_dc, last, l1_gain)
    waited = (-1.0 * last * old_last).clip(0.0, 1.0) * (1000.0 * last * i1).clip(
        0.0, 1.0
    )  # for the dead time
    next_i1 = next_i1 - (2.0 * k[DEAD_TIME] / k[L1]) * waited * last * u_dc
    ahead = k[DELAYED] * k[DT]
    next_i2 = i2 + ahead * load * dv_ref
    rise = c_gain * (0.5 * ahead / k[C]) * ((i1 + next_i1) * flows - (i2 + next_i2))
    state = (i1 + k[DELAYED] * (next_i1 - i1), next_i2, filtered + rise, v_out + rise, v_load, u_dc)
    reference = (v_ref + ahead * dv_ref, dv_ref - (ahead * k[OMEGA] * k[OMEGA]) * v_ref, last)
    common = _common(k, state + reference, load, l1_gain, c_gain)
    own = (last, 2.0 * (c_gain - 1.0), (surprise / volt_step).clip(-3.0, 3.0))
    return common + own, (0.0 * started + 1.0, i1, i2, v_c, filtered, last, load, l1_xy, l1_xx, c_xy, c_xx)
