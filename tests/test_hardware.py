"""Real sensors and parts, against an ODE solver, closed forms and the draws that they promise."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.integrate import solve_ivp

import inverter_gym
from inverter_gym import control as api
from support import DT, make, make_vec, measured, random_actions, replay

CIRCUIT = {"u_dc": 375, "l1": 1.2e-3, "r1": 0.05, "c": 20e-6, "l2": 0, "l_line": 50e-6, "r_line": 0.03}
PLAIN = {"circuit": CIRCUIT, "reference": {"peak": 300}, "off_mode": "diodes"}
UNCLIPPED = np.tile([*[1e6] * 8, 1, 1, 1, 1], 3)
CHANNELS = ("i1", "i2", "v_c", "v_out", "v_load")


def by_ode_solver(modes, ohms, three_wire, rates, softness=0.0):
    """The five CHANNELS and then their lagged readings at each instant, shape (steps + 1, 10, 3)."""
    c = CIRCUIT

    def signals(i1, i2, v_c):
        floating = three_wire * (v_c - (c["r_line"] + ohms) * i2).mean()  # the loads' star
        v_load = ohms * i2 + floating
        return np.array(
            [i1, i2, v_c, v_c - three_wire * v_c.mean(), v_load - three_wire * v_load.mean()]
        ), v_load

    def slope(_, x, legs):
        i1, i2, v_c, *lagged = x.reshape(8, 3)
        true, v_load = signals(i1, i2, v_c)
        per_henry = np.minimum(1 + softness * i1**2, 10) / c["l1"]
        volts = legs - c["r1"] * i1 - v_c
        volts = volts - three_wire * (volts @ per_henry) / per_henry.sum()
        own = [volts * per_henry, (v_c - c["r_line"] * i2 - v_load) / c["l_line"], (i1 - i2) / c["c"]]
        return np.ravel([*own, *(np.array(rates)[:, None] * (true - lagged))])

    states = [np.zeros(24)]
    for mode in modes:
        legs = c["u_dc"] * (1 - 2 * mode)
        states.append(
            solve_ivp(slope, (0, DT), states[-1], "LSODA", args=(legs,), rtol=1e-10, atol=1e-10).y[:, -1]
        )
    return np.array([[*signals(*x[:3])[0], *x[3:]] for x in np.reshape(states, (-1, 8, 3))])


def ours(modes, ohms, three_wire, **settings):
    wiring = "three-wire" if three_wire else "four-wire"
    env = make(
        **PLAIN,
        load={"kind": "constant", "ohms": list(ohms)},
        wiring=wiring,
        observation_units=UNCLIPPED,
        **settings,
    )
    run = replay(env, modes)
    true = np.moveaxis(run["state"], 2, 1)
    return true, np.stack([measured(env, run["observation"], name) for name in CHANNELS], axis=1)


def deviation(values, expected):
    return (np.abs(values - expected).max(axis=(0, 2)) / np.abs(expected).max(axis=(0, 2))).max()


@pytest.mark.parametrize("three_wire", [False, True])
@pytest.mark.parametrize(
    ("ohms", "current_hertz", "voltage_hertz"),
    [([16, 40, 300], 100e3, 30e3), ([1, 2, 2], 2e3, 9e3), ([25, 25, 25], None, 10e3)],
)
def test_lagging_sensors_are_exact(ohms, current_hertz, voltage_hertz, three_wire):
    modes, ohms = random_actions(40) % 2, np.array(ohms)
    sensors = {"current": {"bandwidth": current_hertz}, "voltage": {"bandwidth": voltage_hertz}}
    true, seen = ours(modes, ohms, three_wire, sensors=sensors)
    expected = by_ode_solver(
        modes, ohms, three_wire, 2 * np.pi * np.repeat([current_hertz or 0, voltage_hertz], [2, 3])
    )
    if current_hertz is None:
        expected[:, 5:7] = expected[:, :2]
    assert deviation(true, expected[:, :3]) < 1e-7 and deviation(seen, expected[:, 5:]) < 1e-6
    assert deviation(seen, expected[:, :5]) > 0.01


def test_a_sensor_whose_rate_is_the_circuits_own():
    ohms, modes = np.full(3, 16.0), random_actions(20) % 2
    c = CIRCUIT
    matrix = [[-c["r1"] / c["l1"], 0, -1 / c["l1"]], [0, -16.03 / c["l_line"], 1 / c["l_line"]], [1 / c["c"], -1 / c["c"], 0]]  # fmt: skip
    rate = -np.linalg.eigvals(matrix).real.min()
    both = dict.fromkeys(("current", "voltage"), {"bandwidth": rate / (2 * np.pi)})  # noqa: RUF024
    expected = by_ode_solver(modes, ohms, False, [rate] * 5)[:, 5:]
    assert deviation(ours(modes, ohms, False, sensors=both)[1], expected) < 1e-5


@pytest.mark.parametrize("three_wire", [False, True])
@pytest.mark.parametrize(
    ("current", "remaining", "ohms"), [(40, 0.7, 16), (40, 0.7, 300), (15, 0.3, 40), (10, 0.5, 0.1)]
)
def test_saturation_agrees_with_an_ode_solver(current, remaining, ohms, three_wire):
    modes, ohms = random_actions(100, seed=1) % 2, ohms * np.array([1, 1.5, 2])
    modes[:6] = [0, 1, 1]
    sensors = {"current": {"bandwidth": 100e3}, "voltage": {"bandwidth": 30e3}}
    saturation = {"current": current, "remaining": remaining}
    true, seen = ours(modes, ohms, three_wire, saturation=saturation, sensors=sensors)
    rates = 2 * np.pi * np.repeat([100e3, 30e3], [2, 3])
    expected = by_ode_solver(modes, ohms, three_wire, rates, (1 / remaining - 1) / current**2)
    assert deviation(true, expected[:, :3]) < 0.005 and deviation(seen, expected[:, 5:]) < 0.005
    assert deviation(ours(modes, ohms, three_wire)[0], expected[:, :3]) > 0.1


def test_offsets_and_gains_are_drawn_for_each_channel_and_episode():
    sensors = {"voltage": {"offset": 2, "gain": 0.01}, "current": {"offset": 0.2, "gain": 0.03}}
    actions, real, ideal = (
        random_actions(30, 400),
        make_vec(num_envs=400, sensors=sensors),
        make_vec(num_envs=400),
    )
    seen, true = (replay_readings(envs, actions) for envs in (real, ideal))
    gains = (seen[-1] - seen[0])[:, :5] / ((true[-1] - true[0])[:, :5] + 1e-12)
    sound = np.abs(true[-1] - true[0])[:, :5] > [[1], [1], [30], [30], [30]]
    np.testing.assert_allclose(
        np.abs(np.where(sound, gains - 1, 0)).max(axis=(0, 2)), [0.03] * 2 + [0.01] * 3, rtol=0.05
    )
    offsets = seen[0, :, :5]  # at rest
    np.testing.assert_allclose(
        offsets.std(axis=0) * 3**0.5, np.repeat([0.2] * 2 + [2] * 3, 3).reshape(5, 3), rtol=0.1
    )
    assert np.abs(np.corrcoef(offsets.reshape(400, -1).T) - np.eye(15)).max() < 0.2
    link = seen[:, :, 5] - true[:, :, 5]
    assert np.ptp(link, axis=(0, 2)).max() < 1e-3 and 8 < np.abs(link).max() < 10.01
    assert not np.array_equal(real.reset()[0][:, :5], real.reset()[0][:, :5])


def replay_readings(envs, actions):
    """Shape (steps + 1, environments, channels and u_dc, 3)."""
    observations = np.array([envs.reset(seed=0)[0], *(envs.step(action)[0] for action in actions)])
    return np.stack([measured(envs, observations, name) for name in (*CHANNELS, "u_dc")], axis=2)


@pytest.mark.parametrize("name", ["Realistic", "Mixed", "SixPulse"])
def test_sensors_change_nothing_but_the_observation(name):
    faults = {"offset": 1, "gain": 0.05, "bandwidth": 5e3, "range": 100}
    sensors = {"voltage": faults, "current": faults, "missing": ["v_out"]}
    real, ideal = (replay(make(name, sensors=each), random_actions(300)) for each in (sensors, None))
    for key in ideal.keys() - {"observation"}:
        np.testing.assert_allclose(real[key], ideal[key], rtol=1e-7, atol=1e-6, err_msg=key)


def test_a_range_clips_after_the_noise_and_the_errors_follow_the_clipped_readings():
    env = make("Realistic", sensors={"voltage": {"range": 200}, "current": {"range": 10}})
    seen = replay(env, np.tile([0, 1, 0], (60, 1)))["observation"]
    for name, reach in {"i1": 10, "v_c": 200, "u_dc": 200}.items():
        assert np.abs(measured(env, seen, name)).max() == pytest.approx(reach, rel=1e-6)
    error = (measured(env, seen, "v_c") - measured(env, seen, "v_ref")) / 4
    np.testing.assert_allclose(seen[:, 10::12], error / (1 + np.abs(error)), atol=1e-4)


@pytest.mark.parametrize("name", ["RandomLoad", "Mixed"])
@pytest.mark.parametrize(
    ("sensor", "entries"), [("i2", [1, 11]), ("v_out", [3, 9]), ("v_load", [4]), ("u_dc", [5])]
)
def test_a_missing_sensor_reads_zero_as_does_what_is_computed_from_it(name, sensor, entries):
    seen, whole = (
        replay(make(name, sensors={"missing": missing}), random_actions(40))["observation"].reshape(-1, 12)
        for missing in ([sensor], [])
    )
    assert whole[:, entries].any(axis=0).all()
    whole[:, entries] = 0
    assert np.array_equal(seen, whole)


def test_the_links_sensor_lags_a_sag_and_the_ripple():
    link = {
        "ripple": 0.1,
        "ripple_frequency": 300,
        "sags": [{"start": 10 * DT, "end": 30 * DT, "depth": 0.2}],
    }
    env, rate = make(dc_link=link, sensors={"voltage": {"bandwidth": 1e3}}), 2e3 * np.pi
    seen = measured(env, replay(env, random_actions(60))["observation"], "u_dc")[:, 0]

    def slope(time, y):
        return rate * (
            800 * (1 - 0.2 * (10 * DT <= time < 30 * DT)) * (1 + 0.1 * np.sin(600 * np.pi * time)) - y
        )

    expected = solve_ivp(slope, (-5e-3, 60 * DT), [800], t_eval=DT * np.arange(61), rtol=1e-9, max_step=DT).y[
        0
    ]
    np.testing.assert_allclose(seen, expected, rtol=1e-6)


@pytest.mark.parametrize("action", ["switches", "duty"])
def test_a_drawn_delay_acts_as_that_fixed_delay_would(action):
    settings = {"action": action, "carrier_frequency": 10e3, "off_mode": "diodes", "dead_time": 1e-6}
    envs = make_vec("Nominal", 200, diagnostics=True, delay=1.2 * DT, spread={"delay": 0.8}, **settings)
    actions = random_actions(40) if action == "switches" else (random_actions(40) - 1) * 0.7
    run = replay(envs, actions[:, None].repeat(200, axis=1))
    drives = envs._batch.cohorts[0][0].state[2][:, 0]
    delays = drives["delay_steps"] * DT + drives["delay_rest"]
    assert (delays.min() / DT, delays.max() / DT) == pytest.approx((0.24, 2.16), abs=0.05)
    for member in np.argsort(delays)[[0, 100, -1]]:
        fixed = replay(make(delay=delays[member], **settings), actions)
        np.testing.assert_allclose(run["state"][:, member], fixed["state"], atol=1e-6)
    assert api.nominal(envs).delay == 1.2 * DT


def test_the_lines_inductance_is_drawn_for_each_phase():
    envs = make_vec("Nominal", 300, diagnostics=True, spread={"l_line": 0.5})
    # With 100 V on the capacitor and no current yet, L2 and the line divide that voltage.
    share = envs.reset(seed=0, options={"state": [[0, 0, 100]] * 3})[1]["v_out"] / 100
    line = 3e-3 * share / (1 - share)
    assert (line.min(), line.max()) == pytest.approx((0.75e-3, 2.25e-3), rel=0.02)
    assert abs(np.corrcoef(line.T)[0, 1]) < 0.2


@pytest.mark.parametrize("name", ["Nominal", "Mixed"])
def test_a_soft_start(name):
    ramp, config = 0.01012, {"random_start": False, "max_episode_steps": 300}
    config["reference.ramp"] = ramp

    def reference(time):
        angles = 100 * np.pi * time[:, None] + np.radians([30, 150, 270])
        return 380 * np.minimum(time / ramp, 1)[:, None] * np.sin(angles)

    wave = inverter_gym.record_waveform(name, "random", samples=5, config=config)
    np.testing.assert_allclose(wave["v_ref"], reference(wave["time"]), atol=1e-8)
    run = replay(env := make(name, **config), random_actions(300))
    slopes = (reference(run["time"] + 1e-9) - reference(run["time"])) / 1e-9
    np.testing.assert_allclose(measured(env, run["observation"], "dv_ref"), slopes, atol=1)
    assert make(name, start="steady", **config).reset(seed=0)[1]["v_ref"] == pytest.approx([190, 190, -380])


@pytest.mark.parametrize("wiring", ["four-wire", "three-wire"])
def test_a_power_factor_is_a_resistance_and_an_inductance_with_that_impedance(wiring):
    given = {"kind": "constant", "ohms": 50, "power_factor": 0.8}
    spelt_out = {"kind": "constant", "ohms": 40, "inductance": 30 / (120 * np.pi)}
    settings = {"wiring": wiring, "off_mode": "diodes", "reference": {"frequency": 60}, "start": "steady"}
    first, second = (replay(make(load=load, **settings), random_actions(200)) for load in (given, spelt_out))
    for key in first:
        np.testing.assert_allclose(first[key], second[key], rtol=1e-6, atol=1e-5, err_msg=key)


def test_a_drawn_power_factor_shows_in_the_steady_current():
    load = {"kind": "constant", "ohms": 50, "power_factor": [0.6, 0.9]}
    circuit, reference = {"l2": 0, "l_line": 0, "r_line": 0}, {"angles": [90, 90, 90]}
    envs = make_vec(
        "Nominal", 300, diagnostics=True, load=load, start="steady", circuit=circuit, reference=reference
    )
    info = envs.reset(seed=0)[1]
    factors = info["state"][..., 1] * 50 / 380  # at the voltage's peak, only the active current flows
    assert (factors.min(), factors.mean(), factors.max()) == pytest.approx((0.6, 0.75, 0.9), abs=0.01)
    np.testing.assert_allclose(info["r_load"], 50 * factors)
    assert api.nominal(envs).load_inductance == 0


@pytest.mark.parametrize(("ohms", "kept"), [(200, 0.25), (25, 1.0)])
def test_a_motor_load_that_steps_keeps_the_current_of_what_stays_connected(ohms, kept):
    def last(after):
        load = {"kind": "steps", "times": [0, 20 * DT], "ohms": [50, after], "power_factor": 0.7}
        env = make(load=load, circuit={"l2": 0, "l_line": 0}, start="steady")
        return replay(env, random_actions(20))["state"][-1, :, 1]

    np.testing.assert_allclose(last(ohms), kept * last(50))


def test_a_drawn_rating_gives_the_standards_load_of_that_rating():
    envs = make_vec("Nominal", 50, diagnostics=True, load={"kind": "iec-62040-3", "rating": [200, 2000]})
    actions = random_actions(150)
    run = replay(envs, actions[:, None].repeat(50, axis=1))
    ratings = 1.22**2 * 380**2 / 2 / 0.66 / run["r_load"][0]
    assert (ratings.min(), ratings.max()) == pytest.approx((200, 2000), rel=0.05)
    fixed = replay(make(load={"kind": "iec-62040-3", "rating": ratings[3, 1]}), actions)
    np.testing.assert_allclose(run["state"][:, 3, 1], fixed["state"][:, 1], atol=1e-6)


@pytest.mark.parametrize("name", ["UPS", "UPSThreeWire"])
def test_the_products_loads_come_and_go_within_the_rating(name):
    envs = make_vec(name, 24)
    envs.reset(seed=0)
    loads, history = envs._batch.cohorts[0][0].state[4], []
    shares = np.array([1.22**2 / 0.66 if load.bridge else 1 for load in envs.settings.loads])[:, None]
    for step in range(4000):
        if step % 20 == 0:
            history.append(230**2 * shares * loads["connected"] / loads["ohms"])
        truncated = envs.step(np.zeros((24, 3)))[3]
    each = np.array(history)  # VA, (time, environment, load, phase)
    assert truncated.all() and 0.95 < each.sum(axis=2).max() / (10e3 / 3) <= 1.0001
    assert (each.max(axis=(0, 1, 3)) > 2700).all() and (np.diff(each, axis=0) < 0).any(axis=(0, 1)).all()
    assert ((each > 0).mean(axis=(0, 1)) > 0.3).all()
    assert envs._batch.cohorts[0][0].memory.nbytes / 24 < 15_000


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sensors": {"missing": ["i1"]}}, "sensors.missing must be one of i2, v_out, v_load, u_dc"),
        ({"sensors": {"voltage": {"gain": 1}}}, "sensors.voltage.gain"),
        ({"sensors": {"current": {"bandwith": 1e4}}}, "did you mean 'bandwidth'"),
        ({"sensors": {"current": {"range": 0}}}, "sensors.current.range"),
        ({"saturation": {"current": 40}}, "needs the key 'remaining'"),
        ({"saturation": {"current": 40, "remaining": 70}}, "saturation.remaining must be between 0.1 and 1"),
        ({"reference": {"ramp": -1}}, "reference.ramp"),
        ({"load": {"kind": "constant", "power_factor": 80}}, "load.power_factor"),
        ({"load": {"kind": "constant", "power_factor": 0.8, "inductance": 0.1}}, "sets the inductance"),
        ({"load": {"kind": "constant", "power_factor": 0.8, "ohms": "short"}}, "no power factor"),
    ],
)
def test_wrong_hardware_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        make(**settings)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"sensors": {"voltage": {"bandwidth": 30}}}, "sensors.voltage.bandwidth = 30 Hz"),
        ({"sensors": {"voltage": {"range": 300}}}, "under the reference's peak of 380 V"),
        ({"sensors": {"voltage": {"range": 450}}}, "also clips the reading of u_dc"),
        ({"sensors": {"current": {"range": 20}}, "current_limit": 25}, "under current_limit = 25 A"),
        ({"spread": {"delay": 0.5}}, "spread.delay is a fraction"),
    ],
)
def test_hardware_that_misleads_gets_a_warning(settings, warning):
    with pytest.warns(UserWarning, match=warning):
        make(**settings)


@pytest.mark.parametrize("name", ["UPS", "UPSThreeWire"])
@pytest.mark.filterwarnings("error")
def test_the_products_pass_the_checker_and_restore_their_snapshots(name):
    check_env(make(name).unwrapped, skip_render_check=True)
    env, duties = make(name).unwrapped, np.random.default_rng(0).uniform(-1, 1, (900, 3))
    replay(env, duties[:33])
    snapshot, fresh = env.get_state(), make(name).unwrapped
    fresh.set_state(snapshot)
    assert all(np.array_equal(env.step(duty)[0], fresh.step(duty)[0]) for duty in duties)


def test_saturation_treats_a_hundred_megohms_behind_a_damped_filter_as_open():
    def states(ohms):
        circuit = {"u_dc": 660, "l1": 10e-3, "c": 8e-6, "l2": 1e-3, "l_line": 1.5e-4, "r_c": 3}
        settings = {"circuit": circuit, "saturation": {"current": 40, "remaining": 0.7}, "off_mode": "diodes"}
        env = make(load={"kind": "constant", "ohms": ohms}, **settings)
        return replay(env, random_actions(40).repeat(4, axis=0))["state"]

    opened = states("open")
    assert np.abs(states(1e8) - opened).max() < 1e-3 * np.abs(opened).max()
