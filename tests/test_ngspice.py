"""Diodes, dead time and the rectifier against ngspice, driven by the same gate signals."""

import shutil
import subprocess

import numpy as np
import pytest

from support import DT, control, make, replay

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
    (tmp_path / "phase.cir").write_text(netlist)
    subprocess.run(["ngspice", "-b", "phase.cir"], cwd=tmp_path, check=True, capture_output=True, timeout=120)
    table = np.loadtxt(tmp_path / "result.txt")
    assert table[-1, 0] == pytest.approx(STEPS * DT)
    spice = np.column_stack([np.interp(run["time"], table[:, 0], column) for column in table[:, 1::2].T])

    def deviation(run):
        ours = np.column_stack([run["state"][:, 0], run["v_out"][:, 0]])
        return (np.abs(ours - spice).max(axis=0) / np.abs(spice).max(axis=0)).max()

    assert deviation(run) < 0.005
    assert deviation(replay(make(**settings | without), run["action"])) > 0.02  # the effect is what is tested
