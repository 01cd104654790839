"""The plant against SciPy's ODE solvers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import odeint, solve_ivp

from support import DT, PAPER, make, measured, output, random_actions, replay, system, transition


def assert_close(ours, theirs, relative=1e-6):
    """Relative to each column's peak."""
    assert (np.abs(ours - theirs).max(axis=0) <= relative * np.abs(theirs).max(axis=0) + 1e-12).all()


def integrate(circuit, ohms, mode, x, span):
    matrix, start = system(circuit, ohms, mode), x * [mode != 2, 1, 1, 1]
    return odeint(
        lambda y, _: matrix @ y,
        start,
        [0, span],
        Dfun=lambda *_: matrix,
        rtol=1e-12,
        atol=1e-14,
        mxstep=10**5,
    )[1]


@pytest.mark.parametrize("ohms", [1.0, 16.8, 100.0, 1e4, 1e6])
def test_agrees_with_an_ode_solver(ohms):
    actions = random_actions(2000)
    run = replay(make(circuit={"r_load": ohms}), actions)
    states = [np.array([0, 0, 0, 1.0])]
    for mode in actions[:, 1]:
        states.append(integrate(PAPER, ohms, mode, states[-1], DT))
    assert_close(run["state"][:, 1], np.array(states)[:, :3])
    assert_close(run["v_out"][:, 1], output(PAPER, ohms, np.array(states)))


@given(
    st.lists(st.floats(-1.5, 1.5), min_size=7, max_size=7), st.floats(0, 6), st.sampled_from([5e3, 2e4, 1e5])
)
def test_any_circuit(decades, load_decade, rate):
    circuit = {name: value * 10**decade for (name, value), decade in zip(PAPER.items(), decades, strict=True)}
    circuit["r_load"] = ohms = 10**load_decade
    actions = random_actions(100)
    run = replay(make(circuit=circuit, control_rate=rate), actions)
    maps, states = (
        [transition(circuit, ohms, mode, 1 / rate) for mode in range(3)],
        [np.array([0, 0, 0, 1.0])],
    )
    for mode in actions[:, 0]:
        states.append(maps[mode] @ states[-1])
    assert_close(run["state"][:, 0], np.array(states)[:, :3])


@pytest.mark.parametrize("delay", [10e-6, 50e-6, 135e-6])
def test_delay_shifts_the_gate_signals(delay):
    actions = random_actions(200)
    fine = np.vstack([np.full((round(delay / 5e-6), 3), 2), np.repeat(actions, 10, axis=0)])[:2000]
    expected = replay(make(control_rate=200e3), fine)["state"][::10]
    assert_close(replay(make(delay=delay), actions)["state"], expected, 1e-9)


def freewheel(ohms, x, span, circuit=PAPER):
    """Both switches off, with SciPy locating the events."""
    u_dc = circuit["u_dc"]
    while span > 0:
        rail = -np.sign(x[0]) if x[0] else np.sign(x[2]) * (abs(x[2]) >= u_dc)
        matrix = system(circuit, ohms, {1: 0, -1: 1, 0: 2}[rail])

        def guard(_, y, rail=rail):
            return -rail * y[0] + 1e-13 if rail else u_dc + 1e-9 - abs(y[2])

        guard.terminal, guard.direction = True, -1
        end = solve_ivp(
            lambda _, y, m=matrix: m @ y, (0, span), x, "DOP853", events=guard, rtol=1e-11, atol=1e-13
        )
        x, span = end.y[:, -1] * [end.status == 0, 1, 1, 1], span - end.t[-1]
    return x


@pytest.mark.parametrize(
    ("ohms", "off_mode", "dead"), [(100, "diodes", 0), (1000, "diodes", 2e-6), (100, "reset", 2e-6)]
)
def test_diodes_and_dead_time(ohms, off_mode, dead):
    # The long pulse rings the capacitor past a rail while both switches are off.
    actions = np.vstack([np.zeros((35, 3), int), np.full((60, 3), 2), random_actions(500)])
    run = replay(make(circuit={"r_load": ohms}, off_mode=off_mode, dead_time=dead), actions)
    states, previous = [np.array([0, 0, 0, 1.0])], 2
    for mode in actions[:, 0]:
        blank = DT if mode == 2 and off_mode == "diodes" else dead * (mode + previous == 1)
        x = freewheel(ohms, states[-1], blank)
        states.append(transition(PAPER, ohms, mode, DT - blank) @ x if blank < DT else x)
        previous = mode
    assert_close(run["state"][:, 0], np.array(states)[:, :3])
    if off_mode == "diodes":
        assert run["state"][36:95, 0, 2].max() > 800 and run["state"][36:95, 0, 0].min() < -10


@pytest.mark.parametrize("delay", [0.0, 20e-6])
def test_duty_is_a_centred_pulse(delay):
    duties = np.random.default_rng(0).integers(-5, 6, (100, 3)) / 5
    slots = (np.arange(20) + 0.5) / 20
    upper = np.abs(slots[None, :, None] - 0.5) < (1 + duties[:, None]) / 4
    hardware = {"dead_time": 1e-6, "off_mode": "diodes", "delay": delay}
    fine = replay(make(control_rate=400e3, **hardware), (~upper).reshape(-1, 3).astype(int))
    run = replay(make(action="duty", **hardware), duties)
    assert_close(run["state"], fine["state"][::20], 1e-8)
    assert run["turn_ons"].sum() == fine["turn_ons"].sum()


def test_inductive_unbalanced_and_open_loads():
    actions = random_actions(300)
    env = make(load={"kind": "constant", "ohms": [20, 300, "open"], "inductance": 0.02})
    run, inductive = replay(env, actions), PAPER | {"l_line": PAPER["l_line"] + 0.02}
    for phase, ohms in enumerate([20, 300, 1e11]):
        states = [np.array([0, 0, 0, 1.0])]
        for mode in actions[:, phase]:
            states.append(transition(inductive, ohms, mode) @ states[-1])
        assert_close(run["v_out"][:, phase], output(inductive, ohms, np.array(states)), 1e-5)
    assert not run["state"][:, 2, 1].any()


def test_a_load_step_holds_from_its_instant_and_the_output_jumps():
    load = {"kind": "steps", "times": [0.00015, 0.00051], "ohms": [[40, 50, 60], 200]}
    run = replay(make(load=load), np.zeros((15, 3), int))
    assert run["r_load"][:, 0].tolist() == [100] * 3 + [40] * 8 + [200] * 5
    np.testing.assert_allclose(run["v_out"], output(PAPER, run["r_load"], run["state"]), atol=1e-9)


def test_reference_steps_keep_the_phase_continuous():
    steps = [{"time": 0.01, "peak": 200}, {"time": 0.025, "frequency": 60}]
    run = replay(make(reference={"angles": [0, -120, 120], "steps": steps}).unwrapped, np.full((9000, 3), 2))
    time = run["time"][:, None]
    angle = 2 * np.pi * (50 * time + 10 * np.maximum(time - 0.025, 0)) + np.radians([0, -120, 120])
    np.testing.assert_allclose(run["v_ref"], np.where(time < 0.00999, 380, 200) * np.sin(angle), atol=1e-8)


def test_dc_link_ripple_and_sag():
    env = make(
        dc_link={
            "ripple": 0.05,
            "ripple_frequency": 300,
            "sags": [{"start": 0.002, "end": 0.004, "depth": 0.3}],
        }
    )
    actions = random_actions(120)
    run = replay(env, actions)

    def link(step, offset):
        return (
            800
            * (1 + 0.05 * np.sin(2 * np.pi * 300 * DT * (step + offset)))
            * np.where((step >= 40) & (step < 80), 0.7, 1)
        )

    np.testing.assert_allclose(
        measured(env, run["observation"], "u_dc")[:, 0], link(np.arange(121), 0), rtol=1e-6
    )
    x = np.array([0, 0, 0, 1.0])
    for step, mode in enumerate(actions[:, 0]):
        x = transition(PAPER | {"u_dc": link(step, 0.5)}, 100, mode) @ x
    np.testing.assert_allclose(run["state"][-1, 0], x[:3], rtol=1e-8)


def test_mismatch_changes_the_plant_but_not_what_controllers_are_told():
    actions, env = random_actions(100), make(mismatch={"l1": 0.75, "l2": 1.25, "c": 1.25, "u_dc": 0.75})
    changed = make(circuit={"l1": 6.75e-3, "l2": 3.75e-3, "c": 75e-6, "u_dc": 600})
    assert_close(replay(env, actions)["v_out"], replay(changed, actions)["v_out"], 1e-12)
    assert vars(env.unwrapped.settings.circuit).items() >= PAPER.items()
    assert np.array_equal(changed.unwrapped.observation_units, env.unwrapped.observation_units)
