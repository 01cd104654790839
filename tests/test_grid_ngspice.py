"""Neutral-point-clamped legs on a grid against ngspice, which has every switch, diode and capacitor of them."""

import shutil
import warnings

import numpy as np
import pytest

import gate_signals
from support import DT, make, replay
from test_ngspice import LINEAR_L1, SATURATING_L1, simulate

pytestmark = pytest.mark.skipif(
    shutil.which("ngspice") is None, reason="needs ngspice (apt-get install ngspice)"
)

STEPS, ANGLES = 120, (10, -110, 130)
NETLIST = """three legs on a split link, whose centre is node 0
Vp p 0 375
Vn n 0 -375
Cupper p mid 200u ic=360
Clower mid n 200u ic=390
{phases}
.model switch sw(vt=0.5 ron=0.2m roff=10meg)
.model ideal d(is=1e-9 n=0.005 rs=0.2m)
.options method=gear abstol=1e-6 reltol=1e-5 itl4=500 rshunt=10meg
.control
tran 0.2u {end} 0 0.2u uic
wrdata result.txt i(L10) i(L11) i(L12) i(Lgrid0) i(Lgrid1) i(Lgrid2) v(mid)
quit
.endc
.end
"""
SWITCH = """
Vgate{k}{n} gate{k}{n} 0 pwl({gate})
S{k}{n} {high} {low} gate{k}{n} 0 switch
D{k}{n} {low} {high} ideal
"""
PHASE = """
{switches}
Dclamp_upper{k} mid upper{k} ideal
Dclamp_lower{k} lower{k} mid ideal
R1{k} leg{k} coil{k} 0.1
{l1}
Rleak{k} leg{k} cap{k} 1meg
{capacitor}
Lgrid{k} cap{k} line{k} 3m ic=0
Rdamp{k} cap{k} line{k} 1meg
Rline{k} line{k} source{k} 0.07
Vgrid{k} source{k} fifth{k} sin(0 300 50 0 0 {angle})
Vfifth{k} fifth{k} {star} sin(0 15 250 0 0 {fifth_angle})
"""
CAPACITOR = "C{k} cap{k} {star} 10u ic=0"


def gate_waveform(states, switch):
    points, was_on = ["0 0"], 0
    for periods, switches in dict(states).items():
        if switches[switch] != was_on:
            start = periods * DT + 1e-9
            points.append(f"{start:.10e} {was_on} {start + 2e-9:.10e} {1 - was_on}")
            was_on = 1 - was_on
    return "\n+ ".join(points)


def phase_netlist(settings, k, actions):
    states, nodes = (
        gate_signals.switch_states(settings, actions),
        ["p", f"upper{k}", f"leg{k}", f"lower{k}", "n"],
    )
    switches = [
        SWITCH.format(k=k, n=n, gate=gate_waveform(states, n), high=nodes[n], low=nodes[n + 1])
        for n in range(4)
    ]
    capacitor_star, grid_star = ("cs", "gs") if settings["wiring"] == "three-wire" else ("mid", "mid")
    return PHASE.format(
        k=k,
        switches="".join(switches),
        l1=(SATURATING_L1 if settings["saturation"] else LINEAR_L1).format(k=k),
        capacitor=CAPACITOR.format(k=k, star=capacitor_star) if settings["circuit"]["c"] else "",
        star=grid_star,
        angle=ANGLES[k],
        fifth_angle=5 * ANGLES[k],
    )


def grid_following_actions(action):
    """They give the grid's voltage on average, with noise, so currents often pass zero."""
    generator = np.random.default_rng(0)
    angles = 2 * np.pi * 50 * DT * np.arange(STEPS)[:, None] + np.radians(ANGLES)
    duties = np.clip(0.8 * np.sin(angles) + generator.normal(0, 0.25, angles.shape), -1, 1)
    if action == "duty":
        return duties.astype(np.float32)
    levels = np.diff(np.round(duties.cumsum(axis=0)), axis=0, prepend=0)
    return np.select([levels > 0, levels < 0], [0, 1], 2)


def npc_settings(wiring, farads, action, saturation):
    return {
        "levels": 3,
        "wiring": wiring,
        "off_mode": "diodes",
        "action": action,
        "control_rate": 1 / DT,
        "carrier_frequency": 4e3,
        "delay": DT,
        "dead_time": 4e-6,
        "saturation": saturation,
        "circuit": {"u_dc": 375, "l1": 4e-3, "r1": 0.1, "c": farads, "l2": 0, "l_line": 3e-3, "r_line": 0.07},
        "dc_link": {"capacitance": 200e-6, "offset": 15},
        "reference": {"peak": 300, "angles": ANGLES},
        "grid": {"rating": 12e3, "harmonics": {"5": 0.05}},
    }


@pytest.mark.parametrize(
    ("wiring", "farads", "action", "saturation"),
    [
        ("three-wire", 0, "switches", None),
        ("four-wire", 0, "duty", None),
        ("three-wire", 10e-6, "duty", None),
        ("four-wire", 10e-6, "switches", {"current": 15, "remaining": 0.5}),
    ],
    ids=["L on three wires", "L on four wires", "LC on three wires", "saturating LC on four wires"],
)
def test_dead_time_clamping_diodes_and_the_split_link_agree_with_ngspice(
    wiring, farads, action, saturation, tmp_path
):
    settings, actions = npc_settings(wiring, farads, action, saturation), grid_following_actions(action)
    phases = "".join(phase_netlist(settings, k, own) for k, own in enumerate(actions.T))
    spice = simulate(NETLIST.format(phases=phases, end=STEPS * DT), STEPS, tmp_path)

    def deviation(**changes):
        with warnings.catch_warnings(action="ignore"):
            run = replay(make(**settings | changes), actions)
        ours = np.column_stack([run["state"][..., 0], run["state"][..., 1], run["v_mid"]])
        return np.abs(ours - spice).max(axis=0) / np.abs(spice).max(axis=0)

    assert deviation().max() < 0.005
    # Each effect is what is tested: without it, the currents alone are off by several times the tolerance.
    assert deviation(dead_time=0)[:6].max() > 0.02
    assert deviation(dc_link={})[:6].max() > 0.02
    assert not saturation or deviation(saturation=None)[:6].max() > 0.02
