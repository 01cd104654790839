"""The `universal` feature set. Policy files name it, so it may never change.

Each phase is mirrored so that its reference is positive, which halves what the network must learn.
"""

from collections.abc import Sequence

from inverter_agents._features.observer import OBSERVER_MEMORY, Estimate, Scales, observe
from inverter_agents._features.view import Measured, View, gate_of_mode, squash
from inverter_agents._programs.symbols import Value, clip, least, most, where
from inverter_gym.control import Nominal

FEATURES, MEMORY = 25, OBSERVER_MEMORY + 6


def _phase(
    k: Scales, m: Measured, x: Estimate, memory: Sequence[Value], flip: Value
) -> tuple[list[Value], list[Value]]:
    old_conductance, old_v_load, offset, slope, was_conducting, onset = memory
    circuit, share = k.circuit, k.l2_share
    link = clip(m.u_dc * (1 / circuit.u_dc), 0.1, 10.0)
    per_ampere = flip / (link * x.l1_gain * k.ampere)
    per_volt = per_ampere / (x.c_gain * (k.dt / circuit.c))

    # A bridge draws nothing while the voltage is low, or just after it has jumped, so the conductance is
    # learned then. It may fall at any time.
    peak_squared = m.v_ref * m.v_ref + m.dv_ref * m.dv_ref * k.omega**-2 + k.volt**2
    doubt, squared = 0.02 * peak_squared, m.v_load * m.v_load
    apparent = clip(
        (m.v_load * m.i2 + doubt * old_conductance) / (squared + doubt), 0.0, 5 * circuit.c / k.dt
    )
    jumped = abs(m.v_load - old_v_load) - (0.04 * k.nominal.reference.peak + 3 * k.volt)
    linear = most(0.55 * peak_squared - squared, jumped)
    conductance = where(
        linear, apparent, least(old_conductance, apparent + 4 * k.ampere_noise / most(abs(m.v_load), k.volt))
    )
    extra = m.i2 - conductance * m.v_load
    conducting = where(linear, 0.0, clip(extra * flip * (0.5 / k.ampere_noise) - 1.5, 0.0, 1.0))
    # Where it last began to conduct, unless the voltage has since passed that level without it.
    level = abs(m.v_load)
    onset = where(
        conducting - was_conducting - 0.3, level, where(level - 1.03 * onset - 1e6 * conducting, 0.0, onset)
    )

    # While a bridge holds the load's voltage, v_out is a share of v_c plus an offset that moves slowly.
    seen = m.v_out - (1 - share) * x.present
    surprise = clip(seen - offset - slope, -3.5 * k.volt_noise, 3.5 * k.volt_noise)
    offset, slope = seen - 0.55 * surprise, slope + 0.15 * surprise
    held_error = ((1 - share) * x.v_c + offset + k.ahead * slope - x.v_ref) * per_volt
    free_error = (x.v_c - x.v_ref - circuit.l2 * conductance * x.dv_ref) * per_volt
    error = free_error + conducting * (held_error - free_error)
    current = (x.i1 - x.i2 - x.dv_ref * circuit.c / x.c_gain) * per_ampere
    drawn, growth, voltage = (
        (extra + k.ahead * x.i2_change) * per_ampere,
        x.i2_change * per_ampere,
        x.v_c * flip / (link * circuit.u_dc),
    )
    braking = current * abs(current) / clip(2.0 + where(current, 2.0, -2.0) * voltage, 0.3, 4.0)
    features = [
        clip(2.0 * error, -5.0, 5.0),
        clip(held_error, -4.0, 4.0),
        3.0 * squash(0.1 * held_error),
        clip(0.02 * (x.v_c - x.v_ref) * per_volt, -4.0, 4.0),
        3.0 * squash(0.2 * (held_error + (1.0 - share * conducting) * braking)),
        2.0 * squash(0.5 * (m.v_out - m.v_ref) * per_volt),
        clip(2.0 * current, -5.0, 5.0),
        clip(0.3 * current, -4.0, 4.0),
        clip(x.i1 * per_ampere, -2.0, 2.0),
        4.0 * voltage - 1.0,
        clip(x.dv_ref * per_volt * k.dt, -4.0, 4.0),
        m.last * flip,
        2.0 * conducting,
        clip(0.6 * drawn, -1.0, 4.0),
        clip(4.0 * growth, -3.0, 3.0),
        conducting * clip(3.0 - 0.3 * drawn / (most(-growth, 0.0) + 0.002), 0.0, 3.0),
        clip(0.15 * (x.v_c - m.v_load) * per_volt, -4.0, 4.0),
        conducting * clip((x.dv_ref * k.dt - slope) * per_volt, -4.0, 4.0),
        (1.0 - conducting)
        * clip(2.0 + 0.15 * (x.v_ref - flip * onset) * per_volt, 0.0, 3.0)
        * where(onset, 1.0, 0.0),
        3.0 * share,
        clip(conductance * (0.7 * circuit.l2 / k.dt), 0.0, 4.0),
        clip(conductance * (10 * k.dt / circuit.c), 0.0, 3.0),
        2.0 * k.line_coupling,
        min(25.0 * k.nominal.dead_time / k.dt, 3.0) - 1.0,
        float(k.nominal.off_mode != "diodes"),
    ]
    return features, [conductance, m.v_load, offset, slope, conducting, onset]


def view(nominal: Nominal, measured: Sequence[Measured], memory: Sequence[Sequence[Value]]) -> View:
    k = Scales(nominal)
    estimates = observe(k, measured, [own[:OBSERVER_MEMORY] for own in memory])
    flips = [where(each.v_ref, 1.0, -1.0) for each in estimates]
    phases = [
        _phase(k, *each)
        for each in zip(measured, estimates, (own[OBSERVER_MEMORY:] for own in memory), flips, strict=True)
    ]
    return View(
        [features for features, _ in phases],
        [x.memory + own for x, (_, own) in zip(estimates, phases, strict=True)],
        lambda choices: [flip * gate_of_mode(choice) for flip, choice in zip(flips, choices, strict=True)],
    )
