"""A grid and three levels as a user meets them: the reference, the interface, and what is refused."""

import pickle

import numpy as np
import pytest
import stable_baselines3 as sb3
from gymnasium.utils.env_checker import check_env

import inverter_gym
from inverter_gym._evaluation.description.report import as_text, describe
from inverter_gym._policies.last_seen import LastSeen
from inverter_gym.control import Controller, UnsupportedCircuit, measurements, nominal
from inverter_gym.sb3 import SB3VecEnv
from inverter_gym.wrappers import PerPhase
from models import trained
from support import DT, control, make, make_vec, measured, random_actions, replay

NAMES = ["GridFollowing", "RideThrough", "ThreeLevel"]
RATING, PEAK = 12471.0, 326.6
RATED = RATING / (1.5 * PEAK)
ANGLES = np.radians([0, -120, 120])
CYCLE = 400  # steps
CLEAN = {"rating": RATING, "power": RATING, "reactive_power": 0}
CLEAN |= {"short_circuit_ratio": None, "harmonics": {}, "steps": []}


def phasors(values, angles=ANGLES):
    return 2j / 3 * values @ np.exp(-1j * angles)


def followed(length, angles=ANGLES, **grid):
    """The reference's and the output's phasors over their rated peaks, in closed loop."""
    settings = {"action": "duty", "carrier_frequency": 10e3, "reference.angles": np.degrees(angles)}
    env = make("GridFollowing", **settings, grid=CLEAN | grid)
    run = control(env, "pi-pwm", length)
    return phasors(run["i_ref"], angles) / RATED, phasors(run["v_out"], angles) / PEAK


@pytest.mark.parametrize(("ratio", "angles"), [(None, ANGLES), (3, ANGLES), (3, -ANGLES)])
def test_the_reference_delivers_the_set_points_at_the_output(ratio, angles):
    step = {"time": 0.02, "power": -0.6 * RATING, "reactive_power": 0.3 * RATING}
    current, voltage = followed(
        5000, angles=angles, short_circuit_ratio=ratio, power=0.5 * RATING, steps=[step]
    )
    powers = voltage * current.conj()
    assert powers[100:CYCLE].mean() == pytest.approx(0.5, abs=0.01)
    assert powers[-CYCLE:].mean() == pytest.approx(-0.6 + 0.3j, abs=0.005)


@pytest.mark.parametrize(("levels", "carrier"), [(2, 2e3), (2, 5e3), (2, 20e3), (3, 950.0), (3, 10e3)])
def test_behind_an_l_filter_the_chopping_does_not_mislead_the_loop(levels, carrier):
    grid = CLEAN | {"power": 1e4, "short_circuit_ratio": 10}
    config = {"levels": levels, "dc_link": None, "sensors.missing": "i2"}
    env = make("ThreeLevel", action="duty", carrier_frequency=carrier, grid=grid, **config)
    run = control(env, "pi-pwm", 4 * CYCLE)
    delivered = (run["v_grid"] * run["state"][..., 1]).sum(axis=1)[-CYCLE:].mean()
    assert delivered == pytest.approx(1e4, rel=0.01)  # the line takes 0.4%


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"grid": CLEAN | {"reactive_power": 0.5 * RATING}}, "up to 13943 VA"),
        ({"grid.steps": [{"time": 0.1, "reactive_power": -RATING}]}, "up to 17637 VA"),
        ({"grid.rating": 1e5, "current_limit": 33}, "33 A is under the rated current of 204.1 A"),
        ({"sensors.current.range": 20}, "under the rated current of 25.46 A"),
    ],
)
def test_a_reference_that_is_out_of_reach_gives_a_warning(config, words):
    with pytest.warns(UserWarning, match=words):
        make("GridFollowing", **config)


@pytest.mark.filterwarnings("error")
def test_harmonics_are_replaced_as_one_value():
    grid = make("GridFollowing", **{"grid.harmonics": {11: 0.02}}).unwrapped.settings.grid
    assert grid.harmonics == ((11, (0.02, 0.02)),)


def test_a_sag_brings_reactive_current_within_20_ms_and_never_more_than_the_rating():
    current, voltage = followed(1200, faults=[{"time": 0.01, "duration": 1, "voltage": 0.6}])
    lagging = -(current * np.exp(-1j * np.angle(voltage))).imag
    np.testing.assert_allclose(lagging[600:], 2 * (0.9 - 0.6), atol=0.05)
    assert np.abs(current).max() <= 1 + 1e-9


@pytest.mark.parametrize("change", [{"jump": 25}, {"frequency": 52}, {"voltage": 1.1}])
def test_the_loop_locks_again_after_a_step(change):
    current, voltage = followed(4000, steps=[{"time": 0.01} | change])
    powers = (voltage * current.conj())[-CYCLE:]
    assert abs(np.angle(powers).mean()) < np.radians(0.5)
    assert np.abs(powers).mean() == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize(("voltage", "most"), [(1.0, 0.001), (0.4, 0.004)])
def test_harmonics_and_unbalance_hardly_reach_the_reference(voltage, most):
    fault = {"time": 0, "duration": 1, "voltage": voltage, "phases": "a"}
    current, _ = followed(3000, harmonics={"5": 0.05, "7": 0.04}, power=0.7 * RATING, faults=[fault])
    turning = current[-CYCLE:] * np.exp(-2j * np.pi * np.arange(CYCLE) / CYCLE)
    assert 0 < turning.std() < most


def test_the_reference_follows_the_sensors_and_not_the_truth():
    def magnitudes(gain):
        envs = make_vec(
            "GridFollowing",
            4,
            diagnostics=True,
            grid=CLEAN | {"power": 3e3},
            sensors={"voltage": {"gain": gain}},
        )
        envs.reset(seed=0)
        for _ in range(600):
            info = envs.step(np.full((4, 3), 2))[4]
        return np.abs(phasors(info["i_ref"]))

    assert np.ptp(magnitudes(0)) < 0.01 < 0.1 < np.ptp(magnitudes(0.1))


@pytest.mark.parametrize("name", NAMES)
def test_the_observation_says_what_it_holds(name):
    env = make(name, noise=None)
    check_env(env.unwrapped, skip_render_check=True)
    run = replay(env, random_actions(40))
    seen, known = run["observation"], nominal(env)
    np.testing.assert_allclose(measured(env, seen, "i_ref"), run["i_ref"], atol=1e-4)
    np.testing.assert_allclose(measurements(seen, env).i_ref, run["i_ref"], atol=1e-4)
    error = (run["state"][..., 1] - run["i_ref"]) / env.unwrapped.observation_units[9]
    np.testing.assert_allclose(seen[:, 9::12], error / (1 + np.abs(error)), atol=1e-5)
    assert not {"v_ref", "r_load"} & set(run) and not any(
        "v_ref" in each for each in env.unwrapped.observation_names
    )
    assert known.grid == type(known.grid)(RATING)  # and none of its secrets
    with pytest.raises(UnsupportedCircuit, match="no v_ref, but i_ref"):
        _ = measurements(seen, env).v_ref
    assert PerPhase(make_vec(name)).observation_names[6] == "i_ref"


def test_the_reward_follows_the_current_and_charges_for_switching_and_the_midpoint():
    reward = {"scale": 2, "switching": 0.5, "midpoint": 0.003}
    run = replay(make("ThreeLevel", reward=reward, delay=0), np.tile([[0, 0, 0], [2, 2, 2]], (5, 1)))
    error = np.abs(run["state"][2:, :, 1] - run["i_ref"][2:]) / 2
    divisor = 1 + 0.5 * run["turn_ons"][2:] / 3 + 0.003 * run["v_mid"][2:] ** 2
    expected = 0.5 * (1 / (1 + error) + 1 / (1 + error / 50)).mean(axis=1) / divisor
    np.testing.assert_allclose(run["reward"][1:], expected, rtol=1e-9)


def test_one_sensor_measures_the_midpoint_and_its_limit_trips():
    env = make("ThreeLevel", sensors={"voltage": {"offset": 2}})
    run = replay(env, np.tile([0, 2, 2], (100, 1)))
    shown = measured(env, run["observation"], "v_mid")
    assert (np.ptp(shown, axis=1) == 0).all() and 0.5 < (shown[:, 0] - run["v_mid"]).std() < 1.5
    tripped = np.abs(run["v_mid"][1:]) > 75
    assert tripped.any() and np.array_equal(run["reward"] == 0, tripped)


def test_leaving_a_switchs_work_to_its_diode_saves_no_turn_ons():
    def turn_ons(other):
        actions = np.tile([[0, 1, 1], [other, 1, 1]], (10, 1))
        return replay(make("GridFollowing", delay=0), actions)["turn_ons"][2:-1].sum()

    assert turn_ons(2) == turn_ons(1) == 18


@pytest.mark.parametrize("name", NAMES)
def test_a_batch_a_single_environment_and_a_snapshot_agree(name):
    early = {"grid.steps": [{"time": [1e-3, 2e-3], "power": [0, 5e3], "jump": [0, 9]}]}
    actions = random_actions(60, 3)
    batch = replay(make_vec(name, 3, diagnostics=True, **early), actions, seed=5)
    env = make(name, **early)
    single = replay(env, actions[:, 2], seed=7)
    assert all(np.array_equal(batch[key][:, 2], single[key]) for key in single)
    replay(env, actions[:10, 2], seed=7)
    other = make(name, **early)
    other.reset(options={"snapshot": pickle.loads(pickle.dumps(env.unwrapped.get_state()))})
    assert np.array_equal([other.step(action)[0] for action in actions[10:, 2]], single["observation"][11:])


def test_the_grids_draws_do_not_depend_on_the_actions():
    first, second = (replay(make("RideThrough"), random_actions(2500, seed=seed)) for seed in (0, 1))
    assert all(
        np.allclose(first[key], second[key], atol=1e-6) for key in ("v_grid", "power", "reactive_power")
    )
    assert len(set(first["power"])) == 2


def test_configure_changes_a_grid_but_not_what_the_observation_means():
    env = make("GridFollowing").unwrapped
    env.configure(**{"grid.power": -5e3})
    assert env.reset(seed=0)[1]["power"] == pytest.approx(-5e3) and env.load is None
    with pytest.raises(ValueError, match="cannot add or remove a grid"):
        env.configure(grid=None)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("Realistic", {"grid": {}}, "takes the load's place"),
        ("Nominal", {"circuit.c": 0}, "unless there is a grid"),
        ("Nominal", {"levels": 4}, "levels must be between 2 and 3"),
        ("Nominal", {"dc_link.capacitance": 1e-3}, "needs levels=3"),
        ("ThreeLevel", {"dc_link.capacitance": None}, "need a dc_link.capacitance"),
        ("ThreeLevel", {"dc_link.offset": 80}, "within the ±75 V"),
        ("GridFollowing", {"circuit.l2": 0}, "straight across the grid"),
        ("GridFollowing", {"sensors.missing": ["v_out"]}, "v_out cannot be missing"),
        ("GridFollowing", {"reference.steps": [{"time": 1, "peak": 9}]}, "use grid.steps"),
        ("GridFollowing", {"reference.angles": [0, 90, 180]}, "120° apart"),
        ("GridFollowing", {"grid.short_circuit_ratio": 0.5}, "short_circuit_ratio must be between 1"),
        ("GridFollowing", {"grid.harmonics.5": 5}, "a share of the peak"),
        ("GridFollowing", {"grid.harmonics": [5, 7]}, "must map up to 6 orders"),
        ("GridFollowing", {"grid.steps": [{"time": [0, 2]}, {"time": 1}]}, "must not overlap"),
        ("GridFollowing", {"grid.steps": [{"time": 1, "powr": 2}]}, "did you mean 'power'"),
        ("GridFollowing", {"grid.faults": [{"time": 1}]}, "needs the key 'duration'"),
        ("GridFollowing", {"grid.faults": [{"time": 1, "duration": 1, "phases": 2}]}, "letters from 'abc'"),
    ],
)
def test_bad_settings_name_their_cause(name, settings, cause):
    with pytest.raises(ValueError, match=cause):
        make(name, **settings)


@pytest.mark.parametrize("name", ["RideThrough", "ThreeLevel"])
def test_voltage_controllers_say_that_they_cannot_run(name):
    record = describe(name, {}, {})
    refusing = {
        policy: each["reasons"][0]
        for policy, each in record["policies"].items()
        if each["verdict"] == "refuses"
    }
    assert set(record["policies"]) - set(refusing) == {
        "random",
        "pi-pwm",
        "fcs-mpc",
        "mpc-grid",
        "imitation-grid",
    }
    assert all("cannot run on a grid" in reason for reason in refusing.values()), refusing
    assert "rated current" in as_text(record) and record["figures"]["voltage_ripple"] is None


def test_a_users_controller_and_model_are_held_to_what_they_were_made_for(tmp_path):
    class Idle(Controller):
        def decide(self, measured, memory):
            return np.full((len(memory), 3), 2), memory

    with pytest.raises(UnsupportedCircuit, match="cannot drive legs with 3 levels"):
        Idle(make("ThreeWire", levels=3))
    with pytest.raises(UnsupportedCircuit, match="controls a voltage"):
        inverter_gym.evaluate("GridFollowing", Idle(make("ThreeWire")))

    on_grid = trained(sb3.PPO, SB3VecEnv(make_vec("GridFollowing", 2)))
    on_grid.save(tmp_path / "grid.zip")
    brief = {"episodes": 1, "config": {"max_episode_steps": 100}, "allow_pickle": True}
    assert not inverter_gym.evaluate("RideThrough", {"it": tmp_path / "grid.zip"}, **brief)["it"]["cautions"]
    assert LastSeen(on_grid._last_obs, on_grid._last_obs + 1, off_policy=True).normalised is False
    with pytest.raises(UnsupportedCircuit, match="trained to read i_ref"):
        inverter_gym.evaluate("ThreeWire", tmp_path / "grid.zip", **brief)
    trained(sb3.PPO, make()).save(tmp_path / "voltage.zip")
    with pytest.raises(UnsupportedCircuit, match="trained to read v_ref"):
        inverter_gym.make_policy(tmp_path / "voltage.zip", make("GridFollowing"), allow_pickle=True)


@pytest.mark.parametrize("name", ["GridFollowing", "ThreeLevel"])
def test_describes_ripple_is_that_of_a_simulation(name):
    config = {
        "grid": CLEAN | {"power": 0},
        "spread": None,
        "noise": None,
        "dead_time": 0,
        "max_episode_steps": 800,
    }
    config |= {"action": "duty", "carrier_frequency": 10e3, "delay": 0, "circuit.r1": 0.5}
    config |= {"dc_link": None, "random_start": False}

    class OpenLoop(Controller):
        action_type, tracks, leg_levels, memory_shape = "duty", ("current",), (2, 3), (1,)

        def decide(self, measured, steps):
            duties = PEAK / 375 * np.sin(2 * np.pi * 50 * DT * (steps + 0.5) + ANGLES)
            return duties - (duties.max(1, keepdims=True) + duties.min(1, keepdims=True)) / 2, steps + 1

    figures = describe(name, config, {})["figures"]
    i1 = inverter_gym.record_waveform(name, OpenLoop, samples=100, config=config)["state"][-40_001:-1, 0, 0]
    periods = i1.reshape(-1, 200)
    ripple = periods - np.linspace(0, 1, 200) * (np.roll(periods[:, :1], -1, axis=0) - periods[:, :1])
    assert np.ptp(ripple[:-1], axis=1).max() == pytest.approx(figures["current_ripple"], rel=0.04)


def test_a_dataset_names_the_entries_and_replays():
    dataset = inverter_gym.generate_dataset(
        "test/grid-v0", "ThreeLevel", "mpc-grid", episodes=1, costs=True, true_state=True, config={"max_episode_steps": 80}
    )  # fmt: skip
    (episode,) = dataset.episodes()
    run = replay(make("ThreeLevel"), episode["actions"])
    assert np.array_equal(episode["next_observations"], run["observation"][1:])
    assert all(np.array_equal(episode[key], run[key][:-1]) for key in ("v_mid", "v_grid", "power"))
    assert dataset.metadata["inverter_gym"]["observation_names"][4:7] == ["v_mid_a", "u_dc_a", "i_ref_a"]
    assert dataset.summary()["levels"] == 3 and "r_load" not in episode


@pytest.mark.parametrize(("name", "third"), [("GridFollowing", "v_grid (V)"), ("ThreeLevel", "v_mid (V)")])
def test_the_scope_shows_amperes(name, third):
    env = make(name, render_mode="rgb_array")
    run = replay(env, random_actions(5))
    assert env.render().shape == (640, 800, 3)
    panels = env.unwrapped._scope._screen._figure.axes
    assert [axes.get_ylabel() for axes in panels[:3]] == ["i2 (A)", "error (A)", third]
    assert np.array_equal(panels[0].lines[1].get_ydata(), run["state"][:, 1, 1])


def test_gate_signals_of_three_levels():
    assert inverter_gym.gate_signals([0, 2, 1], levels=3).tolist() == [1, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 1]
