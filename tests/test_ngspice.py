"""Diodes, dead time and the rectifier against ngspice, driven by the same gate signals."""

import shutil
import subprocess

import numpy as np
import pytest

from support import DT, control, make, random_actions, replay

pytestmark = pytest.mark.skipif(
    shutil.which("ngspice") is None, reason="needs ngspice (apt-get install ngspice)"
)

STEPS = 400
BRIDGE = {"kind": "constant", "ohms": 150, "rectifier": {"capacitance": 330e-6, "precharge": 340}}
# The bridge as its centre-tapped equivalent, because ngspice cannot converge with a floating capacitor.
BRIDGE_NETLIST = """
Dpositive load plus ideal
Emirror mirror 0 0 load 1
Vsense mirror sensed 0
Dnegative sensed plus ideal
Freflect 0 load Vsense 1
Cdc plus 0 330u ic=340
Rdc plus 0 150
Rload_leak cap load 100k
"""
NETLIST = """one phase
Vp p 0 pwl(0 0 0.5n 800)
Vn n 0 pwl(0 0 0.5n -800)
Vupper gu 0 pwl({upper})
Vlower gl 0 pwl({lower})
S1 p leg gu 0 switch
S2 leg n gl 0 switch
D1 leg p ideal
D2 n leg ideal
L1 leg cap 9m ic=0
Rleak leg cap 1meg
C1 cap 0 60u ic=0
L2 cap out 3m ic=0
Lline out line 1.5m ic=0
Rline line load 0.5
{load}
.model switch sw(vt=0.5 ron=10m roff=10meg)
.model ideal d(is=1e-9 n=0.05 rs=1m)
.options method=gear abstol=1e-6 itl4=200 rshunt=1g
.control
tran 0.5u {end} 0 0.25u uic
wrdata result.txt i(L1) i(L2) v(cap) v(out)
quit
.endc
.end
"""


def simulate(netlist, steps, folder):
    """The columns that the netlist writes to result.txt, at the control instants."""
    (folder / "circuit.cir").write_text(netlist)
    subprocess.run(["ngspice", "-b", "circuit.cir"], cwd=folder, check=True, capture_output=True, timeout=200)
    table, times = np.loadtxt(folder / "result.txt"), DT * np.arange(steps + 1)
    assert table[-1, 0] == pytest.approx(times[-1])
    return np.column_stack([np.interp(times, table[:, 0], column) for column in table[:, 1::2].T])


def gate_waveform(modes, own, dead_time):
    points, was_on = ["0 0"], False
    for step, mode in enumerate(modes):
        if (mode == own) != was_on:
            start = step * DT + 1e-9 + dead_time * (step > 0 and mode == own and modes[step - 1] == 1 - own)
            points.append(f"{start:.10e} {int(was_on)} {start + 2e-9:.10e} {int(not was_on)}")
            was_on = not was_on
    return "\n+ ".join(points)


@pytest.mark.parametrize(
    ("effects", "without"),
    [
        ({}, {"off_mode": "reset"}),
        ({"dead_time": 2e-6}, {"dead_time": 0}),
        ({"load": BRIDGE}, {"load": None}),
    ],
    ids=["diodes", "dead time", "rectifier"],
)
def test_agrees_with_ngspice(effects, without, tmp_path):
    settings = {"off_mode": "diodes"} | effects
    run = control(make(**settings), "mpc:horizon=4", STEPS)
    modes, dead_time = run["action"][:, 0], effects.get("dead_time", 0)
    netlist = NETLIST.format(
        upper=gate_waveform(modes, 0, dead_time),
        lower=gate_waveform(modes, 1, dead_time),
        load=BRIDGE_NETLIST if "load" in effects else "Rload load 0 100",
        end=STEPS * DT,
    )
    spice = simulate(netlist, STEPS, tmp_path)

    def deviation(run):
        ours = np.column_stack([run["state"][:, 0], run["v_out"][:, 0]])
        return (np.abs(ours - spice).max(axis=0) / np.abs(spice).max(axis=0)).max()

    assert deviation(run) < 0.005
    assert deviation(replay(make(**settings | without), run["action"])) > 0.02  # the effect is what is tested


COUPLED = """three phases
Vp p 0 pwl(0 0 0.5n 350)
Vn n 0 pwl(0 0 0.5n -350)
{phases}
{shared}
.model switch sw(vt=0.5 ron=1m roff=10meg)
.model ideal d(is=1e-9 n=0.03 rs=1m)
.options method=gear abstol=1e-6 itl4=500 rshunt=10meg
.control
tran 0.2u {end} 0 0.1u uic
wrdata result.txt {columns}
quit
.endc
.end
"""
PHASE = """
Vupper{k} gu{k} 0 pwl({upper})
Vlower{k} gl{k} 0 pwl({lower})
Su{k} p leg{k} gu{k} 0 switch
Sl{k} leg{k} n gl{k} 0 switch
Du{k} leg{k} p ideal
Dl{k} n leg{k} ideal
R1{k} leg{k} coil{k} 0.3
{l1}
Rleak{k} leg{k} cap{k} 1meg
Rc{k} cap{k} plate{k} 0.2
C{k} plate{k} {star} 30u ic=0
L2{k} cap{k} t{k} 0.5m ic=0
Rdamp{k} cap{k} t{k} 100k
Rload{k} t{k} {load_star} {ohms}
Rcoil{k} t{k} rl{k} 20
Lload{k} rl{k} {load_star} 30m ic=0
"""
LINEAR_L1 = "L1{k} coil{k} cap{k} 4m ic=0"
# A source across the inductor takes back what a saturated core does not drop: L di/dt = v · (1 + i²/I²).
SATURATING_L1 = """L1{k} core{k} cap{k} 4m ic=0
Vi1{k} coil{k} iron{k} 0
Bcore{k} core{k} iron{k} v=v(coil{k},cap{k})*min((i(Vi1{k})/15)^2,9)"""
# Diodes as steep resistors, on which ngspice converges although the bridge floats.
SIX_PULSE = "Cdc plus minus 100u ic=100\nRdc plus minus 80\n" + "".join(
    f"Bp{k} t{k} plus i=uramp(v(t{k},plus))/0.5\nBn{k} minus t{k} i=uramp(v(minus,t{k}))/0.5\n"
    for k in range(3)
)


TWO_BRIDGES = """a bridge on each phase, and a six-pulse one beside them
{phases}
Cdc plus minus 1m ic=0
Rdc plus minus 100
Cstray plus 0 100p
.options method=gear abstol=1e-6 itl4=500 rshunt=10meg
.control
tran 1u {end} 0 0.5u uic
wrdata result.txt i(L20) i(L21) i(L22) v(cap0) v(cap1) v(cap2)
quit
.endc
.end
"""
TWO_BRIDGES_PHASE = """
Vgate{k} gate{k} 0 pwl({upper})
Bleg{k} leg{k} 0 v=1600*v(gate{k})-800
L1{k} leg{k} cap{k} 9m ic=0
C{k} cap{k} 0 60u ic=0
L2{k} cap{k} line{k} 4.5m ic=0
Rdamp{k} cap{k} t{k} 100k
Rline{k} line{k} t{k} 0.5
Bown{k} t{k} 0 i=(uramp(v(t{k})-v(own{k}))-uramp(-v(t{k})-v(own{k})))/0.05
Bfill{k} 0 own{k} i=uramp(abs(v(t{k}))-v(own{k}))/0.05
Cown{k} own{k} 0 330u ic=0
Rown{k} own{k} 0 150
Bp{k} t{k} plus i=uramp(v(t{k},plus))/0.1
Bn{k} minus t{k} i=uramp(v(minus,t{k}))/0.1
"""


def test_currents_pass_between_two_bridges_as_in_ngspice(tmp_path):
    steps = 200
    actions = np.random.default_rng(1).integers(2, size=(steps, 3))
    phases = [
        TWO_BRIDGES_PHASE.format(k=k, upper=gate_waveform(modes, 0, 0)) for k, modes in enumerate(actions.T)
    ]
    spice = simulate(TWO_BRIDGES.format(phases="".join(phases), end=steps * DT), steps, tmp_path)
    six_pulse = {"bridge": "six-pulse", "capacitance": 1e-3, "r_series": 0.1}
    loads = [
        {"ohms": 150, "rectifier": {"capacitance": 330e-6, "r_series": 0.05}},
        {"ohms": 100, "rectifier": six_pulse},
    ]
    env = make(load={"kind": "parallel", "loads": [{"kind": "constant"} | load for load in loads]})
    ours = replay(env, actions)["state"][..., 1:].transpose(0, 2, 1).reshape(-1, 6)
    assert (np.abs(ours - spice).max(axis=0) / np.abs(spice).max(axis=0)).max() < 0.005


@pytest.mark.parametrize(
    ("wiring", "bridge", "saturates"),
    [
        ("three-wire", False, False),
        ("three-wire", True, False),
        ("four-wire", True, False),
        ("three-wire", True, True),
        ("four-wire", False, True),
    ],
)
def test_coupled_circuits_and_parallel_loads_agree_with_ngspice(wiring, bridge, saturates, tmp_path):
    ohms, steps, dead_time = [40, 70, 150], 160, 3e-6
    rectifier = {"bridge": "six-pulse", "capacitance": 1e-4, "precharge": 100, "r_series": 0.5}
    loads = [{"ohms": ohms}, {"ohms": 20, "inductance": 0.03}, {"ohms": 80, "rectifier": rectifier}][
        : 2 + bridge
    ]
    settings = {
        "wiring": wiring,
        "off_mode": "diodes",
        "dead_time": dead_time,
        "saturation": {"current": 15, "remaining": 0.5} if saturates else None,
        "reference": {"peak": 200},
        "circuit": {
            "u_link": 700,
            "l1": 4e-3,
            "r1": 0.3,
            "c": 30e-6,
            "r_c": 0.2,
            "l2": 0.5e-3,
            "l_line": 0,
            "r_line": 0,
        },
        "load": {"kind": "parallel", "loads": [{"kind": "constant"} | load for load in loads]},
    }
    actions = random_actions(steps)
    actions[:15], actions[60:80, :2], actions[100:115] = [0, 1, 1], 2, 2
    stars = {"star": "cs", "load_star": "ls"} if wiring == "three-wire" else {"star": 0, "load_star": 0}
    phases = [
        PHASE.format(
            k=k,
            upper=gate_waveform(modes, 0, dead_time),
            lower=gate_waveform(modes, 1, dead_time),
            ohms=ohms[k],
            l1=(SATURATING_L1 if saturates else LINEAR_L1).format(k=k),
            **stars,
        )
        for k, modes in enumerate(actions.T)
    ]
    columns = " ".join(f"i(L1{k}) i(L2{k}) v(plate{k}{',cs' * (wiring == 'three-wire')})" for k in range(3))
    netlist = COUPLED.format(
        phases="".join(phases), shared=SIX_PULSE * bridge, end=steps * DT, columns=columns
    )
    spice = simulate(netlist, steps, tmp_path)

    def deviation(**changes):
        ours = replay(make(**settings | changes), actions)["state"].reshape(-1, 9)
        return (np.abs(ours - spice).max(axis=0) / np.abs(spice).max(axis=0)).max()

    assert deviation() < 0.005 and deviation(dead_time=0) > 0.015
    assert not saturates or deviation(saturation=None) > 0.1
