"""`imitation-grid`: what it achieves, how it is trained and exported, and what refuses a grid."""

import ctypes
import functools
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import inverter_agents
import inverter_gym
from inverter_agents._features.grid import Features
from inverter_agents._training.featuriser import Featuriser
from inverter_gym._cli.main import cli
from inverter_gym.control import UnsupportedCircuit
from support import WEIGHTS, control, make, make_vec
from test_export import STRICT, compilers_stack, needs, onnx_actions, top_comment

STORED = Path(__file__).parent / "stored"
NAME = "imitation-grid"
SHORT = {"max_episode_steps": 500}
L_FILTER = {"circuit.c": 0.0, "circuit.l2": 0.0, "circuit.l1": 6e-3, "spread.c": 0.0, "spread.l2": 0.0}
LCL_FILTER = {"circuit.c": 10e-6, "circuit.l2": 3e-3}
A_SAG = {"grid.power": 12e3, "grid.faults": [{"time": 0.005, "duration": 0.01, "voltage": 0.3}]}


@functools.cache
def python_run(scenario):
    return control(make(scenario), NAME, 200)


def in_si_units(env, observations):
    blocks = (observations * env.unwrapped.observation_units).reshape(-1, 3, 12)
    return blocks[..., :9].astype(np.float32, order="C")


def c_answers(policy, scenario, folder, observations, **config):
    """The modes, the switches, and what each call returned."""
    inverter_agents.export(policy, f"{scenario}-v0", format="c", out=folder / "policy.c", config=config)
    flags = [*STRICT, "-O0", "-std=c99", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, "policy.c", "-o", "policy.so"], cwd=folder, check=True)
    library, env = ctypes.CDLL(str(folder / "policy.so")), make(scenario, **config)
    state, count = np.ones(512, np.float32), len(observations)
    modes, switches = np.zeros((count, 3), np.intc), np.ones((count, env.unwrapped.settings.devices), np.intc)
    library.inverter_policy_reset(state.ctypes)
    returned = [
        library.inverter_policy_step(state.ctypes, sample.ctypes, modes[step].ctypes, switches[step].ctypes)
        for step, sample in enumerate(in_si_units(env, observations))
    ]
    return modes, switches, np.array(returned)


@pytest.mark.parametrize(("scenario", "ratio"), [("GridFollowing", 0.75), ("ThreeLevel", 0.9)])
def test_it_has_less_distortion_than_one_step_mpc_at_the_budget(scenario, ratio):
    result = inverter_gym.evaluate(f"{scenario}-v0", ["fcs-mpc", NAME], episodes=2, seed=500)
    ours, budget = result[NAME], make(scenario).unwrapped.settings.switching_budget
    assert ours["trd"] < ratio * result["fcs-mpc"]["trd"]
    assert ours["episodes"]["switching_frequency"] == pytest.approx([budget] * 2, rel=0.02)
    assert not ours["tripped"] and not ours["cautions"]
    assert scenario != "ThreeLevel" or max(ours["episodes"]["midpoint_offset"]) < 15


def test_its_guard_holds_the_limit_through_a_sag():
    envs = make_vec("RideThrough", 8, diagnostics=True, **A_SAG)
    guarded, free = (control(envs, name, 400)["peak_current"].max() for name in (NAME, f"{NAME}:guard=false"))
    assert guarded < 1.02 * envs.settings.current_limit < free


def test_on_another_budget_it_warns_and_keeps_to_that():
    with pytest.warns(UserWarning, match="switching budget 2000.0, here 1600.0"):
        run = control(make("GridFollowing", carrier_frequency=1600.0), NAME, 2500)
    changes = (np.diff(run["action"][1500:], axis=0) != 0).sum()
    assert changes / (6 * 1000 * 50e-6) == pytest.approx(1600, rel=0.03)


def test_behind_an_l_filter_it_catches_the_grid_within_a_few_periods():
    run = control(make_vec("ThreeLevel", 8, diagnostics=True), NAME, 60)
    assert np.abs(run["state"][..., 1] - run["i_ref"]).max() < 12


@pytest.mark.parametrize("ratio", [2.0, 20.0])
def test_the_observer_finds_the_hidden_inductance(ratio):
    envs = make_vec("GridFollowing", 1, **{"grid.short_circuit_ratio": ratio, "spread.l2": 0.0})
    featurise = Featuriser("grid", envs.settings.nominal, 1)
    rows = [featurise(observations) for observations in control(envs, NAME, 400)["observation"]]
    henries = 3 * 3e-3 / (rows[-1][0, Features._fields.index("stiffness")] + 1)
    assert henries == pytest.approx(3e-3 + 400**2 / 12471 / (2 * np.pi * 50 * ratio), rel=0.05)


@pytest.mark.parametrize(
    ("name", "scenario", "config", "cause"),
    [
        (NAME, "ThreeWire", {}, "cannot run without one"),
        (NAME, "GridFollowing", L_FILTER, "cannot run an L filter"),
        (NAME, "GridFollowing", {"delay": 100e-6}, "at most one control period"),
        (NAME, "GridFollowing", {"sensors": {"missing": ["i2"]}}, "needs a sensor of i2"),
        (NAME, "GridFollowing", {"wiring": "four-wire"}, "four-wire"),
        (str(WEIGHTS / f"{NAME}-following.npz"), "ThreeLevel", {}, "level"),
        ("universal-three-wire", "GridFollowing", {}, "grid"),
        ("universal-2", "ThreeLevel", {}, "grid"),
        ("universal-2", "ThreeWire", {"levels": 3}, "level"),
        ("guarded:policy=random,current_limit=30", "ThreeLevel", {}, "three-level legs"),
        ("guarded:policy=random,current_limit=30", "GridFollowing", L_FILTER, "an L filter"),
        ("guarded:policy=random,anticipate=true", "RideThrough", {}, "a grid with duties, anticipate"),
    ],
)
def test_a_policy_refuses_what_it_cannot_run(name, scenario, config, cause):
    with pytest.raises(UnsupportedCircuit, match=cause):
        inverter_gym.make_policy(name, make(scenario, **config))


def test_the_common_guard_holds_any_policy_behind_an_lcl_filter():
    envs = make_vec("RideThrough", 4, diagnostics=True, **A_SAG)
    run = control(envs, inverter_agents.CurrentGuard(envs, f"{NAME}:guard=false"), 400)
    assert run["peak_current"].max() < 1.02 * envs.settings.current_limit


@pytest.mark.parametrize(
    ("features", "scenario"), [("grid", "RideThrough"), ("grid-three-level", "ThreeLevel")]
)
def test_format_1_grid_policy_files_decide_as_they_did(features, scenario):
    policy = inverter_gym.make_policy(STORED / f"policy-format-1-{features}.npz", make(scenario))
    # It is by these that a release without grids refuses the file.
    assert policy.metadata["observation_names"] != list(make().unwrapped.observation_names)
    with np.load(STORED / f"actions-{features}.npz") as stored:
        actions, state = [], None
        for observation in stored["observation"]:
            action, state = policy.predict(observation, state)
            actions.append(action)
        assert (np.array(actions) == stored["action"]).mean() > 0.995


@needs("gcc")
@pytest.mark.parametrize(("scenario", "levels"), [("RideThrough", 2), ("ThreeLevel", 3)])
def test_c_and_onnx_act_as_python_and_a_failed_sensor_turns_all_off(scenario, levels, tmp_path):
    run = python_run(scenario)
    observations = run["observation"][:-1].copy()
    observations[:, 3] = np.nan  # v_out, which it never reads
    read = [0, 1, 2, 5, 6, 7, 8] if levels == 2 else [0, 4, 5, 6, 7, 8]
    failures = 180 + 2 * np.arange(len(read))
    observations[failures, read] = np.resize([np.nan, np.inf], len(read))

    modes, switches, returned = c_answers(NAME, scenario, tmp_path, observations)
    assert (modes[:180] == run["action"][:180]).mean() > 0.99
    assert np.array_equal(switches[:180], inverter_gym.gate_signals(modes[:180], levels=levels))
    assert np.flatnonzero(~switches.any(axis=1)).tolist() == failures.tolist()
    in_onnx = onnx_actions(NAME, scenario, tmp_path, observations)
    assert (in_onnx[:180] == run["action"][:180]).mean() > 0.99
    if levels == 3:
        for disabled in (returned == 0, np.isnan(in_onnx).any(axis=1)):
            assert np.flatnonzero(disabled).tolist() == failures.tolist()
    else:
        assert (in_onnx[failures] == 2).all()

    source, notes = (tmp_path / "policy.c").read_text(), top_comment(tmp_path / "policy.c")
    assert "v_ref" not in source and "V/s" not in source and "WARNING" not in notes
    assert "i_ref in A" in notes and "toward the grid" in notes and "inverter_grid_" in source
    assert ("It reads i1, v_mid, u_dc." if levels == 3 else "within 33.09 A") in notes


@needs("arm-none-eabi-gcc")
@pytest.mark.parametrize("scenario", ["RideThrough", "ThreeLevel"])
def test_it_fits_a_cortex_m7(scenario, tmp_path):
    from cortex_m7 import closed_loop

    run = closed_loop(NAME, f"{scenario}-v0", 20, tmp_path)
    assert run["instructions"].max() <= 12_000
    assert compilers_stack(tmp_path) <= run["estimate"]["stack_bytes"]
    assert (run["action"] == python_run(scenario)["action"][:20]).all()


@needs("gcc")
def test_the_fmu_takes_amperes_and_gives_twelve_switches(tmp_path):
    import fmpy

    from test_firmware_fmu import running

    path, env, run = tmp_path / "policy.fmu", make("ThreeLevel").unwrapped, python_run("ThreeLevel")
    inverter_agents.export(NAME, "ThreeLevel-v0", format="fmu", out=path)
    units = {each.name: each.unit for each in fmpy.read_model_description(path).modelVariables}
    assert [units[name] for name in ("i_ref_b", "di_ref_b", "v_mid")] == ["A", "A/s", "V"]
    with running(path) as (fmu, step, inputs, outputs):
        columns = [env.observation_names.index(name if name[-2] == "_" else f"{name}_a") for name in inputs]
        shown = []
        for index, sample in enumerate((run["observation"] * env.observation_units)[:60, columns]):
            fmu.setReal(list(inputs.values()), sample.tolist())
            fmu.doStep(index * step, step)
            shown.append(fmu.getReal(list(outputs.values())))
    assert np.array_equal(shown, inverter_gym.gate_signals(run["action"][:60], levels=3))


@needs("gcc")
@pytest.mark.parametrize("config", [{}, LCL_FILTER], ids=["L", "LCL"])
def test_an_exported_model_sees_the_grids_observation_and_never_goes_from_rail_to_rail(config, tmp_path):
    from stable_baselines3 import PPO

    env = make("ThreeLevel", **config)
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": [16]}, seed=0)
    run = control(env, "random", 100)
    asked = model.predict(run["observation"], deterministic=True)[0]
    crossing = np.choose(asked, [1, -1, 0]) * run["observation"][:, 8::12] < 0
    modes, _, _ = c_answers(model, "ThreeLevel", tmp_path, run["observation"], **config)
    assert crossing.any() and (modes == np.where(crossing, 2, asked)).mean() > 0.99


def tracking_error(policy, scenario, **config):
    run = control(make(scenario, **config), policy, 400)
    return np.abs(run["state"][100:, :, 1] - run["i_ref"][100:]).mean()


def test_dagger_learns_two_levels_behind_an_l_filter_and_reports_no_volts(tmp_path):
    out, settings = tmp_path / "policy.npz", "--rounds 1 --episodes 4 --updates 150 --width 24 --depth 1"
    given = [
        f"--set={key}={json.dumps(value)}" for key, value in (L_FILTER | {"max_episode_steps": 900}).items()
    ]
    arguments = ["train", "dagger", "--env", "GridFollowing-v0", "--out", str(out), *given, *settings.split()]
    result = CliRunner().invoke(cli, [*arguments, "--learning-rate", "0.03", "--monitor-episodes", "1"])
    assert "TRD" in result.output and " Hz" in result.output and " V" not in result.output
    assert tracking_error(str(out), "GridFollowing", **L_FILTER) < 2.0


def test_bc_learns_three_levels_from_a_dataset_and_ppo_goes_on(tmp_path):
    inverter_gym.generate_dataset(
        "grid/small-v0", "ThreeLevel-v0", policy="mpc-grid", episodes=6, costs=True, config=SHORT
    )
    quick = {"config": SHORT, "rounds": 1, "monitor_episodes": 0}
    cloning = {"dataset": "grid/small-v0", "updates": 200, "width": 24, "depth": 1, "learning_rate": 0.03}
    clone = inverter_agents.train("bc", "ThreeLevel-v0", out=tmp_path / "bc.npz", **cloning, **quick)
    tuning = {"init": str(tmp_path / "bc.npz"), "num_envs": 6}
    tuned = inverter_agents.train("ppo", "ThreeLevel-v0", out=tmp_path / "ppo.npz", **tuning, **quick)
    assert tuned.options != clone.options
    assert max(tracking_error(policy, "ThreeLevel") for policy in (clone, tuned)) < 2.0
    with pytest.raises(ValueError, match="made with 3-level legs and a grid"):
        inverter_agents.train("bc", "GridFollowing-v0", out=tmp_path / "other.npz", dataset="grid/small-v0")


@pytest.mark.parametrize(
    ("algorithm", "scenario", "settings", "cause"),
    [
        *(
            (name, "GridFollowing", {}, "on a grid")
            for name in ("gradient", "universal", "universal-2", "dqn")
        ),
        ("dagger", "GridFollowing", {"config": {"action": "duty"}}, "dagger with duties"),
        ("dagger", "GridFollowing", {"config": {"wiring": "four-wire"}}, "three wires"),
        ("dagger", "GridFollowing", {"features": "universal"}, "leave them at 'auto'"),
        ("ppo", "ThreeWire", {"config": {"levels": 3}}, "three levels need a grid"),
        ("ppo", "GridFollowing", {"init": "universal-three-wire"}, "grid"),
    ],
)
def test_training_refuses_what_it_cannot_learn(algorithm, scenario, settings, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        inverter_agents.train(algorithm, f"{scenario}-v0", out=tmp_path / "policy.npz", **settings)
