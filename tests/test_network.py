"""Three wires, LC filters, losses and mixed loads: against an ODE solver, the LCL kernel, and conservation laws."""

import warnings

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson
from scipy.optimize import brentq

import inverter_gym
from inverter_gym import control as api
from inverter_gym._plant import episode
from inverter_gym._plant.network.tables import NetworkTables
from inverter_gym._support.rng import STRIDE, mix
from inverter_gym._support.seeds import stream_states
from inverter_gym.wrappers import DiscreteAction, VectorDiscreteAction
from nodal import Circuit
from support import DT, control, make, make_vec, random_actions, replay

THREE = {"wiring": "three-wire", "off_mode": "diodes"}
LC = {"l2": 0, "l_line": 0, "r_line": 0}
BRIDGE = {"kind": "constant", "rectifier": {"capacitance": 3e-4}}


def parallel(*loads):
    return {"kind": "parallel", "loads": [{"kind": "constant"} | load for load in loads]}


def random_circuit(seed):
    generator = np.random.default_rng(seed)

    def about(value, chance=1.0):
        return value * 3 ** generator.uniform(-1, 1) * (generator.random() < chance)

    def bridge(kind):
        rectifier = {"bridge": kind, "capacitance": about(1e-4), "precharge": about(60), "r_series": about(2)}
        return {"ohms": about(60), "inductance": about(1e-3, 0.3), "rectifier": rectifier}

    circuit = {
        "u_dc": about(500),
        "l1": about(3e-3),
        "c": about(2e-5),
        "l2": about(1e-3, 0.5),
        "l_line": about(5e-4, 0.5),
    }
    circuit |= {name: about(0.3, 0.6) for name in ("r1", "r2", "r_c", "r_line")}
    resistors = [
        {"ohms": [about(40) for _ in range(3)], "inductance": about(5e-3, chance)} for chance in (0.3, 1)
    ]
    choices = [*resistors, bridge("single-phase"), bridge("six-pulse")]
    return circuit, [load for bit, load in enumerate(choices) if (1 + seed // 2) >> bit & 1]


@numba.njit
def drawn_parts(params, stream):
    """Each phase's L1, L2 and C in a stream's first episode."""
    return [episode.parts(params[0], mix(stream + np.uint64(3) * STRIDE), k) for k in range(3)]


def lively_actions(steps, seed):
    """Long pulses that ring the filter, legs that stay off until they block, and random ones."""
    actions = random_actions(steps, seed=seed)
    actions[:14], actions[30:45, :2], actions[45:70] = [0, 1, 1], 2, 2
    return actions


@pytest.mark.parametrize("seed", range(30))
def test_random_circuits_agree_with_an_ode_solver(seed):
    (circuit, loads), three_wire, dead_time = random_circuit(seed), seed % 2 == 0, 2e-6 * (seed % 3 > 0)
    settings = {
        "circuit": circuit,
        "load": parallel(*loads),
        "spread": {"l1": 0.3, "l2": 0.3, "c": 0.3},
        "dead_time": dead_time,
    }
    env = make(**{"off_mode": "diodes", "reference": {"peak": 50}} | settings | (THREE if three_wire else {}))
    actions = lively_actions(120, seed)
    run = replay(env, actions)
    theirs = Circuit(
        circuit, drawn_parts(env.unwrapped._plant.tables.params, stream_states([0])[0]), loads, three_wire
    ).run(actions, DT, dead_time)
    ours = np.concatenate([run["state"], run["v_out"][..., None]], axis=2)
    assert (np.abs(ours - theirs)[1:].max(axis=(0, 1)) <= 1e-6 * np.abs(theirs).max(axis=(0, 1)) + 1e-7).all()


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("RandomLoad", {"dead_time": 2e-6}),
        ("Realistic", {"dc_link": {"ripple": 0.1, "sags": [{"start": 0.01, "end": 0.02, "depth": 0.3}]}}),
        ("Realistic", {"action": "duty"}),
        ("Rectifier", {"start": "steady"}),
        ("Rectifier", {"action": "duty", "delay": 70e-6}),
        (
            "Realistic",
            {
                "start": "steady",
                "load": {
                    "kind": "steps",
                    "times": [0, 0.01, 0.02],
                    "ohms": [1e9, [30, "open", 1e4], "short"],
                },
            },
        ),
    ],
    ids=str,
)
@pytest.mark.parametrize("policy", ["random", "closed loop"])
def test_both_simulators_give_the_same_episode(name, settings, policy):
    env, duty = make(name, **settings), "action" in settings
    run = control(env, "random" if policy == "random" else "pr-pwm" if duty else "mpc", 700, seed=3)
    twin = make(name, **settings | {"load": {"kind": "parallel", "loads": [env.spec.kwargs["load"]]}})
    assert isinstance(twin.unwrapped._plant.tables, NetworkTables) and not isinstance(
        env.unwrapped._plant.tables, NetworkTables
    )
    for key, values in replay(twin, run["action"], seed=3).items():
        np.testing.assert_allclose(values, run[key], rtol=1e-6, atol=1e-5, err_msg=key)


class Replay:
    def __init__(self, actions):
        self.actions = actions

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.actions[[state or 0]], (state or 0) + 1


@given(st.integers(0, 10**6), st.booleans())
def test_currents_sum_to_zero_and_energy_balances(seed, inductive):
    circuit, _ = random_circuit(seed)
    ohms, henries = np.random.default_rng(seed).uniform(20, 90, 3), 4e-3 * inductive
    config = THREE | {"circuit": circuit, "reference": {"peak": 50}, "max_episode_steps": 80}
    config["load"], actions = (
        {"kind": "constant", "ohms": ohms, "inductance": henries},
        lively_actions(80, seed),
    )
    wave = inverter_gym.record_waveform("Nominal-v0", Replay(actions), samples=400, config=config)
    i1, i2, v_c = np.moveaxis(wave["state"], 2, 0)
    assert (
        max(
            np.abs(i1.sum(axis=1)).max(),
            np.abs(i2.sum(axis=1)).max(),
            np.abs(wave["v_out"].sum(axis=1)).max(),
        )
        < 1e-9
    )

    periods = np.lib.stride_tricks.sliding_window_view(i1, 401, axis=0)[::400]
    gates = np.array([1, -1, 0])[actions][..., None]
    power = circuit["u_dc"] * np.where(gates, gates * periods, -np.abs(periods))
    supplied, moved = (simpson(each, dx=DT / 400).sum() for each in (power, np.abs(power)))
    heat = (
        circuit["r1"] * i1**2
        + circuit["r_c"] * (i1 - i2) ** 2
        + (circuit["r2"] + circuit["r_line"] + ohms) * i2**2
    )
    stored = (
        circuit["l1"] * i1**2 + (circuit["l2"] + circuit["l_line"] + henries) * i2**2 + circuit["c"] * v_c**2
    )
    assert supplied == pytest.approx(
        simpson(heat.sum(axis=1), dx=DT / 400) + stored[-1].sum() / 2, abs=1e-6 * moved
    )


@pytest.mark.parametrize(("carrier", "delay"), [(20_000, 0), (5000, 20e-6), (4000, 0), (12_500, 50e-6)])
def test_a_slower_carrier_takes_up_the_duty_at_its_peaks_and_valleys(carrier, delay):
    duties, rate = np.random.default_rng(0).integers(-4, 5, (60, 3)) / 5, 2e6
    halves = (np.arange(6000) + 0.5) / rate * 2 * carrier
    held = duties[(np.floor(halves) / (2 * carrier) / DT + 1e-9).astype(int)]
    upper = np.abs(halves % 2 - 1)[:, None] < (1 + held) / 2
    settings = {"dead_time": 2e-7, "delay": delay} | THREE
    fine = replay(
        make(control_rate=rate, **settings | {"delay": 0}).unwrapped,
        np.vstack([np.full((round(delay * rate), 3), 2), ~upper])[:6000],
    )
    run = replay(make(action="duty", carrier_frequency=carrier, **settings), duties)
    np.testing.assert_allclose(run["state"], fine["state"][::100], atol=1e-4)
    assert run["turn_ons"].sum() == fine["turn_ons"].sum() == pytest.approx(6 * carrier * 60 * DT, abs=12)


def test_loads_connect_and_drop():
    resistor, bridge = (
        {"ohms": 50, "connected": [[0.002, 0.006], [0.012, None]]},
        BRIDGE | {"connected": [[0.004, 0.01]]},
    )
    run = control(make(load=parallel(resistor, bridge), start="steady"), "mpc", 300)
    assert run["r_load"][::40, 0].tolist() == pytest.approx([np.inf, 50, 100 / 3, 100, 100, np.inf, 50, 50])
    i2 = run["state"][..., 1]
    assert not i2[:41].any() and not i2[200:241].any()
    # The resistor's current moves to the bridge, which is still charging, and is not cut.
    assert np.abs(i2[120] - i2[119]).max() < 0.1 * np.abs(i2[119]).max()


def test_cutting_one_of_three_wires_keeps_the_flux_of_the_others():
    def last(ohms):
        load = {"kind": "steps", "times": [0, 20 * DT], "ohms": [50, ohms]}
        return replay(make(load=load, **THREE), np.tile([0, 1, 2], (20, 1)))["state"][-1, :, 1]

    whole, cut = last(50), last(["open", 50, 50])
    assert cut == pytest.approx(np.array([0, 1, -1]) * (whole[1] - whole[2]) / 2) and abs(whole[0]) > 1


def test_the_standards_load_draws_its_rating():
    config = {
        "load": {"kind": "iec-62040-3", "rating": 1000},
        "circuit": LC | {"l1": 1e-3},
        "max_episode_steps": 8000,
    }
    wave = inverter_gym.record_waveform("Nominal-v0", "pr-pwm:harmonics=4", samples=2, config=config)
    volts, amperes = wave["v_out"][-800:, 0], wave["state"][-800:, 0, 1]
    # From a stiff sine into a large capacitor, the bridge conducts for ±θ with tan θ − θ = π Rs / 2R.
    angle = brentq(lambda angle: np.tan(angle) - angle - np.pi / 2 * 0.04 * 0.66 / 1.22**2, 0, 1)
    assert (volts * amperes).mean() == pytest.approx(
        1000 * (2 * angle - np.sin(2 * angle)) / (0.04 * np.pi), rel=0.02
    )
    square = (angle * (1 + 2 * np.cos(angle) ** 2) - 1.5 * np.sin(2 * angle)) / np.pi
    assert volts.std() * amperes.std() == pytest.approx(1000 * np.sqrt(2 * square) / 0.04, rel=0.03)
    assert 2.4 < amperes.max() / amperes.std() < 3.2


def test_the_new_scenarios_draw_what_they_say():
    def loads(name, steps):
        envs = make_vec(name, 100, diagnostics=True)
        envs.reset(seed=0)
        return np.array([envs.step(np.full((100, 3), 2))[4]["r_load"] for _ in range(steps)])

    def spells(flags):
        edges = [np.flatnonzero(np.diff(column, prepend=False)) for column in flags.T]
        return np.concatenate([np.diff(each)[::2] for each in edges])

    mixed = loads("Mixed", 2000)
    assert mixed.min() > 1 / (1 / 40 + 1 / 80) and 0.05 < np.isinf(mixed).mean() < 0.2
    assert (
        (np.diff(1 / mixed, axis=0) > 0).any()
        and (np.diff(1 / mixed, axis=0) < 0).any()
        and (mixed[0, :, 0] != mixed[0, :, 1]).mean() > 0.9
    )
    shorts = spells(loads("Overload", 2000)[..., 0] == 0) * DT
    assert len(shorts) > 50 and (shorts.min(), shorts.max()) == pytest.approx((0.005, 0.02), abs=0.001)
    steps = loads("ThreeWire", 5000)[..., 0]
    heavy = spells(steps == 30)[1:] / 50e3
    assert set(np.unique(steps)) == {30, 60} and heavy.max() == pytest.approx(0.03, abs=0.001)


@pytest.mark.parametrize("name", ["Mixed", "ThreeWire"])
def test_starting_steady_or_from_a_state(name):
    load = parallel({"ohms": [40, 60, 90], "inductance": 0.02}, {"ohms": 200})
    settings = {"load": load, "noise": None, "random_start": False, "delay": 0, "dead_time": 0}
    env = make(name, start="steady", action="duty", **settings)
    run = replay(env, np.zeros((0, 3)))
    assert np.abs(run["v_out"] - run["v_ref"]).max() < 1e-6

    settings["load"] = parallel({"ohms": [40, 60, 90], "inductance": 0.02})
    actions, env = random_actions(60), make(name, **settings)
    run = replay(env, actions)
    np.testing.assert_allclose(
        env.reset(seed=0, options={"state": run["state"][30]})[1]["state"], run["state"][30], atol=1e-9
    )
    np.testing.assert_allclose(
        [env.step(action)[4]["state"] for action in actions[30:]], run["state"][31:], atol=1e-7
    )
    with pytest.raises(ValueError, match="sum to zero"):
        make("ThreeWire").reset(options={"state": np.ones((3, 3))})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"wiring": "three-wire"}, "off_mode='diodes'"),
        ({"circuit": {"u_dc": 350, "u_link": 700}}, "either"),
        ({"circuit": {"r1": -1}}, "circuit.r1"),
        ({"carrier_frequency": 30e3}, "carrier_frequency"),
        ({"circuit": LC, "load": BRIDGE}, "join its capacitor"),
        ({"circuit": LC, "load": {"kind": "constant", "ohms": "short"}}, "straight across"),
        ({"load": parallel(BRIDGE, BRIDGE)}, "two bridges"),
        ({"load": BRIDGE | {"ohms": "short"}}, "short its capacitor"),
        (
            {
                "load": {
                    "kind": "constant",
                    "ohms": [1, 2, 3],
                    "rectifier": {"capacitance": 1e-3, "bridge": "six-pulse"},
                }
            },
            "one load for all",
        ),
        ({"load": parallel()}, "1 to 6"),
        ({"load": parallel(*[{}] * 7)}, "1 to 6"),
        ({"load": parallel({}, {"ohms": -1})}, r"loads\[1\]"),
        ({"load": parallel({"connected": [[0.02, 0.01]]})}, "sorted"),
    ],
)
def test_undefined_circuits_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        make(**settings)


def test_the_whole_link_is_named():
    assert api.nominal(make(circuit={"u_link": 900})) == api.nominal(make(circuit={"u_dc": 450}))
    assert "u_link=1400" in repr(make(circuit={"u_dc": 700}).unwrapped.settings)
    assert "700 V link" in str(
        inverter_gym.evaluate("ThreeWire", "random", episodes=1, config={"max_episode_steps": 100})
    )
    with pytest.warns(UserWarning, match="beyond the 350 V that a 700 V link"):
        make(circuit={"u_link": 700})
    with warnings.catch_warnings(action="error"):
        make(circuit={"u_link": 700}, **THREE)  # which reaches 404 V


@pytest.mark.parametrize(
    ("policy", "name", "settings"),
    [
        *((policy, "ThreeWire", {}) for policy in ("rho-rls", "mpc", "imitation")),
        ("mpc", "Nominal", {"circuit": LC}),
        ("fcs-mpc", "Nominal", {}),
        ("fcs-mpc", "Nominal", THREE),
    ],
)
def test_a_policy_that_cannot_run_a_circuit_says_so(policy, name, settings):
    with pytest.raises(api.UnsupportedCircuit, match="cannot run"):
        inverter_gym.evaluate(name, policy, config=settings)


def test_the_eight_vectors():
    actions = random_actions(20, 4) % 2
    expected = replay(make_vec("ThreeWire"), actions)["observation"]
    assert np.array_equal(
        replay(VectorDiscreteAction(make_vec("ThreeWire"), False), actions @ [4, 2, 1])["observation"],
        expected,
    )
    env = DiscreteAction(make("ThreeWire"), allow_off=False)
    assert env.action_space.n == 8 and np.array_equal(
        replay(env, actions[:, 0] @ [4, 2, 1])["observation"], expected[:, 0]
    )


def test_the_published_one_step_controller():
    config = {"load": {"kind": "constant", "ohms": 30}}
    result = inverter_gym.evaluate(
        "ThreeWire", ["fcs-mpc", "fcs-mpc:current_limit=15", "fcs-mpc:weight=0"], episodes=4, config=config
    )
    assert (
        1.5 < result["fcs-mpc"]["rms_error"] < 1.9 and 8e3 < result["fcs-mpc"]["switching_frequency"] < 9.5e3
    )
    assert (
        result["fcs-mpc:current_limit=15"]["peak_current"]
        < 15.2
        < 20
        < result["fcs-mpc"]["peak_current"]
        < 30.2
    )
    assert result["fcs-mpc:weight=0"]["rms_error"] > 1.5 * result["fcs-mpc"]["rms_error"]
    for delay in (0, 10e-6, 50e-6):
        assert (
            inverter_gym.evaluate("ThreeWire", "fcs-mpc", episodes=1, config=config | {"delay": delay})[
                "fcs-mpc"
            ]["rms_error"]
            < 2.3
        )


@pytest.mark.parametrize(
    ("name", "policy"),
    [("Mixed", "mpc"), ("Overload", "mpc"), ("ThreeWire", "fcs-mpc"), ("SixPulse", "fcs-mpc")],
)
def test_everything_works_on_the_new_scenarios(name, policy, tmp_path):
    config = {"max_episode_steps": 300}
    run = control(env := make(name, render_mode="rgb_array"), policy, 300)
    assert env.render().shape == (640, 800, 3)
    dataset = inverter_gym.generate_dataset(
        "test/new-v0", name, policy, episodes=2, config=config, costs=True
    )
    assert np.array_equal(next(dataset.episodes())["actions"], run["action"])
    wave = inverter_gym.record_waveform(name, policy, samples=100, config=config)
    np.testing.assert_allclose(wave["state"][::100], run["state"], atol=1e-9)
    result = inverter_gym.evaluate(name, policy, episodes=1, config=config)
    errors = (wave["v_out"] - wave["v_ref"])[wave["time"] >= 2e-3]
    assert result[policy]["waveform_rms_error"] == pytest.approx(np.sqrt((errors**2).mean()), rel=0.01)
